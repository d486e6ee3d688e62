//! The transport from the unit cube to a product of intervals, one [`Axis`] at a time.

use std::ops::Mul;
use std::sync::Arc;

use super::axis::{Axis, Focus, Shape};
use super::transport::{Kind, Parameters, Target, Transport};
use super::{Interval, Weights};
use crate::distributions::complement;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::{linear, math};
use crate::wide::Wide;

#[derive(Clone, Debug, PartialEq)]
pub struct Axes(pub Vec<Shape>);

impl Axes {
    /// A row for each axis: its two powers, and then the centre and the scale of any focus.
    pub const KIND: Kind = Kind {
        key: "axes",
        read: |rows| {
            let shape = |row: &Vec<f64>| {
                let (&powers, focus) = row.split_first_chunk::<2>()?;
                let focus = match *focus {
                    [] => None,
                    [center, scale] if scale > 0.0 => Some(Focus { center, scale }),
                    _ => return None,
                };
                powers
                    .iter()
                    .all(|power| (1.0..=100.0).contains(power))
                    .then_some(Shape { focus, powers })
            };
            Some(Arc::new(Self(rows.iter().map(shape).collect::<Option<_>>()?)))
        },
        #[cfg(test)]
        example: |d, random| {
            let mut axis = |_| {
                let low = [f64::NEG_INFINITY, -3.0, 0.0][(3.0 * random()) as usize];
                let high = if random() < 0.5 { f64::INFINITY } else { 2.0 };
                let focus = Focus { center: 2.0 * random(), scale: 0.1 + random() };
                let powers = [random(), random()].map(|u| (3.0 * u).max(1.0));
                (Shape { focus: (random() < 0.6).then_some(focus), powers }, Interval { low, high })
            };
            let (shapes, target) = (0..d).map(&mut axis).unzip();
            (Arc::new(Self(shapes)), target)
        },
    };

    /// Even on a finite interval, and round the origin on an infinite one.
    pub fn plain(dimension: usize) -> Self {
        Self(vec![Shape::default(); dimension])
    }

    pub fn each(&self, target: &[Interval]) -> impl Iterator<Item = Axis> {
        self.0.iter().zip(target).map(|(&shape, &interval)| Axis::new(interval, shape))
    }
}

impl Transport for Axes {
    fn parameters(&self) -> (&'static str, Parameters) {
        let row = |Shape { focus, powers }: &Shape| {
            powers
                .iter()
                .copied()
                .chain(focus.iter().flat_map(|it| [it.center, it.scale]))
                .collect()
        };
        (Self::KIND.key, self.0.iter().map(row).collect())
    }

    fn name(&self) -> Option<&'static str> {
        None
    }

    fn fits(&self, target: &[Interval]) -> bool {
        self.0.len() == target.len()
    }

    fn forward(&self, target: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        for (row, axis) in self.each(&target.intervals).enumerate() {
            let near =
                if target.complements.get(row) == Some(&true) { complement::NEAR } else { 0.0 };
            axis.apply_with_complements(x.row_mut(row), near, weights, scratch);
        }
    }

    fn inverse(&self, target: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        for ((row, axis), ends) in x.iter_mut().zip(self.each(target)).zip(target) {
            if axis.is_identity() {
                continue;
            }
            for (x, log) in row.iter().zip(&mut *logs) {
                *log += if (ends.low..=ends.high).contains(x) { 0.0 } else { f64::INFINITY };
            }
            axis.invert_all(row);
            if !axis.is_linear() {
                let mut own = vec![0.0; row.len()];
                math::log(&axis.slopes(row), &mut own);
                linear::add_scaled(logs, 1.0, &own);
            }
        }
    }

    fn constant(&self, target: &[Interval]) -> Wide {
        self.each(target).map(|axis| axis.constant()).fold(Wide::ONE, Wide::mul)
    }

    fn cost(&self, target: &[Interval]) -> f64 {
        3.0 * self.each(target).filter(|axis| !axis.is_linear()).count() as f64
    }

    fn is_even(&self, target: &[Interval]) -> bool {
        self.each(target).all(|axis| axis.is_linear())
    }

    fn is_identity(&self, target: &[Interval]) -> bool {
        self.each(target).all(|axis| axis.is_identity())
    }
}
