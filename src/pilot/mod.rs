//! The first stage of a run: it learns about the integrand, and its points are then discarded.
//!
//! Where uniform points see too little, `search` finds the peaks: `scan` gives it starting
//! points, and each `peak` is measured by a `profile` of each axis and by its `curvature`.
//! `limits` probes the ends of the intervals for singularities and slow tails. `train` fits the
//! adaptive map, whose bins `grid` places. `race` compares designs by their measured error.
//! Nothing here looks at the clock.

mod curvature;
mod grid;
pub mod limits;
mod peak;
mod profile;
pub mod race;
pub mod ridge;
pub mod scan;
pub mod search;
pub mod train;

use rand_pcg::Pcg64Dxsm;

use crate::engine::{Design, Engine, Extent, Findings, Pass, Points, Problem, Request, Sampler};
use crate::error::Result;

use crate::maps::nudge::Nudge;
use crate::points::Seed;
use crate::rows::Rows;
use crate::stats::{Summary, Tally};
use crate::wide::Wide;

pub struct Pilot<'a> {
    pub engine: &'a Engine<'a>,
    pub problem: &'a Problem,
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

/// Whole replicates, with the size of each value.
pub struct Sample {
    pub sampler: Sampler,
    pub tally: Tally,
}

impl Sample {
    /// The point that gave one of the sizes, in the domain's intervals.
    fn point(&self, index: usize) -> Vec<f64> {
        let length = self.tally.log_sizes.len() / self.tally.replicates.len();
        self.sampler.point(index / length, (index % length) as u64)
    }

    /// Whether the integrand is 0 on a fair part of the domain, as an indicator or a payoff is.
    pub fn has_edges(&self) -> bool {
        let sizes = &self.tally.log_sizes;
        50 * sizes.iter().filter(|&&log| log == f64::NEG_INFINITY).count() > sizes.len()
    }

    /// A point where the integrand is large, but not exceptional.
    pub fn typical_point(&self) -> Vec<f64> {
        let sizes = &self.tally.log_sizes;
        let best = leaders(&sizes[..sizes.len().min(256)], 16);
        self.point(best.last().or(leaders(sizes, 1).first()).copied().unwrap_or(0))
    }
}

impl<'a> Pilot<'a> {
    pub fn new(engine: &'a Engine<'a>, problem: &'a Problem, seed: Seed, size: u64) -> Self {
        let scales = vec![Wide::ONE; problem.components()];
        Self {
            engine,
            problem,
            seed,
            streams: 0,
            size,
            scales,
            findings: Findings::default(),
            rough: None,
        }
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

    pub fn sampler(&mut self, design: Design, extent: Extent) -> Sampler {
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
            // Treating the points as independent gives an error that any part of a pass supports.
            let pooled = Tally { replicates: vec![tally.pooled()], ..Tally::default() };
            self.rough = Some(Summary::new(
                &pooled,
                &self.problem.readout(),
                self.problem.rounding(),
                false,
            ));
        }
        outcome.map(|()| tally)
    }

    /// Fresh points of a design, not nudged.
    pub fn sample(&mut self, design: Design, replicates: usize, length: u64) -> Result<Sample> {
        let sampler = self.sampler(
            design,
            Extent { replicates, nudge: Nudge::NONE, max_length: length, parts: 1 },
        );
        let tally = self.run(
            Points::Drawn { sampler: &sampler, replicates: 0..replicates, indices: 0..length },
            true,
        )?;
        Ok(Sample { sampler, tally })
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
}

fn greatest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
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
