//! The reasons not to trust an error bar, and the checks of a run's values that find them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::moments::{Component, Moments};
use super::tail::{Shape, Tail};
use super::{Summary, Tally};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Doubt {
    /// Of one component, or of all.
    AllZero {
        component: Option<usize>,
        count: u64,
    },
    FewPoints {
        effective: f64,
        count: u64,
    },
    FewOutliers,
    InfiniteVariance {
        shape: f64,
    },
    Divergent {
        shape: f64,
    },
    /// With no axis, at a corner.
    DivergentEnd {
        axis: Option<usize>,
        is_upper: bool,
    },
    DivergentInside {
        axis: usize,
        position: f64,
    },
    UnresolvedEnd {
        axis: Option<usize>,
        is_upper: bool,
        share: f64,
    },
    LostMass,
    PilotDisagrees,
    NotSearched,
    OutOfRange {
        log: f64,
    },
    NotConverged {
        spent: u64,
        needed: f64,
        may_be_zero: bool,
    },
    ShortSeries {
        effective: f64,
    },
}

impl Doubt {
    /// Whether more points may remove it, so that a run should not yet stop at its tolerance.
    pub fn may_pass(&self) -> bool {
        matches!(
            self,
            Self::AllZero { component: None, .. } | Self::FewPoints { .. } | Self::FewOutliers
        )
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const AIM: &str = "narrow the bounds to where f matters, aim at that place with importance_sample, or raise n";
        const TAME: &str = "Remove the singularity or the slow tail by a change of variable, or use importance_sample with a proposal that follows it";
        match self {
            Self::AllZero { component, count } => {
                let what = component.map_or("f".into(), |index| format!("component {index} of f"));
                write!(
                    out,
                    "{what} was 0 at all {count} points, so the error is unknown. Unless it is 0 everywhere, {AIM}. If it underflows, return its logarithm and pass log=True."
                )
            }
            Self::FewPoints { effective, count } => {
                write!(
                    out,
                    "A few points carry the sum (about {effective:.0} of {count}), so the error may be far larger than stated. To mend that, {AIM}."
                )
            }
            Self::FewOutliers => {
                write!(
                    out,
                    "A few outlying points make the replicates disagree, so the error may be larger than stated. To mend that, {AIM}."
                )
            }
            Self::InfiniteVariance { shape } => {
                write!(
                    out,
                    "The variance looks infinite (the tail has Pareto shape {shape:.2}, above 0.5), so the error is likely understated. {TAME}."
                )
            }
            Self::Divergent { shape } => {
                write!(
                    out,
                    "The integral seems to diverge (the tail has Pareto shape {shape:.2}, and the mean is infinite above 1). Check that it exists. If it does, f has a peak that the points have not resolved: {AIM}."
                )
            }
            Self::DivergentEnd { axis, is_upper } => {
                write!(
                    out,
                    "The integral seems to diverge, or to converge only by cancellation: the integral of |f| keeps growing towards {}. Check that it exists.",
                    place(*axis, *is_upper)
                )
            }
            Self::DivergentInside { axis, position } => {
                write!(
                    out,
                    "The integral seems to diverge at {position:.9} on axis {axis}. If it exists, split the domain there."
                )
            }
            Self::UnresolvedEnd { axis, is_upper, share } => {
                write!(
                    out,
                    "About {share:.0e} of the integral lies closer to {} than floating point can sample. The stated error allows for it. Change the variable so that this end lies at 0.",
                    place(*axis, *is_upper)
                )
            }
            Self::LostMass => {
                write!(
                    out,
                    "The pilot saw mass that the final stage rarely visits, so part of the integral may be missing. Split the domain so that each piece has one peak, or raise n."
                )
            }
            Self::PilotDisagrees => {
                write!(
                    out,
                    "The pilot and the final stage disagree by more than their errors allow. Raise n, or check the result with method=\"sobol\"."
                )
            }
            Self::NotSearched => {
                write!(
                    out,
                    "n is too small to search the infinite range for the integrand's mass. Raise n, or pass finite bounds."
                )
            }
            Self::OutOfRange { log } => {
                write!(
                    out,
                    "The value, about e^{log:.1} in size, is beyond the range of a float. Read it from log_value."
                )
            }
            Self::NotConverged { spent, needed, may_be_zero } => {
                write!(
                    out,
                    "The tolerance was not met with {spent} evaluations; it would take about {needed:.1e}. Raise n or loosen the tolerance."
                )?;
                if *may_be_zero {
                    write!(
                        out,
                        " The value cannot be told from 0, where rtol alone is never met: pass atol."
                    )?;
                }
                Ok(())
            }
            Self::ShortSeries { effective } => {
                write!(
                    out,
                    "The series is short for its autocorrelation (about {effective:.0} effective samples), so the error is likely understated. Collect a longer series."
                )
            }
        }
    }
}

