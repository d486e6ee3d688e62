//! Tells a cut-off from a tail that dissolves in the rounding of the user's own formula.
//!
//! Both end in zeros. But before `1 - exp(-x)` rounds to 0 it loses its digits one by one, so its
//! values grow ever rougher, while a cut-off is smooth up to its edge. Roughness is measured by
//! differences of high order, as in Moré and Wild, "Estimating computational noise", 2011.

use super::rays::{self, Ray};
use crate::error::Result;
use crate::maps::Interval;
use crate::pilot::Pilot;
use crate::stats::warnings::Warning;

/// These find the edge to 0.002 e-folds of the depth.
const HALVINGS: usize = 14;

/// Where the stencils lie, in e-folds before the edge. A power loses its digits over many e-folds,
/// and an exponential within one. The last two are for one that passes through the subnormal numbers.
const MARGINS: [f64; 15] =
    [19.0, 12.0, 7.6, 4.7, 3.0, 1.85, 1.15, 0.72, 0.45, 0.28, 0.17, 0.1, 0.06, 0.017, 0.005];
const STENCIL: usize = 6;
const SPACING: f64 = 1e-3;

/// Relative roughness below the first is ordinary rounding, and above the second is a jump.
const ROUGHNESS: [f64; 2] = [1e-11, 0.03];

/// By how much the roughness must grow on the way.
const GROWTH: f64 = 30.0;

/// A tail with e^-35 of the mass is beyond the digits of a double.
const NEGLIGIBLE: f64 = 35.0;

/// In a finite range, the zeros may begin this many e-folds nearer to the anchor than the end is.
const NEAREST_EDGE: f64 = 60.0;

/// From how many times as far as the anchor an edge is looked at again.
const STEP_BACK: f64 = 8.0;

/// A ray along which the integrand ends in zeros. Places on it are in e-folds of the depth.
pub struct Vanishing {
    ray: Ray,
    /// Whether the zeros begin well inside a finite range. The ray then leads outward from the
    /// anchor, and the range ends at the place 0.
    is_inside: bool,
    /// The logarithm of the volume that one e-fold spans at the anchor.
    log_volume: f64,
    /// The last place that is not 0, and the first that is.
    edge: [f64; 2],
    /// The logarithm of the mass in one e-fold, at the first of those.
    log_mass: f64,
}

impl Vanishing {
    pub fn of(ray: &Ray, anchor: &[f64], depths: &[f64], logs: &[f64]) -> Option<Self> {
        let zero = logs.iter().position(|log| !log.is_finite()).filter(|&k| !logs[k].is_nan())?;
        let (last, log_volume) = (zero.checked_sub(1), ray.log_volume_at(anchor));
        let is_inside = zero == 0 && ray.is_finite();
        let edge = [last.map_or(-4.0, |last| -depths[last].ln()), -depths[zero].ln()];
        let log_mass = last.map_or(f64::INFINITY, |last| logs[last] + ray.log_volume(depths[last]));
        let (ray, edge) = match is_inside {
            true => (ray.outward_from(anchor)?, [-NEAREST_EDGE, 0.0]),
            false => (ray.clone(), edge),
        };
        Some(Self { ray, is_inside, log_volume, edge, log_mass })
    }

    /// The same edge from further back, since the anchor itself may lie amid the noise.
    fn stepped_back(&self, pilot: &Pilot<'_>, anchor: &[f64]) -> Option<Self> {
        let (axis, is_upper) = self.ray.place();
        let (axis, mut center) = (axis.filter(|_| self.is_inside)?, anchor.to_vec());
        let Interval { low, high } = pilot.problem.domain.intervals[axis];
        let end = if is_upper { high } else { low };
        let edge = self.edge.map(|place| anchor[axis] + (end - anchor[axis]) * place.exp());
        center[axis] = (edge[0] + STEP_BACK * (anchor[axis] - edge[0])).clamp(low, high);
        let ray = self.ray.with_center(center[axis], (end - center[axis]).abs());
        let edge = edge.map(|x| ((x - center[axis]) / (end - center[axis])).ln());
        (edge[0].is_finite() && center != anchor).then_some(Self { ray, edge, ..*self })
    }

