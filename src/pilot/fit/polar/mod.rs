//! Finds a centre round which the integrand, or the edge of its region, depends only on the radius.
//!
//! The test of a centre is to turn some typical points round it, and to see that their values stay.

mod ellipsoid;
mod truncation;

use std::sync::Arc;

use ellipsoid::Surface;
use rand::RngExt;

use super::{Candidate, Fitter, Kind, Scope, Task};
use crate::error::Result;
use crate::maps::axes::Axes;
use crate::maps::axis::{Focus, Shape};
use crate::maps::channel::Channel;
use crate::maps::frame::Frame;
use crate::maps::mixture::Part;
use crate::maps::polar::Polar;
use crate::maps::sphere::radii;
use crate::maps::transport::{Target, Transport};
use crate::maps::{Interval, Weights};
use crate::pilot::explore::scan;
use crate::pilot::sample::resample_all;
use crate::pilot::{Pilot, Sample, greatest};
use crate::points::{Family, Span, power_of_two_below};
use crate::rows::Rows;

pub const FITTER: Fitter = Fitter { name: "polar", kind: Kind::Probe, rank: 1, applies, fit };

const LEAST_BUDGET: u64 = 256;
const POINTS: usize = 24;

/// The mean relative change of a value that is turned, over that between unrelated points.
const EXACT: f64 = 1e-4;
const CLOSE: f64 = 0.04;

/// The most that a value may exceed the mean, where the polar design seldom goes.
const SURPRISE: f64 = 50.0;

/// Polar coordinates, and the shape of their radius.
struct Found {
    polar: Polar,
    radius: Shape,
    /// How much turning changes the values.
    change: f64,
}

impl Found {
    fn channel(&self, dimension: usize) -> Channel {
        let mut axes = Axes::plain(dimension);
        axes.0[0] = self.radius;
        Channel::new(Family::Sobol, vec![Arc::new(axes), Arc::new(self.polar.clone())])
    }
}

/// Points that stand for the integrand's mass.
struct Mass<'a> {
    samples: &'a [&'a Sample],
    x: Rows,
    logs: Vec<f64>,
    has_edges: bool,
}

fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_by(f64::total_cmp);
    values
}

/// Round the origin or the corner nearest to it, and round the middle of a box.
fn natural_frames(intervals: &[Interval], x: &Rows) -> Vec<Frame> {
    let widths: Vec<f64> = intervals.iter().map(Interval::width).collect();
    let mut frames: Vec<Frame> = Vec::new();
    for choice in [scan::Origin::Zero, scan::Origin::Middle] {
        let center: Vec<f64> = intervals.iter().map(|&interval| choice.of(interval)).collect();
        let size = x.column(0).iter().zip(&center).fold(0.0, |sum, (x, c)| (x - c).hypot(sum));
        let relative = widths.iter().map(|width| size * (width / widths[0]));
        for scales in [vec![size; widths.len()], relative.collect()] {
            let frame = Frame::upright(center.clone(), &scales);
            if scales.iter().all(|scale| scale.is_normal()) && !frames.contains(&frame) {
                frames.push(frame);
            }
        }
    }
    frames
}

