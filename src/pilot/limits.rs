//! Probes the ends of each interval, for a singularity or a slow tail.
//!
//! Near an end, the mass beyond a depth t goes as t^a. A regular end has a = 1, and a <= 0 means
//! divergence. In between, the axis is bent by the power 1 / a, which makes the integrand level.

use super::Pilot;
use crate::engine::Design;
use crate::error::Result;
use crate::maps::axis::{Focus, Interval};
use crate::stats::doubts::Doubt;

/// Distances from a finite end, or inverse distances from the centre, in units of the axis.
const DEPTHS: [f64; 5] = [1e-3, 1e-6, 1e-10, 1e-14, 1e-30];
const MAX_POWER: f64 = 24.0;

struct End {
    position: f64,
    /// +1 for the upper end, -1 for the lower.
    side: f64,
    focus: Focus,
}

impl End {
    fn new(interval: Interval, focus: Option<Focus>, side: f64) -> Self {
        let position = if side < 0.0 { interval.low } else { interval.high };
        let mut focus =
            focus.unwrap_or(Focus { scale: interval.width(), ..interval.default_focus() });
        if !focus.scale.is_finite() {
            focus = interval.default_focus();
        }
        // Far out, a power of x looks like one only beyond the distance to the origin.
        focus.scale = focus.scale.max(if position.is_finite() { 0.0 } else { focus.center.abs() });
        Self { position, side, focus }
    }

    /// The least depth that floating point can sample.
    fn resolution(&self) -> f64 {
        if self.position.is_finite() {
            (self.position.abs() * f64::EPSILON / 2.0 / self.focus.scale).max(1e-290)
        } else {
            1e-100
        }
    }

    fn probes(&self) -> Vec<f64> {
        let depths = DEPTHS.into_iter().filter(|&depth| depth > 30.0 * self.resolution());
        let place = |depth: f64| match self.position.is_finite() {
            true => self.position - self.side * depth * self.focus.scale,
            false => self.focus.center + self.side * self.focus.scale / depth,
        };
        depths.map(place).filter(|x| x.is_finite()).collect()
    }

    /// The logarithms of the depth of `x`, and of the mass in an e-fold of depth round it.
    fn mass_at(&self, x: f64, log_size: f64) -> (f64, f64) {
        let from = if self.position.is_finite() { self.position } else { self.focus.center };
        let log_distance = (x - from).abs().ln();
        let log_depth = log_distance - self.focus.scale.ln();
        (if self.position.is_finite() { log_depth } else { -log_depth }, log_size + log_distance)
    }
}

/// Sets the powers of the design's axes, from the lines through `anchor`.
pub fn probe(pilot: &mut Pilot<'_>, design: &mut Design, anchor: &[f64]) -> Result<()> {
    let intervals = &pilot.problem.domain.intervals;
    let affordable =
        (pilot.size as usize / 16 / (2 * DEPTHS.len())).min((1 << 19) / intervals.len());
    let sides = (0..intervals.len().min(affordable)).flat_map(|axis| [(axis, 0), (axis, 1)]);
    let ends: Vec<_> = sides
        .map(|(axis, side)| {
            (axis, side, End::new(intervals[axis], design.shapes[axis].focus, [-1.0, 1.0][side]))
        })
        .collect();
    let probes: Vec<(usize, f64)> = ends
        .iter()
        .flat_map(|(axis, _, end)| end.probes().into_iter().map(|x| (*axis, x)))
        .collect();
    let logs = pilot.log_sizes(probes.len(), |index, point| {
        point.copy_from_slice(anchor);
        point[probes[index].0] = probes[index].1;
    })?;

    let mut logs = logs.into_iter();
    for (axis, side, end) in ends {
        let all: Vec<(f64, f64)> = end.probes().into_iter().zip(logs.by_ref()).collect();
        let sound = &all[..all.iter().take_while(|(_, log)| log.is_finite()).count()];
        let masses: Vec<(f64, f64)> = sound.iter().map(|&(x, log)| end.mass_at(x, log)).collect();
        let exponents: Vec<f64> = masses
            .windows(2)
            .map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0))
            .collect();
        // A formula that cancels turns to noise near an end, so every depth must show the trend.
        let Some(&exponent) =
            exponents.last().filter(|_| exponents.iter().all(|&exponent| exponent < 0.98))
        else {
            continue;
        };
        let reached_bottom = sound.len() == all.len();
        if exponent < 0.01 {
            let overflowed = sound[sound.len() - 1].1 - sound[0].1 > 100.0;
            let doubt = Doubt::DivergentEnd { axis, end: end.side };
            let is_known = pilot
                .findings
                .doubts
                .iter()
                .any(|doubt| matches!(doubt, Doubt::DivergentEnd { .. }));
            if (reached_bottom || overflowed) && !is_known {
                pilot.findings.doubts.push(doubt);
            }
            continue;
        }
        let is_pure = matches!(exponents[..], [.., a, b] if (a - b).abs() < 2e-3);
        // In many dimensions, bending every axis for a faint singularity costs more than it saves.
        if is_pure || exponent < 0.6 || intervals.len() <= 3 {
            design.shapes[axis].powers[side] =
                (if is_pure { 1.0 } else { 2.0 } / exponent).min(MAX_POWER);
        }
        let log_depth =
            if reached_bottom { end.resolution().ln() } else { masses[masses.len() - 1].0 };
        let share = (exponent * log_depth).exp();
        pilot.findings.unresolved = pilot.findings.unresolved.max(share);
        if share > 1e-4 {
            pilot.findings.doubts.push(Doubt::UnresolvedEnd { axis, end: end.side, share });
        }
    }
    Ok(())
}
