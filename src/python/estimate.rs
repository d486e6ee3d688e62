//! An [`Estimate`] as plain Python data.

use numpy::ndarray::ArrayView1;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::to_rows;
use crate::rows::Rows;
use crate::stats::account::Account;
use crate::stats::interval::Binomial;
use crate::stats::{Estimate, MAX_CORRELATED, Summary};
use crate::wide::Wide;

pub fn to_dict<'py>(py: Python<'py>, estimate: &Estimate) -> PyResult<Bound<'py, PyDict>> {
    let floats =
        |numbers: &[Wide]| PyArray1::from_iter(py, numbers.iter().map(|number| number.to_f64()));
    let logs =
        |numbers: &[Wide]| PyArray1::from_iter(py, numbers.iter().map(|number| number.log()));
    let summary = &estimate.summary;
    let dict = PyDict::new(py);
    dict.set_item("values", floats(&summary.values))?;
    dict.set_item("errors", floats(&summary.errors))?;
    dict.set_item("log_values", logs(&summary.values))?;
    dict.set_item("log_errors", logs(&summary.errors))?;
    dict.set_item("correlations", PyArray1::from_slice(py, &summary.correlations))?;
    dict.set_item("dof", summary.dof)?;
    dict.set_item("student", summary.student)?;
    dict.set_item("spent", estimate.spent)?;
    dict.set_item("used", estimate.used)?;
    dict.set_item("method", &estimate.method)?;
    dict.set_item("converged", estimate.converged)?;
    dict.set_item(
        "warnings",
        estimate.warnings.iter().map(ToString::to_string).collect::<Vec<_>>(),
    )?;
    dict.set_item("diagnostics", &estimate.diagnostics)?;
    dict.set_item(
        "binomial",
        estimate.binomial.map(|binomial| (binomial.ends[0], binomial.ends[1], binomial.trials)),
    )?;
    let terms =
        estimate.terms.0.iter().map(|(term, sizes)| (term.name(), floats(sizes), logs(sizes)));
    dict.set_item("error_terms", Vec::from_iter(terms))?;
    let Account { stages, remarks, trials } = &estimate.account;
    let trials =
        trials.iter().map(|it| (it.piece, &it.name, it.evaluations, it.error, it.forecast, it.won));
    dict.set_item("account", (stages, remarks, Vec::from_iter(trials)))?;
    dict.set_item("growth", estimate.growth as u8)?;
    let rounds = || estimate.history.iter();
    let table = |column: fn(&Summary) -> &[Wide], form: fn(Wide) -> f64| {
        let numbers = rounds().flat_map(|round| column(&round.1)).map(|&number| form(number));
        PyArray1::from_iter(py, numbers).reshape([rounds().len(), summary.values.len()])
    };
    let spent = PyArray1::from_iter(py, rounds().map(|round| round.0 as i64));
    let both = |form| -> PyResult<_> {
        Ok((&spent, table(|round| &round.values, form)?, table(|round| &round.errors, form)?))
    };
    dict.set_item("history", both(Wide::to_f64)?)?;
    dict.set_item("log_history", both(Wide::log)?)?;
    Ok(dict)
}

/// The estimate of a call that was stopped before it had any values.
#[pyfunction]
pub fn no_estimate(py: Python<'_>, count: usize) -> PyResult<Bound<'_, PyDict>> {
    to_dict(py, &Estimate::stopped_early(None, count, 0))
}

/// The integral over an empty domain.
#[pyfunction]
pub fn exact_zero(py: Python<'_>, count: usize) -> PyResult<Bound<'_, PyDict>> {
    let zero = vec![Wide::default(); count];
    let mut summary = Summary {
        values: zero.clone(),
        errors: zero,
        correlations: Vec::new(),
        dof: f64::INFINITY,
        student: false,
    };
    if count <= MAX_CORRELATED {
        summary.correlate(|_, _| 0.0);
    }
    to_dict(py, &Estimate::new(summary, 0, "empty domain"))
}

#[pyfunction]
pub fn binomial_interval(
    low: f64,
    high: f64,
    trials: u64,
    value: f64,
    confidence_level: f64,
) -> [f64; 2] {
    Binomial { ends: [low, high], trials }.interval(value, confidence_level)
}

type Errors<'py> = (Bound<'py, PyArray1<f64>>, Option<Bound<'py, PyArray2<f64>>>);

/// See [`Summary::propagate`].
#[pyfunction]
pub fn propagate<'py>(
    py: Python<'py>,
    changes: PyReadonlyArray2<'py, f64>,
    correlations: PyReadonlyArray2<'py, f64>,
) -> PyResult<Errors<'py>> {
    let (mut rows, mut matrix) = (Rows::default(), Rows::default());
    to_rows(&changes, &mut rows);
    to_rows(&correlations, &mut matrix);
    let (summary, count) = (Summary::propagate(rows.view(), matrix.view()), rows.rows());
    let correlations = (count <= MAX_CORRELATED)
        .then(|| summary.correlations.into_pyarray(py).reshape([count, count]));
    Ok((
        PyArray1::from_iter(py, summary.errors.iter().map(|error| error.to_f64())),
        correlations.transpose()?,
    ))
}

/// For each row of `changes`, as [`Summary::propagate`] takes them, the fraction of its error that
/// comes from one `term` of the inputs' `errors`. The inputs' correlations are left out.
#[pyfunction]
pub fn share_of_error<'py>(
    py: Python<'py>,
    changes: PyReadonlyArray2<'py, f64>,
    term: Vec<f64>,
    errors: Vec<f64>,
) -> Bound<'py, PyArray1<f64>> {
    let shares =
        Vec::from_iter(term.iter().zip(errors).map(|(size, error)| (size / error).max(0.0)));
    let of_row = |row: ArrayView1<'_, f64>| {
        let is_level = row.iter().all(|&change| change == 0.0);
        let sizes = row.iter().map(|&change| if is_level { 1.0 } else { change });
        let own =
            sizes.clone().zip(&shares).fold(0.0, |sum, (size, share)| (size * share).hypot(sum));
        own / sizes.fold(0.0, f64::hypot)
    };
    PyArray1::from_iter(py, changes.as_array().rows().into_iter().map(of_row))
}
