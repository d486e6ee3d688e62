//! One peak of the integrand: the climb to it, its measurements, and a design that samples it.

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;

use super::profile::{Effort, Profile};
use super::scan::{Origin, StartPoint};
use super::zoom::{self, Hump, Outline};
use super::{curvature, limits};
use crate::error::Result;
use crate::maps::adaptive::{AdaptiveMap, Spline};
use crate::maps::axes::Axes;
use crate::maps::axis::{Axis, Focus, Shape};
use crate::maps::channel::Channel;
use crate::maps::frame::Frame;
use crate::maps::window::Bump;
use crate::maps::{Interval, sphere};
use crate::pilot::gaussian::Gaussian;
use crate::pilot::{Pilot, greatest, grid, train};
use crate::points::Family;
use crate::rows::Rows;
use crate::stats::warnings::Warning;

const MAX_SWEEPS: usize = 10;
const NEWTON_STEPS: usize = 5;

/// The upper quartile of the standard normal distribution.
const QUARTILE: f64 = 0.6745;

pub struct Peak {
    /// A typical point. Not the summit, which may be a singularity.
    pub anchor: Vec<f64>,
    pub log_height: f64,
    pub foci: Vec<Focus>,
    /// Absent where the budget ran out.
    pub profiles: Vec<Option<Profile>>,
    /// With the logarithm at its centre.
    tilt: Option<(Frame, f64)>,
    /// See [`Hump::foot`].
    foot: Option<(Vec<f64>, f64)>,
}

impl Peak {
    /// Moves to a typical point of each axis in turn, until that changes little.
    pub fn climb(pilot: &mut Pilot<'_>, start: &StartPoint, budget: u64) -> Result<Self> {
        Self::climb_within(pilot, start, Interval::LINE, budget)
    }

    /// The same, with each axis kept `within` an interval.
    pub fn climb_within(
        pilot: &mut Pilot<'_>,
        start: &StartPoint,
        within: Interval,
        budget: u64,
    ) -> Result<Self> {
        let (anchor, intervals) = (start.point.clone(), &pilot.problem.domain.intervals);
        let (d, end) = (anchor.len(), pilot.ledger.spent + budget);
        // Until an axis is profiled, it takes the point's typical distance from the origin.
        let origins = intervals.iter().map(|&interval| Origin::Zero.of(interval));
        let radius = origins.clone().zip(&anchor).map(|(from, x)| x - from).fold(0.0, f64::hypot)
            / (d as f64).sqrt();
        let foci = origins.zip(intervals).map(|(center, interval)| Focus {
            center,
            scale: radius.clamp(1e-290, 1e290).min(interval.width()),
        });
        let mut peak = Self {
            foci: foci.collect(),
            anchor,
            log_height: start.log_size,
            profiles: vec![None; d],
            tilt: None,
            foot: None,
        };
        if budget < d as u64 * Profile::LEAST_COST {
            peak.borrow_first_axis(pilot, budget)?;
            return Ok(peak);
        }
        let is_thorough = budget >= 8 * d as u64 * Profile::LEAST_COST;
        for sweep in 0..MAX_SWEEPS {
            let room = end.saturating_sub(pilot.ledger.spent);
            if sweep == 1 || sweep == 3 && peak.tilt.is_none() {
                peak.fit_tilt(pilot, room / 2)?;
            }
            let is_affordable =
                end.saturating_sub(pilot.ledger.spent) >= d as u64 * Profile::LEAST_COST;
            if !is_affordable
                || !peak.sweep(pilot, Effort { is_thorough, is_first: sweep == 0, within }, end)?
                || d == 1
            {
                break;
            }
        }
        Ok(peak)
    }

    /// A peak of this shape, at another place and scale.
    fn copy(&self, pilot: &Pilot<'_>, Hump { center, factor, top, foot }: Hump) -> Self {
        let place = |(focus, center): (&Focus, f64)| Focus { center, scale: focus.scale * factor };
        let foci: Vec<Focus> = self.foci.iter().zip(center).map(place).collect();
        let axes = self.profiles.iter().zip(&pilot.problem.domain.intervals).enumerate();
        let profiles = axes.map(|(axis, (profile, &interval))| {
            profile.as_ref()?.moved(self.foci[axis], foci[axis], interval)
        });
        let (anchor, log_height) = top;
        Self { profiles: profiles.collect(), foci, anchor, log_height, tilt: None, foot }
    }

