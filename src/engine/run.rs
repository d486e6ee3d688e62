//! The final stage of a run, as far as it has come.
//!
//! It grows in rounds. All replicates advance together, so each round ends in a valid estimate.

use std::sync::{Arc, Mutex};

use super::fingerprint::{Fingerprint, refusal};
use super::histograms::{self, Binning};
use super::merger::Merger;
use super::plan::{Plan, Replication};
use super::pool::lock;
use super::state::{Round, Size, State};
use super::{Engine, Pass, Points, Problem, Recipe, Request, Sampler};
use crate::error::{Result, require};
use crate::maps::guides::Guide;
use crate::maps::mixture::Part;
use crate::maps::warp::RandomWarp;
use crate::points::{Family, Reach, Seed, power_of_two_below};
use crate::stats::top::{Merit, Ranking};
use crate::stats::{Summary, Tally};

/// Tails are watched for this many components.
const MAX_WATCHED: usize = 64;

/// Each replicate keeps its moments, so their number is bounded.
const MAX_ADDED: u64 = 1 << 18;

/// The most replicates times outputs, and times dimensions. Each pair takes up to 500 bytes.
const MAX_MOMENTS: u64 = 1 << 24;
const MAX_SCRAMBLES: u64 = 1 << 22;

/// How far a run may go, and what it keeps.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// Evaluations, the pilot's included.
    pub budget: u64,
    /// Whether the run may well stop far short of its budget, which then must not shape it.
    pub is_open: bool,
    /// Points in the first round, at least.
    pub first_round: u64,
    /// How many points to keep, and which.
    pub top: Option<(usize, Merit)>,
    pub binnings: &'a [Binning],
}

pub struct Run {
    key: String,
    pub problem: Problem,
    pub state: State,
    pub(super) samplers: Vec<Sampler>,
    scope: Scope<'static>,
    pub(super) binnings: Vec<Binning>,
    first: Size,
    judged: Size,
    pub limit: Size,
    /// See [`super::nonfinite::share`]. It is known once the run has concluded.
    pub(super) nonfinite_share: f64,
    /// Whether a stop came before those values were judged.
    pub(super) is_unjudged: bool,
    /// See [`super::digits::noise_share`]. It is known once the run has concluded.
    pub(super) noise_share: f64,
    /// The points of a first round that was stopped.
    pub(super) glimpse: Option<Tally>,
}

/// The first size of a run, the first at which it is judged, and the last. A point takes `each`
/// evaluations.
fn sizes(
    plan: &Plan,
    [each, components]: [u64; 2],
    scope: Scope<'_>,
    stored: Option<Size>,
) -> [Size; 3] {
    let spent = plan.findings.spent;
    let points = plan.mixture.values_within(scope.budget.saturating_sub(spent)) / each;
    let (filled, longest) = plan.replication.fill(points);
    let (replicates, longest) = match plan.replication {
        Replication::Added(least) => {
            let length = longest.min(if scope.is_open { Run::OPEN_LENGTH } else { 1 << 16 });
            let length = stored.map_or(length, |size| size.length);
            let most = (points / length).min(MAX_ADDED).min(MAX_MOMENTS / components) as usize;
            return [if scope.is_open { least } else { 4 }, least, most]
                .map(|count| Size { replicates: count.min(most), length });
        }
        // In an open run, replicates beyond the least wait until the length can grow no more.
        Replication::AtLeast(least) => {
            let replicates = stored
                .map_or(if scope.is_open { least.min(filled) } else { filled }, |size| {
                    size.replicates
                })
                .max(1);
            (replicates, power_of_two_below(points / replicates as u64))
        }
        Replication::None | Replication::Batches(_) => (filled, longest),
    };
    let near = |evaluations: u64| {
        let length = (evaluations / each / replicates as u64).next_power_of_two();
        Size { replicates, length: length.max(if replicates == 1 { 16 } else { 1 }).min(longest) }
    };
    let most = if let Replication::AtLeast(_) = plan.replication {
        (points / longest) as usize
    } else {
        replicates
    };
    let limit = Size { replicates: most.max(replicates), length: longest };
    [
        near(scope.first_round.max(spent / 8)),
        if scope.is_open { near(Run::FIRST_JUDGED.max(spent / 2)) } else { limit },
        limit,
    ]
}

impl Run {
    /// Points before an error is first relied on, in a run of open length.
    pub const FIRST_JUDGED: u64 = 2048;

    /// The length of replicates that cannot be made longer, in such a run.
    pub const OPEN_LENGTH: u64 = 1024;

