//! Trains the adaptive map, in rounds that each move its bins towards equal mass.
//!
//! This is the VEGAS iteration (Lepage, 1978) with two changes. The greatest values are clipped, so that
//! one lucky point cannot capture the map. And each axis is smoothed as much as two
//! independent halves of the round ask for, so that noise does not make the map rough.

use super::sample::tempered;
use super::{Pilot, Sample, greatest, grid, largest, log_mean};
use crate::error::Result;
use crate::maps::adaptive::{AdaptiveMap, Spline};
use crate::maps::mixture::Part;
use crate::points::power_of_two_below;
use crate::simd::{kernel, reduce};
use crate::stop;

const MAX_ROUNDS: usize = 30;

/// Up to this dimension, a focus on each axis may follow a peak well enough with no splines.
pub const MAX_UNMAPPED: usize = 3;

pub fn round_length(pilot: &Pilot<'_>) -> u64 {
    power_of_two_below(pilot.ledger.size / 256).clamp(128, 1 << 15)
}

pub const BINS: usize = 128;

/// Of the widest smoothing, in bins.
const MAX_REACH: usize = BINS / 4;

/// The squares of the sizes. Where a few would outweigh all others, the greatest are cut down to
/// a common level, as in the cross-entropy method.
fn clipped_squares(log_sizes: &[f64]) -> Vec<f64> {
    let seen = log_sizes.iter().filter(|log| log.is_finite()).count() as f64;
    let wanted = (log_sizes.len() as f64 / 24.0).min(seen / 2.0).min(400.0);
    let (squares, effective) = tempered(log_sizes, 2.0);
    if effective >= wanted {
        return squares;
    }
    let level = largest(log_sizes, wanted as usize / 2 + 1).last().map_or(0.0, |&k| log_sizes[k]);
    tempered(&log_sizes.iter().map(|log| log.min(level)).collect::<Vec<_>>(), 2.0).0
}

/// A number for each bin.
type Histogram = [f64; BINS];

kernel! {
    /// Two steps of diffusion between bins `reach` apart, with the ends reflecting.
    fn diffuse(_simd, values: &mut Histogram, reach: usize) {
        const MARGIN: usize = 2 * MAX_REACH;
        let mut padded = [0.0; BINS + 2 * MARGIN];
        padded[MARGIN..][..BINS].copy_from_slice(values);
        for k in 0..2 * reach.min(MAX_REACH) {
            (padded[MARGIN - 1 - k], padded[MARGIN + BINS + k]) = (values[k], values[BINS - 1 - k]);
        }
        let shifted = |steps: usize| &padded[MARGIN + steps * reach - 2 * reach..][..BINS];
        let (a, b, c, d) = (shifted(0), shifted(1), shifted(3), shifted(4));
        for k in 0..BINS {
            values[k] = 0.375 * values[k] + 0.25 * (b[k] + c[k]) + 0.0625 * (a[k] + d[k]);
        }
    }
}

/// The mean of two noisy histograms, smoothed as much as best lets each predict the other.
/// `None` if a flat one predicts about as well.
fn smooth([first, second]: &[Histogram; 2]) -> Option<Histogram> {
    let raw_mean: Histogram = std::array::from_fn(|k| 0.5 * (first[k] + second[k]));
    let raw_noise: Histogram = std::array::from_fn(|k| 0.5 * (first[k] - second[k]));
    // The half difference has the noise of the mean and no signal, which gives Stein's unbiased
    // estimate of the squared error of any linear smoother. That has the factor 2; 3 favours smoothness.
    let risk = |mean: &Histogram, noise: &Histogram| {
        let misfit: Histogram = std::array::from_fn(|k| mean[k] - raw_mean[k]);
        reduce::dot(&misfit, &misfit) + 3.0 * reduce::dot(noise, &raw_noise)
    };
    let level = reduce::survey(&raw_mean).sum / BINS as f64;
    let noise_energy = reduce::dot(&raw_noise, &raw_noise);
    let flat = reduce::deviations(&raw_mean, level).squares - 4.0 * noise_energy / BINS as f64;
    let (mut best, mut least, mut mean, mut noise) = (None, flat, raw_mean, raw_noise);
    for reach in (0..=MAX_REACH.ilog2() + 1).map(|power| 1 << power >> 1) {
        if reach > 0 {
            diffuse(&mut mean, reach);
            diffuse(&mut noise, reach);
        }
        let found = risk(&mean, &noise);
        if found < least {
            (best, least) = (Some(mean), found);
        }
    }
    best
}

