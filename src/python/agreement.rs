//! Comparisons of two ways to evaluate a function, at a few points. Each array has a column for
//! each point. On so few numbers NumPy's overhead would be much of a short call's time.

use numpy::PyReadonlyArray2;
use numpy::ndarray::ArrayView1;
use pyo3::prelude::*;

use super::function::PyFunction;
use super::host::detached;
use super::to_rows;
use crate::error::Error;
use crate::function::{Function, Scratch};
use crate::program::Program;
use crate::rows::Rows;

type Array<'py> = PyReadonlyArray2<'py, f64>;

/// A gap that is more than this share of a function's ordinary values changes its integral.
const MATERIAL: f64 = 1e-6;

fn greatest(values: ArrayView1<'_, f64>) -> f64 {
    values.iter().filter(|value| value.is_finite()).fold(0.0, |size, value| size.max(value.abs()))
}

/// The greatest relative difference of two sets of values. Beside the greatest of `usual`, for the
/// same output, a value that is 1e5 times smaller counts as rounding noise.
#[pyfunction]
#[pyo3(signature = (a, b, usual=None))]
pub fn discrepancy(a: Array<'_>, b: Array<'_>, usual: Option<Array<'_>>) -> f64 {
    let (a, b) = (a.as_array(), b.as_array());
    let usual = usual.as_ref().map_or(b.view(), Array::as_array);
    if a.shape() != b.shape() {
        return f64::INFINITY;
    }
    let mut worst = 0f64;
    for ((a, b), usual) in a.rows().into_iter().zip(b.rows()).zip(usual.rows()) {
        let noise = 1e-5 * greatest(a).max(greatest(usual)) + 1e-300;
        for (a, b) in a.iter().zip(b).filter(|(a, b)| a != b && !(a.is_nan() && b.is_nan())) {
            let gap = (a - b).abs() / (a.abs().max(b.abs()) + noise);
            worst = worst.max(if gap.is_nan() { f64::INFINITY } else { gap });
        }
    }
    worst
}

fn evaluate<'a>(tape: &'a PyFunction, x: &Array<'_>) -> PyResult<(&'a Program, Rows, Rows)> {
    let program = tape.program().ok_or_else(|| Error::Invalid("this is no tape".into()))?;
    let (mut points, mut values) = (Rows::default(), Rows::default());
    to_rows(x, &mut points);
    detached(x.py(), 1, |_| program.evaluate(points.view(), &mut values, &mut Scratch::default()))?;
    Ok((program, points, values))
}

/// Whether a tape has the `expected` values at `x`, but for the order of rounding.
///
/// For points far out, pass the values at `ordinary` ones. There each library loses digits of its
/// own, and a small value matters more, since it stands for a long stretch.
///
/// With `is_strict`, not even rounding excuses a gap that would show in an integral.
#[pyfunction]
#[pyo3(signature = (tape, x, expected, ordinary=None, is_strict=false))]
pub fn tape_agrees(
    tape: &PyFunction,
    x: Array<'_>,
    expected: Array<'_>,
    ordinary: Option<Array<'_>>,
    is_strict: bool,
) -> PyResult<bool> {
    let ((program, points, values), expected) = (evaluate(tape, &x)?, expected.as_array());
    if expected.dim() != (values.rows(), values.len()) {
        return Ok(false);
    }
    let (tolerance, reach) = if ordinary.is_some() { (1e-6, 1.0) } else { (1e-9, 0.0) };
    let stretches =
        Vec::from_iter(x.as_array().columns().into_iter().map(|x| 1.0 + reach * greatest(x)));
    let usual = ordinary.as_ref().map_or(expected.view(), Array::as_array);
    let mut doubtful = Vec::new();
    for (row, (expected, usual)) in expected.rows().into_iter().zip(usual.rows()).enumerate() {
        let size = greatest(usual);
        let floor = 1e-14 * size;
        for (column, (a, b)) in values.row(row).iter().zip(expected).enumerate() {
            let slack = tolerance * a.abs().min(b.abs()) + floor / stretches[column] + 1e-290;
            let is_close = (a - b).abs() <= slack || !(a.is_finite() || b.is_finite());
            if is_strict && !is_close && (a - b).abs() > MATERIAL * size {
                return Ok(false);
            }
            doubtful.extend((!is_close).then_some((row, column, (a - b).abs())));
        }
    }
    if doubtful.is_empty() {
        return Ok(true);
    }
    let ranges = detached(x.py(), 1, |_| program.rounding_ranges(points.view()))?;
    Ok(doubtful.into_iter().all(|(row, column, gap)| {
        let range = ranges.row(row)[column];
        gap <= 4.0 * range || range.is_infinite()
    }))
}

/// For each output of a tape, and then for its negative: the column of `x` where that is greatest,
/// and whether it is positive there.
#[pyfunction]
pub fn extremes(tape: &PyFunction, x: Array<'_>) -> PyResult<Vec<(usize, bool)>> {
    let values = evaluate(tape, &x)?.2;
    let best = |row: &[f64], sign: f64| {
        let signed = row.iter().map(|value| (sign * value).max(f64::MIN)).enumerate();
        signed
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or((0, false), |(column, top)| (column, top > 0.0))
    };
    Ok(values.iter().flat_map(|row| [best(row, 1.0), best(row, -1.0)]).collect())
}