impl Mass<'_> {
    /// Tries polar coordinates in a frame, or in normal scores.
    fn try_frame(&self, pilot: &mut Pilot<'_>, frame: Option<Frame>) -> Result<Found> {
        let polar = Polar(frame);
        let mut radii = self.radii(pilot, &polar, self.x.clone());
        let order = sorted(radii.clone());
        let [low, center, high] = [1, 2, 3].map(|quartile| order[quartile * order.len() / 4]);
        if !center.is_normal() {
            return Ok(Found { polar, radius: Shape::default(), change: f64::INFINITY });
        }
        let focus = Focus { center, scale: (0.4 * (high - low)).max(1e-3 * center) };
        // The powers make the tails of the radius heavy, and the integrand periodic.
        let radius = Shape { focus: Some(focus), powers: [2.0; 2] };
        if self.has_edges {
            radii = (0..radii.len()).map(|k| order[k % 2 * (order.len() - 1)]).collect();
        }
        let (mut x, mut weights) = (Rows::new(pilot.dimension(), radii.len()), Weights::default());
        let (mut random, intervals) = (pilot.generator(), pilot.problem.domain.intervals.clone());
        x.iter_mut().for_each(|row| row.fill_with(|| random.random()));
        x.row_mut(0).copy_from_slice(&radii);
        weights.reset(radii.len());
        let target = Target { intervals, complements: Vec::new() };
        polar.forward(&target, &mut x, &mut weights, &mut Default::default());
        let turned = pilot.log_sizes_at(&x)?;
        let change = |(index, (new, old)): (usize, (&f64, &f64))| match new {
            _ if weights.is_zero(index) || !new.is_finite() => 1.0,
            _ if self.has_edges => 0.0,
            _ => -(-(new - old).abs()).exp_m1(),
        };
        let total: f64 = turned.iter().zip(&self.logs).enumerate().map(change).sum();
        let is_gentle = self.samples[0].sampler.is_uniform() && !self.has_edges;
        let unrelated = if is_gentle { self.samples[0].squared_cv.sqrt().min(1.0) } else { 1.0 };
        Ok(Found { polar, radius, change: total / turned.len() as f64 / unrelated })
    }

    fn radii(&self, pilot: &Pilot<'_>, polar: &Polar, mut x: Rows) -> Vec<f64> {
        polar.centered(&pilot.problem.domain.intervals, &mut x);
        radii(&x)
    }

    /// The best polar design, if any is close.
    fn best(&self, pilot: &mut Pilot<'_>, budget: u64) -> Result<Option<Found>> {
        let (domain, first) = (&pilot.problem.domain, self.samples[0]);
        let mut best: Option<Found> = None;
        let mut is_exact = |pilot: &mut Pilot<'_>, frame: Option<Frame>| -> Result<bool> {
            let found = self.try_frame(pilot, frame)?;
            let change = found.change;
            // On a tie the later is better, since it has been measured.
            if change <= best.as_ref().map_or(CLOSE, |best| best.change) {
                best = Some(found);
            }
            Ok(change < EXACT)
        };
        let is_uniform = first.sampler.is_uniform();
        let frames = natural_frames(&domain.intervals, &self.x).into_iter();
        // Layers of one tilted peak.
        let shared =
            first.part().channel.get::<Frame>().cloned().filter(|_| self.samples.len() > 1);
        let frames = frames.chain(shared).map(Some);
        for frame in frames.chain(domain.is_bounded().then_some(None)) {
            if is_exact(pilot, frame)? {
                return Ok(best);
            }
        }
        // A gentle integrand fills its box, and has no surface inside it.
        if self.samples.len() == 1 && (self.has_edges || !is_uniform || first.squared_cv > 2.0) {
            let typical = sorted(self.logs.clone())[self.logs.len() / 2];
            let level = if self.has_edges { f64::NEG_INFINITY } else { typical };
            if let Some(mut surface) = Surface::round(pilot, &self.x, level, budget)?
                && let Some(upright) = surface.frame()
                && !is_exact(pilot, Some(upright))?
                && surface.tilt(pilot)?
                && let Some(tilted) = surface.frame()
            {
                is_exact(pilot, Some(tilted))?;
            }
        }
        Ok(best)
    }

    /// Whether the sample has mass of another shape, which the polar design might miss: far outliers
    /// under that design, whose values change when they are turned.
    fn has_outlier(&self, pilot: &mut Pilot<'_>, found: &Found, sample: &Sample) -> Result<bool> {
        let outliers = self.outliers(pilot, found, sample);
        if outliers.is_empty() || outliers.len() > POINTS || self.has_edges {
            return Ok(!outliers.is_empty());
        }
        let x = Rows::from_columns(&outliers);
        let own = Mass { logs: pilot.log_sizes_at(&x)?, x, ..*self };
        Ok(own.try_frame(pilot, found.polar.0.clone())?.change >= EXACT)
    }

    fn outliers(&self, pilot: &Pilot<'_>, found: &Found, sample: &Sample) -> Vec<Vec<f64>> {
        const STRETCH: usize = 1024;
        let (domain, length) = (&pilot.problem.domain, sample.length());
        let (polar, chain) =
            (&found.polar, found.channel(domain.dimension()).onto(&domain.intervals, Vec::new()));
        let known = sorted(self.radii(pilot, polar, self.x.clone()));
        let mean = sample.sizes.iter().sum::<f64>() / sample.sizes.len() as f64;
        let len = length.min(STRETCH);
        let each = sample.sizes.chunks(len).zip((0..).step_by(len)).flat_map(|(sizes, first)| {
            let span =
                Span { replicate: first / length, start: (first % length) as u64, len, column: 0 };
            let (x, weights) = sample.sampler.points(&[span]);
            let radii = self.radii(pilot, polar, x.clone());
            let is_remote = |&k: &usize| {
                sizes[k] > 1e-6 * mean && !(known[0]..=known[known.len() - 1]).contains(&radii[k])
            };
            let (remote, mut chosen): (Vec<usize>, _) =
                ((0..len).filter(is_remote).collect(), Rows::default());
            chosen.gather(x.view(), &remote);
            let (own, constant) = (weights.into_logs(), sample.sampler.constant.log());
            let others = chain.log_density(chosen);
            let is_far = |&(k, other): &(usize, f64)| {
                sizes[k] * (-other - own[k] - constant).exp() > SURPRISE * mean
            };
            Vec::from_iter(remote.into_iter().zip(others).filter(is_far).map(|(k, _)| x.column(k)))
        });
        each.take(POINTS + 1).collect()
    }
}

