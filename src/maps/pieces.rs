//! Cuts the unit interval where the integrand jumps or has a pole, and crowds points at the cuts.
//!
//! Each piece gets an equal share of the points. The weight vanishes at a cut, so the weighted
//! integrand is continuous across it.

use serde::{Deserialize, Serialize};

use super::axis::{Axis, Shape};
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::simd::kernel;
use crate::simd::vector::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pieces {
    pub axis: usize,
    /// Rising from 0 to 1.
    pub edges: Vec<f64>,
    /// See [`Shape::powers`].
    pub power: f64,
}

impl Pieces {
    /// For jumps. A pole needs more.
    pub const LEAST_POWER: f64 = 2.0;

    pub fn has_pole(&self) -> bool {
        self.power > Self::LEAST_POWER
    }

    fn within(&self) -> Axis {
        Axis::new(Interval::UNIT, Shape { focus: None, powers: [self.power; 2] })
    }

    pub fn count(&self) -> usize {
        self.edges.len() - 1
    }

    pub fn cuts(&self) -> &[f64] {
        &self.edges[1..self.count()]
    }

    pub fn apply(&self, s: &mut [f64], weights: &mut Weights, scratch: &mut Scratch) {
        scratch.with(|rows, scratch| {
            rows.reshape(1, s.len());
            let pieces = rows.row_mut(0);
            choose(s, pieces, self.count() as f64);
            self.within().apply(s, weights, scratch);
            place(s, weights.linear_mut(), pieces, &self.edges);
        });
    }

    /// The number that maps to `s`, and the Jacobian there.
    pub fn invert(&self, s: f64) -> (f64, f64) {
        let (piece, count) = (self.cuts().partition_point(|&cut| cut < s), self.count() as f64);
        let width = self.edges[piece + 1] - self.edges[piece];
        let t = self.within().invert((s - self.edges[piece]) / width);
        ((piece as f64 + t) / count, self.within().slope(t) * width * count)
    }
}

kernel! {
    /// Splits each number into a piece, and the fraction of that piece's share.
    fn choose(simd, s: &mut [f64], pieces: &mut [f64], count: f64) {
        update(simd, [s, pieces], #[inline(always)] |[s, _]| {
            let piece = (s * count).floor().min(count - 1.0);
            [s * count - piece, piece]
        });
    }

    fn place(simd, s: &mut [f64], weights: &mut [f64], pieces: &[f64], edges: &[f64]) {
        let ((least, greatest), count) = (Interval::UNIT.inside(), (edges.len() - 1) as f64);
        for start in starts(s.len()) {
            let piece = load(simd, pieces, start);
            let (mut low, mut high) = (all(piece, 0.0), all(piece, edges[1]));
            for (pair, index) in edges[1..].windows(2).zip(1u32..) {
                let is_past = piece.simd_ge(f64::from(index));
                low = is_past.select(all(piece, pair[0]), low);
                high = is_past.select(all(piece, pair[1]), high);
            }
            let point = load(simd, s, start).mul_add(high - low, low);
            store(point.max(least).min(greatest), s, start);
            store(load(simd, weights, start) * (high - low) * count, weights, start);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn the_weight_is_the_slope_and_invert_undoes_the_map(
            first in 0.1..0.4, second in 0.5..0.9, power in 2.0..4.0, piece in 0..3, t in 0.1..0.9,
        ) {
            let pieces = Pieces { axis: 0, edges: vec![0.0, first, second, 1.0], power };
            let u = (f64::from(piece) + t) / 3.0;
            let (mut s, mut weights) = ([u - 1e-6, u, u + 1e-6], Weights::default());
            weights.reset(3);
            pieces.apply(&mut s, &mut weights, &mut Scratch::default());
            let (weight, (inverse, slope)) = (weights.linear_mut()[1], pieces.invert(s[1]));
            prop_assert!(((s[2] - s[0]) / 2e-6 / weight - 1.0).abs() < 1e-5);
            prop_assert!((inverse - u).abs() < 1e-8 && (slope / weight - 1.0).abs() < 1e-6);
        }
    }
}
