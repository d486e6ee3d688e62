//! One trip of some points through the pipeline.

use std::f64::consts::LN_2;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::design::Sampler;
use super::problem::Problem;
use super::schedule::{Engine, Job};
use super::weigh::Values;
use crate::error::Result;
use crate::function::{Pace, Scratch};
use crate::maps::Weights;
use crate::points::{Cursor, Span, power_of_two_below};
use crate::rows::{Rows, View};
use crate::simd::{math, reduce};
use crate::stats::Tally;
use crate::stats::moments::Moments;
use crate::wide::Wide;

pub enum Points<'a> {
    /// The same stretch of each of some replicates.
    Drawn { sampler: &'a Sampler, replicates: Range<usize>, indices: Range<u64> },
    /// A pilot's own points in the domain's intervals, with the logarithms of their weights as a
    /// last row. All of them count as extreme.
    Given(View<'a>),
}

/// What to remember besides the moments.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Request {
    /// See [`Moments::measure`].
    pub partners: usize,
    /// See [`Tally::tail_levels`].
    pub tail_levels: Vec<[Wide; 2]>,
    /// Asks for the size of each value, with each component divided by its scale.
    pub scales: Option<Vec<Wide>>,
}

pub struct Pass<'a> {
    problem: &'a Problem,
    points: Points<'a>,
    request: Request,
    pace: Pace,
    block_len: u64,
    blocks_per_chunk: u64,
}

#[derive(Debug, Default)]
pub struct Block {
    spans: Vec<Span>,
    values: Values,
    cursor: Cursor,
    scratch: Scratch,
    moments: Moments,
    found: Vec<f64>,
}

impl<'a> Pass<'a> {
    pub fn new(problem: &'a Problem, points: Points<'a>, request: Request) -> Self {
        /// Enough work to make handing it to a thread cheap, and little enough to share evenly.
        const CHUNK_NANOSECONDS: f64 = 50_000.0;
        let (pace, rows) =
            (problem.pace(), (problem.domain.dimension() + problem.components()) as u64);
        let wanted = match pace {
            Pace::Native(cost) if cost > 20_000.0 => 64,
            Pace::Native(_) if rows <= 5 => 512,
            Pace::Native(_) => ((1 << 15) / rows).clamp(128, 256),
            Pace::Opaque => 32,
            Pace::Pointwise => 256,
            Pace::Batched => (40_000 / rows).clamp(1024, 8192),
        };
        let block_len = power_of_two_below(wanted.min((1 << 22) / rows).max(16));
        let chunk_len = match pace {
            Pace::Native(cost) => (CHUNK_NANOSECONDS / cost) as u64,
            _ => block_len,
        };
        let blocks_per_chunk = power_of_two_below(chunk_len / block_len);
        Self { problem, points, request, pace, block_len, blocks_per_chunk }
    }

