//! Batch means of a series of observations, in one parallel pass over it.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hasher};

use crate::engine::{Engine, Job};
use crate::error::{Result, number, require};
use crate::rows::Rows;
use crate::simd::reduce;
use crate::stats::Estimate;
use crate::stats::batch_means::{Batched, Partition};
use crate::stats::moments::{Component, Moments};
use crate::stats::terms::Terms;
use crate::stats::warnings::Warning;
use crate::wide::scaled;

/// The most cells that the autocorrelation is judged from.
const FINEST: u64 = 1 << 16;

/// A cell of more than one sample has at least this many, so that all are nearly equal.
const LEAST_CELL: u64 = 16;

pub struct Series<'a> {
    pub len: u64,
    pub columns: usize,
    /// Fills a row for each column with the observations from an index on.
    pub read: &'a (dyn Fn(usize, &mut Rows) + Sync),
}

struct Scan<'a> {
    series: &'a Series<'a>,
    block_len: u64,
    cells: Partition,
    /// For each column, the centre and the units of its cells' sums.
    reference: &'a [Component],
}

#[derive(Default)]
struct Block {
    start: u64,
    rows: Rows,
    moments: Moments,
}

#[derive(Default)]
struct Sums {
    moments: Moments,
    /// A cell and a column, and a part of their sum.
    parts: Vec<(usize, usize, f64)>,
}

impl Job for Scan<'_> {
    type Block = Block;
    type Output = Sums;

    fn blocks(&self) -> u64 {
        self.series.len.div_ceil(self.block_len)
    }

    fn blocks_per_chunk(&self) -> u64 {
        32
    }

    fn needs_caller(&self) -> bool {
        false
    }

    fn prepare(&self, index: u64, block: &mut Block) {
        block.start = index * self.block_len;
        block.rows.reshape(
            self.series.columns,
            self.block_len.min(self.series.len - block.start) as usize,
        );
        (self.series.read)(block.start as usize, &mut block.rows);
    }

    fn evaluate(&self, block: &mut Block) -> Result<()> {
        for row in block.rows.iter().filter(|row| !reduce::all_finite(row)) {
            for (index, &value) in (block.start..).zip(row) {
                require!(
                    value.is_finite(),
                    "samples holds {} at index {index}; remove or replace the values that are not finite",
                    number(value)
                );
            }
        }
        block.moments.measure(block.rows.view(), &vec![0; self.series.columns], 0);
        Ok(())
    }

    fn reduce(&self, block: &mut Block, sums: &mut Sums) -> Result<()> {
        sums.moments.merge(&block.moments);
        for (column, (row, reference)) in block.rows.iter_mut().zip(self.reference).enumerate() {
            if reference.exponent != 0 {
                row.iter_mut().for_each(|x| *x = scaled(*x, -reference.exponent));
            }
            let (mut rest, mut position) = (&*row, block.start);
            while !rest.is_empty() {
                let (cell, part) = (self.cells.run_of(position), rest);
                let part =
                    &part[..part.len().min((self.cells.start(cell + 1) - position) as usize)];
                rest = &rest[part.len()..];
                sums.parts.push((
                    cell as usize,
                    column,
                    reduce::deviations(part, reference.mean).sum,
                ));
                position += part.len() as u64;
            }
        }
        Ok(())
    }
}

impl Scan<'_> {
    fn run(&self, engine: &Engine<'_>) -> Result<Batched> {
        let (mut moments, mut sums) =
            (Moments::default(), Rows::new(self.series.columns, self.cells.count as usize));
        engine.run(self, 0..self.chunks(), |chunk| {
            moments.merge(&chunk.moments);
            chunk
                .parts
                .into_iter()
                .for_each(|(cell, column, sum)| sums.row_mut(column)[cell] += sum);
        })?;
        Ok(Batched { moments, cells: self.cells, sums })
    }
}

pub fn batch_means(
    engine: &Engine<'_>,
    series: &Series<'_>,
    batches: Option<u64>,
) -> Result<Estimate> {
    let Series { len, columns, .. } = *series;
    require!(
        columns > 0 && len >= 3,
        "batch_means needs at least 3 samples, and got {}",
        len * columns.min(1) as u64
    );
    require!(
        batches.is_none_or(|batches| batches <= len),
        "batches exceeds the number of samples; pass at most {len}"
    );
    let finest = FINEST.min((1 << 24) / columns as u64).max(1024);
    let whole = batches.unwrap_or(1);
    let count =
        if len <= finest { len } else { whole * (finest.min(len / LEAST_CELL) / whole).max(1) };

    let mut scan = Scan {
        series,
        block_len: (8192 / columns as u64).clamp(64, 2048),
        cells: Partition { len, count },
        reference: &[],
    };
    let mut first = Block::default();
    scan.prepare(0, &mut first);
    scan.evaluate(&mut first)?;
    scan.reference = &first.moments.components;
    let mut batched = scan.run(engine)?;

    // The first block nearly always gives a good enough centre and units.
    let whole = batched.moments.components.clone();
    let suits = |(guess, actual): (&Component, &Component)| {
        let spread = (actual.squares / len as f64).sqrt();
        guess.exponent == actual.exponent && (guess.mean - actual.mean).abs() <= 1e4 * spread
    };
    if !scan.reference.iter().zip(&whole).all(suits) {
        scan.reference = &whole;
        batched = scan.run(engine)?;
    }
    Ok(batches.map_or_else(|| batched.automatic(), |batches| batched.as_given(batches)))
}