    /// The peaks of different scales that share its centre, if there are several, from the inside
    /// out. They are measured as far as the `share` of the run allows.
    pub fn layers(
        &self,
        pilot: &mut Pilot<'_>,
        highest: Option<&StartPoint>,
        share: f64,
    ) -> Result<Vec<Self>> {
        let tilt = self.tilt.as_ref().map(|(frame, _)| frame);
        let center = tilt.map_or(self.center(), |frame| frame.center.clone());
        let humps = zoom::humps(pilot, Outline { center, widths: self.widths(), tilt }, highest)?;
        let budget = pilot.ledger.room(share) / humps.len().max(1) as u64;
        let measure = |hump: Hump| {
            let scaled = |frame: &Frame| {
                let factor = frame.factor.iter().map(|entry| entry * hump.factor).collect();
                let log_height = hump.top.1 + 0.5 * hump.center.len() as f64;
                (Frame { center: hump.center.clone(), factor }, log_height)
            };
            let mut layer = Self { tilt: tilt.map(scaled), ..self.copy(pilot, hump) };
            layer.measure_in_place(pilot, budget)?;
            Ok(layer)
        };
        humps.into_iter().map(measure).collect()
    }

    /// Measures it through the anchor, which stays clear of the narrower layers.
    fn measure_in_place(&mut self, pilot: &mut Pilot<'_>, budget: u64) -> Result<()> {
        let room = budget / self.anchor.len() as u64;
        if room < Profile::LEAST_COST {
            return Ok(());
        }
        let end = pilot.ledger.spent + budget;
        let effort = Effort {
            is_thorough: room >= 8 * Profile::LEAST_COST,
            is_first: false,
            within: Interval::LINE,
        };
        for (axis, (focus, profile)) in self.foci.iter_mut().zip(&mut self.profiles).enumerate() {
            if let Some(own) =
                Profile::measure(pilot, &self.anchor, axis, focus.scale, effort, room)?
            {
                (*focus, *profile) = (own.focus(), Some(own));
            }
        }
        let room = end.saturating_sub(pilot.ledger.spent);
        if self.tilt.is_some() && room >= curvature::step_cost(self.anchor.len()) {
            // A second step would start from the centre, where the narrower layers are.
            let fitted = curvature::fit(pilot, &self.anchor, &self.widths(), room, 1)?;
            let log_height = self.log_height + 0.5 * self.anchor.len() as f64;
            self.tilt = fitted.map(|(frame, _)| (frame, log_height));
        }
        Ok(())
    }

    pub fn gaussian(&self) -> Gaussian {
        Gaussian::upright(self.anchor.clone(), &self.widths())
    }

    fn center(&self) -> Vec<f64> {
        self.foci.iter().map(|focus| focus.center).collect()
    }

    /// The standard deviations of a Gaussian with its quartiles.
    fn widths(&self) -> Vec<f64> {
        self.foci.iter().map(|focus| focus.scale / QUARTILE).collect()
    }

    /// With too many axes to profile, the best guess is that they are alike.
    fn borrow_first_axis(&mut self, pilot: &mut Pilot<'_>, budget: u64) -> Result<()> {
        let (effort, intervals) = (
            Effort { is_thorough: true, is_first: true, within: Interval::LINE },
            &pilot.problem.domain.intervals,
        );
        if let Some(profile) =
            Profile::measure(pilot, &self.anchor, 0, self.foci[0].scale, effort, budget)?
        {
            for axis in (0..intervals.len()).filter(|&axis| intervals[axis] == intervals[0]) {
                (self.foci[axis], self.profiles[axis]) = (profile.focus(), Some(profile.clone()));
            }
        }
        Ok(())
    }

    /// The distance to `x`, in widths of the peak.
    pub fn distance(&self, x: &[f64]) -> f64 {
        let offsets = self.foci.iter().zip(x).map(|(focus, x)| (x - focus.center) / focus.scale);
        offsets.map(|offset| offset * offset).sum::<f64>().sqrt()
    }

    /// Whether it accounts for the height of the other's anchor.
    pub fn holds(&self, other: &Self) -> bool {
        self.log_bound(&other.anchor) > other.log_height - 1.0
    }