/// Moves the bins of one axis, given the mean square of the values in each.
fn refit(old: Option<&Spline>, histogram: &Histogram, defensive: f64) -> Option<Spline> {
    let uniform: [f64; BINS + 1] = std::array::from_fn(|k| k as f64 / BINS as f64);
    let edges = old.map_or_else(|| uniform.to_vec(), Spline::edges);
    // The root of the mean square is the density that gives the least variance.
    let mut masses = histogram.map(f64::sqrt);
    let factor = (1.0 - defensive) / reduce::survey(&masses).sum;
    for ((mass, low), high) in masses.iter_mut().zip(&edges).zip(&edges[1..]) {
        *mass = (factor * *mass + defensive * (high - low)).max(0.05 / BINS as f64);
    }
    let mut cuts = grid::quantiles(&uniform, &masses, BINS);
    old.inspect(|spline| spline.apply(&mut cuts, &mut [1.0; BINS + 1]));
    grid::spline(cuts)
}

/// The part with these splines in front, in place of any that it had.
pub fn with_splines(part: &Part, splines: Vec<Option<Spline>>) -> Part {
    let (mut part, map) = (part.clone(), AdaptiveMap(splines));
    part.channel.remove::<AdaptiveMap>();
    if !map.is_empty() {
        part.channel.prepend(map);
    }
    part
}

/// Improves the part's splines from a sample of it. False if the sample asks for no change.
fn learn(pilot: &Pilot<'_>, part: &mut Part, sample: &Sample) -> Result<bool> {
    let log_sizes = sample.log_sizes();
    if greatest(log_sizes) == f64::NEG_INFINITY {
        return Ok(false);
    }
    let (weights, mut changed) = (clipped_squares(log_sizes), false);
    let mut u = vec![0.0; sample.length()];
    let mut splines = part.channel.get::<AdaptiveMap>().cloned().unwrap_or_default().0;
    splines.resize(pilot.dimension(), None);
    for (axis, spline) in splines.iter_mut().enumerate() {
        stop::check()?;
        let mut halves = [[0.0; BINS]; 2];
        for (replicate, weights) in weights.chunks(u.len()).enumerate() {
            sample.uniforms(replicate, axis, &mut u);
            let histogram = &mut halves[replicate % 2];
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
    *part = with_splines(part, splines);
    Ok(changed)
}

/// How well a part matches the integrand, by their Bhattacharyya affinity: twice the logarithm of the mean root of its sizes.
/// That is the logarithm of the integral for a perfect match, and less for any other.
pub fn affinity(pilot: &mut Pilot<'_>, part: &Part) -> Result<f64> {
    let logs = pilot.sample(part.clone(), 1, round_length(pilot).min(1024))?.tally.log_sizes;
    Ok((2.0 * log_mean(&Vec::from_iter(logs.iter().map(|log| 0.5 * log)))).max(f64::MIN))
}

/// Trains `part` on at most `budget` points, and gives the squared coefficient of variation that is left. `first`
/// is a sample of it that has already been drawn.
pub fn train(
    pilot: &mut Pilot<'_>,
    part: &mut Part,
    first: Option<&Sample>,
    budget: u64,
) -> Result<f64> {
    let (mut length, end) = (round_length(pilot), pilot.ledger.spent + budget);
    let (mut best, mut stalled, mut lately) = (f64::INFINITY, 0, [0.0, f64::INFINITY]);
    if let Some(sample) = first {
        best = sample.squared_cv;
        if !learn(pilot, part, sample)? {
            return Ok(best);
        }
    }
    for _ in 0..MAX_ROUNDS {
        if pilot.ledger.spent + 2 * length > end {
            break;
        }
        let sample = pilot.sample(part.clone(), 2, length)?;
        if part.window.is_none() {
            pilot.rescale(&sample.tally);
        }
        let now = sample.squared_cv;
        // While few points count, progress does not show in their variance.
        let is_settled = now < 2.0 * length as f64 / 100.0;
        let has_learned = learn(pilot, part, &sample)?;
        stalled = if is_settled && (now > 0.8 * best || !has_learned) { stalled + 1 } else { 0 };
        best = best.min(now);
        lately = [if lately[1].is_finite() { lately[1] } else { 0.0 }, now];
        if stalled == 2 || is_settled && pilot.is_content(&sample) {
            break;
        }
        // Noise may be what holds it back.
        if stalled == 1 && pilot.ledger.spent + 4 * length <= end {
            length *= 2;
        }
    }
    Ok(lately[0].max(lately[1]))
}
