//! The elementwise operations, with NumPy's names and meanings.

use std::f64::consts::{LOG2_E, LOG10_E};

use serde::{Deserialize, Serialize};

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
    Arcsin "arcsin" 10.0,
    Arccos "arccos" 10.0,
    Arctan "arctan" 10.0,
    Arcsinh "arcsinh" 15.0,
    Arccosh "arccosh" 15.0,
    Arctanh "arctanh" 15.0,
    Cbrt "cbrt" 15.0,
    LogGamma "gammaln" 25.0,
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
    Arctan2 "arctan2" 20.0,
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
fn truth(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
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

/// SciPy's conventions at the poles and at minus infinity.
fn log_gamma(x: f64) -> f64 {
    if x == f64::NEG_INFINITY { x } else { libm::lgamma(x) }
}

/// Only gradients use it.
fn digamma(x: f64) -> f64 {
    if x.is_finite() { statrs::function::gamma::digamma(x) } else { f64::NAN }
}

kernel! {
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
            Unary::Arcsin => each(x, out, f64::asin),
            Unary::Arccos => each(x, out, f64::acos),
            Unary::Arctan => each(x, out, f64::atan),
            Unary::Arcsinh => each(x, out, libm::asinh),
            Unary::Arccosh => each(x, out, |x| if x < 1.0 { f64::NAN } else { libm::acosh(x) }),
            Unary::Arctanh => each(x, out, libm::atanh),
            Unary::Cbrt => each(x, out, f64::cbrt),
            Unary::LogGamma => each(x, out, log_gamma),
            Unary::Gamma => each(x, out, libm::tgamma),
            Unary::Digamma => each(x, out, digamma),
            Unary::J0 => each(x, out, |x| if x.is_finite() { libm::j0(x) } else { f64::NAN }),
            Unary::J1 => each(x, out, |x| if x.is_finite() { libm::j1(x) } else { f64::NAN }),
        }
    }

    pub(super) fn binary(_simd, operation: Binary, x: &[f64], y: &[f64], out: &mut [f64]) {
        match operation {
            Binary::Add => each_pair(x, y, out, |x, y| x + y),
            Binary::Multiply => each_pair(x, y, out, |x, y| x * y),
            Binary::Divide => each_pair(x, y, out, |x, y| x / y),
            Binary::Power => math::pow(x, y, out),
            Binary::Minimum => each_pair(x, y, out, |x, y| if (x < y) | x.is_nan() { x } else { y }),
            Binary::Maximum => each_pair(x, y, out, |x, y| if (x > y) | x.is_nan() { x } else { y }),
            Binary::Less => each_pair(x, y, out, |x, y| truth(x < y)),
            Binary::LessEqual => each_pair(x, y, out, |x, y| truth(x <= y)),
            Binary::Equal => each_pair(x, y, out, |x, y| truth(x == y)),
            Binary::NotEqual => each_pair(x, y, out, |x, y| truth(x != y)),
            Binary::Copysign => each_pair(x, y, out, f64::copysign),
            Binary::Hypot => {
                each_pair(x, y, out, |x, y| (x * x + y * y).sqrt());
                for ((out, &x), &y) in out.iter_mut().zip(x).zip(y) {
                    if !(1e-140..1e140).contains(out) {
                        *out = x.hypot(y);
                    }
                }
            }
            Binary::Arctan2 => each_pair(x, y, out, f64::atan2),
            Binary::Fmod => each_pair(x, y, out, |x, y| x % y),
        }
    }

    pub(super) fn select(_simd, condition: &[f64], x: &[f64], y: &[f64], out: &mut [f64]) {
        for (((out, &condition), &x), &y) in out.iter_mut().zip(condition).zip(x).zip(y) {
            *out = if condition != 0.0 { x } else { y };
        }
    }
}