    /// Profiles each axis. False if the peak was already known well.
    fn sweep(&mut self, pilot: &mut Pilot<'_>, effort: Effort, end: u64) -> Result<bool> {
        let (before, mut moved, mut random) = (self.log_height, effort.is_first, pilot.generator());
        for axis in 0..self.anchor.len() {
            let (room, old) = (end.saturating_sub(pilot.ledger.spent), self.foci[axis]);
            let from_origin = (self.anchor[axis] - old.center).abs();
            let guess = if effort.is_first && from_origin > 0.0 { from_origin } else { old.scale };
            let Some(profile) = Profile::measure(pilot, &self.anchor, axis, guess, effort, room)?
            else {
                continue;
            };
            (self.anchor[axis], self.log_height) =
                profile.node_near(random.random_range(0.35..0.65));
            let new = profile.focus();
            moved |= (new.center - old.center).abs() > 2.0 * new.scale
                || (new.scale / old.scale).ln().abs() > 0.7;
            (self.foci[axis], self.profiles[axis]) = (new, Some(profile));
        }
        Ok(moved || self.log_height > before + 1.0)
    }

    fn fit_tilt(&mut self, pilot: &mut Pilot<'_>, budget: u64) -> Result<()> {
        self.tilt = curvature::fit(pilot, &self.anchor, &self.widths(), budget, NEWTON_STEPS)?;
        // One axis at a time is a slow way up a tilted ridge.
        if let Some((frame, log_height)) =
            self.tilt.as_ref().filter(|(_, log)| *log > self.log_height + 3.0)
        {
            (self.anchor, self.log_height) = (frame.center.clone(), *log_height);
        }
        Ok(())
    }

    /// About the most that the logarithm at `x` can be, if this peak is all there is.
    pub fn log_bound(&self, x: &[f64]) -> f64 {
        let axes = self.profiles.iter().zip(x).zip(&self.anchor);
        let falls = axes.map(|((profile, &x), &anchor)| {
            profile.as_ref().map_or(0.0, |profile| profile.log_bound(x) - profile.log_bound(anchor))
        });
        let tilted = self.tilt.as_ref().map_or(f64::NEG_INFINITY, |(frame, log_height)| {
            let mut y = Rows::from_flat(x, x.len());
            frame.invert(&mut y);
            log_height - 0.45 * sphere::radii(&y)[0].powi(2)
        });
        tilted.max(self.log_height + falls.sum::<f64>())
    }

    pub fn log_mass(&self) -> f64 {
        let axes = self.profiles.iter().zip(&self.foci).zip(&self.anchor);
        let widths = axes.map(|((profile, focus), &anchor)| {
            profile
                .as_ref()
                .map_or(focus.scale.ln(), |profile| profile.log_mass() - profile.log_bound(anchor))
        });
        self.log_height + widths.sum::<f64>()
    }

