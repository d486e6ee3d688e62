//! What a trained map shows to a plot.

use pyo3::prelude::*;

use crate::maps::Domain;
use crate::methods::marginals::{Marginal, marginals};
use crate::stored::Trained;

/// For each part and each axis.
#[pyfunction]
pub fn map_densities(trained: &[u8]) -> PyResult<Vec<Vec<Marginal>>> {
    let Trained { mixture, intervals } = Trained::read(trained)?;
    let domain = Domain { intervals, chart: None, sign: 1.0 };
    Ok(mixture.parts.iter().map(|part| marginals(&part.channel, &domain)).collect())
}
