//! Control variates: the mean of f - c g, plus c times the known integral of g.
//!
//! The coefficients come from points of their own, so the estimate has no bias. Those points
//! follow the final design, since the best c under quasi-random points is not the classical one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::{
    Engine, Goal, Pass, Plan, Points, Problem, Recipe, Replication, Request, Sampler,
};
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch, Shared};
use crate::maps::warp::RandomWarp;
use crate::points::{Reach, Seed, power_of_two_below};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::linear;
use crate::stats::warnings::Warning;
use crate::stats::{MAX_CORRELATED, Summary, Tally};

pub struct Controls {
    pub functions: Vec<Shared>,
    /// One for each output of each function.
    pub integrals: Vec<f64>,
    /// A row for each output of the integrand. Nan stands for a coefficient to be fitted.
    pub coefficients: Vec<f64>,
}

/// f - c g. With `is_stacked`, the outputs of g follow, and then those of f.
#[derive(Serialize, Deserialize)]
struct Residual {
    function: Shared,
    controls: Vec<Shared>,
    coefficients: Vec<f64>,
    is_stacked: bool,
}

portable!(Residual as Function);

impl Function for Residual {
    fn outputs(&self) -> usize {
        let own = self.function.outputs();
        if self.is_stacked { 2 * own + self.coefficients.len() / own } else { own }
    }

    fn pace(&self) -> Pace {
        self.controls.iter().fold(self.function.pace(), |pace, control| pace.and(control.pace()))
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        let own = self.function.outputs();
        let (count, mut index) = (self.coefficients.len() / own, 0);
        scratch.with(|values, scratch| {
            self.function.evaluate(x, values, scratch)?;
            out.reshape(self.outputs(), x.len());
            for (row, values) in values.iter().enumerate() {
                out.row_mut(row).copy_from_slice(values);
                if self.is_stacked {
                    out.row_mut(own + count + row).copy_from_slice(values);
                }
            }
            for control in &self.controls {
                control.evaluate(x, values, scratch)?;
                for values in values.iter() {
                    for row in (0..own).filter(|row| self.coefficients[row * count + index] != 0.0)
                    {
                        linear::add_scaled(
                            out.row_mut(row),
                            -self.coefficients[row * count + index],
                            values,
                        );
                    }
                    if self.is_stacked {
                        out.row_mut(own + index).copy_from_slice(values);
                    }
                    index += 1;
                }
            }
            Ok(())
        })
    }

    fn may_vanish(&self, output: usize) -> bool {
        !self.is_stacked && self.function.may_vanish(output)
    }
}

/// The coefficients of the least-squares fit of one result on some others, and the share of its
/// variance that is left. A regressor that adds nothing to the earlier ones gets 0.
fn regress(summary: &Summary, target: usize, regressors: &[usize]) -> (Vec<f64>, f64) {
    let (count, last) = (summary.values.len(), regressors.len());
    let order: Vec<usize> = regressors.iter().copied().chain([target]).collect();
    let mut matrix: Vec<Vec<f64>> = order
        .iter()
        .map(|i| order.iter().map(|j| summary.correlations[i * count + j]).collect())
        .collect();
    let is_constant = |k: usize| {
        (summary.errors[k] / summary.values[k]).to_f64().abs() < 1e-14
            || summary.errors[k].mantissa == 0.0
    };
    let mut coefficients = vec![0.0; last];
    let mut pivots = Vec::new();
    for k in 0..last {
        if matrix[k][k] > 1e-10 && !is_constant(order[k]) {
            let pivot: Vec<f64> = matrix[k].iter().map(|entry| entry / matrix[k][k]).collect();
            for row in &mut matrix {
                let factor = -row[k];
                linear::add_scaled(row, factor, &pivot);
            }
            matrix[k] = pivot;
            pivots.push(k);
        }
    }
    for k in pivots {
        coefficients[k] =
            matrix[k][last] * (summary.errors[target] / summary.errors[order[k]]).to_f64();
    }
    (coefficients, matrix[last][last].max(0.0))
}

impl Controls {
    fn fixed(&self) -> Vec<f64> {
        self.coefficients.iter().map(|&c| if c.is_nan() { 0.0 } else { c }).collect()
    }

    fn residual(&self, problem: &Problem, coefficients: &[f64], is_stacked: bool) -> Problem {
        let Some(function) = problem.integrand.function.clone() else { return problem.clone() };
        problem.with(Arc::new(Residual {
            function,
            controls: self.functions.clone(),
            coefficients: coefficients.to_vec(),
            is_stacked,
        }))
    }

