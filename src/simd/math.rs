//! Elementary functions over arrays, with NumPy's results for nan, infinities and zeros.

pub use super::pair::WIDTH;
use super::pair::*;
use super::{exp_log, gamma, inverse, kernel, normal, trig};

/// Defines `name(x, out)`: the `fast` form everywhere, and then the `general` function in the
/// lanes where `applies` fails. CPUs without a fused multiply-add use `general` throughout.
macro_rules! elementwise {
    ($($name:ident: |$x:ident| $fast:expr, $(if $applies:expr,)? else $general:expr;)*) => {$(
        kernel! {
            pub fn $name(simd, x: &[f64], out: &mut [f64]) {
                if !FUSED {
                    return out.iter_mut().zip(x).for_each(|(out, &x)| *out = $general(x));
                }
                let out = &mut out[..x.len()];
                for start in starts(x.len()) {
                    let $x = load(simd, x, start);
                    store($fast, out, start);
                    $(
                        let applies = $applies;
                        if !applies.all_true() {
                            mend(applies.to_bitmask(), &mut out[start..], &|k| $general(x[start + k]));
                        }
                    )?
                }
            }
        }
    )*};
}

/// Recomputes the lanes whose bit in `sound` is clear.
#[cold]
fn mend(sound: u64, out: &mut [f64], general: &dyn Fn(usize) -> f64) {
    for (k, out) in out.iter_mut().take(WIDTH).enumerate() {
        if sound >> k & 1 == 0 {
            *out = general(k);
        }
    }
}

elementwise! {
    exp: |x| exp_log::exp_of_sum(x, None), else f64::exp;
    log: |x| exp_log::log(x), if exp_log::is_positive_normal(x), else f64::ln;
    log1p: |x| exp_log::log1p(x), if x.simd_gt(-1.0) & x.simd_lt(1e300), else f64::ln_1p;
    expm1: |x| exp_log::expm1(x), if x.simd_lt(707.0), else f64::exp_m1;
    sinh: |x| exp_log::sinh(x), if exp_log::is_moderate(x), else f64::sinh;
    cosh: |x| exp_log::cosh(x), if exp_log::is_moderate(x), else f64::cosh;
    tanh: |x| exp_log::tanh(x), else f64::tanh;
    sin: |x| trig::sin(x), if trig::is_reducible(x), else f64::sin;
    cos: |x| trig::cos(x), if trig::is_reducible(x), else f64::cos;
    tan: |x| trig::tan(x), if trig::is_reducible(x), else f64::tan;
    erf: |x| normal::erf(x), else libm::erf;
    erfc: |x| normal::erfc(x), else libm::erfc;
    atan: |x| inverse::atan2(x, all(x, 1.0)), if x.abs().simd_lt(1e150), else f64::atan;
    asin: |x| inverse::atan2(x, inverse::cosine_of(x)), else f64::asin;
    acos: |x| inverse::atan2(inverse::cosine_of(x), x), else f64::acos;
    asinh: |x| inverse::asinh(x), if x.abs().simd_lt(1e150), else libm::asinh;
    acosh: |x| inverse::acosh(x), if x.simd_ge(1.0) & x.simd_lt(1e150), else scalar_acosh;
    atanh: |x| inverse::atanh(x), if x.abs().simd_lt(1.0), else libm::atanh;
    cbrt: |x| inverse::cbrt(x), if inverse::is_tame(x), else f64::cbrt;
    log_gamma: |x| gamma::log_gamma(x), if x.simd_gt(1e-150) & x.simd_lt(1e150), else scalar_log_gamma;
}

fn scalar_acosh(x: f64) -> f64 {
    if x < 1.0 { f64::NAN } else { libm::acosh(x) }
}

/// With SciPy's value at minus infinity.
fn scalar_log_gamma(x: f64) -> f64 {
    if x == f64::NEG_INFINITY { x } else { libm::lgamma(x) }
}

kernel! {
    pub fn atan2(simd, y: &[f64], x: &[f64], out: &mut [f64]) {
        if !FUSED {
            return out.iter_mut().zip(y).zip(x).for_each(|((out, y), &x)| *out = y.atan2(x));
        }
        let out = &mut out[..x.len()];
        for start in starts(x.len()) {
            let (rise, run) = (load(simd, y, start), load(simd, x, start));
            store(inverse::atan2(rise, run), out, start);
            let applies = inverse::is_tame(rise.abs() + run.abs());
            if !applies.all_true() {
                mend(applies.to_bitmask(), &mut out[start..], &|k| y[start + k].atan2(x[start + k]));
            }
        }
    }

    /// The polynomial with these coefficients, the constant first.
    pub fn horner(simd, coefficients: &[f64; 16], x: &[f64], out: &mut [f64]) {
        let mut falling = *coefficients;
        falling.reverse();
        for start in starts(x.len()) {
            store(polynomial(load(simd, x, start), &falling), out, start);
        }
    }

    /// For angles of a few turns at most.
    pub fn sin_cos(simd, x: &[f64], sines: &mut [f64], cosines: &mut [f64]) {
        if !FUSED {
            let outs = sines.iter_mut().zip(cosines);
            return outs.zip(x).for_each(|((sin, cos), x)| (*sin, *cos) = x.sin_cos());
        }
        for start in starts(x.len()) {
            let (sin, cos) = trig::sin_cos(load(simd, x, start));
            store(sin, sines, start);
            store(cos, cosines, start);
        }
    }
}

// These two work in stages: a short loop lets the CPU overlap more of its iterations.
kernel! {
    pub fn normal_quantile(simd, p: &[f64], out: &mut [f64]) {
        let out = &mut out[..p.len()];
        for start in starts(p.len()) {
            let spread = normal::quantile_spread(load(simd, p, start));
            store(exp_log::log(spread), out, start);
            let applies = exp_log::is_positive_normal(spread);
            if !applies.all_true() {
                let spread = spread.to_array();
                mend(applies.to_bitmask(), &mut out[start..], &|k| spread.as_flattened()[k].ln());
            }
        }
        for start in starts(p.len()) {
            store(normal::quantile(load(simd, p, start), load(simd, out, start)), out, start);
        }
    }

    pub fn pow(simd, x: &[f64], y: &[f64], out: &mut [f64]) {
        const STAGE: usize = 256;
        if !FUSED {
            return out.iter_mut().zip(x).zip(y).for_each(|((out, x), &y)| *out = x.powf(y));
        }
        let mut rests = [0.0; STAGE];
        for ((x, y), out) in x.chunks(STAGE).zip(y.chunks(STAGE)).zip(out.chunks_mut(STAGE)) {
            for start in starts(x.len()) {
                let (log, rest) = exp_log::log_of_power(load(simd, x, start), load(simd, y, start));
                store(log, out, start);
                store(rest, &mut rests, start);
            }
            for start in starts(x.len()) {
                let (base, exponent) = (load(simd, x, start), load(simd, y, start));
                let size = exp_log::exp_of_sum(load(simd, out, start), Some(load(simd, &rests, start)));
                store(exp_log::signed_power(base, exponent, size), out, start);
                let applies = exp_log::is_positive_normal(base.abs()) & exponent.abs().simd_le(f64::MAX);
                if !applies.all_true() {
                    mend(applies.to_bitmask(), &mut out[start..], &|k| x[start + k].powf(y[start + k]));
                }
            }
        }
    }
}

/// A function from this module at a single number.
pub fn at(function: fn(&[f64], &mut [f64]), x: f64) -> f64 {
    let mut out = [0.0];
    function(&[x], &mut out);
    out[0]
}

#[cfg(test)]
#[path = "math_tests.rs"]
mod tests;
