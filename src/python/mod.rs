//! The extension module `ulam._core`: the only code that knows of Python.

mod agreement;
mod callback;
mod checked;
mod distributions;
mod estimate;
mod estimators;
mod function;
mod graph;
mod host;
mod messages;
mod signals;
mod specification;
mod trained;
mod ufunc;

use numpy::ndarray::ArrayView2;
use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray2};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::error::Error;
use crate::points::Span;
use crate::points::sobol::Sobol;
use crate::rows::{Rows, View};
use crate::simd::InstructionSet;

pyo3::import_exception!(ulam._errors, IntegrandError);
pyo3::import_exception!(ulam._deadline, TimeIsUp);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let text = error.to_string();
        match error {
            Error::Invalid(_) => PyValueError::new_err(text),
            Error::BadValue { point, .. } => IntegrandError::new_err((text, point)),
            Error::TimedOut => TimeIsUp::new_err(()),
            Error::Foreign(inner) | Error::Interrupted(inner) => inner
                .downcast::<PyErr>()
                .map_or_else(|_| PyRuntimeError::new_err(text), |error| *error),
        }
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Python::attach(|py| {
            if error.is_instance_of::<PyKeyboardInterrupt>(py) {
                Self::Interrupted(Box::new(error))
            } else if error.is_instance_of::<TimeIsUp>(py) {
                Self::TimedOut
            } else {
                Self::Foreign(Box::new(error))
            }
        })
    }
}

fn to_rows(array: &PyReadonlyArray2<'_, f64>, rows: &mut Rows) {
    let array = array.as_array();
    rows.reshape(array.nrows(), array.ncols());
    copy_rows(array, rows);
}

fn copy_rows(array: ArrayView2<'_, f64>, rows: &mut Rows) {
    for (row, source) in rows.iter_mut().zip(array.rows()) {
        match source.as_slice() {
            Some(source) => row.copy_from_slice(source),
            None => row.iter_mut().zip(source).for_each(|(x, source)| *x = *source),
        }
    }
}

fn to_array<'py>(py: Python<'py>, rows: View<'_>) -> PyResult<Bound<'py, PyArray2<f64>>> {
    rows.to_flat().into_pyarray(py).reshape([rows.rows(), rows.len()])
}

/// The threads that this process may run at once.
#[pyfunction]
fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The instruction sets of this CPU, fastest first.
#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    InstructionSet::available().iter().map(|set| set.name()).collect()
}

#[pyfunction]
fn use_instruction_set(name: &str) -> PyResult<()> {
    let missing = || {
        PyValueError::new_err(format!(
            "this CPU has no instruction set {name:?}; choose from {:?}",
            instruction_sets()
        ))
    };
    InstructionSet::choose(name).then_some(()).ok_or_else(missing)
}

#[pyfunction]
fn critical_value(confidence_level: f64, dof: f64) -> f64 {
    crate::stats::interval::critical_value(confidence_level, dof)
}

/// Unscrambled Sobol' points, to compare with other libraries.
#[pyfunction]
fn sobol_points(
    py: Python<'_>,
    dimension: usize,
    start: u64,
    len: usize,
) -> PyResult<Bound<'_, PyArray2<f64>>> {
    let mut x = Rows::new(dimension, len);
    Sobol::new(None, &Vec::from_iter(0..dimension), 1, start + len as u64)
        .fill(Span { replicate: 0, start, len, column: 0 }, &mut x);
    to_array(py, x.view())
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::agreement::{discrepancy, extremes, tape_agrees};
    #[pymodule_export]
    use super::distributions::PyDistribution;
    #[pymodule_export]
    use super::estimate::{binomial_interval, exact_zero, no_estimate, propagate, share_of_error};
    #[pymodule_export]
    use super::estimators::{
        batch_means, grid_rule, integrate, integrate_out, integrate_parametric, minimize, mlmc,
        predict, resample, solve_fredholm,
    };
    #[pymodule_export]
    use super::function::PyFunction;
    #[pymodule_export]
    use super::graph::{PyGraph, PyRoutine};
    #[pymodule_export]
    use super::host::{follows_edges, has_runs, run_task};
    #[pymodule_export]
    use super::signals::Disposition;
    #[pymodule_export]
    use super::trained::map_densities;
    #[pymodule_export]
    use super::{
        available_threads, critical_value, instruction_sets, sobol_points, use_instruction_set,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
