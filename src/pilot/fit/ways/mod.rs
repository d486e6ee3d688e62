//! Fits a mixture with a component for each way in which a rare event comes about.
//!
//! Each round tries new components beside the known ones: tangent `planes`, and `shapes` that are
//! fitted to the particles of a search. A `pool` of weighted draws then says which to keep, by a
//! greedy `choice`. A fresh search looks for the part of the event that those leave out, and the
//! rounds go on until it finds none.

mod choice;
mod planes;
mod pool;
mod shapes;

use choice::Choice;
use pool::Pool;
use shapes::Cloud;

use super::{Candidate, Fitter, Kind, Task};
use crate::error::Result;
use crate::maps::guides::ways::{Across, Depth, Way, WaySampler, Ways};
use crate::maps::guides::{Course, Guide};
use crate::maps::mixture::{Mixture, Part, Truncation};
use crate::order;
use crate::pilot::explore::events::gauge::{Gauge, Particle};
use crate::pilot::explore::events::levels::{self, NEGLIGIBLE, Population};
use crate::pilot::explore::events::{Event, effort};
use crate::pilot::{Pilot, greatest};
use crate::points::Family;
use crate::rows::Rows;
use crate::simd::reduce::dot;
use crate::simd::turn::{combination, extend};

pub const FITTER: Fitter = Fitter { name: "ways", kind: Kind::Learner, rank: 0, applies, fit };

const MAX_ROUNDS: usize = 12;

/// A point whose weighted value is so many times the mean lies where the mixture does not reach. A
/// search that finds little of that is followed by one for what lies much further off.
const SURPRISES: [f64; 2] = [20.0, 400.0];

/// The squared coefficient of variation that is not worth another round.
const EVEN: f64 = 0.1;

/// A round that gains this share of the mass, where the ways before it did not reach, has found a way.
const NEW: f64 = 1e-3;

/// The shares of the points that go to wider copies of the ways: while fitting, and in the end.
const WIDER: [f64; 2] = [0.15, 0.06];

/// Of a component that covers all of space, and of those on trial.
const FLOOR: f64 = 1.0 / 128.0;
const ON_TRIAL: f64 = 0.35;

fn applies(pilot: &Pilot<'_>, task: &Task<'_>) -> bool {
    task.found.event.is_some()
        && !task.is_rivalled
        && (pilot.problem.hints.is_empty() || task.found.is_event())
}

/// A copy with heavier tails, for where the fit has had no points.
fn wider(way: &Way) -> Way {
    let Depth { edge, below, above } = way.depth;
    let depth = Depth { edge, below: 2.0 * below + above, above: 2.0 * above + below };
    let mut new = Way { depth, ..way.clone() };
    for Across { scale, bend, .. } in new.across.iter_mut().rev().skip(1) {
        (*scale, *bend) = ((1.3 * *scale).max((3.0 * *scale).min(1.0)), bend.min(0.5 * *bend));
    }
    new.across
        .last_mut()
        .into_iter()
        .for_each(|others| others.scale = others.scale.max(others.scale.powf(0.6)));
    new
}

/// A broad half-space through the middle of a wedge, for parts of the event that lie beside it.
fn around(way: &Way) -> Option<Way> {
    const BREADTH: f64 = 0.6;
    let means = [way.depth.edge].into_iter().chain(way.across.iter().map(|it| it.mean));
    let center = (!way.is_shell()).then(|| combination(&way.axes, &Vec::from_iter(means)))?;
    let (edge, mut axes) = (dot(&center, &center).sqrt(), Vec::new());
    extend(&mut axes, &center, 0.0);
    Some(Way::half_space(axes.pop()?, Depth { edge, below: BREADTH, above: BREADTH }))
}

