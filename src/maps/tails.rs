//! The transport from the unit cube to whole lines, with a normal middle and exponential tails.
//!
//! A normal score z goes to the y with z = y (1 + a y^2)^(-1/4). Both ways take two square roots.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::transport::{Kind, Parameters, Target, Transport};
use super::{Interval, Weights, scores};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::{kernel, linear, math};
use crate::wide::Wide;

/// The number a, for all axes. With 0 the points are normal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HeavyTails(pub f64);

/// Slopes that may be multiplied together before their product risks overflow.
const SAFE_FACTORS: usize = 8;

/// Further out, all densities count as equally tiny.
const FARTHEST: f64 = 1e60;

impl HeavyTails {
    /// One row with a alone.
    pub const KIND: Kind = Kind {
        key: "heavy tails",
        read: |rows| match *rows.concat() {
            [a] if (0.0..=16.0).contains(&a) => Some(Arc::new(Self(a))),
            _ => None,
        },
        #[cfg(test)]
        example: |d, random| (Arc::new(Self(random())), vec![Interval::LINE; d]),
    };

    /// Tails that give normal values about this squared coefficient of variation. For small a, the
    /// logarithm of an axis's weight is a (z^2 3/4 - z^4 / 4), whose variance is 21/8 a^2.
    pub fn costing(squared_cv: f64, dimension: usize) -> Self {
        let first_order = (squared_cv.ln_1p() / (2.625 * dimension as f64)).sqrt();
        Self((first_order * (1.0 + 4.0 * first_order)).min(16.0))
    }

    /// Moves normal scores out, or back if it `is_inverse`. Adds to `logs` the logarithm of the whole
    /// Jacobian from the cube, over the constant.
    pub fn stretch(self, x: &mut Rows, is_inverse: bool, logs: &mut [f64]) {
        let (mut slopes, mut own, rows) = (vec![1.0; x.len()], vec![0.0; x.len()], x.rows());
        for (axis, x) in x.iter_mut().enumerate() {
            if is_inverse {
                pull(x, self.0, &mut slopes, logs)
            } else {
                push(x, self.0, &mut slopes, logs)
            }
            if (axis + 1) % SAFE_FACTORS == 0 || axis + 1 == rows {
                math::log(&slopes, &mut own);
                linear::add_scaled(logs, 1.0, &own);
                slopes.fill(1.0);
            }
        }
    }
}

kernel! {
    fn push(_simd, x: &mut [f64], a: f64, slopes: &mut [f64], logs: &mut [f64]) {
        for ((x, slope), log) in x.iter_mut().zip(slopes).zip(logs) {
            let half = 0.5 * *x * *x;
            let root = (1.0 + a * half * a * half).sqrt();
            let square = a * half + root;
            let factor = square.sqrt();
            (*x, *slope, *log) = (*x * factor, *slope * factor * square / root, *log + half);
        }
    }

    fn pull(_simd, x: &mut [f64], a: f64, slopes: &mut [f64], logs: &mut [f64]) {
        for ((x, slope), log) in x.iter_mut().zip(slopes).zip(logs) {
            let y = if x.abs() < FARTHEST { *x } else { FARTHEST };
            let fourth = 1.0 + a * y * y;
            let factor = fourth.sqrt().sqrt();
            let inverse = 1.0 / (factor * (1.0 + fourth));
            *x = y * inverse * (1.0 + fourth);
            (*slope, *log) = (*slope * 2.0 * fourth * factor * factor * inverse, *log + 0.5 * *x * *x);
        }
    }
}

impl Transport for HeavyTails {
    fn parameters(&self) -> (&'static str, Parameters) {
        (Self::KIND.key, vec![vec![self.0]])
    }

    fn name(&self) -> Option<&'static str> {
        Some("heavy tails")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        target.iter().all(|&interval| interval == Interval::LINE)
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, _: &mut Scratch) {
        let mut spare = vec![0.0; x.len()];
        x.iter_mut().for_each(|u| scores::from_unit(u, &mut spare));
        self.stretch(x, false, weights.log_mut());
    }

    fn inverse(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        self.stretch(x, true, logs);
        scores::to_cube(x, &mut Scratch::default());
    }

    fn weigh(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        self.stretch(x, true, logs);
    }

    fn constant(&self, target: &[Interval]) -> Wide {
        target.iter().fold(Wide::ONE, |product, _| product * TAU.sqrt().into())
    }

    fn cost(&self, target: &[Interval]) -> f64 {
        6.0 * target.len() as f64
    }
}
