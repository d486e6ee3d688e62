//! Randomly shifted rank-1 lattices, embedded so that each prefix of 2^m points is a lattice.

use std::ops::RangeInclusive;

use rand::Rng;

use super::{ONE, Reach, Seed, Span, unit_intervals};
use crate::rows::Rows;
use crate::simd::kernel;
use crate::simd::vector::*;

pub const MAX_DIMENSION: usize = 1024;

/// The generating vectors from `tools/build_lattice.py`, which describes them.
static LONG: &[u8; 4 * MAX_DIMENSION] = include_bytes!("lattice.bin");
static TUNED: &[u8] = include_bytes!("tuned_lattices.bin");
const LONG_BITS: u32 = 22;
const TUNED_BITS: RangeInclusive<u32> = 6..=20;
pub const TUNED_DIMENSIONS: RangeInclusive<usize> = 2..=16;

/// A generating vector, and the number of its low bits that were searched.
fn vector(dimension: usize, reach: Reach) -> (&'static [[u8; 4]], u32) {
    if !TUNED_DIMENSIONS.contains(&dimension) {
        return (&LONG.as_chunks().0[..dimension], LONG_BITS);
    }
    let bits = reach.length.ilog2();
    let size = TUNED_BITS.clone().position(|tuned| tuned == bits && !reach.is_open);
    let earlier = (*TUNED_DIMENSIONS.start()..dimension).sum::<usize>() * (TUNED_BITS.count() + 1);
    let first = earlier + size.map_or(0, |size| size + 1) * dimension;
    (&TUNED.as_chunks().0[first..][..dimension], size.map_or(*TUNED_BITS.end(), |_| bits))
}

/// Points that share one radical inverse.
const GROUP: usize = 4 * LANES;

const LANE_INVERSES: [u64; LANES] =
    [0, 4 << 61, 2 << 61, 6 << 61, 1 << 61, 5 << 61, 3 << 61, 7 << 61];

#[derive(Debug)]
pub struct Lattice {
    dimension: usize,
    /// The component of the generating vector and the shift, for each replicate and coordinate.
    pub(super) numbers: Vec<[u64; 2]>,
}

impl Lattice {
    pub fn new(seed: Seed, ranks: &[usize], reach: Reach) -> Self {
        let dimension = ranks.len();
        let (vector, bits) = vector(dimension, reach);
        let mut numbers = Vec::with_capacity(reach.replicates * dimension);
        for replicate in 0..reach.replicates {
            let mut random = seed.child(replicate as u64).generator();
            for bytes in ranks.iter().map(|&rank| vector[rank]) {
                // Random high bits carry the lattice on beyond the sizes that were searched.
                let component = u64::from(u32::from_le_bytes(bytes)) ^ random.next_u64() << bits;
                numbers.push([component, random.next_u64()]);
            }
        }
        Self { dimension, numbers }
    }

    pub fn fill(&self, span: Span, x: &mut Rows) {
        fill(&self.numbers[span.replicate * self.dimension..][..self.dimension], span, x);
    }
}

kernel! {
    /// Point i is the radical inverse of i times the vector, plus the shift, modulo 1.
    fn fill(simd, numbers: &[[u64; 2]], span: Span, x: &mut Rows) {
        const STRETCH: usize = 16;
        let aligned = if span.start.is_multiple_of(GROUP as u64) { span.len / GROUP } else { 0 };
        for first in (0..aligned).step_by(STRETCH) {
            let count = STRETCH.min(aligned - first);
            let mut inverses = [0; STRETCH];
            for (inverse, group) in inverses[..count].iter_mut().zip(first..) {
                *inverse = (span.start + (group * GROUP) as u64).reverse_bits();
            }
            for (axis, &[component, shift]) in numbers.iter().enumerate() {
                let lanes = Bits::load_array(simd, LANE_INVERSES) * component + shift;
                let row = &mut x.row_mut(axis)[span.column + first * GROUP..][..count * GROUP];
                for (group, inverse) in row.as_chunks_mut::<GROUP>().0.iter_mut().zip(inverses) {
                    let base = lanes + inverse.wrapping_mul(component);
                    for start in starts(GROUP) {
                        let bits = base + (start as u64).reverse_bits().wrapping_mul(component);
                        store(unit_intervals((bits >> 12) | ONE), group, start);
                    }
                }
            }
        }
        for first in (aligned * GROUP..span.len).step_by(LANES) {
            let index = |k: usize| (span.start + (first + k) as u64).reverse_bits();
            let inverses = Bits::load_array(simd, std::array::from_fn(index));
            for (axis, &[component, shift]) in numbers.iter().enumerate() {
                let bits = inverses * component + shift;
                store(unit_intervals((bits >> 12) | ONE), &mut x.row_mut(axis)[span.columns()], first);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::simd::for_each_instruction_set;

    /// The squared worst-case error for smooth integrands, with the weight 0.05 on each axis.
    fn squared_error(vector: &[[u8; 4]], length: u64) -> f64 {
        let factor = |index: u64, bytes: &[u8; 4]| {
            let x = (index * u64::from(u32::from_le_bytes(*bytes)) % length) as f64 / length as f64;
            1.0 + 0.05 * TAU.powi(4) / 24.0 * (1.0 / 30.0 - (x * (1.0 - x)).powi(2))
        };
        let product = |index| vector.iter().map(|bytes| factor(index, bytes)).product::<f64>();
        (0..length).map(product).sum::<f64>() / length as f64 - 1.0
    }

    #[test]
    fn a_tuned_vector_beats_the_long_one_at_its_own_size() {
        let reach = |length| Reach { replicates: 1, length, is_open: false };
        for (dimension, length) in TUNED_DIMENSIONS.skip(1).flat_map(|d| [(d, 256), (d, 2048)]) {
            let [tuned, long] =
                [vector(dimension, reach(length)).0, &LONG.as_chunks().0[..dimension]];
            assert!(squared_error(tuned, length) < squared_error(long, length), "{dimension}");
        }
        let last = vector(*TUNED_DIMENSIONS.end(), reach(1 << TUNED_BITS.end())).0;
        assert_eq!(last.as_flattened().as_ptr_range().end, TUNED.as_ptr_range().end);
    }

    #[test]
    fn each_prefix_integrates_low_frequencies_exactly() {
        let reach = Reach { replicates: 1, length: 4096, is_open: true };
        let lattice = Lattice::new(Seed::new(&[3]), &[0, 1, 2], reach);
        for_each_instruction_set(|| {
            let mut x = Rows::new(3, 4096);
            lattice.fill(Span { replicate: 0, start: 0, len: 1001, column: 0 }, &mut x);
            lattice.fill(Span { replicate: 0, start: 1001, len: 3095, column: 1001 }, &mut x);
            for length in [256, 1024, 4096] {
                for code in 1..27 {
                    let wave = [code % 3, code / 3 % 3, code / 9].map(|k| [0.0, 1.0, -1.0][k]);
                    let phase = |i| (0..3).map(|axis| wave[axis] * x.row(axis)[i]).sum::<f64>();
                    assert!((0..length).map(|i| (TAU * phase(i)).cos()).sum::<f64>().abs() < 1e-9);
                }
            }
        });
    }
}
