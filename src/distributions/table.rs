//! Distributions given by a table: atoms, or a density that is linear between nodes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Distribution, logarithm};
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch};
use crate::portable::portable;
use crate::rows::{Rows, View};

/// Finds the cell that a uniform number falls in, by a guide table (Chen and Asau, 1974).
#[derive(Serialize, Deserialize)]
pub(super) struct Cells {
    /// The probability below each cell, and then 1.
    below: Vec<f64>,
    guide: Vec<u32>,
}

impl Cells {
    pub fn new(masses: &[f64]) -> Self {
        let mut below = vec![0.0];
        masses.iter().for_each(|mass| below.push(below[below.len() - 1] + mass));
        let total = below[masses.len()];
        below.iter_mut().for_each(|sum| *sum /= total);
        let size = (2 * masses.len()).next_power_of_two();
        let guide = (0..=size).map(|k| {
            below[1..masses.len()]
                .partition_point(|&sum| sum < (k as f64 / size as f64).max(f64::MIN_POSITIVE))
                as u32
        });
        Self { guide: guide.collect(), below }
    }

    pub fn reversed(masses: &[f64]) -> Self {
        Self::new(&Vec::from_iter(masses.iter().rev().copied()))
    }

    /// Whether the last cell that has any mass is too narrow for the numbers near 1.
    fn has_faint_top(&self, masses: &[f64]) -> bool {
        masses.iter().rposition(|&mass| mass > 0.0).is_some_and(|top| self.probability(top) < 1e-6)
    }

    /// From weights that a user gave.
    pub fn checked(name: &str, weights: &[f64]) -> Result<Self> {
        let total: f64 = weights.iter().sum();
        require!(
            weights.iter().all(|&weight| weight >= 0.0) && total > 0.0 && total.is_finite(),
            "the weights of {name} must be finite, not negative, and not all 0"
        );
        Ok(Self::new(weights))
    }

    /// The first cell whose upper end is at least `u`.
    #[inline]
    pub fn find(&self, u: f64) -> usize {
        let slot = ((u * (self.guide.len() - 1) as f64) as usize).min(self.guide.len() - 2);
        let (first, last) = (self.guide[slot] as usize, self.guide[slot + 1] as usize);
        if last > first + 1 {
            first + self.below[first + 1..=last].partition_point(|&sum| sum < u)
        } else {
            first + usize::from(self.below[first + 1] < u) * (last - first)
        }
    }

    pub fn probability(&self, cell: usize) -> f64 {
        self.below[cell + 1] - self.below[cell]
    }
}

#[derive(Serialize, Deserialize)]
struct Atoms {
    cells: Cells,
    /// A row for each coordinate.
    values: Vec<Vec<f64>>,
}

portable!(Atoms as Function);

impl Function for Atoms {
    fn outputs(&self) -> usize {
        self.values.len()
    }

    fn pace(&self) -> Pace {
        Pace::Native(4.0)
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, _: &mut Scratch) -> Result<()> {
        out.reshape(self.values.len(), u.len());
        for (row, values) in out.iter_mut().zip(&self.values) {
            row.iter_mut().zip(u.row(0)).for_each(|(x, &u)| *x = values[self.cells.find(u)]);
        }
        Ok(())
    }
}

/// `values` has a row for each coordinate, as long as `weights`.
pub fn discrete(values: Vec<Vec<f64>>, weights: &[f64]) -> Result<Distribution> {
    require!(
        values.iter().flatten().all(|x| x.is_finite()),
        "the values of Discrete must be finite"
    );
    let atoms = |cells, values| Distribution::new(1, Arc::new(Atoms { cells, values }), None);
    let cells = Cells::checked("Discrete", weights)?;
    if !cells.has_faint_top(weights) {
        return Ok(atoms(cells, values));
    }
    let opposite = values.iter().map(|row| row.iter().rev().map(|x| -x).collect()).collect();
    Ok(atoms(cells, values).with_reflection(&atoms(Cells::reversed(weights), opposite)))
}

/// The quantile function of a piecewise linear density.
#[derive(Serialize, Deserialize)]
struct Trapezoids {
    cells: Cells,
    /// For each cell: its start, its width, its height there over its mean height, and the
    /// inverse of its probability.
    shapes: Vec<[f64; 4]>,
}

portable!(Trapezoids as Function);

impl Function for Trapezoids {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        Pace::Native(8.0)
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, _: &mut Scratch) -> Result<()> {
        out.reshape(1, u.len());
        for (x, &u) in out.row_mut(0).iter_mut().zip(u.row(0)) {
            let cell = self.cells.find(u);
            let [start, width, left, inverse] = self.shapes[cell];
            // Short of the ends of the cell, where the density may be 0.
            let share = ((u - self.cells.below[cell]) * inverse).clamp(1e-18, 1.0 - 1e-15);
            *x = start
                + width * 2.0 * share / (left + (left * left + 4.0 * (1.0 - left) * share).sqrt());
        }
        Ok(())
    }
}

/// Linear between the nodes, and 0 outside them.
#[derive(Serialize, Deserialize)]
struct Polyline(Vec<(f64, f64)>);

portable!(Polyline as Function);

impl Function for Polyline {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        Pace::Native(30.0)
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, _: &mut Scratch) -> Result<()> {
        out.reshape(1, x.len());
        for (height, &x) in out.row_mut(0).iter_mut().zip(x.row(0)) {
            let after = self.0.partition_point(|node| node.0 < x).clamp(1, self.0.len() - 1);
            let (a, b) = (self.0[after - 1], self.0[after]);
            let fraction = (x - a.0) / (b.0 - a.0);
            *height = if (fraction - 0.5).abs() > 0.5 {
                0.0
            } else {
                a.1 * (1.0 - fraction) + b.1 * fraction
            };
        }
        Ok(())
    }
}

/// From rising positions with their heights. Also gives the area under those.
pub fn piecewise_linear(nodes: &[(f64, f64)]) -> (Distribution, f64) {
    let opposite = Vec::from_iter(nodes.iter().rev().map(|&(x, height)| (-x, height)));
    let (distribution, total) = trapezoids(nodes);
    (distribution.with_reflection(&trapezoids(&opposite).0), total)
}

fn trapezoids(nodes: &[(f64, f64)]) -> (Distribution, f64) {
    let mean = |pair: &[(f64, f64)]| 0.5 * pair[0].1 + 0.5 * pair[1].1;
    let masses: Vec<f64> =
        nodes.windows(2).map(|pair| mean(pair) * (pair[1].0 - pair[0].0)).collect();
    let (cells, total) = (Cells::new(&masses), masses.iter().sum::<f64>());
    let shape = |(cell, pair): (usize, &[(f64, f64)])| {
        [
            pair[0].0,
            pair[1].0 - pair[0].0,
            (pair[0].1 / mean(pair)).max(0.0),
            1.0 / cells.probability(cell).max(1e-300),
        ]
    };
    let shapes = nodes.windows(2).enumerate().map(shape).collect();
    let density = Polyline(nodes.iter().map(|&(x, height)| (x, height / total)).collect());
    (
        Distribution::new(
            1,
            Arc::new(Trapezoids { cells, shapes }),
            Some(logarithm(Arc::new(density))),
        ),
        total,
    )
}
