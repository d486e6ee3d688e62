//! Runs the core with the GIL released, and calls back for signals, progress, checkpoints and
//! executors.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;

use super::estimate::to_dict;
use super::messages::{decode, decode_with_objects, encode, encode_with_objects};
use crate::engine::journal::Journal;
use crate::engine::state::State;
use crate::engine::supervisor::{Host, Saved, Settings, Supervisor};
use crate::engine::task::{Executor, Outcome, Work};
use crate::engine::{Engine, Goal, Tolerance};
use crate::error::{Error, Result};
use crate::maps::guides::Guide;
use crate::points::Seed;
use crate::stats::Estimate;
use crate::{stop, stored};

#[derive(FromPyObject)]
pub struct RunSpec {
    budget: u64,
    /// The relative and the absolute tolerance of each component, and whether those are complex.
    tolerance: Option<(Vec<f64>, Vec<f64>, bool)>,
    confidence_level: f64,
    /// In 64-bit digits.
    seed: Vec<u64>,
    threads: usize,
    keep: usize,
    has_tapes: bool,
    seconds_per_point: f64,
    timeout: Option<f64>,
    /// What to call, and after how many seconds to begin.
    report: Option<(Py<PyAny>, f64)>,
    /// What to call, the least seconds between calls, and what the last call got.
    save: Option<(Py<PyAny>, f64, Option<PyBackedBytes>)>,
    /// A `Tasks` of `ulam/_executor.py`.
    tasks: Option<Py<PyAny>>,
    /// Gives [`Host::failures`].
    failures: Option<Py<PyAny>>,
}

#[derive(Default)]
struct PythonHost {
    report: Option<Py<PyAny>>,
    save: Option<Py<PyAny>>,
    tasks: Option<Tasks>,
    failures: Option<Py<PyAny>>,
    has_tapes: bool,
}

struct Tasks(Py<PyAny>);

impl Host for PythonHost {
    fn check_signals(&self) -> Result<()> {
        Ok(Python::attach(|py| {
            py.check_signals()?;
            py.import("ulam._deadline")?.call_method0("check").map(drop)
        })?)
    }

    fn failures(&self) -> Result<Vec<Vec<f64>>> {
        let Some(failures) = &self.failures else { return Ok(Vec::new()) };
        Ok(Python::attach(|py| failures.call0(py)?.extract(py))?)
    }

    fn executor(&self) -> Option<&dyn Executor> {
        self.tasks.as_ref().map(|tasks| tasks as &dyn Executor)
    }

    fn has_tapes(&self) -> bool {
        self.has_tapes
    }

    fn report(&self, estimate: &Estimate, expected: u64) -> Result<()> {
        Ok(Python::attach(|py| {
            self.report.iter().try_for_each(|report| {
                report.call1(py, (to_dict(py, estimate)?, expected)).map(drop)
            })
        })?)
    }

    fn save(&self, saved: &Saved, journal: &Journal) -> Result<()> {
        let mut bytes = stored::write_runs(saved)?;
        journal.append_to(&mut bytes);
        Ok(Python::attach(|py| {
            self.save.iter().try_for_each(|save| save.call1(py, (&bytes[..],)).map(drop))
        })?)
    }
}

impl Executor for Tasks {
    fn workers(&self) -> Result<usize> {
        Ok(Python::attach(|py| self.0.call_method0(py, "workers")?.extract(py))?)
    }

    fn begin(&self, work: &Work) -> Result<()> {
        Python::attach(|py| {
            Ok(self.0.call_method1(py, "begin", encode_with_objects(work)?).map(drop)?)
        })
    }

    fn submit(&self, chunks: Range<u64>) -> Result<()> {
        Ok(Python::attach(|py| {
            self.0.call_method1(py, "submit", (chunks.start, chunks.end)).map(drop)
        })?)
    }

    fn collect(&self) -> Result<Option<Outcome>> {
        let bytes: Option<PyBackedBytes> = Python::attach(|py| {
            self.0.call_method0(py, "collect")?.extract(py).map_err(PyErr::from)
        })?;
        bytes.map(|bytes| decode(&bytes, "the result of a task")).transpose()
    }
}

