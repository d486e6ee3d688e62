//! Batch means of a series of observations, in one parallel pass over it.

use crate::engine::{Engine, Job};
use crate::error::{Result, number, require};
use crate::rows::Rows;
use crate::simd::reduce;
use crate::stats::Estimate;
use crate::stats::batch_means::Batched;
use crate::stats::moments::{Component, Moments};
use crate::wide::scaled;

/// The most batches that an automatic choice starts from.
const FINEST: u64 = 1 << 16;

pub struct Series<'a> {
    pub len: u64,
    pub columns: usize,
    /// Fills a row for each column with the observations from an index on.
    pub read: &'a (dyn Fn(usize, &mut Rows) + Sync),
}

struct Scan<'a> {
    series: &'a Series<'a>,
    block_len: u64,
    batch_size: u64,
    /// For each column, the centre and the units of its batch sums.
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
    /// A batch and a column, and a part of their sum.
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
                let part;
                (part, rest) = rest.split_at(
                    rest.len().min((self.batch_size - position % self.batch_size) as usize),
                );
                sums.parts.push((
                    (position / self.batch_size) as usize,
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
    fn run(&self, engine: &Engine<'_>, batches: usize) -> Result<Batched> {
        let (mut moments, mut means) =
            (Moments::default(), Rows::new(self.series.columns, batches));
        engine.run(self, 0..self.chunks(), |sums| {
            moments.merge(&sums.moments);
            for (batch, column, sum) in sums.parts.into_iter().filter(|part| part.0 < batches) {
                means.row_mut(column)[batch] += sum / self.batch_size as f64;
            }
        })?;
        Ok(Batched { moments, batch_size: self.batch_size, means })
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
    let batch_size = batches.map_or(len.div_ceil(finest), |batches| len / batches);
    let count = batches.unwrap_or(len / batch_size) as usize;

    let mut scan = Scan {
        series,
        block_len: (8192 / columns as u64).clamp(64, 2048),
        batch_size,
        reference: &[],
    };
    let mut first = Block::default();
    scan.prepare(0, &mut first);
    scan.evaluate(&mut first)?;
    scan.reference = &first.moments.components;
    let mut batched = scan.run(engine, count)?;

    // The first block nearly always gives a good enough centre and units.
    let whole = batched.moments.components.clone();
    let suits = |(guess, actual): (&Component, &Component)| {
        let spread = (actual.squares / len as f64).sqrt();
        guess.exponent == actual.exponent && (guess.mean - actual.mean).abs() <= 1e4 * spread
    };
    if !scan.reference.iter().zip(&whole).all(suits) {
        scan.reference = &whole;
        batched = scan.run(engine, count)?;
    }
    Ok(if batches.is_some() { batched.as_given() } else { batched.automatic() })
}