    /// The trend, if it dissolves.
    fn dissolution(&self, pilot: &mut Pilot<'_>, anchor: &[f64]) -> Result<Option<Trend>> {
        let logs = self.measure(pilot, anchor, self.stencils(), SPACING)?;
        let Some(trend) = self.trend(&logs) else { return Ok(None) };
        let is_noise = !self.is_inside || self.drops_from_noise(pilot, anchor, &logs, &trend)?;
        Ok(is_noise.then_some(trend))
    }

    fn probe(&self, place: f64) -> (&Ray, f64) {
        (&self.ray, (-place).exp())
    }

    fn stencils(&self) -> impl Iterator<Item = f64> {
        let nearest = match (self.is_inside, self.ray.is_finite()) {
            (true, _) => f64::NEG_INFINITY,
            (_, true) => 1.0,
            _ => -20.0,
        };
        MARGINS
            .map(|margin| self.edge[0] - margin)
            .into_iter()
            .filter(move |&place| place > nearest)
    }

    /// The logarithms on stencils that end at some places.
    fn measure(
        &self,
        pilot: &mut Pilot<'_>,
        anchor: &[f64],
        places: impl Iterator<Item = f64>,
        spacing: f64,
    ) -> Result<Vec<f64>> {
        let all = places.flat_map(|last| (0..STENCIL).map(move |k| last - k as f64 * spacing));
        rays::measure(pilot, anchor, &Vec::from_iter(all.map(|it| self.probe(it))))
    }

    /// Whether the roughness of a `trend` is rounding, and the integrand drops from it to 0. A table
    /// with many kinks is rough too, but less so on a finer stencil, and a root is no drop.
    fn drops_from_noise(
        &self,
        pilot: &mut Pilot<'_>,
        anchor: &[f64],
        logs: &[f64],
        trend: &Trend,
    ) -> Result<bool> {
        let (place, coarse) = trend.first_rough;
        let fine = roughness(&self.measure(pilot, anchor, [place].into_iter(), SPACING / 30.0)?);
        let [before, last] = [2, 1].map(|rank| logs[logs.len() - rank * STENCIL]);
        Ok(fine > coarse / 8.0 && last > before - 0.2)
    }

    /// `None` unless the tail dissolves. `logs` are those of the stencils.
    fn trend(&self, logs: &[f64]) -> Option<Trend> {
        let (mut rough, mut clean) = (Vec::<(f64, f64)>::new(), Vec::new());
        for (place, logs) in self.stencils().zip(logs.chunks(STENCIL)) {
            let (roughness, depth) = (roughness(logs), (-place).exp());
            // The probes' own positions are rounded too.
            let least = ROUGHNESS[0].max(100.0 * self.ray.rounding_at(depth));
            // Where steps are wider than the stencil, it sees none.
            let is_saturated = rough.last().is_some_and(|last| roughness < last.1 / 3.0);
            if (least..ROUGHNESS[1]).contains(&roughness) && !is_saturated {
                rough.push((place, roughness));
            }
            if roughness < 1e-3 && !is_saturated {
                clean.push((place, logs[0] + self.ray.log_volume(depth)));
            }
        }
        let ([first, .., last], [.., near, far]) = (&rough[..], &clean[..]) else { return None };
        let power = (near.1 - far.1) / (far.0 - near.0);
        (last.1 > GROWTH * first.1).then_some(Trend {
            power,
            at_edge: far.1 - power * (self.edge[0] - far.0),
            greatest: clean.iter().map(|it| it.1).fold(f64::MIN, f64::max),
            first_rough: *first,
        })
    }
}

