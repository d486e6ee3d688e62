//! The default method: explore, train a map, race designs, and give the rest to the winner.

use super::direct::{self, with_family};
use crate::engine::{Design, Findings, Plan, Replication};
use crate::error::{Result, require};
use crate::pilot::race::{Course, race};
use crate::pilot::survey::{LEAST_SIZE, Survey};
use crate::pilot::{Field, Pilot, audit};
use crate::points::Family;

/// Fewer and longer replicates have less error, and know it less well. A run that stops when its
/// error looks small must know it better.
const REPLICATES: usize = 12;
const REPLICATES_UNDER_TOLERANCE: usize = 16;

/// Below this budget the method is plain sampling. Up to [`LEAST_SIZE`] it is Sobol' with no map.
const LEAST_QUASI: u64 = 256;

/// For each of `count` races.
fn course(pilot: &Pilot<'_>, replication: Replication, count: u64) -> Course {
    let (most, is_known) = (pilot.room(0.6).min(pilot.size / 8), pilot.goal.tolerance.is_none());
    let left = if is_known { pilot.goal.budget - pilot.findings.spent } else { pilot.size * 7 / 8 };
    let left = left.saturating_sub(audit::cost(count));
    let (final_replicates, final_length) = replication.fill(left.saturating_sub(most / 3) / count);
    // A shorter race is better than shorter replicates.
    let spare = left.saturating_sub(REPLICATES as u64 * final_length * count);
    Course {
        budget: if is_known { most.min(spare) } else { most } / count,
        final_replicates,
        final_length,
    }
}

fn named(parts: Vec<Design>, replication: Replication, findings: Findings) -> Plan {
    let mut names: Vec<String> = parts.iter().map(Design::name).collect();
    names.sort();
    names.dedup();
    let name = if parts.len() == 1 {
        names.concat()
    } else {
        format!("{} peaks: {}", parts.len(), names.join("; "))
    };
    Plan { name, parts, replication, findings }
}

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
    let winners = Survey::designs(pilot, &|survey, pilot| {
        let fields = survey.fields(pilot)?;
        pilot.findings.close_stage("fit");
        let course = course(pilot, replication, fields.len() as u64);
        let run = |(piece, field): (usize, Field)| race(pilot, piece, field, course);
        let winners = fields.into_iter().enumerate().map(run).collect::<Result<Vec<_>>>()?;
        let points = (course.final_replicates * winners.len()) as u64 * course.final_length;
        survey.approve(pilot, winners, points)
    })?;
    pilot.findings.close_stage("select");
    Ok(named(winners, replication, std::mem::take(&mut pilot.findings)))
}

/// The adaptive map with one family of points, and no race.
pub fn plan_adaptive(
    pilot: &mut Pilot<'_>,
    family: Family,
    replication: Replication,
    trained: Option<&[Design]>,
) -> Result<Plan> {
    let dimension = pilot.dimension();
    let parts = if let Some(parts) = trained {
        let found = parts[0].shapes.len();
        require!(
            found == dimension,
            "the map was trained in {found} dimensions, and this problem has {dimension}; train a new one"
        );
        require!(
            pilot.problem.domain.is_bounded() || !parts.iter().any(Design::needs_box),
            "the map was trained on finite bounds, and these are infinite; train a new one"
        );
        require!(
            !parts[0].in_scores || pilot.problem.in_scores().is_some(),
            "the map was trained in the tails of a distribution, and this problem has none; train a new one"
        );
        require!(
            pilot.goal.budget >= 2 * parts.len() as u64,
            "n is too small for a map with {} peaks; raise it",
            parts.len()
        );
        parts.to_vec()
    } else {
        require!(
            pilot.goal.budget >= LEAST_SIZE,
            "n={} is too few to train a map; pass at least {LEAST_SIZE}, or method=\"auto\"",
            pilot.goal.budget
        );
        let most = Family::Sobol.max_dimension();
        require!(
            dimension <= most,
            "a map can be trained in at most {most} dimensions; pass method=\"auto\""
        );
        Survey::designs(pilot, &|survey, pilot| {
            let parts = survey.trained(pilot)?;
            pilot.findings.close_stage("fit");
            let parts = survey.approve(pilot, parts, pilot.room(1.0));
            pilot.findings.close_stage("select");
            parts
        })?
    };
    let parts = parts.into_iter().map(|part| with_family(part, family)).collect();
    let (name, findings) =
        (format!("{} + adaptive map", family.name()), std::mem::take(&mut pilot.findings));
    Ok(Plan { name, parts, replication, findings })
}
