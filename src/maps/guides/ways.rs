//! A mixture, in normal scores, with a component for each way in which an event comes about.
//!
//! A way is a wedge beyond a paraboloid, or a shell round a subspace. Points crowd at its surface, and
//! thin out exponentially on both sides. The first uniform number picks both the way and the depth, so
//! that quasi-random points even out the two together. With flat wedges alone this is the sampler of
//! Owen, Maximov and Chertkov (2019), with soft edges.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::cases::deal;
use crate::error::Result;
use crate::function::{Function, Pace, Scratch};
use crate::maps::sphere::Sphere;
use crate::maps::transport::Parameters;
use crate::maps::{Interval, Weights, scores};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::linear::{self, Matrix};
use crate::simd::turn::{self, Turn};
use crate::simd::{kernel, math};

/// The asymmetric Laplace distribution: its mode, and its mean distance on either side.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Depth {
    pub edge: f64,
    pub below: f64,
    pub above: f64,
}

/// A normal coordinate across a wedge. At an offset v from its mean, the surface rises by
/// `slope` v + `bend` v^2.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Across {
    pub mean: f64,
    pub scale: f64,
    pub slope: f64,
    pub bend: f64,
}

impl Across {
    pub const IDLE: Self = Self { mean: 0.0, scale: 1.0, slope: 0.0, bend: 0.0 };
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Way {
    pub share: f64,
    /// Orthonormal. A wedge's depth is along the first. A shell's is the radius in all of them, or in
    /// the whole space if there are none.
    pub axes: Vec<Vec<f64>>,
    pub depth: Depth,
    /// For each further axis of a wedge, and then for all other directions alike. Empty for a shell.
    pub across: Vec<Across>,
}

impl Way {
    pub fn half_space(normal: Vec<f64>, depth: Depth) -> Self {
        Self { share: 1.0, axes: vec![normal], depth, across: vec![Across::IDLE] }
    }

    pub fn is_shell(&self) -> bool {
        self.across.is_empty()
    }

    /// The dimension of a shell's sphere, plus 1.
    fn rank(&self, dimension: usize) -> usize {
        if self.axes.is_empty() { dimension } else { self.axes.len() }
    }

    /// The logarithm of its density over the standard normal one, from the coordinates `y` of points
    /// along its axes, and their squared lengths.
    pub fn log_ratios(&self, y: View<'_>, squares: &[f64], dimension: usize, out: &mut [f64]) {
        let mut rest = squares.to_vec();
        y.iter().for_each(|row| add_squares(&mut rest, -1.0, row, 0.0));
        let mut depths;
        if let Some((others, own)) = self.across.split_last() {
            let idle = (dimension - self.axes.len()) as f64;
            depths = y.row(0).to_vec();
            out.fill(
                0.5 * TAU.ln()
                    - idle * others.scale.ln()
                    - own.iter().map(|it| it.scale.ln()).sum::<f64>(),
            );
            add_squares(out, 0.5, y.row(0), 0.0);
            for (row, across) in y.iter().skip(1).zip(own) {
                add_squares(out, 0.5, row, 0.0);
                add_squares(out, -0.5 / across.scale.powi(2), row, across.mean);
                add_rise(&mut depths, -1.0, row, *across);
            }
            linear::add_scaled(out, 0.5 - 0.5 / others.scale.powi(2), &rest);
            linear::add_scaled(&mut depths, -others.bend, &rest);
        } else {
            let rank = self.rank(dimension);
            depths = squares.to_vec();
            linear::add_scaled(&mut depths, -f64::from(!self.axes.is_empty()), &rest);
            depths.iter_mut().for_each(|square| *square = square.max(1e-300));
            math::log(&depths, out);
            let area = Sphere::new(None, &vec![Interval::LINE; rank]).area().log();
            linear::scale_and_shift(
                out,
                0.5 - 0.5 * rank as f64,
                0.5 * rank as f64 * TAU.ln() - area,
            );
            linear::add_scaled(out, 0.5, &depths);
            depths.iter_mut().for_each(|square| *square = square.sqrt());
        }
        add_log_laplace(out, &depths, self.depth);
    }

