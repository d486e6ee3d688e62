//! One trip of some points through the pipeline.

mod replay;
mod slow;

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::histograms;
use super::merger::Merger;
use super::notes::{Request, note_nonfinite, note_outputs, note_sizes, note_tails, note_top};
use super::pool::lock;
use super::problem::Problem;
use super::remote::distribute;
use super::sampler::{Sampler, Workspace};
use super::schedule::{Engine, Job};
use super::slices::Slices;
use super::supervisor::Current;
use super::task::{Outcome, OwnedPoints, Work};
use super::weigh::Values;
use crate::error::Result;
use crate::function::Pace;
use crate::maps::symmetry;
use crate::points::{Seed, Span, power_of_two_below};
use crate::rows::{Rows, View};
use crate::stats::Tally;
use crate::stats::moments::Moments;
use crate::wide::Wide;

#[derive(Clone)]
pub enum Points<'a> {
    /// The same stretch of each of some replicates.
    Drawn { sampler: &'a Sampler, replicates: Range<usize>, indices: Range<u64> },
    /// A pilot's own points in the domain's intervals, with the logarithms of their weights as a
    /// last row.
    Given(View<'a>),
}

pub struct Pass<'a> {
    problem: &'a Problem,
    /// Stands in for `problem`, to save taking points from their scores and back.
    of_scores: Option<Problem>,
    /// The same where its chart does that.
    shortcut: Option<Problem>,
    points: Points<'a>,
    request: Request,
    pace: Pace,
    /// The evaluations that one point stands for.
    group_size: u64,
    block_len: u64,
    blocks_per_chunk: u64,
    /// Of the points that had their values in blocks which a stop cut short.
    cut_short: Mutex<Vec<Tally>>,
}

#[derive(Debug, Default)]
pub struct Block {
    /// The position in the pass.
    first: u64,
    spans: Vec<Span>,
    values: Values,
    /// For each histogram.
    observed: Vec<Rows>,
    work: Workspace,
    moments: Moments,
    found: Vec<f64>,
}

impl<'a> Pass<'a> {
    pub fn new(problem: &'a Problem, points: Points<'a>, request: Request) -> Self {
        /// Enough work to make handing it to a thread cheap, and little enough to share evenly.
        const CHUNK_NANOSECONDS: f64 = 50_000.0;
        let sampler = if let Points::Drawn { sampler, .. } = points { Some(sampler) } else { None };
        let pace = problem.pace().and(Pace::Native(sampler.map_or(0.0, Sampler::cost)));
        let pace = request.binnings.iter().fold(pace, |pace, it| pace.and(it.pace()));
        let rows = (problem.domain.dimension() + problem.components()) as u64;
        let wanted = match pace {
            Pace::Native(cost) if cost > 20_000.0 => 64,
            // A block that fits the second level of the cache does better than one for the first.
            Pace::Native(cost) => ((3 << 13) / rows).min((1e5 / cost) as u64).clamp(128, 2048),
            Pace::Opaque => 32,
            Pace::Pointwise => 64,
            Pace::Batched => (40_000 / rows).clamp(1024, 8192),
        };
        let group_size = sampler.map_or(1, Sampler::group_size);
        let block_len = power_of_two_below(wanted.min((1 << 22) / rows).max(16) / group_size);
        let block_len = request.block_len.unwrap_or(block_len);
        let chunk_len = if let Pace::Native(cost) = pace {
            (CHUNK_NANOSECONDS / cost) as u64 / group_size
        } else {
            block_len
        };
        let blocks_per_chunk = power_of_two_below(chunk_len / block_len);
        // Scores must not stand in for points that are kept or observed.
        let may_skip = request.ranking.is_none() && request.binnings.is_empty();
        let of_scores =
            sampler.filter(|it| may_skip && it.ends_in_scores()).and_then(|_| problem.of_scores());
        let shortcut = may_skip.then(|| problem.shortcut()).flatten();
        Self {
            problem,
            of_scores,
            shortcut,
            points,
            request,
            pace,
            group_size,
            block_len,
            blocks_per_chunk,
            cut_short: Mutex::default(),
        }
    }

