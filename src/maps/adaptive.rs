//! The adaptive map: on each axis, a smooth monotone spline that crowds points where they matter.
//!
//! Equal bins of the unit interval go to bins of learned widths, through a monotone cubic spline
//! (Fritsch and Butland, 1984). Its Jacobian is continuous, which quasi-random points need if they
//! are to gain from it.

use super::transport::{Kind, Parameters, Target, Transport, is_cube};
use std::sync::Arc;

use super::{Interval, Weights};
use crate::error::{Error, Result, require};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::vector::*;
use crate::simd::{kernel, math};

/// The coefficients of a cubic in the fraction of the bin, lowest power first.
type Bin = [f64; 4];

/// Of a slope relative to its bin's secant. Below 3 the cubic rises throughout.
const STEEPEST: f64 = 2.5;

#[derive(Clone, Debug, PartialEq)]
pub struct Spline {
    bins: Vec<Bin>,
}

impl TryFrom<Vec<f64>> for Spline {
    type Error = Error;

    fn try_from(edges: Vec<f64>) -> Result<Self> {
        require!(
            edges.len() > 2
                && (edges.len() - 1).is_power_of_two()
                && (edges[0], edges[edges.len() - 1]) == (0.0, 1.0)
                && edges.is_sorted_by(|a, b| a < b),
            "the edges of an adaptive map must rise from 0 to 1 over a power of two of bins"
        );
        let widths: Vec<f64> = edges.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let last = widths.len() - 1;
        // The harmonic mean keeps a wide bin from distorting a narrow neighbour.
        let mut slopes = vec![0.0; edges.len()];
        for ((slope, a), b) in slopes[1..].iter_mut().zip(&widths).zip(&widths[1..]) {
            *slope = 2.0 * a * (b / (a + b));
        }
        slopes[0] = widths[0] * (widths[0] / slopes[1]).min(STEEPEST);
        slopes[last + 1] = widths[last] * (widths[last] / slopes[last]).min(STEEPEST);
        let bin = |((&edge, width), pair): ((&f64, &f64), &[f64])| {
            let (entering, leaving) = (pair[0], pair[1]);
            [
                edge,
                entering,
                3.0 * width - 2.0 * entering - leaving,
                entering + leaving - 2.0 * width,
            ]
        };
        Ok(Self { bins: edges.iter().zip(&widths).zip(slopes.windows(2)).map(bin).collect() })
    }
}

impl Spline {
    pub fn edges(&self) -> Vec<f64> {
        self.bins.iter().map(|bin| bin[0]).chain([1.0]).collect()
    }

    pub fn apply(&self, u: &mut [f64], weights: &mut [f64]) {
        let ((u, u_rest), (weights, weights_rest)) = (u.as_chunks_mut(), weights.as_chunks_mut());
        warp(&self.bins, u, weights);
        if let len @ 1.. = u_rest.len() {
            let (mut u, mut weights) = ([[0.0; LANES]], [[0.0; LANES]]);
            u[0][..len].copy_from_slice(u_rest);
            weights[0][..len].copy_from_slice(weights_rest);
            warp(&self.bins, &mut u, &mut weights);
            u_rest.copy_from_slice(&u[0][..len]);
            weights_rest.copy_from_slice(&weights[0][..len]);
        }
    }

    /// Replaces each number by the one that maps to it, and adds the log of the Jacobian there.
    fn invert(&self, s: &mut [f64], logs: &mut [f64]) {
        let (mut slopes, mut own) = ([0.0; BATCH], [0.0; BATCH]);
        for (s, logs) in s.chunks_mut(BATCH).zip(logs.chunks_mut(BATCH)) {
            let mut batch = [0.5; BATCH];
            batch[..s.len()].copy_from_slice(s);
            unwarp(&self.bins, &mut batch, &mut slopes);
            s.copy_from_slice(&batch[..s.len()]);
            math::log(&slopes, &mut own);
            logs.iter_mut().zip(own).for_each(|(log, own)| *log += own);
        }
    }
}

