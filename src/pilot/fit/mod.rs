//! The second step of a pilot: fitters turn what exploring has found into candidates.
//!
//! No fitter knows of another. Each has its own random numbers and its own grant from the ledger,
//! so their order does not matter. They take turns by their [`Kind`], the cheapest first, and later
//! ones spend nothing on a piece that is settled.

mod cells;
mod cross;
mod cuts;
mod learned;
mod lines;
mod plain;
mod polar;
mod reflection;
mod ridges;
mod splines;
mod ways;

use super::Pilot;
use super::explore::Exploration;
use crate::error::Result;
use crate::maps::mixture::{Mixture, Part};

pub const FITTERS: [Fitter; 11] = [
    cells::FITTER,
    cross::FITTER,
    cuts::FITTER,
    learned::FITTER,
    lines::FITTER,
    plain::FITTER,
    polar::FITTER,
    reflection::FITTER,
    ridges::FITTER,
    splines::FITTER,
    ways::FITTER,
];
pub const SPLINES: Fitter = splines::FITTER;

/// The share of a run that exploring and fitting may take.
const SHARE: f64 = 0.6;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// It tests for one shape, and spends little unless that is there.
    Probe,
    /// It fits the integrand itself, and gives up early unless that goes well.
    Substitute,
    Learner,
    /// It evaluates nothing, and needs no grant.
    Free,
}

#[derive(Clone, Copy)]
pub struct Fitter {
    /// Its random numbers come from this.
    pub(super) name: &'static str,
    kind: Kind,
    /// Where too few points are left to try all candidates, those of the least rank are tried.
    rank: u8,
    applies: fn(&Pilot<'_>, &Task<'_>) -> bool,
    fit: fn(&mut Pilot<'_>, &Task<'_>) -> Result<Vec<Candidate>>,
}

pub struct Task<'a> {
    found: &'a Exploration,
    /// For each piece, whether a probe has found its exact shape.
    is_settled: Vec<bool>,
    /// See [`Exploration::is_tangled`]. It is false until the learners' turn, and if a candidate is close.
    is_tangled: bool,
    /// Whether a probe has found the shape of the whole, with no regard to the pieces.
    is_rivalled: bool,
}

impl Task<'_> {
    /// Whether the pieces would miss a mode, or splines would not even them out.
    fn is_hard(&self) -> bool {
        !self.is_rivalled && (self.is_tangled || self.misses(&self.found.pieces))
    }

    /// Whether the points of some parts would seldom reach one of the modes.
    fn misses(&self, parts: &[Part]) -> bool {
        let mixture = Mixture::new(parts.to_vec());
        let mut coverage = self.found.modes.iter().flat_map(|modes| modes.coverage(&mixture));
        coverage.any(|[mass, points]| mass > 1e-9 && points < 1e-3 * mass.max(0.01))
    }

    /// The pieces that are not settled, with their numbers.
    fn open(&self) -> impl Iterator<Item = (usize, &Part)> {
        self.found.pieces.iter().enumerate().filter(|(index, _)| !self.is_settled[*index])
    }
}

/// What a candidate samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    Piece(usize),
    /// The whole integrand, which is then not cut into pieces after all.
    Whole,
    /// The whole integrand, in case it has only one piece.
    Spare,
    /// The whole integrand, against the winners of all the pieces.
    Rival,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    pub scope: Scope,
    pub mixture: Mixture,
    /// Whether it leaves nothing for another fitter to learn.
    pub is_exact: bool,
    /// Whether it leaves too little for a costly one.
    is_close: bool,
}

impl Candidate {
    fn new(scope: Scope, part: Part) -> Self {
        Self { scope, ..Self::rival(Mixture::new(vec![part])) }
    }

    fn rival(mixture: Mixture) -> Self {
        Self { scope: Scope::Rival, mixture, is_exact: false, is_close: false }
    }

    fn for_piece(index: usize, part: Part) -> Self {
        Self::new(Scope::Piece(index), part)
    }
}

/// The candidates of all the fitters, the likeliest first.
pub fn candidates(
    pilot: &mut Pilot<'_>,
    found: &Exploration,
    fitters: &[Fitter],
) -> Result<Vec<Candidate>> {
    let mut task = Task {
        found,
        is_settled: vec![false; found.pieces.len()],
        is_tangled: false,
        is_rivalled: false,
    };
    let (mut offers, seed) = (Vec::<(_, Candidate)>::new(), pilot.next_seed());
    for kinds in [&[Kind::Probe][..], &[Kind::Substitute], &[Kind::Learner, Kind::Free]] {
        task.is_tangled = kinds[0] == Kind::Learner
            && !offers.iter().any(|offer| offer.1.is_close)
            && found.is_tangled(pilot, &task.is_settled)?;
        let is_due = |it: &&Fitter| kinds.contains(&it.kind) && (it.applies)(pilot, &task);
        let due = Vec::from_iter(fitters.iter().filter(is_due));
        let ledger =
            pilot.ledger.grant(SHARE, due.iter().filter(|it| it.kind != Kind::Free).count());
        for fitter in due {
            let seed = fitter.name.bytes().fold(seed, |seed, byte| seed.child(byte.into()));
            let mut own = Pilot { seed, ledger: ledger.clone(), ..pilot.twin() };
            let outcome = (fitter.fit)(&mut own, &task);
            pilot.ledger.spent += own.ledger.spent - ledger.spent;
            if outcome.is_err() {
                pilot.rough = own.rough;
            }
            offers.extend(
                outcome?.into_iter().map(|candidate| ((fitter.rank, fitter.name), candidate)),
            );
        }
        for (_, Candidate { scope, .. }) in offers.iter().filter(|offer| offer.1.is_exact) {
            let pieces = task.is_settled.iter_mut().enumerate();
            pieces.for_each(|(index, it)| {
                *it |= [Scope::Piece(index), Scope::Whole, Scope::Rival].contains(scope)
            });
            task.is_rivalled |= matches!(scope, Scope::Rival | Scope::Whole);
        }
    }
    offers.sort_by_key(|offer| offer.0);
    pilot.ledger.close_stage("fit");
    Ok(offers.into_iter().map(|offer| offer.1).collect())
}
