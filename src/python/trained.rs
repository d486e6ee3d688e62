//! What a pilot learned, as `ulam.TrainedMap` holds it.

use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use super::transport::decode;
use crate::engine::Design;
use crate::maps::Domain;
use crate::maps::axis::Interval;

#[derive(Serialize, Deserialize)]
pub struct Trained {
    pub parts: Vec<Design>,
    /// Of the problem that it was trained on.
    pub intervals: Vec<Interval>,
}

/// Positions along an axis, and the density of points at each.
type Marginal = (Vec<f64>, Vec<f64>);

/// For each part and each axis.
#[pyfunction]
pub fn map_densities(trained: &[u8]) -> PyResult<Vec<Vec<Marginal>>> {
    const STEPS: usize = 400;
    let Trained { parts, intervals } = decode(trained, "the map")?;
    let domain = Domain { intervals, chart: None, sign: 1.0 };
    let marginals = |design: &Design| {
        let axes = design.axes(&domain).into_iter().enumerate().map(|(index, axis)| {
            // An axis with a focus has thin tails that would dwarf the rest.
            let margin = if design.shapes[index].focus.is_some() { 0.02 } else { 0.001 };
            let mut s: Vec<f64> = (0..=STEPS)
                .map(|k| margin + (1.0 - 2.0 * margin) * k as f64 / STEPS as f64)
                .collect();
            let mut slopes = vec![1.0; s.len()];
            design
                .map
                .0
                .get(index)
                .into_iter()
                .flatten()
                .for_each(|spline| spline.apply(&mut s, &mut slopes));
            s.into_iter()
                .zip(slopes)
                .map(|(s, slope)| (axis.at(s), 1.0 / (slope * axis.slope(s))))
                .unzip()
        });
        axes.collect()
    };
    Ok(parts.iter().map(marginals).collect())
}
