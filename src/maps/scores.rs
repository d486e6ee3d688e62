//! Normal scores: the quantiles of the standard normal distribution at a box's coordinates.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::Interval;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::{kernel, linear, math};
use crate::wide::Wide;

kernel! {
    fn keep_inside(_simd, u: &mut [f64], factor: f64) {
        const GAP: f64 = f64::EPSILON / 2.0;
        u.iter_mut().for_each(|u| *u = (*u * factor).clamp(GAP, 1.0 - GAP));
    }
}

/// Replaces each number of the unit interval by its score.
pub fn from_unit(u: &mut [f64], spare: &mut [f64]) {
    spare.copy_from_slice(u);
    keep_inside(spare, 1.0);
    math::normal_quantile(spare, u);
}

/// Replaces scores by their points of the unit cube.
pub fn to_cube(z: &mut Rows, scratch: &mut Scratch) {
    scratch.with(|rows, _| {
        rows.reshape(1, z.len());
        let spare = rows.row_mut(0);
        for z in z.iter_mut() {
            spare.copy_from_slice(z);
            linear::scale_and_shift(spare, -FRAC_1_SQRT_2, 0.0);
            math::erfc(spare, z);
            keep_inside(z, 0.5);
        }
    });
}

/// A radius beyond which the scores have less than e^-100 of their mass.
pub fn reach(dimension: usize) -> f64 {
    (dimension as f64).sqrt() + 15.0
}

/// The Jacobian of the map from scores z to a box, over exp(-|z|^2 / 2).
pub fn constant(intervals: &[Interval]) -> Wide {
    let widths = intervals.iter().fold(Wide::ONE, |product, axis| product * axis.width().into());
    let odd = Wide::from(if intervals.len().is_multiple_of(2) { 1.0 } else { TAU.sqrt() });
    widths / (0..intervals.len() / 2).fold(odd, |product, _| product * TAU.into())
}

/// Replaces points of a box by their scores.
pub fn from_box(intervals: &[Interval], x: &mut Rows) {
    let mut spare = vec![0.0; x.len()];
    for (x, interval) in x.iter_mut().zip(intervals) {
        x.iter_mut().for_each(|x| *x = (*x - interval.low) / interval.width());
        from_unit(x, &mut spare);
    }
}
