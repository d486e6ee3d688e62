//! The errors that the spread of a run's points cannot show. Each is continuous in what the run saw.

use super::run::Run;
use crate::stats::moments::Moments;
use crate::stats::terms::{Term, Terms, ramp};
use crate::stats::{Readout, Summary};
use crate::wide::Wide;

/// Replicates that agree to the first of these relative errors have tied, and to the second have not.
const TIED: [f64; 2] = [3e-14, 3e-13];

/// An outcome that none of n points met has a chance below 3 / n, with 95% confidence. This is half of that 3.
const UNSEEN: f64 = 1.5;

/// The part of a jump's height, over the number of points, that tied replicates may all have missed.
fn share_of_ties(relative_error: f64) -> f64 {
    1.0 - ramp(relative_error, TIED[0], TIED[1])
}

impl Run {
    /// The shares of the integral of |f| that are in doubt however long the run.
    fn lasting_shares(&self) -> [(Term, f64); 2] {
        let table = self.problem.domain.chart.as_ref().map_or(0.0, |chart| chart.bias());
        [(Term::UnresolvedMass, self.state.plan.findings.unresolved), (Term::Table, table)]
    }

    pub(super) fn truncation_share(&self, count: f64) -> f64 {
        let mixture = &self.state.plan.mixture;
        let each = count / mixture.total_share() as f64;
        let errors =
            mixture.parts.iter().map(|part| part.truncation.unseen_error(each * part.share as f64));
        errors.fold(0.0, f64::hypot)
    }

    /// All the shares of the integral of |f| that are in doubt after so many points.
    pub(super) fn shares(&self, count: f64) -> Vec<(Term, f64)> {
        let truncated = self.truncation_share(count);
        let others =
            [(Term::TruncatedMass, truncated), (Term::NonfiniteValues, self.nonfinite_share)];
        [self.lasting_shares(), others].concat()
    }

    /// Splits the errors of `summary` into the spread of the points and the floor for rounding.
    fn sampling_and_rounding(&self, summary: &Summary, pooled: &Moments) -> Terms {
        let spread = Summary::spread(&self.state.tally, pooled, &self.problem.readout());
        let mut terms = Terms::of_sampling(&spread);
        for (row, (&error, &spread)) in summary.errors.iter().zip(&spread.errors).enumerate() {
            let ratio = (spread / error).to_f64();
            let share = if ratio < 1.0 { ((1.0 - ratio) * (1.0 + ratio)).sqrt() } else { 0.0 };
            terms.set(Term::Rounding, (row, summary.errors.len()), error * share.into());
        }
        terms
    }

    /// Widens `summary`. Gives its terms, and the greatest error relative to the mean size of the
    /// values. `means` summarises the components themselves.
    pub(super) fn add_allowances(
        &self,
        summary: &mut Summary,
        (pooled, means): (&Moments, &Summary),
        of_skew: &[Wide],
    ) -> (Terms, f64) {
        let (count, replicates) = (pooled.count as f64, self.state.size.replicates);
        let (mut terms, shares) = (self.sampling_and_rounding(summary, pooled), self.shares(count));
        let mut greatest = shares.iter().fold(0.0, |total, share| share.1.hypot(total));
        for (row, component) in pooled.components.iter().enumerate().filter(|it| !it.1.is_zero()) {
            let size = component.wide(component.sizes / count);
            let relative = (means.errors[row] / size).to_f64();
            // Where the random warp misses some axes, replicates may still tie.
            let range = (component.greatest - component.least) * count / component.sizes;
            let warp = self.samplers[0].recipe.warp;
            let jump = warp.missed_range(self.problem.domain.dimension(), replicates, range);
            let ties = if replicates > 1 { share_of_ties(relative) * jump / count } else { 0.0 };
            let unit = summary.errors[row] / means.errors[row];
            for &(term, share) in shares.iter().chain(&[(Term::Ties, ties)]) {
                terms.allow(summary, term, row, size * Wide::from(share) * unit);
            }
            if let Some(&extra) = of_skew.get(row) {
                terms.allow(summary, Term::Skew, row, extra * unit);
            }
            greatest = greatest.max(relative);
        }
        for row in self.unanimous_chances(summary, pooled) {
            terms.allow(summary, Term::Ties, row, (UNSEEN / count).into());
        }
        (terms, greatest)
    }

    /// The outputs that are chances of events which happened at every point.
    fn unanimous_chances(&self, summary: &Summary, pooled: &Moments) -> Vec<usize> {
        let integrand = &self.problem.integrand;
        let is_unanimous = |&row: &usize| match integrand.offsets.get(row) {
            Some(1.0) => pooled.components[row].is_zero(),
            _ => 1.0 - summary.values[row].to_f64() < 0.5 / pooled.count as f64,
        };
        (0..if integrand.is_chance { integrand.outputs() } else { 0 })
            .filter(is_unanimous)
            .collect()
    }

    /// The summary with only the errors that more points would not remove.
    pub fn unresolved_summary(&self) -> Summary {
        let share = self.lasting_shares().iter().fold(0.0, |total, share| share.1.hypot(total));
        let (pooled, means) = (self.state.tally.pooled(), self.summary(&Readout::default(), false));
        let mut summary = self.summary(&self.problem.readout(), false);
        for ((error, own), part) in
            summary.errors.iter_mut().zip(means.errors).zip(&pooled.components)
        {
            let size = part.wide(share * part.sizes / pooled.count as f64);
            *error = if part.is_zero() { size } else { size * (*error / own) };
        }
        summary
    }
}
