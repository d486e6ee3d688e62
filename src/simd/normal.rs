//! The error function and the normal quantile, on a pair of vectors.

use super::coefficients::{ERF, ERFC, QUANTILE_CENTER, QUANTILE_FAR_TAIL, QUANTILE_TAIL};
use super::exp_log::{exp_of_sum, log};
use super::pair::*;

/// erfc |x|, in the form of Shepherd and Laframboise (1981).
#[inline(always)]
fn erfc_of_size<S: Simd>(x: Reals<S>) -> Reals<S> {
    let x = x.abs().simd_gt(27.5).select(all(x, 27.5), x.abs());
    // (x - 4) / (x + 4), arranged to keep the digits of a small x.
    let t = (x / (x + 4.0)).mul_add(2.0, -1.0);
    let square = x * x;
    let decay = exp_of_sum(-square, Some(x.mul_add(-x, square)));
    polynomial(t, &ERFC) / x.mul_add(2.0, 1.0) * decay
}

#[inline(always)]
pub fn erfc<S: Simd>(x: Reals<S>) -> Reals<S> {
    let tail = erfc_of_size(x);
    x.simd_lt(0.0).select(-tail + 2.0, tail)
}

#[inline(always)]
pub fn erf<S: Simd>(x: Reals<S>) -> Reals<S> {
    let near = x * polynomial(x * x, &ERF);
    x.abs().simd_lt(1.0).select(near, (-erfc_of_size(x) + 1.0).copysign(x))
}

/// 4 p (1 - p). Its negative logarithm is the variable w of Giles (2011).
#[inline(always)]
pub fn quantile_spread<S: Simd>(p: Reals<S>) -> Reals<S> {
    p * (-p + 1.0) * 4.0
}

/// The normal quantile of `p`, given the logarithm of [`quantile_spread`].
#[inline(always)]
pub fn quantile<S: Simd>(p: Reals<S>, log_spread: Reals<S>) -> Reals<S> {
    let w = -log_spread;
    let centered = p.mul_add(2.0, -1.0);
    let central = centered * polynomial(w - 3.125, &QUANTILE_CENTER);
    let in_tail = w.simd_ge(6.25);
    if !in_tail.any_true() {
        return central;
    }
    let far = w.simd_ge(40.0);
    let v = log(w * far.select(all(w, 1.0 / 128.0), all(w, 1.0 / 16.0)));
    let ratio = far.select(polynomial(v, &QUANTILE_FAR_TAIL), polynomial(v, &QUANTILE_TAIL));
    in_tail.select((ratio * w.sqrt()).copysign(centered), central)
}
