//! A tilted frame, x = centre + L y, in which a correlated peak lies along the axes.

use serde::{Deserialize, Serialize};

use super::Weights;
use super::axis::Interval;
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
    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.factor.chunks(self.center.len())
    }

    pub fn determinant(&self) -> Wide {
        self.rows().enumerate().fold(Wide::ONE, |product, (k, row)| product * Wide::from(row[k]))
    }

    pub fn point(&self, y: &[f64], x: &mut [f64]) {
        for ((x, row), center) in x.iter_mut().zip(self.rows()).zip(&self.center) {
            *x = center + dot(row, y);
        }
    }

    /// The y of the point `x`.
    pub fn coordinates(&self, x: &[f64]) -> Vec<f64> {
        let mut y = Vec::new();
        for (k, row) in self.rows().enumerate() {
            y.push((x[k] - self.center[k] - dot(&row[..k], &y)) / row[k]);
        }
        y
    }

    pub fn packed(&self) -> Matrix {
        Matrix::new(&self.factor, self.center.len())
    }

    /// `matrix` is [`Self::packed`]. A point that lands outside the intervals gets no weight.
    pub fn apply(
        &self,
        matrix: &Matrix,
        intervals: &[Interval],
        x: &mut Rows,
        weights: &mut Weights,
        scratch: &mut Scratch,
    ) {
        scratch.with(|y, _| {
            std::mem::swap(x, y);
            x.reshape(y.rows(), y.len());
            matrix.multiply(&y.iter().collect::<Vec<_>>(), &mut x.iter_mut().collect::<Vec<_>>());
        });
        for ((row, &center), interval) in x.iter_mut().zip(&self.center).zip(intervals) {
            linear::scale_and_shift(row, 1.0, center);
            if *interval != Interval::LINE {
                interval.cut(row, weights.linear_mut(), interval.confine(center));
            }
        }
    }
}
