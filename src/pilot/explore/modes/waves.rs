//! Finds modes by waves of climbs, from starts that were not picked for their height.

use rand::RngExt;
use rand_pcg::Pcg64Dxsm;

use super::{Modes, NEGLIGIBLE, REACH};
use crate::error::Result;
use crate::maps::Interval;
use crate::order;
use crate::pilot::Pilot;
use crate::pilot::explore::climb::{self, Climb};
use crate::pilot::explore::matching::{self, Matched};
use crate::pilot::explore::scan::StartPoint;
use crate::pilot::explore::starts;
use crate::pilot::gaussian::{Gaussian, moved};
use crate::simd::square::Square;

const MAX_MODES: usize = 512;
const MAX_FOOTPRINTS: usize = 1024;

/// The shares of a run that go to climbs: always, and at most.
const SHARES: [f64; 2] = [1.0 / 48.0, 0.25];

/// The evaluations that a small run may spend until a few climbs have reached a mode.
const LEAST_SEARCH: u64 = 4096;

/// The climbs that are made if they find nothing new, and those of the first wave.
const USUAL_CLIMBS: usize = 96;
const FIRST_WAVE: usize = 6;
const MAX_CLIMBS: usize = 8192;

/// A climb that has stalled counts if it is within e^3 of the highest mode.
const RIVAL: f64 = 3.0;

/// Of [`matching`]: for the first mode, which may be far from its start, and for one at a summit.
const STEPS: [u64; 2] = [24, 4];

impl Modes {
    /// `guess` is a peak that is known already, in the coordinates of the domain. Some climbs start from
    /// what a scan has `seen`.
    pub fn find(
        &mut self,
        pilot: &mut Pilot<'_>,
        guess: Option<Gaussian>,
        seen: &[StartPoint],
    ) -> Result<()> {
        let (intervals, map, d) =
            (&pilot.problem.domain.intervals, &self.landscape.map, pilot.dimension());
        let first =
            guess.map_or(Gaussian::standard(d), |it| it.carried(intervals, None, Some(map)));
        let end = |share: f64| {
            pilot.ledger.spent
                + ((share * pilot.ledger.size as f64) as u64).min(pilot.ledger.room(0.7))
        };
        let ([usual, most], terms) = (SHARES.map(end), self.landscape.terms());
        let mut guesses = if terms == 0 {
            self.find_first(pilot, &first, most)?
        } else {
            vec![first.clone(); terms]
        };
        let rungs = self.descend_funnel(pilot, most)?;
        let mut humps = self.humps(seen);
        let (mut random, mut wave) =
            (pilot.generator(), FIRST_WAVE.max(2 * terms).max(guesses.len()));
        let usual = if self.all.is_empty() { usual.midpoint(most) } else { usual };
        let sure =
            usual.max(most.min(pilot.ledger.spent + LEAST_SEARCH.min(pilot.ledger.size / 8)));
        let limit = |modes: &Self| match modes.all.iter().map(|it| it.visits).sum::<usize>() {
            _ if modes.is_open() => most,
            ..FIRST_WAVE => sure,
            _ => usual,
        };
        while wave > 0 && self.all.len() < MAX_MODES {
            let like = self.all.first().map_or(&first, |mode| &mode.gaussian);
            let metric = like.factor.times_transposed(&like.factor);
            let mut climbs = Vec::new();
            for index in self.climbs..self.climbs + wave {
                let start = guesses.pop().map_or_else(
                    || starts::at_random(intervals, like, &mut random),
                    |it| it.center,
                );
                let mut climb = Climb::new(
                    start,
                    if terms == 0 { 0 } else { 1 + index % terms },
                    metric.clone(),
                );
                if self.climbs > 0 && index / terms.max(1) % 2 == 1 {
                    self.cross(&mut climb, &mut random);
                }
                climb.is_fair &= self.climbs > 0 || index >= terms;
                climbs.push(climb);
            }
            climbs.append(&mut humps);
            let (before, end) = (pilot.ledger.spent, limit(self));
            let is_known = |climb: &Climb| self.all.iter().any(|mode| mode.holds(climb));
            climb::run(pilot, &self.landscape, &mut climbs, end.saturating_sub(before), &is_known)?;
            let each = (pilot.ledger.spent - before) / climbs.len() as u64 + 1;
            self.climbs += wave;
            order::falling(&mut climbs, |it| it.height);
            self.resume(pilot, &mut climbs, most)?;
            let mut is_met = vec![false; terms + 1];
            for mut climb in climbs.into_iter().filter(|climb| climb.height.is_finite()) {
                let room = MAX_FOOTPRINTS - self.footprints.len();
                self.footprints.extend(climb.path.drain(..).map(|it| it.0).take(room));
                self.admit(pilot, &climb, most.saturating_sub(pilot.ledger.spent))?;
                let is_known = self.all.iter().any(|mode| mode.term == climb.term);
                let is_first = !std::mem::replace(&mut is_met[climb.term], true);
                if climb.term > 0
                    && climb.has_ended
                    && (is_known || is_first && self.is_below(&climb, 0.5 * NEGLIGIBLE))
                {
                    self.has_ended[climb.term - 1] = true;
                }
            }
            let left = if self.is_open() { MAX_CLIMBS } else { USUAL_CLIMBS };
            let (end, count) = (limit(self), left.saturating_sub(self.climbs).min(256));
            wave = self
                .climbs
                .min(count)
                .min((end.saturating_sub(pilot.ledger.spent) / each) as usize);
        }
        self.all.extend(rungs);
        Ok(())
    }

