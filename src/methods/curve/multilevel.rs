//! The multilevel scheme for a curve. Each level integrates what its nodes add to the
//! interpolation from the level below.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::hierarchy::Hierarchy;
use super::{Curve, Node};
use crate::engine::{Engine, Findings, Goal, Plan, Run, Scope, rounds};
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch, Shared};
use crate::methods::integrate::Integral;
use crate::methods::levels::{self, Level, next_step};
use crate::points::Seed;
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::linear;
use crate::stats::review::effective_size;
use crate::stats::warnings::Warning;
use crate::stats::{Estimate, Readout, Summary};

type Stencil = Vec<(usize, f64)>;

/// Linear combinations of the outputs at nodes, each of which has `width` of them.
#[derive(Serialize, Deserialize)]
struct Surplus {
    function: Shared,
    combinations: Vec<Stencil>,
    width: usize,
}

portable!(Surplus as Function);

impl Function for Surplus {
    fn outputs(&self) -> usize {
        self.combinations.len() * self.width
    }

    fn pace(&self) -> Pace {
        self.function.pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|values, scratch| {
            self.function.evaluate(x, values, scratch)?;
            out.reshape(self.outputs(), x.len());
            for (index, row) in out.iter_mut().enumerate() {
                row.fill(0.0);
                for &(node, weight) in &self.combinations[index / self.width] {
                    linear::add_scaled(
                        row,
                        weight,
                        values.row(node * self.width + index % self.width),
                    );
                }
            }
            Ok(())
        })
    }

    fn may_vanish(&self, _: usize) -> bool {
        true
    }
}

/// What one level adds to each component of the whole curve.
#[derive(Default)]
struct Share {
    values: Vec<f64>,
    errors: Vec<f64>,
}

impl Share {
    /// `spread` gives each node of the whole grid from the level's new nodes.
    fn of(run: &Run, spread: &[Stencil], width: usize) -> Self {
        let Some((_, summary)) = run.state.history.last() else { return Self::default() };
        let (values, mut errors): (Vec<f64>, Vec<f64>) = summary
            .values
            .iter()
            .zip(&summary.errors)
            .map(|(value, error)| (value.to_f64(), error.to_f64()))
            .unzip();
        // A kink or a jump shows at a node only in the few points that fall near it, so a short
        // run knows the typical error of its nodes better than that of each.
        let pooled = run.state.tally.pooled();
        for part in 0..width {
            let typical =
                errors[part..].iter().step_by(width).fold(0.0, |sum, error| error.hypot(sum))
                    / ((errors.len() / width) as f64).sqrt();
            for (error, component) in
                errors.iter_mut().zip(&pooled.components).skip(part).step_by(width)
            {
                *error = if effective_size(component, pooled.count) < 10.0 {
                    error.max(typical)
                } else {
                    *error
                };
            }
        }
        // Errors at neighbouring nodes are taken to be fully correlated, as they nearly are.
        let interpolate = |own: &[f64]| {
            (0..spread.len() * width)
                .map(|k| {
                    spread[k / width]
                        .iter()
                        .map(|&(node, weight)| weight * own[node * width + k % width])
                        .sum()
                })
                .collect()
        };
        Self { values: interpolate(&values), errors: interpolate(&errors) }
    }
}

fn estimate(levels: &[Level], shares: &[Share], components: usize) -> Estimate {
    let (spent, first) = (levels::spent(levels), &levels[0].run);
    if shares.iter().any(|share| share.values.is_empty()) {
        return Estimate::stopped_early(None, components, spent);
    }
    let summary = Summary {
        values: (0..components)
            .map(|k| shares.iter().map(|share| share.values[k]).sum::<f64>().into())
            .collect(),
        errors: (0..components)
            .map(|k| shares.iter().fold(0.0, |sum, share| share.errors[k].hypot(sum)).into())
            .collect(),
        ..first.summary(&Readout::default(), false)
    };
    let is_zero = summary.values.iter().all(|value| value.mantissa == 0.0);
    let warnings = first
        .estimate()
        .warnings
        .into_iter()
        .filter(|warning| is_zero || !matches!(warning, Warning::AllZero { .. }))
        .collect();
    let states = levels.iter().map(|level| &level.run.state);
    let diagnostics = vec![
        ("level_samples", states.clone().map(|state| state.size.points() as f64).collect()),
        ("nonfinite", vec![states.map(|state| state.tally.marks.nonfinite as f64).sum()]),
    ];
    Estimate {
        warnings,
        diagnostics,
        ..Estimate::new(summary, spent, &format!("multilevel {}", first.state.plan.name))
    }
}

