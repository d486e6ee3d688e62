//! Independent uniform points, from many PCG64-DXSM streams stepped side by side.
//!
//! Points come in segments, each with its own `STREAMS` streams. A stream serves two points at a
//! time, with one draw for each coordinate: the first point reads the draw from its top bit, and
//! the second from its middle bit, wrapping round. So each point is exactly uniform to 52 bits,
//! and the two are independent to 32. A point depends on its index alone, and not on how the
//! work is cut into blocks.

use super::{ONE, Seed, Span, unit_interval, unit_intervals};
use crate::rows::Rows;
use crate::simd::kernel;
use crate::simd::vector::*;

const STREAMS: usize = 16;
/// Points that are drawn together.
const GROUP: usize = 2 * STREAMS;
const SEGMENT: u64 = 4096;
const MULTIPLIER: u64 = 0xda94_2042_e4dd_58b5;

const HALF: u64 = 0xffff_ffff;

/// A 128-bit number for each stream. Vector units multiply 32 bits at a time, so the low word is
/// kept in halves. The upper bits of each half's word are arbitrary.
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
struct Numbers([[u64; STREAMS]; 3]);

impl Numbers {
    #[inline(always)]
    fn get(&self, k: usize) -> u128 {
        u128::from(self.0[0][k] & HALF | self.0[1][k] << 32) | u128::from(self.0[2][k]) << 64
    }

    #[inline(always)]
    fn set(&mut self, k: usize, number: u128) {
        (self.0[0][k], self.0[1][k], self.0[2][k]) =
            (number as u64 & HALF, number as u64 >> 32, (number >> 64) as u64);
    }

    #[inline(always)]
    fn vector<S: Simd>(&self, simd: S, word: usize, k: usize) -> Bits<S> {
        Bits::from_slice(simd, &self.0[word][k..k + LANES])
    }
}

#[derive(Clone, Debug, Default)]
struct Lanes {
    states: Numbers,
    increments: Numbers,
}

impl Lanes {
    /// Stream k is `seed.child(k).generator()`, moved on by `steps` draws.
    fn new(seed: Seed, steps: u64) -> Self {
        // The jump of Brown (1994). Seeding itself takes one step.
        let (mut factor, mut sum, steps) = (1u128, 0u128, steps + 1);
        for bit in (0..=steps.ilog2()).rev() {
            (factor, sum) = (factor.wrapping_mul(factor), sum.wrapping_mul(factor.wrapping_add(1)));
            if steps >> bit & 1 == 1 {
                (factor, sum) = (factor.wrapping_mul(MULTIPLIER.into()), sum.wrapping_add(factor));
            }
        }
        let mut lanes = Self::default();
        for k in 0..STREAMS {
            let [a, b, c, d] = seed.child(k as u64).words().map(u128::from);
            let increment = c | d << 64 | 1;
            let start = (a | b << 64).wrapping_add(increment);
            lanes
                .states
                .set(k, start.wrapping_mul(factor).wrapping_add(increment.wrapping_mul(sum)));
            lanes.increments.set(k, increment);
        }
        lanes
    }

    /// The next output of stream `k`.
    #[inline(always)]
    fn next(&mut self, k: usize) -> u64 {
        let state = self.states.get(k);
        self.states
            .set(k, state.wrapping_mul(MULTIPLIER.into()).wrapping_add(self.increments.get(k)));
        let high = (state >> 64) as u64;
        let mixed = (high ^ (high >> 32)).wrapping_mul(MULTIPLIER);
        (mixed ^ (mixed >> 48)).wrapping_mul(state as u64 | 1)
    }

