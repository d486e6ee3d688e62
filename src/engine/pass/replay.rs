//! A pilot's pass, which a checkpoint may already hold.

use std::sync::{Arc, Mutex};

use super::{Block, Pass};
use crate::engine::task::Work;
use crate::engine::{Engine, Job, journal, lock};
use crate::error::{Error, Result};
use crate::stats::Tally;

impl Pass<'_> {
    /// The tally of as many points as were done before any error.
    pub fn attempt(&self, engine: &Engine<'_>) -> (Tally, Result<()>) {
        let journal = &engine.supervisor.journal;
        let hash = journal.borrow().is_open().then(|| self.hash());
        let (stored, is_due) = match hash {
            Some(hash) => journal.borrow_mut().recall(hash),
            None => Default::default(),
        };
        if is_due && stored.chunks() > 0 && !self.repeats(stored.clone().total()).unwrap_or(true) {
            journal.borrow_mut().is_foreign = true;
            return (
                Tally::default(),
                Err(Error::Invalid("the pilot is of another function".into())),
            );
        }
        let merger = Arc::new(Mutex::new(stored));
        let outcome = self.resume(engine, None, &merger);
        let merger = std::mem::take(&mut *lock(&merger));
        journal.borrow_mut().note(&merger, outcome.is_ok());
        (self.with_cut_short(merger.total()), outcome)
    }

    fn hash(&self) -> u64 {
        let Work { points, request, .. } = self.to_work();
        journal::hash(
            &postcard::to_allocvec(&(points, request, self.chunk_len())).unwrap_or_default(),
        )
    }

    /// Whether the functions still give the heaviest point of a stored tally its value, or are noisy.
    fn repeats(&self, stored: Tally) -> Result<bool> {
        let width = if self.request.is_raw { self.problem.components() + 1 } else { 1 };
        let rows = stored.log_sizes.chunks(width).zip(0..).filter(|it| !it.0[0].is_nan());
        let Some((old, position)) = rows.max_by(|a, b| a.0[0].total_cmp(&b.0[0])) else {
            return Ok(true);
        };
        let again = || {
            let (mut block, mut tally) = (Block::default(), Tally::default());
            self.place(position..position + 1, &mut block);
            self.evaluate(&mut block)?;
            self.reduce(&mut block, &mut tally).map(|()| tally.log_sizes)
        };
        let is_alike = |a: &[f64], b: &[f64]| {
            a.iter().zip(b).all(|(a, b)| {
                a.total_cmp(b).is_eq()
                    || a.is_nan() && b.is_nan()
                    || ((a - b).abs() <= 1e-8 * (1.0 + a.abs().min(b.abs())) && a.is_finite())
            })
        };
        let new = again()?;
        Ok(is_alike(old, &new) || !is_alike(&new, &again()?))
    }
}
