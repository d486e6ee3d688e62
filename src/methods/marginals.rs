//! The density of a design's points along each coordinate, for plots.

use crate::engine::{Design, Extent, Sampler};
use crate::maps::Domain;
use crate::maps::ends::Ends;
use crate::maps::nudge::Nudge;
use crate::points::{Family, Reach, Seed, Span};

/// Positions along an axis, and the density of points at each.
pub type Marginal = (Vec<f64>, Vec<f64>);

/// Tails this thin are left out, since they may reach so far as to dwarf the rest.
const MARGIN: f64 = 0.02;

pub fn marginals(design: &Design, domain: &Domain) -> Vec<Marginal> {
    if design.frame.is_some()
        || design.mirror.is_some()
        || design.polar.is_some()
        || !design.pieces.is_empty()
    {
        counted(design, domain)
    } else {
        from_slopes(design, domain)
    }
}

fn from_slopes(design: &Design, domain: &Domain) -> Vec<Marginal> {
    const STEPS: usize = 400;
    let axes = design.axes(domain).into_iter().enumerate().map(|(index, axis)| {
        let margin = if design.shapes[index].focus.is_some() { MARGIN } else { 0.001 };
        let level = |k: usize| margin + (1.0 - 2.0 * margin) * k as f64 / STEPS as f64;
        let mut s: Vec<f64> = (0..=STEPS).map(level).collect();
        let slopes = design.warp(index, &mut s);
        s.into_iter()
            .zip(slopes)
            .map(|(s, slope)| (axis.at(s), 1.0 / (slope * axis.slope(s))))
            .unzip()
    });
    axes.collect()
}

/// Where the design's axes are cut, or are not the domain's: from bins that hold equally many of its points.
fn counted(design: &Design, domain: &Domain) -> Vec<Marginal> {
    const POINTS: usize = 1 << 15;
    const BINS: usize = 50;
    let reach = Reach { replicates: 1, length: POINTS as u64, is_open: true };
    let design =
        Design { family: Family::Sobol, ends: Ends::Kept, symmetry: None, ..design.clone() };
    let extent = Extent { reach, nudge: Nudge::NONE, parts: 1 };
    let span = Span { replicate: 0, start: 0, len: POINTS, column: 0 };
    let (x, weights) = Sampler::new(design, domain, Seed::new(&[]), extent).points(&[span]);
    let marginal = |row: &[f64]| {
        let mut inside: Vec<f64> =
            (0..POINTS).filter(|&k| !weights.is_zero(k)).map(|k| row[k]).collect();
        inside.sort_by(f64::total_cmp);
        let step = (inside.len() / BINS).max(1);
        let edges: Vec<f64> = inside.into_iter().step_by(step).take(BINS - 3).skip(4).collect();
        let bin = |pair: &[f64]| {
            (0.5 * pair[0] + 0.5 * pair[1], step as f64 / POINTS as f64 / (pair[1] - pair[0]))
        };
        edges.windows(2).map(bin).unzip()
    };
    x.iter().map(marginal).collect()
}