/// Numbers that are inverted side by side, so that their searches and steps overlap.
const BATCH: usize = 32;

kernel! {
    /// By Newton's method. A number that has converged stays, so it does not depend on the others.
    fn unwarp(simd, bins: &[Bin], s: &mut [f64; BATCH], slopes: &mut [f64; BATCH]) {
        let (mut indices, count) = ([0; BATCH], bins.len() as f64);
        for level in (0..bins.len().ilog2()).rev() {
            for (index, &s) in indices.iter_mut().zip(&*s) {
                *index += usize::from(bins[*index + (1 << level)][0] <= s) << level;
            }
        }
        let mut parts = [[0.0; BATCH]; 5];
        for (k, &index) in indices.iter().enumerate() {
            [parts[0][k], parts[1][k], parts[2][k], parts[3][k]] = bins[index];
            (parts[0][k], parts[4][k]) = (s[k] - parts[0][k], index as f64);
            s[k] = parts[0][k] / (parts[1][k] + parts[2][k] + parts[3][k]);
        }
        let [rises, linear, square, cubic, wholes] = &parts;
        // 1 for the numbers that are still moving.
        let mut moving = [1.0; BATCH];
        for _ in 0..40 {
            let mut is_over = true;
            for start in starts(BATCH) {
                let (t, is_moving) = (load(simd, s, start), load(simd, &moving, start).simd_eq(1.0));
                let (b, c, d) = (load(simd, linear, start), load(simd, square, start), load(simd, cubic, start));
                let gap = t * (b + t * (c + d * t)) - load(simd, rises, start);
                let step = gap / (b + t * (c * 2.0 + d * 3.0 * t));
                let next = (t - step).max(t * 0.25).min(t * 0.25 + 0.75);
                let goes_on = is_moving & step.abs().simd_gt(next * 1e-9);
                store(is_moving.select(next, t), s, start);
                store(goes_on.select(all(t, 1.0), all(t, 0.0)), &mut moving, start);
                is_over &= !goes_on.any_true();
            }
            if is_over {
                break;
            }
        }
        for k in 0..BATCH {
            slopes[k] = (linear[k] + s[k] * (2.0 * square[k] + 3.0 * cubic[k] * s[k])) * count;
            s[k] = (wholes[k] + s[k]) / count;
        }
    }
}

/// Vectors whose bins are found before any is used, which keeps the addresses off the critical path.
const STAGE: usize = 32;

kernel! {
    /// The points that it gives lie strictly inside the unit interval. The number of bins must be
    /// a power of two.
    fn warp(simd, bins: &[Bin], u: &mut [[f64; LANES]], weights: &mut [[f64; LANES]]) {
        let (count, mask) = (bins.len() as f64, 4 * (bins.len() as u64 - 1));
        let (table, (least, greatest)) = (bins.as_flattened(), Interval::UNIT.inside());
        assert!(bins.len().is_power_of_two());
        let mut offsets = [[0; LANES]; STAGE];
        for (u, weights) in u.chunks_mut(STAGE).zip(weights.chunks_mut(STAGE)) {
            for (u, offsets) in u.iter_mut().zip(&mut offsets) {
                let position = Vector::load_array(simd, *u) * count;
                let whole = position.floor().min(count - 1.0);
                *u = (position - whole).to_array();
                *offsets = (to_bits(whole + ROUNDER / 4.0) & mask).to_array();
            }
            for ((u, weights), offsets) in u.iter_mut().zip(weights).zip(&offsets) {
                let (mut lower, mut upper) = ([&[][..]; LANES], [&[][..]; LANES]);
                for (k, &offset) in offsets.iter().enumerate() {
                    // SAFETY: the mask leaves a multiple of 4 that is below the table's length.
                    let bin = unsafe { table.get_unchecked(offset as usize..offset as usize + 4) };
                    (lower[k], upper[k]) = bin.split_at(2);
                }
                let ([a, b], [c, d]) = (transpose(simd, lower), transpose(simd, upper));
                let t = Vector::load_array(simd, *u);
                let inner = d.mul_add(t, c);
                let secant = inner.mul_add(t, b);
                *u = secant.mul_add(t, a).max(least).min(greatest).to_array();
                let slope = d.mul_add(t, inner).mul_add(t, secant);
                *weights = (Vector::load_array(simd, *weights) * count * slope).to_array();
            }
        }
    }
}

