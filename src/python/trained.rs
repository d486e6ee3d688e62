//! What a pilot learned, as `ulam.TrainedMap` holds it.

use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use super::transport::decode;
use crate::engine::Design;
use crate::maps::{Domain, Interval};
use crate::methods::marginals::{Marginal, marginals};

#[derive(Serialize, Deserialize)]
pub struct Trained {
    pub parts: Vec<Design>,
    /// Of the problem that it was trained on.
    pub intervals: Vec<Interval>,
}

/// For each part and each axis.
#[pyfunction]
pub fn map_densities(trained: &[u8]) -> PyResult<Vec<Vec<Marginal>>> {
    let Trained { parts, intervals } = decode(trained, "the map")?;
    let domain = Domain { intervals, chart: None, sign: 1.0 };
    Ok(parts.iter().map(|design| marginals(design, &domain)).collect())
}