/// How the mass of a tail goes, before that dissolves.
struct Trend {
    /// The power by which it falls.
    power: f64,
    /// The logarithm of the mass in an e-fold: at the edge, and at most.
    at_edge: f64,
    greatest: f64,
    /// The place and the roughness of the first stencil that was rough.
    first_rough: (f64, f64),
}

/// The size of the noise in evenly spaced values. Differences of a smooth function shrink with
/// their order, and those of noise grow.
fn roughness(values: &[f64]) -> f64 {
    if values.iter().any(|value| !value.is_finite()) {
        return f64::INFINITY;
    }
    let (mut differences, mut sizes) = (values.to_vec(), [0.0; 4]);
    for size in &mut sizes {
        differences = differences.windows(2).map(|pair| pair[1] - pair[0]).collect();
        *size = differences.iter().fold(0f64, |size, it| size.max(it.abs()));
    }
    if sizes[3] > 0.5 * sizes[2] { sizes[3] / 4.0 } else { 0.0 }
}

/// Allows for each of these tails that dissolves.
pub fn examine(pilot: &mut Pilot<'_>, anchor: &[f64], mut tails: Vec<Vanishing>) -> Result<()> {
    let cost = HALVINGS + 2 * STENCIL * (MARGINS.len() + 1);
    tails.sort_by_key(|tail| tail.is_inside);
    tails.truncate(pilot.ledger.room(0.6).min(pilot.ledger.size / 8) as usize / cost);
    if tails.is_empty() {
        return Ok(());
    }
    let log_height = pilot.log_sizes(1, |_, point| point.copy_from_slice(anchor))?[0];
    let typical = |tail: &Vanishing| log_height + tail.log_volume;
    // Whether each has had another value than the anchor's. An indicator has no digits to lose.
    let mut tails = Vec::from_iter(tails.into_iter().map(|tail| (!tail.is_inside, tail)));
    for _ in 0..HALVINGS {
        tails.retain(|(_, tail)| tail.log_mass > typical(tail) - NEGLIGIBLE);
        if tails.is_empty() {
            return Ok(());
        }
        let middle = |tail: &Vanishing| 0.5 * (tail.edge[0] + tail.edge[1]);
        let probes = Vec::from_iter(tails.iter().map(|(_, tail)| tail.probe(middle(tail))));
        let logs = rays::measure(pilot, anchor, &probes)?;
        for ((varies, tail), log) in tails.iter_mut().zip(logs) {
            let place = middle(tail);
            tail.edge[usize::from(!log.is_finite())] = place;
            if log.is_finite() {
                let least = if tail.is_inside { tail.log_volume } else { f64::NEG_INFINITY };
                tail.log_mass = log + tail.ray.log_volume((-place).exp()).max(least);
                *varies |= log != log_height;
            }
        }
    }
    for (_, mut tail) in tails.into_iter().filter(|it| it.0) {
        let mut trend = tail.dissolution(pilot, anchor)?;
        if let Some(further) = tail.stepped_back(pilot, anchor).filter(|_| trend.is_none()) {
            (trend, tail) = (further.dissolution(pilot, anchor)?, further);
        }
        let Some(trend) = trend else { continue };
        let (Trend { power, at_edge, greatest, .. }, (axis, is_upper)) = (&trend, tail.ray.place());
        if *power < 0.02 && !tail.is_inside {
            pilot.findings.note_once(Warning::DivergentEnd { axis, is_upper });
            continue;
        }
        // The integral of e^(-power t), over the e-folds t that are left.
        let left = if tail.is_inside { -tail.edge[0] } else { f64::INFINITY };
        let rest = if *power == 0.0 { left } else { -(-power * left).exp_m1() / power };
        let share = ((at_edge - greatest.max(typical(&tail))).exp() * rest).min(1e6);
        pilot.findings.note_unresolved(share, Warning::Dissolves { axis, is_upper, share });
    }
    Ok(())
}