    pub fn chunk_len(&self) -> u64 {
        self.block_len * self.blocks_per_chunk
    }

    pub fn run(&self, engine: &Engine<'_>) -> Result<Tally> {
        let (tally, outcome) = self.attempt(engine);
        outcome.map(|()| tally)
    }

    fn observe(&self, Block { values, observed, work, .. }: &mut Block) -> Result<()> {
        observed.resize_with(self.request.binnings.len(), Rows::default);
        let mut pairs = self.request.binnings.iter().zip(observed);
        pairs
            .try_for_each(|(it, out)| it.function.evaluate(values.x.view(), out, &mut work.scratch))
    }

    fn as_evaluated(&self) -> &Problem {
        self.of_scores.as_ref().or(self.shortcut.as_ref()).unwrap_or(self.problem)
    }

    /// Runs the chunks that `merger` still lacks. `key` names the run that a checkpoint should
    /// credit them to.
    pub(super) fn resume(
        &self,
        engine: &Engine<'_>,
        key: Option<&str>,
        merger: &Arc<Mutex<Merger>>,
    ) -> Result<()> {
        let (supervisor, first) = (&engine.supervisor, lock(merger).chunks());
        let evaluations_per_point = self.group_size * self.problem.calls;
        supervisor.current.replace(Some(Current {
            key: key.map(String::from),
            merger: merger.clone(),
            evaluations_per_point,
        }));
        let outcome = match supervisor.host.executor() {
            _ if first >= self.chunks() => Ok(()),
            Some(executor) if self.is_coarse(&supervisor.slices, executor.workers()?) => {
                self.share_blocks(engine, executor, merger)
            }
            Some(executor) => {
                distribute(engine, executor, &self.to_work(), first..self.chunks(), |later, _| {
                    lock(merger).append(later)
                })
            }
            None => engine.run(self, first..self.chunks(), |tally| lock(merger).push(1, tally)),
        };
        supervisor.current.take();
        outcome
    }

    fn to_work(&self) -> Work {
        let points = match &self.points {
            Points::Drawn { sampler, replicates, indices } => OwnedPoints::Drawn {
                recipe: sampler.recipe.clone(),
                replicates: replicates.clone(),
                indices: indices.clone(),
            },
            Points::Given(given) => OwnedPoints::Given(given.to_flat()),
        };
        Work { problem: self.problem.clone(), points, request: self.request.clone() }
    }

    /// Makes a block of the points at some positions.
    fn place(&self, Range { start: first, end }: Range<u64>, block: &mut Block) {
        block.first = first;
        let Block { spans, values: Values { x, weights, .. }, work, .. } = block;
        let (first_replicate, indices, _) = self.layout();
        let (length, mut position) = (indices.end - indices.start, first);
        spans.clear();
        while position < end {
            let len = (end - position).min(length - position % length);
            spans.push(Span {
                replicate: first_replicate + (position / length) as usize,
                start: indices.start + position % length,
                len: len as usize,
                column: (position - first) as usize,
            });
            position += len;
        }
        match &self.points {
            Points::Drawn { sampler, .. } if self.of_scores.is_some() => {
                sampler.score(spans, x, weights, work)
            }
            Points::Drawn { sampler, .. } => sampler.place(spans, x, weights, work),
            Points::Given(given) => {
                let given = given.columns(first as usize..end as usize);
                x.copy_from(given.leading(given.rows() - 1));
                weights.reset(x.len());
                weights.log_mut().copy_from_slice(given.row(x.rows()));
            }
        }
    }

    /// The first replicate, the indices in each, and the number of points.
    fn layout(&self) -> (usize, Range<u64>, u64) {
        match &self.points {
            Points::Drawn { replicates, indices, .. } => (
                replicates.start,
                indices.clone(),
                replicates.len() as u64 * (indices.end - indices.start),
            ),
            Points::Given(x) => (0, 0..x.len() as u64, x.len() as u64),
        }
    }
}

