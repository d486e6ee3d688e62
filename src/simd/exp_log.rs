//! The exponential, the logarithm and their relatives, on a pair of vectors. They need a fused
//! multiply-add.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::coefficients::{EXP, LOG, LOG_FINE};
use super::pair::*;
use super::vector::ROUNDER;

/// What `LN_2` leaves out of log 2.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;

/// Splits `x` into k log 2 + r. Gives k + `ROUNDER`, and e^(r + `extra`) - 1.
#[inline(always)]
fn reduce<S: Simd>(x: Reals<S>, extra: Option<Reals<S>>) -> (Reals<S>, Reals<S>) {
    let shifted = x.mul_add(LOG2_E, ROUNDER);
    let k = shifted - ROUNDER;
    let r = k.mul_add(-LN_2, x);
    let r = match extra {
        Some(extra) => r + k.mul_add(-LN_2_REST, extra),
        None => k.mul_add(-LN_2_REST, r),
    };
    (shifted, (r * r).mul_add(polynomial(r, &EXP), r))
}

/// 2^k, from k + `ROUNDER`, for k from -1022 to 1023.
#[inline(always)]
fn power_of_two<S: Simd>(shifted: Reals<S>) -> Reals<S> {
    from_bits((to_bits(shifted) + 1023u64) << 52)
}

/// Where e^x is a normal number with room to spare.
#[inline(always)]
pub fn is_moderate<S: Simd>(x: Reals<S>) -> Flags<S> {
    x.abs().simd_lt(707.0)
}

/// e^(x + extra), for an `extra` of the order of the rounding error of `x`.
#[inline(always)]
pub fn exp_of_sum<S: Simd>(x: Reals<S>, extra: Option<Reals<S>>) -> Reals<S> {
    if is_moderate(x).all_true() {
        let (shifted, growth) = reduce(x, extra);
        return from_bits(to_bits(growth + 1.0) + (to_bits(shifted) << 52));
    }
    // Lanes that underflow compute e^0 instead: making a subnormal is slow on some CPUs.
    let zero = all(x, 0.0);
    let (vanishes, overflows) = (x.simd_lt(-745.2), x.simd_gt(710.0));
    let extra = Some((vanishes | overflows).select(zero, extra.unwrap_or(zero)));
    let (shifted, growth) =
        reduce(vanishes.select(zero, overflows.select(all(x, 710.0), x)), extra);
    let k = shifted - ROUNDER;
    let half = k.mul_add(0.5, ROUNDER);
    let rest = k - (half - ROUNDER) + ROUNDER;
    vanishes.select(zero, (growth + 1.0) * power_of_two(half) * power_of_two(rest))
}

/// e^x - 1, for x below 707.
#[inline(always)]
pub fn expm1<S: Simd>(x: Reals<S>) -> Reals<S> {
    let (shifted, growth) = reduce(x.simd_lt(-40.0).select(all(x, -40.0), x), None);
    let scale = power_of_two(shifted);
    growth.mul_add(scale, scale - 1.0).copysign(x)
}

#[inline(always)]
pub fn tanh<S: Simd>(x: Reals<S>) -> Reals<S> {
    let t = expm1(x.abs() * -2.0);
    (t / (t + 2.0)).copysign(x)
}

/// For moderate `x`.
#[inline(always)]
pub fn sinh<S: Simd>(x: Reals<S>) -> Reals<S> {
    let t = expm1(x.abs());
    ((t + t / (t + 1.0)) * 0.5).copysign(x)
}

/// For moderate `x`.
#[inline(always)]
pub fn cosh<S: Simd>(x: Reals<S>) -> Reals<S> {
    let t = exp_of_sum(x.abs(), None);
    (t + all(x, 1.0) / t) * 0.5
}

#[inline(always)]
pub fn is_positive_normal<S: Simd>(x: Reals<S>) -> Flags<S> {
    x.simd_ge(f64::MIN_POSITIVE) & x.simd_le(f64::MAX)
}

/// Splits a positive normal number into (k, m) with x = 2^k m and m near 1.
#[inline(always)]
fn split<S: Simd>(x: Reals<S>) -> (Reals<S>, Reals<S>) {
    let root = FRAC_1_SQRT_2.to_bits();
    let bits = to_bits(x) + (1f64.to_bits() - root);
    let k = from_bits((bits >> 52) | ROUNDER.to_bits()) - (ROUNDER + 1023.0);
    (k, from_bits((bits & ((1u64 << 52) - 1)) + root))
}

