//! Python's handle on a [`Distribution`].

use std::sync::Arc;

use numpy::PyReadwriteArray2;
use pyo3::prelude::*;

use super::function::PyFunction;
use super::host::detached;
use crate::distributions::{self, Distribution, Rejection};
use crate::error::Result;
use crate::maps::Interval;
use crate::methods::{sample, tabulate};
use crate::points::Seed;

#[pyclass(frozen, from_py_object, name = "Distribution", module = "ulam._core")]
#[derive(Clone)]
pub struct PyDistribution(pub Arc<Distribution>);

fn wrap(distribution: Result<Distribution>) -> PyResult<PyDistribution> {
    Ok(PyDistribution(Arc::new(distribution?)))
}

#[pymethods]
impl PyDistribution {
    /// A distribution from its functions. `reflected` is the quantile function of -X.
    #[new]
    #[pyo3(signature = (uniforms, draw, log_density, reflected=None, table_errors=[0.0; 2]))]
    fn new(
        uniforms: usize,
        draw: PyFunction,
        log_density: Option<PyFunction>,
        reflected: Option<PyFunction>,
        table_errors: [f64; 2],
    ) -> Self {
        let own = Distribution::new(uniforms, draw.0, log_density.map(|function| function.0));
        let own = Distribution { table_errors, ..own };
        Self(Arc::new(match reflected {
            Some(reflected) => own.with_reflection(&Distribution::new(1, reflected.0, None)),
            None => own,
        }))
    }

    #[staticmethod]
    fn uniform(low: f64, high: f64) -> PyResult<Self> {
        wrap(distributions::uniform(low, high))
    }

    #[staticmethod]
    fn linear(low: f64, high: f64, left: f64, right: f64) -> PyResult<Self> {
        wrap(distributions::linear(low, high, left, right))
    }

    #[staticmethod]
    fn exponential(rate: f64) -> PyResult<Self> {
        wrap(distributions::exponential(rate))
    }

    #[staticmethod]
    fn normal(mean: f64, std: f64) -> PyResult<Self> {
        wrap(distributions::normal(mean, std))
    }

    #[staticmethod]
    fn multivariate_normal(mean: Vec<f64>, covariance: Vec<f64>) -> PyResult<Self> {
        wrap(distributions::multivariate_normal(mean, &covariance))
    }

    #[staticmethod]
    fn normal_by(method: &str, mean: f64, std: f64) -> PyResult<Self> {
        wrap(distributions::normal_by(method, mean, std))
    }

    #[staticmethod]
    fn cauchy(loc: f64, scale: f64) -> PyResult<Self> {
        wrap(distributions::cauchy(loc, scale))
    }

    #[staticmethod]
    fn student_t(df: f64, loc: f64, scale: f64) -> PyResult<Self> {
        wrap(distributions::student_t(df, loc, scale))
    }

    #[staticmethod]
    fn mixture(components: Vec<Self>, weights: Vec<f64>) -> PyResult<Self> {
        wrap(distributions::mixture(
            &components.into_iter().map(|part| part.0).collect::<Vec<_>>(),
            &weights,
        ))
    }

    #[staticmethod]
    fn discrete(values: Vec<Vec<f64>>, weights: Vec<f64>) -> PyResult<Self> {
        wrap(distributions::discrete(values, &weights))
    }

    #[staticmethod]
    fn tabulated(py: Python<'_>, pdf: PyFunction, low: f64, high: f64) -> PyResult<Self> {
        wrap(Ok(detached(py, 1, |engine| {
            tabulate::tabulate(engine, &pdf.0, Interval { low, high })
        })?))
    }

    #[staticmethod]
    fn rejection(pdf: PyFunction, proposal: Self, bound: f64) -> PyResult<Self> {
        wrap(Rejection::new(pdf.0, &proposal.0, bound).map(|sampler| sampler.distribution()))
    }

    #[getter]
    fn acceptance_rate(&self) -> Option<f64> {
        self.0
            .draw
            .as_any()?
            .downcast_ref()
            .map(Rejection::acceptance_rate)
            .filter(|rate| !rate.is_nan())
    }

    /// Fills `out`, which has a row for each coordinate.
    fn sample(
        &self,
        py: Python<'_>,
        mut out: PyReadwriteArray2<'_, f64>,
        seed: Vec<u64>,
        threads: usize,
    ) -> PyResult<()> {
        let out = out.as_slice_mut()?;
        detached(py, threads, |engine| {
            sample::sample(engine, &self.0.draw, self.0.uniforms, Seed::new(&seed), out)
        })
    }

    #[getter]
    fn uniforms(&self) -> usize {
        self.0.uniforms
    }

    #[getter]
    fn dimension(&self) -> usize {
        self.0.dimension
    }

    #[getter]
    fn draw(&self) -> PyFunction {
        PyFunction(self.0.draw.clone())
    }

    #[getter]
    fn log_density(&self) -> Option<PyFunction> {
        self.0.density.as_ref().map(|density| PyFunction(density.log.clone()))
    }
}
