//! Draws independent points of a distribution into an array.

use std::sync::Mutex;

use crate::engine::{Engine, Job, lock};
use crate::error::Result;
use crate::function::{Scratch, Shared, check_finite};
use crate::points::{Cursor, Seed, Span};
use crate::rows::Rows;

struct Drawing<'a> {
    draw: &'a Shared,
    uniforms: usize,
    seed: Seed,
    len: usize,
    block_len: usize,
    /// For each block, its stretch of each row of the array.
    targets: Vec<Mutex<Vec<&'a mut [f64]>>>,
}

#[derive(Default)]
struct Block {
    index: usize,
    u: Rows,
    x: Rows,
    cursor: Cursor,
    scratch: Scratch,
}

impl Job for Drawing<'_> {
    type Block = Block;
    type Output = ();

    fn blocks(&self) -> u64 {
        self.targets.len() as u64
    }

    fn blocks_per_chunk(&self) -> u64 {
        if self.needs_caller() { 1 } else { 16 }
    }

    fn needs_caller(&self) -> bool {
        self.draw.pace().needs_caller()
    }

    fn prepare(&self, index: u64, block: &mut Block) {
        block.index = index as usize;
        let start = block.index * self.block_len;
        let len = self.block_len.min(self.len - start);
        block.u.reshape(self.uniforms, len);
        block.cursor.fill(
            self.seed,
            Span { replicate: 0, start: start as u64, len, column: 0 },
            &mut block.u,
        );
    }

    fn evaluate(&self, Block { u, x, scratch, .. }: &mut Block) -> Result<()> {
        self.draw.evaluate(u.view(), x, scratch)
    }

    fn reduce(&self, Block { index, u, x, .. }: &mut Block, (): &mut ()) -> Result<()> {
        for (target, row) in lock(&self.targets[*index]).iter_mut().zip(x.iter()) {
            check_finite("the distribution's ppf", u.view(), row, || {
                "it must be finite between 0 and 1".into()
            })?;
            target.copy_from_slice(row);
        }
        Ok(())
    }
}

/// `draw` takes `uniforms` numbers to a point. `out` has a row for each coordinate.
pub fn sample(
    engine: &Engine<'_>,
    draw: &Shared,
    uniforms: usize,
    seed: Seed,
    out: &mut [f64],
) -> Result<()> {
    let (len, block_len) =
        (out.len() / draw.outputs(), if draw.pace().needs_caller() { 8192 } else { 1024 });
    let mut targets: Vec<Vec<&mut [f64]>> =
        std::iter::repeat_with(Vec::new).take(len.div_ceil(block_len)).collect();
    for row in out.chunks_mut(len.max(1)) {
        targets
            .iter_mut()
            .zip(row.chunks_mut(block_len))
            .for_each(|(target, stretch)| target.push(stretch));
    }
    let job = Drawing {
        draw,
        uniforms,
        seed,
        len,
        block_len,
        targets: targets.into_iter().map(Mutex::new).collect(),
    };
    engine.run(&job, 0..job.chunks(), |()| {})
}
