//! What is to be integrated, and over what.

use serde::{Deserialize, Serialize};

use crate::function::{Pace, Shared};
use crate::maps::Domain;
use crate::maps::mixture::Mixture;
use crate::program::Program;
use crate::simd::math;
use crate::stats::Readout;

/// An unnormalised density that weights the integrand.
#[derive(Clone, Serialize, Deserialize)]
pub struct Target {
    pub log_density: Shared,
    /// Taken from each component before weighting, so that a large offset cannot cancel.
    pub centers: Vec<f64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Integrand {
    /// Absent where only the target's normaliser is wanted.
    pub function: Option<Shared>,
    /// Whether the function gives the logarithm of the integrand.
    pub log: bool,
    /// Whether its outputs are pairs of a real and an imaginary part.
    pub complex: bool,
    pub target: Option<Target>,
    /// Known parts of the integrals, which are added to the results.
    pub offsets: Vec<f64>,
    /// The only two values that the function takes, if that is so.
    pub levels: Option<[f64; 2]>,
    /// Whether each integral is the chance of an event.
    pub is_chance: bool,
}

impl Integrand {
    pub fn outputs(&self) -> usize {
        self.function.as_ref().map_or(0, |function| function.outputs())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Problem {
    pub domain: Domain,
    pub integrand: Integrand,
    /// The evaluations of a user's function that one point counts for.
    pub calls: u64,
    /// Places in the intervals that the user knows to matter.
    #[serde(skip)]
    pub hints: Vec<Vec<f64>>,
}

impl Problem {
    pub fn new(domain: Domain, function: Shared) -> Self {
        Self {
            domain,
            integrand: Integrand { function: Some(function), ..Integrand::default() },
            calls: 1,
            hints: Vec::new(),
        }
    }

    /// The same problem with another function.
    #[must_use]
    pub fn with(&self, function: Shared) -> Self {
        let mut problem = self.clone();
        problem.integrand.function = Some(function);
        problem
    }

    /// The same problem for points that come as their normal scores, if it would take those anyway.
    pub fn of_scores(&self) -> Option<Self> {
        let Some(chart) = &self.domain.chart else {
            let function = self.integrand.function.as_ref();
            return Some(
                self.with(function.filter(|_| self.integrand.target.is_none())?.of_scores()?),
            );
        };
        let domain = Domain { chart: Some(chart.of_scores()?), ..self.domain.clone() };
        Some(Self { domain, ..self.clone() })
    }

    /// The same integral with whole lines of normal scores in place of a distribution's uniforms,
    /// where its tails are as near as its middle. `None` if there is no distribution with tails.
    pub fn in_scores(&self) -> Option<Self> {
        let (mut hints, rows) = (self.hints.clone(), self.domain.takes_complements());
        for (u, _) in
            hints.iter_mut().flat_map(|point| point.iter_mut().zip(&rows)).filter(|it| *it.1)
        {
            *u = math::at(math::normal_quantile, *u);
        }
        Some(Self { domain: self.domain.in_scores()?, hints, ..self.clone() })
    }

    /// The form of the problem that a mixture was made for. `None` if it has no such form.
    pub fn as_sampled_by(&self, mixture: &Mixture) -> Option<Self> {
        let mut problem = if mixture.in_scores { self.in_scores()? } else { self.clone() };
        if let Some(guide) = &mixture.guide {
            guide.fits(&problem.domain.intervals).then_some(())?;
            problem.domain = guide.onto(&problem.domain, self.program());
        }
        Some(problem)
    }

    /// The program that is the whole integrand, and whether it gives logarithms.
    pub fn program(&self) -> Option<(&Program, bool)> {
        let Integrand { function, target, log, .. } = &self.integrand;
        Some((Program::of(&**function.as_ref().filter(|_| target.is_none())?)?, *log))
    }

    /// See [`crate::maps::Chart::shortcut`]. Its function may then see scores in place of points.
    pub fn shortcut(&self) -> Option<Self> {
        let function = self.integrand.function.as_ref().filter(|_| self.integrand.target.is_none());
        let (chart, function) = self.domain.chart.as_ref()?.shortcut(function?)?;
        Some(Self {
            domain: Domain { chart: Some(chart), ..self.domain.clone() },
            ..self.with(function)
        })
    }

    /// The relative error that rounding leaves in a weighted value.
    pub fn rounding(&self) -> f64 {
        f64::EPSILON * (1.0 + (self.domain.dimension() as f64).sqrt())
            + self.domain.chart.as_ref().map_or(0.0, |chart| chart.rounding())
    }

    /// The components whose moments are kept: the function's outputs, then the target's weight.
    pub fn components(&self) -> usize {
        self.integrand.outputs() + usize::from(self.integrand.target.is_some())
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
        let Integrand { target, offsets, .. } = &self.integrand;
        let mut offsets = offsets.clone();
        if let Some(Target { centers, .. }) = target {
            offsets.resize(centers.len().max(offsets.len()), 0.0);
            offsets.iter_mut().zip(centers).for_each(|(offset, center)| *offset += center);
        }
        Readout { is_ratio: target.is_some(), offsets }
    }
}
