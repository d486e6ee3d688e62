//! What travels to an executor and back.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::merger::Merger;
use super::notes::Request;
use super::problem::Problem;
use super::sampler::Recipe;
use crate::error::Result;

pub trait Executor {
    /// At present.
    fn workers(&self) -> Result<usize>;

    /// Sets what later tasks work on.
    fn begin(&self, work: &Work) -> Result<()>;

    fn submit(&self, chunks: Range<u64>) -> Result<()>;

    /// The result of the oldest task, if it comes soon.
    fn collect(&self) -> Result<Option<Outcome>>;
}

/// A [`super::Pass`] as plain data.
#[derive(Serialize, Deserialize)]
pub struct Work {
    pub(super) problem: Problem,
    pub(super) points: OwnedPoints,
    pub(super) request: Request,
}

#[derive(Serialize, Deserialize)]
pub(super) enum OwnedPoints {
    Drawn { recipe: Recipe, replicates: Range<usize>, indices: Range<u64> },
    Given(Vec<f64>),
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub(super) merger: Merger,
    pub(super) took: Duration,
}