pub fn run(
    curve: &Curve<'_>,
    engine: &Engine<'_>,
    goal: &Goal,
    components: usize,
    seed: Seed,
) -> Result<Estimate> {
    require!(
        !curve.axes.is_empty(),
        "scheme=\"multilevel\" needs nodes on a grid that rises along each axis"
    );
    let (hierarchy, width) = (Hierarchy::new(&curve.axes), components / curve.nodes.len());
    let problem_at = |nodes: &[usize]| {
        (curve.at)(&nodes.iter().map(|&node| curve.nodes[node].clone()).collect::<Vec<Node>>())
    };

    // One pilot, on a coarse grid, chooses the design of all levels.
    let coarse = problem_at(&hierarchy.nodes((hierarchy.levels - 1).min(2)))?;
    let trial = Goal {
        budget: (goal.budget / 2 / coarse.calls).clamp(2, 1 << 18),
        tolerance: None,
        ..*goal
    };
    let (plan, rough) = Integral { key: "level 0", ..Integral::new(&coarse, &curve.method) }
        .plan(engine, &trial, seed)?;
    let Some(mut plan) = plan else {
        return Ok(Estimate::stopped_early(None, components, rough.spent));
    };

    let (mut levels, mut spreads, mut shares, mut older) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for level in 0..hierarchy.levels {
        let nodes = hierarchy.nodes(level);
        let new: Vec<usize> =
            nodes.iter().copied().filter(|node| older.binary_search(node).is_err()).collect();
        let among = |list: &[usize], stencil: Stencil| -> Stencil {
            stencil
                .into_iter()
                .filter_map(|(node, weight)| Some((list.binary_search(&node).ok()?, weight)))
                .collect()
        };
        let combination = |&node: &usize| {
            let below =
                level.checked_sub(1).map_or(Vec::new(), |below| hierarchy.stencil(below, node));
            among(
                &nodes,
                below
                    .into_iter()
                    .map(|(node, weight)| (node, -weight))
                    .chain([(node, 1.0)])
                    .collect(),
            )
        };
        let mut problem = problem_at(&nodes)?;
        let combinations: Vec<Stencil> = new.iter().map(combination).collect();
        problem.integrand.function = problem
            .integrand
            .function
            .map(|function| Arc::new(Surplus { function, combinations, width }) as Shared);
        plan.findings = match level {
            0 => Findings {
                spent: rough.spent.div_ceil(problem.calls),
                estimate: None,
                ..plan.findings
            },
            _ => Findings::default(),
        };
        let scope = Scope {
            budget: goal.budget / problem.calls,
            is_open: true,
            first_round: levels::FIRST_ROUND / 2,
            top: None,
            binnings: &[],
        };
        let run = Run::open(
            engine,
            &format!("level {level}"),
            problem,
            Plan::clone(&plan),
            seed.child(3).child(level as u64),
            scope,
        )?;
        spreads.push(
            (0..curve.nodes.len())
                .map(|node| among(&new, hierarchy.stencil(level, node)))
                .collect::<Vec<_>>(),
        );
        shares.push(Share::of(&run, &spreads[level], width));
        levels.push(Level { run, cost: nodes.len() as f64 });
        older = nodes;
    }
    let least: u64 = levels
        .iter()
        .map(|level| {
            level.evaluations(
                level
                    .run
                    .next_size(1.0)
                    .filter(|_| level.run.state.size.points() == 0)
                    .unwrap_or_default(),
            )
        })
        .sum();
    require!(
        least <= goal.budget,
        "n={} is too few for the multilevel scheme on this grid; pass at least {least}",
        goal.budget
    );

    let mut advance = || loop {
        let is_done = |levels: &[Level], shares: &[Share]| {
            goal.tolerance.is_some()
                && levels[0].run.is_judged()
                && goal
                    .shortfall(&estimate(levels, shares, components).summary)
                    .is_some_and(|shortfall| shortfall.is_met())
        };
        let mut errors: Vec<f64> = shares
            .iter()
            .map(|share| share.errors.iter().fold(0.0, |sum, error| error.hypot(sum)))
            .collect();
        errors[0] = if levels[0].run.is_judged() { errors[0] } else { f64::MAX };
        let Some((index, size)) =
            next_step(&levels, &errors, 1.4, goal.budget).filter(|_| !is_done(&levels, &shares))
        else {
            return Ok(());
        };
        levels[index].run.grow(engine, size)?;
        shares[index] = Share::of(&levels[index].run, &spreads[index], width);
        engine.supervisor.publish(|| (estimate(&levels, &shares, components), goal.budget))?;
    };
    engine.supervisor.unless_stopped(advance())?;
    levels::conclude(engine, &mut levels)?;
    let mut estimate = estimate(&levels, &shares, components);
    rounds::judge(&mut estimate, goal, |_| 0.5);
    Ok(estimate)
}
