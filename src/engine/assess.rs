//! The estimate that a run has reached, and what speaks against its error.

use super::goal::Goal;
use super::plan::{Findings, Replication};
use super::run::Run;
use super::state::State;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::cells::Cells;
use crate::maps::mixture::Part;
use crate::maps::oblique::Oblique;
use crate::points::Family;
use crate::stats::interval::Binomial;
use crate::stats::moments::Moments;
use crate::stats::review::{Levelling, Review, effective_size};
use crate::stats::terms::Terms;
use crate::stats::warnings::Warning;
use crate::stats::{Estimate, Growth, Readout, Summary, Tally};

/// The greatest allowance for rare weights that stands in for a warning, and the least that is one.
const VOUCHED: f64 = 3e-3;
const ALARMING: f64 = 3e-2;

impl Run {
    pub fn summary(&self, readout: &Readout, correlated: bool) -> Summary {
        let rounding = self.problem.rounding() + self.state.plan.mixture.rounding();
        Summary::new(&self.state.tally, readout, rounding, correlated)
    }

    pub fn review(&self, pooled: &Moments, means: &Summary) -> Review {
        let (integrand, State { plan, tally, .. }) = (&self.problem.integrand, &self.state);
        let (outputs, parts) = (integrand.outputs(), if integrand.complex { 2 } else { 1 });
        let may_vanish = |row: usize| {
            let is_constant =
                |row| integrand.function.as_ref().is_some_and(|function| function.may_vanish(row));
            let is_centered = integrand
                .target
                .as_ref()
                .is_some_and(|target| target.centers.get(row).is_some_and(|&c| c != 0.0));
            is_centered || row + parts <= outputs && (row..row + parts).all(is_constant)
        };
        let is_mapped = plan.mixture.parts.iter().any(|part| part.channel.has::<AdaptiveMap>());
        let has_floor = |part: &Part| part.channel.has::<Cells>() || part.channel.has::<Oblique>();
        let is_defended = plan.mixture.guide.is_some() || plan.mixture.parts.iter().any(has_floor);
        let is_vouched =
            plan.mixture.is_learned() && self.truncation_share(pooled.count as f64) < VOUCHED;
        let levelling = match (is_vouched, is_mapped || plan.mixture.is_learned()) {
            (true, _) => Levelling::Searched,
            _ if plan.mixture.has_surrogate() => Levelling::Subtracted,
            _ if is_defended => Levelling::Defended,
            (_, true) => Levelling::Mapped,
            _ => Levelling::None,
        };
        // Where control variates leave nothing but rounding, its shape says nothing.
        let is_exact =
            |row: usize| plan.findings.variance_ratios.get(row).is_some_and(|&it| it < 1e-20);
        Review::new(tally, pooled, means, parts, levelling, may_vanish, is_exact)
    }

    /// Where an integrand of two values is sampled uniformly, its hits are binomial. Points that
    /// are not independent count so only where all of them agree.
    fn binomial(&self, summary: &Summary, trials: u64) -> Option<Binomial> {
        let (plan, problem) = (&self.state.plan, &self.problem);
        let is_uniform = plan.mixture.parts.len() == 1
            && problem.domain.chart.is_none()
            && self.samplers[0].is_uniform();
        let levels = problem
            .integrand
            .levels
            .filter(|_| is_uniform && problem.integrand.offsets.is_empty())?;
        let binomial = Binomial {
            ends: levels.map(|level| level * self.samplers[0].constant.to_f64()),
            trials,
        };
        let is_independent =
            plan.replication == Replication::None && self.evaluations_per_point() == 1;
        (is_independent || summary.values.iter().all(|value| binomial.is_unanimous(value.to_f64())))
            .then_some(binomial)
    }

