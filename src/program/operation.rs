//! The elementwise operations, with NumPy's names and meanings.

use std::f64::consts::{LOG2_E, LOG10_E};

use serde::{Deserialize, Serialize};

use super::tile;
use crate::simd::vector::*;
use crate::simd::{kernel, math};

/// Defines an enum of operations, each with its name and its rough cost in nanoseconds.
macro_rules! operations {
    ($kind:ident { $($variant:ident $name:literal $cost:literal,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $kind { $($variant,)* }

        impl $kind {
            #[cfg(test)]
            pub(super) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn named(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$variant),)* _ => None }
            }

            pub(super) fn cost(self) -> f64 {
                match self { $(Self::$variant => $cost,)* }
            }
        }
    };
}

operations!(Unary {
    Square "square" 0.1,
    Absolute "absolute" 0.1,
    Sqrt "sqrt" 0.6,
    Floor "floor" 0.1,
    Ceil "ceil" 0.1,
    Trunc "trunc" 0.1,
    Rint "rint" 0.1,
    Exp "exp" 1.0,
    Expm1 "expm1" 1.0,
    Log "log" 1.5,
    Log1p "log1p" 2.0,
    Log2 "log2" 1.6,
    Log10 "log10" 1.6,
    Sin "sin" 1.5,
    Cos "cos" 1.5,
    Tan "tan" 2.0,
    Sinh "sinh" 2.0,
    Cosh "cosh" 2.0,
    Tanh "tanh" 2.0,
    Erf "erf" 4.0,
    Erfc "erfc" 4.0,
    NormalQuantile "ndtri" 4.0,
    Arcsin "arcsin" 2.5,
    Arccos "arccos" 2.5,
    Arctan "arctan" 2.0,
    Arcsinh "arcsinh" 3.0,
    Arccosh "arccosh" 3.0,
    Arctanh "arctanh" 2.5,
    Cbrt "cbrt" 3.0,
    LogGamma "gammaln" 4.0,
    Gamma "gamma" 40.0,
    Digamma "digamma" 25.0,
    J0 "j0" 40.0,
    J1 "j1" 40.0,
});

operations!(Binary {
    Add "add" 0.1,
    Multiply "multiply" 0.1,
    Divide "divide" 0.4,
    Power "power" 4.0,
    Minimum "minimum" 0.2,
    Maximum "maximum" 0.2,
    Less "less" 0.1,
    LessEqual "less_equal" 0.1,
    Equal "equal" 0.1,
    NotEqual "not_equal" 0.1,
    Copysign "copysign" 0.1,
    Hypot "hypot" 1.0,
    Arctan2 "arctan2" 2.0,
    Fmod "fmod" 10.0,
});

#[inline(always)]
fn each(x: &[f64], out: &mut [f64], function: impl Fn(f64) -> f64) {
    for (out, &x) in out.iter_mut().zip(x) {
        *out = function(x);
    }
}

#[inline(always)]
fn each_pair(x: &[f64], y: &[f64], out: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    for ((out, &x), &y) in out.iter_mut().zip(x).zip(y) {
        *out = function(x, y);
    }
}

#[inline(always)]
fn truth<S: Simd>(simd: S, holds: Mask<S>) -> Vector<S> {
    holds.select(Vector::splat(simd, 1.0), Vector::splat(simd, 0.0))
}

/// The natural logarithm times `factor`. Near a whole number it is `exact`, for the sake of `floor`.
#[inline(always)]
fn logarithm(x: &[f64], out: &mut [f64], factor: f64, exact: fn(f64) -> f64) {
    let is_near = |log: f64| (log - log.round_ties_even()).abs() < 1e-12;
    math::log(x, out);
    out.iter_mut().for_each(|log| *log *= factor);
    if out.iter().fold(false, |any, &log| any | is_near(log)) {
        out.iter_mut()
            .zip(x)
            .filter(|(log, _)| is_near(**log))
            .for_each(|(log, &x)| *log = exact(x));
    }
}

/// Only gradients use it.
fn digamma(x: f64) -> f64 {
    if x.is_finite() { statrs::function::gamma::digamma(x) } else { f64::NAN }
}

#[inline(always)]
fn hypot(x: &[f64], y: &[f64], out: &mut [f64]) {
    each_pair(x, y, out, |x, y| (x * x + y * y).sqrt());
    let is_safe = |size: f64| (1e-140..1e140).contains(&size);
    if !out.iter().fold(true, |all, &size| all & is_safe(size)) {
        for ((out, &x), &y) in out.iter_mut().zip(x).zip(y).filter(|it| !is_safe(*it.0.0)) {
            *out = x.hypot(y);
        }
    }
}

/// What a sum, product, minimum or maximum of no numbers is.
pub(super) fn neutral(operation: Binary) -> f64 {
    match operation {
        Binary::Multiply => 1.0,
        Binary::Minimum => f64::INFINITY,
        Binary::Maximum => f64::NEG_INFINITY,
        _ => -0.0,
    }
}

/// In an order that is the same for every instruction set. Each number goes through `term` first.
#[inline(always)]
fn in_lanes(
    x: &[f64],
    neutral: f64,
    term: impl Fn(f64) -> f64,
    combine: impl Fn(f64, f64) -> f64,
) -> f64 {
    let (mut lanes, (whole, rest)) = ([neutral; 16], x.as_chunks::<16>());
    for chunk in whole {
        lanes = std::array::from_fn(|k| combine(lanes[k], term(chunk[k])));
    }
    let four: [f64; 4] = std::array::from_fn(|k| {
        combine(combine(lanes[k], lanes[k + 4]), combine(lanes[k + 8], lanes[k + 12]))
    });
    rest.iter().map(|&x| term(x)).chain(four).fold(neutral, combine)
}

