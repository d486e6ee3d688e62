//! The instruction that does most arithmetic: a sum or product of lightly transformed rows.
//!
//! The running result stays in vector registers, so `sum(a * (x - w)**2)` reads each row once
//! and writes one.

use serde::{Deserialize, Serialize};

use super::tile::{TILE, VECTORS, rest, tile};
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
    fn parts(&self) -> u8 {
        let is_full = self.inner != 1.0 || self.offset.to_bits() != Self::IDENTITY.offset.to_bits();
        if is_full { FULL } else { u8::from(self.outer != 1.0) }
    }

    #[inline(always)]
    fn apply<S: Simd>(&self, x: Vector<S>) -> Vector<S> {
        match self.bend {
            Bend::None => self.apply_as::<S, 0, FULL>(x),
            Bend::Square => self.apply_as::<S, 1, FULL>(x),
            Bend::Absolute => self.apply_as::<S, 2, FULL>(x),
        }
    }

    /// With `BEND` as the bend. The parts that `PARTS` leaves out are taken to be neutral.
    #[inline(always)]
    fn apply_as<S: Simd, const BEND: usize, const PARTS: u8>(&self, x: Vector<S>) -> Vector<S> {
        let x = if PARTS == FULL { (x + self.shift) * self.inner } else { x + self.shift };
        let x = [x, x * x, x.abs()][BEND];
        match PARTS {
            SHIFTED => x,
            SCALED => x * self.outer,
            _ => x * self.outer + self.offset,
        }
    }
}

/// The parts of a term that are in use: the shift, the outer factor as well, or all.
const SHIFTED: u8 = 0;
const SCALED: u8 = 1;
const FULL: u8 = 2;

/// Whole tiles, where the terms after the first share a form. That leaves no branch in the loop.
#[inline(always)]
fn tiles<S: Simd, const PRODUCT: bool, const BEND: usize, const PARTS: u8>(
    simd: S,
    terms: &[Term],
    rows: &[&[f64]],
    out: &mut [f64],
) {
    let rows = &rows[..terms.len()];
    let is_alike = terms[0].bend as usize == BEND && terms[0].parts() <= PARTS;
    for (index, out) in out.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
        let start = index * TILE;
        let mut total = tile(simd, rows[0], start);
        if is_alike {
            total.iter_mut().for_each(
                #[inline(always)]
                |x| *x = terms[0].apply_as::<S, BEND, PARTS>(*x),
            );
        } else {
            total.iter_mut().for_each(
                #[inline(always)]
                |x| *x = terms[0].apply(*x),
            );
        }
        for next in 1..terms.len() {
            let (term, row) = (&terms[next], &rest(rows[next], start)[..TILE]);
            for (k, total) in total.iter_mut().enumerate() {
                let x = term.apply_as::<S, BEND, PARTS>(Vector::from_slice(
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
    let parts = terms[1..].iter().map(Term::parts).max().unwrap_or(SHIFTED);
    match (terms[terms.len() - 1].bend, parts) {
        (Bend::None, SHIFTED | SCALED) => tiles::<S, PRODUCT, 0, SCALED>(simd, terms, rows, out),
        (Bend::None, _) => tiles::<S, PRODUCT, 0, FULL>(simd, terms, rows, out),
        (Bend::Square, SHIFTED) => tiles::<S, PRODUCT, 1, SHIFTED>(simd, terms, rows, out),
        (Bend::Square, SCALED) => tiles::<S, PRODUCT, 1, SCALED>(simd, terms, rows, out),
        (Bend::Square, _) => tiles::<S, PRODUCT, 1, FULL>(simd, terms, rows, out),
        (Bend::Absolute, _) => tiles::<S, PRODUCT, 2, FULL>(simd, terms, rows, out),
    }
    let done = out.len() - out.len() % TILE;
    for start in starts(out.len() - done) {
        let mut total = terms[0].apply(load(simd, rest(rows[0], done), start));
        for next in 1..terms.len() {
            let x = terms[next].apply(load(simd, rest(rows[next], done), start));
            total = if PRODUCT { total * x } else { total + x };
        }
        store(total, out, done + start);
    }
}

kernel! {
    /// The terms after the first must have the same bend.
    pub fn sum(simd, terms: &[Term], rows: &[&[f64]], out: &mut [f64]) {
        combine::<S, false>(simd, terms, rows, out);
    }

    /// See [`super::lower::Instruction::Dot`].
    pub fn dot(simd, rows: &[&[f64]], signs: u8, out: &mut [f64]) {
        let (first, pairs) = rows.split_at(2 - rows.len() % 2);
        let pairs = pairs.as_chunks::<2>().0;
        let is_negative = |pair: usize| signs >> (pairs.len() - 1 - pair) & 1 == 1;
        let (tiles, last) = out.as_chunks_mut::<TILE>();
        for (index, out) in tiles.iter_mut().enumerate() {
            let start = index * TILE;
            let mut total = tile(simd, first[0], start);
            if let [_, factor] = first {
                let factor = tile(simd, factor, start);
                (0..VECTORS).for_each(#[inline(always)] |k| total[k] *= factor[k]);
            }
            for (pair, [a, b]) in pairs.iter().enumerate() {
                let (a, b) = (tile(simd, a, start), tile(simd, b, start));
                if is_negative(pair) {
                    (0..VECTORS).for_each(#[inline(always)] |k| total[k] -= a[k] * b[k]);
                } else {
                    (0..VECTORS).for_each(#[inline(always)] |k| total[k] += a[k] * b[k]);
                }
            }
            (0..VECTORS).for_each(#[inline(always)] |k| total[k].store_slice(&mut out[k * LANES..][..LANES]));
        }
        for (point, out) in last.iter_mut().enumerate() {
            let at = |row: &[f64]| rest(row, tiles.len() * TILE)[point];
            *out = first.iter().map(|row| at(row)).product();
            for (pair, [a, b]) in pairs.iter().enumerate() {
                *out += if is_negative(pair) { -at(a) * at(b) } else { at(a) * at(b) };
            }
        }
    }

    /// As for [`sum`].
    pub fn product(simd, terms: &[Term], rows: &[&[f64]], out: &mut [f64]) {
        combine::<S, true>(simd, terms, rows, out);
    }
}
