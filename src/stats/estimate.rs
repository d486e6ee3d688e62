//! The result of a run.

use super::Summary;
use super::doubts::Doubt;

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    pub summary: Summary,
    /// Evaluations spent, a pilot's included.
    pub spent: u64,
    /// Evaluations that the value is made of.
    pub used: u64,
    pub method: String,
    pub converged: bool,
    pub doubts: Vec<Doubt>,
    /// Each has one number, or one for each component.
    pub diagnostics: Vec<(&'static str, Vec<f64>)>,
    /// The evaluations spent, and the summary, after each round.
    pub history: Vec<(u64, Summary)>,
}