/// The known ways, which get more than their mass if that is small, and the `trials` in equal parts.
fn mixture(known: &[Way], trials: &[Way], of_trials: f64, of_wider: f64, dimension: usize) -> Ways {
    const MAX_COPIED: usize = 32;
    let mut first = vec![0.0; dimension];
    first[0] = 1.0;
    let mut all = vec![Way {
        share: FLOOR,
        ..Way::half_space(first, Depth { edge: 0.0, below: 1.0, above: 1.0 })
    }];
    let known = known.iter().map(|way| (way, way.share + 0.02 * way.share.sqrt()));
    let trials =
        trials.iter().map(|way| (way, of_trials / (1.0 - of_trials) / trials.len() as f64));
    let mut ways = Vec::from_iter(known.chain(trials));
    order::falling(&mut ways, |it| it.1);
    for (rank, (way, share)) in ways.into_iter().enumerate() {
        all.push(Way { share: share * (1.0 - of_wider), ..way.clone() });
        all.extend((rank < MAX_COPIED).then(|| Way { share: share * of_wider, ..wider(way) }));
        let broad = around(way).filter(|_| rank < MAX_COPIED / 4);
        all.extend(broad.map(|way| Way { share: share * of_wider, ..way }));
    }
    all.retain(|way| way.is_valid(dimension));
    let total: f64 = all.iter().map(|way| way.share).sum();
    all.iter_mut().for_each(|way| way.share /= total);
    Ways(all)
}

/// The weighted values that a mixture gives some particles, over their mean.
fn log_values(gauge: &Gauge, ways: &WaySampler, particles: &[Particle]) -> Vec<f64> {
    let z = Rows::from_columns(&Vec::from_iter(particles.iter().map(|it| it.z.clone())));
    let ratios = ways.ratios(z.view());
    particles
        .iter()
        .zip(ratios)
        .map(|(it, ratio)| gauge.log_size(it) - ratio.max(1e-300).ln())
        .collect()
}

/// The share of the integral that each particle of a population stands for.
fn masses(gauge: &Gauge, population: &Population) -> Vec<f64> {
    population.weighted().map(|(particle, log)| (gauge.log_size(particle) + log).exp()).collect()
}

struct Learner {
    gauge: Gauge,
    pool: Pool,
    known: Vec<Way>,
    trials: Vec<Way>,
    /// All so far. Their normals span the directions that matter.
    planes: Vec<Way>,
    /// The known ways with their wider copies, at the shares that give the least variance.
    best: Ways,
    populations: Vec<Population>,
    /// Where the pilot's spending must end.
    end: u64,
}

impl Learner {
    fn room(&self, pilot: &Pilot<'_>) -> u64 {
        self.end.saturating_sub(pilot.ledger.spent)
    }

    fn mixture(&self, pilot: &Pilot<'_>, of_trials: f64, of_wider: f64) -> Ways {
        mixture(&self.known, &self.trials, of_trials, of_wider, pilot.dimension())
    }

    /// The logarithm of the least chance of a way that is not negligible.
    fn floor(&self) -> f64 {
        let of = |it: &Population| it.log_chance - masses(&self.gauge, it).iter().sum::<f64>().ln();
        -greatest(&Vec::from_iter(self.populations.iter().map(|it| -of(it)))) + NEGLIGIBLE.ln()
    }

    fn try_planes(&mut self, planes: Vec<Way>) -> Vec<Way> {
        let farthest = levels::score_of(self.floor());
        let near = Vec::from_iter(planes.into_iter().filter(|it| it.depth.edge < farthest));
        self.planes.extend_from_slice(&near);
        let shells = if near.is_empty() { Vec::new() } else { planes::shells(&self.planes) };
        let near = [near, shells].concat();
        self.trials.extend_from_slice(&near);
        near
    }