/// log(x + extra), for an `extra` of the order of the rounding error of `x`, by the series of
/// 2 atanh((m - 1) / (m + 1)).
#[inline(always)]
fn log_of_sum<S: Simd>(x: Reals<S>, extra: Option<Reals<S>>) -> Reals<S> {
    let (k, m) = split(x);
    let f = m - 1.0;
    let s = f / (m + 1.0);
    let z = s * s;
    let mut rest = k * LN_2_REST;
    if let Some(extra) = extra {
        // extra / x with no division: 1 / m is about 1 - 2 s.
        let scale = from_bits(to_bits(m) + 1f64.to_bits() - to_bits(x));
        rest = (extra * scale).mul_add(s.mul_add(-2.0, 1.0), rest);
    }
    k.mul_add(LN_2, f + s.mul_add(z.mul_sub(polynomial(z, &LOG), f), rest))
}

/// log x where [`is_positive_normal`] holds.
#[inline(always)]
pub fn log<S: Simd>(x: Reals<S>) -> Reals<S> {
    log_of_sum(x, None)
}

/// log(1 + x), for x above -1 and below 1e300.
#[inline(always)]
pub fn log1p<S: Simd>(x: Reals<S>) -> Reals<S> {
    let sum = x + 1.0;
    log_of_sum(sum, Some(x - (sum - 1.0))).copysign(x)
}

/// A sum and its rounding error, where `large` is zero or has the larger exponent.
#[inline(always)]
fn ordered_sum<S: Simd>(large: Reals<S>, small: Reals<S>) -> (Reals<S>, Reals<S>) {
    let sum = large + small;
    (sum, small - (sum - large))
}

/// log x as the sum of two doubles, good to about 64 bits.
#[inline(always)]
fn log_extended<S: Simd>(x: Reals<S>) -> (Reals<S>, Reals<S>) {
    const TWO_THIRDS: (f64, f64) = (2.0 / 3.0, 3.700_743_415_417_188e-17);
    let (k, m) = split(x);
    let f = m - 1.0;
    let (divisor, divisor_rest) = ordered_sum(all(x, 2.0), f);
    let inverse = all(x, 1.0) / divisor;
    let s = f * inverse;
    let s_rest = s.mul_add(-divisor_rest, s.mul_add(-divisor, f)) * inverse;

    let z = s * s;
    let cube = s * z;
    let cube_rest = s.mul_add(s.mul_sub(s, z), s.mul_sub(z, cube));
    let term = cube * TWO_THIRDS.0;
    let term_rest =
        cube.mul_sub(TWO_THIRDS.0, term) + cube.mul_add(TWO_THIRDS.1, cube_rest * TWO_THIRDS.0);
    let shift = (s_rest + s_rest) * z.mul_add(z + 1.0, 1.0);
    let small = (cube * z).mul_add(polynomial(z, &LOG_FINE), term_rest + shift);

    let whole = k * LN_2;
    let whole_rest = k.mul_add(LN_2_REST, k.mul_sub(LN_2, whole));
    let (series, series_rest) = ordered_sum(s + s, term);
    let (total, total_rest) = ordered_sum(whole, series);
    ordered_sum(total, total_rest + series_rest + whole_rest + small)
}

/// y log |x|, as the sum of two doubles, for a normal `x` and a finite `y`.
#[inline(always)]
pub fn log_of_power<S: Simd>(x: Reals<S>, y: Reals<S>) -> (Reals<S>, Reals<S>) {
    let (log, log_rest) = log_extended(x.abs());
    let product = y * log;
    (product, y.mul_add(log_rest, y.mul_sub(log, product)))
}

/// x^y, from |x|^y.
#[inline(always)]
pub fn signed_power<S: Simd>(x: Reals<S>, y: Reals<S>, size: Reals<S>) -> Reals<S> {
    let negative = x.simd_lt(0.0);
    if !negative.any_true() {
        return size;
    }
    let half = y * 0.5;
    let signed = half.floor().simd_eq(half).select(size, -size);
    negative.select(y.floor().simd_eq(y).select(signed, all(x, f64::NAN)), size)
}
