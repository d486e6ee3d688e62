//! Runs the chunks of a pass as tasks for an executor, which may live on other machines.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::merger::Merger;
use super::schedule::Engine;
use super::task::{Executor, Outcome, OwnedPoints, Work};
use super::{Problem, Request};
use crate::error::Result;
use crate::function::Shared;
use crate::maps::Domain;
use crate::points::power_of_two_below;
use crate::rows::{Rows, View};

/// Tasks grow until they last about this long. Their size has no effect on the result.
const TASK_TIME: Duration = Duration::from_millis(400);

/// Tasks in flight for each worker.
const DEPTH: usize = 3;

/// `take` gets the merged runs of chunks in order, with the time that each took.
pub fn distribute(
    engine: &Engine<'_>,
    executor: &dyn Executor,
    work: &Work,
    Range { start: first, end }: Range<u64>,
    mut take: impl FnMut(Merger, Duration),
) -> Result<()> {
    executor.begin(work)?;
    let (mut next, mut in_flight) = (first, VecDeque::new());
    while next < end || !in_flight.is_empty() {
        let workers = executor.workers()?.max(1);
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
            take(merger, took);
        }
    }
    Ok(())
}

/// Has the workers share the points of one block of a slow function. Counts in `done` the points
/// that have their values.
pub fn evaluate(
    engine: &Engine<'_>,
    executor: &dyn Executor,
    function: &Shared,
    (x, out): (View<'_>, &mut Rows),
    done: &mut usize,
) -> Result<()> {
    let (slices, outputs) = (&engine.supervisor.slices, function.outputs());
    let share = (x.len() as u64).div_ceil(executor.workers()?.max(1) as u64);
    let least = if function.pace() == crate::function::Pace::Batched { 16 } else { 1 };
    let by_time = power_of_two_below((TASK_TIME.as_secs_f64() / slices.seconds()) as u64);
    let len = share.div_ceil(share.div_ceil(by_time.max(least)));
    let work = Work {
        problem: Problem::new(Domain::unit_cube(x.rows()), function.clone()),
        points: OwnedPoints::Given([x.to_flat(), vec![0.0; x.len()]].concat()),
        request: Request { is_raw: true, block_len: Some(len), ..Request::default() },
    };
    out.reshape(outputs, x.len());
    out.iter_mut().for_each(|row| row.fill(0.0));
    *done = 0;
    engine.chunk_seconds.set(TASK_TIME.as_secs_f64());
    distribute(engine, executor, &work, 0..(x.len() as u64).div_ceil(len), |merger, took| {
        let (values, first) = (merger.total().log_sizes, *done);
        for (index, row) in out.iter_mut().enumerate() {
            let own = values.iter().skip(index).step_by(outputs + 1);
            row[first..].iter_mut().zip(own).for_each(|(out, value)| *out = *value);
        }
        *done += values.len() / (outputs + 1);
        slices.set_seconds(took.as_secs_f64() / (*done - first).max(1) as f64);
    })
}