    /// Whether the integrand falls by e^`depth` below both ends of the line from here to `x`.
    pub fn is_parted_from(
        &self,
        pilot: &mut Pilot<'_>,
        x: &[f64],
        log_size: f64,
        depth: f64,
    ) -> Result<bool> {
        // The valley beside a much narrower peak lies close to that.
        const STOPS: [f64; 16] = [
            0.02, 0.03, 0.2, 0.24, 0.4, 0.45, 0.55, 0.61, 0.8, 0.83, 0.975, 0.98, 0.9988, 0.999,
            0.999_988, 0.999_99,
        ];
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

    /// A Gaussian like the peak, in its tilted frame if it has one and that `is_wanted`.
    pub fn as_bump(&self, is_wanted: bool) -> Bump {
        let axes = self.foci.iter().map(|focus| Focus { scale: focus.scale / QUARTILE, ..*focus });
        let frame = self.tilt.as_ref().filter(|_| is_wanted).map(|(frame, _)| frame.clone());
        let unit = Focus { center: 0.0, scale: 1.0 };
        let axes = axes.map(|focus| if frame.is_some() { unit } else { focus }).collect();
        let mut bump = Bump { log_height: 0.0, axes, frame, knee: None };
        // The tails may be heavier than a Gaussian's, and must not be left to a wider layer.
        if let Some((foot, log)) = &self.foot {
            // At the foot, most of the integrand is the wider layer's.
            let most = self.log_height - log + 1.5;
            let mut knees = (0..60).map(|k| 10.0 * 0.9f64.powi(k));
            while bump.log_height_at(&self.anchor) - bump.log_height_at(foot) > most
                && let Some(knee) = knees.next()
            {
                bump.knee = Some(knee);
            }
        }
        let fall = (-bump.log_height_at(&self.anchor)).min(2.0 * self.anchor.len() as f64);
        Bump { log_height: self.log_height + fall, ..bump }
    }

    /// Makes the tails of its `own` bump heavy enough to keep its flanks from a `rival`, whose points
    /// would seldom come there.
    pub fn claim_flanks(&self, own: &mut Bump, rival: &Bump) {
        let mut knees = (0..120).map(|k| 10.0 * 0.9f64.powi(k));
        for (axis, (profile, focus)) in self.profiles.iter().zip(&self.foci).enumerate() {
            let Some(profile) = profile else { continue };
            let (mut point, shift) =
                (self.anchor.clone(), self.log_height - profile.log_bound(self.anchor[axis]));
            for (x, log) in profile.flanks(focus.center) {
                point[axis] = x;
                let (log, other) = (log + shift, rival.log_height_at(&point));
                while log > other + 3.0
                    && own.log_height_at(&point) < (other + 6.0).min(log.midpoint(other))
                    && let Some(knee) = knees.next()
                {
                    own.knee = Some(knee.min(own.knee.unwrap_or(knee)));
                }
            }
        }
    }

    /// The logarithm of its mass in the place where a taller peak crosses it. Rough windows give some of
    /// that to both peaks or to neither.
    pub fn log_mass_under(&self, other: &Self) -> f64 {
        let (mut crossing, mut log_volume) = (Vec::new(), 0.0);
        for (a, b) in self.foci.iter().zip(&other.foci) {
            let both = a.scale.hypot(b.scale);
            crossing.push(a.center + (b.center - a.center) * (a.scale / both).powi(2));
            log_volume += (a.scale / both * b.scale / QUARTILE * TAU.sqrt()).ln();
        }
        let [own, taller] = [self, other].map(|peak| peak.as_bump(true).log_height_at(&crossing));
        // The ball in which a Gaussian is within `rise` of its top has this many times its volume.
        let (rise, half) = (taller - own, 0.5 * crossing.len() as f64);
        if rise > 0.0 {
            own + log_volume + half * rise.ln() - libm::lgamma(half + 1.0)
        } else {
            f64::NEG_INFINITY
        }
    }

    /// Axes that focus on it, with their singular ends levelled.
    pub fn axes(&self, pilot: &mut Pilot<'_>) -> Result<Axes> {
        let shape = |(&focus, interval): (&Focus, &Interval)| Shape {
            focus: (100.0 * focus.scale < interval.width()).then_some(focus),
            ..Shape::default()
        };
        let mut axes =
            Axes(self.foci.iter().zip(&pilot.problem.domain.intervals).map(shape).collect());
        limits::probe(pilot, &mut axes, &self.anchor)?;
        let unresolved =
            self.profiles.iter().position(|it| it.as_ref().is_some_and(Profile::is_unresolved));
        if let Some(axis) = unresolved.filter(|_| pilot.findings.warnings.is_empty()) {
            pilot
                .findings
                .warnings
                .push(Warning::DivergentInside { axis, position: self.foci[axis].center });
        }
        Ok(axes)
    }

    /// Splines that follow its profiles along those axes.
    pub fn splines(&self, pilot: &Pilot<'_>, axes: &Axes) -> Vec<Option<Spline>> {
        let defensive = grid::defensive_share(pilot.dimension());
        let each = axes.each(&pilot.problem.domain.intervals).zip(&self.profiles);
        each.map(|(axis, profile)| profile.as_ref()?.spline(&axis, train::BINS, defensive))
            .collect()
    }

    /// A channel in the frame of the fitted Gaussian, if there is one, and whether a face cuts that.
    pub fn tilted(&self, pilot: &Pilot<'_>) -> Option<(Channel, bool)> {
        let (frame, d) = (self.tilt.as_ref()?.0.clone(), pilot.dimension());
        let shape =
            Shape { focus: Some(Focus { center: 0.0, scale: QUARTILE }), ..Shape::default() };
        let axis = Axis::new(Interval::LINE, shape);
        let spline =
            Profile::standard_normal()?.spline(&axis, train::BINS, grid::defensive_share(d));
        let is_cut = frame.is_cut(&pilot.problem.domain.intervals);
        let mut channel =
            Channel::new(Family::Sobol, vec![Arc::new(Axes(vec![shape; d])), Arc::new(frame)]);
        channel.prepend(AdaptiveMap(vec![spline; d]));
        Some((channel, is_cut))
    }
}
