//! Finds the integrand's peaks where uniform points cannot: in an infinite or an oversized domain.
//!
//! A scan tries every scale round the origin and the ends. From its best point, a climb profiles
//! one axis after another. Scanned points that the peaks so far do not explain, and that a valley
//! parts from them, start further climbs.

use rand::RngExt;
use rand_pcg::Pcg64Dxsm;

use super::profile::Profile;
use super::{Pilot, Sample, greatest, grid, leaders, limits, train};
use crate::engine::{Design, Points, RIM};
use crate::error::Result;
use crate::maps::axis::{Focus, Interval};
use crate::maps::window::{self, Window};
use crate::points::Family;
use crate::rows::Rows;

const MAX_PEAKS: usize = 8;
const MAX_SWEEPS: usize = 12;

/// The share of a run that the search may take.
const SHARE: f64 = 0.25;

/// Points at which the integrand was seen.
#[derive(Default)]
pub struct Scan {
    points: Vec<Vec<f64>>,
    log_sizes: Vec<f64>,
    /// Size times the volume that the point stands for.
    log_masses: Vec<f64>,
    /// The mass of the heaviest peak, as its profiles suggest.
    log_total: f64,
}

struct Peak {
    anchor: Vec<f64>,
    log_height: f64,
    foci: Vec<Focus>,
    /// Absent where the budget ran out.
    profiles: Vec<Option<Profile>>,
}

/// A scale from 1e-10 to 1e10, or now and then from 1e-40 to 1e40.
fn scale_at(u: f64) -> f64 {
    let z = 2.0 * u - 1.0;
    10f64.powf(if z.abs() < 0.85 {
        10.0 * z / 0.85
    } else {
        (10.0 + 200.0 * (z.abs() - 0.85)).copysign(z)
    })
}

/// The place that an axis is scanned round.
fn origin(interval: Interval, choice: usize) -> f64 {
    let Interval { low, high } = interval;
    let wanted = [0.0, low, high, 0.5 * low + 0.5 * high][choice];
    if wanted.is_finite() { wanted.clamp(low, high) } else { 0f64.clamp(low, high) }
}

/// Writes a point whose typical scale is at the quantile `level`, and gives its log volume.
fn scatter(
    intervals: &[Interval],
    index: usize,
    level: f64,
    random: &mut Pcg64Dxsm,
    point: &mut [f64],
) -> f64 {
    enum Kind {
        Cloud,
        Diagonal,
        Independent,
    }
    let kind = match index / 2 % 4 {
        _ if intervals.len() == 1 => Kind::Diagonal,
        0 | 2 => Kind::Cloud,
        1 => Kind::Diagonal,
        _ => Kind::Independent,
    };
    let (shared_scale, shared_origin) =
        (scale_at(level), random.random_range(0..6usize).saturating_sub(2));
    let mut log_volume = 0.0;
    for (x, &interval) in point.iter_mut().zip(intervals) {
        let (scale, offset, choice) = match kind {
            Kind::Cloud => (
                shared_scale,
                random.random_range(-1.0..1.0) + random.random_range(-1.0..1.0),
                shared_origin,
            ),
            Kind::Diagonal => (
                shared_scale,
                [1.0, -1.0][index % 2] * random.random_range(0.9999..1.0001),
                shared_origin,
            ),
            Kind::Independent => (
                scale_at(random.random()),
                if random.random() { 1.0 } else { -1.0 },
                random.random_range(0..4),
            ),
        };
        let from = origin(interval, choice);
        let inside = |x: f64| interval.low < x && x < interval.high;
        let choices = [from + scale * offset, from - scale * offset];
        *x = choices.into_iter().find(|&x| inside(x) && x != from).unwrap_or_else(|| {
            if interval.is_finite() {
                interval.low + interval.width() * random.random::<f64>()
            } else {
                choices[0]
            }
        });
        log_volume += (*x - from).abs().max(scale.min(interval.width())).ln();
        *x = interval.confine(*x);
    }
    log_volume
}

impl Scan {
    fn push(&mut self, point: impl FnOnce() -> Vec<f64>, log_size: f64, log_mass: f64) {
        if log_size.is_finite() {
            self.points.push(point());
            self.log_sizes.push(log_size);
            self.log_masses.push(log_mass);
        }
    }

