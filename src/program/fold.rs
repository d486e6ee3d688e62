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

/// The function bend((x + shift) * inner) * outer + offset, without the steps that are `None`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Term {
    pub shift: Option<f64>,
    pub inner: Option<f64>,
    pub bend: Bend,
    pub outer: Option<f64>,
    pub offset: Option<f64>,
}

impl Term {
    pub const IDENTITY: Self =
        Self { shift: None, inner: None, bend: Bend::None, outer: None, offset: None };

    #[inline(always)]
    fn apply<S: Simd, const N: usize>(&self, mut tile: [Vector<S>; N]) -> [Vector<S>; N] {
        macro_rules! step {
            (|$x:ident| $new:expr) => {
                for slot in &mut tile {
                    let $x = *slot;
                    *slot = $new;
                }
            };
        }
        if let Some(shift) = self.shift {
            step!(|x| x + shift);
        }
        if let Some(inner) = self.inner {
            step!(|x| x * inner);
        }
        match self.bend {
            Bend::None => {}
            Bend::Square => step!(|x| x * x),
            Bend::Absolute => step!(|x| x.abs()),
        }
        if let Some(outer) = self.outer {
            step!(|x| x * outer);
        }
        if let Some(offset) = self.offset {
            step!(|x| x + offset);
        }
        tile
    }
}

/// Vectors that go through a term together.
const TILE: usize = 4;

#[inline(always)]
fn load_tile<S: Simd>(simd: S, row: &[f64], start: usize) -> [Vector<S>; TILE] {
    let part = &row[start..start + TILE * LANES];
    let mut tile = [Vector::splat(simd, 0.0); TILE];
    for (k, vector) in tile.iter_mut().enumerate() {
        *vector = Vector::from_slice(simd, &part[k * LANES..][..LANES]);
    }
    tile
}

#[inline(always)]
fn combine<S: Simd, const PRODUCT: bool>(
    simd: S,
    terms: &[Term],
    rows: &[&[f64]],
    out: &mut [f64],
) {
    let tiled = out.len() - out.len() % (TILE * LANES);
    for start in (0..tiled).step_by(TILE * LANES) {
        let mut total = terms[0].apply(load_tile(simd, rows[0], start));
        for k in 1..terms.len() {
            let (term, row) = (&terms[k], rows[k]);
            let tile = term.apply(load_tile(simd, row, start));
            for k in 0..TILE {
                total[k] = if PRODUCT { total[k] * tile[k] } else { total[k] + tile[k] };
            }
        }
        let part = &mut out[start..start + TILE * LANES];
        for (k, vector) in total.iter().enumerate() {
            vector.store_slice(&mut part[k * LANES..][..LANES]);
        }
    }
    for start in (tiled..out.len()).step_by(LANES) {
        let [mut total] = terms[0].apply([load(simd, rows[0], start)]);
        for k in 1..terms.len() {
            let (term, row) = (&terms[k], rows[k]);
            let [x] = term.apply([load(simd, row, start)]);
            total = if PRODUCT { total * x } else { total + x };
        }
        store(total, out, start);
    }
}

kernel! {
    pub fn sum(simd, terms: &[Term], rows: &[&[f64]], out: &mut [f64]) {
        combine::<S, false>(simd, terms, rows, out);
    }

    pub fn product(simd, terms: &[Term], rows: &[&[f64]], out: &mut [f64]) {
        combine::<S, true>(simd, terms, rows, out);
    }
}
