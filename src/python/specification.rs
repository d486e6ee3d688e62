//! Reads the specifications of `ulam/_specification.py`.

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::distributions::PyDistribution;
use super::function::PyFunction;
use crate::engine::{Binning, Integrand, Problem, Replication, Target};
use crate::error::Result;
use crate::maps::Domain;
use crate::maps::nested::Limit;
use crate::methods::controls::Controls;
use crate::methods::{Method, Sampling, complement, indicators};
use crate::points::Family;
use crate::stored::Trained;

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
    is_indicator: bool,
    threshold: Option<f64>,
    /// For each output, if those are indicators under a distribution: whether it is mostly true.
    likely: Option<Vec<bool>>,
    points: Vec<Vec<f64>>,
    /// What messages call each observable, its function and its edges.
    histograms: Vec<(String, PyFunction, Vec<f64>)>,
    heights: Option<[f64; 2]>,
    known: Option<(PyFunction, Vec<f64>)>,
    controls: Option<(Vec<PyFunction>, Vec<f64>, Vec<f64>)>,
}

impl ProblemSpec {
    pub fn take_binnings(&mut self) -> Vec<Binning> {
        self.histograms
            .drain(..)
            .map(|(name, function, edges)| Binning::new(name, function.0, edges))
            .collect()
    }

    pub fn build(self) -> Result<(Problem, Option<Controls>)> {
        let limit = |spec| match spec {
            LimitSpec::Fixed(value) => Limit::Fixed(value),
            LimitSpec::Varying(function) => Limit::Varying(function.0),
        };
        let mut domain = Domain::between(
            self.limits.into_iter().map(|(low, high)| [limit(low), limit(high)]).collect(),
        )?;
        if !self.proposal.is_empty() {
            domain = Domain::drawn_from(
                self.proposal.into_iter().map(|part| part.0).collect(),
                domain.intervals,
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
            ..Integrand::default()
        };
        let hints = domain.preimages(&self.points)?;
        let mut problem = Problem { domain, integrand, calls: 1, hints };
        if self.is_indicator {
            indicators::as_volume(&mut problem);
        }
        if let Some(threshold) = self.threshold {
            indicators::as_event(&mut problem, threshold);
        }
        if let Some(is_likely) = self.likely {
            complement::as_chance(&mut problem, &is_likely);
        }
        if let Some(levels) = self.heights {
            indicators::as_hit_or_miss(&mut problem, levels);
        }
        if let Some((inside, integrals)) = self.known {
            indicators::with_known_part(&mut problem, inside.0, integrals);
        }
        let controls = self.controls.map(|(functions, integrals, coefficients)| Controls {
            functions: functions.into_iter().map(|function| function.0).collect(),
            integrals,
            coefficients,
        });
        Ok((problem, controls))
    }
}

#[derive(FromPyObject)]
pub struct MethodSpec {
    /// "auto", or a family of points.
    points: String,
    replicates: usize,
    adaptive: bool,
    /// What an earlier run learned.
    trained: Option<PyBackedBytes>,
    symmetry: Option<u64>,
}

impl MethodSpec {
    /// `None` for "auto".
    pub fn family(&self) -> Option<(Family, Replication)> {
        Some(match self.points.as_str() {
            "sobol" => (Family::Sobol, Replication::AtLeast(self.replicates)),
            "lattice" => (Family::Lattice, Replication::AtLeast(self.replicates)),
            "stratified" => (Family::Stratified, Replication::Added(self.replicates)),
            "plain" if self.replicates > 1 => {
                (Family::Plain, Replication::Batches(self.replicates))
            }
            "plain" => (Family::Plain, Replication::None),
            _ => return None,
        })
    }

    pub fn build(&self) -> Result<Method> {
        let trained =
            self.trained.as_ref().map(|bytes| Trained::read(bytes).map(Box::new)).transpose()?;
        let sampling = match self.family() {
            None => Sampling::Auto,
            Some((family, replication)) if self.adaptive => {
                Sampling::Adaptive { family, replication, trained }
            }
            Some((family, replication)) => Sampling::Direct { family, replication },
        };
        Ok(Method { sampling, symmetry: self.symmetry })
    }
}