impl Job for Pass<'_> {
    type Block = Block;
    type Output = Tally;

    fn blocks(&self) -> u64 {
        self.layout().2.div_ceil(self.block_len)
    }

    fn blocks_per_chunk(&self) -> u64 {
        self.blocks_per_chunk
    }

    fn needs_caller(&self) -> bool {
        self.pace.needs_caller()
    }

    fn is_slow(&self, slices: &Slices) -> bool {
        self.pace == Pace::Pointwise
            || slices.is_slow(self.pace, (self.block_len * self.group_size) as usize)
    }

    fn prepare(&self, index: u64, block: &mut Block) {
        self.place(
            index * self.block_len..self.layout().2.min((index + 1) * self.block_len),
            block,
        );
    }

    fn evaluate(&self, block: &mut Block) -> Result<()> {
        block.values.evaluate(self.as_evaluated(), &mut block.work.scratch)?;
        self.observe(block)
    }

    fn evaluate_watched(
        &self,
        block: &mut Block,
        slices: &Slices,
        watch: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        if !slices.is_slow(self.pace, block.values.x.len()) {
            return self.evaluate(block);
        }
        self.evaluate_counting(block, &|function, (x, out), scratch, done| match function.pace() {
            Pace::Native(_) => function.evaluate(x, out, scratch),
            _ => slices.evaluate(&**function, (x, out), scratch, watch, done),
        })
    }

    fn reduce(&self, block: &mut Block, tally: &mut Tally) -> Result<()> {
        let Block {
            first,
            spans,
            values,
            observed,
            work: Workspace { scratch, .. },
            moments,
            found,
        } = block;
        let (constant, seed) = match &self.points {
            Points::Drawn { sampler, .. } => (sampler.constant, sampler.recipe.seed),
            Points::Given(_) => (Wide::ONE, Seed::new(&[])),
        };
        if self.request.is_raw {
            note_outputs(values, &mut tally.log_sizes);
            return Ok(());
        }
        values.weigh(&self.problem.integrand, constant, scratch);
        if let Some(part) = self.request.part {
            note_nonfinite(values, spans, part, &mut tally.marks);
        }
        if !self.request.binnings.is_empty() {
            histograms::note(&self.request.binnings, observed, values, spans, &mut tally.bins)?;
        }
        if let Some(scales) = &self.request.scales {
            let first = tally.log_sizes.len();
            note_sizes(values, scales, &mut tally.log_sizes, scratch);
            if let Points::Given(_) = self.points {
                values
                    .broken_columns()
                    .for_each(|column| tally.log_sizes[first + column] = f64::NAN);
            }
        }
        if let Some(ranking) = &self.request.ranking {
            let (replicate, indices, _) = self.layout();
            let seed = seed.child(2).child(replicate as u64).child(indices.start);
            note_top(values, ranking, *first * self.group_size, seed, &mut tally.top, scratch);
        }
        if self.group_size > 1 {
            symmetry::average(self.group_size as usize, &mut values.weighted, scratch);
        }
        // Rounding and warnings go by the integral of |f|, which a surrogate would hide.
        let mut sizes = values.add_offsets(constant, spans).into_iter();
        for span in spans.iter() {
            moments.measure(
                values.weighted.view().columns(span.columns()),
                &values.exponents,
                self.request.partners,
            );
            for (own, sizes) in moments.components.iter_mut().zip(&mut sizes) {
                own.sizes = sizes.in_units(own.exponent).max(own.sizes);
            }
            tally.add(span.replicate, moments);
            note_tails(values, span, moments, &self.request, tally, found);
        }
        Ok(())
    }
}

impl Work {
    /// What a task does.
    pub fn run(self, engine: &Engine<'_>, chunks: Range<u64>) -> Result<Outcome> {
        let (start, sampler, given);
        let points = match self.points {
            OwnedPoints::Drawn { recipe, replicates, indices } => {
                sampler = Sampler::new(recipe, &self.problem.domain);
                Points::Drawn { sampler: &sampler, replicates, indices }
            }
            OwnedPoints::Given(flat) => {
                given = Rows::from_flat(&flat, self.problem.domain.dimension() + 1);
                Points::Given(given.view())
            }
        };
        let mut merger = Merger::default();
        start = Instant::now();
        engine.run(&Pass::new(&self.problem, points, self.request), chunks, |tally| {
            merger.push(1, tally)
        })?;
        Ok(Outcome { merger, took: start.elapsed() })
    }
}
