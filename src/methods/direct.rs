//! Plain, Sobol', lattice and stratified sampling. A pilot runs only to find the mass in an infinite domain.

use crate::engine::{Design, Plan, Replication};
use crate::error::Result;
use crate::maps::ends::Ends;
use crate::pilot::Pilot;
use crate::pilot::search::{self, Search};
use crate::points::Family;
use crate::stats::doubts::Doubt;

/// Below this budget an infinite domain is not searched.
const LEAST_SEARCHED: u64 = 512;

/// A lattice needs a periodic integrand.
pub(super) fn with_family(design: Design, family: Family) -> Design {
    Design {
        family,
        ends: if family == Family::Lattice { Ends::Tent } else { Ends::Kept },
        ..design
    }
}

pub fn plan(pilot: &mut Pilot<'_>, family: Family, replication: Replication) -> Result<Plan> {
    let reserved = if let Replication::Batches(count) = replication { count as u64 } else { 1 };
    let problem = pilot.problem;
    pilot.size = pilot.size.min(search::MAX_SIZE);
    let mut parts = Vec::new();
    if !problem.domain.is_bounded() {
        if pilot.size < LEAST_SEARCHED.max(32 * reserved) {
            pilot.findings.doubts.push(Doubt::NotSearched);
        } else {
            let search = Search::run(pilot)?;
            parts = search.designs(pilot, false)?;
            search.report(pilot, &parts);
            pilot.findings.remark(search.remark());
            pilot.findings.close_stage("explore");
        }
    }
    if parts.is_empty() {
        parts.push(Design::direct(family, &problem.domain));
    }
    let name = if reserved > 1 { "batch means" } else { family.name() };
    let parts = parts.into_iter().map(|part| with_family(part, family)).collect();
    Ok(Plan {
        name: name.into(),
        parts,
        replication,
        findings: std::mem::take(&mut pilot.findings),
    })
}
