//! Spreads a pilot's own arithmetic over the threads, in a way that leaves its bits alone.

use super::{Engine, Job};
use crate::error::Result;

type Work<'a> = &'a (dyn Fn(usize) -> Vec<f64> + Sync);

struct Each<'a>(usize, Work<'a>);

impl Job for Each<'_> {
    type Block = usize;
    type Output = Vec<f64>;

    fn blocks(&self) -> u64 {
        self.0 as u64
    }

    fn blocks_per_chunk(&self) -> u64 {
        1
    }

    fn needs_caller(&self) -> bool {
        false
    }

    fn prepare(&self, index: u64, block: &mut usize) {
        *block = index as usize;
    }

    fn evaluate(&self, _: &mut usize) -> Result<()> {
        Ok(())
    }

    fn reduce(&self, block: &mut usize, output: &mut Vec<f64>) -> Result<()> {
        *output = self.1(*block);
        Ok(())
    }
}

impl Engine<'_> {
    /// Does the work for each index below `count`. `take` gets the results in order.
    pub fn for_each(
        &self,
        count: usize,
        work: Work<'_>,
        take: &mut (dyn FnMut(Vec<f64>) + Send),
    ) -> Result<()> {
        self.run(&Each(count, work), 0..count as u64, take)
    }
}
