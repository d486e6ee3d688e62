//! The logarithm of the gamma function, on a pair of vectors.

use super::coefficients::{LOG_GAMMA, STIRLING};
use super::exp_log::log;
use super::pair::*;

/// From here on, Stirling's series is used.
const LARGE: f64 = 8.5;

/// log(2 pi) / 2 - 1 / 2.
const STIRLING_CONSTANT: f64 = 0.418_938_533_204_672_7;

/// For x from 1e-150 to 1e150. A small x is moved to within 1/2 of 2, by Gamma(x + 1) = x Gamma(x).
#[inline(always)]
pub fn log_gamma<S: Simd>(x: Reals<S>) -> Reals<S> {
    let (is_large, one) = (x.simd_ge(LARGE), all(x, 1.0));
    let mut factors = x.simd_lt(0.5).select(x.mul_add(x, x), x.simd_lt(1.5).select(x, one));
    for step in 1..7 {
        let next = x - f64::from(step);
        factors = factors * next.simd_ge(1.5).select(next, one);
    }
    let log = log(is_large.select(x, factors));
    let t = x - x.simd_lt(0.5).select(all(x, 0.0), (x + 0.5).floor());
    let small = t.mul_add(polynomial(t, &LOG_GAMMA), x.simd_lt(1.5).select(-log, log));
    let inverse = one / x;
    let series = inverse.mul_add(polynomial(inverse * inverse, &STIRLING), STIRLING_CONSTANT);
    is_large.select((x - 0.5).mul_add(log - 1.0, series), small)
}
