//! Calls a slow function on a block in slices, so that a stop waits for a short call alone.
//!
//! Each point has its own value, so the slices have no effect on a result.

use std::sync::Mutex;
use std::time::Instant;

use super::pool::lock;
use crate::error::Result;
use crate::function::{Function, Pace, Scratch};
use crate::rows::{Rows, View};

/// Slices grow until a call takes about this many seconds.
const SHORT: f64 = 0.06;

/// A function that should take less than this for a whole block is never sliced.
const QUICK: f64 = 0.25;

/// The points of a first call for batches. A call's own cost may then still hide theirs.
const FIRST_BATCH: usize = 16;

/// What is known of the time that a call's functions take.
#[derive(Debug)]
pub struct Slices(Mutex<Timing>);

#[derive(Debug)]
struct Timing {
    /// For a point, as last seen. It is 0 where nothing is to be sliced.
    seconds: f64,
    /// The length of the last whole slice and its time, once there has been one.
    last: Option<(usize, f64)>,
    is_settled: bool,
}

impl Slices {
    pub fn new(seconds: f64) -> Self {
        Self(Mutex::new(Timing { seconds, last: None, is_settled: false }))
    }

    /// For a point.
    pub fn seconds(&self) -> f64 {
        lock(&self.0).seconds
    }

    pub fn set_seconds(&self, seconds: f64) {
        lock(&self.0).seconds = seconds;
    }

    pub fn is_slow(&self, pace: Pace, points: usize) -> bool {
        !matches!(pace, Pace::Native(_)) && self.seconds() * points as f64 > QUICK
    }

    fn next_len(&self, pace: Pace) -> usize {
        let Timing { last, is_settled, .. } = *lock(&self.0);
        last.map_or(if pace == Pace::Batched { FIRST_BATCH } else { 1 }, |it| {
            it.0 << u8::from(!is_settled)
        })
    }

    fn learn(&self, pace: Pace, len: usize, seconds: f64) {
        let timing = &mut *lock(&self.0);
        // A call that takes hardly longer for twice the points would gain nothing from fewer.
        let has_grown = pace != Pace::Batched || timing.last.is_some_and(|it| seconds > 1.5 * it.1);
        timing.is_settled |= seconds > SHORT && has_grown;
        (timing.last, timing.seconds) = (Some((len, seconds)), seconds / len as f64);
    }

    /// Counts in `done` the points that have their values. `watch` may end it between two calls.
    pub fn evaluate(
        &self,
        function: &dyn Function,
        (x, out): (View<'_>, &mut Rows),
        scratch: &mut Scratch,
        watch: &dyn Fn() -> Result<()>,
        done: &mut usize,
    ) -> Result<()> {
        out.reshape(function.outputs(), x.len());
        out.iter_mut().for_each(|row| row.fill(0.0));
        *done = 0;
        while *done < x.len() {
            watch()?;
            let (wanted, start) = (self.next_len(function.pace()), Instant::now());
            let columns = *done..x.len().min(*done + wanted);
            scratch.with(|own, scratch| {
                function.evaluate(x.columns(columns.clone()), own, scratch)?;
                out.iter_mut()
                    .zip(own.iter())
                    .for_each(|(row, own)| row[columns.clone()].copy_from_slice(own));
                Ok::<_, crate::error::Error>(())
            })?;
            if columns.len() == wanted {
                self.learn(function.pace(), wanted, start.elapsed().as_secs_f64());
            }
            *done = columns.end;
        }
        Ok(())
    }
}
