//! Numbers with an exponent that cannot overflow, for integrals such as e^-5000.

use std::f64::consts::LN_2;
use std::ops::{Div, Mul};

use serde::{Deserialize, Serialize};

/// `mantissa` times 2^`exponent`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wide {
    pub mantissa: f64,
    pub exponent: i64,
}

/// `x` times 2^`exponent`.
#[inline]
pub fn scaled(x: f64, exponent: i64) -> f64 {
    if exponent == 0 { x } else { libm::scalbn(x, exponent.clamp(-4000, 4000) as i32) }
}

impl Wide {
    pub const ONE: Self = Self { mantissa: 1.0, exponent: 0 };

    /// The mantissa becomes 0, or at least 1 and below 2 in size.
    pub fn new(mantissa: f64, exponent: i64) -> Self {
        if mantissa == 0.0 || !mantissa.is_finite() {
            return Self { mantissa, exponent: 0 };
        }
        let (half, shift) = libm::frexp(mantissa);
        Self { mantissa: 2.0 * half, exponent: exponent + i64::from(shift) - 1 }
    }

    pub fn from_log(log: f64) -> Self {
        let exponent = if log.is_finite() { (log / LN_2).floor() } else { 0.0 };
        Self::new((log - exponent * LN_2).exp(), exponent as i64)
    }

    /// The nearest double, which may be 0 or infinite.
    pub fn to_f64(self) -> f64 {
        self.in_units(0)
    }

    /// In units of 2^`exponent`.
    pub fn in_units(self, exponent: i64) -> f64 {
        scaled(self.mantissa, self.exponent - exponent)
    }

    /// The logarithm of the size.
    pub fn log(self) -> f64 {
        self.mantissa.abs().ln() + self.exponent as f64 * LN_2
    }
}

impl From<f64> for Wide {
    fn from(value: f64) -> Self {
        Self::new(value, 0)
    }
}

impl Mul for Wide {
    type Output = Self;

    #[allow(clippy::suspicious_arithmetic_impl)]
    fn mul(self, other: Self) -> Self {
        Self::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Div for Wide {
    type Output = Self;

    #[allow(clippy::suspicious_arithmetic_impl)]
    fn div(self, other: Self) -> Self {
        Self::new(self.mantissa / other.mantissa, self.exponent - other.exponent)
    }
}