    /// The problem with the controls taken out.
    pub fn subtract(&self, problem: &Problem, coefficients: &[f64]) -> Problem {
        let mut problem = self.residual(problem, coefficients, false);
        let offsets = &mut problem.integrand.offsets;
        offsets.resize(coefficients.len() / self.integrals.len(), 0.0);
        for (offset, row) in offsets.iter_mut().zip(coefficients.chunks(self.integrals.len())) {
            *offset +=
                row.iter().zip(&self.integrals).map(|(c, integral)| c * integral).sum::<f64>();
        }
        problem
    }

    /// The problem with those controls taken out whose coefficients are given.
    pub fn with_fixed(&self, problem: &Problem) -> Problem {
        self.subtract(problem, &self.fixed())
    }

    /// Fills in the plan's coefficients, and checks the stated integrals.
    pub fn fit(
        &self,
        engine: &Engine<'_>,
        problem: &Problem,
        plan: &mut Plan,
        goal: &Goal,
        seed: Seed,
    ) -> Result<()> {
        let (own, count) = (problem.integrand.outputs(), self.integrals.len());
        require!(
            2 * own + count < MAX_CORRELATED,
            "{count} control variates are too many for an integrand with {own} outputs; pass fewer of either"
        );
        let is_independent =
            matches!(plan.replication, Replication::None | Replication::Batches(_));
        let each = plan.evaluations_per_point(problem.domain.dimension());
        let most = if goal.tolerance.is_some() { 1 << 13 } else { 1 << 16 };
        let points = ((goal.budget - plan.findings.spent) / 8).min(most.max(1024 * each)) / each;
        let fewest = 8 * count + 24;
        plan.findings.coefficients = self.fixed();
        if points < fewest as u64 {
            let least = 8 * fewest as u64 * each;
            require!(
                !self.coefficients.iter().any(|c| c.is_nan()),
                "n is too small to fit the control variates; pass at least {least}, or give each its coefficient"
            );
            return Ok(());
        }
        let (replicates, length) = if is_independent {
            (1, points)
        } else {
            (fewest, power_of_two_below(points / fewest as u64))
        };

        let problem = &problem.as_sampled_by(&plan.mixture).unwrap_or(problem.clone());
        let mut stacked = self.residual(problem, &self.fixed(), true);
        stacked.integrand.offsets.clear();
        let request = Request {
            partners: if is_independent { stacked.components() } else { 0 },
            ..Request::default()
        };
        let mut tally = Tally::default();
        let mixture = Arc::new(plan.mixture.clone());
        for (index, part) in mixture.parts.iter().enumerate() {
            let (seed, length) = (seed.child(index as u64), length * part.share);
            let warp = RandomWarp::new(
                part.channel.family,
                problem.domain.dimension(),
                replicates,
                length,
                true,
            );
            let reach = Reach { replicates, length, is_open: true };
            let sampler = Sampler::new(
                Recipe { mixture: mixture.clone(), index, seed, reach, warp },
                &problem.domain,
            );
            let points =
                Points::Drawn { sampler: &sampler, replicates: 0..replicates, indices: 0..length };
            tally.merge(Pass::new(&stacked, points, request.clone()).run(engine)?);
        }
        let summary = Summary::new(&tally, &stacked.readout(), problem.rounding(), true);

        plan.findings.spent += replicates as u64 * length * each;
        // The pilot estimated another integrand.
        plan.findings.estimate = None;
        for (row, given) in self.coefficients.chunks(count).enumerate() {
            let free: Vec<usize> = (0..count).filter(|&index| given[index].is_nan()).collect();
            let (fitted, left) =
                regress(&summary, row, &free.iter().map(|index| own + index).collect::<Vec<_>>());
            free.into_iter()
                .zip(fitted)
                .for_each(|(index, c)| plan.findings.coefficients[row * count + index] = c);
            let ratio = (summary.errors[row] / summary.errors[own + count + row]).to_f64().powi(2)
                * if left < 1e-13 { 0.0 } else { left };
            plan.findings.variance_ratios.push(if ratio.is_nan() { 1.0 } else { ratio });
        }
        for (index, &stated) in self.integrals.iter().enumerate() {
            let (sampled, error) =
                (summary.values[own + index].to_f64(), summary.errors[own + index].to_f64());
            if (sampled - stated).abs()
                > summary.critical_value(1.0 - 1e-7) * error + 1e-9 * stated.abs()
            {
                plan.findings.warnings.push(Warning::WrongControl { index, stated, sampled });
            }
        }
        Ok(())
    }
}
