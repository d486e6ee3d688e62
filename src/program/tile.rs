//! Rows that hold one number. Only their first tile is written, and it stands for all the others.

use std::borrow::Cow;

use crate::simd::vector::*;

/// Vectors that go through an instruction together, and the numbers in them.
pub const VECTORS: usize = 4;
pub const TILE: usize = VECTORS * LANES;

/// Where the entry of the point at `start` is, for a start on a tile's edge.
#[inline(always)]
fn place(row: &[f64], start: usize) -> usize {
    if row.len() > TILE { start } else { 0 }
}

/// The entries from `start`, which is on a tile's edge.
#[inline(always)]
pub fn rest(row: &[f64], start: usize) -> &[f64] {
    &row[place(row, start)..]
}

#[inline(always)]
pub fn tile<S: Simd>(simd: S, row: &[f64], start: usize) -> [Vector<S>; VECTORS] {
    let (row, mut all) = (&rest(row, start)[..TILE], [Vector::splat(simd, 0.0); VECTORS]);
    for (k, vector) in all.iter_mut().enumerate() {
        *vector = Vector::from_slice(simd, &row[k * LANES..][..LANES]);
    }
    all
}

/// Fills `out` with a function of the same lanes of some rows. It must be `#[inline(always)]`.
#[inline(always)]
pub fn map<S: Simd, const N: usize>(
    simd: S,
    rows: [&[f64]; N],
    out: &mut [f64],
    function: impl Fn([Vector<S>; N]) -> Vector<S>,
) {
    let (tiles, last) = out.as_chunks_mut::<TILE>();
    let mut x = [Vector::splat(simd, 0.0); N];
    for (index, out) in tiles.iter_mut().enumerate() {
        let mut parts = rows;
        for part in &mut parts {
            *part = &rest(part, index * TILE)[..TILE];
        }
        for k in 0..VECTORS {
            for (x, part) in x.iter_mut().zip(parts) {
                *x = Vector::from_slice(simd, &part[k * LANES..][..LANES]);
            }
            function(x).store_slice(&mut out[k * LANES..][..LANES]);
        }
    }
    for start in starts(last.len()) {
        for (x, row) in x.iter_mut().zip(rows) {
            *x = load(simd, rest(row, tiles.len() * TILE), start);
        }
        store(function(x), last, start);
    }
}

/// With an entry for each point, for code that knows nothing of tiles.
pub fn whole(row: &[f64], len: usize) -> Cow<'_, [f64]> {
    if row.len() < len { Cow::Owned(vec![row[0]; len]) } else { Cow::Borrowed(row) }
}
