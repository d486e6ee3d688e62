//! The default method: explore, fit and select, and give the rest to the winners.

use super::direct::{self, with_family};
use crate::engine::{Plan, Replication};
use crate::error::{Result, require};
use crate::maps::mixture::Mixture;
use crate::pilot::explore::{self, LEAST_SIZE};
use crate::pilot::{Pilot, fit, hints, select};
use crate::points::Family;
use crate::stored::Trained;

/// Fewer and longer replicates have less error, and know it less well. A run that stops when its
/// error looks small must know it better.
const REPLICATES: usize = 12;
const REPLICATES_UNDER_TOLERANCE: usize = 16;

/// Below this budget the method is plain sampling. Up to [`LEAST_SIZE`] it is Sobol' with no map.
const LEAST_QUASI: u64 = 256;

pub fn plan(pilot: &mut Pilot<'_>) -> Result<Plan> {
    let replicates =
        if pilot.goal.tolerance.is_some() { REPLICATES_UNDER_TOLERANCE } else { REPLICATES };
    let replication = Replication::AtLeast(replicates);
    if pilot.goal.budget < LEAST_QUASI || pilot.dimension() > Family::Sobol.max_dimension() {
        return direct::plan(pilot, Family::Plain, Replication::None);
    }
    if pilot.goal.budget < LEAST_SIZE {
        return direct::plan(pilot, Family::Sobol, replication);
    }
    let mixture = explore::then(pilot, true, &|found, pilot| {
        let candidates = fit::candidates(pilot, found, &fit::FITTERS)?;
        let mixture = select::best(pilot, found, &candidates, replication)?;
        hints::join(pilot, mixture)
    })?;
    Ok(Plan { name: mixture.name(), mixture, replication, findings: pilot.finish() })
}

fn reused(pilot: &Pilot<'_>, Trained { mixture, intervals }: &Trained) -> Result<Mixture> {
    let (found, dimension) = (intervals.len(), pilot.dimension());
    require!(
        found == dimension,
        "the map was trained in {found} dimensions, and this problem has {dimension}; train a new one"
    );
    require!(
        !mixture.in_scores || pilot.problem.in_scores().is_some(),
        "the map was trained in the tails of a distribution, and this problem has none; train a new one"
    );
    require!(
        pilot.problem.as_sampled_by(mixture).is_some_and(|it| mixture.fits(&it.domain.intervals)),
        "the map was trained on finite bounds, and these are infinite or do not hold its centre; train a new one"
    );
    require!(
        pilot.goal.budget >= 2 * mixture.total_share(),
        "n is too small for a map with {} peaks; raise it",
        mixture.parts.len()
    );
    Ok(mixture.clone())
}

/// Splines with one family of points, and no contest.
pub fn plan_adaptive(
    pilot: &mut Pilot<'_>,
    family: Family,
    replication: Replication,
    trained: Option<&Trained>,
) -> Result<Plan> {
    let mixture = if let Some(trained) = trained {
        reused(pilot, trained)?
    } else {
        require!(
            pilot.goal.budget >= LEAST_SIZE,
            "n={} is too few to train a map; pass at least {LEAST_SIZE}, or method=\"auto\"",
            pilot.goal.budget
        );
        let most = Family::Sobol.max_dimension();
        require!(
            pilot.dimension() <= most,
            "a map can be trained in at most {most} dimensions; pass method=\"auto\""
        );
        explore::then(pilot, false, &|found, pilot| {
            let candidates = fit::candidates(pilot, found, &[fit::SPLINES])?;
            select::likeliest(pilot, found, &candidates)
        })?
    };
    let name = format!("{} + adaptive map", family.name());
    Ok(Plan { name, mixture: with_family(mixture, family), replication, findings: pilot.finish() })
}
