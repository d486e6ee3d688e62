//! A random walk as a function on the unit cube, so that the engine can integrate it.
//!
//! The first steps take the cube's coordinates, and gain from quasi-random points. The later ones
//! take a stream that is keyed by those coordinates.

use serde::{Deserialize, Serialize};

use super::chain::{Chain, Walkers, finite};
use crate::error::Result;
use crate::function::{Function, Pace, Scratch, Shared};
use crate::methods::curve::Node;
use crate::points::{hashed_uniform, keys_of};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::{linear, reduce};

/// A user's function, with its name for messages.
pub type Named = (String, Shared);

/// What a walk adds up at the points that it visits, times its weight there.
#[derive(Clone, Serialize, Deserialize)]
pub enum Score {
    Of(Named),
    /// An output for each node: its offset, plus its factor times a function of the node and the point.
    AtNodes {
        function: Named,
        nodes: Vec<(Node, f64, f64)>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Walk {
    pub chain: Chain,
    /// The walk starts at a uniform point, with this function there as its weight. With `None`
    /// it starts at the point that follows the cube's coordinates.
    pub start: Option<Named>,
    pub score: Score,
    /// The steps that a walk takes on average.
    pub mean_steps: f64,
}

impl Walk {
    fn leading_steps(&self) -> usize {
        (16 / self.chain.uniforms()).clamp(1, 5)
    }

    fn start_uniforms(&self) -> usize {
        if self.start.is_some() { self.chain.region.len() } else { 0 }
    }

    /// Of the cube.
    pub fn dimension(&self) -> usize {
        self.start_uniforms() + self.leading_steps() * self.chain.uniforms()
    }

    /// Shows `visit` the walkers at their start and after each step.
    fn run(
        &self,
        input: View<'_>,
        scratch: &mut Scratch,
        mut visit: impl FnMut(&Walkers, &mut Scratch) -> Result<()>,
    ) -> Result<()> {
        let (d, count) = (self.chain.region.len(), input.len());
        let mut walkers = Walkers {
            origins: (0..count).collect(),
            x: Rows::new(d, count),
            weights: vec![1.0; count],
        };
        let first = if self.start.is_some() { 0 } else { self.dimension() };
        walkers
            .x
            .iter_mut()
            .zip(input.iter().skip(first))
            .for_each(|(row, x)| row.copy_from_slice(x));
        if let Some((name, function)) = &self.start {
            self.chain.place(&mut walkers.x);
            let mut values = Rows::default();
            finite(name, function, walkers.x.view(), &mut values, scratch)?;
            walkers.weights =
                values.row(0).iter().map(|value| value * self.chain.volume()).collect();
        }
        let (keys, mut used) =
            (keys_of(input.leading(self.chain.uniforms())), self.start_uniforms());
        while !walkers.origins.is_empty() {
            visit(&walkers, scratch)?;
            if used < self.dimension() {
                self.chain.step(&mut walkers, |origin, k| input.row(used + k)[origin], scratch)?;
            } else {
                self.chain.step(
                    &mut walkers,
                    |origin, k| hashed_uniform(keys[origin], (used + k) as u64),
                    scratch,
                )?;
            }
            used += self.chain.uniforms();
        }
        Ok(())
    }

    /// Scores all visits at each node. With the walks in order of falling length, those that
    /// reach any one step come first, and the sums over steps are vector additions.
    fn score_at_nodes(
        &self,
        input: View<'_>,
        (name, function): &Named,
        nodes: &[(Node, f64, f64)],
        out: &mut Rows,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (d, mut steps, mut lengths) =
            (self.chain.region.len(), Vec::new(), vec![0; input.len()]);
        self.run(input, scratch, |walkers, _| {
            walkers.origins.iter().for_each(|&origin| lengths[origin] += 1);
            steps.push((
                walkers.origins.clone(),
                walkers.x.view().to_flat(),
                walkers.weights.clone(),
            ));
            Ok(())
        })?;
        let mut order: Vec<usize> = (0..input.len()).collect();
        order.sort_unstable_by_key(|&origin| (std::cmp::Reverse(lengths[origin]), origin));
        let mut ranks = vec![0; input.len()];
        order.into_iter().enumerate().for_each(|(rank, origin)| ranks[origin] = rank);

        let visits = lengths.iter().sum();
        let (mut pairs, mut weights, mut first) = (Rows::new(2 * d, visits), vec![0.0; visits], 0);
        for (origins, x, own) in &steps {
            for (row, values) in pairs
                .iter_mut()
                .skip(d)
                .chain([&mut weights[..]])
                .zip(x.chunks(origins.len()).chain([&own[..]]))
            {
                origins
                    .iter()
                    .zip(values)
                    .for_each(|(&origin, &value)| row[first + ranks[origin]] = value);
            }
            first += origins.len();
        }
        let (mut values, mut sums) = (Rows::default(), vec![0.0; input.len()]);
        for ((node, offset, factor), row) in nodes.iter().zip(out.iter_mut()) {
            pairs.iter_mut().zip(node).for_each(|(row, &z)| row.fill(z));
            function.evaluate(pairs.view(), &mut values, scratch)?;
            sums.fill(0.0);
            linear::add_products(
                &mut sums,
                values.row(0),
                &weights,
                &steps.iter().map(|step| step.0.len()).collect::<Vec<_>>(),
            );
            if !reduce::all_finite(&sums) {
                finite(name, function, pairs.view(), &mut values, scratch)?;
            }
            row.iter_mut().zip(&ranks).for_each(|(out, &rank)| *out = offset + factor * sums[rank]);
        }
        Ok(())
    }
}

portable!(Walk as Function);

impl Function for Walk {
    fn outputs(&self) -> usize {
        if let Score::AtNodes { nodes, .. } = &self.score { nodes.len() } else { 1 }
    }

    fn pace(&self) -> Pace {
        let (Score::Of((_, score)) | Score::AtNodes { function: (_, score), .. }) = &self.score;
        let step =
            self.chain.pace().and(score.pace().times(self.outputs() as f64)).and(Pace::Native(8.0));
        self.start
            .iter()
            .fold(step.times(self.mean_steps), |pace, (_, start)| pace.and(start.pace()))
    }

    fn evaluate(&self, input: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(self.outputs(), input.len());
        match &self.score {
            Score::AtNodes { function, nodes } => {
                self.score_at_nodes(input, function, nodes, out, scratch)
            }
            Score::Of((name, function)) => {
                let (sums, mut values) = (out.row_mut(0), Rows::default());
                sums.fill(0.0);
                self.run(input, scratch, |walkers, scratch| {
                    finite(name, function, walkers.x.view(), &mut values, scratch)?;
                    walkers
                        .origins
                        .iter()
                        .zip(values.row(0))
                        .zip(&walkers.weights)
                        .for_each(|((&origin, value), weight)| sums[origin] += weight * value);
                    Ok(())
                })
            }
        }
    }

    fn may_vanish(&self, _: usize) -> bool {
        true
    }
}
