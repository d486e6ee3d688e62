//! Affine whitening: a tilted frame, x = centre + L y, in which a correlated peak lies along the axes.

use super::transport::{Kind, Parameters, Target, Transport};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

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

    /// Two rows: the centre, and L.
    pub const KIND: Kind = Kind {
        key: "frame",
        read: |rows| Some(Arc::new(Self::read(rows)?)),
        #[cfg(test)]
        example: |d, random| {
            let target =
                if random() < 0.5 { Interval::LINE } else { Interval { low: -3.0, high: 4.0 } };
            (Arc::new(Self::example(d, random)), vec![target; d])
        },
    };

    pub fn read(rows: &[Vec<f64>]) -> Option<Self> {
        let [center, factor] = rows else { return None };
        Some(Self { center: center.clone(), factor: factor.clone() }).filter(Self::is_valid)
    }

    pub fn is_valid(&self) -> bool {
        let d = self.center.len();
        let is_lower =
            |(k, row): (usize, &[f64])| row[k] > 0.0 && row[k + 1..].iter().all(|&x| x == 0.0);
        d > 0 && self.factor.len() == d * d && self.rows().enumerate().all(is_lower)
    }

    #[cfg(test)]
    pub fn example(d: usize, random: &mut dyn FnMut() -> f64) -> Self {
        let mut frame = Self::upright((0..d).map(|_| random()).collect(), &vec![0.3 + random(); d]);
        (0..d * d).filter(|k| k % d < k / d).for_each(|k| frame.factor[k] = random() - 0.5);
        frame
    }

    /// Whether a boundary of the intervals comes near the centre.
    pub fn is_cut(&self, intervals: &[Interval]) -> bool {
        self.rows().zip(&self.center).zip(intervals).any(|((row, center), interval)| {
            (center - interval.low).min(interval.high - center) < 4.0 * dot(row, row).sqrt()
        })
    }

    /// A frame along the axes.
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

    fn determinant(&self) -> Wide {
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
}

impl Transport for Frame {
    fn parameters(&self) -> (&'static str, Parameters) {
        (Self::KIND.key, vec![self.center.clone(), self.factor.clone()])
    }

    fn name(&self) -> Option<&'static str> {
        Some("tilted frame")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        self.center.len() == target.len()
    }

    fn source(&self, target: &[Interval]) -> Vec<Interval> {
        vec![Interval::LINE; target.len()]
    }

    fn inverse(&self, _: &[Interval], x: &mut Rows, _: &mut [f64]) {
        self.invert(x);
    }

    fn constant(&self, _: &[Interval]) -> Wide {
        self.determinant()
    }

    fn cost(&self, _: &[Interval]) -> f64 {
        0.0
    }

    fn forward(&self, target: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        let (intervals, d) = (&target.intervals, self.center.len());
        let matrix = &(!self.is_diagonal()).then(|| Matrix::new(&self.factor, d));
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