fn place(axis: Option<usize>, is_upper: bool) -> String {
    let side = if is_upper { "upper" } else { "lower" };
    axis.map_or("a corner of the domain".into(), |axis| format!("the {side} end of axis {axis}"))
}

/// (sum |v|)^2 / sum v^2: how many equal values would carry the same sum as steadily.
pub fn effective_size(component: &Component, count: u64) -> f64 {
    let squares = component.squares + count as f64 * component.mean * component.mean;
    if component.is_zero() {
        0.0
    } else {
        (component.sizes / squares * component.sizes).min(count as f64)
    }
}

/// What the values of a run say of its error bar.
#[derive(Debug, Default)]
pub struct Review {
    pub doubts: Vec<Doubt>,
    /// The least over the components.
    pub effective_size: f64,
    /// Of the heaviest tail that was fitted.
    pub shape: Option<f64>,
}

/// Below this many effective points, the mean is too skewed for a symmetric interval.
const FEW: f64 = 25.0;

/// The least part of the standard error that the most extreme value must account for.
const INFLUENTIAL: f64 = 0.2;

impl Review {
    /// `means` summarises the components themselves. `may_vanish` tells which of them are known
    /// to be 0. Each result has `parts` components: 2 if it is complex. `is_mapped` says that an
    /// adaptive map has levelled the values.
    pub fn new(
        tally: &Tally,
        pooled: &Moments,
        means: &Summary,
        parts: usize,
        is_mapped: bool,
        may_vanish: impl Fn(usize) -> bool,
    ) -> Self {
        let (count, components) = (pooled.count, &pooled.components);
        let mut review = Self::default();
        if components.iter().all(Component::is_zero) {
            review.doubts.push(Doubt::AllZero { component: None, count });
            return review;
        }
        let mut groups = components.chunks(parts).enumerate();
        if let Some((index, _)) = groups.find(|(index, group)| {
            group.iter().all(Component::is_zero) && !may_vanish(index * parts)
        }) {
            review.doubts.push(Doubt::AllZero { component: Some(index), count });
        }
        let sizes = components.iter().filter(|c| !c.is_zero()).map(|c| effective_size(c, count));
        review.effective_size = sizes.fold(f64::INFINITY, f64::min);

        let mut worst: Option<Doubt> = None;
        for ((tails, component), error) in tally.tails.iter().zip(components).zip(&means.errors) {
            let doubt = review.examine(tails, component, count, error.in_units(component.exponent));
            // What a map leaves of a kink or a jump looks like a tail, beside values so level.
            let is_level = is_mapped
                && component.greatest.max(-component.least) * (count as f64)
                    < 20.0 * component.sizes;
            worst =
                [worst, doubt.filter(|_| !is_level)].into_iter().flatten().max_by_key(|doubt| {
                    match doubt {
                        Doubt::Divergent { .. } => 2,
                        Doubt::InfiniteVariance { .. } => 1,
                        _ => 0,
                    }
                });
        }
        if review.effective_size < FEW.min(count as f64 / 10.0) {
            worst = worst.filter(|doubt| *doubt != Doubt::FewOutliers);
            review.doubts.extend(worst);
            review.doubts.push(Doubt::FewPoints { effective: review.effective_size, count });
        } else {
            review.doubts.extend(worst);
        }
        review
    }

    /// Looks at the end of the values that reaches further from the mean.
    fn examine(
        &mut self,
        tails: &[Tail; 2],
        component: &Component,
        count: u64,
        error: f64,
    ) -> Option<Doubt> {
        let upper = component.greatest - component.mean >= component.mean - component.least;
        let extremes = tails[usize::from(upper)].sorted(component.exponent);
        let center = if upper { component.mean } else { -component.mean };
        let reach = extremes.first()? - center;
        // One value moves the estimate by reach / count. Where that is far below the error, the
        // tail does not govern the error, whatever its shape.
        let influence = reach / count as f64 / error;
        if influence < INFLUENTIAL && self.shape.is_some() {
            return None;
        }
        let shape = Shape::fit(&extremes, count);
        self.shape = self.shape.into_iter().chain(shape.map(|shape| shape.broad)).reduce(f64::max);
        if influence < INFLUENTIAL {
            return None;
        }
        let dominance =
            extremes.iter().take(3).map(|x| (x - center).powi(2)).sum::<f64>() / component.squares;
        match shape {
            Some(shape) if shape.exceeds(1.0) => Some(Doubt::Divergent { shape: shape.broad }),
            Some(shape) if shape.exceeds(0.5) => {
                Some(Doubt::InfiniteVariance { shape: shape.broad })
            }
            _ => (count >= 200 && dominance > 0.6 && influence > 0.4).then_some(Doubt::FewOutliers),
        }
    }
}