    /// The next outputs of the streams from `k` on.
    #[inline(always)]
    fn next_vector<S: Simd>(&mut self, k: usize, multiplier: Bits<S>) -> Bits<S> {
        /// (a0 + 2^32 a1) (b0 + 2^32 b1), modulo 2^64.
        #[inline(always)]
        fn product<S: Simd>(a0: Bits<S>, a1: Bits<S>, b0: Bits<S>, b1: Bits<S>) -> Bits<S> {
            if S::u64s::LEN == LANES {
                return ((a0 & HALF) | a1 << 32) * ((b0 & HALF) | b1 << 32);
            }
            (a0 & HALF) * (b0 & HALF)
                + (((a0 & HALF) * (b1 & HALF) + (a1 & HALF) * (b0 & HALF)) << 32)
        }
        let (simd, Self { states, increments }) = (multiplier.simd, self);
        let (m0, m1) = (multiplier & HALF, multiplier >> 32);
        let (s0, s1, high) = (
            states.vector(simd, 0, k) & HALF,
            states.vector(simd, 1, k) & HALF,
            states.vector(simd, 2, k),
        );
        let top = high >> 32;
        let mixed = product(high ^ top, top, m0, m1);
        let first = s0 * m0 + increments.vector(simd, 0, k);
        let second = s1 * m0 + increments.vector(simd, 1, k) + (first >> 32);
        let third = s0 * m1 + (second & HALF);
        let carry = s1 * m1 + increments.vector(simd, 2, k) + (second >> 32) + (third >> 32);
        first.store_slice(&mut states.0[0][k..k + LANES]);
        third.store_slice(&mut states.0[1][k..k + LANES]);
        (product(high, top, m0, m1) + carry).store_slice(&mut states.0[2][k..k + LANES]);
        product(mixed ^ (mixed >> 48), mixed >> 32, s0 | 1, s1)
    }
}

kernel! {
    /// Writes `groups` times `GROUP` points, from column `first` on.
    fn draw(simd, lanes: &mut Lanes, x: &mut Rows, first: usize, groups: usize) {
        // Hidden from the compiler, which would turn the products of halves into full ones.
        let multiplier = Bits::splat(simd, std::hint::black_box(MULTIPLIER));
        for group in 0..groups {
            for axis in 0..x.rows() {
                let out = &mut x.row_mut(axis)[first + group * GROUP..][..GROUP];
                if S::u64s::LEN >= 4 {
                    for k in starts(STREAMS) {
                        let bits = lanes.next_vector(k, multiplier);
                        store(unit_intervals((bits >> 12) | ONE), out, k);
                        store(unit_intervals(((bits << 32 | bits >> 32) >> 12) | ONE), out, STREAMS + k);
                    }
                } else {
                    // Narrow vectors lose to the scalar multiplier.
                    for k in 0..STREAMS {
                        let bits = std::hint::black_box(lanes.next(k));
                        out[k] = unit_interval(bits >> 12);
                        out[STREAMS + k] = unit_interval(bits.rotate_left(32) >> 12);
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
            let skip = index as usize % GROUP;
            let group_start = index - skip as u64;
            self.seek(seed, x.rows(), group_start);
            let wanted = (span.len - done).min((SEGMENT - index % SEGMENT) as usize);
            let groups = if skip == 0 { wanted / GROUP } else { 0 };
            if groups > 0 {
                draw(&mut self.lanes, x, span.column + done, groups);
                done += groups * GROUP;
            } else {
                let count = wanted.min(GROUP - skip);
                self.spare.reshape(x.rows(), GROUP);
                draw(&mut self.lanes, &mut self.spare, 0, 1);
                for (row, drawn) in x.iter_mut().zip(self.spare.iter()) {
                    row[span.column + done..][..count].copy_from_slice(&drawn[skip..][..count]);
                }
                done += count;
            }
            self.position = Some((seed, x.rows(), group_start + (groups.max(1) * GROUP) as u64));
        }
    }

    fn seek(&mut self, seed: Seed, dimension: usize, index: u64) {
        let within = index % SEGMENT;
        if within != 0 && self.position == Some((seed, dimension, index)) {
            return;
        }
        self.lanes =
            Lanes::new(seed.child(index / SEGMENT), within / GROUP as u64 * dimension as u64);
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
                            reference.advance(u128::from(index % SEGMENT / GROUP as u64) * dimension as u128);
                            for row in x.iter() {
                                let turn = if index as usize % GROUP < STREAMS { 0 } else { 32 };
    assert_eq!(row[column], unit_interval(reference.next_u64().rotate_left(turn) >> 12));
                            }
                        }
                        start += len as u64;
                    }
                });
            }
        }
}
