//! Independent uniform points, from many PCG64-DXSM streams stepped side by side.
//!
//! Points come in segments, each with its own `STREAMS` streams. Point i of a segment takes its
//! coordinates from consecutive draws of stream i mod `STREAMS`. So a point depends on its index
//! alone, and not on how the work is cut into blocks.

use super::{ONE, Seed, Span, unit_interval, unit_intervals};
use crate::rows::Rows;
use crate::simd::kernel;
use crate::simd::vector::*;

const STREAMS: usize = 16;
const SEGMENT: u64 = 4096;
const MULTIPLIER: u64 = 0xda94_2042_e4dd_58b5;

#[derive(Clone, Debug, Default)]
#[repr(align(64))]
struct Lanes {
    low: [u64; STREAMS],
    high: [u64; STREAMS],
    increment_low: [u64; STREAMS],
    increment_high: [u64; STREAMS],
}

impl Lanes {
    /// Lane k is `seed.child(k).generator()`.
    fn new(seed: Seed) -> Self {
        let mut lanes = Self::default();
        for k in 0..STREAMS {
            let [a, b, c, d] = seed.child(k as u64).words().map(u128::from);
            let increment = c | d << 64 | 1;
            let state = (a | b << 64).wrapping_add(increment);
            let state = state.wrapping_mul(MULTIPLIER.into()).wrapping_add(increment);
            (lanes.low[k], lanes.high[k]) = (state as u64, (state >> 64) as u64);
            lanes.increment_low[k] = increment as u64;
            lanes.increment_high[k] = (increment >> 64) as u64;
        }
        lanes
    }

    /// The next output of stream `k`.
    #[inline(always)]
    fn next(&mut self, k: usize) -> u64 {
        let (low, high) = (self.low[k], self.high[k]);
        let product = u128::from(low) * u128::from(MULTIPLIER) + u128::from(self.increment_low[k]);
        self.low[k] = product as u64;
        self.high[k] = high
            .wrapping_mul(MULTIPLIER)
            .wrapping_add((product >> 64) as u64)
            .wrapping_add(self.increment_high[k]);
        let mixed = (high ^ (high >> 32)).wrapping_mul(MULTIPLIER);
        (mixed ^ (mixed >> 48)).wrapping_mul(low | 1)
    }

    /// The next outputs of the streams from `k` on. The 128-bit product is built from 32-bit
    /// halves, which vector units can multiply.
    #[inline(always)]
    fn next_vector<S: Simd>(&mut self, k: usize, multiplier: Bits<S>) -> Bits<S> {
        const HALF: u64 = 0xffff_ffff;
        let (simd, lanes) = (multiplier.simd, k..k + LANES);
        let low = Bits::from_slice(simd, &self.low[lanes.clone()]);
        let high = Bits::from_slice(simd, &self.high[lanes.clone()]);
        let add_low = Bits::from_slice(simd, &self.increment_low[lanes.clone()]);
        let add_high = Bits::from_slice(simd, &self.increment_high[lanes.clone()]);
        let (m0, m1) = (multiplier & HALF, multiplier >> 32);
        let first = (low & HALF) * m0 + (add_low & HALF);
        let second = (low >> 32) * m0 + (first >> 32) + (add_low >> 32);
        let third = (low & HALF) * m1 + (second & HALF);
        let carry = (low >> 32) * m1 + (second >> 32) + (third >> 32);
        ((first & HALF) | (third << 32)).store_slice(&mut self.low[lanes.clone()]);
        (high * multiplier + carry + add_high).store_slice(&mut self.high[lanes]);
        let mixed = (high ^ (high >> 32)) * multiplier;
        (mixed ^ (mixed >> 48)) * (low | 1)
    }

    /// Skips `steps` draws in every lane, in logarithmic time (Brown, 1994).
    fn advance(&mut self, steps: u64) {
        let (mut factor, mut sum) = (1u128, 0u128);
        for bit in (0..u64::BITS - steps.leading_zeros()).rev() {
            (factor, sum) = (factor.wrapping_mul(factor), sum.wrapping_mul(factor.wrapping_add(1)));
            if steps >> bit & 1 == 1 {
                (factor, sum) = (factor.wrapping_mul(MULTIPLIER.into()), sum.wrapping_add(factor));
            }
        }
        let join = |low: u64, high: u64| u128::from(low) | u128::from(high) << 64;
        for k in 0..STREAMS {
            let added = join(self.increment_low[k], self.increment_high[k]).wrapping_mul(sum);
            let state = join(self.low[k], self.high[k]).wrapping_mul(factor).wrapping_add(added);
            (self.low[k], self.high[k]) = (state as u64, (state >> 64) as u64);
        }
    }
}

