//! What goes on beside a long run: the time limit, reports of progress, and checkpoints.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::journal::Journal;
use super::merger::Merger;
use super::pool::lock;
use super::slices::Slices;
use super::state::State;
use super::task::Executor;
use crate::error::{Error, Result};
use crate::stats::Estimate;

const REPORT_INTERVAL: Duration = Duration::from_millis(250);

/// Saving takes at most this share of the time.
const SAVING_SHARE: u32 = 200;

/// The runs of one call, by name. See `docs/long-runs.md` for the stored form.
pub type Saved = BTreeMap<String, State>;

/// The program that called the core. All its methods run on the calling thread.
pub trait Host {
    /// An error ends the run.
    fn check_signals(&self) -> Result<()>;

    fn executor(&self) -> Option<&dyn Executor> {
        None
    }

    /// Whether some function of the call is a tape, with an original to compare it with.
    fn has_tapes(&self) -> bool {
        false
    }

    /// Some of the points at which the integrand raised an exception, which then counted as nan.
    /// There are none where a distribution weighs the points.
    fn failures(&self) -> Result<Vec<Vec<f64>>> {
        Ok(Vec::new())
    }

    /// `expected` is the number of evaluations at which the run will probably end.
    fn report(&self, _estimate: &Estimate, _expected: u64) -> Result<()> {
        Ok(())
    }

    fn save(&self, _saved: &Saved, _journal: &Journal) -> Result<()> {
        Ok(())
    }
}

#[derive(Default)]
pub struct Settings {
    pub timeout: Option<Duration>,
    /// How long to wait before the first report. With `None` there are no reports.
    pub report_after: Option<Duration>,
    /// The least time between checkpoints, and what the last one held.
    pub checkpoint: Option<(Duration, Saved)>,
    pub journal: Journal,
    /// The most that a point should take the functions, from what is known of them.
    pub seconds_per_point: f64,
}

/// The pass under way.
pub(super) struct Current {
    /// The run that it belongs to, unless it is a pilot's.
    pub key: Option<String>,
    pub merger: Arc<Mutex<Merger>>,
    pub evaluations_per_point: u64,
}

pub struct Supervisor<'a> {
    pub host: &'a dyn Host,
    started: Instant,
    timeout: Option<Duration>,
    report_after: Option<Duration>,
    last_report: Cell<Duration>,
    latest: RefCell<Option<(Estimate, u64)>>,
    save_interval: Option<Duration>,
    next_save: Cell<Duration>,
    saved: RefCell<Saved>,
    pub(super) journal: RefCell<Journal>,
    pub(super) slices: Slices,
    /// Whether a run has accepted what was stored. Until then the file is left as it is.
    is_claimed: Cell<bool>,
    pub(super) current: RefCell<Option<Current>>,
    /// What cut the call short, if anything did.
    stop: RefCell<Option<Error>>,
}

impl<'a> Supervisor<'a> {
    pub fn new(host: &'a dyn Host, settings: Settings) -> Self {
        let (save_interval, saved) = settings.checkpoint.unzip();
        Self {
            host,
            started: Instant::now(),
            timeout: settings.timeout,
            report_after: settings.report_after,
            last_report: Cell::default(),
            latest: RefCell::default(),
            save_interval,
            next_save: Cell::new(save_interval.unwrap_or_default()),
            saved: RefCell::new(saved.unwrap_or_default()),
            journal: RefCell::new(settings.journal),
            slices: Slices::new(settings.seconds_per_point),
            is_claimed: Cell::new(false),
            current: RefCell::default(),
            stop: RefCell::default(),
        }
    }

