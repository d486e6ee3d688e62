//! Runs the chunks of a pass as tasks for an executor, which may live on other machines.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::merger::Merger;
use super::{Design, Engine, Extent, Job, Pass, Points, Problem, Request, Sampler};
use crate::error::Result;
use crate::points::{Seed, power_of_two_below};
use crate::rows::Rows;

/// Tasks grow until they last about this long. Their size has no effect on the result.
const TASK_TIME: Duration = Duration::from_millis(400);

/// Tasks in flight for each worker.
const DEPTH: usize = 3;

pub trait Executor {
    fn workers(&self) -> usize;

    /// Sets what later tasks work on.
    fn begin(&self, work: &Work) -> Result<()>;

    fn submit(&self, chunks: Range<u64>) -> Result<()>;

    /// The result of the oldest task, if it comes soon.
    fn collect(&self) -> Result<Option<Outcome>>;
}

/// A [`Pass`] as plain data.
#[derive(Serialize, Deserialize)]
pub struct Work {
    pub(super) problem: Problem,
    pub(super) points: OwnedPoints,
    pub(super) request: Request,
}

#[derive(Serialize, Deserialize)]
pub(super) enum OwnedPoints {
    Drawn {
        design: Box<Design>,
        seed: Seed,
        extent: Extent,
        replicates: Range<usize>,
        indices: Range<u64>,
    },
    Given(Vec<f64>),
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    merger: Merger,
    took: Duration,
}

impl Work {
    /// What a task does.
    pub fn run(self, engine: &Engine<'_>, chunks: Range<u64>) -> Result<Outcome> {
        let (start, sampler, given);
        let points = match self.points {
            OwnedPoints::Drawn { design, seed, extent, replicates, indices } => {
                sampler = Sampler::new(*design, &self.problem.domain, seed, extent);
                Points::Drawn { sampler: &sampler, replicates, indices }
            }
            OwnedPoints::Given(flat) => {
                given = Rows::from_flat(&flat, self.problem.domain.dimension() + 1);
                Points::Given(given.view())
            }
        };
        let mut merger = Merger::default();
        start = Instant::now();
        engine.run(&Pass::new(&self.problem, points, self.request), chunks, |tally| {
            merger.push(1, tally)
        })?;
        Ok(Outcome { merger, took: start.elapsed() })
    }
}

/// `take` gets the merged runs of chunks in order.
pub fn distribute(
    engine: &Engine<'_>,
    executor: &dyn Executor,
    pass: &Pass<'_>,
    first: u64,
    mut take: impl FnMut(Merger),
) -> Result<()> {
    executor.begin(&pass.to_work())?;
    let (end, workers) = (pass.chunks(), executor.workers().max(1));
    let (mut next, mut in_flight) = (first, VecDeque::new());
    while next < end || !in_flight.is_empty() {
        while next < end && in_flight.len() < DEPTH * workers {
            let by_time = (TASK_TIME.as_secs_f64() / engine.chunk_seconds.get()) as u64;
            // Tasks shrink towards the end, so that no worker is left alone with a long one.
            let share = ((end - next) / (2 * workers) as u64).max(by_time / 32);
            let size = power_of_two_below(by_time.min(share).min((end - first) / workers as u64))
                .min(1 << next.trailing_zeros().min(62));
            let chunks = next..end.min(next + size);
            next = chunks.end;
            in_flight.push_back(chunks.end - chunks.start);
            executor.submit(chunks)?;
        }
        engine.watch()?;
        if let Some(Outcome { merger, took }) = executor.collect()? {
            // A short chunk at the start of a run says little, so the estimate falls only slowly.
            let seconds = took.as_secs_f64() / in_flight.pop_front().unwrap_or(1) as f64;
            engine.chunk_seconds.set(seconds.max(engine.chunk_seconds.get() / 2.0).max(1e-6));
            take(merger);
        }
    }
    Ok(())
}
