//! One axis of a domain, finite or not.

use serde::{Deserialize, Serialize};

use crate::simd::kernel;
use crate::simd::vector::*;

/// `low < high`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const UNIT: Self = Self { low: 0.0, high: 1.0 };
    pub const LINE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    pub fn width(&self) -> f64 {
        self.high - self.low
    }

    pub fn is_finite(&self) -> bool {
        self.width().is_finite()
    }

    /// The least and the greatest double inside. A function is never asked for its value at an end.
    pub fn inside(&self) -> (f64, f64) {
        // Subnormal numbers are slow, and overflow when inverted.
        let low = if self.low == 0.0 { 1e-300f64.min(0.5 * self.high) } else { self.low.next_up() };
        let high =
            if self.high == 0.0 { (-1e-300f64).max(0.5 * self.low) } else { self.high.next_down() };
        (low.min(high), high.max(low))
    }

    /// Takes numbers of the unit interval to this one, which is finite.
    pub fn stretch(&self, s: &mut [f64]) {
        stretch(s, *self);
    }

    pub fn keep_inside(&self, x: &mut [f64]) {
        keep_inside(x, *self);
    }

    pub fn confine(&self, x: f64) -> f64 {
        let (low, high) = self.inside();
        x.clamp(low, high)
    }

    /// Takes the weight from the points outside, and moves them to `stand_in`, so that no function is
    /// asked for them.
    pub fn cut(&self, x: &mut [f64], weights: &mut [f64], stand_in: f64) {
        cut(x, weights, *self, stand_in);
    }
}

kernel! {
    fn stretch(simd, s: &mut [f64], interval: Interval) {
        let (least, greatest) = interval.inside();
        for start in starts(s.len()) {
            let x = load(simd, s, start).mul_add(interval.width(), interval.low);
            store(x.max(least).min(greatest), s, start);
        }
    }

    fn keep_inside(simd, x: &mut [f64], interval: Interval) {
        let (least, greatest) = interval.inside();
        for start in starts(x.len()) {
            store(load(simd, x, start).max(least).min(greatest), x, start);
        }
    }

    fn cut(simd, x: &mut [f64], weights: &mut [f64], interval: Interval, stand_in: f64) {
        for start in starts(x.len()) {
            let (point, weight) = (load(simd, x, start), load(simd, weights, start));
            let inside = point.simd_gt(interval.low) & point.simd_lt(interval.high);
            store(inside.select(point, all(point, stand_in)), x, start);
            store(inside.select(weight, all(point, 0.0)), weights, start);
        }
    }
}
