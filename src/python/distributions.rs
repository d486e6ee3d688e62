//! Python's handle on a [`Distribution`].

use std::sync::Arc;

use pyo3::prelude::*;

use super::function::PyFunction;
use crate::distributions::{self, Distribution};
use crate::error::Result;

#[pyclass(frozen, from_py_object, name = "Distribution", module = "ulam._core")]
#[derive(Clone)]
pub struct PyDistribution(pub Arc<Distribution>);

fn wrap(distribution: Result<Distribution>) -> PyResult<PyDistribution> {
    Ok(PyDistribution(Arc::new(distribution?)))
}

#[pymethods]
impl PyDistribution {
    /// A distribution from its functions. See [`Distribution`].
    #[new]
    fn new(
        uniforms: usize,
        draw: PyFunction,
        draw_with_density: PyFunction,
        log_density: Option<PyFunction>,
    ) -> Self {
        let (dimension, log_density) = (draw.0.outputs(), log_density.map(|function| function.0));
        Self(Arc::new(Distribution {
            uniforms,
            dimension,
            draw: draw.0,
            draw_with_density: draw_with_density.0,
            log_density,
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
        self.0.log_density.clone().map(PyFunction)
    }
}
