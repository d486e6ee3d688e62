//! The estimators. Each puts the engine's pipeline together in its own way.

mod auto;
mod direct;
pub mod series;

use crate::engine::rounds::{self, Goal, Plan, Replication};
use crate::engine::{Design, Engine, Problem};
use crate::error::{Result, require};
use crate::points::{Family, Seed};
use crate::stats::Estimate;

pub enum Method {
    Auto,
    /// One family of points, with no adaptive map.
    Direct {
        family: Family,
        replication: Replication,
    },
    /// One family of points through an adaptive map: that of `trained`, or else a new one.
    Adaptive {
        family: Family,
        replication: Replication,
        trained: Option<Vec<Design>>,
    },
}

/// Runs the pilot, if the method or the domain needs one.
pub fn plan(
    engine: &Engine<'_>,
    problem: &Problem,
    method: &Method,
    goal: &Goal,
    seed: Seed,
) -> Result<Plan> {
    let dimension = problem.domain.dimension();
    if let Method::Direct { family, .. } | Method::Adaptive { family, .. } = method {
        let (name, most) = (family.name(), family.max_dimension());
        require!(
            dimension <= most,
            "{name} points have at most {most} dimensions, and this problem has {dimension}; pass method=\"auto\""
        );
    }
    match method {
        Method::Auto => auto::plan(engine, problem, goal, seed),
        Method::Direct { family, replication } => {
            direct::plan(engine, problem, *family, *replication, goal, seed)
        }
        Method::Adaptive { family, replication, trained } => auto::plan_adaptive(
            engine,
            problem,
            *family,
            *replication,
            trained.as_deref(),
            goal,
            seed,
        ),
    }
}

/// The estimate, and the plan that gave it.
pub fn integrate(
    engine: &Engine<'_>,
    problem: &Problem,
    method: &Method,
    goal: &Goal,
    seed: Seed,
) -> Result<(Estimate, Plan)> {
    let plan = plan(engine, problem, method, goal, seed.child(0))?;
    Ok((rounds::finish(engine, problem, &plan, goal, seed.child(1))?, plan))
}