    /// Resumes the run that a checkpoint holds under `key`, or else starts one from `plan`.
    pub fn open(
        engine: &Engine<'_>,
        key: &str,
        problem: Problem,
        plan: Plan,
        seed: Seed,
        scope: Scope<'_>,
    ) -> Result<Self> {
        let stored = engine.supervisor.stored(key, State::clone);
        let size = stored
            .as_ref()
            .and_then(|state| state.round.as_ref().map(|round| round.target).or(Some(state.size)));
        let size = size.filter(|size| size.points() > 0);
        let plan = stored.as_ref().map_or(plan, |state| state.plan.clone());
        require!(
            stored.is_none()
                || problem.program().is_some()
                || !plan.mixture.guide.as_ref().is_some_and(Guide::needs_graph),
            "the checkpoint's run follows the edges of a traced function, and this one is not traced. Resume it with the function that it was begun with, or pass another path"
        );
        let problem = problem
            .as_sampled_by(&plan.mixture)
            .ok_or_else(|| refusal("its maps do not fit this domain"))?;
        if let Some(state) = &stored {
            state.verify(&problem, histograms::count(scope.binnings))?;
        }
        let each = plan.evaluations_per_point(problem.domain.dimension());
        let [first, judged, limit] = sizes(&plan, [each, problem.components() as u64], scope, size);
        let least = 2 * each + plan.findings.spent;
        require!(
            size.is_some() || scope.budget >= least && limit.points() >= 2,
            "n is too small for this method, which needs at least {least} evaluations; raise it"
        );

        let (dimension, reached) = (problem.domain.dimension(), size.unwrap_or(limit));
        let reach = Reach {
            replicates: limit.replicates.max(reached.replicates),
            length: limit.length.max(reached.length),
            is_open: scope.is_open,
        };
        let is_scrambled = plan
            .mixture
            .parts
            .iter()
            .any(|it| matches!(it.channel.family, Family::Sobol | Family::Lattice));
        let (replicates, components) =
            (plan.replication.least() as u64, problem.components() as u64);
        require!(
            replicates * components <= MAX_MOMENTS,
            "{replicates} replicates or batches of {components} outputs need too much memory: their product may be at most {MAX_MOMENTS}; pass fewer of either"
        );
        require!(
            !is_scrambled || replicates * dimension as u64 <= MAX_SCRAMBLES,
            "{replicates} replicates in {dimension} dimensions need too much memory: their product may be at most {MAX_SCRAMBLES}; pass fewer replicates"
        );
        let may_grow = scope.is_open || matches!(plan.replication, Replication::Added(_));
        let warps = plan.mixture.parts.iter().map(|Part { channel, share, .. }| {
            RandomWarp::new(
                channel.family,
                dimension,
                judged.replicates,
                judged.length * share,
                may_grow,
            )
        });
        let (warps, tally) = (warps.collect(), Tally::default());
        let mut state = stored.unwrap_or(State {
            plan,
            size: Size::default(),
            tally,
            history: Vec::new(),
            warps,
            scrambles: Vec::new(),
            fingerprint_v1: None,
            fingerprint: None,
            round: None,
            overall: Vec::new(),
        });
        let (mut samplers, mixture) = (Vec::new(), Arc::new(state.plan.mixture.clone()));
        for (index, (part, &warp)) in mixture.parts.iter().zip(&state.warps).enumerate() {
            let (seed, reach) =
                (seed.child(index as u64), Reach { length: reach.length * part.share, ..reach });
            let recipe = Recipe { mixture: mixture.clone(), index, seed, reach, warp };
            let mut sampler = Sampler::new(recipe, &problem.domain);
            sampler.source.restore(state.scrambles.get(index).map_or(&[], Vec::as_slice));
            samplers.push(sampler);
        }
        if engine.supervisor.is_saving() {
            state.scrambles = samplers.iter().map(|sampler| sampler.source.scrambles()).collect();
        }
        let key = key.into();
        let mut run = Self {
            key,
            problem,
            state,
            samplers,
            scope: Scope { binnings: &[], ..scope },
            binnings: scope.binnings.to_vec(),
            first,
            judged,
            limit,
            nonfinite_share: 0.0,
            is_unjudged: false,
            noise_share: 0.0,
            glimpse: None,
        };
        run.store(engine)?;
        Ok(run)
    }

    /// Hands the state to the checkpoint, with a fingerprint of the mass that is known by now.
    fn store(&mut self, engine: &Engine<'_>) -> Result<()> {
        let log_greatest = self.state.tally.marks.log_greatest();
        let is_stale =
            self.state.fingerprint.as_ref().is_none_or(|old| old.is_outgrown(log_greatest));
        if engine.supervisor.is_saving() && is_stale {
            let mut points = self.heaviest_points(Fingerprint::HEAVIEST);
            points.extend(self.typical_points(Fingerprint::OWN - points.len()));
            self.state.fingerprint = Some(Fingerprint::of(&self.problem, points, log_greatest)?);
        } else if engine.supervisor.is_saving() {
            let heaviest = self.heaviest_points(1);
            if let Some(fingerprint) = &mut self.state.fingerprint {
                fingerprint.add(&self.problem, heaviest)?;
            }
        }
        engine.supervisor.store(&self.key, &self.state);
        Ok(())
    }

    /// Adds to [`State::overall`].
    pub fn remember(&mut self, engine: &Engine<'_>, entry: (u64, Summary)) {
        self.state.overall.push(entry);
        engine.supervisor.store(&self.key, &self.state);
    }