fn with_engine<T: Send>(
    py: Python<'_>,
    threads: usize,
    host: PythonHost,
    settings: Settings,
    work: impl FnOnce(&Engine<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    let outcome = py.detach(|| {
        catch_unwind(AssertUnwindSafe(|| {
            let engine = Engine::new(threads, Supervisor::new(&host, settings));
            stop::watching(&|| engine.watch(), || work(&engine))
        }))
    });
    // The loop of a ufunc may have left one with this thread.
    drop(PyErr::take(py));
    let crashed = |_| {
        PyRuntimeError::new_err(
            "ulam failed inside its core; please report this, with the message above",
        )
    };
    Ok(outcome.map_err(crashed)??)
}

/// Runs `work`, looking for Ctrl-C now and then.
pub fn detached<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&Engine<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    with_engine(py, threads, PythonHost::default(), Settings::default(), work)
}

/// Runs an estimator. The dict says in `"interrupted"` and `"timed_out"` whether it was cut short.
pub fn supervised<'py, T: Send>(
    py: Python<'py>,
    run: RunSpec,
    work: impl FnOnce(&Engine<'_>, &Goal, Seed) -> Result<(Estimate, T)> + Send,
) -> PyResult<(Bound<'py, PyDict>, T)> {
    let tolerance = run.tolerance.map(|(relative, absolute, complex)| Tolerance {
        relative,
        absolute,
        complex,
    });
    let goal = Goal {
        budget: run.budget,
        tolerance,
        confidence_level: run.confidence_level,
        keep: run.keep,
    };
    let seconds = |seconds: f64| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    let mut settings = Settings {
        timeout: run.timeout.map(seconds),
        report_after: run.report.as_ref().map(|report| seconds(report.1)),
        seconds_per_point: run.seconds_per_point,
        ..Settings::default()
    };
    if let Some((_, interval, saved)) = &run.save {
        let (saved, journal) = saved.as_ref().map(|bytes| Journal::split_from(bytes)).unzip();
        let saved = saved.map(stored::read_runs).transpose()?;
        settings.journal = journal.unwrap_or_default();
        settings.checkpoint = Some((seconds(*interval), saved.unwrap_or_default()));
    }
    let host = PythonHost {
        report: run.report.map(|report| report.0),
        save: run.save.map(|save| save.0),
        tasks: run.tasks.map(Tasks),
        failures: run.failures,
        has_tapes: run.has_tapes,
    };
    let ((estimate, extra), stop) = with_engine(py, run.threads, host, settings, |engine| {
        let outcome = work(engine, &goal, Seed::new(&run.seed));
        let saved = engine.supervisor.save();
        Ok((outcome?, saved.map(|()| engine.supervisor.take_stop())?))
    })?;
    let dict = to_dict(py, &estimate)?;
    dict.set_item("timed_out", matches!(stop, Some(Error::TimedOut)))?;
    dict.set_item("interrupted", matches!(stop, Some(Error::Interrupted(_))))?;
    Ok((dict, extra))
}

/// What a worker of an executor does. It takes one thread, since the executor has its own.
#[pyfunction]
pub fn run_task(
    py: Python<'_>,
    work: &[u8],
    objects: Vec<Py<PyAny>>,
    first: u64,
    end: u64,
) -> PyResult<Vec<u8>> {
    let work: Work = decode_with_objects(work, objects)?;
    detached(py, 1, |engine| encode(&work.run(engine, first..end)?))
}

/// Whether a checkpoint's state has more than the passes of a pilot.
#[pyfunction]
pub fn has_runs(state: &[u8]) -> PyResult<bool> {
    Ok(!stored::read_runs(Journal::split_from(state).0)?.is_empty())
}

/// Whether a checkpoint's state has a run that follows the edges of a traced function.
#[pyfunction]
pub fn follows_edges(state: &[u8]) -> bool {
    let needs_graph = |state: &State| state.plan.mixture.guide.iter().any(Guide::needs_graph);
    stored::read_runs(Journal::split_from(state).0).is_ok_and(|runs| runs.values().any(needs_graph))
}
