//! Sobol' points, with a linear matrix scramble and a digital shift (Matoušek, 1998).

use rand::Rng;

use super::{ONE, Seed, Span, unit_interval, unit_intervals};
use crate::rows::Rows;
use crate::simd::kernel;
use crate::simd::vector::*;

pub const MAX_DIMENSION: usize = 21_201;

/// The table of Joe and Kuo (2008), packed by `tools/pack_sobol.py`.
static TABLE: &[u8] = include_bytes!("joe_kuo.bin");

/// For each of the first three directions, the lanes whose Gray code uses it.
const GRAY_MASKS: [[u64; LANES]; 3] =
    [[0, !0, !0, 0, 0, !0, !0, 0], [0, 0, !0, !0, !0, !0, 0, 0], [0, 0, 0, 0, !0, !0, !0, !0]];

/// Points that are made from one vector of lanes.
const GROUP: usize = 4 * LANES;
const GROUP_BITS: usize = GROUP.ilog2() as usize;

/// The first `count` direction numbers of each dimension, as 64-bit fractions.
fn direction_numbers(dimension: usize, count: usize) -> Vec<u64> {
    let mut position = 0;
    let mut take = |width: usize| {
        position += width;
        let bits = (position - width..position).rev();
        bits.fold(0, |value, bit| value << 1 | u64::from(TABLE[bit / 8] >> (bit % 8) & 1))
    };
    let mut all: Vec<u64> = (0..count).map(|k| 1 << (63 - k)).collect();
    for _ in 1..dimension {
        let degree = take(5) as usize;
        let inner = take(degree - 1);
        let mut v: Vec<u64> = (0..degree).map(|k| (take(k) << 1 | 1) << (63 - k)).collect();
        for k in degree..count {
            let terms = (1..degree).filter(|lag| inner >> (degree - 1 - lag) & 1 == 1);
            v.push(
                terms.fold(v[k - degree] ^ v[k - degree] >> degree, |sum, lag| sum ^ v[k - lag]),
            );
        }
        all.extend(&v[..count]);
    }
    all
}

#[derive(Debug)]
pub struct Sobol {
    dimension: usize,
    /// Numbers for each coordinate: the shift, then the directions.
    pub(super) width: usize,
    /// For each replicate and coordinate, cut to the 52 bits that a double in (0, 1) shows.
    pub(super) numbers: Vec<u64>,
}

impl Sobol {
    /// Replicates of up to `length` points. With no seed they are not scrambled. `ranks` has,
    /// for each row, the coordinate that goes there.
    pub fn new(seed: Option<Seed>, ranks: &[usize], replicates: usize, length: u64) -> Self {
        let dimension = ranks.len();
        let count = (length.next_power_of_two().ilog2() as usize).max(GROUP_BITS) + 1;
        let directions = direction_numbers(dimension, count);
        let mut numbers = Vec::with_capacity(replicates * dimension * (count + 1));
        let mut columns = vec![0; count];
        for replicate in 0..replicates {
            for (axis, &rank) in ranks.iter().enumerate() {
                let directions = &directions[rank * count..][..count];
                let mut stream =
                    seed.map(|seed| seed.child(replicate as u64).child(axis as u64).generator());
                let mut random = || stream.as_mut().map_or(0, Rng::next_u64);
                numbers.push(random() >> 12);
                for (k, column) in columns.iter_mut().enumerate() {
                    *column = (random() | 1 << 63) >> k;
                }
                numbers.extend(directions.iter().map(|&direction| {
                    let (mut rest, mut scrambled) = (direction, 0);
                    while rest != 0 {
                        scrambled ^= columns[63 - rest.trailing_zeros() as usize];
                        rest &= rest - 1;
                    }
                    scrambled >> 12
                }));
            }
        }
        Self { dimension, width: count + 1, numbers }
    }

    pub fn fill(&self, span: Span, x: &mut Rows) {
        let size = self.dimension * self.width;
        fill(&self.numbers[span.replicate * size..][..size], self.width, span, x);
    }

    /// One coordinate of a replicate, from its first point on.
    pub fn coordinate(&self, replicate: usize, axis: usize, out: &mut [f64]) {
        let first = (replicate * self.dimension + axis) * self.width;
        fill_one(&self.numbers[first..][..self.width], out);
    }
}

