//! Trains the adaptive map, in rounds that each move its bins towards equal mass.
//!
//! This is Lepage's VEGAS iteration with two changes. The greatest values are clipped, so that
//! one lucky point cannot capture the map. And each axis is smoothed as much as two
//! independent halves of the round ask for, so that noise does not make the map rough.

use super::sample::tempered;
use super::{Pilot, Sample, greatest, grid, leaders};
use crate::engine::Design;
use crate::error::Result;
use crate::maps::adaptive::Spline;
use crate::points::power_of_two_below;
use crate::simd::reduce;

const MAX_ROUNDS: usize = 30;

pub fn round_length(pilot: &Pilot<'_>) -> u64 {
    power_of_two_below(pilot.size / 256).clamp(128, 1 << 15)
}

pub const BINS: usize = 128;

/// The squares of the sizes. Where a few would outweigh all others, the greatest are cut down to
/// a common level, as in the cross-entropy method.
fn clipped_squares(log_sizes: &[f64]) -> Vec<f64> {
    let seen = log_sizes.iter().filter(|log| log.is_finite()).count() as f64;
    let wanted = (log_sizes.len() as f64 / 24.0).min(seen / 2.0).min(400.0);
    let (squares, effective) = tempered(log_sizes, 2.0);
    if effective >= wanted {
        return squares;
    }
    let level = leaders(log_sizes, wanted as usize / 2 + 1).last().map_or(0.0, |&k| log_sizes[k]);
    tempered(&log_sizes.iter().map(|log| log.min(level)).collect::<Vec<_>>(), 2.0).0
}

/// One step of diffusion between cells `reach` apart, with the ends reflecting.
fn diffuse(values: &mut [f64], reach: usize, padded: &mut Vec<f64>) {
    let count = values.len();
    padded.clear();
    padded.extend(
        values[..reach].iter().rev().chain(&*values).chain(values[count - reach..].iter().rev()),
    );
    for ((value, before), after) in values.iter_mut().zip(&*padded).zip(&padded[2 * reach..]) {
        *value = 0.5 * *value + 0.25 * (before + after);
    }
}

/// The mean of two noisy histograms, smoothed as much as best lets each predict the other.
/// `None` if a flat one predicts about as well.
fn smooth(halves: &[Vec<f64>; 2]) -> Option<Vec<f64>> {
    let count = halves[0].len();
    let mut mean: Vec<f64> = halves[0].iter().zip(&halves[1]).map(|(a, b)| 0.5 * (a + b)).collect();
    let mut noise: Vec<f64> =
        halves[0].iter().zip(&halves[1]).map(|(a, b)| 0.5 * (a - b)).collect();
    let (raw_mean, raw_noise) = (mean.clone(), noise.clone());
    let level = mean.iter().sum::<f64>() / count as f64;
    let noise_energy = reduce::dot(&noise, &noise);
    // The half difference has the noise of the mean and no signal, which gives Stein's unbiased
    // estimate of the squared error of any linear smoother. That has the factor 2; 3 favours smoothness.
    let risk = |mean: &[f64], noise: &[f64]| {
        let misfit: f64 = mean.iter().zip(&raw_mean).map(|(a, b)| (a - b) * (a - b)).sum();
        misfit + 3.0 * reduce::dot(noise, &raw_noise)
    };
    let flat = reduce::deviations(&mean, level).squares - 4.0 * noise_energy / count as f64;
    let (mut best, mut least, mut padded) = (None, flat, Vec::new());
    let mut reach = 0;
    loop {
        let found = risk(&mean, &noise);
        if found < least {
            (best, least) = (Some(mean.clone()), found);
        }
        reach = (2 * reach).max(1);
        if reach > count / 4 {
            return best;
        }
        for _ in 0..2 {
            diffuse(&mut mean, reach, &mut padded);
            diffuse(&mut noise, reach, &mut padded);
        }
    }
}

