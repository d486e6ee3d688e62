//! Sources of points in the unit cube. A point is a pure function of the seed and its index.

pub mod lattice;
mod pcg;
mod seed;
pub mod sobol;
mod stratified;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use pcg::Cursor;
pub use seed::{Seed, hashed_uniform, keys_of};

use crate::rows::Rows;
use crate::simd::vector::*;

/// Consecutive points of one replicate, and the column of the block where they go.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub replicate: usize,
    pub start: u64,
    pub len: usize,
    pub column: usize,
}

impl Span {
    /// One span for each of some points, which are given by their replicate and their index.
    pub fn singles(points: impl Iterator<Item = (usize, u64)>) -> Vec<Self> {
        let single = |(column, (replicate, start))| Self { replicate, start, len: 1, column };
        points.enumerate().map(single).collect()
    }

    #[inline(always)]
    pub fn columns(self) -> Range<usize> {
        self.column..self.column + self.len
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Family {
    Plain,
    Sobol,
    Lattice,
    Stratified,
}

impl Family {
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Sobol => "sobol",
            Self::Lattice => "lattice",
            Self::Stratified => "stratified",
        }
    }

    pub fn max_dimension(self) -> usize {
        match self {
            Self::Plain | Self::Stratified => usize::MAX,
            Self::Sobol => sobol::MAX_DIMENSION,
            Self::Lattice => lattice::MAX_DIMENSION,
        }
    }
}

/// The most that a source will be asked for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reach {
    pub replicates: usize,
    pub length: u64,
    /// Whether the replicates may well be judged far short of that length.
    pub is_open: bool,
}

#[derive(Debug)]
pub enum Source {
    Plain(Seed),
    Sobol(sobol::Sobol),
    Lattice(lattice::Lattice),
    Stratified(stratified::Stratified),
}

impl Source {
    /// `ranks` has, for each row, the coordinate that goes there.
    pub fn new(family: Family, seed: Seed, ranks: &[usize], reach: Reach) -> Self {
        let Reach { replicates, length, .. } = reach;
        match family {
            Family::Plain => Self::Plain(seed),
            Family::Stratified => {
                Self::Stratified(stratified::Stratified { seed, bits: length.ilog2() })
            }
            Family::Sobol => Self::Sobol(sobol::Sobol::new(Some(seed), ranks, replicates, length)),
            Family::Lattice => Self::Lattice(lattice::Lattice::new(seed, ranks, reach)),
        }
    }

    /// The random numbers behind each coordinate of each replicate.
    pub fn scrambles(&self) -> Vec<Vec<u64>> {
        match self {
            Self::Sobol(sobol) => sobol.numbers.chunks(sobol.width).map(<[u64]>::to_vec).collect(),
            Self::Lattice(lattice) => lattice.numbers.iter().map(|pair| pair.to_vec()).collect(),
            Self::Plain(_) | Self::Stratified(_) => Vec::new(),
        }
    }

    /// Takes on stored [`Self::scrambles`], as far as they go.
    pub fn restore(&mut self, scrambles: &[Vec<u64>]) {
        let (numbers, width) = match self {
            Self::Sobol(sobol) => (&mut sobol.numbers[..], sobol.width),
            Self::Lattice(lattice) => (lattice.numbers.as_flattened_mut(), 2),
            Self::Plain(_) | Self::Stratified(_) => return,
        };
        for (own, stored) in numbers.chunks_mut(width).zip(scrambles) {
            own.iter_mut().zip(stored).for_each(|(own, stored)| *own = *stored);
        }
    }

    pub fn fill(&self, span: Span, x: &mut Rows, cursor: &mut Cursor) {
        match self {
            Self::Plain(seed) => cursor.fill(*seed, span, x),
            Self::Sobol(sobol) => sobol.fill(span, x),
            Self::Lattice(lattice) => lattice.fill(span, x),
            Self::Stratified(strata) => strata.fill(span, x, cursor),
        }
    }
}

/// The greatest power of two that does not exceed `x`, or 1.
pub fn power_of_two_below(x: u64) -> u64 {
    1 << x.max(1).ilog2()
}

/// The middle of one of 2^52 equal cells, so never 0 or 1, and 1 - u is exact.
#[inline(always)]
fn unit_interval(cell: u64) -> f64 {
    f64::from_bits(cell | ONE) - (1.0 - f64::EPSILON / 2.0)
}

/// [`unit_interval`] in each lane, from the bits of 1 + u.
#[inline(always)]
fn unit_intervals<S: Simd>(bits: Bits<S>) -> Vector<S> {
    from_bits(bits) - (1.0 - f64::EPSILON / 2.0)
}

/// The sign and exponent bits of the doubles from 1 to 2.
const ONE: u64 = 1f64.to_bits();
