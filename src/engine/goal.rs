//! When a run is done.

use crate::stats::Summary;
use crate::wide::Wide;

#[derive(Clone, Debug)]
pub struct Goal {
    /// The most points to spend, a pilot's included.
    pub budget: u64,
    pub tolerance: Option<Tolerance>,
    pub confidence_level: f64,
    /// How many weighted points to keep.
    pub keep: usize,
}

/// One number for each component.
#[derive(Clone, Debug, PartialEq)]
pub struct Tolerance {
    pub relative: Vec<f64>,
    pub absolute: Vec<f64>,
    /// Whether the components are pairs of a real and an imaginary part.
    pub complex: bool,
}

/// How far a result is from its tolerance, in the component that is furthest.
#[derive(Clone, Copy, Debug)]
pub struct Shortfall {
    /// The interval's half-width over what is allowed.
    pub ratio: f64,
    pub component: usize,
}

impl Shortfall {
    pub fn is_met(self) -> bool {
        self.ratio <= 1.0
    }
}

impl Goal {
    /// `None` if there is no tolerance.
    pub fn shortfall(&self, summary: &Summary) -> Option<Shortfall> {
        let (tolerance, mut worst) =
            (self.tolerance.as_ref()?, Shortfall { ratio: 0.0, component: 0 });
        let critical = summary.critical_value(self.confidence_level);
        let allowances = tolerance.relative.iter().zip(&tolerance.absolute);
        for (component, ((&relative, &absolute), error)) in
            allowances.zip(&summary.errors).enumerate()
        {
            let size = |row: usize| summary.values[row].in_units(error.exponent).abs();
            let size = if tolerance.complex {
                size(component).hypot(size(component ^ 1))
            } else {
                size(component)
            };
            let allowed =
                Wide::from(absolute).in_units(error.exponent) + relative * size.min(f64::MAX);
            let ratio =
                if error.mantissa == 0.0 { 0.0 } else { critical * error.mantissa / allowed };
            let ratio = if ratio.is_nan() { f64::INFINITY } else { ratio };
            if ratio > worst.ratio {
                worst = Shortfall { ratio, component };
            }
        }
        Some(worst)
    }

    /// The same goal for some of the components, with another budget.
    #[must_use]
    pub fn part(&self, budget: u64, components: std::ops::Range<usize>) -> Self {
        let tolerance = self.tolerance.as_ref().map(|whole| Tolerance {
            relative: whole.relative[components.clone()].to_vec(),
            absolute: whole.absolute[components].to_vec(),
            complex: whole.complex,
        });
        Self { budget, tolerance, ..*self }
    }
}