    /// A climb from each scale at which a scan saw a hump of mass that the first mode does not explain.
    fn humps(&self, seen: &[StartPoint]) -> Vec<Climb> {
        let Some(known) = self.all.first() else { return Vec::new() };
        let is_new = |(climb, height): &(Climb, f64)| {
            let (distance, d) = (known.distance(&climb.point), climb.point.len() as f64);
            distance > REACH + 2.0 * d || height - known.height + 0.5 * distance > 3.0 + 0.5 * d
        };
        starts::at_humps(&self.landscape, seen).into_iter().filter(is_new).map(|it| it.0).collect()
    }

    /// Takes the highest climb of each unfinished term further, with that term's own curvature. The
    /// metric of another term may be out by many decades, and by others on each axis.
    fn resume(&self, pilot: &mut Pilot<'_>, climbs: &mut [Climb], end: u64) -> Result<()> {
        let mut is_done = self.has_ended.clone();
        for climb in climbs.iter_mut().filter(|it| it.term > 0 && it.height.is_finite()) {
            let room = end.saturating_sub(pilot.ledger.spent);
            if !std::mem::replace(&mut is_done[climb.term - 1], true) {
                climb.resume(pilot, &self.landscape, room / 2)?;
            }
        }
        Ok(())
    }

    /// Settles on the first mode, and finds its summit. Gives further places to climb from.
    fn find_first(
        &mut self,
        pilot: &mut Pilot<'_>,
        guess: &Gaussian,
        end: u64,
    ) -> Result<Vec<Gaussian>> {
        let (intervals, d) = (&pilot.problem.domain.intervals, pilot.dimension());
        let room = |pilot: &Pilot<'_>, parts: u64| end.saturating_sub(pilot.ledger.spent) / parts;
        let mut all = vec![matching::settle(
            pilot,
            &self.landscape,
            guess.clone(),
            0,
            STEPS[0],
            room(pilot, 3),
        )?];
        // The neck of a funnel may have caught the guess. From the mouth, the way to the mass is quick.
        if !all[0].has_converged {
            let size = |(x, &ends): (&f64, &Interval)| {
                if ends == Interval::LINE { x.abs().max(1.0) } else { 1.0 }
            };
            let sizes = Vec::from_iter(guess.center.iter().zip(intervals).map(size));
            let wide = Gaussian::upright(
                starts::at_random(intervals, guess, &mut pilot.generator()),
                &sizes,
            );
            for start in [Gaussian::standard(d), wide] {
                all.push(matching::settle(
                    pilot,
                    &self.landscape,
                    start,
                    0,
                    STEPS[0],
                    room(pilot, 2),
                )?);
            }
        }
        order::falling(&mut all, |it| it.log_mass);
        let best = all.remove(0);
        let Gaussian { center, factor } = &best.gaussian;
        let mut climbs = [Climb::new(center.clone(), 0, factor.times_transposed(factor))];
        climb::run(pilot, &self.landscape, &mut climbs, room(pilot, 8), &|_| false)?;
        self.add(pilot, best, &climbs[0])?;
        Ok(all.into_iter().map(|it| it.gaussian).collect())
    }

