//! Finds a centre round which the integrand, or the edge of its region, depends only on the radius.
//!
//! The test of a centre is to turn some typical points round it, and to see that their values stay.

use super::ellipsoid::Surface;
use super::sample::resample_all;
use super::{Pilot, Sample, dent, scan};
use crate::engine::{Design, Polar};
use crate::error::Result;
use crate::maps::Interval;
use crate::maps::axis::{Focus, Shape};
use crate::maps::frame::Frame;
use crate::maps::polar::radii;
use crate::points::{Family, Span, power_of_two_below};
use crate::rows::Rows;

const LEAST_BUDGET: u64 = 256;
const POINTS: usize = 24;

/// The mean relative change of a value that is turned, over that between unrelated points.
const EXACT: f64 = 1e-4;
const CLOSE: f64 = 0.04;

/// The most that a value may exceed the mean, where the polar design seldom goes.
const SURPRISE: f64 = 50.0;

pub struct Found {
    pub design: Design,
    /// Whether no typical value changed when its point was turned.
    pub is_exact: bool,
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
    /// The polar design in a frame or in normal scores, and how much turning changes the values.
    fn try_frame(&self, pilot: &mut Pilot<'_>, frame: Option<Frame>) -> Result<(f64, Design)> {
        let domain = &pilot.problem.domain;
        let mut design = Design {
            frame,
            polar: Some(Polar::default()),
            ..Design::direct(Family::Plain, domain)
        };
        let mut radii = self.radii(pilot, &design, self.x.clone());
        let order = sorted(radii.clone());
        let [low, center, high] = [1, 2, 3].map(|quartile| order[quartile * order.len() / 4]);
        if !center.is_normal() {
            return Ok((f64::INFINITY, design));
        }
        let focus = Focus { center, scale: (0.4 * (high - low)).max(1e-3 * center) };
        // The powers make the tails of the radius heavy, and the integrand periodic.
        design.shapes[0] = Shape { focus: Some(focus), powers: [2.0; 2] };
        if self.has_edges {
            radii = (0..radii.len()).map(|k| order[k % 2 * (order.len() - 1)]).collect();
        }
        let (x, weights) = pilot.sampler(design.clone(), 1, 1, None).turned(&radii);
        let turned = pilot.log_sizes_at(&x)?;
        let change = |(index, (new, old)): (usize, (&f64, &f64))| match new {
            _ if weights.is_zero(index) || !new.is_finite() => 1.0,
            _ if self.has_edges => 0.0,
            _ => -(-(new - old).abs()).exp_m1(),
        };
        let total: f64 = turned.iter().zip(&self.logs).enumerate().map(change).sum();
        let is_gentle = self.samples[0].sampler.is_uniform() && !self.has_edges;
        let unrelated = if is_gentle { self.samples[0].unevenness.sqrt().min(1.0) } else { 1.0 };
        Ok((total / turned.len() as f64 / unrelated, design))
    }

    fn radii(&self, pilot: &Pilot<'_>, design: &Design, mut x: Rows) -> Vec<f64> {
        design.coordinates(&pilot.problem.domain, &mut x);
        radii(&x)
    }

    /// The best polar design, if any is close.
    fn best(&self, pilot: &mut Pilot<'_>, budget: u64) -> Result<Option<(f64, Design)>> {
        let (domain, first) = (&pilot.problem.domain, self.samples[0]);
        let mut best: Option<(f64, Design)> = None;
        let mut is_exact = |pilot: &mut Pilot<'_>, frame: Option<Frame>| -> Result<bool> {
            let (change, design) = self.try_frame(pilot, frame)?;
            // On a tie the later is better, since it has been measured.
            if change <= best.as_ref().map_or(CLOSE, |best| best.0) {
                best = Some((change, design));
            }
            Ok(change < EXACT)
        };
        let is_uniform = first.sampler.is_uniform();
        let frames = natural_frames(&domain.intervals, &self.x).into_iter();
        // Layers of one tilted peak.
        let shared = first.sampler.design.frame.clone().filter(|_| self.samples.len() > 1);
        let frames = frames.chain(shared).map(Some);
        for frame in frames.chain(domain.is_bounded().then_some(None)) {
            if is_exact(pilot, frame)? {
                return Ok(best);
            }
        }
        // A gentle integrand fills its box, and has no surface inside it.
        if self.samples.len() == 1 && (self.has_edges || !is_uniform || first.unevenness > 2.0) {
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

    /// Whether the sample has a point that would be a far outlier under the polar design. That is
    /// mass of another shape, which the design might miss.
    fn has_outlier(&self, pilot: &Pilot<'_>, polar: &Design, sample: &Sample) -> bool {
        const STRETCH: usize = 1024;
        let (domain, length) = (&pilot.problem.domain, sample.length());
        let known = sorted(self.radii(pilot, polar, self.x.clone()));
        let mean = sample.sizes.iter().sum::<f64>() / sample.sizes.len() as f64;
        let len = length.min(STRETCH);
        sample.sizes.chunks(len).zip((0..).step_by(len)).any(|(sizes, first)| {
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
            let others = polar.log_weights(domain, chosen);
            remote
                .into_iter()
                .zip(others)
                .any(|(k, other)| sizes[k] * (other - own[k] - constant).exp() > SURPRISE * mean)
        })
    }
}

/// A polar design for the piece of the integrand that one sample shows, or for all of the pieces
/// that several show. `budget` is for a fit, and at most as much again for a check. The
/// pieces hold a `share` of the whole mass.
pub fn find(
    pilot: &mut Pilot<'_>,
    samples: &[&Sample],
    budget: u64,
    share: f64,
) -> Result<Option<Found>> {
    let (d, base) = (pilot.dimension(), &samples[0].sampler.design);
    // Sizes that are all 0, or all alike in a box, show no shape.
    let is_level = samples[0].sampler.is_uniform() && samples[0].unevenness < 1e-9;
    let is_blank = is_level || samples.iter().any(|sample| sample.is_blank());
    if !(2..=Frame::MAX_DIMENSION).contains(&d) || budget < LEAST_BUDGET || is_blank {
        return Ok(None);
    }
    let x = resample_all(samples, POINTS);
    let has_edges = samples.iter().all(|sample| sample.has_edges());
    let mass = Mass { samples, logs: pilot.log_sizes_at(&x)?, x, has_edges };
    let is_enough = |best: &(f64, Design)| samples.len() == 1 || best.0 < EXACT;
    let Some((change, design)) = mass.best(pilot, budget)?.filter(is_enough) else {
        return Ok(None);
    };

    let length =
        power_of_two_below((budget.min(pilot.size / 12) / samples.len() as u64).min(1 << 17));
    let mut log_masses = Vec::new();
    for sample in samples {
        let fresh = pilot.sample(sample.sampler.design.clone(), 1, length)?;
        log_masses.push(fresh.log_mass());
        if [sample, &fresh].into_iter().any(|sample| mass.has_outlier(pilot, &design, sample)) {
            return Ok(None);
        }
    }
    let window = base.window.clone().filter(|_| samples.len() == 1);
    let design = Design { window, ..design };
    let dent = dent::measure(pilot, &design, super::greatest(&log_masses) - share.ln())?;
    let design = Design { polar: Some(Polar { dent }), ..design };
    Ok(Some(Found { design, is_exact: change < EXACT }))
}
