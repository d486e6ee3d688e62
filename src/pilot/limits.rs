//! Probes the ends and the corners of the domain, for a singularity or a slow tail.
//!
//! Where m axes approach their ends together, the mass beyond a depth t goes as t^a. A regular
//! place has a = m, and a <= 0 means divergence. In between, those axes are bent by the power
//! m / a, which makes the integrand level.

use super::Pilot;
use crate::engine::{Design, RIM};
use crate::error::Result;
use crate::maps::Interval;
use crate::maps::axis::Focus;
use crate::stats::doubts::Doubt;

/// Distances from a finite end, or inverse distances from the centre, in units of the axis.
const DEPTHS: [f64; 6] = [1e-2, 1e-4, 1e-7, 1e-10, 1e-14, 1e-30];
const MAX_POWER: f64 = 24.0;

/// Up to this dimension every corner is probed, and beyond it two.
const ALL_CORNERS: usize = 4;

#[derive(Clone, Copy)]
struct End {
    axis: usize,
    /// 0 for the lower end, 1 for the upper.
    side: usize,
    position: f64,
    focus: Focus,
}

impl End {
    fn new(axis: usize, side: usize, interval: Interval, focus: Option<Focus>) -> Self {
        let position = [interval.low, interval.high][side];
        let whole = Focus { scale: interval.width(), ..Focus::default_in(interval) };
        let mut focus =
            focus.unwrap_or(if interval.is_finite() { whole } else { Focus::default_in(interval) });
        // Far out, a power of x looks like one only beyond the distance to the origin.
        focus.scale = focus.scale.max(if position.is_finite() { 0.0 } else { focus.center.abs() });
        Self { axis, side, position, focus }
    }

    /// The least depth that floating point can sample.
    fn resolution(&self) -> f64 {
        if self.position.is_finite() {
            (self.position.abs() * f64::EPSILON / 2.0 / self.focus.scale).max(1e-290)
        } else {
            1e-100
        }
    }

    fn place(&self, depth: f64) -> f64 {
        let outward = [-self.focus.scale, self.focus.scale][self.side];
        if self.position.is_finite() {
            self.position - outward * depth
        } else {
            self.focus.center + outward / depth
        }
    }

    /// The coordinate of a probe. Axes go at different speeds, to miss a singular diagonal.
    fn probe(&self, depth: f64) -> f64 {
        self.place(depth * (1.0 + (0.37 * self.axis as f64).fract())).clamp(f64::MIN, f64::MAX)
    }

    /// Of a probe, from the end if that is finite, and else from the centre.
    fn log_distance(&self, depth: f64) -> f64 {
        (self.probe(depth)
            - if self.position.is_finite() { self.position } else { self.focus.center })
        .abs()
        .ln()
    }
}

/// Ends that are approached together: all finite, or all infinite.
struct Ray {
    ends: Vec<End>,
    resolution: f64,
    depths: Vec<f64>,
}

impl Ray {
    fn new(ends: Vec<End>) -> Self {
        let resolution = ends.iter().map(End::resolution).fold(0.0, f64::max);
        Self {
            ends,
            resolution,
            depths: DEPTHS.into_iter().filter(|&depth| depth > 30.0 * resolution).collect(),
        }
    }