/// The first of each set of chains that hold the very same draws. A constant chain is no copy.
fn distinct_chains(engine: &Engine<'_>, series: &Series<'_>, chains: u64) -> Result<Vec<u64>> {
    /// Fewer draws of few values may agree by chance.
    const LEAST_CHANGES: usize = 64;
    let (len, mut rows) = ((series.len / chains) as usize, Rows::default());
    let block_len = ((1 << 16) / series.columns.max(1)).max(2);
    let mut contents = |chain: u64, len: usize| {
        let (mut hasher, mut changes) = (DefaultHasher::new(), 0);
        for start in (0..len).step_by(block_len) {
            engine.watch()?;
            rows.reshape(series.columns, block_len.min(len - start));
            (series.read)((chain * (series.len / chains)) as usize + start, &mut rows);
            for row in rows.iter() {
                row.iter().for_each(|x| hasher.write_u64(x.to_bits()));
                changes += row.windows(2).filter(|pair| pair[0] != pair[1]).count();
            }
        }
        Ok((hasher.finish(), changes >= LEAST_CHANGES.min(len / 2)))
    };
    // The first draws tell nearly any two chains apart, and spare reading them all.
    let starts = (0..chains).map(|chain| contents(chain, len.min(256)).map(|it| it.0));
    if starts.collect::<Result<HashSet<u64>>>()?.len() as u64 == chains {
        return Ok((0..chains).collect());
    }
    let (mut seen, mut distinct) = (HashSet::new(), Vec::new());
    for chain in 0..chains {
        let (hash, is_telling) = contents(chain, len)?;
        distinct.extend((seen.insert(hash) || !is_telling).then_some(chain));
    }
    Ok(distinct)
}

/// Batch means of equally long `chains` that lie one after another. Copies of a chain count once.
pub fn pooled(
    engine: &Engine<'_>,
    series: &Series<'_>,
    batches: Option<u64>,
    chains: u64,
) -> Result<Estimate> {
    let kept = if chains > 1 { distinct_chains(engine, series, chains)? } else { vec![0] };
    let (distinct, len) = (kept.len() as u64, (series.len / chains) as usize);
    if distinct == chains {
        return compared(engine, series, batches, chains);
    }
    let read = |start: usize, rows: &mut Rows| {
        let (mut part, mut done) = (Rows::default(), 0);
        while done < rows.len() {
            let (chain, first) = ((start + done) / len, (start + done) % len);
            part.reshape(series.columns, (len - first).min(rows.len() - done));
            (series.read)(kept[chain] as usize * len + first, &mut part);
            for (row, own) in rows.iter_mut().zip(part.iter()) {
                row[done..][..own.len()].copy_from_slice(own);
            }
            done += part.len();
        }
    };
    let own = Series { len: distinct * len as u64, read: &read, ..*series };
    let mut estimate = compared(engine, &own, batches.map(|it| it.min(own.len)), distinct)?;
    estimate.warnings.insert(0, Warning::IdenticalChains { distinct, chains });
    Ok(estimate)
}

/// Batch means of chains that lie one after another. Where their means differ by more than their
/// own errors explain, the error is at least that from the spread of those means.
fn compared(
    engine: &Engine<'_>,
    series: &Series<'_>,
    batches: Option<u64>,
    chains: u64,
) -> Result<Estimate> {
    /// The score of a chi-squared statistic that chance gives once in 30,000 times.
    const SCORE: f64 = 4.0;
    let (mut whole, len) = (batch_means(engine, series, batches)?, series.len / chains);
    if chains == 1 {
        return Ok(whole);
    }
    // For each column, the sums of the squares of the chains' distances and of their errors, over its error.
    let (mut sums, mut own_dof) = (vec![[0.0; 2]; series.columns], 0.0);
    for chain in 0..chains {
        engine.watch()?;
        let read =
            |start: usize, rows: &mut Rows| (series.read)((chain * len) as usize + start, rows);
        let own = batch_means(engine, &Series { len, read: &read, ..*series }, None)?.summary;
        for (column, [distances, errors]) in sums.iter_mut().enumerate() {
            let unit = whole.summary.errors[column];
            let [value, mean, error] =
                [own.values[column], whole.summary.values[column], own.errors[column]]
                    .map(|it| (it / unit).to_f64());
            (*distances, *errors) = (*distances + (value - mean).powi(2), *errors + error * error);
        }
        own_dof += own.dof;
    }
    let (count, dof, mut worst) = (chains as f64, (chains - 1) as f64, 0f64);
    let score = SCORE.hypot((2.0 * (series.columns as f64).ln()).sqrt());
    for (error, [distances, errors]) in whole.summary.errors.iter_mut().zip(sums) {
        // The cube root of a ratio of variances is nearly normal (Paulson, 1942).
        let (ratio, [a, b]) =
            (distances / dof / (errors / count), [dof, own_dof].map(|it| 2.0 / (9.0 * it)));
        let root = ratio.min(1e30).cbrt();
        if ratio.is_finite() && (1.0 - b) * root - (1.0 - a) > score * (a + b * root * root).sqrt()
        {
            *error = *error * (distances / dof / count).sqrt().max(1.0).into();
            worst = worst.max(ratio.sqrt());
        }
    }
    if worst > 0.0 {
        whole.terms = Terms::of_sampling(&whole.summary);
        whole.history = vec![(whole.spent, whole.summary.without_correlations())];
        whole.warnings = vec![Warning::ChainsDisagree { factor: worst }];
    }
    Ok(whole)
}