    /// Runs on the calling thread now and then.
    pub(super) fn tick(&self) -> Result<()> {
        self.host.check_signals()?;
        let now = self.started.elapsed();
        // What concludes a stopped run gets only the time until the next tick.
        if self.is_stopped() || self.timeout.is_some_and(|timeout| now >= timeout) {
            return Err(Error::TimedOut);
        }
        if let Some(interval) = self.save_interval.filter(|_| now >= self.next_save.get()) {
            self.save()?;
            let after = self.started.elapsed();
            self.next_save.set(after + interval.max((after - now) * SAVING_SHARE));
        }
        if now >= self.last_report.get() + REPORT_INTERVAL { self.report() } else { Ok(()) }
    }

    fn report(&self) -> Result<()> {
        let now = self.started.elapsed();
        if let Some((estimate, expected)) = self
            .latest
            .borrow()
            .as_ref()
            .filter(|_| self.report_after.is_some_and(|after| now >= after))
        {
            let under_way = self.current.borrow().as_ref().map_or(0, |current| {
                lock(&current.merger).points() * current.evaluations_per_point
            });
            self.last_report.set(now);
            self.host.report(
                &Estimate { spent: estimate.spent + under_way, ..estimate.clone() },
                *expected,
            )?;
        }
        Ok(())
    }

    /// Offers the estimate so far, and the evaluations expected in all, if anyone is listening.
    pub fn publish(&self, progress: impl FnOnce() -> (Estimate, u64)) -> Result<()> {
        // Rounds double, so those long before the first report will never be shown.
        let Some(after) = self.report_after.filter(|&after| self.started.elapsed() >= after / 64)
        else {
            return Ok(());
        };
        self.latest.replace(Some(progress()));
        if after.is_zero() { self.report() } else { Ok(()) }
    }

    pub fn is_saving(&self) -> bool {
        self.save_interval.is_some()
    }

    pub fn stored<T>(&self, key: &str, read: impl FnOnce(&State) -> T) -> Option<T> {
        self.saved.borrow().get(key).map(read)
    }

    pub(super) fn store(&self, key: &str, state: &State) {
        if self.is_saving() {
            self.is_claimed.set(true);
            self.saved.borrow_mut().insert(key.into(), state.clone());
        }
    }

    /// Writes a checkpoint, if there is anything to resume.
    pub fn save(&self) -> Result<()> {
        let mut saved = self.saved.borrow_mut();
        if let Some(Current { key: Some(key), merger, .. }) = &*self.current.borrow()
            && let Some(round) = saved.get_mut(key).and_then(|state| state.round.as_mut())
        {
            round.merger = lock(merger).clone();
        }
        let mut journal = self.journal.borrow_mut();
        if let Some(Current { key: None, merger, .. }) = &*self.current.borrow() {
            journal.note(&lock(merger), false);
        }
        let is_due = self.is_claimed.get() || journal.is_open() && !journal.is_empty();
        if is_due { self.host.save(&saved, &journal) } else { Ok(()) }
    }

    /// Runs a pilot, with its passes noted in the checkpoint if it `is_costly`. It runs once more if
    /// the stored ones turn out to be of another function.
    pub fn journaled<T>(&self, is_costly: bool, mut pilot: impl FnMut() -> Result<T>) -> Result<T> {
        if !(is_costly && self.is_saving()) {
            return pilot();
        }
        self.journal.borrow_mut().open();
        let mut outcome = pilot();
        if self.journal.borrow().is_foreign {
            self.journal.take();
            self.journal.borrow_mut().open();
            outcome = pilot();
        }
        if !matches!(outcome, Err(Error::TimedOut | Error::Interrupted(_) | Error::Foreign(_))) {
            self.journal.take();
        }
        outcome
    }

    /// Turns a timeout or an interrupt into `None`, so that the caller can return what it has.
    pub fn unless_stopped<T>(&self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(stop) if stop.is_stop() => {
                if !matches!(*self.stop.borrow(), Some(Error::Interrupted(_))) {
                    self.stop.replace(Some(stop));
                }
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.borrow().is_some()
    }

    pub fn take_stop(&self) -> Option<Error> {
        self.stop.take()
    }
}