    /// Modes often share most of their coordinates, so a start may keep some of a known one's.
    fn cross(&self, climb: &mut Climb, random: &mut Pcg64Dxsm) {
        let Some(known) = self.all.get(random.random_range(0..self.all.len().max(1))) else {
            return;
        };
        let (changed, kept) =
            (random.random_range(0..climb.point.len()), random.random::<f64>().sqrt());
        for (axis, (y, &center)) in climb.point.iter_mut().zip(&known.gaussian.center).enumerate() {
            *y = if axis != changed && random.random::<f64>() < kept { center } else { *y };
        }
        climb.is_fair = false;
    }

    /// Whether Laplace's estimate of the mass round a climb's end is so many e-folds below the heaviest mode's.
    fn is_below(&self, climb: &Climb, margin: f64) -> bool {
        let log_mass = climb.height + climb.log_volume();
        log_mass.is_finite() && self.all.first().is_some_and(|it| log_mass < it.log_mass - margin)
    }

    /// Counts the end of a climb as a visit to a known mode, or as a new one.
    fn admit(&mut self, pilot: &mut Pilot<'_>, climb: &Climb, budget: u64) -> Result<()> {
        if let Some(mode) = self.all.iter_mut().find(|mode| mode.holds(climb)) {
            mode.visits += usize::from(climb.is_fair);
            return Ok(());
        }
        let Some(factor) = climb.metric.cholesky() else { return Ok(()) };
        // The metric of a short climb is rough, so the margin is wide.
        let is_light = self.is_below(climb, 2.0 * NEGLIGIBLE);
        // A climb never ends on a cusp, but it stops rising.
        let slack = if climb.has_stalled { RIVAL } else { 0.0 };
        let is_high = self.all.iter().all(|mode| climb.height > mode.height - slack);
        if is_light
            || !(climb.has_ended || is_high)
            || budget < 2 * matching::step_cost(&self.landscape)
        {
            return Ok(());
        }
        match self.joined_to(pilot, &climb.point, climb.height, climb.term)? {
            Some(index) if climb.height < self.all[index].height + 10.0 * factor.size as f64 => {
                self.all[index].visits += usize::from(climb.is_fair)
            }
            _ => {
                let found = self.settle_at(pilot, climb, factor, budget)?;
                self.add(pilot, found, climb)?;
            }
        }
        Ok(())
    }

    /// Matches a Gaussian at the end of a climb, starting from the `factor` of its metric.
    fn settle_at(
        &self,
        pilot: &mut Pilot<'_>,
        climb: &Climb,
        factor: Square,
        budget: u64,
    ) -> Result<Matched> {
        let end = pilot.ledger.spent + budget;
        let settle = |pilot: &mut Pilot<'_>, factor| {
            let start = Gaussian { center: climb.point.clone(), factor };
            let left = end.saturating_sub(pilot.ledger.spent);
            matching::settle(pilot, &self.landscape, start, climb.term, STEPS[1], left)
        };
        let found = settle(pilot, factor)?;
        // On heavy tails, a Gaussian that starts far too wide shrinks too slowly.
        let least = climb.height + climb.log_volume() - 10.0 - climb.point.len() as f64;
        if self.landscape.has_tape()
            && climb.has_ended
            && found.log_mass < least
            && let Some(factor) = climb.measured_metric(pilot, &self.landscape)?.cholesky()
        {
            let other = settle(pilot, factor)?;
            return Ok(if other.log_mass > found.log_mass { other } else { found });
        }
        Ok(found)
    }

    /// The nearest mode, if no valley parts the point from it.
    fn joined_to(
        &self,
        pilot: &mut Pilot<'_>,
        point: &[f64],
        height: f64,
        term: usize,
    ) -> Result<Option<usize>> {
        let alike = self.all.iter().enumerate().filter(|it| it.1.term == term);
        let nearest = alike
            .map(|(index, mode)| (mode.distance(point), index))
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, index)) = nearest else { return Ok(None) };
        let (mode, way) = (&self.all[index], moved(&self.all[index].gaussian.center, -1.0, point));
        let stops = [0.04, 0.23, 0.5, 0.69, 0.94].map(|fraction| moved(point, fraction, &way));
        let heights = self.landscape.heights(pilot, &stops, term)?;
        Ok(heights.iter().all(|&it| it > height.min(mode.height) - 0.5).then_some(index))
    }
}