    /// Adds the best points of a uniform sample of a box.
    pub fn include(&mut self, pilot: &Pilot<'_>, sample: &Sample) {
        let logs = &sample.tally.log_sizes;
        let log_volume: f64 =
            pilot.problem.domain.intervals.iter().map(|interval| interval.width().ln()).sum();
        for index in leaders(logs, 256) {
            self.push(
                || sample.point(index),
                logs[index] - log_volume,
                logs[index] - (logs.len() as f64).ln(),
            );
        }
    }

    /// Adds `count` points of all scales.
    fn extend(&mut self, pilot: &mut Pilot<'_>, count: usize) -> Result<()> {
        let (intervals, mut random) = (&pilot.problem.domain.intervals, pilot.generator());
        let (d, mut point) = (intervals.len(), vec![0.0; intervals.len()]);
        let mut given = Rows::new(d + 1, count);
        for index in 0..count {
            let level = (index as f64 + random.random::<f64>()) / count as f64;
            // Each stands for its share of some 50 e-folds of scale, on either side.
            given.row_mut(d)[index] = scatter(intervals, index, level, &mut random, &mut point)
                + (100.0 / count as f64).ln();
            given.iter_mut().zip(&point).for_each(|(row, &x)| row[index] = x);
        }
        if pilot.is_vector() && self.points.is_empty() {
            let tally = pilot.run(Points::Given(given.view()), false)?;
            pilot.rescale(&tally);
        }
        let log_masses = pilot.run(Points::Given(given.view()), true)?.log_sizes;
        for (index, log_mass) in log_masses.into_iter().enumerate() {
            self.push(|| given.slice(0..d).column(index), log_mass - given.row(d)[index], log_mass);
        }
        Ok(())
    }
}

impl Peak {
    /// Moves to a typical point of each axis in turn, until that gains no more height.
    fn climb(pilot: &mut Pilot<'_>, scan: &Scan, start: usize, budget: u64) -> Result<Self> {
        let (anchor, intervals) = (scan.points[start].clone(), &pilot.problem.domain.intervals);
        let (d, end, mut random) = (anchor.len(), pilot.findings.spent + budget, pilot.generator());
        // Until an axis is profiled, it takes the point's typical distance from the origin.
        let origins = intervals.iter().map(|&interval| origin(interval, 0));
        let radius = origins.clone().zip(&anchor).map(|(from, x)| x - from).fold(0.0, f64::hypot)
            / (d as f64).sqrt();
        let foci = origins.zip(intervals).map(|(center, interval)| Focus {
            center,
            scale: radius.clamp(1e-290, 1e290).min(interval.width()),
        });
        let mut peak = Self {
            foci: foci.collect(),
            anchor,
            log_height: scan.log_sizes[start],
            profiles: vec![None; d],
        };
        let thorough = budget >= 3 * d as u64 * Profile::cost(true);
        for sweep in 0..MAX_SWEEPS {
            if end.saturating_sub(pilot.findings.spent) < d as u64 * Profile::cost(thorough) {
                break;
            }
            let (before, mut moved) = (peak.log_height, false);
            for axis in 0..d {
                let (room, old) = (end.saturating_sub(pilot.findings.spent), peak.foci[axis]);
                let from_origin = (peak.anchor[axis] - old.center).abs();
                let guess = if sweep == 0 && from_origin > 0.0 { from_origin } else { old.scale };
                let Some(profile) =
                    Profile::measure(pilot, &peak.anchor, axis, guess, thorough, room)?
                else {
                    continue;
                };
                // Not the summit, which may be a singularity that no other axis shares.
                (peak.anchor[axis], peak.log_height) =
                    profile.node_near(random.random_range(0.35..0.65));
                let new = profile.focus();
                moved |= (new.center - old.center).abs() > 2.0 * new.scale
                    || (new.scale / old.scale).ln().abs() > 0.7;
                (peak.foci[axis], peak.profiles[axis]) = (new, Some(profile));
            }
            if d == 1 || sweep > 0 && !moved && peak.log_height < before + 1.0 {
                break;
            }
        }
        Ok(peak)
    }