    /// Whether the run is long enough for its error to be relied on.
    pub fn is_judged(&self) -> bool {
        self.state.size.points() >= self.judged.points()
    }

    pub fn evaluations(&self, size: Size) -> u64 {
        let Plan { findings, mixture, .. } = &self.state.plan;
        findings.spent + mixture.evaluations(size.points() * self.evaluations_per_point())
    }

    pub fn evaluations_per_point(&self) -> u64 {
        self.state.plan.evaluations_per_point(self.problem.domain.dimension())
    }

    /// The size after the next round, if the budget allows one. Designs that can are made
    /// `growth` times as large; the others double.
    pub fn next_size(&self, growth: f64) -> Option<Size> {
        let (State { size, plan, round, .. }, limit) = (&self.state, self.limit);
        let grown = |count: u64| (count as f64 * growth).ceil() as u64;
        let unfinished = round
            .as_ref()
            .map(|round| round.target)
            .filter(|target| target.points() <= limit.points());
        let next = unfinished.unwrap_or(match plan.replication {
            _ if size.points() == 0 => self.first,
            Replication::Added(_) => Size {
                replicates: limit.replicates.min(grown(size.replicates as u64) as usize),
                ..*size
            },
            Replication::AtLeast(_) if size.length < limit.length => {
                Size { length: 2 * size.length, ..*size }
            }
            Replication::AtLeast(_) if size.length == limit.length => limit,
            _ => Size { length: limit.length.min(grown(size.length)), ..*size },
        });
        (next.points() > size.points() && self.evaluations(next) <= self.scope.budget)
            .then_some(next)
    }

    /// Runs one round. After an error the same round can be taken up again.
    pub fn grow(&mut self, engine: &Engine<'_>, target: Size) -> Result<()> {
        let (size, components) = (self.state.size, self.problem.components());
        let (replicates, indices) = if target.length > size.length {
            (0..target.replicates, size.length..target.length)
        } else {
            (size.replicates..target.replicates, 0..target.length)
        };
        let tally = &mut self.state.tally;
        let ranking =
            self.scope.top.map(|(count, merit)| Ranking { merit, count, level: tally.top.trim() });
        let request = Request {
            partners: if target.replicates == 1 {
                self.problem.readout().partners(components)
            } else {
                0
            },
            tail_levels: tally.tail_levels(components.min(MAX_WATCHED)),
            scales: None,
            is_raw: false,
            block_len: None,
            binnings: self.binnings.clone(),
            ranking,
            part: None,
            heavy_levels: tally.marks.levels(),
        };
        let fresh = Round { target, finished: Vec::new(), merger: Merger::default(), chunk_len: 0 };
        let mut round =
            self.state.round.take().filter(|round| round.target == target).unwrap_or(fresh);
        while let Some(sampler) = self.samplers.get(round.finished.len()) {
            let indices = indices.start * sampler.part().share..indices.end * sampler.part().share;
            let points = Points::Drawn { sampler, replicates: replicates.clone(), indices };
            let request = Request { part: Some(round.finished.len()), ..request.clone() };
            let pass = Pass::new(&self.problem, points, request);
            if round.chunk_len != pass.chunk_len() {
                (round.merger, round.chunk_len) = (Merger::default(), pass.chunk_len());
            }
            if engine.supervisor.is_saving() {
                engine
                    .supervisor
                    .store(&self.key, &State { round: Some(round.clone()), ..self.state.clone() });
            }
            let merger = Arc::new(Mutex::new(std::mem::take(&mut round.merger)));
            let outcome = pass.resume(engine, Some(&self.key), &merger);
            round.merger = std::mem::take(&mut *lock(&merger));
            if outcome.is_err() {
                if size.points() == 0 && sampler.is_whole() {
                    self.glimpse = Some(pass.with_cut_short(round.merger.clone().total()));
                }
                self.state.round = Some(round);
                engine.supervisor.store(&self.key, &self.state);
                return outcome;
            }
            round.finished.push(std::mem::take(&mut round.merger).total());
        }
        let nonfinite = self.state.tally.marks.nonfinite;
        round.finished.into_iter().for_each(|tally| self.state.tally.merge(tally));
        self.state.size = target;
        self.state.history.push((target, self.summary(&self.problem.readout(), false)));
        // A round that fails here is not stored, so a mended function can resume from before it.
        self.inspect_round(engine, size, nonfinite)?;
        self.store(engine)
    }

    /// Counts the finished chunks of an unfinished round, where they are a valid sample.
    pub fn keep_unfinished_round(&mut self) {
        let State { plan, round, size, tally, .. } = &mut self.state;
        if let Some(round) = round
            .take()
            .filter(|_| plan.replication == Replication::None && plan.mixture.total_share() == 1)
        {
            *size = Size { replicates: 1, length: size.length + round.merger.points() };
            tally.merge(round.merger.total());
        }
    }
}
