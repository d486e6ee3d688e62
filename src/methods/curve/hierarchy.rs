//! Nested subgrids of a product grid, and linear interpolation from each.

/// Each level keeps every `stride`-th node of each axis, and the last.
pub struct Hierarchy<'a> {
    axes: &'a [Vec<f64>],
    pub levels: usize,
}

impl<'a> Hierarchy<'a> {
    pub fn new(axes: &'a [Vec<f64>]) -> Self {
        let cells = axes.iter().map(|axis| axis.len() - 1).max().unwrap_or(1);
        Self { axes, levels: cells.next_power_of_two().ilog2() as usize + 1 }
    }

    /// The nodes of `level` whose values interpolate to `node`, with their weights. Nodes are
    /// numbered in row-major order on the whole grid.
    pub fn stencil(&self, level: usize, node: usize) -> Vec<(usize, f64)> {
        let (stride, mut period) = (1 << (self.levels - 1 - level), 1);
        let mut stencil = vec![(0, 1.0)];
        for axis in self.axes.iter().rev() {
            let (index, last) = (node / period % axis.len(), axis.len() - 1);
            let low = if index == last { last } else { index - index % stride };
            let high = last.min(low + stride);
            let share = (axis[index] - axis[low]) / (axis[high] - axis[low]);
            let sides = if index == low {
                vec![(low, 1.0)]
            } else {
                vec![(low, 1.0 - share), (high, share)]
            };
            stencil = stencil
                .iter()
                .flat_map(|&(node, weight)| {
                    sides.iter().map(move |side| (node + side.0 * period, weight * side.1))
                })
                .collect();
            period *= axis.len();
        }
        stencil
    }

    /// In rising order.
    pub fn nodes(&self, level: usize) -> Vec<usize> {
        (0..self.axes.iter().map(Vec::len).product())
            .filter(|&node| self.stencil(level, node).len() == 1)
            .collect()
    }
}
