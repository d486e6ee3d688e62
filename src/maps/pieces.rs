//! Cuts the unit interval where the integrand jumps or has a pole, and crowds points at the cuts.
//!
//! Each piece gets an equal share of the points. The weight vanishes at a cut, so the weighted
//! integrand is continuous across it.

use super::transport::{Kind, Parameters, Target, Transport, is_cube};
use std::sync::Arc;

use super::axis::{Axis, Shape};
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::vector::*;
use crate::simd::{kernel, linear, math};

#[derive(Clone, Debug, PartialEq)]
pub struct Pieces {
    pub axis: usize,
    /// Rising from 0 to 1.
    pub edges: Vec<f64>,
    /// See [`Shape::powers`].
    pub power: f64,
}

impl Pieces {
    /// For jumps. A pole needs more.
    pub const LEAST_POWER: f64 = 2.0;

    pub fn has_pole(&self) -> bool {
        self.power > Self::LEAST_POWER
    }

    fn within(&self) -> Axis {
        Axis::new(Interval::UNIT, Shape { focus: None, powers: [self.power; 2] })
    }

    pub fn count(&self) -> usize {
        self.edges.len() - 1
    }

    pub fn cuts(&self) -> &[f64] {
        &self.edges[1..self.count()]
    }

    fn apply(&self, s: &mut [f64], weights: &mut Weights, scratch: &mut Scratch) {
        scratch.with(|rows, scratch| {
            rows.reshape(1, s.len());
            let pieces = rows.row_mut(0);
            choose(s, pieces, self.count() as f64);
            self.within().apply(s, weights, scratch);
            place(s, weights.linear_mut(), pieces, &self.edges);
        });
    }

    /// Replaces each number by the one that maps to it, and adds the log of the Jacobian there.
    fn invert(&self, s: &mut [f64], logs: &mut [f64]) {
        let (within, count) = (self.within(), self.count() as f64);
        let pieces = Vec::from_iter(s.iter().map(|&s| self.cuts().partition_point(|&cut| cut < s)));
        let width = |piece: usize| self.edges[piece + 1] - self.edges[piece];
        s.iter_mut()
            .zip(&pieces)
            .for_each(|(s, &piece)| *s = (*s - self.edges[piece]) / width(piece));
        within.invert_all(s);
        let (mut slopes, mut own) = (within.slopes(s), vec![0.0; s.len()]);
        for ((s, slope), piece) in s.iter_mut().zip(&mut slopes).zip(pieces) {
            (*s, *slope) = ((piece as f64 + *s) / count, *slope * width(piece) * count);
        }
        math::log(&slopes, &mut own);
        linear::add_scaled(logs, 1.0, &own);
    }
}

/// The pieces of each axis that is cut.
#[derive(Clone, Debug, PartialEq)]
pub struct Cuts(pub Vec<Pieces>);

impl Cuts {
    /// A row for each axis that is cut: its number, its power, and its edges.
    pub const KIND: Kind = Kind {
        key: "cuts",
        read: |rows| {
            let pieces = |row: &Vec<f64>| match row[..] {
                [axis, power, 0.0, .., 1.0]
                    if row[2..].is_sorted() && (1.0..=100.0).contains(&power) =>
                {
                    Some(Pieces { axis: axis as usize, edges: row[2..].to_vec(), power })
                }
                _ => None,
            };
            Some(Arc::new(Self(rows.iter().map(pieces).collect::<Option<_>>()?)))
        },
        #[cfg(test)]
        example: |d, random| {
            let edges = vec![0.0, 0.1 + 0.3 * random(), 0.5 + 0.4 * random(), 1.0];
            let pieces = Pieces { axis: d - 1, edges, power: 2.0 + 0.2 * random() };
            (Arc::new(Self(vec![pieces])), vec![Interval::UNIT; d])
        },
    };
}

impl Transport for Cuts {
    fn parameters(&self) -> (&'static str, Parameters) {
        let row =
            |pieces: &Pieces| [&[pieces.axis as f64, pieces.power], &pieces.edges[..]].concat();
        (Self::KIND.key, self.0.iter().map(row).collect())
    }

    fn name(&self) -> Option<&'static str> {
        Some("cuts")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        self.0.iter().all(|pieces| pieces.axis < target.len()) && is_cube(target)
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        self.0.iter().for_each(|pieces| pieces.apply(x.row_mut(pieces.axis), weights, scratch));
    }

    fn inverse(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        self.0.iter().rev().for_each(|pieces| pieces.invert(x.row_mut(pieces.axis), logs));
    }

    fn cost(&self, _: &[Interval]) -> f64 {
        3.0 * self.0.len() as f64
    }
}

kernel! {
    /// Splits each number into a piece, and the fraction of that piece's share.
    fn choose(simd, s: &mut [f64], pieces: &mut [f64], count: f64) {
        update(simd, [s, pieces], #[inline(always)] |[s, _]| {
            let piece = (s * count).floor().min(count - 1.0);
            [s * count - piece, piece]
        });
    }

    fn place(simd, s: &mut [f64], weights: &mut [f64], pieces: &[f64], edges: &[f64]) {
        let ((least, greatest), count) = (Interval::UNIT.inside(), (edges.len() - 1) as f64);
        for start in starts(s.len()) {
            let piece = load(simd, pieces, start);
            let (mut low, mut high) = (all(piece, 0.0), all(piece, edges[1]));
            for (pair, index) in edges[1..].windows(2).zip(1u32..) {
                let is_past = piece.simd_ge(f64::from(index));
                low = is_past.select(all(piece, pair[0]), low);
                high = is_past.select(all(piece, pair[1]), high);
            }
            let point = load(simd, s, start).mul_add(high - low, low);
            store(point.max(least).min(greatest), s, start);
            store(load(simd, weights, start) * (high - low) * count, weights, start);
        }
    }
}
