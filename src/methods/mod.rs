//! The estimators. Each puts the engine's pipeline together in its own way.

mod auto;
pub mod complement;
pub mod controls;
pub mod curve;
mod direct;
pub mod forecast;
pub mod fredholm;
pub mod grid;
pub mod indicators;
pub mod integrate;
mod levels;
pub mod marginals;
pub mod minimize;
pub mod multilevel;
pub mod quadrature;
pub mod sample;
pub mod series;
pub mod tabulate;

use crate::engine::{Plan, Replication};
use crate::error::{Result, require};
use crate::maps::symmetry::{MAX_GROUP, group_size};
use crate::pilot::Pilot;
use crate::points::Family;
use crate::stored::Trained;

#[derive(Clone)]
pub enum Sampling {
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
        trained: Option<Box<Trained>>,
    },
}

#[derive(Clone)]
pub struct Method {
    pub sampling: Sampling,
    /// Antithetic groups, with this many cells along each axis.
    pub symmetry: Option<u64>,
}

impl Method {
    /// Runs the pilot, if the method or the domain needs one.
    pub fn plan(&self, pilot: &mut Pilot<'_>) -> Result<Plan> {
        let dimension = pilot.dimension();
        if let Sampling::Direct { family, .. } | Sampling::Adaptive { family, .. } = self.sampling {
            let (name, most) = (family.name(), family.max_dimension());
            require!(
                dimension <= most,
                "{name} points have at most {most} dimensions, and this problem has {dimension}; pass method=\"auto\""
            );
        }
        if let Some(parts) = self.symmetry {
            require!(
                group_size(parts, dimension) <= MAX_GROUP,
                "Antithetic(parts={parts}) has too many cells in {dimension} dimensions (the most is {}); pass fewer parts",
                MAX_GROUP / 2
            );
        }
        pilot.needs_weights |= self.symmetry.is_some();
        let mut plan = match &self.sampling {
            Sampling::Auto => auto::plan(pilot),
            Sampling::Direct { family, replication } => direct::plan(pilot, *family, *replication),
            Sampling::Adaptive { family, replication, trained } => {
                auto::plan_adaptive(pilot, *family, *replication, trained.as_deref())
            }
        }?;
        plan.mixture.symmetry = self.symmetry;
        if self.symmetry.is_some() {
            plan.name = format!("antithetic + {}", plan.name);
        }
        Ok(plan)
    }
}
