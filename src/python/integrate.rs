//! The entry points, which read the specifications of `ulam/_specification.py`.

use numpy::PyReadonlyArray2;
use numpy::ndarray::s;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::distributions::PyDistribution;
use super::function::PyFunction;
use super::{detached, estimate};
use crate::engine::rounds::{Goal, Replication, Tolerance};
use crate::engine::{Design, Integrand, Problem, Target};
use crate::error::Result;
use crate::maps::Domain;
use crate::maps::axis::Interval;
use crate::maps::nested::Limit;
use crate::methods::series::{self, Series};
use crate::methods::{self, Method};
use crate::points::{Family, Seed};
use crate::rows::Rows;

#[derive(FromPyObject)]
enum LimitSpec {
    Fixed(f64),
    Varying(PyFunction),
}

#[derive(FromPyObject)]
pub struct ProblemSpec {
    limits: Vec<(LimitSpec, LimitSpec)>,
    proposal: Vec<PyDistribution>,
    weighted: bool,
    function: Option<PyFunction>,
    log: bool,
    complex: bool,
    log_target: Option<PyFunction>,
    centers: Vec<f64>,
}

impl ProblemSpec {
    fn build(self) -> Result<Problem> {
        let limit = |spec| match spec {
            LimitSpec::Fixed(value) => Limit::Fixed(value),
            LimitSpec::Varying(function) => Limit::Varying(function.0),
        };
        let limits = self.limits.into_iter().map(|(low, high)| [limit(low), limit(high)]).collect();
        let mut domain = Domain::between(limits)?;
        if !self.proposal.is_empty() {
            let bounds: Vec<Interval> = domain.intervals;
            domain = Domain::drawn_from(
                self.proposal.into_iter().map(|part| part.0).collect(),
                bounds,
                domain.sign,
                self.weighted,
            );
        }
        let target = self
            .log_target
            .map(|function| Target { log_density: function.0, centers: self.centers });
        let integrand = Integrand {
            function: self.function.map(|function| function.0),
            log: self.log,
            complex: self.complex,
            target,
        };
        Ok(Problem { domain, integrand })
    }
}

#[derive(FromPyObject)]
pub struct MethodSpec {
    /// "auto", or a family of points.
    points: String,
    replicates: usize,
    adaptive: bool,
    /// The designs of an earlier run, as JSON.
    trained: Option<String>,
}

impl MethodSpec {
    fn build(self) -> PyResult<Method> {
        let (family, replication) = match self.points.as_str() {
            "sobol" => (Family::Sobol, Replication::AtLeast(self.replicates)),
            "lattice" => (Family::Lattice, Replication::AtLeast(self.replicates)),
            "plain" if self.replicates > 1 => {
                (Family::Plain, Replication::Batches(self.replicates))
            }
            "plain" => (Family::Plain, Replication::None),
            _ => return Ok(Method::Auto),
        };
        let trained =
            self.trained.map(|text| serde_json::from_str::<Vec<Design>>(&text)).transpose();
        let trained = trained.map_err(|error| {
            PyValueError::new_err(format!("the map is damaged ({error}); train a new one"))
        })?;
        Ok(if self.adaptive {
            Method::Adaptive { family, replication, trained }
        } else {
            Method::Direct { family, replication }
        })
    }
}

#[derive(FromPyObject)]
pub struct RunSpec {
    budget: u64,
    /// The relative and the absolute tolerance of each component.
    tolerance: Option<(Vec<f64>, Vec<f64>)>,
    confidence_level: f64,
    /// In 64-bit digits.
    seed: Vec<u64>,
    threads: usize,
}

#[pyfunction]
pub fn integrate(
    py: Python<'_>,
    problem: ProblemSpec,
    method: MethodSpec,
    run: RunSpec,
) -> PyResult<Bound<'_, PyDict>> {
    let (problem, method) = (problem.build()?, method.build()?);
    let tolerance = run.tolerance.map(|(relative, absolute)| Tolerance { relative, absolute });
    let goal = Goal { budget: run.budget, tolerance, confidence_level: run.confidence_level };
    let seed = Seed::new(&run.seed);
    let (estimate, plan) = detached(py, run.threads, |engine| {
        methods::integrate(engine, &problem, &method, &goal, seed)
    })?;
    let dict = estimate::to_dict(py, &estimate)?;
    let is_trained = !matches!(method, Method::Direct { .. });
    dict.set_item("map", is_trained.then(|| serde_json::to_string(&plan.parts).ok()).flatten())?;
    Ok(dict)
}

/// `samples` has a row for each observation.
#[pyfunction]
pub fn batch_means<'py>(
    py: Python<'py>,
    samples: PyReadonlyArray2<'py, f64>,
    batches: Option<u64>,
    threads: usize,
) -> PyResult<Bound<'py, PyDict>> {
    let samples = samples.as_array();
    let read = |start: usize, rows: &mut Rows| {
        let part = samples.slice(s![start..start + rows.len(), ..]);
        for (row, column) in rows.iter_mut().zip(part.columns()) {
            match column.as_slice() {
                Some(column) => row.copy_from_slice(column),
                None => row.iter_mut().zip(column).for_each(|(x, sample)| *x = *sample),
            }
        }
    };
    let series = Series { len: samples.nrows() as u64, columns: samples.ncols(), read: &read };
    estimate::to_dict(
        py,
        &detached(py, threads, |engine| series::batch_means(engine, &series, batches))?,
    )
}