    /// Puts on trial what fits the last few populations, and the planes of some `missed` particles.
    fn consider(&mut self, pilot: &mut Pilot<'_>, fresh: usize, missed: &[Particle]) -> Result<()> {
        let first = self.populations.len() - fresh;
        let starts = self.populations[first..].iter().map(|it| &it.particles[..]).chain([missed]);
        let budget = (self.room(pilot) / 4).min(effort(pilot) / 16);
        let planes =
            planes::find(pilot, &self.gauge, &Vec::from_iter(starts), &self.trials, budget)?;
        let planes = self.try_planes(planes);
        for population in &self.populations[first..] {
            let particles = Vec::from_iter(&population.particles);
            let cloud = Cloud::new(
                &self.gauge,
                &particles,
                masses(&self.gauge, population),
                &self.planes,
                &[],
            );
            let (fitted, shells) = Choice::new(&cloud.of_chains(), planes.clone()).improved()?;
            let new = fitted.into_iter().filter(|way| planes.iter().all(|it| it.axes != way.axes));
            self.trials.extend(new.map(|way| wider(&way)).chain(shells));
        }
        Ok(())
    }

    /// Draws from the known ways and those on trial, and keeps the best. Gives the squared
    /// coefficient of variation that it expects of those.
    fn learn(&mut self, pilot: &mut Pilot<'_>, count: usize) -> Result<f64> {
        let ways =
            self.mixture(pilot, if self.known.is_empty() { 0.5 } else { ON_TRIAL }, WIDER[0]);
        self.pool.draw(pilot, &self.gauge, ways, count)?;
        if self.pool.weighted().next().is_none() {
            return Ok(f64::INFINITY);
        }
        self.gauge.rescale(self.pool.weighted());
        let (particles, weights): (Vec<_>, Vec<_>) = self
            .pool
            .weighted()
            .map(|(it, log)| (it, (self.gauge.log_size(it) + log).exp()))
            .unzip();
        let cloud = Cloud::new(&self.gauge, &particles, weights, &self.planes, &self.known);
        let ways = [&self.known[..], &self.trials].concat();
        (self.known, self.trials) = Choice::new(&cloud, ways).improved()?;
        let squared_cv;
        (self.best, squared_cv) =
            choice::steadiest(&cloud, mixture(&self.known, &[], 0.0, WIDER[1], pilot.dimension()));
        Ok(squared_cv)
    }

    /// Searches for a part of the event that the known ways do not reach. Gives what that adds to the
    /// squared coefficient of variation, and inflated points that may lead to other parts.
    fn audit(
        &mut self,
        pilot: &mut Pilot<'_>,
        surprise: f64,
        is_by_margin: bool,
    ) -> Result<(f64, Vec<Particle>)> {
        let sampler = self.best.sampler();
        let (gauge, floor) = (&self.gauge, self.floor());
        let is_lost = |particles: &[Particle]| {
            log_values(gauge, &sampler, particles)
                .into_iter()
                .map(|log| log > surprise.ln())
                .collect()
        };
        let inflation = (levels::score_of(floor) / 2.2).max(1.3);
        let start = levels::inflated(pilot, gauge, inflation, &is_lost)?;
        let (missed, budget) = (start.particles.clone(), self.room(pilot) / 2);
        let mut found =
            levels::deflate(pilot, gauge, (start, inflation), &is_lost, (floor, budget))?;
        // Inflation passes by a way that is narrow, and a margin may have led past it by chance.
        if found.is_none() && is_by_margin {
            let nominal = gauge.clone().calibrate(pilot, 128)?;
            let again = levels::descend(pilot, gauge, 0, &nominal, (floor, self.room(pilot) / 2))?;
            found = again.and_then(|it| it.narrowed(&is_lost));
        }
        let terms = |it: &Population| {
            masses(gauge, it).into_iter().zip(log_values(gauge, &sampler, &it.particles))
        };
        let added = found.iter().flat_map(terms).map(|(mass, log)| mass * log.exp()).sum();
        self.populations.extend(found);
        Ok((added, missed))
    }

    /// The share of the integral that the last few searches saw where so many points of a mixture would
    /// seldom go.
    fn lost(&self, ways: &Ways, points: f64, searches: usize) -> f64 {
        let sampler = ways.sampler();
        let of = |it: &Population| self.unreached(&sampler, points, it.weighted());
        self.populations.iter().rev().take(searches).map(of).sum()
    }