/// Moves the bins of one axis, given the mean square of the values in each.
fn refit(old: Option<&Spline>, histogram: &[f64], defensive: f64) -> Option<Spline> {
    let bins = histogram.len();
    let uniform: Vec<f64> = (0..=bins).map(|k| k as f64 / bins as f64).collect();
    let through_old = |mut u: Vec<f64>| {
        old.inspect(|spline| spline.apply(&mut u, &mut vec![1.0; bins + 1]));
        u
    };
    // The root of the mean square is the density that gives the least variance.
    let mut masses: Vec<f64> = histogram.iter().map(|mean| mean.sqrt()).collect();
    let total: f64 = masses.iter().sum();
    for (mass, edges) in masses.iter_mut().zip(through_old(uniform.clone()).windows(2)) {
        *mass = ((1.0 - defensive) * *mass / total + defensive * (edges[1] - edges[0]))
            .max(0.05 / bins as f64);
    }
    grid::spline(through_old(grid::quantiles(&uniform, &masses, bins)))
}

/// Improves the design's map from a sample of it. False if the sample asks for no change.
fn learn(pilot: &Pilot<'_>, design: &mut Design, sample: &Sample) -> bool {
    let log_sizes = sample.log_sizes();
    if greatest(log_sizes) == f64::NEG_INFINITY {
        return false;
    }
    let (weights, mut changed) = (clipped_squares(log_sizes), false);
    let mut u = vec![0.0; sample.length()];
    design.map.0.resize(pilot.dimension(), None);
    for (axis, spline) in design.map.0.iter_mut().enumerate() {
        let mut halves = [vec![0.0; BINS], vec![0.0; BINS]];
        for (replicate, weights) in weights.chunks(u.len()).enumerate() {
            sample.uniforms(replicate, axis, &mut u);
            let histogram = &mut halves[replicate % 2][..BINS];
            for (u, weight) in u.iter().zip(weights) {
                histogram[((1.0 + u).to_bits() >> (52 - BINS.ilog2())) as usize % BINS] += weight;
            }
        }
        let defensive = grid::defensive_share(pilot.dimension());
        if let Some(new) =
            smooth(&halves).and_then(|histogram| refit(spline.as_ref(), &histogram, defensive))
        {
            (*spline, changed) = (Some(new), true);
        }
    }
    changed
}

/// How well a design matches the integrand: twice the logarithm of the mean root of its sizes.
/// That is the logarithm of the integral for a perfect match, and less for any other.
pub fn closeness(pilot: &mut Pilot<'_>, design: &Design) -> Result<f64> {
    let logs = pilot.sample(design.clone(), 1, round_length(pilot).min(1024))?.tally.log_sizes;
    let roots = tempered(&logs, 0.5).0;
    Ok((greatest(&logs) + 2.0 * (reduce::survey(&roots).sum / roots.len() as f64).ln())
        .max(f64::MIN))
}

/// Trains `design` on at most `budget` points, and gives the unevenness that is left. `first`
/// is a sample of it that has already been drawn.
pub fn train(
    pilot: &mut Pilot<'_>,
    design: &mut Design,
    first: Option<&Sample>,
    budget: u64,
) -> Result<f64> {
    let (length, end) = (round_length(pilot), pilot.findings.spent + budget);
    let (mut best, mut stalled, mut lately) = (f64::INFINITY, 0, [0.0, f64::INFINITY]);
    if let Some(sample) = first {
        best = sample.unevenness;
        if !learn(pilot, design, sample) {
            return Ok(best);
        }
    }
    for _ in 0..MAX_ROUNDS {
        if pilot.findings.spent + 2 * length > end {
            break;
        }
        let sample = pilot.sample(design.clone(), 2, length)?;
        if design.window.is_none() {
            pilot.rescale(&sample.tally);
        }
        let now = sample.unevenness;
        // While few points count, progress does not show in their unevenness.
        let is_settled = now < 2.0 * length as f64 / 100.0;
        stalled = if now > 0.8 * best && is_settled { stalled + 1 } else { 0 };
        best = best.min(now);
        lately = [if lately[1].is_finite() { lately[1] } else { 0.0 }, now];
        if !learn(pilot, design, &sample) && is_settled || stalled == 2 {
            break;
        }
    }
    Ok(lately[0].max(lately[1]))
}
