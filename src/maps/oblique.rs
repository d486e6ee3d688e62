//! The transport from the unit cube to the least parallelepiped round a box, for given directions.
//!
//! Each coordinate of the cube stands for one linear form of the box's own, so splines in front of it
//! follow ridges that lie aslant. Points that fall outside the box get no weight.

use std::sync::Arc;

use super::transport::{Kind, Parameters, Target, Transport};
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::linear::{self, Matrix};
use crate::simd::square::Square;
use crate::wide::Wide;

#[derive(Clone, Debug)]
pub struct Oblique {
    /// A row for each form, of the box's coordinates from -1/2 to 1/2. Each spans that range too.
    forms: Square,
    inverse: Square,
    log_volume: f64,
}

impl Oblique {
    /// A row for each form.
    pub const KIND: Kind = Kind {
        key: "oblique",
        read: |rows| {
            let is_square = !rows.is_empty() && rows.iter().all(|row| row.len() == rows.len());
            Some(Arc::new(Self::exactly(
                is_square.then(|| Square { size: rows.len(), entries: rows.concat() })?,
            )?))
        },
        #[cfg(test)]
        example: |d, random| {
            let mut forms = Square::identity(d);
            forms[0].iter_mut().skip(1).for_each(|entry| *entry = random() - 0.5);
            (Arc::new(Self::new(forms).unwrap()), vec![Interval { low: -1.0, high: 2.0 }; d])
        },
    };

    /// From forms of any length. `None` unless they are independent.
    pub fn new(mut forms: Square) -> Option<Self> {
        for row in forms.entries.chunks_mut(forms.size) {
            let span: f64 = row.iter().map(|entry| entry.abs()).sum();
            linear::scale_and_shift(row, 1.0 / span, 0.0);
        }
        Self::exactly(forms)
    }

    /// Where points of the cube go, if that is outside the box too.
    pub fn place(&self, intervals: &[Interval], mut x: Rows) -> Rows {
        turn(&self.inverse, &mut x, &mut Rows::default());
        for (row, interval) in x.iter_mut().zip(intervals) {
            linear::scale_and_shift(row, interval.width(), interval.low);
        }
        x
    }

    fn exactly(forms: Square) -> Option<Self> {
        let spans_box =
            |row: &[f64]| (row.iter().map(|entry| entry.abs()).sum::<f64>() - 1.0).abs() < 1e-12;
        let (inverse, log) =
            forms.inverse().filter(|_| forms.entries.chunks(forms.size).all(spans_box))?;
        Some(Self { forms, inverse, log_volume: -log })
    }
}

/// Applies a matrix round the middle of the unit cube.
fn turn(matrix: &Square, x: &mut Rows, spare: &mut Rows) {
    x.iter_mut().for_each(|row| linear::scale_and_shift(row, 1.0, -0.5));
    std::mem::swap(x, spare);
    x.reshape(spare.rows(), spare.len());
    Matrix::new(&matrix.entries, matrix.size)
        .multiply(&Vec::from_iter(spare.iter()), &mut Vec::from_iter(x.iter_mut()));
    x.iter_mut().for_each(|row| linear::scale_and_shift(row, 1.0, 0.5));
}

impl Transport for Oblique {
    fn parameters(&self) -> (&'static str, Parameters) {
        (Self::KIND.key, self.forms.entries.chunks(self.forms.size).map(<[f64]>::to_vec).collect())
    }

    fn name(&self) -> Option<&'static str> {
        Some("oblique axes")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        target.len() == self.forms.size && target.iter().all(Interval::is_finite)
    }

    fn forward(&self, target: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        scratch.with(|spare, _| turn(&self.inverse, x, spare));
        for (row, interval) in x.iter_mut().zip(&target.intervals) {
            Interval::UNIT.cut(row, weights.linear_mut(), 0.5);
            interval.stretch(row);
        }
    }

    fn inverse(&self, target: &[Interval], x: &mut Rows, _: &mut [f64]) {
        for (row, interval) in x.iter_mut().zip(target) {
            row.iter_mut().for_each(|x| *x = (*x - interval.low) / interval.width());
        }
        turn(&self.forms, x, &mut Rows::default());
        x.iter_mut().for_each(|row| row.iter_mut().for_each(|u| *u = u.clamp(0.0, 1.0)));
    }

    fn constant(&self, target: &[Interval]) -> Wide {
        target
            .iter()
            .fold(Wide::from_log(self.log_volume), |product, it| product * it.width().into())
    }

    fn cost(&self, target: &[Interval]) -> f64 {
        target.len() as f64
    }
}
