//! Probes the ends and the corners of the domain, for a singularity or a slow tail.
//!
//! Where m axes approach their ends together, the mass beyond a depth t goes as t^a. A regular
//! place has a = m, and a <= 0 means divergence. In between, those axes are bent by the power
//! m / a, which makes the integrand level.

use super::rays::{self, Ray};
use super::rounding::{self, Vanishing};
use crate::error::Result;
use crate::maps::axes::Axes;
use crate::pilot::{Pilot, greatest};
use crate::stats::warnings::Warning;

const DEPTHS: [f64; 6] = [1e-2, 1e-4, 1e-7, 1e-10, 1e-14, 1e-30];

/// In a distribution's tail, what rises through all of those may still turn, as e^(12 z) does.
const FAR_DEPTHS: [f64; 2] = [1e-100, 1e-250];

const MAX_POWER: f64 = 24.0;

/// The least a of an integral that converges.
const LEAST_EXPONENT: f64 = 0.01;

/// Of the stretches between depths, as fractions of the exponent at a regular place.
fn exponents(ray: &Ray, depths: &[f64], logs: &[f64]) -> Vec<f64> {
    let inward = if ray.is_finite() { 1.0 } else { -1.0 };
    let between = |(depths, logs): (&[f64], &[f64])| {
        let stretch = ray.log_volume(depths[1]) - ray.log_volume(depths[0]);
        inward * (1.0 + (logs[1] - logs[0]) / stretch)
    };
    depths.windows(2).zip(logs.windows(2)).map(between).collect()
}

/// Draws the conclusions from the logarithms at the depths of a ray.
fn judge(
    pilot: &mut Pilot<'_>,
    axes: &mut Axes,
    (ray, anchor): (&Ray, &[f64]),
    depths: &[f64],
    logs: &[f64],
) -> Result<()> {
    // A payoff may be 0 until some way out.
    let start = logs.iter().take_while(|&&log| log == f64::NEG_INFINITY).count();
    let end = start + logs[start..].iter().take_while(|log| log.is_finite()).count();
    let (mut sound, count) = (logs[start..end].to_vec(), ray.ends.len() as f64);
    let mut depths = depths[start..end].to_vec();
    let trend = exponents(ray, &depths, &sound);
    // A formula that cancels turns to noise near an end, so every depth must show the trend.
    let has_trend = trend.len() > start.min(1) && trend.iter().all(|&it| it < 0.98);
    let Some(mut exponent) = trend.last().copied().filter(|_| has_trend) else { return Ok(()) };
    let is_pure = matches!(trend[..], [.., a, b] if (a - b).abs() < 2e-3);
    let (reached_bottom, (axis, is_upper)) = (end == logs.len(), ray.place());
    // A great rise that ends in zeros has crossed another peak.
    let change = sound[sound.len() - 1] - sound[0];
    let overflowed = change < -100.0 || change > 100.0 && logs.get(end) != Some(&f64::NEG_INFINITY);
    let mut least_depth = if reached_bottom { ray.resolution } else { depths[depths.len() - 1] };
    if exponent * count < 0.1 && reached_bottom && ray.is_tail() && !is_pure {
        let far = rays::measure(pilot, anchor, &FAR_DEPTHS.map(|depth| (ray, depth)))?;
        for (depth, log) in FAR_DEPTHS.into_iter().zip(far) {
            let (last_depth, last) = (depths[depths.len() - 1], sound[sound.len() - 1]);
            let further = exponents(ray, &[last_depth, depth], &[last, log])[0];
            if !(f64::MIN..0.98).contains(&further) {
                least_depth = last_depth;
                break;
            }
            exponent = further;
            depths.push(depth);
            sound.push(log);
        }
    }
    if exponent * count < LEAST_EXPONENT {
        if reached_bottom || overflowed {
            pilot.findings.note_once(Warning::DivergentEnd { axis, is_upper });
        }
        return Ok(());
    }
    let power = if is_pure || count > 1.0 { 1.0 } else { 2.0 } / exponent;
    for end in &ray.ends {
        let is_low = axes.0.len() <= 3;
        let known = &mut axes.0[end.axis].powers[end.side];
        // In many dimensions, bending every axis for a faint singularity costs more than it saves.
        let pays =
            if count > 1.0 { power > 1.3 * *known } else { is_pure || exponent < 0.6 || is_low };
        *known = if pays { power.min(MAX_POWER) } else { *known };
    }
    // Beyond a cut-off nothing is missing. `rounding` tells whether the zeros are one.
    if logs.get(end) != Some(&f64::NEG_INFINITY) {
        let masses = Vec::from_iter(
            depths.iter().zip(&sound).map(|(&depth, log)| log + ray.log_volume(depth)),
        );
        // The whole is about the mass in the heaviest e-fold, which may lie before the first depth.
        let first =
            if start == 0 { masses[0] - trend[0] * count * depths[0].ln() } else { masses[0] };
        let beyond = exponent * count * (least_depth / depths[depths.len() - 1]).ln();
        let share = (masses[masses.len() - 1] + beyond - greatest(&masses).max(first)).exp();
        pilot.findings.note_unresolved(share, Warning::UnresolvedEnd { axis, is_upper, share });
    }
    Ok(())
}

/// Sets the powers of the axes, from the rays out of `anchor`.
pub fn probe(pilot: &mut Pilot<'_>, axes: &mut Axes, anchor: &[f64]) -> Result<()> {
    let affordable =
        (pilot.ledger.size as usize / 16).min((1 << 21) / pilot.dimension()) / DEPTHS.len();
    let rays = Ray::all(pilot, axes, anchor, affordable)?;
    let depths =
        |ray: &Ray| &DEPTHS[..DEPTHS.partition_point(|&depth| depth > 30.0 * ray.resolution)];
    let probes = rays.iter().flat_map(|ray| depths(ray).iter().map(move |&depth| (ray, depth)));
    let logs = rays::measure(pilot, anchor, &Vec::from_iter(probes))?;
    let (mut rest, mut vanishing) = (&logs[..], Vec::new());
    for ray in &rays {
        let own;
        (own, rest) = rest.split_at(depths(ray).len());
        judge(pilot, axes, (ray, anchor), depths(ray), own)?;
        vanishing.extend(Vanishing::of(ray, anchor, depths(ray), own));
    }
    rounding::examine(pilot, anchor, vanishing)
}
