//! Merges the tallies of chunks along a fixed binary tree.
//!
//! An aligned run of 2^k chunks is a subtree, so another machine can merge it and send back one
//! tally, and the bits of the total do not depend on who merged what.

use serde::{Deserialize, Serialize};

use crate::stats::Tally;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Merger {
    /// Whole subtrees, the largest first, each with its number of chunks.
    pub subtrees: Vec<(u64, Tally)>,
}

impl Merger {
    pub fn chunks(&self) -> u64 {
        self.subtrees.iter().map(|subtree| subtree.0).sum()
    }

    pub fn points(&self) -> u64 {
        self.subtrees.iter().map(|subtree| subtree.1.count()).sum()
    }

    /// Adds the next subtree.
    pub fn push(&mut self, mut chunks: u64, mut tally: Tally) {
        while let Some((_, mut earlier)) = self.subtrees.pop_if(|earlier| earlier.0 == chunks) {
            earlier.merge(tally);
            (chunks, tally) = (2 * chunks, earlier);
        }
        self.subtrees.push((chunks, tally));
    }

    /// Adds the chunks that follow, which must start at a multiple of their largest subtree.
    pub fn append(&mut self, later: Self) {
        later.subtrees.into_iter().for_each(|(chunks, tally)| self.push(chunks, tally));
    }

    pub fn total(self) -> Tally {
        let merged =
            self.subtrees.into_iter().map(|subtree| subtree.1).reduce(|mut total, later| {
                total.merge(later);
                total
            });
        merged.unwrap_or_default()
    }
}
