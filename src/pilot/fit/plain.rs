//! Offers what exploring has given, with no splines.

use super::{Candidate, Fitter, Kind, Scope, Task};
use crate::error::Result;
use crate::pilot::explore::Mass;
use crate::pilot::{Pilot, train};

pub const FITTER: Fitter =
    Fitter { name: "plain", kind: Kind::Free, rank: 2, applies: |_, _| true, fit };

fn fit(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let found = task.found;
    if !matches!(found.mass, Mass::Peaks(_)) {
        return Ok(vec![Candidate::for_piece(0, found.pieces[0].clone())]);
    }
    let open = task.open().filter(|_| pilot.dimension() <= train::MAX_UNMAPPED);
    let unmapped = open
        .map(|(index, part)| Candidate::for_piece(index, train::with_splines(part, Vec::new())));
    // What looked like a peak may be a ridge right across the box.
    let uniform =
        found.uniform.iter().filter(|it| it.has_seen_some() && pilot.problem.hints.is_empty());
    Ok(unmapped
        .chain(uniform.map(|sample| Candidate::new(Scope::Spare, sample.part().clone())))
        .collect())
}