    /// Draws the conclusions from the logarithms at the probes.
    fn judge(&self, logs: &[f64], pilot: &mut Pilot<'_>, design: &mut Design) {
        let (first, count) = (self.ends[0], self.ends.len() as f64);
        let sound = &logs[..logs.iter().take_while(|log| log.is_finite()).count()];
        let inward = if first.position.is_finite() { 1.0 } else { -1.0 };
        let log_volumes: Vec<f64> = self
            .depths
            .iter()
            .map(|&depth| self.ends.iter().map(|end| end.log_distance(depth)).sum())
            .collect();
        // As fractions of the exponent at a regular place.
        let exponents: Vec<f64> = (1..sound.len())
            .map(|k| {
                inward * (1.0 + (sound[k] - sound[k - 1]) / (log_volumes[k] - log_volumes[k - 1]))
            })
            .collect();
        // A formula that cancels turns to noise near an end, so every depth must show the trend.
        let Some(&exponent) =
            exponents.last().filter(|_| exponents.iter().all(|&exponent| exponent < 0.98))
        else {
            return;
        };
        let (reached_bottom, findings) = (sound.len() == logs.len(), &mut pilot.findings);
        let (axis, is_upper) = ((count == 1.0).then_some(first.axis), first.side == 1);
        if exponent * count < 0.01 {
            let overflowed = (sound[sound.len() - 1] - sound[0]).abs() > 100.0;
            if (reached_bottom || overflowed)
                && !findings.doubts.iter().any(|doubt| matches!(doubt, Doubt::DivergentEnd { .. }))
            {
                findings.doubts.push(Doubt::DivergentEnd { axis, is_upper });
            }
            return;
        }
        let is_pure = matches!(exponents[..], [.., a, b] if (a - b).abs() < 2e-3);
        let power = if is_pure || count > 1.0 { 1.0 } else { 2.0 } / exponent;
        for end in &self.ends {
            let known = &mut design.shapes[end.axis].powers[end.side];
            // In many dimensions, bending every axis for a faint singularity costs more than it saves.
            let pays = if count > 1.0 {
                power > 1.3 * *known
            } else {
                is_pure || exponent < 0.6 || design.core.len() <= 3
            };
            *known = if pays { power.min(MAX_POWER) } else { *known };
        }
        let depth = if reached_bottom { self.resolution } else { self.depths[sound.len() - 1] };
        let share = depth.powf(exponent * count);
        findings.note_unresolved(share, Doubt::UnresolvedEnd { axis, is_upper, share });
    }
}

/// Sets the powers of the design's axes, from the rays out of `anchor`, and the core at their
/// finite ends.
pub fn probe(pilot: &mut Pilot<'_>, design: &mut Design, anchor: &[f64]) -> Result<()> {
    let domain = &pilot.problem.domain;
    let d = domain.dimension();
    let ends: Vec<[End; 2]> = (0..d)
        .map(|axis| {
            [0, 1]
                .map(|side| End::new(axis, side, domain.intervals[axis], design.shapes[axis].focus))
        })
        .collect();
    let affordable = (pilot.size as usize / 16).min((1 << 21) / d) / DEPTHS.len();
    let mut rays: Vec<Ray> =
        ends.iter().flatten().take(affordable).map(|&end| Ray::new(vec![end])).collect();
    let patterns: Vec<usize> =
        if d <= ALL_CORNERS { (0..1 << d).collect() } else { vec![0, usize::MAX] };
    for (pattern, is_finite) in
        patterns.into_iter().flat_map(|pattern| [(pattern, true), (pattern, false)])
    {
        let corner = ends.iter().map(|pair| pair[pattern >> (pair[0].axis % ALL_CORNERS) & 1]);
        let together: Vec<End> =
            corner.filter(|end| end.position.is_finite() == is_finite).collect();
        rays.extend(
            (together.len() > 1 && rays.len() < affordable + 2).then(|| Ray::new(together)),
        );
    }
    let probes: Vec<(&Ray, f64)> =
        rays.iter().flat_map(|ray| ray.depths.iter().map(move |&depth| (ray, depth))).collect();
    let logs = pilot.log_sizes(probes.len(), |index, point| {
        let (ray, depth) = probes[index];
        point.copy_from_slice(anchor);
        ray.ends.iter().for_each(|end| point[end.axis] = end.probe(depth));
    })?;
    let mut rest = &logs[..];
    for ray in &rays {
        let own;
        (own, rest) = rest.split_at(ray.depths.len());
        ray.judge(own, pilot, design);
    }
    for (axis, pair) in design.axes(domain).iter().zip(&ends) {
        for end in pair.iter().filter(|end| end.position.is_finite()) {
            design.core[end.axis][end.side] = axis.invert(end.place(RIM));
        }
    }
    Ok(())
}