    /// Takes uniform numbers to its own coordinates. Gives the points that have no place: those of
    /// a shell whose radius is negative.
    fn place(&self, y: &mut Rows) -> Vec<usize> {
        let (Depth { edge, below, above }, d) = (self.depth, y.rows());
        let (lower, mut spare) = (below / (below + above), vec![0.0; y.len()]);
        let tail = |u: &f64| (u / lower).min((1.0 - u) / (1.0 - lower)).max(1e-18);
        math::log(&Vec::from_iter(y.row(0).iter().map(tail)), &mut spare);
        for (u, log) in y.row_mut(0).iter_mut().zip(&spare) {
            *u = edge + log * if *u < lower { below } else { -above };
        }
        let first_normal = if self.is_shell() { self.rank(d) } else { 1 };
        y.iter_mut().skip(first_normal).for_each(|u| scores::from_unit(u, &mut spare));
        let Some((others, own)) = self.across.split_last() else {
            let lost = Vec::from_iter((0..y.len()).filter(|&k| y.row(0)[k] <= 0.0));
            let (mut round, mut weights) = (Rows::default(), Weights::default());
            round.copy_from(y.slice(0..first_normal));
            weights.reset(y.len());
            let sphere = Sphere::new(None, &vec![Interval::LINE; first_normal]);
            sphere.apply(&mut round, &mut weights, &mut Scratch::default());
            y.iter_mut().zip(round.iter()).for_each(|(y, round)| y.copy_from_slice(round));
            return lost;
        };
        spare.copy_from_slice(y.row(0));
        for (row, across) in y.iter_mut().skip(1).zip(own.iter().chain(std::iter::repeat(others))) {
            if *across != Across::IDLE {
                linear::scale_and_shift(row, across.scale, across.mean);
                add_rise(&mut spare, 1.0, row, *across);
            }
        }
        y.row_mut(0).copy_from_slice(&spare);
        Vec::new()
    }

    /// Its share, its depth and its numbers across; and its axes one after another.
    fn parameters(&self) -> [Vec<f64>; 2] {
        let across = self.across.iter().flat_map(|it| [it.mean, it.scale, it.slope, it.bend]);
        let first = [self.share, self.depth.edge, self.depth.below, self.depth.above];
        [first.into_iter().chain(across).collect(), self.axes.concat()]
    }

    fn read([numbers, axes]: &[Vec<f64>; 2], d: usize) -> Option<Self> {
        let ([[share, edge, below, above], across @ ..], []) = numbers.as_chunks::<4>() else {
            return None;
        };
        let across =
            across.iter().map(|&[mean, scale, slope, bend]| Across { mean, scale, slope, bend });
        let way = Self {
            share: *share,
            axes: axes.chunks(d).map(<[f64]>::to_vec).collect(),
            depth: Depth { edge: *edge, below: *below, above: *above },
            across: across.collect(),
        };
        way.is_valid(d).then_some(way)
    }

    pub fn is_valid(&self, dimension: usize) -> bool {
        let scales =
            self.across.iter().map(|it| it.scale).chain([self.depth.below, self.depth.above]);
        let has_shape = match self.across.last() {
            None => self.rank(dimension) >= 2,
            Some(others) => {
                self.across.len() == self.axes.len() && [others.mean, others.slope] == [0.0; 2]
            }
        };
        has_shape
            && turn::is_orthonormal(&self.axes, dimension)
            && scales.chain([self.share]).all(|it| (1e-12..1e3).contains(&it))
            && self.parameters()[0].iter().all(|it| it.abs() < 1e9)
    }
}

kernel! {
    /// x += factor (y - center)^2
    pub fn add_squares(_simd, x: &mut [f64], factor: f64, y: &[f64], center: f64) {
        x.iter_mut().zip(y).for_each(|(x, y)| *x += factor * (y - center) * (y - center));
    }

    pub fn add_rise(_simd, x: &mut [f64], sign: f64, y: &[f64], across: Across) {
        for (x, y) in x.iter_mut().zip(y) {
            let offset = y - across.mean;
            *x += sign * offset * (across.slope + across.bend * offset);
        }
    }

    fn add_log_laplace(_simd, x: &mut [f64], y: &[f64], depth: Depth) {
        let (log, lower, upper) = ((depth.below + depth.above).ln(), 1.0 / depth.below, -1.0 / depth.above);
        for (x, y) in x.iter_mut().zip(y) {
            *x += (y - depth.edge) * if *y < depth.edge { lower } else { upper } - log;
        }
    }
}

pub fn squared_lengths(z: View<'_>) -> Vec<f64> {
    let mut squares = vec![0.0; z.len()];
    z.iter().for_each(|row| add_squares(&mut squares, 1.0, row, 0.0));
    squares
}

/// The shares add up to 1. The first way is a wedge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ways(pub Vec<Way>);

impl Ways {
    /// A row with the dimension, and two for each way.
    pub(super) fn parameters(&self) -> Parameters {
        let ways = self.0.iter().flat_map(Way::parameters);
        [vec![self.dimension() as f64]].into_iter().chain(ways).collect()
    }

    pub(super) fn read(rows: &[Vec<f64>]) -> Option<Self> {
        let (first, rest) = rows.split_first()?;
        let (d, (pairs, [])) = (*first.first()? as usize, rest.as_chunks::<2>()) else {
            return None;
        };
        let ways =
            Option::<Vec<_>>::from_iter(pairs.iter().map(|it| (d > 0).then(|| Way::read(it, d))?))?;
        let total: f64 = ways.iter().map(|way| way.share).sum();
        ((total - 1.0).abs() < 1e-12 && !ways[0].is_shell()).then_some(Self(ways))
    }

    pub(super) fn dimension(&self) -> usize {
        self.0[0].axes[0].len()
    }

    pub(super) fn name(&self) -> String {
        let has_shells = self.0.iter().any(Way::is_shell);
        if has_shells { "wedges and shells" } else { "wedges" }.into()
    }

