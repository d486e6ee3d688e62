//! Measures what the faces of the domain cut from the tail of a round peak.
//!
//! In polar coordinates that may be all that varies with the direction. If few points come upon
//! it, the spread of the replicates misses it, so the final stage must be told.

use std::f64::consts::TAU;

use super::Pilot;
use crate::engine::{Dent, Design};
use crate::error::Result;
use crate::maps::polar::radii;
use crate::rows::Rows;
use crate::simd::reduce::dot;

const NODES: usize = 32;

/// About the share of a sphere in `d` dimensions that lies beyond `t` times its radius on one axis.
fn cap(t: f64, d: f64) -> f64 {
    ((1.0 - t * t).max(0.0).powf(0.5 * (d - 1.0)) / (t * (TAU * d).sqrt())).min(0.5)
}

/// `log_mass` is that of the whole integrand, in the pilot's units.
pub fn measure(pilot: &mut Pilot<'_>, polar: &Design, log_mass: f64) -> Result<Dent> {
    let (domain, d) = (&pilot.problem.domain, pilot.dimension());
    let Some(frame) = &polar.frame else { return Ok(Dent::default()) };
    // The distances to the faces, in the frame, and a step that leads away from the nearer ones.
    let (mut faces, mut step) = (Vec::new(), Vec::new());
    for ((row, center), interval) in frame.rows().zip(&frame.center).zip(&domain.intervals) {
        let (scale, gaps) = (dot(row, row).sqrt(), [center - interval.low, interval.high - center]);
        faces.extend(gaps.into_iter().filter(|&gap| gap > 0.0).map(|gap| gap / scale));
        step.push(center + if gaps[0] > gaps[1] { -scale } else { scale });
    }
    let nearest = faces.iter().copied().fold(f64::INFINITY, f64::min);
    if nearest > 1e6 {
        return Ok(Dent::default());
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
    let (logs, axis) = (pilot.log_sizes_at(&x)?, &polar.axes(domain)[0]);
    let mut shares = [1.0; NODES];
    polar.window.iter().for_each(|window| window.apply(&x, &mut shares, &mut Default::default()));

    let (mut mass, mut squares) = (0.0, 0.0);
    for (node, log_weight) in polar.log_weights(domain, x).into_iter().enumerate() {
        let value = shares[node] * (logs[node] + log_weight - log_mass).exp();
        let beyond: f64 = faces.iter().map(|face| cap(face / radius(node), d as f64)).sum();
        let chance = (axis.invert(radius(node + 1)) - axis.invert(radius(node))) * beyond.min(1.0);
        if value.is_finite() {
            (mass, squares) = (mass + chance * value, squares + chance * value * value);
        }
    }
    Ok(if mass > 0.0 { Dent { mass, value: squares / mass } } else { Dent::default() })
}
