//! The sine, cosine and tangent of a pair of vectors. They need a fused multiply-add.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};

use super::coefficients::{COS, SIN};
use super::pair::*;
use super::vector::ROUNDER;

/// Where three doubles of pi / 2 suffice to reduce the angle.
#[inline(always)]
pub fn is_reducible<S: Simd>(x: Reals<S>) -> Flags<S> {
    x.abs().simd_lt(1e9)
}

/// Splits `x` into k pi / 2 + r (Cody and Waite). Gives the low bits of k, sin r and cos r.
#[inline(always)]
fn quadrant<S: Simd>(x: Reals<S>) -> (Words<S>, Reals<S>, Reals<S>) {
    let shifted = x.mul_add(FRAC_2_PI, ROUNDER);
    let k = shifted - ROUNDER;
    let r = k.mul_add(-FRAC_PI_2, x);
    let r = k.mul_add(-6.123_233_995_736_766e-17, r);
    let r = k.mul_add(1.497_384_904_859_169_8e-33, r);
    let z = r * r;
    let sin = (r * z).mul_add(polynomial(z, &SIN), r);
    let cos = z.mul_add(z.mul_add(polynomial(z, &COS), -0.5), 1.0);
    (to_bits(shifted), sin, cos)
}

#[inline(always)]
fn sin_in_quadrant<S: Simd>(k: Words<S>, sin: Reals<S>, cos: Reals<S>) -> Reals<S> {
    from_bits(to_bits(k.is_even().select(sin, cos)) ^ ((k >> 1) << 63))
}

/// An odd function at `x`, from its value at |x|. This keeps the sign of zero.
#[inline(always)]
fn odd<S: Simd>(x: Reals<S>, at_size: Reals<S>) -> Reals<S> {
    from_bits(to_bits(at_size) ^ (to_bits(x) & (1u64 << 63)))
}

#[inline(always)]
pub fn sin<S: Simd>(x: Reals<S>) -> Reals<S> {
    let (k, sin, cos) = quadrant(x.abs());
    odd(x, sin_in_quadrant(k, sin, cos))
}

#[inline(always)]
pub fn cos<S: Simd>(x: Reals<S>) -> Reals<S> {
    let (k, sin, cos) = quadrant(x);
    sin_in_quadrant(k + 1u64, sin, cos)
}

#[inline(always)]
pub fn sin_cos<S: Simd>(x: Reals<S>) -> (Reals<S>, Reals<S>) {
    let (k, sin, cos) = quadrant(x);
    (sin_in_quadrant(k, sin, cos), sin_in_quadrant(k + 1u64, sin, cos))
}

#[inline(always)]
pub fn tan<S: Simd>(x: Reals<S>) -> Reals<S> {
    let (k, sin, cos) = quadrant(x.abs());
    let even = k.is_even();
    odd(x, even.select(sin, -cos) / even.select(cos, sin))
}