/// A spline for each axis. `None` leaves the axis alone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AdaptiveMap(pub Vec<Option<Spline>>);

impl AdaptiveMap {
    /// A row for each of the first axes: the edges of its bins, or nothing.
    pub const KIND: Kind = Kind {
        key: "splines",
        read: |rows| {
            let spline = |edges: &Vec<f64>| {
                (!edges.is_empty()).then(|| edges.clone().try_into()).transpose()
            };
            Some(Arc::new(Self(rows.iter().map(spline).collect::<Result<_>>().ok()?)))
        },
        #[cfg(test)]
        example: |d, random| {
            let mut spline = |axis: usize| {
                let mut edges = vec![0.0];
                (0..8).for_each(|bin| edges.push(edges[bin] + (3.0 * random()).exp()));
                Spline::try_from(Vec::from_iter(edges.iter().map(|edge| edge / edges[8])))
                    .ok()
                    .filter(|_| axis != 1)
            };
            (Arc::new(Self((0..d).map(&mut spline).collect())), vec![Interval::UNIT; d])
        },
    };

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    pub fn spline(&self, axis: usize) -> Option<&Spline> {
        self.0.get(axis)?.as_ref()
    }
}

impl Transport for AdaptiveMap {
    fn parameters(&self) -> (&'static str, Parameters) {
        (
            Self::KIND.key,
            self.0.iter().map(|it| it.as_ref().map_or(Vec::new(), Spline::edges)).collect(),
        )
    }

    fn name(&self) -> Option<&'static str> {
        Some("adaptive map")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        self.0.len() <= target.len() && is_cube(target)
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        for (u, spline) in x.iter_mut().zip(&self.0) {
            if let Some(spline) = spline {
                spline.apply(u, weights.for_axis(scratch));
            }
        }
    }

    fn inverse(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        for (row, spline) in
            x.iter_mut().zip(&self.0).filter_map(|(row, it)| Some((row, it.as_ref()?)))
        {
            spline.invert(row, logs);
        }
    }

    fn cost(&self, _: &[Interval]) -> f64 {
        self.0.iter().flatten().count() as f64
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::simd::for_each_instruction_set;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn the_weight_is_the_slope_of_a_rising_map(logs in prop::collection::vec(-2.0..2.0f64, 8)) {
            let total: f64 = logs.iter().map(|x| x.exp()).sum();
            let mut edges = vec![0.0];
            logs[1..].iter().for_each(|x| edges.push(edges[edges.len() - 1] + x.exp() / total));
            edges.push(1.0);
            let spline = Spline::try_from(edges).unwrap();
            for_each_instruction_set(|| {
                // The first and the last step of many stretches, some of which meet at a bin's edge.
                let (stretches, step) = (512, 1.25e-5);
                let ends = |k| [k, k + 1].map(|k| f64::from(k) / f64::from(stretches));
                let steps = (0..stretches).map(ends).flat_map(|[a, b]| [a, a + step, b - step, b]);
                let mut s = Vec::from_iter(steps);
                let mut weights = vec![1.0; s.len()];
                spline.apply(&mut s, &mut weights);
                assert!(s[0] < 1e-15 && (s[s.len() - 1] - 1.0).abs() < 1e-15 && s.is_sorted());
                for (s, w) in s.chunks(2).zip(weights.chunks(2)) {
                    let ratio = (s[1] - s[0]) / step / (0.5 * (w[0] + w[1]));
                    assert!((ratio - 1.0).abs() < 1e-3, "{ratio}");
                }
            });
        }
    }
}
