//! The first stage of a run: it learns about the integrand, and its points are then discarded.
//!
//! A `survey` finds the mass. Where uniform points see too little, or miss `spikes`,
//! `search` finds the peaks: `scan`
//! gives it starting points, and each `peak` is measured by a `profile` of each axis and by its
//! `curvature`, or else reached by a quick `ascent`. A `zoom` finds peaks that share a centre.
//! `limits` follows `rays` to the ends of the intervals, for singularities, slow tails and tails
//! that are lost to `rounding`. `breaks` probes their insides for jumps and poles, and `ranks`
//! orders the axes.
//!
//! The survey then makes a `field` of designs. `train` fits the adaptive map, whose bins `grid`
//! places. `ridge` looks for one direction that accounts for the integrand, and `radial` for one
//! centre, which may be that of a fitted `ellipsoid`, with a `dent` where a face cuts it. A `race`
//! picks the best design by its measured error, and an `audit` checks that it has dropped no mass.
//! Nothing here looks at the clock.

mod ascent;
pub mod audit;
mod breaks;
mod curvature;
mod dent;
mod ellipsoid;
mod field;
mod grid;
mod limits;
mod peak;
mod profile;
pub mod race;
mod radial;
mod ranks;
mod rays;
mod ridge;
mod rounding;
mod sample;
mod scan;
pub mod search;
mod spikes;
pub mod survey;
mod train;
mod zoom;

pub use field::Field;
use rand_pcg::Pcg64Dxsm;
use sample::Sample;

use crate::engine::{
    Design, Engine, Extent, Findings, Goal, Pass, Points, Problem, Request, Sampler,
};
use crate::error::Result;
use crate::maps::nudge::Nudge;
use crate::points::{Reach, Seed};
use crate::rows::Rows;
use crate::simd::reduce;
use crate::stats::{Summary, Tally};
use crate::wide::Wide;

pub struct Pilot<'a> {
    pub engine: &'a Engine<'a>,
    pub problem: &'a Problem,
    pub goal: &'a Goal,
    seed: Seed,
    streams: u64,
    /// The size of the run that this pilot is proportioned to.
    pub size: u64,
    /// The size of each component, so that all of them count alike.
    scales: Vec<Wide>,
    pub findings: Findings,
    /// What to report if the run is stopped now.
    pub rough: Option<Summary>,
}

impl<'a> Pilot<'a> {
    pub fn new(engine: &'a Engine<'a>, problem: &'a Problem, goal: &'a Goal, seed: Seed) -> Self {
        let scales = vec![Wide::ONE; problem.components()];
        Self {
            engine,
            problem,
            goal,
            seed,
            streams: 0,
            size: goal.budget,
            scales,
            findings: Findings::default(),
            rough: None,
        }
    }

