//! Shares points among the independent runs whose estimates add up to a multilevel one.

use crate::engine::{Engine, Run, Size};
use crate::error::Result;

/// Evaluations in a level's first round. Fewer would give a useless variance.
pub const FIRST_ROUND: u64 = 64;

pub struct Level {
    pub run: Run,
    /// Of one point.
    pub cost: f64,
}

impl Level {
    pub fn evaluations(&self, size: Size) -> u64 {
        self.run.evaluations(size) * self.run.problem.calls
    }
}

pub fn spent(levels: &[Level]) -> u64 {
    levels.iter().map(|level| level.evaluations(level.run.state.size)).sum()
}

/// See [`Run::conclude`].
pub fn conclude(engine: &Engine<'_>, levels: &mut [Level]) -> Result<()> {
    let concluded = levels.iter_mut().try_for_each(|level| level.run.conclude(engine));
    engine.supervisor.unless_stopped(concluded).map(drop)
}

/// The level to grow next, and its new size: one that has not begun, or else the one that sheds
/// most variance for its cost. For independent points that leads to sample counts in proportion
/// to sqrt(V / C). `errors` has each level's part of the error, and `budget` bounds them all.
pub fn next_step(
    levels: &[Level],
    errors: &[f64],
    growth: f64,
    budget: u64,
) -> Option<(usize, Size)> {
    let room = budget.saturating_sub(spent(levels));
    let steps = levels.iter().zip(errors).enumerate().filter_map(|(index, (level, error))| {
        let (now, fits) = (level.run.state.size, |size: &Size| {
            level.evaluations(*size) - level.evaluations(level.run.state.size) <= room
        });
        let size = [growth, 1.06]
            .into_iter()
            .filter_map(|growth| level.run.next_size(growth))
            .find(fits)?;
        let worth = if now.points() == 0 {
            f64::INFINITY
        } else {
            error / (level.cost * now.points() as f64).sqrt()
        };
        Some((worth, index, size))
    });
    steps.rev().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, index, size)| (index, size))
}
