//! Fits a spline along each axis of each piece.

use super::{Candidate, Fitter, Kind, Task};
use crate::error::Result;
use crate::maps::mixture::Part;
use crate::pilot::explore::Mass;
use crate::pilot::explore::search::Search;
use crate::pilot::{Pilot, Sample, train};

pub const FITTER: Fitter = Fitter {
    name: "splines",
    kind: Kind::Learner,
    rank: 0,
    applies: |_, task| !task.is_rivalled && !task.found.is_event(),
    fit,
};

fn fit(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let (found, size) = (task.found, pilot.ledger.size);
    let mut part = found.pieces[0].clone();
    match &found.mass {
        Mass::Peaks(search) => return of_peaks(pilot, task, search),
        Mass::Spread(_) => {
            let is_current = |it: &&Sample| it.part().channel.transports == part.channel.transports;
            let first = found.uniform.as_ref().filter(is_current);
            train::train(pilot, &mut part, first, size / 12)?;
        }
        Mass::Event => {}
    }
    Ok(vec![Candidate::for_piece(0, part)])
}

fn of_peaks(pilot: &mut Pilot<'_>, task: &Task<'_>, search: &Search) -> Result<Vec<Candidate>> {
    let (count, size) = (task.found.pieces.len(), pilot.ledger.size);
    let budget =
        pilot.ledger.room(0.55).min(size / if task.is_tangled { 16 } else { 4 }) / count as u64;
    let trained = |(index, part): (usize, &Part)| {
        let mut part = part.clone();
        if !search.is_blank() {
            train::train(pilot, &mut part, None, budget)?;
        }
        Ok(Candidate::for_piece(index, part))
    };
    task.open().map(trained).collect()
}
