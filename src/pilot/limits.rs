//! Probes the ends and the corners of the domain, for a singularity or a slow tail.
//!
//! Where m axes approach their ends together, the mass beyond a depth t goes as t^a. A regular
//! place has a = m, and a <= 0 means divergence. In between, those axes are bent by the power
//! m / a, which makes the integrand level.

use super::Pilot;
use super::rays::{self, Ray};
use super::rounding::{self, Vanishing};
use crate::engine::Design;
use crate::error::Result;
use crate::stats::doubts::Doubt;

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
    design: &mut Design,
    (ray, anchor): (&Ray, &[f64]),
    depths: &[f64],
    logs: &[f64],
) -> Result<()> {
    // A payoff may be 0 until some way out.
    let start = logs.iter().take_while(|&&log| log == f64::NEG_INFINITY).count();
    let end = start + logs[start..].iter().take_while(|log| log.is_finite()).count();
    let (sound, count) = (&logs[start..end], ray.ends.len() as f64);
    let exponents = exponents(ray, &depths[start..end], sound);
    // A formula that cancels turns to noise near an end, so every depth must show the trend.
    let has_trend = exponents.len() > start.min(1) && exponents.iter().all(|&it| it < 0.98);
    let Some(mut exponent) = exponents.last().copied().filter(|_| has_trend) else { return Ok(()) };
    let is_pure = matches!(exponents[..], [.., a, b] if (a - b).abs() < 2e-3);
    let (reached_bottom, (axis, is_upper)) = (end == logs.len(), ray.place());
    let mut least_depth = if reached_bottom { ray.resolution } else { depths[end - 1] };
    if exponent * count < 0.1 && reached_bottom && ray.is_tail() && !is_pure {
        let far = rays::measure(pilot, anchor, &FAR_DEPTHS.map(|depth| (ray, depth)))?;
        let (depths, logs) =
            ([&depths[end - 1..], &FAR_DEPTHS].concat(), [&logs[end - 1..], &far].concat());
        let further =
            self::exponents(ray, &depths, &logs).into_iter().take_while(|it| it.is_finite());
        let further = Vec::from_iter(further);
        if let Some(&last) = further.last().filter(|&&last| last < 0.98) {
            exponent = last;
            least_depth =
                if further.len() == far.len() { least_depth } else { depths[further.len()] };
        }
    }
    if exponent * count < LEAST_EXPONENT {
        let overflowed = (sound[sound.len() - 1] - sound[0]).abs() > 100.0;
        if reached_bottom || overflowed {
            pilot.findings.note_once(Doubt::DivergentEnd { axis, is_upper });
        }
        return Ok(());
    }
    let power = if is_pure || count > 1.0 { 1.0 } else { 2.0 } / exponent;
    for end in &ray.ends {
        let is_low = design.shapes.len() <= 3;
        let known = &mut design.shapes[end.axis].powers[end.side];
        // In many dimensions, bending every axis for a faint singularity costs more than it saves.
        let pays =
            if count > 1.0 { power > 1.3 * *known } else { is_pure || exponent < 0.6 || is_low };
        *known = if pays { power.min(MAX_POWER) } else { *known };
    }
    // Beyond a cut-off nothing is missing. `rounding` tells whether the zeros are one.
    if logs.get(end) != Some(&f64::NEG_INFINITY) {
        let share = least_depth.powf(exponent * count);
        pilot.findings.note_unresolved(share, Doubt::UnresolvedEnd { axis, is_upper, share });
    }
    Ok(())
}

/// Sets the powers of the design's axes, from the rays out of `anchor`.
pub fn probe(pilot: &mut Pilot<'_>, design: &mut Design, anchor: &[f64]) -> Result<()> {
    let affordable = (pilot.size as usize / 16).min((1 << 21) / pilot.dimension()) / DEPTHS.len();
    let rays = Ray::all(pilot, design, affordable);
    let depths =
        |ray: &Ray| &DEPTHS[..DEPTHS.partition_point(|&depth| depth > 30.0 * ray.resolution)];
    let probes = rays.iter().flat_map(|ray| depths(ray).iter().map(move |&depth| (ray, depth)));
    let logs = rays::measure(pilot, anchor, &Vec::from_iter(probes))?;
    let (mut rest, mut vanishing) = (&logs[..], Vec::new());
    for ray in &rays {
        let own;
        (own, rest) = rest.split_at(depths(ray).len());
        judge(pilot, design, (ray, anchor), depths(ray), own)?;
        vanishing.extend(Vanishing::of(ray, depths(ray), own));
    }
    rounding::examine(pilot, anchor, vanishing)
}