    pub fn run(&self, engine: &Engine<'_>) -> Result<Tally> {
        let mut tally = Tally::default();
        engine.run(self, 0..self.chunks(), |chunk| tally.merge(chunk))?;
        Ok(tally)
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

    fn note_tails(&self, block: &mut Block, tally: &mut Tally, span: Span) {
        let Block { values, moments, found, .. } = block;
        tally.tails.resize_with(self.request.tail_levels.len(), Default::default);
        for (row, (levels, tails)) in
            self.request.tail_levels.iter().zip(&mut tally.tails).enumerate()
        {
            let exponent = values.exponents[row];
            let (low, high) = (-levels[0].in_units(exponent), levels[1].in_units(exponent));
            let component = moments.components[row].in_units(exponent);
            if component.least < low || component.greatest > high {
                found.clear();
                reduce::outside(&values.weighted.row(row)[span.columns()], low, high, found);
                tails[0].add(found.iter().filter(|&&x| x < low).map(|x| -x), exponent);
                tails[1].add(found.iter().copied().filter(|&x| x > high), exponent);
            }
        }
    }
}

/// Appends, for each point, the logarithm of the root of the sum of squares of the scaled
/// components.
fn note_sizes(values: &Values, scales: &[Wide], log_sizes: &mut Vec<f64>, scratch: &mut Scratch) {
    let units: Vec<Wide> = values
        .exponents
        .iter()
        .zip(scales)
        .map(|(&exponent, &scale)| Wide::new(1.0, exponent) / scale)
        .collect();
    scratch.with(|rows, _| {
        rows.reshape(2, values.weighted.len());
        let [sizes, logs] = rows.first_rows();
        let offset = if let [unit] = units[..] {
            sizes.iter_mut().zip(values.weighted.row(0)).for_each(|(size, x)| *size = x.abs());
            unit.log()
        } else {
            let tops = values
                .weighted
                .iter()
                .zip(&units)
                .map(|(row, &unit)| Wide::from(reduce::survey(row).sizes) * unit);
            let exponent =
                tops.filter(|top| top.mantissa != 0.0).map(|top| top.exponent).max().unwrap_or(0);
            sizes.fill(0.0);
            for (row, unit) in values.weighted.iter().zip(&units) {
                let factor = unit.in_units(exponent).min(f64::MAX);
                sizes.iter_mut().zip(row).for_each(|(size, x)| *size += (x * factor).powi(2));
            }
            sizes.iter_mut().for_each(|size| *size = size.sqrt());
            exponent as f64 * LN_2
        };
        math::log(sizes, logs);
        log_sizes.extend(logs.iter().map(|log| log + offset));
    });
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

    fn prepare(&self, index: u64, block: &mut Block) {
        let Block { spans, values: Values { x, weights, .. }, cursor, scratch, .. } = block;
        let (first_replicate, indices, total) = self.layout();
        let (length, first) = (indices.end - indices.start, index * self.block_len);
        let (mut position, end) = (first, total.min(first + self.block_len));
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
            Points::Drawn { sampler, .. } => {
                sampler.in_cube(spans, x, weights, cursor, scratch);
                sampler.onto_intervals(x, weights, scratch);
            }
            Points::Given(given) => {
                let given = given.columns(first as usize..end as usize);
                x.copy_from(given.leading(given.rows() - 1));
                weights.reset(x.len());
                weights.log_mut().copy_from_slice(given.row(x.rows()));
            }
        }
    }

    fn evaluate(&self, block: &mut Block) -> Result<()> {
        let Block { values, scratch, .. } = block;
        let Problem { domain, integrand } = self.problem;
        if let Some(chart) = &domain.chart {
            chart.apply(&mut values.x, &mut values.weights, scratch)?;
        }
        if let Some(target) = &integrand.target {
            target.log_density.evaluate(values.x.view(), &mut values.log_target, scratch)?;
        }
        match &integrand.function {
            Some(function) => function.evaluate(values.x.view(), &mut values.outputs, scratch),
            None => {
                values.outputs.reshape(0, values.x.len());
                Ok(())
            }
        }
    }

    fn reduce(&self, block: &mut Block, tally: &mut Tally) -> Result<()> {
        let Block { spans, values, scratch, .. } = block;
        // Bad values are rare, so the points in the cube are made again rather than kept.
        let mut cube: Option<Rows> = None;
        let mut is_extreme = |point: usize| {
            let Points::Drawn { sampler, .. } = &self.points else { return true };
            let cube = cube.get_or_insert_with(|| {
                let mut x = Rows::default();
                sampler.in_cube(
                    spans,
                    &mut x,
                    &mut Weights::default(),
                    &mut Cursor::default(),
                    &mut Scratch::default(),
                );
                x
            });
            cube.iter()
                .zip(&sampler.design.core)
                .any(|(s, [low, high])| s[point] < *low || s[point] > *high)
        };
        let constant = match &self.points {
            Points::Drawn { sampler, .. } => sampler.constant,
            Points::Given(_) => Wide::ONE,
        };
        values.weigh(&self.problem.integrand, constant, &mut is_extreme, scratch)?;

        if let Some(scales) = &self.request.scales {
            note_sizes(values, scales, &mut tally.log_sizes, scratch);
        }
        for index in 0..block.spans.len() {
            let (span, values) = (block.spans[index], &block.values);
            block.moments.measure(
                values.weighted.view().columns(span.columns()),
                &values.exponents,
                self.request.partners,
            );
            tally.add(span.replicate, &block.moments);
            self.note_tails(block, tally, span);
        }
        Ok(())
    }
}