    /// An upper bound on the logarithm at `x`, if the integrand were a product of its profiles.
    fn log_bound(&self, x: &[f64]) -> f64 {
        let axes = self.profiles.iter().zip(x).zip(&self.anchor);
        let falls = axes.map(|((profile, &x), &anchor)| {
            profile.as_ref().map_or(0.0, |profile| profile.log_bound(x) - profile.log_bound(anchor))
        });
        self.log_height + falls.sum::<f64>()
    }

    fn log_mass(&self) -> f64 {
        let axes = self.profiles.iter().zip(&self.foci).zip(&self.anchor);
        let widths = axes.map(|((profile, focus), &anchor)| {
            profile
                .as_ref()
                .map_or(focus.scale.ln(), |profile| profile.log_mass() - profile.log_bound(anchor))
        });
        self.log_height + widths.sum::<f64>()
    }

    /// Whether the integrand falls by e^`depth` below both ends of the line from here to `x`.
    fn is_parted_from(
        &self,
        pilot: &mut Pilot<'_>,
        x: &[f64],
        log_size: f64,
        depth: f64,
    ) -> Result<bool> {
        const STOPS: [f64; 12] =
            [0.01, 0.02, 0.12, 0.15, 0.33, 0.38, 0.49, 0.54, 0.7, 0.74, 0.9, 0.92];
        let logs = pilot.log_sizes(STOPS.len(), |index, point| {
            point
                .iter_mut()
                .zip(x)
                .zip(&self.anchor)
                .for_each(|((point, x), anchor)| *point = anchor + STOPS[index] * (x - anchor));
        })?;
        // Two neighbours must be low: one may be the node of a wave.
        Ok(logs.chunks(2).any(|pair| greatest(pair) < self.log_height.min(log_size) - depth))
    }

    fn as_bump(&self) -> window::Peak {
        const QUARTILE: f64 = 0.6745;
        let axes = self.foci.iter().map(|focus| Focus { scale: focus.scale / QUARTILE, ..*focus });
        window::Peak { log_height: self.log_height, axes: axes.collect() }
    }

    fn design(&self, pilot: &mut Pilot<'_>, family: Family, adaptive: bool) -> Result<Design> {
        let domain = &pilot.problem.domain;
        let mut design = Design::direct(family, domain);
        for ((shape, &focus), interval) in
            design.shapes.iter_mut().zip(&self.foci).zip(&domain.intervals)
        {
            shape.focus = (100.0 * focus.scale < interval.width()).then_some(focus);
        }
        limits::probe(pilot, &mut design, &self.anchor)?;
        for (index, (axis, profile)) in design.axes(domain).iter().zip(&self.profiles).enumerate() {
            let (interval, core) = (domain.intervals[index], &mut design.core[index]);
            for (side, end) in [interval.low, interval.high].into_iter().enumerate() {
                let inward = [1.0, -1.0][side];
                if end.is_finite() {
                    core[side] = axis
                        .invert(end + inward * RIM * self.foci[index].scale.min(interval.width()));
                } else if let Some(profile) = profile {
                    core[side] = axis.invert(profile.extent()[side]).clamp(RIM, 1.0 - RIM);
                }
            }
            let defensive = grid::defensive_share(domain.dimension());
            design.map.0.push(
                profile
                    .as_ref()
                    .filter(|_| adaptive)
                    .and_then(|profile| profile.spline(axis, train::bins(pilot), defensive)),
            );
        }
        Ok(design)
    }
}

/// The best scanned point that lies on no known peak. `dismissed` marks those that were tried.
fn next_start(
    pilot: &mut Pilot<'_>,
    scan: &Scan,
    peaks: &[Peak],
    dismissed: &mut [bool],
) -> Result<Option<usize>> {
    let unexplained = |k: usize| {
        !dismissed[k]
            && peaks.iter().all(|peak| scan.log_sizes[k] > peak.log_bound(&scan.points[k]) + 3.0)
    };
    let masses: Vec<f64> = (0..scan.points.len())
        .map(|k| if unexplained(k) { scan.log_masses[k] } else { f64::NEG_INFINITY })
        .collect();
    'candidates: for index in leaders(&masses, (pilot.size / 1024).clamp(8, 32) as usize) {
        dismissed[index] = true;
        for peak in peaks {
            if pilot.room(SHARE) < 12
                || !peak.is_parted_from(pilot, &scan.points[index], scan.log_sizes[index], 1.0)?
            {
                continue 'candidates;
            }
        }
        return Ok(Some(index));
    }
    Ok(None)
}

