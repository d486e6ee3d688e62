//! The classical rules on a product grid, for comparison with sampling.

use crate::engine::{Engine, Job};
use crate::error::{Result, require};
use crate::function::{Scratch, Shared, check_finite};
use crate::rows::Rows;
use crate::simd::linear;
use crate::stats::moments::Moments;
use crate::wide::Wide;

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// At the left end of each cell.
    Rectangle,
    Trapezoid,
    Simpson,
}

struct Grid<'a> {
    function: &'a Shared,
    limits: &'a [[f64; 2]],
    rule: Rule,
    /// Along each axis.
    nodes: u64,
}

#[derive(Default)]
struct Block {
    x: Rows,
    weights: Vec<f64>,
    values: Rows,
    moments: Moments,
    scratch: Scratch,
}

impl Grid<'_> {
    fn block_len(&self) -> u64 {
        ((1 << 22) / self.function.outputs() as u64).clamp(4, 2048)
    }

    fn points(&self) -> u64 {
        self.nodes.pow(self.limits.len() as u32)
    }

    /// The place of a node on the unit interval, and its weight. The weights average to 1.
    fn node(&self, index: u64) -> (f64, f64) {
        let cells = (self.nodes - u64::from(self.rule != Rule::Rectangle)) as f64;
        let weight = match (self.rule, index == 0 || index + 1 == self.nodes) {
            (Rule::Rectangle, _) | (Rule::Trapezoid, false) => 1.0,
            (Rule::Trapezoid, true) => 0.5,
            (Rule::Simpson, true) => 1.0 / 3.0,
            (Rule::Simpson, false) => [2.0, 4.0][index as usize % 2] / 3.0,
        };
        (index as f64 / cells, weight * self.nodes as f64 / cells)
    }
}

impl Job for Grid<'_> {
    type Block = Block;
    type Output = Moments;

    fn blocks(&self) -> u64 {
        self.points().div_ceil(self.block_len())
    }

    fn blocks_per_chunk(&self) -> u64 {
        1
    }

    fn needs_caller(&self) -> bool {
        self.function.pace().needs_caller()
    }

    fn prepare(&self, index: u64, Block { x, weights, .. }: &mut Block) {
        x.reshape(
            self.limits.len(),
            self.block_len().min(self.points() - index * self.block_len()) as usize,
        );
        *weights = vec![1.0; x.len()];
        let mut period = 1;
        for (row, [low, high]) in x.iter_mut().zip(self.limits) {
            for ((x, weight), point) in
                row.iter_mut().zip(weights.iter_mut()).zip(index * self.block_len()..)
            {
                let (u, factor) = self.node(point / period % self.nodes);
                (*x, *weight) = (low * (1.0 - u) + high * u, *weight * factor);
            }
            period *= self.nodes;
        }
    }

    fn evaluate(&self, Block { x, values, scratch, .. }: &mut Block) -> Result<()> {
        self.function.evaluate(x.view(), values, scratch)
    }

    fn reduce(
        &self,
        Block { x, weights, values, moments, .. }: &mut Block,
        total: &mut Moments,
    ) -> Result<()> {
        for row in values.iter_mut() {
            linear::multiply_by(row, weights);
            check_finite("f", x.view(), row, || {
                "a grid includes the ends of the range, so f must be finite there".into()
            })?;
        }
        moments.measure(values.view(), &vec![0; values.rows()], 0);
        total.merge(moments);
        Ok(())
    }
}

/// On the largest grid of at most `budget` points.
pub fn grid_rule(
    engine: &Engine<'_>,
    function: &Shared,
    limits: &[[f64; 2]],
    rule: Rule,
    budget: u64,
) -> Result<Vec<f64>> {
    let d = limits.len() as u32;
    let guess = (budget as f64).powf(1.0 / f64::from(d)).round() as u64;
    let nodes = guess - u64::from(guess.checked_pow(d).is_none_or(|points| points > budget));
    let least = if rule == Rule::Simpson { 3 } else { 2 };
    require!(
        nodes >= least,
        "the smallest grid of this rule has {least}^{d} points, which is more than n={budget}; raise n, or use ulam.integrate"
    );
    let grid = Grid {
        function,
        limits,
        rule,
        nodes: nodes - u64::from(rule == Rule::Simpson && nodes.is_multiple_of(2)),
    };
    let mut total = Moments::default();
    engine.run(&grid, 0..grid.chunks(), |part| total.merge(&part))?;
    let volume =
        limits.iter().fold(Wide::ONE, |volume, [low, high]| volume * Wide::from(high - low));
    Ok(total
        .components
        .iter()
        .map(|part| (part.wide(part.mean + part.mean_rest) * volume).to_f64())
        .collect())
}
