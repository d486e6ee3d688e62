//! The same triangular map, or nearly, in other coordinates.

use super::{Layout, MEAN_HINGE, Triangular};
use crate::simd::reduce::dot;
use crate::simd::square::Square;

impl Triangular {
    /// For points x' with x = `matrix` x' + `offset`.
    pub fn after(&self, matrix: &Square, offset: &[f64]) -> Option<Self> {
        let (d, columns, mut numbers) = (matrix.size, matrix.transposed(), self.numbers.clone());
        for row in self.layout.rows() {
            let old = &self.numbers[row.start..][..d];
            numbers[row.start..][..d].copy_from_slice(&columns.apply(old));
            numbers[row.start + d] += dot(old, offset);
        }
        Self::new(self.layout, numbers)
    }

    /// With (y - `center`) / `width` in place of one coordinate y, so that its features level off
    /// further out. Only the hinge changes the map, and it keeps its values at three points.
    pub fn standardized(&self, axis: usize, center: f64, width: f64) -> Option<Self> {
        let (layout, d, mut numbers) = (self.layout, self.layout.dimension, self.numbers.clone());
        let hinge = |u: f64| (width * u + center).hypot(1.0) - MEAN_HINGE;
        let bend = (0.5 * (hinge(2.0) + hinge(-2.0)) - hinge(0.0)) / (5f64.sqrt() - 1.0);
        let (slope, level) =
            (0.25 * (hinge(2.0) - hinge(-2.0)), hinge(0.0) - bend * (1.0 - MEAN_HINGE));
        for (k, row) in layout.rows().into_iter().enumerate() {
            let (own, parents) = (&mut numbers[row], layout.parents_of(k));
            let scale = own.len() - Layout::SCALE_FROM_END;
            if k == axis {
                own[d] -= center;
                own[..d + 1 + 3 * parents].iter_mut().for_each(|x| *x /= width);
                (own[scale - 1], own[scale]) =
                    ((own[scale - 1] - center) / width, own[scale] - width.ln());
            } else if axis < parents {
                let (shift, of_scale) = (layout.linear_shift(axis), d + 1 + 3 * parents + 2 * axis);
                for (at, constant) in [(shift, scale - 1), (of_scale, scale)] {
                    own[constant] += own[at] * center + own[at + 1] * level;
                    (own[at], own[at + 1]) =
                        (own[at] * width + own[at + 1] * slope, own[at + 1] * bend);
                }
                let square = own[shift - 1];
                own[scale - 1] += square * (width * width + center * center - 1.0);
                (own[shift - 1], own[shift]) =
                    (square * width * width, own[shift] + 2.0 * square * width * center);
            }
        }
        Self::new(layout, numbers)
    }
}
