//! Changes of variable, from the unit cube to the points that a user's function sees.
//!
//! Each is a `transport`, with an exact inverse and Jacobian. A `channel` is a list of them, and a
//! `mixture` shares an integral among channels, by their densities or by a `window` round each peak.
//! Before a channel, a `warp` warps each replicate at random, and `symmetry` makes antithetic
//! groups. After it, one of the `guides` may follow the integrand's edges, and a [`Chart`] (`nested`
//! limits or a `proposal`) may go on to the user's region.
//! Each multiplies its Jacobian into the [`Weights`].

pub mod adaptive;
pub mod axes;
pub mod axis;
pub mod cells;
pub mod channel;
pub mod ends;
pub mod frame;
pub mod guides;
mod interval;
pub mod mixture;
pub mod nested;
pub mod oblique;
pub mod pieces;
pub mod polar;
mod preimage;
pub mod proposal;
pub mod reflection;
pub mod scores;
pub mod sphere;
pub mod surrogate;
pub mod symmetry;
pub mod tails;
pub mod transport;
pub mod triangular;
pub mod unbounded;
pub mod warp;
mod weights;
pub mod window;

use std::sync::Arc;

pub use interval::Interval;
use serde::{Deserialize, Serialize};
pub use weights::{Fault, Weights};

use crate::distributions::complement;
use crate::error::Result;
use crate::function::{Pace, Scratch, Shared};
use crate::portable::{Portable, portable};
use crate::program::{Graph, Id};
use crate::rows::Rows;

/// The last change of variable, which belongs to the problem rather than to the method.
pub trait Chart: Portable + Send + Sync {
    fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) -> Result<()>;

    fn pace(&self) -> Pace;

    /// Adds itself to a graph, if all its functions are programs. Gives the points that `x` lead to,
    /// and the logarithm of their weight.
    fn inline(&self, graph: &mut Graph, x: &[Id]) -> Option<(Vec<Id>, Id)>;

    /// See [`crate::function::Function::of_scores`].
    fn of_scores(&self) -> Option<Arc<dyn Chart>> {
        None
    }

    /// Itself and a function that follows it, without a way from normal scores and back between them.
    fn shortcut(&self, _function: &Shared) -> Option<(Arc<dyn Chart>, Shared)> {
        None
    }

    /// The relative error that its own rounding may leave in an integral.
    fn rounding(&self) -> f64 {
        0.0
    }

    /// The axes whose limits vary. It stretches each evenly from 0 and 1 to its limits.
    fn stretched_axes(&self) -> Vec<usize> {
        Vec::new()
    }

    /// The relative error that it leaves in an integral, however many points there are.
    fn bias(&self) -> f64 {
        0.0
    }

    /// Whether each row may hold [`complement`]s. Empty if none may.
    fn takes_complements(&self) -> Vec<bool> {
        Vec::new()
    }

    /// The chart that takes normal scores in those rows, and weighs them by their density.
    fn in_scores(&self) -> Option<Arc<dyn Chart>> {
        None
    }
}

portable!(dyn Chart);

/// A product of intervals, and the chart from it to the region of integration.
#[derive(Clone, Serialize, Deserialize)]
pub struct Domain {
    pub intervals: Vec<Interval>,
    pub chart: Option<Arc<dyn Chart>>,
    /// -1 where an odd number of limits are reversed.
    pub sign: f64,
}

impl Domain {
    pub fn unit_cube(dimension: usize) -> Self {
        Self { intervals: vec![Interval::UNIT; dimension], chart: None, sign: 1.0 }
    }

    pub fn dimension(&self) -> usize {
        self.intervals.len()
    }

    /// See [`Chart::takes_complements`].
    pub fn takes_complements(&self) -> Vec<bool> {
        self.chart.as_ref().map_or(Vec::new(), |chart| chart.takes_complements())
    }

    pub fn without_complements(&self, point: &[f64]) -> Vec<f64> {
        let mut plain = point.to_vec();
        let coded = plain.chunks_mut(1).zip(self.takes_complements()).filter(|row| row.1);
        coded.for_each(|(u, _)| complement::undo(u));
        plain
    }

    /// Points of the intervals, as the user's function sees them.
    pub fn charted(&self, points: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let (mut x, mut weights) = (Rows::from_columns(points), Weights::default());
        weights.reset(points.len());
        if let Some(chart) = &self.chart {
            chart.apply(&mut x, &mut weights, &mut Scratch::default())?;
        }
        Ok((0..points.len()).map(|column| x.column(column)).collect())
    }

    /// For both ends of each interval, the size of the numbers that a point near it is rounded
    /// among, in units of the interval. A varying limit is taken beside the given point.
    pub fn grains(&self, point: &[f64]) -> Result<Vec<[f64; 2]>> {
        let mut grains =
            Vec::from_iter(self.intervals.iter().map(|it| [it.low.abs(), it.high.abs()]));
        let axes = self.chart.as_ref().map_or(Vec::new(), |chart| chart.stretched_axes());
        if axes.is_empty() {
            return Ok(grains);
        }
        let moved = |axis: usize, u: f64| [&point[..axis], &[u], &point[axis + 1..]].concat();
        let ends = axes.iter().flat_map(|&axis| [moved(axis, 0.0), moved(axis, 1.0)]);
        for (&axis, pair) in axes.iter().zip(self.charted(&Vec::from_iter(ends))?.chunks(2)) {
            let width = (pair[1][axis] - pair[0][axis]).abs();
            for (grain, end) in grains[axis].iter_mut().zip(pair) {
                *grain = grain.max((2.0 * end[axis].abs() / width).min(1e10));
            }
        }
        Ok(grains)
    }

    /// See [`Chart::in_scores`].
    pub fn in_scores(&self) -> Option<Self> {
        let chart = self.chart.as_ref()?.in_scores()?;
        let rows = self.intervals.iter().zip(self.takes_complements());
        let intervals = rows.map(|(&own, is_scored)| if is_scored { Interval::LINE } else { own });
        Some(Self { intervals: intervals.collect(), chart: Some(chart), sign: self.sign })
    }

    /// The points of a box that have these normal scores.
    pub fn in_box(&self, mut z: Rows) -> Rows {
        scores::to_cube(&mut z, &mut Scratch::default());
        z.iter_mut().zip(&self.intervals).for_each(|(row, interval)| interval.stretch(row));
        z
    }

    pub fn is_bounded(&self) -> bool {
        self.intervals.iter().all(Interval::is_finite)
    }
}
