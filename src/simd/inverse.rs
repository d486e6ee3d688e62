//! Inverse functions on a pair of vectors: of the trigonometric and hyperbolic ones, and of the cube.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use super::coefficients::ATAN;
use super::exp_log::{exp_of_sum, log, log1p};
use super::pair::*;

/// What `FRAC_PI_4` leaves out of pi / 4.
const FRAC_PI_4_REST: f64 = 3.061_616_997_868_383e-17;

/// Where neither squares nor sums leave the range of a double.
#[inline(always)]
pub fn is_tame<S: Simd>(x: Reals<S>) -> Flags<S> {
    x.abs().simd_gt(1e-150) & x.abs().simd_lt(1e150)
}

/// The angle of the point (x, y), for a finite one other than the origin.
#[inline(always)]
pub fn atan2<S: Simd>(y: Reals<S>, x: Reals<S>) -> Reals<S> {
    let (a, b) = (y.abs(), x.abs());
    let (is_flat, is_steep) = (a.simd_lt(b * (SQRT_2 - 1.0)), b.simd_lt(a * (SQRT_2 - 1.0)));
    // The tangent of what is left, after a turn by 0, 45 or 90 degrees.
    let t = is_flat.select(a, is_steep.select(-b, a - b))
        / is_flat.select(b, is_steep.select(a, a + b));
    let turn = is_flat.select(all(x, 0.0), is_steep.select(all(x, FRAC_PI_2), all(x, FRAC_PI_4)));
    let z = t * t;
    let angle =
        turn + (t + (t * z).mul_add(polynomial(z, &ATAN), turn * (FRAC_PI_4_REST / FRAC_PI_4)));
    x.simd_lt(0.0).select(-angle + 4.0 * FRAC_PI_4_REST + PI, angle).copysign(y)
}

/// The root of 1 - x^2.
#[inline(always)]
pub fn cosine_of<S: Simd>(x: Reals<S>) -> Reals<S> {
    x.mul_add(-x, 1.0).sqrt()
}

/// For |x| below 1e150.
#[inline(always)]
pub fn asinh<S: Simd>(x: Reals<S>) -> Reals<S> {
    log1p(x.abs() + x * x / (x.mul_add(x, 1.0).sqrt() + 1.0)).copysign(x)
}

/// For x from 1 to 1e150.
#[inline(always)]
pub fn acosh<S: Simd>(x: Reals<S>) -> Reals<S> {
    log1p(x - 1.0 + x.mul_sub(x, 1.0).sqrt())
}

/// For |x| below 1.
#[inline(always)]
pub fn atanh<S: Simd>(x: Reals<S>) -> Reals<S> {
    (log1p(x.abs() * 2.0 / (-x.abs() + 1.0)) * 0.5).copysign(x)
}

/// For tame x. A step of Newton's with an exact residual makes the root of a cube exact.
#[inline(always)]
pub fn cbrt<S: Simd>(x: Reals<S>) -> Reals<S> {
    let y = exp_of_sum(log(x.abs()) * (1.0 / 3.0), None);
    let square = y * y;
    let residual = y.mul_sub(y, square).mul_add(y, square.mul_sub(y, x.abs()));
    (y - residual / (square * 3.0)).copysign(x)
}
