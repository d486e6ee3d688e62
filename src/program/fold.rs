//! The instruction that does most arithmetic: a sum or product of lightly transformed rows.
//!
//! The running result stays in vector registers, so `sum(a * (x - w)**2)` reads each row once
//! and writes one.

use serde::{Deserialize, Serialize};

use crate::simd::kernel;
use crate::simd::vector::*;

pub const MAX_TERMS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Bend {
    None,
    Square,
    Absolute,
}

/// The function bend((x + shift) * inner) * outer + offset.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Term {
    pub shift: f64,
    pub inner: f64,
    pub bend: Bend,
    pub outer: f64,
    pub offset: f64,
}

impl Term {
    /// Adding -0 changes nothing, not even the sign of a zero.
    pub const IDENTITY: Self =
        Self { shift: -0.0, inner: 1.0, bend: Bend::None, outer: 1.0, offset: -0.0 };

    #[inline(always)]
    fn apply<S: Simd>(&self, x: Vector<S>) -> Vector<S> {
        match self.bend {
            Bend::None => self.apply_as::<S, 0, true>(x),
            Bend::Square => self.apply_as::<S, 1, true>(x),
            Bend::Absolute => self.apply_as::<S, 2, true>(x),
        }
    }

    /// With `BEND` as the bend. Without `FULL`, `inner` and `offset` are taken to be neutral.
    #[inline(always)]
    fn apply_as<S: Simd, const BEND: usize, const FULL: bool>(&self, x: Vector<S>) -> Vector<S> {
        let x = if FULL { (x + self.shift) * self.inner } else { x + self.shift };
        let x = [x, x * x, x.abs()][BEND] * self.outer;
        if FULL { x + self.offset } else { x }
    }
}

/// Vectors that go through a term together.
const TILE: usize = 4;

/// Whole tiles, where the terms after the first share a form. That leaves no branch in the loop.
#[inline(always)]
fn tiles<S: Simd, const PRODUCT: bool, const BEND: usize, const FULL: bool>(
    simd: S,
    terms: &[Term],
    rows: &[&[f64]],
    out: &mut [f64],
) {
    let rows = &rows[..terms.len()];
    for (index, out) in out.as_chunks_mut::<{ TILE * LANES }>().0.iter_mut().enumerate() {
        let start = index * TILE * LANES;
        let (mut total, first) =
            ([Vector::splat(simd, 0.0); TILE], &rows[0][start..start + TILE * LANES]);
        for (k, total) in total.iter_mut().enumerate() {
            *total = terms[0].apply(Vector::from_slice(simd, &first[k * LANES..][..LANES]));
        }
        for next in 1..terms.len() {
            let (term, row) = (&terms[next], &rows[next][start..start + TILE * LANES]);
            for (k, total) in total.iter_mut().enumerate() {
                let x = term.apply_as::<S, BEND, FULL>(Vector::from_slice(
                    simd,
                    &row[k * LANES..][..LANES],
                ));
                *total = if PRODUCT { *total * x } else { *total + x };
            }
        }
        for (k, total) in total.iter().enumerate() {
            total.store_slice(&mut out[k * LANES..][..LANES]);
        }
    }
}

#[inline(always)]
fn combine<S: Simd, const PRODUCT: bool>(
    simd: S,
    terms: &[Term],
    rows: &[&[f64]],
    out: &mut [f64],
) {
    let is_full = terms[1..]
        .iter()
        .any(|term| term.inner != 1.0 || term.offset.to_bits() != Term::IDENTITY.offset.to_bits());
    match (terms[terms.len() - 1].bend, is_full) {
        (Bend::None, false) => tiles::<S, PRODUCT, 0, false>(simd, terms, rows, out),
        (Bend::None, true) => tiles::<S, PRODUCT, 0, true>(simd, terms, rows, out),
        (Bend::Square, false) => tiles::<S, PRODUCT, 1, false>(simd, terms, rows, out),
        (Bend::Square, true) => tiles::<S, PRODUCT, 1, true>(simd, terms, rows, out),
        (Bend::Absolute, _) => tiles::<S, PRODUCT, 2, true>(simd, terms, rows, out),
    }
    for start in (out.len() - out.len() % (TILE * LANES)..out.len()).step_by(LANES) {
        let mut total = terms[0].apply(load(simd, rows[0], start));
        for next in 1..terms.len() {
            let x = terms[next].apply(load(simd, rows[next], start));
            total = if PRODUCT { total * x } else { total + x };
        }
        store(total, out, start);
    }
}

kernel! {
    /// The terms after the first must have the same bend.
    pub fn sum(simd, terms: &[Term], rows: &[&[f64]], out: &mut [f64]) {
        combine::<S, false>(simd, terms, rows, out);
    }

    /// As for [`sum`].
    pub fn product(simd, terms: &[Term], rows: &[&[f64]], out: &mut [f64]) {
        combine::<S, true>(simd, terms, rows, out);
    }
}
