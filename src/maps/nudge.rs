//! A slight random distortion of two axes in each replicate, so that replicates cannot agree by
//! accident.
//!
//! Along an axis, every replicate of L quasi-random points has one point in each of the same L
//! cells. A jump of the integrand near the edge of a cell then looks the same to all of them,
//! and their spread misses the error. Nudging moves the jump to a random place in its cell.
//! The Jacobians average to exactly 1 over a replicate, so constants stay exact.

use std::f64::consts::{FRAC_PI_2, TAU};

use rand::RngExt;

use super::Weights;
use crate::function::Scratch;
use crate::points::{Family, Seed, Span};
use crate::rows::Rows;
use crate::simd::{kernel, linear, math};

/// The first axes are nudged often, since they tend to matter most.
const LEADING: usize = 4;

#[derive(Clone, Debug)]
pub struct Nudge {
    family: Family,
    /// For each replicate: an axis, an amplitude and a phase.
    moves: Vec<Vec<(usize, f64, f64)>>,
}

impl Nudge {
    /// Moves points by up to about `cells` of the cells of a replicate of `length` points.
    pub fn new(
        family: Family,
        seed: Seed,
        dimension: usize,
        replicates: usize,
        length: u64,
    ) -> Self {
        let cells = if family == Family::Lattice { 8.0 } else { 32.0 };
        let size = (cells / length as f64).clamp(1.0 / 1024.0, 0.25);
        let moves = (0..replicates).map(|replicate| {
            let mut random = seed.child(replicate as u64).generator();
            let leading = (length >= 8).then_some(replicate % dimension.min(LEADING));
            // Short replicates do not balance every pair of axes.
            let trailing = (length >= 256 && dimension > LEADING)
                .then(|| LEADING + replicate % (dimension - LEADING));
            let axes = leading.into_iter().chain(trailing).filter(|_| family != Family::Plain);
            axes.map(|axis| {
                (axis, size * random.random_range(-1.0..1.0), random.random_range(0.0..TAU))
            })
            .collect()
        });
        Self { family, moves: moves.collect() }
    }

    pub fn apply(&self, span: Span, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        for &(axis, amplitude, phase) in &self.moves[span.replicate] {
            let (u, weights) =
                (&mut x.row_mut(axis)[span.columns()], &mut weights.linear_mut()[span.columns()]);
            if self.family == Family::Sobol {
                bend_halves(u, weights, amplitude);
                continue;
            }
            scratch.with(|rows, _| {
                rows.reshape(3, span.len);
                let [angle, sin, cos] = rows.first_rows();
                angle.copy_from_slice(u);
                linear::scale_and_shift(angle, TAU, phase);
                math::sin(angle, sin);
                linear::scale_and_shift(angle, 1.0, FRAC_PI_2);
                math::sin(angle, cos);
                ripple(u, weights, sin, cos, amplitude);
            });
        }
    }
}

kernel! {
    /// Stretches one half and shrinks the other. A net has equally many points in each.
    fn bend_halves(_simd, u: &mut [f64], weights: &mut [f64], amplitude: f64) {
        for (u, weight) in u.iter_mut().zip(weights) {
            let lower = *u < 0.5;
            *u += amplitude * if lower { *u } else { 1.0 - *u };
            *weight *= if lower { 1.0 + amplitude } else { 1.0 - amplitude };
        }
    }

    /// A smooth periodic distortion, which keeps a lattice's order of convergence.
    fn ripple(_simd, u: &mut [f64], weights: &mut [f64], sin: &[f64], cos: &[f64], amplitude: f64) {
        for (((u, weight), sin), cos) in u.iter_mut().zip(weights).zip(sin).zip(cos) {
            let moved = *u + amplitude / TAU * sin;
            *u = moved - moved.floor();
            *weight *= 1.0 + amplitude * cos;
        }
    }
}
