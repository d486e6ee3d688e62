//! The density of a channel's points along each coordinate, for plots.

use crate::engine::{Recipe, Sampler};
use crate::maps::Domain;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::axes::Axes;
use crate::maps::channel::Channel;
use crate::maps::ends::Ends;
use crate::points::{Family, Seed, Span};

/// Positions along an axis, and the density of points at each.
pub type Marginal = (Vec<f64>, Vec<f64>);

/// Tails this thin are left out, since they may reach so far as to dwarf the rest.
const MARGIN: f64 = 0.02;

pub fn marginals(channel: &Channel, domain: &Domain) -> Vec<Marginal> {
    let mut rest = channel.clone();
    rest.remove::<AdaptiveMap>();
    rest.remove::<Axes>();
    if rest.transports.0.is_empty() {
        from_slopes(channel, domain)
    } else {
        counted(channel, domain)
    }
}

fn from_slopes(channel: &Channel, domain: &Domain) -> Vec<Marginal> {
    const STEPS: usize = 400;
    let shapes = channel.get::<Axes>().cloned().unwrap_or(Axes::plain(domain.dimension()));
    let axes = shapes.each(&domain.intervals).enumerate().map(|(index, axis)| {
        let margin = if shapes.0[index].focus.is_some() { MARGIN } else { 0.001 };
        let level = |k: usize| margin + (1.0 - 2.0 * margin) * k as f64 / STEPS as f64;
        let mut s: Vec<f64> = (0..=STEPS).map(level).collect();
        let mut slopes = vec![1.0; s.len()];
        channel
            .get::<AdaptiveMap>()
            .and_then(|map| map.spline(index))
            .inspect(|it| it.apply(&mut s, &mut slopes));
        s.into_iter()
            .zip(slopes)
            .map(|(s, slope)| (axis.at(s), 1.0 / (slope * axis.slope(s))))
            .unzip()
    });
    axes.collect()
}

/// Where the channel's axes are cut, or are not the domain's: from bins that hold equally many of its points.
fn counted(channel: &Channel, domain: &Domain) -> Vec<Marginal> {
    const POINTS: usize = 1 << 15;
    const BINS: usize = 50;
    let channel = Channel { family: Family::Sobol, ends: Ends::Kept, ..channel.clone() };
    let recipe = Recipe::alone(channel.into(), Seed::new(&[]), 1, POINTS as u64);
    let span = Span { replicate: 0, start: 0, len: POINTS, column: 0 };
    let (x, weights) = Sampler::new(recipe, domain).points(&[span]);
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
