//! Runs the chunks of a pass as tasks for an executor, which may live on other machines.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::merger::Merger;
use super::schedule::Engine;
use super::task::{Executor, Outcome, Work};
use crate::error::Result;
use crate::points::power_of_two_below;

/// Tasks grow until they last about this long. Their size has no effect on the result.
const TASK_TIME: Duration = Duration::from_millis(400);

/// Tasks in flight for each worker.
const DEPTH: usize = 3;

/// `take` gets the merged runs of chunks in order.
pub fn distribute(
    engine: &Engine<'_>,
    executor: &dyn Executor,
    work: &Work,
    Range { start: first, end }: Range<u64>,
    mut take: impl FnMut(Merger),
) -> Result<()> {
    executor.begin(work)?;
    let workers = executor.workers().max(1);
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
