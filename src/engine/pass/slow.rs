//! A pass over a function for which a whole block is too long to wait.

use std::sync::Mutex;

use super::{Block, Pass};
use crate::engine::merger::Merger;
use crate::engine::slices::Slices;
use crate::engine::task::Executor;
use crate::engine::{Engine, Job, Request, lock, remote};
use crate::error::Result;
use crate::function::{Pace, Scratch, Shared};
use crate::rows::{Rows, View};
use crate::stats::Tally;

/// Calls a function, and counts the points that have their values.
type Counting<'a> =
    dyn Fn(&Shared, (View<'_>, &mut Rows), &mut Scratch, &mut usize) -> Result<()> + 'a;

impl Pass<'_> {
    /// For a rough estimate: the replicates may then be any.
    pub(in crate::engine) fn with_cut_short(&self, mut tally: Tally) -> Tally {
        for part in lock(&self.cut_short).drain(..) {
            tally.add(tally.first, &part.pooled());
        }
        tally
    }

    /// Evaluates a block with another way to call the functions, which counts the points that it has
    /// done. A stop leaves those in `cut_short`.
    pub(super) fn evaluate_counting(&self, block: &mut Block, call: &Counting<'_>) -> Result<()> {
        let (problem, mut done) = (self.as_evaluated(), 0);
        let mut caller = |function: &Shared, x: View<'_>, out: &mut Rows, scratch: &mut Scratch| {
            call(function, (x, out), scratch, &mut done)
        };
        let outcome = block.values.evaluate_by(problem, &mut block.work.scratch, &mut caller);
        if outcome.is_err()
            && done > 0
            && self.group_size == 1
            && problem.integrand.target.is_none()
        {
            block.spans.retain(|span| span.column < done);
            block.spans.iter_mut().for_each(|span| span.len = span.len.min(done - span.column));
            let mut tally = Tally::default();
            Pass::new(self.problem, self.points.clone(), Request::default())
                .reduce(block, &mut tally)?;
            lock(&self.cut_short).push(tally);
        }
        outcome.and_then(|()| self.observe(block))
    }

    /// Whether an executor would get too few chunks for its workers, or too long ones. It then
    /// shares the points of each block.
    pub(super) fn is_coarse(&self, slices: &Slices, workers: usize) -> bool {
        /// The seconds from which that pays, and those of a chunk that is too long.
        const LIMITS: [f64; 2] = [0.004, 1.0];
        let (points, workers) = (self.block_len.min(self.layout().2), workers as u64);
        let seconds =
            if let Pace::Native(_) = self.pace { 0.0 } else { slices.seconds() * points as f64 };
        seconds > LIMITS[0] && self.chunks() < 2 * workers
            || seconds > LIMITS[1] && points >= 16 * workers
    }

    pub(super) fn share_blocks(
        &self,
        engine: &Engine<'_>,
        executor: &dyn Executor,
        merger: &Mutex<Merger>,
    ) -> Result<()> {
        let (mut block, first) = (Block::default(), lock(merger).chunks());
        for index in first..self.chunks() {
            let mut tally = Tally::default();
            self.prepare(index, &mut block);
            self.evaluate_counting(
                &mut block,
                &|function, (x, out), scratch, done| match function.pace() {
                    Pace::Native(_) => function.evaluate(x, out, scratch),
                    _ => remote::evaluate(engine, executor, function, (x, out), done),
                },
            )?;
            self.reduce(&mut block, &mut tally)?;
            lock(merger).push(1, tally);
        }
        Ok(())
    }
}
