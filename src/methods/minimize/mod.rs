//! Random search: the least value at many points, and then local searches from the best of them.

mod evolution;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::{
    Engine, Findings, Pass, Plan, Points, Problem, Replication, Request, Run, Scope,
};
use crate::error::{Result, require};
use crate::function::{Function, Pace, Route, Scratch, Shared, check_values};
use crate::maps::{Domain, Interval};
use crate::order;
use crate::points::{Family, Seed};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::stats::top::{Merit, Ranked, Ranking};
use crate::stats::{Estimate, Summary};
use evolution::Evolution;

/// The best points of the global stage that are kept, and the most that start a local search.
const KEPT: usize = 256;
const MAX_STARTS: usize = 8;

/// Stands for infinity, which marks a point as not allowed.
const WORST: f64 = 1e300;

/// The function, negated if its greatest value is wanted.
#[derive(Serialize, Deserialize)]
struct Objective {
    function: Shared,
    sign: f64,
}

portable!(Objective as Function);

impl Function for Objective {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        self.function.pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        self.function.evaluate(x, out, scratch)?;
        let mend = || {
            "narrow the bounds, or return an infinity of the losing sign where a point is not allowed".into()
        };
        check_values("f", x, out.row(0), |value| value * self.sign > f64::NEG_INFINITY, mend)?;
        out.row_mut(0).iter_mut().for_each(|value| *value = (*value * self.sign).min(WORST));
        Ok(())
    }
}

pub struct RandomSearch {
    pub function: Shared,
    /// -1 to find the greatest value.
    pub sign: f64,
    /// Where the global stage draws its points.
    pub source: Domain,
    pub family: Family,
    /// Where a local search may go. Empty if there is none.
    pub refine_within: Vec<Interval>,
    pub budget: u64,
}

/// The best point so far, and how it was reached.
#[derive(Default)]
pub struct Record {
    pub point: Vec<f64>,
    pub spent: u64,
    /// The evaluations spent, and the best value, after each round in which that fell.
    pub history: Vec<(u64, f64)>,
}

impl Record {
    /// The best value. A search has no standard error.
    pub fn estimate(&self) -> Estimate {
        let summary = |value: f64| Summary {
            values: vec![value.into()],
            errors: vec![f64::NAN.into()],
            ..Summary::default()
        };
        let mut estimate = Estimate::new(
            summary(self.history.last().map_or(f64::NAN, |last| last.1)),
            self.spent,
            "random search",
        );
        let earlier = self.history.iter().filter(|entry| entry.0 < self.spent);
        estimate.history.splice(0..0, earlier.map(|&(spent, value)| (spent, summary(value))));
        estimate
    }
}

impl RandomSearch {
    fn note(&self, record: &mut Record, best: Option<&Ranked>) {
        if let Some(best) = best.filter(|best| {
            -best.key < record.history.last().map_or(WORST, |last| last.1 * self.sign)
        }) {
            record.point.clone_from(&best.point);
            record.history.push((record.spent, -best.key * self.sign));
        }
    }

    fn show(&self, engine: &Engine<'_>, record: &Record) -> Result<()> {
        engine.supervisor.publish(|| (record.estimate(), self.budget))
    }

    fn explore(
        &self,
        engine: &Engine<'_>,
        objective: &Shared,
        budget: u64,
        seed: Seed,
        record: &mut Record,
    ) -> Result<Vec<Ranked>> {
        let plan = Plan {
            name: self.family.name().into(),
            mixture: super::direct::unmapped(self.family),
            replication: Replication::None,
            findings: Findings::default(),
        };
        let scope = Scope {
            budget,
            is_open: true,
            first_round: 16,
            top: Some((KEPT, Merit::Lowest)),
            binnings: &[],
        };
        let mut run = Run::open(
            engine,
            "search",
            Problem::new(self.source.clone(), objective.clone()),
            plan,
            seed,
            scope,
        )?;
        loop {
            record.spent = run.state.size.points();
            self.note(record, run.state.tally.top.sorted().first());
            let Some(size) = run.next_size(1.5).filter(|_| !engine.supervisor.is_stopped()) else {
                break;
            };
            let round = self.show(engine, record).and_then(|()| run.grow(engine, size));
            if engine.supervisor.unless_stopped(round)?.is_none() {
                run.keep_unfinished_round();
            }
        }
        let concluded = run.conclude(engine);
        engine.supervisor.unless_stopped(concluded)?;
        Ok(run.state.tally.top.sorted().to_vec())
    }