kernel! {
    /// Writes `groups` times `STREAMS` points, from column `first` on.
    fn draw(simd, lanes: &mut Lanes, x: &mut Rows, first: usize, groups: usize) {
        // Hidden from the compiler, which would turn the products of halves into full ones.
        let multiplier = Bits::splat(simd, std::hint::black_box(MULTIPLIER));
        for group in 0..groups {
            for axis in 0..x.rows() {
                let out = &mut x.row_mut(axis)[first + group * STREAMS..][..STREAMS];
                if S::u64s::LEN >= 4 {
                    for k in starts(STREAMS) {
                        store(unit_intervals((lanes.next_vector(k, multiplier) >> 12) | ONE), out, k);
                    }
                } else {
                    // Narrow vectors lose to the scalar multiplier.
                    for (k, out) in out.iter_mut().enumerate() {
                        *out = unit_interval(std::hint::black_box(lanes.next(k)) >> 12);
                    }
                }
            }
        }
    }
}

/// Where the last block ended, so that the next need not replay its segment.
#[derive(Debug, Default)]
pub struct Cursor {
    lanes: Lanes,
    /// The replicate's seed, the dimension, and the index of the next point.
    position: Option<(Seed, usize, u64)>,
    spare: Rows,
}

impl Cursor {
    pub fn fill(&mut self, seed: Seed, span: Span, x: &mut Rows) {
        let seed = seed.child(span.replicate as u64);
        let mut done = 0;
        while done < span.len {
            let index = span.start + done as u64;
            let skip = index as usize % STREAMS;
            let group_start = index - skip as u64;
            self.seek(seed, x.rows(), group_start);
            let wanted = (span.len - done).min((SEGMENT - index % SEGMENT) as usize);
            let groups = if skip == 0 { wanted / STREAMS } else { 0 };
            if groups > 0 {
                draw(&mut self.lanes, x, span.column + done, groups);
                done += groups * STREAMS;
            } else {
                let count = wanted.min(STREAMS - skip);
                self.spare.reshape(x.rows(), STREAMS);
                draw(&mut self.lanes, &mut self.spare, 0, 1);
                for (row, drawn) in x.iter_mut().zip(self.spare.iter()) {
                    row[span.column + done..][..count].copy_from_slice(&drawn[skip..][..count]);
                }
                done += count;
            }
            self.position = Some((seed, x.rows(), group_start + (groups.max(1) * STREAMS) as u64));
        }
    }

    fn seek(&mut self, seed: Seed, dimension: usize, index: u64) {
        let within = index % SEGMENT;
        if within != 0 && self.position == Some((seed, dimension, index)) {
            return;
        }
        self.lanes = Lanes::new(seed.child(index / SEGMENT));
        self.lanes.advance(within / STREAMS as u64 * dimension as u64);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::Rng;

    use super::*;
    use crate::simd::for_each_instruction_set;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn lanes_equal_rand_pcg(
            seed: u64, start in 0u64..1 << 40, dimension in 1usize..6,
            lengths in prop::collection::vec(1usize..3000, 1..4),
        ) {
            let seed = Seed::new(&[seed]);
            for_each_instruction_set(|| {
                let (mut cursor, mut start) = (Cursor::default(), start);
                for &len in &lengths {
                    let mut x = Rows::new(dimension, len + 3);
                    cursor.fill(seed, Span { replicate: 2, start, len, column: 3 }, &mut x);
                    for (column, index) in (3..).zip(start..start + len as u64) {
                        let stream = seed.child(2).child(index / SEGMENT).child(index % STREAMS as u64);
                        let mut reference = stream.generator();
                        reference.advance(u128::from(index % SEGMENT / STREAMS as u64) * dimension as u128);
                        for row in x.iter() {
                            assert_eq!(row[column], unit_interval(reference.next_u64() >> 12));
                        }
                    }
                    start += len as u64;
                }
            });
        }
    }
}
