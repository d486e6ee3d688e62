//! Uniform numbers that keep their digits near 1 as they do near 0.
//!
//! A negative number -v stands for 1 - v: it is the complement of a probability.

use std::f64::consts::FRAC_1_SQRT_2;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::function::{Function, Pace, Scratch, Shared};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::{linear, math};

/// A sampler gives the complement of a number that is nearer than this to 1.
pub const NEAR: f64 = 1.0 / 256.0;

/// Rounds each complement to the plain number that it stands for.
pub fn undo(u: &mut [f64]) {
    for u in u {
        *u = if *u < 0.0 { (1.0 + *u).min(1.0 - f64::EPSILON / 2.0) } else { *u };
    }
}

pub fn has_any(u: View<'_>) -> bool {
    // No early exit within a row, so that it is vectorised.
    u.iter().any(|row| row.iter().fold(false, |any, &u| any | (u < 0.0)))
}

/// A function of one uniform number, joined to its twin for the distribution of -X.
#[derive(Serialize, Deserialize)]
pub(super) struct TwoTailed {
    pub lower: Shared,
    pub reflected: Shared,
    /// The outputs that are coordinates, and so change sign.
    pub dimension: usize,
}

portable!(TwoTailed as Function);

impl Function for TwoTailed {
    fn outputs(&self) -> usize {
        self.lower.outputs()
    }

    fn pace(&self) -> Pace {
        self.lower.pace().and(Pace::Native(2.0))
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        let upper = Vec::from_iter((0..u.len()).filter(|&point| u.row(0)[point] < 0.0));
        scratch.with(|own, scratch| {
            own.copy_from(u);
            upper.iter().for_each(|&point| own.row_mut(0)[point] = 0.5);
            self.lower.evaluate(own.view(), out, scratch)?;
            if upper.is_empty() {
                return Ok(());
            }
            own.gather(u, &upper);
            linear::scale_and_shift(own.row_mut(0), -1.0, 0.0);
            scratch.with(|drawn, scratch| {
                self.reflected.evaluate(own.view(), drawn, scratch)?;
                for (output, (row, drawn)) in out.iter_mut().zip(drawn.iter()).enumerate() {
                    let sign = if output < self.dimension { -1.0 } else { 1.0 };
                    upper.iter().zip(drawn).for_each(|(&point, x)| row[point] = sign * x);
                }
                Ok(())
            })
        })
    }
}

/// A function of plain uniform numbers, made to accept complements.
#[derive(Serialize, Deserialize)]
pub(super) struct Rounded(pub Shared);

portable!(Rounded as Function);

impl Function for Rounded {
    fn outputs(&self) -> usize {
        self.0.outputs()
    }

    fn pace(&self) -> Pace {
        self.0.pace()
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|plain, scratch| {
            plain.copy_from(u);
            plain.iter_mut().for_each(undo);
            self.0.evaluate(plain.view(), out, scratch)
        })
    }
}

/// A function that accepts complements, made to take normal scores.
#[derive(Serialize, Deserialize)]
pub(super) struct OfScores(pub Shared);

portable!(OfScores as Function);

impl Function for OfScores {
    fn outputs(&self) -> usize {
        self.0.outputs()
    }

    fn pace(&self) -> Pace {
        self.0.pace().and(Pace::Native(4.0))
    }

    fn evaluate(&self, z: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|u, scratch| {
            u.reshape(z.rows(), z.len());
            for (axis, z) in z.iter().enumerate() {
                let sizes = Vec::from_iter(z.iter().map(|z| z.abs() * FRAC_1_SQRT_2));
                let u = u.row_mut(axis);
                math::erfc(&sizes, u);
                u.iter_mut().zip(z).for_each(|(u, z)| *u *= 0.5f64.copysign(-z));
            }
            self.0.evaluate(u.view(), out, scratch)
        })
    }
}
