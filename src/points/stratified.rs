//! Stratified points: one in each of equal cells, or a Latin hypercube in many dimensions.

use super::{Cursor, Seed, Span};
use crate::rows::Rows;
use crate::simd::kernel;

/// Beyond this dimension a grid of cells is too coarse on each axis.
const MAX_GRID_DIMENSION: usize = 4;

#[derive(Debug)]
pub struct Stratified {
    pub seed: Seed,
    /// A replicate has 2^`bits` points.
    pub bits: u32,
}

impl Stratified {
    pub fn fill(&self, span: Span, x: &mut Rows, cursor: &mut Cursor) {
        cursor.fill(self.seed.child(0), span, x);
        let (dimension, seed) = (x.rows(), self.seed.child(1).child(span.replicate as u64));
        let mut shift = 0;
        for (axis, row) in x.iter_mut().enumerate() {
            let u = &mut row[span.columns()];
            if dimension > MAX_GRID_DIMENSION {
                let key = seed.child(axis as u64).key();
                permuted_cells(u, span.start as u16, self.bits.min(16), key);
            } else {
                let bits = (self.bits + (dimension - 1 - axis) as u32) / dimension as u32;
                grid_cells(u, span.start, shift, bits);
                shift += bits;
            }
        }
    }
}

/// `u` within one of `width`-wide cells, and still below 1.
#[inline(always)]
fn in_cell(cell: f64, u: f64, width: f64) -> f64 {
    const LAST: f64 = 1.0 - f64::EPSILON / 2.0;
    let x = (cell + u) * width;
    if x < LAST { x } else { LAST }
}

kernel! {
    /// The cell of a point is some of the bits of its index.
    fn grid_cells(_simd, u: &mut [f64], start: u64, shift: u32, bits: u32) {
        const TWO_TO_52: f64 = (1u64 << 52) as f64;
        let width = 0.5f64.powi(bits as i32);
        for (k, u) in u.iter_mut().enumerate() {
            let cell = (start + k as u64) >> shift & ((1 << bits) - 1);
            *u = in_cell(f64::from_bits(cell | TWO_TO_52.to_bits()) - TWO_TO_52, *u, width);
        }
    }

    /// The cell is the index under a keyed permutation, in the manner of Kensler (2013). Each
    /// step is invertible on the low `bits` bits, and the last makes the cell uniform.
    fn permuted_cells(_simd, u: &mut [f64], start: u16, bits: u32, key: u64) {
        const STAGE: usize = 256;
        let (mask, half) = (((1u32 << bits) - 1) as u16, bits.div_ceil(2) % 16);
        let width = 0.5f64.powi(bits as i32);
        let [a, b, c, offset] = [0, 16, 32, 48].map(|shift| (key >> shift) as u16);
        // In a loop of their own, four times as many of these integers as doubles fit a vector.
        let mut cells = [0; STAGE];
        for (stage, u) in u.chunks_mut(STAGE).enumerate() {
            let first = start.wrapping_add((stage * STAGE) as u16);
            for (out, k) in cells.iter_mut().zip(0..STAGE as u16) {
                let mut cell = (first.wrapping_add(k) ^ a).wrapping_mul(b | 1) & mask;
                cell = (cell ^ cell >> half).wrapping_add(c).wrapping_mul(0x79b1) & mask;
                cell = (cell ^ cell >> half).wrapping_mul((a ^ c).rotate_left(7) | 1) & mask;
                *out = (cell ^ cell >> half).wrapping_add(offset) & mask;
            }
            u.iter_mut().zip(&cells).for_each(|(u, &cell)| *u = in_cell(cell.into(), *u, width));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stratum_holds_one_point() {
        let points = |dimension| {
            let (mut x, span) =
                (Rows::new(dimension, 128), Span { replicate: 3, start: 0, len: 128, column: 0 });
            Stratified { seed: Seed::new(&[1]), bits: 7 }.fill(
                span,
                &mut x,
                &mut Cursor::default(),
            );
            x
        };
        let is_complete = |mut cells: Vec<usize>| {
            cells.sort_unstable();
            cells.into_iter().eq(0..128)
        };
        assert!(
            points(9)
                .iter()
                .all(|row| is_complete(row.iter().map(|u| (u * 128.0) as usize).collect()))
        );
        let grid = points(2);
        assert!(is_complete(
            (0..128)
                .map(|k| (grid.row(0)[k] * 16.0) as usize * 8 + (grid.row(1)[k] * 8.0) as usize)
                .collect()
        ));
    }
}
