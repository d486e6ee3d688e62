//! A second look at a few of a run's points, outside its passes and its budget.

use super::weigh::Values;
use super::{Engine, Run, Size, digits, nonfinite};
use crate::error::Result;
use crate::function::Route;
use crate::stats::marks::Place;

/// A run that passes this many points has its tapes compared, and again at each such factor on.
const FIRST_COMPARED: u32 = 17;
const COMPARED_EVERY: u32 = 6;

/// Points of each kind in one comparison.
const HEAVIEST: usize = 8;
const TYPICAL: usize = 4;

impl Run {
    /// A point in the domain's intervals, and the logarithm of its weight.
    pub(super) fn locate(&self, place: Place) -> (Vec<f64>, f64) {
        self.samplers[place.part % self.samplers.len()].locate(place)
    }

    /// The first points of the designs, which lie where the pilot found mass.
    pub(super) fn typical_points(&self, count: usize) -> Vec<Vec<f64>> {
        self.typical(count).into_iter().map(|it| it.0).collect()
    }

    /// The first points of the designs, each with the logarithm of its weight.
    pub(super) fn typical(&self, count: usize) -> Vec<(Vec<f64>, f64)> {
        let point = |k: usize| {
            let (part, turn) = (k % self.samplers.len(), k / self.samplers.len());
            let reach = self.samplers[part].recipe.reach;
            let index = (turn / reach.replicates) as u64 % reach.length;
            self.locate(Place { part, replicate: turn % reach.replicates, index, member: 0 })
        };
        (0..count).map(point).collect()
    }

    pub(super) fn heaviest_points(&self, count: usize) -> Vec<Vec<f64>> {
        let places = self.state.tally.marks.heaviest_places().take(count);
        places.map(|place| self.locate(place).0).collect()
    }

    /// Has each traced function compared with its original, at the points that matter most.
    fn compare_tapes(&self, engine: &Engine<'_>) -> Result<()> {
        if !engine.supervisor.host.has_tapes() {
            return Ok(());
        }
        let mut points = [self.heaviest_points(HEAVIEST), self.typical_points(TYPICAL)].concat();
        // A stop may wait for one call of the original, and that may take one point alone.
        points.truncate(if engine.supervisor.is_stopped() { 1 } else { usize::MAX });
        Values::at(&self.problem, &points, Route::Compared).map(drop)
    }

    /// Fails early, after the round that grew the run from `before`, for what would fail it later.
    pub(super) fn inspect_round(
        &self,
        engine: &Engine<'_>,
        before: Size,
        nonfinite_before: u64,
    ) -> Result<()> {
        let stage = |size: Size| {
            (size.points().max(1).ilog2() + COMPARED_EVERY).saturating_sub(FIRST_COMPARED)
                / COMPARED_EVERY
        };
        if stage(self.state.size) > stage(before) && self.state.size != self.limit {
            self.compare_tapes(engine)?;
        }
        if nonfinite_before == 0 { nonfinite::screen(self) } else { Ok(()) }
    }

    /// The checks that must pass before its estimate is handed over.
    pub fn conclude(&mut self, engine: &Engine<'_>) -> Result<()> {
        if self.state.size.points() > 0 {
            self.is_unjudged = self.state.tally.marks.nonfinite > 0;
            self.compare_tapes(engine)?;
            self.nonfinite_share = nonfinite::share(self)?;
            nonfinite::judge_failures(self, engine.supervisor.host.failures()?)?;
            self.is_unjudged = false;
            if engine.supervisor.host.has_tapes() {
                self.noise_share = digits::noise_share(self)?;
            }
        }
        Ok(())
    }
}