    /// Goes on with another form of its problem, and gives what `work` makes of that.
    pub fn with_problem<T>(
        &mut self,
        problem: &Problem,
        work: impl FnOnce(&mut Pilot<'_>) -> T,
    ) -> T {
        let (findings, scales) = (std::mem::take(&mut self.findings), self.scales.clone());
        let mut other = Pilot { problem, findings, scales, rough: self.rough.take(), ..*self };
        let result = work(&mut other);
        (self.findings, self.rough, self.streams) = (other.findings, other.rough, other.streams);
        result
    }

    pub fn dimension(&self) -> usize {
        self.problem.domain.dimension()
    }

    /// What is left of the given share of the run.
    pub fn room(&self, share: f64) -> u64 {
        ((self.size as f64 * share) as u64).saturating_sub(self.findings.spent)
    }

    fn next_seed(&mut self) -> Seed {
        self.streams += 1;
        self.seed.child(self.streams)
    }

    fn generator(&mut self) -> Pcg64Dxsm {
        self.next_seed().generator()
    }

    fn sampler(
        &mut self,
        design: Design,
        replicates: usize,
        length: u64,
        nudge: Option<Nudge>,
    ) -> Sampler {
        let reach = Reach { replicates, length, is_open: true };
        let extent = Extent { reach, nudge: nudge.unwrap_or(Nudge::NONE), parts: 1 };
        Sampler::new(design, &self.problem.domain, self.next_seed(), extent)
    }

    fn run(&mut self, points: Points<'_>, with_sizes: bool) -> Result<Tally> {
        let request =
            Request { scales: with_sizes.then(|| self.scales.clone()), ..Request::default() };
        let is_whole =
            matches!(&points, Points::Drawn { sampler, .. } if sampler.design.window.is_none());
        let (tally, outcome) = Pass::new(self.problem, points, request).attempt(self.engine);
        self.findings.spent += tally.count();
        if is_whole && tally.count() >= 2 && (outcome.is_ok() || self.rough.is_none()) {
            self.rough = Some(self.as_independent(&tally));
        }
        outcome.map(|()| tally)
    }

    /// Treating the points as independent gives an error that any part of a pass supports.
    fn as_independent(&self, tally: &Tally) -> Summary {
        let pooled = Tally { replicates: vec![tally.pooled()], ..Tally::default() };
        Summary::new(&pooled, &self.problem.readout(), self.problem.rounding(), false)
    }

    /// Whether there is a tolerance, and a better design than the sample's would not meet it
    /// sooner: a final stage is at least as long as its pilot.
    fn is_content(&self, sample: &Sample) -> bool {
        let spare = 2.0 * self.findings.spent as f64 / sample.sizes.len() as f64;
        let ratio = || self.goal.shortfall(&self.as_independent(&sample.tally));
        self.goal.tolerance.is_some() && ratio().is_some_and(|it| it.ratio.powf(1.5) < spare)
    }

    /// Fresh points of a design, not nudged.
    pub fn sample(&mut self, design: Design, replicates: usize, length: u64) -> Result<Sample> {
        let sampler = self.sampler(design, replicates, length, None);
        let tally = self.run(
            Points::Drawn { sampler: &sampler, replicates: 0..replicates, indices: 0..length },
            true,
        )?;
        Ok(Sample::new(sampler, tally))
    }

    /// Takes the components' scales from a tally. One that was all 0 keeps its old scale.
    pub fn rescale(&mut self, tally: &Tally) {
        let pooled = tally.pooled();
        let parts = if self.problem.integrand.complex { 2 } else { 1 };
        for (scales, group) in self.scales.chunks_mut(parts).zip(pooled.components.chunks(parts)) {
            let sizes = group
                .iter()
                .filter(|part| !part.is_zero())
                .map(|part| part.wide(part.sizes / pooled.count as f64));
            if let Some(size) = sizes.max_by(|a, b| a.log().total_cmp(&b.log())) {
                scales.fill(size);
            }
        }
    }

    pub fn is_vector(&self) -> bool {
        self.scales.len() > if self.problem.integrand.complex { 2 } else { 1 }
    }

    /// The logarithm of the integrand's size at `count` points, which `place` writes one by one.
    /// Where the formula breaks down, that is minus infinity.
    fn log_sizes(
        &mut self,
        count: usize,
        place: impl FnMut(usize, &mut [f64]),
    ) -> Result<Vec<f64>> {
        let logs = self.log_sizes_or_nan(count, place)?;
        Ok(logs.into_iter().map(|log| log.max(f64::NEG_INFINITY)).collect())
    }

    /// The same, with nan where the formula breaks down.
    fn log_sizes_or_nan(
        &mut self,
        count: usize,
        mut place: impl FnMut(usize, &mut [f64]),
    ) -> Result<Vec<f64>> {
        let (mut given, mut point) =
            (Rows::new(self.dimension() + 1, count), vec![0.0; self.dimension()]);
        for index in 0..count {
            place(index, &mut point);
            given.iter_mut().zip(&point).for_each(|(row, &x)| row[index] = x);
        }
        Ok(self.run(Points::Given(given.view()), true)?.log_sizes)
    }

    fn log_sizes_at(&mut self, x: &Rows) -> Result<Vec<f64>> {
        self.log_sizes(x.len(), |index, point| {
            point.iter_mut().zip(x.iter()).for_each(|(point, row)| *point = row[index]);
        })
    }
}

fn greatest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// The logarithm of the mean of some numbers, from their logarithms.
fn log_mean(logs: &[f64]) -> f64 {
    let sum = reduce::survey(&sample::tempered(logs, 1.0).0).sum;
    greatest(logs) + (sum / logs.len() as f64).ln()
}

/// The positions of the `count` greatest values, the greatest first.
fn leaders(values: &[f64], count: usize) -> Vec<usize> {
    let mut order: Vec<usize> =
        (0..values.len()).filter(|&k| values[k] > f64::NEG_INFINITY).collect();
    let falling = |a: &usize, b: &usize| values[*b].total_cmp(&values[*a]).then(a.cmp(b));
    if order.len() > count {
        order.select_nth_unstable_by(count, falling);
        order.truncate(count);
    }
    order.sort_unstable_by(falling);
    order
}