    /// Starts from good points that lie apart, with steps about as long as the gaps between points.
    fn starts(&self, top: &[Ranked], record: &Record) -> Vec<Evolution> {
        let d = self.refine_within.len();
        let spread = |axis: usize| {
            let (low, high) = top.iter().fold((f64::MAX, f64::MIN), |(low, high), entry| {
                (low.min(entry.point[axis]), high.max(entry.point[axis]))
            });
            let (width, seen) =
                (self.refine_within[axis].width(), if high > low { high - low } else { 1.0 });
            if self.source.chart.is_none() { width } else { seen.min(width) }
        };
        let gap = (record.spent as f64).powf(-1.0 / d as f64).min(0.25);
        let scales: Vec<f64> = (0..d).map(|axis| 0.5 * gap * spread(axis)).collect();
        let is_apart = |a: &Ranked, b: &Ranked| {
            a.point
                .iter()
                .zip(&b.point)
                .zip(&scales)
                .any(|((a, b), scale)| (a - b).abs() > 4.0 * scale)
        };
        let affordable =
            (self.budget - record.spent) as usize / (Evolution::population(d) * (30 + 10 * d));
        let mut starts: Vec<&Ranked> = Vec::new();
        for (rank, entry) in top.iter().enumerate().filter(|(_, entry)| -entry.key < WORST) {
            if starts.len() < affordable.clamp(1, MAX_STARTS)
                && top[..rank].iter().all(|better| is_apart(entry, better))
            {
                starts.push(entry);
            }
        }
        starts
            .into_iter()
            .map(|start| Evolution::new(start.point.clone(), -start.key, scales.clone()))
            .collect()
    }

    fn refine(
        &self,
        engine: &Engine<'_>,
        objective: &Shared,
        mut searches: Vec<Evolution>,
        seed: Seed,
        record: &mut Record,
    ) -> Result<()> {
        let (d, mut random) = (self.refine_within.len(), seed.generator());
        let problem = Problem::new(
            Domain { intervals: self.refine_within.clone(), chart: None, sign: 1.0 },
            objective.clone(),
        );
        let population = Evolution::population(d);
        loop {
            searches.retain(|search| !search.is_settled());
            order::rising(&mut searches, |it| it.best);
            // As the budget runs out, it goes to the most promising searches.
            let generations = (self.budget - record.spent) as usize / population;
            searches.truncate(generations.div_ceil(20 + 8 * d));
            if searches.is_empty() {
                return Ok(());
            }
            let points: Vec<Vec<f64>> =
                searches.iter_mut().flat_map(|search| search.propose(&mut random)).collect();
            let mut given = Rows::new(d + 1, points.len());
            for (axis, (row, interval)) in given.iter_mut().zip(&self.refine_within).enumerate() {
                row.iter_mut()
                    .zip(&points)
                    .for_each(|(x, point)| *x = interval.confine(point[axis]));
            }
            let ranking = Some(Ranking {
                merit: Merit::Lowest,
                count: points.len(),
                level: f64::NEG_INFINITY,
            });
            let mut tally = Pass::new(
                &problem,
                Points::Given(given.view()),
                Request { ranking, ..Request::default() },
            )
            .run(engine)?;
            let ranked = tally.top.sorted();
            record.spent += points.len() as u64;
            self.note(record, ranked.first());
            for (index, search) in searches.iter_mut().enumerate() {
                let own = ranked.iter().filter(|entry| entry.index as usize / population == index);
                search.learn(
                    &own.map(|entry| (entry.index as usize % population, -entry.key))
                        .collect::<Vec<_>>(),
                );
            }
            self.show(engine, record)?;
        }
    }

    pub fn run(&self, engine: &Engine<'_>, seed: Seed) -> Result<Record> {
        let (objective, d): (Shared, u64) = (
            Arc::new(Objective { function: self.function.clone(), sign: self.sign }),
            self.refine_within.len() as u64,
        );
        let most = self.family.max_dimension();
        require!(
            self.source.dimension() <= most,
            "Sobol' points have at most {most} dimensions; pass source=\"plain\""
        );
        let reserved =
            if d == 0 || self.budget < 128 { 0 } else { (self.budget / 2).min(20_000 * d * d) };
        let mut record = Record::default();
        let top =
            self.explore(engine, &objective, self.budget - reserved, seed.child(0), &mut record)?;
        if reserved > 0 && !engine.supervisor.is_stopped() {
            let refined = self.refine(
                engine,
                &objective,
                self.starts(&top, &record),
                seed.child(1),
                &mut record,
            );
            engine.supervisor.unless_stopped(refined)?;
        }
        require!(
            !record.point.is_empty() || engine.supervisor.is_stopped(),
            "no point within the bounds had a finite value; raise n, or move the bounds or the source"
        );
        if !record.point.is_empty() && engine.supervisor.host.has_tapes() {
            let (best, scratch) = (
                Rows::from_flat(&record.point, record.point.len()),
                &mut Scratch::on(Route::Compared),
            );
            self.function.evaluate(best.view(), &mut Rows::default(), scratch)?;
        }
        Ok(record)
    }
}
