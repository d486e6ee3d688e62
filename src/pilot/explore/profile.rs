//! The integrand along one axis, through a given point, at whatever scale it has.

use crate::error::Result;
use crate::maps::Interval;
use crate::maps::adaptive::Spline;
use crate::maps::axis::{Axis, Focus};
use crate::order;
use crate::pilot::{Pilot, greatest, grid};

const MAX_REFINEMENTS: usize = 16;

/// Rising positions, each with the logarithm of the integrand's size there.
#[derive(Clone, Debug)]
pub struct Profile {
    nodes: Vec<(f64, f64)>,
    /// Of the cells between the nodes, in units of e^`log_unit`.
    masses: Vec<f64>,
    log_unit: f64,
}

/// How closely to look.
#[derive(Clone, Copy)]
pub struct Effort {
    pub is_thorough: bool,
    /// Whether the scale is only a guess.
    pub is_first: bool,
    /// Nothing is looked at outside this.
    pub within: Interval,
}

/// Growing offsets, out from `from` and in towards each finite end.
fn first_nodes(interval: Interval, from: Focus, effort: Effort) -> Vec<f64> {
    let decades: &[f64] = match effort.is_thorough {
        true => &[
            -7.0, -5.0, -3.0, -2.0, -1.4, -0.8, -0.3, 0.1, 0.4, 0.7, 1.0, 1.4, 1.8, 2.3, 3.0, 4.0,
            5.0, 6.0, 8.0, 10.0, 12.0,
        ],
        false => &[-6.0, -3.0, -1.5, -0.5, 0.2, 0.7, 1.3, 2.0, 3.0, 5.0, 8.0, 12.0],
    };
    let is_unsure = effort.is_first && !interval.is_finite();
    let offsets = decades
        .iter()
        .filter(|&&decade| is_unsure || decade > -1.6)
        .map(|&decade| from.scale * 10f64.powf(decade));
    let mut nodes: Vec<f64> =
        offsets.flat_map(|offset| [from.center - offset, from.center + offset]).collect();
    for end in [interval.low, interval.high].into_iter().filter(|end| end.is_finite()) {
        let depths: &[f64] = if effort.is_thorough {
            &[0.3, 3e-2, 1e-3, 1e-5, 1e-8, 1e-12]
        } else {
            &[0.1, 1e-4, 1e-9]
        };
        nodes.extend(depths.iter().map(|depth| end + (from.center - end) * depth));
    }
    nodes.retain(|&x| interval.low < x && x < interval.high);
    nodes.push(from.center);
    nodes
}

impl Profile {
    /// Roughly the evaluations that a quick profile takes.
    pub const LEAST_COST: u64 = 50;

    pub fn standard_normal() -> Option<Self> {
        Self::new(
            (-1024..=1024).map(|k| f64::from(k) / 128.0).map(|y| (y, -0.5 * y * y)).collect(),
            log_of_mean,
        )
    }

    /// Through `anchor`, where `scale` is a guess at the width. Spends at most `budget`, or else
    /// gives `None`, as it does if it sees only zeros.
    pub fn measure(
        pilot: &mut Pilot<'_>,
        anchor: &[f64],
        axis: usize,
        scale: f64,
        effort: Effort,
        budget: u64,
    ) -> Result<Option<Self>> {
        let Interval { low, high } = pilot.problem.domain.intervals[axis];
        let interval =
            Interval { low: low.max(effort.within.low), high: high.min(effort.within.high) };
        let mut fresh = first_nodes(interval, Focus { center: anchor[axis], scale }, effort);
        let (mut nodes, end) = (Vec::new(), pilot.ledger.spent + budget);
        for refinement in 0..MAX_REFINEMENTS {
            if pilot.ledger.spent + fresh.len() as u64 > end {
                break;
            }
            let logs = pilot.log_sizes(fresh.len(), |index, point| {
                point.copy_from_slice(anchor);
                point[axis] = fresh[index];
            })?;
            nodes.extend(fresh.iter().copied().zip(logs));
            order::rising(&mut nodes, |it: &(f64, f64)| it.0);
            nodes.dedup_by_key(|node| node.0);
            // A cell may hold as much as its higher end suggests.
            let Some(bound) = Self::new(nodes.clone(), f64::max) else { return Ok(None) };
            let share = greatest(&bound.masses) / bound.masses.iter().sum::<f64>();
            if share < if effort.is_thorough { 0.07 } else { 0.2 } && refinement > 0 {
                break;
            }
            // Raising the small masses sends some nodes to the flanks, where the summit may be.
            let softened: Vec<f64> = bound.masses.iter().map(|mass| mass.powf(0.7)).collect();
            let step = if effort.is_thorough { 32 } else { 16 };
            fresh = grid::quantiles(&bound.positions(), &softened, step + 1)[1..=step].to_vec();
        }
        Ok(Self::new(nodes, log_of_mean))
    }

