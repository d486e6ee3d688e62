//! A tilted frame, x = centre + L y, in which a correlated peak lies along the axes.

use serde::{Deserialize, Serialize};

use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::linear::{self, Matrix};
use crate::simd::reduce::dot;
use crate::wide::Wide;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub center: Vec<f64>,
    /// The lower triangular L, row by row.
    pub factor: Vec<f64>,
}

impl Frame {
    pub const MAX_DIMENSION: usize = 128;

    /// Along the axes.
    pub fn upright(center: Vec<f64>, scales: &[f64]) -> Self {
        let d = center.len();
        let factor = (0..d * d).map(|k| if k % (d + 1) == 0 { scales[k / d] } else { 0.0 });
        Self { center, factor: factor.collect() }
    }

    fn diagonal(&self) -> impl Iterator<Item = f64> {
        self.factor.iter().copied().step_by(self.center.len() + 1)
    }

    pub fn is_diagonal(&self) -> bool {
        self.rows().enumerate().all(|(k, row)| row[..k].iter().all(|&entry| entry == 0.0))
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.factor.chunks(self.center.len())
    }

    pub fn determinant(&self) -> Wide {
        self.diagonal().fold(Wide::ONE, |product, entry| product * entry.into())
    }

    pub fn point(&self, y: &[f64], x: &mut [f64]) {
        for ((x, row), center) in x.iter_mut().zip(self.rows()).zip(&self.center) {
            *x = center + dot(row, y);
        }
    }

    /// Replaces each point x by its y.
    pub fn invert(&self, x: &mut Rows) {
        let mut done: Vec<&[f64]> = Vec::new();
        for ((y, row), center) in x.iter_mut().zip(self.rows()).zip(&self.center) {
            linear::scale_and_shift(y, 1.0, -center);
            for (earlier, &entry) in done.iter().zip(row).filter(|(_, entry)| **entry != 0.0) {
                linear::add_scaled(y, -entry, earlier);
            }
            linear::scale_and_shift(y, 1.0 / row[done.len()], 0.0);
            done.push(y);
        }
    }

    /// A distance from the centre, in y, within which all of the intervals lie.
    pub fn reach(&self, intervals: &[Interval]) -> f64 {
        let sides = self.center.iter().zip(intervals).zip(self.diagonal());
        let sides = sides.map(|((x, ends), scale)| (x - ends.low).max(ends.high - x) / scale);
        if self.is_diagonal() { sides.fold(0.0, f64::hypot) } else { f64::INFINITY }
    }

    /// `None` if the frame is diagonal.
    pub fn packed(&self) -> Option<Matrix> {
        (!self.is_diagonal()).then(|| Matrix::new(&self.factor, self.center.len()))
    }

    /// `matrix` is [`Self::packed`]. A point that lands outside the intervals gets no weight.
    pub fn apply(
        &self,
        matrix: Option<&Matrix>,
        intervals: &[Interval],
        x: &mut Rows,
        weights: &mut Weights,
        scratch: &mut Scratch,
    ) {
        if let Some(matrix) = matrix {
            scratch.with(|y, _| {
                std::mem::swap(x, y);
                x.reshape(y.rows(), y.len());
                let (y, x) = (y.iter().collect::<Vec<_>>(), &mut x.iter_mut().collect::<Vec<_>>());
                matrix.multiply(&y, x);
            });
        }
        let axes = self.center.iter().zip(intervals).zip(self.diagonal());
        for (row, ((&center, interval), scale)) in x.iter_mut().zip(axes) {
            linear::scale_and_shift(row, if matrix.is_some() { 1.0 } else { scale }, center);
            if *interval != Interval::LINE {
                interval.cut(row, weights.linear_mut(), interval.confine(center));
            }
        }
    }
}
