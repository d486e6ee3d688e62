//! The vector of eight doubles that kernels compute with.

pub use fearless_simd::prelude::*;
pub use fearless_simd::{f64x8 as Vector, mask64x8 as Mask, u64x8 as Bits};

use fearless_simd::{f64x2, f64x4};

pub const LANES: usize = 8;

/// Adding this to a double below 2^51 rounds it to an integer, held in the low bits.
pub const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// The lanes from `start` on. Past the end of `row` they repeat the first.
#[inline(always)]
pub fn load<S: Simd>(simd: S, row: &[f64], start: usize) -> Vector<S> {
    #[cold]
    fn padded(rest: &[f64]) -> [f64; LANES] {
        std::array::from_fn(|k| *rest.get(k).unwrap_or(&rest[0]))
    }
    match row.get(start..start + LANES) {
        Some(whole) => Vector::from_slice(simd, whole),
        None => Vector::load_array(simd, padded(&row[start..])),
    }
}

/// Writes as many lanes as `row` has room for, from `start` on.
#[inline(always)]
pub fn store<S: Simd>(vector: Vector<S>, row: &mut [f64], start: usize) {
    #[cold]
    fn partly(lanes: [f64; LANES], rest: &mut [f64]) {
        rest.copy_from_slice(&lanes[..rest.len()]);
    }
    match row.get_mut(start..start + LANES) {
        Some(whole) => vector.store_slice(whole),
        None => partly(vector.to_array(), &mut row[start..]),
    }
}

/// Replaces the lanes of two rows of one length by what `step` makes of them. It costs fewer
/// checks than [`load`] and [`store`]. `step` must be `#[inline(always)]`.
#[inline(always)]
pub fn update<S: Simd>(
    simd: S,
    [a, b]: [&mut [f64]; 2],
    mut step: impl FnMut([Vector<S>; 2]) -> [Vector<S>; 2],
) {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks_mut::<LANES>(), b.as_chunks_mut::<LANES>());
    for (a, b) in a.iter_mut().zip(b) {
        let [x, y] = step([Vector::load_array(simd, *a), Vector::load_array(simd, *b)]);
        (*a, *b) = (x.to_array(), y.to_array());
    }
    if !a_rest.is_empty() {
        let [x, y] = step([load(simd, a_rest, 0), load(simd, b_rest, 0)]);
        store(x, a_rest, 0);
        store(y, b_rest, 0);
    }
}

/// The starts of the vectors that cover `len` elements.
#[inline(always)]
pub fn starts(len: usize) -> impl Iterator<Item = usize> {
    (0..len.div_ceil(LANES)).map(|k| k * LANES)
}

/// `value` in each lane of a vector like `like`.
#[inline(always)]
pub fn all<S: Simd>(like: Vector<S>, value: f64) -> Vector<S> {
    Vector::splat(like.simd, value)
}

#[inline(always)]
pub fn to_bits<S: Simd>(x: Vector<S>) -> Bits<S> {
    x.bitcast()
}

#[inline(always)]
pub fn from_bits<S: Simd>(bits: Bits<S>) -> Vector<S> {
    bits.bitcast()
}

/// The two fields of a record for each lane, as two vectors.
#[inline(always)]
pub fn transpose<S: Simd>(simd: S, records: [&[f64]; LANES]) -> [Vector<S>; 2] {
    #[inline(always)]
    fn four<S: Simd>(simd: S, records: &[&[f64]]) -> [f64x4<S>; 2] {
        let (a, b) =
            f64x2::from_slice(simd, records[0]).interleave(f64x2::from_slice(simd, records[1]));
        let (c, d) =
            f64x2::from_slice(simd, records[2]).interleave(f64x2::from_slice(simd, records[3]));
        [a.combine(c), b.combine(d)]
    }
    let (low, high) = (four(simd, &records[..4]), four(simd, &records[4..]));
    [low[0].combine(high[0]), low[1].combine(high[1])]
}
