//! What a run has reached, as plain data.

use serde::{Deserialize, Serialize};

use super::fingerprint::{Fingerprint, Witness, refusal};
use super::merger::Merger;
use super::plan::Plan;
use super::problem::Problem;
use crate::error::Result;
use crate::maps::nudge::Nudge;
use crate::stats::{Summary, Tally};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Size {
    pub replicates: usize,
    pub length: u64,
}

impl Size {
    pub fn points(self) -> u64 {
        self.replicates as u64 * self.length
    }
}

/// A round under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Round {
    pub(super) target: Size,
    /// Of the parts that are done.
    pub(super) finished: Vec<Tally>,
    /// Of the next part.
    pub(super) merger: Merger,
    pub(super) chunk_len: u64,
}

/// What a checkpoint holds of a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    pub plan: Plan,
    pub size: Size,
    pub tally: Tally,
    /// The size and the summary after each round.
    pub history: Vec<(Size, Summary)>,
    /// One of each for each part.
    pub(super) nudges: Vec<Nudge>,
    pub(super) scrambles: Vec<Vec<Vec<u64>>>,
    pub(super) witness: Option<Witness>,
    #[serde(default)]
    pub(super) fingerprint: Option<Fingerprint>,
    pub(super) round: Option<Round>,
}

impl State {
    /// Refuses a problem other than the one that it was stored for.
    pub(super) fn verify(&self, problem: &Problem) -> Result<()> {
        let under_way = self
            .round
            .iter()
            .flat_map(|round| round.finished.iter().cloned().chain([round.merger.clone().total()]));
        let is_other = |tally: &Tally| {
            let mut begun = tally.replicates.iter().filter(|moments| moments.count > 0);
            begun.any(|moments| moments.components.len() != problem.components())
        };
        if is_other(&self.tally) || under_way.into_iter().any(|tally| is_other(&tally)) {
            return Err(refusal("it has another number of outputs"));
        }
        if self.plan.parts.iter().any(|design| design.shapes.len() != problem.domain.dimension()) {
            return Err(refusal("its points have another dimension"));
        }
        self.witness.iter().try_for_each(|witness| witness.verify(problem))?;
        self.fingerprint.iter().try_for_each(|fingerprint| fingerprint.verify(problem))
    }
}
