//! The reasons not to trust an error bar, as a user is told them.

use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    /// One that a file holds only as its text.
    Stored(String),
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
    UnresolvedInside {
        axis: usize,
        position: f64,
        share: f64,
    },
    /// With no axis, at a corner.
    Dissolves {
        axis: Option<usize>,
        is_upper: bool,
        share: f64,
    },
    NotFinite {
        count: u64,
        share: f64,
    },
    /// A stop came before the values that were not finite had been judged.
    NotJudged {
        count: u64,
    },
    LostDigits {
        share: f64,
    },
    LostMass,
    LostWays,
    /// [`Self::AllZero`], of an event.
    NeverHappened {
        component: Option<usize>,
        count: u64,
    },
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
    ShortBatches {
        shortfall: f64,
    },
    ChainsDisagree {
        factor: f64,
    },
    IdenticalChains {
        distinct: u64,
        chains: u64,
    },
    StoppedEarly,
    WrongControl {
        index: usize,
        stated: f64,
        sampled: f64,
    },
    Uncoupled {
        level: usize,
    },
    BrokenTelescope {
        level: usize,
        fine: f64,
        coarse: f64,
    },
    HighKurtosis {
        level: usize,
        kurtosis: f64,
    },
    BiasTooLarge {
        bias: f64,
        level: usize,
    },
    WalkVariance {
        growth: f64,
    },
}

impl Warning {
    pub fn word_for_event(&mut self) {
        if let Self::AllZero { component, count } = *self {
            *self = Self::NeverHappened { component, count };
        }
    }

    /// Whether more points may remove it, so that a run should not yet stop at its tolerance.
    pub fn may_pass(&self) -> bool {
        matches!(
            self,
            Self::AllZero { component: None, .. }
                | Self::NeverHappened { component: None, .. }
                | Self::FewPoints { .. }
                | Self::FewOutliers
        )
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const AIM: &str = "narrow the bounds to where f matters, aim at that place with importance_sample, or raise n";
        const TAME: &str = "Remove the singularity or the slow tail by a change of variable, or use importance_sample with a proposal that follows it";
        match self {
            Self::Stored(text) => out.write_str(text),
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
            Self::UnresolvedInside { axis, position, share } => {
                write!(
                    out,
                    "About {share:.0e} of the integral lies closer to {position:.9} on axis {axis} than floating point can sample. The stated error allows for it. Split the domain there, and change the variable so that this end lies at 0."
                )
            }
            Self::Dissolves { axis, is_upper, share } => {
                write!(
                    out,
                    "Towards {}, f loses its digits and then rounds to 0, with about {share:.0e} of the integral still to come. The stated error allows for it. Write f so that it does not cancel there, as with np.expm1, np.log1p, special.erfc or a distribution's sf.",
                    place(*axis, *is_upper)
                )
            }
            Self::NotFinite { count, share } if *share > 0.1 => {
                write!(
                    out,
                    "{count} values were not finite, within rounding of a singularity so steep that the integral may be infinite. Check that it exists. If it does, change the variable so that the singularity lies at 0."
                )
            }
            Self::NotFinite { count, share } => {
                write!(
                    out,
                    "{count} values were not finite, within rounding of a singularity, and counted as 0. They may hold {share:.0e} of the integral, which the stated error allows for. Change the variable so that the singularity lies at 0."
                )
            }
            Self::NotJudged { count } => {
                write!(
                    out,
                    "{count} values were not finite, and counted as 0. The run was stopped before it had checked that they hold no mass. Allow more time."
                )
            }
            Self::LostDigits { share } => {
                write!(
                    out,
                    "f loses its digits: where its mass lies, about {share:.0e} of each value is rounding, and the stated error may not show that. Write f so that it does not cancel, as with np.expm1, np.log1p, special.erfc or a distribution's sf."
                )
            }
            Self::IdenticalChains { distinct, chains } => {
                write!(
                    out,
                    "Some chains are copies of others: of {chains}, only {distinct} differ. The result is from those alone. Give each chain its own seed."
                )
            }
            Self::ShortBatches { shortfall } => {
                write!(
                    out,
                    "The batches are short for the series' autocorrelation, so the error is likely understated, by a factor of about {shortfall:.1}. Pass fewer batches or leave batches out, or collect a longer series."
                )
            }
            Self::LostMass => {
                write!(
                    out,
                    "The pilot saw mass that the final stage rarely visits, so part of the integral may be missing. Split the domain so that each piece has one peak, or raise n."
                )
            }
            Self::ChainsDisagree { factor } => {
                write!(
                    out,
                    "The chains disagree: their means lie {factor:.1} times as far apart as their own errors explain, so they have not mixed. Run them for longer, or drop more of their start."
                )
            }
            Self::LostWays => {
                write!(
                    out,
                    "The searches for the event disagree: the last one found a part that the others had missed, so more may be missing. Raise n, or give ulam.probability a margin that falls towards the event."
                )
            }
            Self::NeverHappened { component, count } => {
                let what = component.map_or("g".into(), |index| format!("component {index} of g"));
                write!(
                    out,
                    "{what} was above the threshold at all {count} points, so the chance is not known: it may be 0. If the event can happen, check the sign of g, use method=\"auto\", or raise n."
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
            Self::StoppedEarly => {
                write!(
                    out,
                    "The run was stopped before its final stage had a result, so this is a rough estimate from its first points, or nan if it had none. Allow more time, or pass method=\"sobol\", which has no pilot in a box."
                )
            }
            Self::WrongControl { index, stated, sampled } => {
                write!(
                    out,
                    "Control variate {index} has the stated integral {stated:.6e}, but its sampled integral is {sampled:.6e}, which is too far for chance. Check the stated value: an error in it biases the result."
                )
            }
            Self::Uncoupled { level } => {
                write!(
                    out,
                    "The levels look uncoupled: at level {level} the variance of fine - coarse has not fallen. Compute both from the same random input."
                )
            }
            Self::BrokenTelescope { level, fine, coarse } => {
                write!(
                    out,
                    "The telescoping sum is broken, so the result is biased: coarse at level {level} has the mean {coarse:.6e}, and fine at the level below has {fine:.6e}. Both must be the same approximation."
                )
            }
            Self::HighKurtosis { level, kurtosis } => {
                write!(
                    out,
                    "Level {level} has kurtosis {kurtosis:.0}: rare samples carry its variance, which is therefore poorly known. Smooth the payoff if you can."
                )
            }
            Self::BiasTooLarge { bias, level } => {
                write!(
                    out,
                    "The bias at the finest level allowed, {level}, is still about {bias:.1e}, which is too much for rmse. Raise max_level or rmse."
                )
            }
            Self::WalkVariance { growth } => {
                write!(
                    out,
                    "The walk's variance looks infinite (the mean square of its weight grows by the factor {growth:.2} a step), so the error is likely understated. Lower the stopping probability, or pass chain=\"kernel\"."
                )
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