#[inline(always)]
fn minimum(x: f64, y: f64) -> f64 {
    if (x < y) | x.is_nan() { x } else { y }
}

#[inline(always)]
fn maximum(x: f64, y: f64) -> f64 {
    if (x > y) | x.is_nan() { x } else { y }
}

kernel! {
    /// Combines a running sum, product, minimum or maximum with further numbers, or a sum with
    /// their squares.
    pub(super) fn reduce(_simd, operation: Binary, is_squared: bool, total: f64, x: &[f64]) -> f64 {
        let neutral = neutral(operation);
        match operation {
            Binary::Multiply => total * in_lanes(x, neutral, |x| x, |x, y| x * y),
            Binary::Minimum => minimum(total, in_lanes(x, neutral, |x| x, minimum)),
            Binary::Maximum => maximum(total, in_lanes(x, neutral, |x| x, maximum)),
            _ if is_squared => total + in_lanes(x, neutral, |x| x * x, |x, y| x + y),
            _ => total + in_lanes(x, neutral, |x| x, |x, y| x + y),
        }
    }

    pub(super) fn unary(_simd, operation: Unary, x: &[f64], out: &mut [f64]) {
        match operation {
            Unary::Square => each(x, out, |x| x * x),
            Unary::Absolute => each(x, out, f64::abs),
            Unary::Sqrt => each(x, out, f64::sqrt),
            Unary::Floor => each(x, out, f64::floor),
            Unary::Ceil => each(x, out, f64::ceil),
            Unary::Trunc => each(x, out, f64::trunc),
            Unary::Rint => each(x, out, f64::round_ties_even),
            Unary::Exp => math::exp(x, out),
            Unary::Expm1 => math::expm1(x, out),
            Unary::Log => math::log(x, out),
            Unary::Log1p => math::log1p(x, out),
            Unary::Log2 => logarithm(x, out, LOG2_E, f64::log2),
            Unary::Log10 => logarithm(x, out, LOG10_E, f64::log10),
            Unary::Sin => math::sin(x, out),
            Unary::Cos => math::cos(x, out),
            Unary::Tan => math::tan(x, out),
            Unary::Sinh => math::sinh(x, out),
            Unary::Cosh => math::cosh(x, out),
            Unary::Tanh => math::tanh(x, out),
            Unary::Erf => math::erf(x, out),
            Unary::Erfc => math::erfc(x, out),
            Unary::NormalQuantile => math::normal_quantile(x, out),
            Unary::Arcsin => math::asin(x, out),
            Unary::Arccos => math::acos(x, out),
            Unary::Arctan => math::atan(x, out),
            Unary::Arcsinh => math::asinh(x, out),
            Unary::Arccosh => math::acosh(x, out),
            Unary::Arctanh => math::atanh(x, out),
            Unary::Cbrt => math::cbrt(x, out),
            Unary::LogGamma => math::log_gamma(x, out),
            Unary::Gamma => each(x, out, libm::tgamma),
            Unary::Digamma => each(x, out, digamma),
            Unary::J0 => each(x, out, |x| if x.is_finite() { libm::j0(x) } else { f64::NAN }),
            Unary::J1 => each(x, out, |x| if x.is_finite() { libm::j1(x) } else { f64::NAN }),
        }
    }

    /// Either row may be a [`tile`].
    pub(super) fn binary(simd, operation: Binary, x: &[f64], y: &[f64], out: &mut [f64]) {
        macro_rules! lanewise {
            (|$x:ident, $y:ident| $value:expr) => {
                tile::map(simd, [x, y], out, #[inline(always)] |[$x, $y]| $value)
            };
        }
        match operation {
            Binary::Add => lanewise!(|x, y| x + y),
            Binary::Multiply => lanewise!(|x, y| x * y),
            Binary::Divide => lanewise!(|x, y| x / y),
            Binary::Minimum => lanewise!(|x, y| (x.simd_lt(y) | !x.simd_eq(x)).select(x, y)),
            Binary::Maximum => lanewise!(|x, y| (x.simd_gt(y) | !x.simd_eq(x)).select(x, y)),
            Binary::Less => lanewise!(|x, y| truth(simd, x.simd_lt(y))),
            Binary::LessEqual => lanewise!(|x, y| truth(simd, x.simd_le(y))),
            Binary::Equal => lanewise!(|x, y| truth(simd, x.simd_eq(y))),
            Binary::NotEqual => lanewise!(|x, y| truth(simd, !x.simd_eq(y))),
            Binary::Copysign => lanewise!(|x, y| x.copysign(y)),
            Binary::Power | Binary::Arctan2 | Binary::Hypot | Binary::Fmod => {
                let (x, y) = (&*tile::whole(x, out.len()), &*tile::whole(y, out.len()));
                match operation {
                    Binary::Power => math::pow(x, y, out),
                    Binary::Arctan2 => math::atan2(x, y, out),
                    Binary::Hypot => hypot(x, y, out),
                    _ => each_pair(x, y, out, |x, y| x % y),
                }
            }
        }
    }

    /// Likewise.
    pub(super) fn select(simd, condition: &[f64], x: &[f64], y: &[f64], out: &mut [f64]) {
        tile::map(simd, [condition, x, y], out, #[inline(always)] |[condition, x, y]| {
            condition.simd_eq(0.0).select(y, x)
        });
    }
}