/// A design for each peak. With none, every value seen was 0.
pub fn search(
    pilot: &mut Pilot<'_>,
    scan: &mut Scan,
    family: Family,
    adaptive: bool,
) -> Result<Vec<Design>> {
    let d = pilot.dimension() as u64;
    let passes = if pilot.is_vector() { 2 } else { 1 };
    let most = if pilot.problem.domain.is_bounded() { 1024 } else { 8192 };
    let mut count = (pilot.size / 16 / passes).min(most).min((1 << 22) / d);
    // An empty scan is repeated: a run that has seen nothing has no better use for its points.
    while count > 0 && count * passes <= pilot.room(0.5) {
        scan.extend(pilot, count as usize)?;
        if !scan.points.is_empty() {
            break;
        }
        count = (2 * count).min((1 << 22) / d).min(pilot.room(0.5) / passes);
    }
    let Some(&best) = leaders(&scan.log_masses, 1).first() else { return Ok(Vec::new()) };

    let mut peaks = vec![Peak::climb(pilot, scan, best, pilot.room(SHARE).max(pilot.size / 8))?];
    let mut dismissed = vec![false; scan.points.len()];
    let mut failures = 0;
    while peaks.len() < MAX_PEAKS && failures < 3 && pilot.room(SHARE) >= d * Profile::cost(false) {
        let Some(start) = next_start(pilot, scan, &peaks, &mut dismissed)? else { break };
        let new = Peak::climb(pilot, scan, start, pilot.room(SHARE))?;
        let mut is_new = new.log_mass() > peaks[0].log_mass() - 30.0;
        for peak in &peaks {
            is_new = is_new && peak.is_parted_from(pilot, &new.anchor, new.log_height, 4.0)?;
        }
        if is_new {
            peaks.push(new);
        } else {
            failures += 1;
        }
    }
    let heaviest = greatest(&peaks.iter().map(Peak::log_mass).collect::<Vec<_>>());
    scan.log_total = heaviest;
    peaks.retain(|peak| peak.log_mass() >= heaviest - 30.0 || !heaviest.is_finite());
    if train::knob("DEBUG", 0.0) > 0.0 {
        for peak in &peaks {
            eprintln!(
                "peak {:?} mass {} spent {}",
                peak.foci,
                peak.log_mass(),
                pilot.findings.spent
            );
        }
    }

    let bumps: Vec<window::Peak> = peaks.iter().map(Peak::as_bump).collect();
    let mut designs = Vec::new();
    for (index, peak) in peaks.iter().enumerate() {
        let mut others = bumps.clone();
        let own = others.remove(index);
        let window = (!others.is_empty()).then_some(Window { own, others });
        designs.push(Design { window, ..peak.design(pilot, family, adaptive)? });
    }
    Ok(designs)
}

impl Scan {
    /// Tells the final stage of the scanned points that its designs may have lost.
    pub fn report(&self, pilot: &mut Pilot<'_>, designs: &[Design]) {
        let domain = &pilot.problem.domain;
        let axes: Vec<_> = designs.iter().map(|design| design.axes(domain)).collect();
        let log_density = |design: &Design, axes: &[crate::maps::axis::Axis], x: &[f64]| -> f64 {
            let each = axes.iter().zip(x).enumerate().map(|(index, (axis, &x))| {
                let s = axis.invert(x);
                let crowding = design
                    .map
                    .0
                    .get(index)
                    .and_then(Option::as_ref)
                    .map_or(1.0, |spline| spline.density(s));
                (crowding / axis.slope(s)).ln()
            });
            each.sum()
        };
        let unit = self.log_total;
        for index in leaders(&self.log_masses, 4096 / domain.dimension().min(128)) {
            let densities: Vec<f64> = designs
                .iter()
                .zip(&axes)
                .map(|(design, axes)| log_density(design, axes, &self.points[index]))
                .collect();
            let [mass, value] =
                [self.log_masses[index], self.log_sizes[index] - greatest(&densities)]
                    .map(|log| log - unit);
            if value.is_finite() && value > mass.max(0.0) + 5.0 {
                pilot.findings.sightings.push([mass, value]);
            }
        }
    }
}
