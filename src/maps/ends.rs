//! Maps of the unit interval that make an integrand periodic, or tame it at the ends.

use serde::{Deserialize, Serialize};

use super::Weights;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::kernel;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ends {
    #[default]
    Kept,
    /// 1 - |2u - 1|, whose Jacobian is 1: the integrand becomes periodic and continuous.
    Tent,
    /// u^2 (3 - 2u), whose Jacobian vanishes at the ends.
    Eased,
    /// u^3 (10 - 15u + 6u^2), whose Jacobian vanishes there to the second order.
    Flattened,
}

impl Ends {
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Kept => None,
            Self::Tent => Some("tent"),
            Self::Eased => Some("eased ends"),
            Self::Flattened => Some("flattened ends"),
        }
    }

    /// Roughly the Jacobian at the number that maps to `s`.
    pub fn slope_at(self, s: f64) -> f64 {
        let near = s.min(1.0 - s).max(f64::MIN_POSITIVE);
        match self {
            Self::Kept | Self::Tent => 1.0,
            Self::Eased => (12.0 * near).sqrt().min(1.4),
            Self::Flattened => (270.0 * near * near).cbrt().min(1.7),
        }
    }

    pub fn apply(self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        for u in x.iter_mut() {
            match self {
                Self::Kept => return,
                Self::Tent => tent(u),
                Self::Eased => ease(u, weights.for_axis(scratch)),
                Self::Flattened => flatten(u, weights.for_axis(scratch)),
            }
        }
    }
}

kernel! {
    fn tent(_simd, u: &mut [f64]) {
        for u in u {
            *u = 2.0 * if *u < 0.5 { *u } else { 1.0 - *u };
        }
    }

    fn ease(_simd, u: &mut [f64], weights: &mut [f64]) {
        for (u, weight) in u.iter_mut().zip(weights) {
            *weight *= 6.0 * *u * (1.0 - *u);
            *u = *u * *u * (3.0 - 2.0 * *u);
        }
    }

    fn flatten(_simd, u: &mut [f64], weights: &mut [f64]) {
        for (u, weight) in u.iter_mut().zip(weights) {
            let near = if *u < 0.5 { *u } else { 1.0 - *u };
            let both = near * (1.0 - near);
            let moved = near * near * near * (10.0 + near * (6.0 * near - 15.0));
            *weight *= 30.0 * both * both;
            *u = if *u < 0.5 { moved } else { 1.0 - moved };
        }
    }
}
