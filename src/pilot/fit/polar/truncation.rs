//! Measures what the faces of the domain cut from the tail of a round peak.
//!
//! In polar coordinates that may be all that varies with the direction. If few points come upon
//! it, the spread of the replicates misses it, so the final stage must be told.

use std::f64::consts::TAU;

use super::Found;
use crate::error::Result;
use crate::maps::axis::Axis;
use crate::maps::mixture::{Part, Truncation};
use crate::maps::sphere::radii;
use crate::maps::transport::Transport;
use crate::pilot::Pilot;
use crate::rows::Rows;
use crate::simd::reduce::dot;

const NODES: usize = 32;

/// About the share of a sphere in `d` dimensions that lies beyond `t` times its radius on one axis.
fn cap(t: f64, d: f64) -> f64 {
    ((1.0 - t * t).max(0.0).powf(0.5 * (d - 1.0)) / (t * (TAU * d).sqrt())).min(0.5)
}

/// `log_mass` is that of the whole integrand, in the pilot's units.
pub fn measure(
    pilot: &mut Pilot<'_>,
    found: &Found,
    part: &Part,
    log_mass: f64,
) -> Result<Truncation> {
    let (domain, d) = (&pilot.problem.domain, pilot.dimension());
    let Some(frame) = &found.polar.0 else { return Ok(Truncation::default()) };
    // The distances to the faces, in the frame, and a step that leads away from the nearer ones.
    let (mut faces, mut step) = (Vec::new(), Vec::new());
    for ((row, center), interval) in frame.rows().zip(&frame.center).zip(&domain.intervals) {
        let (scale, gaps) = (dot(row, row).sqrt(), [center - interval.low, interval.high - center]);
        faces.extend(gaps.into_iter().filter(|&gap| gap > 0.0).map(|gap| gap / scale));
        step.push(center + if gaps[0] > gaps[1] { -scale } else { scale });
    }
    let nearest = faces.iter().copied().fold(f64::INFINITY, f64::min);
    if nearest > 1e6 {
        return Ok(Truncation::default());
    }
    let mut y = Rows::from_flat(&step, d);
    frame.invert(&mut y);
    let (unit, growth) = (radii(&y)[0], 1.35f64);
    let radius = |node: usize| nearest * (1.0 + 1e-3 * growth.powi(node as i32));
    let mut x = Rows::new(d, NODES);
    for (((row, center), step), interval) in
        x.iter_mut().zip(&frame.center).zip(&step).zip(&domain.intervals)
    {
        let at = |node| interval.confine(center + (step - center) * radius(node) / unit);
        row.iter_mut().enumerate().for_each(|(node, x)| *x = at(node));
    }
    let (logs, axis) = (
        pilot.log_sizes_at(&x)?,
        Axis::new(found.polar.source(&domain.intervals)[0], found.radius),
    );
    let mut shares = [1.0; NODES];
    part.window.iter().for_each(|window| window.apply(&x, &mut shares, &mut Default::default()));

    let mut places = Vec::from_iter((0..=NODES).map(radius));
    axis.invert_all(&mut places);
    let (mut mass, mut squares) = (0.0, 0.0);
    for (node, log_density) in
        part.channel.onto(&domain.intervals, Vec::new()).log_density(x).into_iter().enumerate()
    {
        let value = shares[node] * (logs[node] - log_density - log_mass).exp();
        let beyond: f64 = faces.iter().map(|face| cap(face / radius(node), d as f64)).sum();
        let chance = (places[node + 1] - places[node]) * beyond.min(1.0);
        if value.is_finite() {
            (mass, squares) = (mass + chance * value, squares + chance * value * value);
        }
    }
    Ok(if mass > 0.0 { Truncation { mass, value: squares / mass } } else { Truncation::default() })
}