/// The point at `index` in Gray-code order, in which neighbours differ by one direction.
#[inline(always)]
fn point(directions: &[u64], index: u64) -> u64 {
    let (mut code, mut sum) = (index ^ index >> 1, 0);
    while code != 0 {
        sum ^= directions[code.trailing_zeros() as usize];
        code &= code - 1;
    }
    sum
}

#[inline(always)]
fn fill_row<S: Simd>(simd: S, numbers: &[u64], start: u64, out: &mut [f64]) {
    let (shift, directions) = (numbers[0], &numbers[1..]);
    let head = out.len().min(start.wrapping_neg() as usize % GROUP);
    let (before, aligned) = out.split_at_mut(head);
    let (groups, after) = aligned.as_chunks_mut::<GROUP>();
    let first = start + head as u64;
    let last = first + (groups.len() * GROUP) as u64;
    let mut within = Bits::splat(simd, ONE ^ shift);
    for (&direction, used) in directions.iter().zip(GRAY_MASKS) {
        within ^= Bits::load_array(simd, used) & direction;
    }
    for (out, start) in [(before, start), (after, last)] {
        let (vectors, rest) = match start % LANES as u64 {
            0 => out.as_chunks_mut::<LANES>(),
            _ => (&mut [][..], out),
        };
        for (out, index) in vectors.iter_mut().zip((start..).step_by(LANES)) {
            *out = unit_intervals(within ^ point(directions, index)).to_array();
        }
        for (out, index) in rest.iter_mut().zip(start + (vectors.len() * LANES) as u64..) {
            *out = unit_interval(shift ^ point(directions, index));
        }
    }
    let mut lanes = within ^ point(directions, first);
    // The Gray codes of 8, 16 and 24.
    let hops = [
        directions[2] ^ directions[3],
        directions[3] ^ directions[4],
        directions[2] ^ directions[4],
    ];
    let carry = Bits::splat(simd, directions[GROUP_BITS - 1]);
    for (group, next) in groups.iter_mut().zip(first / GROUP as u64 + 1..) {
        unit_intervals(lanes).store_slice(&mut group[..LANES]);
        for (k, hop) in hops.into_iter().enumerate() {
            unit_intervals(lanes ^ hop).store_slice(&mut group[(k + 1) * LANES..][..LANES]);
        }
        lanes = lanes ^ carry ^ directions[GROUP_BITS + next.trailing_zeros() as usize];
    }
}

kernel! {
    fn fill(simd, numbers: &[u64], width: usize, span: Span, x: &mut Rows) {
        for (axis, numbers) in numbers.chunks_exact(width).enumerate() {
            fill_row(simd, numbers, span.start, &mut x.row_mut(axis)[span.columns()]);
        }
    }

    fn fill_one(simd, numbers: &[u64], out: &mut [f64]) {
        fill_row(simd, numbers, 0, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_instruction_set;

    fn points(sobol: &Sobol, start: u64, len: usize) -> Rows {
        let mut x = Rows::new(sobol.dimension, len);
        sobol.fill(Span { replicate: 1, start, len, column: 0 }, &mut x);
        x
    }

    #[test]
    fn each_elementary_interval_holds_one_point_even_past_2_to_the_32() {
        let sobol = Sobol::new(Some(Seed::new(&[1])), &[0, 1], 2, 1 << 40);
        for_each_instruction_set(|| {
            for start in [0, 5 << 33] {
                let x = points(&sobol, start, 1024);
                for bits in 0..=10 {
                    let cell = |i| {
                        let across = (x.row(0)[i] * f64::from(1 << bits)) as u32;
                        across << (10 - bits) | (x.row(1)[i] * f64::from(1024 >> bits)) as u32
                    };
                    let mut cells: Vec<u32> = (0..1024).map(cell).collect();
                    cells.sort_unstable();
                    assert!(cells.into_iter().eq(0..1024));
                }
            }
        });
    }

    #[test]
    fn a_point_depends_on_its_index_alone() {
        let (seed, ranks) = (Some(Seed::new(&[2])), Vec::from_iter(0..40));
        let whole = points(&Sobol::new(seed, &ranks, 2, 256), 0, 256);
        let part = points(&Sobol::new(seed, &ranks, 5, 1 << 30), 37, 150);
        assert_eq!(part.view().to_flat(), whole.view().columns(37..187).to_flat());
    }
}
