//! An integral that depends on a parameter, estimated at many values of it.

mod hierarchy;
mod multilevel;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Method;
use super::integrate::Integral;
use crate::engine::{Engine, Goal, Problem};
use crate::error::{Error, Result, require};
use crate::function::{Function, Pace, Scratch, Shared};
use crate::points::Seed;
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::stats::terms::Terms;
use crate::stats::warnings::Warning;
use crate::stats::{Estimate, MAX_CORRELATED, Summary};

#[derive(Clone, Copy, PartialEq)]
pub enum Scheme {
    /// Fresh points at each node.
    Independent,
    /// The same points at every node.
    Dependent,
    /// Many points on a coarse grid, and few on the corrections of finer ones (Heinrich, 2001).
    Multilevel,
}

pub type Node = Vec<f64>;

pub struct Curve<'a> {
    /// The problem whose outputs are the integrands at some nodes, node by node.
    pub at: &'a dyn Fn(&[Node]) -> Result<Problem>,
    pub nodes: Vec<Node>,
    /// The rising values of each parameter, if the nodes are their product in row-major order.
    pub axes: Vec<Vec<f64>>,
    pub method: Method,
}

/// A function of a point and a node, at each of some nodes.
#[derive(Serialize, Deserialize)]
struct AtNodes {
    function: Shared,
    nodes: Vec<Node>,
}

portable!(AtNodes as Function);

impl Function for AtNodes {
    fn outputs(&self) -> usize {
        self.nodes.len() * self.function.outputs()
    }

    fn pace(&self) -> Pace {
        self.function.pace().times(self.nodes.len() as f64)
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(self.outputs(), x.len());
        let mut rows = out.iter_mut();
        scratch.with(|joined, scratch| {
            joined.reshape(x.rows() + self.nodes[0].len(), x.len());
            joined.iter_mut().zip(x.iter()).for_each(|(row, x)| row.copy_from_slice(x));
            scratch.with(|values, scratch| {
                for node in &self.nodes {
                    joined
                        .iter_mut()
                        .skip(x.rows())
                        .zip(node)
                        .for_each(|(row, &value)| row.fill(value));
                    self.function.evaluate(joined.view(), values, scratch)?;
                    values
                        .iter()
                        .zip(&mut rows)
                        .for_each(|(values, row)| row.copy_from_slice(values));
                }
                Ok::<(), Error>(())
            })
        })
    }

    /// A curve may well pass through 0 at a node.
    fn may_vanish(&self, _: usize) -> bool {
        true
    }
}

/// `problem`, whose function takes a node after the point, at each of `nodes`.
pub fn at_nodes(problem: &Problem, nodes: &[Node]) -> Problem {
    let Some(function) = problem.integrand.function.clone() else { return problem.clone() };
    Problem {
        calls: nodes.len() as u64,
        ..problem.with(Arc::new(AtNodes { function, nodes: nodes.to_vec() }))
    }
}

impl Curve<'_> {
    pub fn run(
        &self,
        engine: &Engine<'_>,
        scheme: Scheme,
        goal: &Goal,
        seed: Seed,
    ) -> Result<Estimate> {
        let whole = (self.at)(&self.nodes)?;
        let shares =
            if scheme == Scheme::Independent { self.nodes.len() as u64 } else { whole.calls };
        require!(
            goal.budget >= 2 * shares,
            "n={} is too few for {} nodes; raise it",
            goal.budget,
            self.nodes.len()
        );
        let each = Goal { budget: goal.budget / shares, ..goal.clone() };
        match scheme {
            Scheme::Dependent => {
                Ok(Integral::new(&whole, &self.method).run(engine, &each, seed)?.0)
            }
            Scheme::Independent => self.independent(engine, &each, whole.components(), seed),
            Scheme::Multilevel => multilevel::run(self, engine, goal, whole.components(), seed),
        }
    }

    fn independent(
        &self,
        engine: &Engine<'_>,
        each: &Goal,
        components: usize,
        seed: Seed,
    ) -> Result<Estimate> {
        let (width, mut parts) = (components / self.nodes.len(), Vec::new());
        for (index, node) in self.nodes.iter().enumerate() {
            let (key, problem) = (format!("node {index}"), (self.at)(std::slice::from_ref(node))?);
            let integral =
                Integral { key: &key, is_shown: false, ..Integral::new(&problem, &self.method) };
            parts.push(
                integral
                    .run(
                        engine,
                        &each.part(each.budget, index * width..(index + 1) * width),
                        seed.child(index as u64),
                    )?
                    .0,
            );
            let expected = parts.iter().map(|part| part.spent).sum::<u64>() / parts.len() as u64
                * self.nodes.len() as u64;
            let shown = engine.supervisor.publish(|| (side_by_side(&parts, components), expected));
            if engine.supervisor.unless_stopped(shown)?.is_none() || engine.supervisor.is_stopped()
            {
                break;
            }
        }
        Ok(side_by_side(&parts, components))
    }
}

/// Joins independent estimates. Components that they do not reach are nan.
fn side_by_side(parts: &[Estimate], components: usize) -> Estimate {
    let width = parts[0].summary.values.len();
    let missing = Estimate::stopped_early(None, components - parts.len() * width, 0);
    let all = || parts.iter().chain((!missing.summary.values.is_empty()).then_some(&missing));
    let mut summary = Summary {
        values: all().flat_map(|part| part.summary.values.clone()).collect(),
        errors: all().flat_map(|part| part.summary.errors.clone()).collect(),
        dof: parts.iter().map(|part| part.summary.dof).fold(f64::INFINITY, f64::min),
        ..parts[0].summary.without_correlations()
    };
    if components <= MAX_CORRELATED {
        let within = |i: usize, j: usize| {
            parts.get(i / width)?.summary.correlations.get(i % width * width + j % width).copied()
        };
        summary.correlate(|i, j| within(i, j).filter(|_| i / width == j / width).unwrap_or(0.0));
    }
    // One warning of each kind is enough, and a curve may well be 0 at a node.
    let is_zero = summary.values.iter().all(|value| value.mantissa == 0.0);
    let mut warnings: Vec<Warning> = Vec::new();
    for warning in all()
        .flat_map(|part| &part.warnings)
        .filter(|warning| is_zero || !matches!(warning, Warning::AllZero { .. }))
    {
        if warnings
            .iter()
            .all(|known| std::mem::discriminant(known) != std::mem::discriminant(warning))
        {
            warnings.push(warning.clone());
        }
    }
    let (used, converged) =
        (parts.iter().map(|part| part.used).sum(), parts.iter().all(|part| part.converged));
    let counts = parts.iter().flat_map(|part| &part.diagnostics).filter(|it| it.0 == "nonfinite");
    let mut terms = Terms::of_sampling(&summary);
    for (index, part) in parts.iter().enumerate() {
        terms.insert(&part.terms, index * width, components);
    }
    Estimate {
        terms,
        diagnostics: vec![("nonfinite", vec![counts.flat_map(|it| &it.1).sum()])],
        warnings,
        used,
        converged,
        ..Estimate::new(summary, parts.iter().map(|part| part.spent).sum(), &parts[0].method)
    }
}
