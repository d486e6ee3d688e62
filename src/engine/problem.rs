//! What is to be integrated, and over what.

use crate::function::{Pace, Shared};
use crate::maps::Domain;
use crate::stats::Readout;

/// An unnormalised density that weights the integrand.
pub struct Target {
    pub log_density: Shared,
    /// Taken from each component before weighting, so that a large offset cannot cancel.
    pub centers: Vec<f64>,
}

pub struct Integrand {
    /// Absent where only the target's normaliser is wanted.
    pub function: Option<Shared>,
    /// Whether the function gives the logarithm of the integrand.
    pub log: bool,
    /// Whether its outputs are pairs of a real and an imaginary part.
    pub complex: bool,
    pub target: Option<Target>,
}

pub struct Problem {
    pub domain: Domain,
    pub integrand: Integrand,
}

impl Problem {
    /// The components whose moments are kept: the function's outputs, then the target's weight.
    pub fn components(&self) -> usize {
        let Integrand { function, target, .. } = &self.integrand;
        function.as_ref().map_or(0, |function| function.outputs()) + usize::from(target.is_some())
    }

    pub fn pace(&self) -> Pace {
        let Integrand { function, target, .. } = &self.integrand;
        let overhead = Pace::Native(0.5 * (self.domain.dimension() + self.components()) as f64);
        let functions = function.iter().chain(target.iter().map(|target| &target.log_density));
        let paces = functions
            .map(|function| function.pace())
            .chain(self.domain.chart.iter().map(|chart| chart.pace()));
        paces.fold(overhead, Pace::and)
    }

    pub fn readout(&self) -> Readout {
        match &self.integrand.target {
            Some(target) => Readout::Ratios { centers: target.centers.clone() },
            None => Readout::Means,
        }
    }
}