    /// `height` gives the logarithm of a cell's mean from those at its ends.
    fn new(nodes: Vec<(f64, f64)>, height: fn(f64, f64) -> f64) -> Option<Self> {
        let logs: Vec<f64> = nodes
            .windows(2)
            .map(|pair| height(pair[0].1, pair[1].1) + (pair[1].0 - pair[0].0).ln())
            .collect();
        let log_unit = greatest(&logs);
        let masses = logs.iter().map(|log| (log - log_unit).exp()).collect();
        log_unit.is_finite().then_some(Self { nodes, masses, log_unit })
    }

    /// The same profile at another place and scale, as far as it stays in the interval.
    pub fn moved(&self, from: Focus, to: Focus, interval: Interval) -> Option<Self> {
        let place = |x: f64| to.center + (x - from.center) * (to.scale / from.scale);
        let nodes = self.nodes.iter().map(|&(x, log)| (place(x), log));
        Self::new(nodes.filter(|node| interval.confine(node.0) == node.0).collect(), log_of_mean)
    }

    fn positions(&self) -> Vec<f64> {
        self.nodes.iter().map(|node| node.0).collect()
    }

    pub fn log_mass(&self) -> f64 {
        self.log_unit + self.masses.iter().sum::<f64>().ln()
    }

    /// The median, and half the distance between the quartiles.
    pub fn focus(&self) -> Focus {
        let quartiles = grid::quantiles(&self.positions(), &self.masses, 4);
        let center = quartiles[2];
        Focus {
            center,
            scale: (0.5 * (quartiles[3] - quartiles[1])).max(center.abs() * 1e-14).max(1e-290),
        }
    }

    /// Whether the mass crowds into a stretch that floating point cannot divide further.
    pub fn is_unresolved(&self) -> bool {
        let focus = self.focus();
        focus.scale < 1e-12 * focus.center.abs()
    }

    /// A node near the given quantile, and the logarithm there.
    pub fn node_near(&self, quantile: f64) -> (f64, f64) {
        let mut left = quantile * self.masses.iter().sum::<f64>();
        let cell = self.masses.iter().position(|mass| {
            left -= mass;
            left <= 0.0
        });
        let pair = &self.nodes[cell.unwrap_or(self.masses.len() - 1)..];
        if pair[0].1 > pair[1].1 { pair[0] } else { pair[1] }
    }

    /// The greater of the logarithms at the nodes round `x`.
    pub fn log_bound(&self, x: f64) -> f64 {
        let after = self.nodes.partition_point(|node| node.0 < x);
        self.nodes[after.saturating_sub(1)].1.max(self.nodes[after.min(self.nodes.len() - 1)].1)
    }

    /// The nodes on the two flanks of a peak at `center`, as far out as the mass in an e-fold of the
    /// distance keeps falling, and matters.
    pub fn flanks(&self, center: f64) -> Vec<(f64, f64)> {
        let mass = |&(x, log): &(f64, f64)| log + (x - center).abs().ln();
        let (left, right) = self.nodes.split_at(self.nodes.partition_point(|it| it.0 < center));
        let mut flanks = Vec::new();
        for side in [Vec::from_iter(left.iter().rev()), Vec::from_iter(right)] {
            let (mut most, mut least) = (f64::NEG_INFINITY, f64::INFINITY);
            for node in side {
                let (own, is_out) = (mass(node), least < most - 2.0);
                if is_out && own > least || own < most - 30.0 {
                    break;
                }
                (most, least) = (most.max(own), own);
                flanks.extend((own < most - 2.0).then_some(*node));
            }
        }
        flanks
    }

    /// A first adaptive map for the axis.
    pub fn spline(&self, axis: &Axis, bins: usize, defensive: f64) -> Option<Spline> {
        let mut edges: Vec<f64> = self.nodes.iter().map(|node| node.0).collect();
        axis.invert_all(&mut edges);
        let last = edges.len() - 1;
        (edges[0], edges[last]) = (0.0, 1.0);
        let total: f64 = self.masses.iter().sum();
        let cells = self.masses.iter().zip(edges.windows(2));
        let masses: Vec<f64> = cells
            .map(|(mass, pair)| mass / total + defensive * (pair[1] - pair[0]).max(0.0))
            .collect();
        grid::spline(grid::quantiles(&edges, &masses, bins))
    }
}

/// The logarithm of the mean of an exponential between two heights.
fn log_of_mean(a: f64, b: f64) -> f64 {
    // Next to a zero, a jump is as likely as a steep fall.
    let drop = if a.is_finite() && b.is_finite() { (a - b).abs().max(1e-9) } else { 4.0 };
    a.max(b) + (-(-drop).exp_m1() / drop).ln()
}