    /// The same of any particles, each with the logarithm of the chance that it stands for.
    fn unreached<'a>(
        &self,
        ways: &WaySampler,
        points: f64,
        weighted: impl Iterator<Item = (&'a Particle, f64)>,
    ) -> f64 {
        let (particles, masses): (Vec<_>, Vec<_>) =
            weighted.map(|(it, log)| (it.clone(), (self.gauge.log_size(it) + log).exp())).unzip();
        let pairs = masses.into_iter().zip(log_values(&self.gauge, ways, &particles));
        // Such points come too seldom for their weight to show in the error.
        pairs.map(|(mass, log)| mass * (-0.1 * points * (-log).exp()).exp()).sum()
    }
}

fn fit(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let Some(Event { gauge, populations, is_all }) = &task.found.event else {
        return Ok(Vec::new());
    };
    let budget = pilot.ledger.room(0.55).min(effort(pilot) / if *is_all { 2 } else { 6 });
    let count = (effort(pilot) as usize / 32).clamp(128, 4096).next_power_of_two();
    let mut learner = Learner {
        gauge: gauge.clone(),
        pool: Pool::default(),
        known: Vec::new(),
        trials: Vec::new(),
        planes: Vec::new(),
        best: mixture(&[], &[], 0.0, 0.0, pilot.dimension()),
        populations: populations.clone(),
        end: pilot.ledger.spent + budget,
    };
    if gauge.leads() > gauge.groups() {
        learner.try_planes(planes::of_leads(pilot, gauge)?);
    }
    learner.consider(pilot, populations.len(), &[])?;
    let points = pilot.goal.budget.saturating_sub(learner.end).min(effort(pilot)) as f64;
    // The searches in a row that have found nothing, and the mass that the last one found anew.
    let (mut squared_cv, mut quiet, mut surprise) = (f64::INFINITY, 0, 0.0);
    // The mass that the last round after a search gained, and the mixture that the search faced.
    let (mut gained, mut audited) = (0.0, None::<WaySampler>);
    let wanted = if gauge.groups() == 0 { 3 } else { 2 };
    for round in 0..MAX_ROUNDS {
        if learner.room(pilot) < count as u64 {
            break;
        }
        let before = std::mem::replace(&mut squared_cv, learner.learn(pilot, count)?);
        if let Some(ways) = audited.take() {
            gained = learner.unreached(&ways, points, learner.pool.weighted());
            quiet = if gained > NEW { 0 } else { quiet };
        }
        if quiet >= wanted && (squared_cv > 0.85 * before || squared_cv < EVEN) {
            break;
        }
        if quiet < wanted && learner.room(pilot) > count as u64 && !learner.known.is_empty() {
            let (added, missed) =
                learner.audit(pilot, SURPRISES[quiet.min(1)], gauge.groups() == 1 && round < 2)?;
            surprise = learner.lost(&learner.best, points, usize::from(added > 0.0));
            quiet = if added > EVEN.max(0.2 * squared_cv) { 0 } else { quiet + 1 };
            learner.consider(pilot, usize::from(added > 0.0), &missed)?;
            audited = Some(learner.best.sampler());
        }
    }
    let ways = match (learner.known.is_empty(), quiet) {
        (true, _) => learner.mixture(pilot, 0.5, WIDER[0]),
        (_, 0) if !learner.trials.is_empty() => learner.mixture(pilot, 0.1, WIDER[0]),
        _ => learner.best.clone(),
    };
    // While searches still find new mass, the next might have found as much.
    let error = learner
        .lost(&ways, points, usize::MAX)
        .max(if quiet == 0 { surprise } else { 0.0 })
        .max(if gained > NEW { gained } else { 0.0 })
        .min(1.0);
    let part =
        Part { truncation: Truncation::with_error(error, points), ..Part::direct(Family::Sobol) };
    let guide = Some(Guide { view: Some(gauge.view.clone()), course: Course::Ways(ways) });
    Ok(vec![Candidate::rival(Mixture { guide, ..Mixture::new(vec![part]) })])
}
