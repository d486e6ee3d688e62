//! Trains a part that is cut at all its jumps, which in more than two dimensions pays only sometimes.

use super::{Candidate, Fitter, Kind, Task};
use crate::error::Result;
use crate::pilot::explore::Mass;
use crate::pilot::{Pilot, train};

pub const FITTER: Fitter = Fitter { name: "cuts", kind: Kind::Learner, rank: 1, applies, fit };

fn applies(_: &Pilot<'_>, task: &Task<'_>) -> bool {
    matches!(task.found.mass, Mass::Spread(Some(_)))
}

fn fit(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let Mass::Spread(Some(cut)) = &task.found.mass else { return Ok(Vec::new()) };
    let mut part = (**cut).clone();
    train::train(pilot, &mut part, None, pilot.ledger.size / 24)?;
    Ok(vec![Candidate::for_piece(0, part)])
}