    pub fn sampler(&self) -> WaySampler {
        WaySampler { ways: self.clone(), ready: OnceLock::new() }
    }
}

/// From uniform numbers to scores, and last their weight: the normal density over its own.
#[derive(Serialize, Deserialize)]
pub struct WaySampler {
    ways: Ways,
    /// The axes of all the ways, and a turn for each.
    #[serde(skip)]
    ready: OnceLock<(Matrix, Vec<Turn>)>,
}

impl WaySampler {
    fn ready(&self) -> &(Matrix, Vec<Turn>) {
        self.ready.get_or_init(|| {
            let axes = Vec::from_iter(self.ways.0.iter().flat_map(|way| way.axes.concat()));
            let turns = self.ways.0.iter().map(|way| Turn::towards(&way.axes));
            (Matrix::new(&axes, self.ways.dimension()), turns.collect())
        })
    }

    /// Its density over the standard normal one.
    pub fn ratios(&self, z: View<'_>) -> Vec<f64> {
        let (mut y, squares) = (Rows::default(), squared_lengths(z));
        let [mut total, mut logs, mut own] = [0; 3].map(|_| vec![0.0; z.len()]);
        if z.is_empty() {
            return total;
        }
        turn::multiply(&self.ready().0, z, &mut y);
        let mut first = 0;
        for way in &self.ways.0 {
            way.log_ratios(y.slice(first..first + way.axes.len()), &squares, z.rows(), &mut logs);
            math::exp(&logs, &mut own);
            linear::add_scaled(&mut total, way.share, &own);
            first += way.axes.len();
        }
        total
    }
}

portable!(WaySampler as Function);

impl Function for WaySampler {
    fn outputs(&self) -> usize {
        self.ways.dimension() + 1
    }

    fn pace(&self) -> Pace {
        let axes: usize = self.ways.0.iter().map(|way| way.axes.len()).sum();
        Pace::Native((7.0 + 0.05 * axes as f64) * self.ways.dimension() as f64 + 3.0 * axes as f64)
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        let (ways, d) = (&self.ways.0, u.rows());
        let mut lost = Vec::new();
        out.reshape(d + 1, u.len());
        deal(u, ways.iter().map(|way| way.share), scratch, |index, columns, y, _| {
            lost.extend(ways[index].place(y).into_iter().map(|k| columns[k]));
            self.ready().1[index].apply(y);
            out.scatter(y.view(), columns);
            Ok(())
        })?;
        let (ratios, weights) = (self.ratios(out.slice(0..d)), out.row_mut(d));
        for (weight, ratio) in weights.iter_mut().zip(ratios) {
            *weight = if ratio > 1e-300 { 1.0 / ratio } else { 0.0 };
        }
        lost.into_iter().for_each(|column| weights[column] = 0.0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::points::sobol::Sobol;
    use crate::points::{Seed, Span, hashed_uniform};
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(20))]

        #[test]
        fn the_weighted_points_of_any_mixture_are_standard_normal(d in 2..6usize, seed: u64) {
            let mut draws = (0..).map(|k| hashed_uniform(seed, k));
            let mut random = move || draws.next().unwrap();
            let mut way = |share: f64, rank: usize, is_shell: bool| {
                let mut axes = Vec::new();
                while axes.len() < rank {
                    turn::extend(&mut axes, &Vec::from_iter((0..d).map(|_| random() - 0.5)), 0.1);
                }
                let mut across = Vec::from_iter((1..rank).map(|_| Across {
                    mean: random() - 0.5, scale: 0.8 + random(), slope: random() - 0.5, bend: 0.2 * random(),
                }));
                across.push(Across { scale: 1.0 + 0.3 * random(), bend: 0.1 * random(), ..Across::IDLE });
                across.retain(|_| !is_shell);
                Way { share, axes, depth: Depth { edge: random(), below: 0.8, above: 0.5 + random() }, across }
            };
            let ways = Ways(vec![way(0.4, 1, false), way(0.3, d, false), way(0.2, 2, true), way(0.1, 0, true)]);
            prop_assert_eq!(Ways::read(&ways.parameters()), Some(ways.clone()));
            let len = 1 << 14;
            let (mut u, mut out) = (Rows::new(d, len), Rows::default());
            let span = Span { replicate: 0, start: 0, len, column: 0 };
            Sobol::new(Some(Seed::new(&[1])), &Vec::from_iter(0..d), 1, len as u64).fill(span, &mut u);
            ways.sampler().evaluate(u.view(), &mut out, &mut Scratch::default()).unwrap();
            for z in out.iter().take(d) {
                for (power, exact) in [(0, 1.0), (1, 0.0), (2, 1.0)] {
                    let sum: f64 = z.iter().zip(out.row(d)).map(|(z, weight)| z.powi(power) * weight).sum();
                    prop_assert!((sum / len as f64 - exact).abs() < 0.04, "{power} {sum}");
                }
            }
        }
    }
}