fn applies(pilot: &Pilot<'_>, task: &Task<'_>) -> bool {
    (2..=Frame::MAX_DIMENSION).contains(&pilot.dimension()) && !task.found.is_event()
}

fn fit(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let (found, size) = (task.found, pilot.ledger.size);
    if let Some(sample) = found.uniform.as_ref().filter(|_| found.is_spread()) {
        // A box is cheap to train on, and its own splines may still do better.
        let candidate = find(pilot, Scope::Piece(0), &[sample], size / 12, 1.0)?;
        return Ok(Vec::from_iter(candidate.map(|it| Candidate { is_exact: false, ..it })));
    }
    let (samples, budget) =
        (Vec::from_iter(&found.samples), pilot.ledger.room(0.6).min(size / 4) / 2);
    // Several peaks may be parts of one ring or shell.
    if samples.len() > 1
        && let Some(whole) = find(pilot, Scope::Whole, &samples, budget, 1.0)?
    {
        return Ok(vec![whole]);
    }
    let (heaviest, mut candidates) =
        (greatest(&Vec::from_iter(samples.iter().map(|it| it.log_mass()))), Vec::new());
    for (index, &sample) in samples.iter().enumerate() {
        let (budget, share) = (budget / samples.len() as u64, (sample.log_mass() - heaviest).exp());
        candidates.extend(find(pilot, Scope::Piece(index), &[sample], budget, share)?);
    }
    Ok(candidates)
}

/// For the piece of the integrand that one sample shows, or for all of the pieces that several
/// show. `budget` is for a fit, and at most as much again for a check. The pieces hold a `share` of
/// the whole mass.
fn find(
    pilot: &mut Pilot<'_>,
    scope: Scope,
    samples: &[&Sample],
    budget: u64,
    share: f64,
) -> Result<Option<Candidate>> {
    // Sizes that are all 0, or all alike in a box, show no shape.
    let is_level = samples[0].sampler.is_uniform() && samples[0].squared_cv < 1e-9;
    let is_blank = is_level || samples.iter().any(|sample| sample.is_blank());
    if budget < LEAST_BUDGET || is_blank {
        return Ok(None);
    }
    let x = resample_all(samples, POINTS);
    let has_edges = samples.iter().all(|sample| sample.has_edges());
    let mass = Mass { samples, logs: pilot.log_sizes_at(&x)?, x, has_edges };
    let is_enough = |best: &Found| samples.len() == 1 || best.change < EXACT;
    let Some(found) = mass.best(pilot, budget)?.filter(is_enough) else {
        return Ok(None);
    };

    let length = power_of_two_below(
        (budget.min(pilot.ledger.size / 12) / samples.len() as u64).min(1 << 17),
    );
    let mut log_masses = Vec::new();
    for sample in samples {
        let fresh = pilot.sample(sample.part().clone(), 1, length)?;
        log_masses.push(fresh.log_mass());
        if mass.has_outlier(pilot, &found, sample)? || mass.has_outlier(pilot, &found, &fresh)? {
            return Ok(None);
        }
    }
    let window = samples[0].part().window.clone().filter(|_| samples.len() == 1);
    let mut part = Part { window, ..found.channel(pilot.dimension()).into() };
    part.truncation =
        truncation::measure(pilot, &found, &part, greatest(&log_masses) - share.ln())?;
    Ok(Some(Candidate { is_exact: found.change < EXACT, ..Candidate::new(scope, part) }))
}
