//! Maps of the unit interval that make an integrand periodic, or tame it at the ends: the tent
//! transform (Hickernell, 2002), and the periodisations of Korobov (1963).

use super::transport::{Kind, Parameters, Target, Transport, is_cube};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::{kernel, linear, math};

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
    const ALL: [Self; 4] = [Self::Kept, Self::Tent, Self::Eased, Self::Flattened];

    /// One number: its place in [`Self::ALL`].
    pub const KIND: Kind = Kind {
        key: "ends",
        read: |rows| Some(Arc::new(Self::ALL.into_iter().find(|it| it.parameters().1 == rows)?)),
        #[cfg(test)]
        example: |d, random| {
            (Arc::new(Self::ALL[(4.0 * random()) as usize]), vec![Interval::UNIT; d])
        },
    };

    /// Undoes [`Self::Eased`] or [`Self::Flattened`], and adds the logarithm of the Jacobian.
    fn invert(self, s: &mut [f64], logs: &mut [f64]) {
        let near = Vec::from_iter(s.iter().map(|s| s.min(1.0 - s).max(f64::MIN_POSITIVE)));
        // Newton's method starts from the leading power.
        let mut u = vec![0.0; s.len()];
        if self == Self::Eased {
            u.iter_mut().zip(&near).for_each(|(u, s)| *u = (s / 2.5).sqrt());
        } else {
            math::cbrt(&near, &mut u);
            linear::scale_and_shift(&mut u, 7f64.cbrt().recip(), 0.0);
        }
        let mut slopes = vec![0.0; s.len()];
        for _ in 0..7 {
            newton_step(self == Self::Eased, &near, &mut u, &mut slopes);
        }
        s.iter_mut().zip(&u).for_each(|(s, &u)| *s = if *s < 0.5 { u } else { 1.0 - u });
        math::log(&slopes, &mut u);
        linear::add_scaled(logs, 1.0, &u);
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

impl Transport for Ends {
    fn parameters(&self) -> (&'static str, Parameters) {
        (Self::KIND.key, vec![vec![f64::from(*self as u8)]])
    }

    fn name(&self) -> Option<&'static str> {
        [None, Some("tent"), Some("eased ends"), Some("flattened ends")][*self as usize]
    }

    fn fits(&self, target: &[Interval]) -> bool {
        is_cube(target)
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        self.apply(x, weights, scratch);
    }

    /// Of the two numbers that the tent folds together, it gives the lower.
    fn inverse(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        for row in x.iter_mut() {
            match self {
                Self::Kept => return,
                Self::Tent => linear::scale_and_shift(row, 0.5, 0.0),
                Self::Eased | Self::Flattened => self.invert(row, logs),
            }
        }
    }

    fn cost(&self, _: &[Interval]) -> f64 {
        0.0
    }

    fn is_even(&self, _: &[Interval]) -> bool {
        matches!(self, Self::Kept | Self::Tent)
    }
}

kernel! {
    /// Towards the `u` that map to `s`. It leaves the `slopes` that it took.
    fn newton_step(_simd, is_eased: bool, s: &[f64], u: &mut [f64], slopes: &mut [f64]) {
        for ((u, slope), s) in u.iter_mut().zip(slopes).zip(s) {
            let (square, both) = (*u * *u, *u * (1.0 - *u));
            let value = square * if is_eased { 3.0 - 2.0 * *u } else { *u * (10.0 + *u * (6.0 * *u - 15.0)) };
            *slope = both * if is_eased { 6.0 } else { 30.0 * both };
            *u -= (value - s) / *slope;
        }
    }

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