    pub fn estimate(&self) -> Estimate {
        let (State { plan, tally, size, history, .. }, integrand) =
            (&self.state, &self.problem.integrand);
        let (pooled, findings, readout) = (tally.pooled(), &plan.findings, self.problem.readout());
        let mut summary = self.summary(&readout, true);
        let means = if readout == Readout::default() {
            summary.clone()
        } else {
            self.summary(&Readout::default(), false)
        };
        let review = self.review(&pooled, &means);
        let mut warnings: Vec<Warning> =
            findings.warnings.iter().cloned().chain(review.warnings).collect();
        if integrand.function.as_ref().is_some_and(|function| function.with_margins().is_some()) {
            warnings.iter_mut().for_each(Warning::word_for_event);
        }
        let (share, count) = (self.nonfinite_share, tally.marks.nonfinite);
        warnings.extend(
            (share > Findings::WORTH_A_WARNING).then_some(Warning::NotFinite { count, share }),
        );
        warnings.extend(self.is_unjudged.then_some(Warning::NotJudged { count }));

        let (mut terms, relative_error) =
            self.add_allowances(&mut summary, (&pooled, &means), &review.extra_errors);
        let is_noise = self.noise_share > Findings::WORTH_A_WARNING.max(relative_error / 10.0)
            && !warnings.iter().any(|it| matches!(it, Warning::Dissolves { .. }));
        warnings.extend(is_noise.then_some(Warning::LostDigits { share: self.noise_share }));
        let is_lost = |&[mass, value]: &[f64; 2]| {
            mass > (5.0 * relative_error).ln() && mass + (pooled.count as f64 / 8.0).ln() < value
        };
        let is_short =
            plan.mixture.is_learned() && self.truncation_share(pooled.count as f64) > ALARMING;
        let is_new = (is_short || findings.seen_masses.iter().any(is_lost))
            && !warnings.contains(&Warning::LostMass);
        let lost = if plan.mixture.has_ways() { Warning::LostWays } else { Warning::LostMass };
        warnings.extend(is_new.then_some(lost));
        warnings.extend(
            findings
                .estimate
                .as_ref()
                .is_some_and(|pilot| disagree(pilot, &means))
                .then_some(Warning::PilotDisagrees),
        );
        let reported = &summary.values[..if integrand.log { 0 } else { integrand.outputs() }];
        let beyond = reported
            .iter()
            .find(|value| value.mantissa != 0.0 && !(-1070..1024).contains(&value.exponent));
        warnings.extend(beyond.map(|value| Warning::OutOfRange { log: value.log() }));
        let binomial = self.binomial(&summary, pooled.count);
        if let Some(binomial) = &binomial {
            warnings.retain(|warning| {
                !matches!(warning, Warning::FewPoints { .. } | Warning::FewOutliers)
            });
            for (error, _) in summary
                .errors
                .iter_mut()
                .zip(&summary.values)
                .filter(|(_, value)| binomial.is_unanimous(value.to_f64()))
            {
                *error = binomial.least_error().into();
            }
            terms = Terms::of_sampling(&summary);
        }

        let weights = pooled.components.last().filter(|_| integrand.target.is_some());
        let mut diagnostics = vec![(
            "ess",
            vec![
                weights
                    .map_or(review.effective_size, |weights| effective_size(weights, pooled.count)),
            ],
        )];
        diagnostics.push(("nonfinite", vec![count as f64]));
        diagnostics.extend(review.shape.map(|shape| ("pareto_k", vec![shape])));
        diagnostics
            .extend((size.replicates > 1).then(|| ("replicates", vec![size.replicates as f64])));
        for (name, values) in [
            ("coefficients", &findings.coefficients),
            ("variance_ratio", &findings.variance_ratios),
        ] {
            diagnostics.extend((!values.is_empty()).then(|| (name, values.clone())));
        }
        let (spent, calls) = (self.evaluations(*size), self.problem.calls);
        let earlier = history
            .iter()
            .filter(|round| round.0 != *size)
            .map(|(size, summary)| (self.evaluations(*size) * calls, summary.clone()));
        Estimate {
            history: earlier.chain([(spent * calls, summary.without_correlations())]).collect(),
            summary,
            terms,
            account: findings.account.clone(),
            growth: match plan.replication {
                Replication::None | Replication::Batches(_) => Growth::MorePoints,
                Replication::AtLeast(_) => Growth::LongerReplicates,
                Replication::Added(_) => Growth::MoreReplicates,
            },
            spent: spent * calls,
            used: (spent - findings.spent) * calls,
            method: plan.name.clone(),
            converged: true,
            warnings,
            diagnostics,
            binomial,
        }
    }

    /// From the points of a first round that was stopped, as if they were independent.
    pub(super) fn rough_estimate(&self, goal: &Goal) -> Option<Estimate> {
        let pooled = self.glimpse.as_ref().filter(|it| it.count() >= 2)?.pooled();
        let spent = (self.state.plan.findings.spent + pooled.count) * self.problem.calls;
        let tally = Tally { replicates: vec![pooled], ..Tally::default() };
        let summary = Summary::new(&tally, &self.problem.readout(), self.problem.rounding(), false);
        let rough = Estimate::stopped_early(Some(summary), self.problem.components(), spent);
        Some(Estimate { converged: goal.tolerance.is_none(), ..rough })
    }

    /// The power of the number of points by which a component's error has lately been falling.
    pub fn rate(&self, component: usize) -> f64 {
        let State { history, plan, .. } = &self.state;
        let [(early_size, early), .., (late_size, late)] =
            &history[history.len().saturating_sub(5)..]
        else {
            return 0.5;
        };
        let rate = (early.errors[component] / late.errors[component]).log()
            / (late_size.points() as f64 / early_size.points() as f64).ln();
        let is_quasi =
            matches!(plan.mixture.parts[0].channel.family, Family::Sobol | Family::Lattice);
        if is_quasi && !rate.is_nan() { rate.clamp(0.5, 1.5) } else { 0.5 }
    }
}

/// Whether two independent estimates differ by more than chance explains.
fn disagree(pilot: &Summary, last: &Summary) -> bool {
    pilot.values.iter().zip(&pilot.errors).zip(last.values.iter().zip(&last.errors)).any(
        |((a, a_error), (b, b_error))| {
            let unit = a_error.exponent.max(b_error.exponent);
            let [a, b, a_error, b_error] = [a, b, a_error, b_error].map(|x| x.in_units(unit));
            // A short pilot often misses mass that the final stage finds, and that is no fault.
            a.abs() > b.abs()
                && (a - b).abs() > 2.0 * pilot.critical_value(0.9999) * a_error.hypot(b_error)
        },
    )
}
