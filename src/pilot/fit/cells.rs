//! Crowds the points into the cells of a grid that an edge passes through, as its corners show.
//!
//! In few dimensions those are a small part of the box, whatever the edge's shape, and it needs no graph.

use super::{Candidate, Fitter, Kind, Scope, Task};
use crate::error::Result;
use crate::maps::cells::Cells;
use crate::maps::mixture::{Part, Truncation};
use crate::pilot::sample::tempered;
use crate::pilot::{Pilot, greatest};
use crate::points::Family;

pub const FITTER: Fitter = Fitter { name: "cells", kind: Kind::Learner, rank: 1, applies, fit };

/// On a coarser grid, an edge passes through too many of the cells.
const LEAST_SIDE: usize = 10;

/// The share of the points that is spread evenly, for what lies between the corners.
const EVEN: f64 = 0.1;

/// Of the range of a cell's values, in its share. With n points, a jump leaves a variance near n^(-4/3).
const POWER: f64 = 6.0 / 7.0;

/// Of a level cell's height, in its need of points.
const LEVEL: f64 = 0.04;

/// The error of even points over that of these, as forecast, from which they are offered.
const LEAST_GAIN: f64 = 1.4;

fn side(pilot: &Pilot<'_>, corners: u64) -> usize {
    ((corners.min(Cells::MOST as u64) as f64).powf(1.0 / pilot.dimension() as f64) as usize)
        .saturating_sub(1)
}

fn applies(pilot: &Pilot<'_>, task: &Task<'_>) -> bool {
    let has_edges =
        task.found.uniform.as_ref().is_some_and(|it| it.has_jumps() && it.has_seen_some());
    has_edges
        && !task.is_rivalled
        && !task.found.is_event()
        && pilot.dimension() > 1
        && side(pilot, pilot.ledger.size / 24) >= LEAST_SIDE
}

/// For each cell, what its corners give when they are joined.
fn over_corners(
    mut values: Vec<f64>,
    side: usize,
    dimension: usize,
    join: fn(f64, f64) -> f64,
) -> Vec<f64> {
    for axis in 0..dimension as u32 {
        let stride = side.pow(axis);
        let lines = values.chunks(stride * (side + 1));
        values = lines
            .flat_map(|line| line.iter().zip(&line[stride..]).map(|(&a, &b)| join(a, b)))
            .collect();
    }
    values
}

fn fit(pilot: &mut Pilot<'_>, _: &Task<'_>) -> Result<Vec<Candidate>> {
    let (side, d) =
        (side(pilot, pilot.ledger.room(0.6).min(pilot.ledger.size / 24)), pilot.dimension());
    if side < LEAST_SIDE {
        return Ok(Vec::new());
    }
    let intervals = &pilot.problem.domain.intervals;
    let logs = pilot.log_sizes((side + 1).pow(d as u32), |mut corner, point| {
        for (x, interval) in point.iter_mut().zip(intervals) {
            // A function may be singular on the faces.
            let place = ((corner % (side + 1)) as f64).clamp(0.02, side as f64 - 0.02);
            (*x, corner) =
                (interval.low + interval.width() * place / side as f64, corner / (side + 1));
        }
    })?;
    if !greatest(&logs).is_finite() {
        return Ok(Vec::new());
    }
    let sizes = tempered(&logs, 1.0).0;
    let [highs, lows] = [f64::max, f64::min].map(|join| over_corners(sizes.clone(), side, d, join));
    let means = over_corners(sizes, side, d, f64::midpoint);
    // An edge that cuts off one corner has less room in a cell than one through its middle.
    let need = |k: usize| 4.0 * (highs[k] - means[k]) * (means[k] - lows[k]) / (highs[k] - lows[k]);
    // Cells of one share are taken in turn, so those of different heights must not have the same.
    let least = lows.iter().copied().fold(f64::MAX, f64::min);
    let need = |k: usize| need(k).max(LEVEL * (means[k] - least));
    let needs = Vec::from_iter((0..means.len()).map(|k| need(k).powf(POWER)));
    let (count, total) = (needs.len() as f64, needs.iter().sum::<f64>());
    let variance = |share: &dyn Fn(f64) -> f64| -> f64 {
        needs.iter().map(|&need| need.powf(2.0 / POWER) * share(need).powf(-4.0 / 3.0)).sum()
    };
    let share = |need: f64| (1.0 - EVEN) * need / total + EVEN / count;
    if total == 0.0 || variance(&|_| 1.0 / count) < LEAST_GAIN.powi(2) * variance(&share) {
        return Ok(Vec::new());
    }
    // The greatest factor on all shares that leaves the least ones theirs, once each is rounded down.
    let least = (count / EVEN).log2().floor();
    let logs = Vec::from_iter(needs.iter().map(|&need| -share(need).log2()));
    let rounded = |step: u32| {
        Vec::from_iter(logs.iter().map(|log| (log - f64::from(step) / 8.0).ceil().min(least) as u8))
    };
    let fits =
        |halvings: &Vec<u8>| halvings.iter().map(|&it| 0.5f64.powi(it.into())).sum::<f64>() <= 1.0;
    let cells =
        (0..8).rev().map(rounded).find(fits).and_then(|halvings| Cells::new(side, halvings));
    let offer = |cells: Cells| {
        // A cap may reach into a cell between its corners, where a point stands for more.
        let mut part = Part {
            truncation: Truncation { mass: 1.0, value: 0.5 / EVEN },
            ..Part::direct(Family::Sobol)
        };
        part.channel.prepend(cells);
        part.channel.transports.0.push(std::sync::Arc::new(crate::maps::axes::Axes::plain(d)));
        Candidate::new(Scope::Rival, part)
    };
    Ok(Vec::from_iter(cells.map(offer)))
}
