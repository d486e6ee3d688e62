//! One part of a mixture with its random numbers drawn: the first half of the pipeline.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::distributions::complement;
use crate::function::Scratch;
use crate::maps::channel::Chain;
use crate::maps::ends::Ends;
use crate::maps::mixture::{Fraction, Mixture, Part};
use crate::maps::warp::RandomWarp;
use crate::maps::{Domain, Weights, symmetry};
use crate::points::{Cursor, Family, Reach, Seed, Source, Span};
use crate::rows::Rows;
use crate::stats::marks::Place;
use crate::wide::Wide;

/// All that it takes to make a [`Sampler`] again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recipe {
    pub mixture: Arc<Mixture>,
    /// The part that it samples.
    pub index: usize,
    pub seed: Seed,
    pub reach: Reach,
    pub warp: RandomWarp,
}

impl Recipe {
    /// For one part on its own, with no random warp.
    pub fn alone(part: Part, seed: Seed, replicates: usize, length: u64) -> Self {
        let reach = Reach { replicates, length, is_open: true };
        Self {
            mixture: Arc::new(Mixture::new(vec![part])),
            index: 0,
            seed,
            reach,
            warp: RandomWarp::NONE,
        }
    }
}

#[derive(Debug)]
pub struct Sampler {
    pub recipe: Recipe,
    pub source: Source,
    dimension: usize,
    chain: Chain,
    fraction: Option<Fraction>,
    /// The rows whose chart takes complements. See [`Domain::takes_complements`].
    complements: Vec<bool>,
    /// The factor that every weight shares.
    pub constant: Wide,
}

/// What a thread needs to place one block after another.
#[derive(Debug, Default)]
pub struct Workspace {
    cursor: Cursor,
    pub scratch: Scratch,
}

impl Sampler {
    pub fn new(recipe: Recipe, domain: &Domain) -> Self {
        let (mixture, dimension) = (&recipe.mixture, domain.dimension());
        let (Part { channel, share, .. }, complements) =
            (&mixture.parts[recipe.index], domain.takes_complements());
        let stays_inside = channel.ends == Ends::Kept
            && channel.family != Family::Lattice
            && mixture.symmetry.is_none();
        let chain = channel.onto(&domain.intervals, complements.clone());
        let ranks = Vec::from_iter((0..dimension).map(|axis| channel.rank(axis)));
        Self {
            source: Source::new(channel.family, recipe.seed.child(0), &ranks, recipe.reach),
            dimension,
            constant: chain.constant()
                * (domain.sign * mixture.total_share() as f64 / *share as f64).into(),
            chain: if stays_inside { chain.for_inner_points() } else { chain },
            fraction: mixture.fraction(recipe.index, &domain.intervals),
            complements,
            recipe,
        }
    }

    pub fn part(&self) -> &Part {
        &self.recipe.mixture.parts[self.recipe.index]
    }

    /// The evaluations that one point stands for.
    pub fn group_size(&self) -> u64 {
        self.recipe.mixture.group_size(self.dimension)
    }

    /// Rough nanoseconds that its maps take for a point.
    pub fn cost(&self) -> f64 {
        self.chain.cost() + self.fraction.as_ref().map_or(0.0, Fraction::cost)
    }

    /// Whether it samples the whole integrand, and not a fraction of it.
    pub fn is_whole(&self) -> bool {
        self.fraction.is_none()
    }

    /// Whether every point has the same weight, but for the warp.
    pub fn is_uniform(&self) -> bool {
        self.fraction.is_none() && self.chain.is_even()
    }

    /// Whether its points are made from their normal scores, by the last of its maps.
    pub fn ends_in_scores(&self) -> bool {
        self.fraction.is_none() && self.chain.ends_in_scores()
    }

    /// The points of the spans, in the domain's intervals or as complements, and their weights.
    pub fn place(&self, spans: &[Span], x: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        self.in_cube(spans, x, weights, work);
        self.chain.forward(x, weights, &mut work.scratch);
        match &self.fraction {
            Some(fraction) if self.complements.contains(&true) => {
                work.scratch.with(|plain, scratch| {
                    plain.copy_from(x.view());
                    self.undo_complements(plain);
                    fraction.apply(plain, weights.linear_mut(), scratch);
                })
            }
            Some(fraction) => fraction.apply(x, weights.linear_mut(), &mut work.scratch),
            None => {}
        }
    }

    /// The same, as normal scores, for a sampler that [`Self::ends_in_scores`].
    pub fn score(&self, spans: &[Span], z: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        self.in_cube(spans, z, weights, work);
        self.chain.to_scores(z, weights, &mut work.scratch);
    }

    /// The same for the whole integrand and with no complements, for the occasional use of a pilot.
    pub fn points(&self, spans: &[Span]) -> (Rows, Weights) {
        let (mut x, mut weights, mut work) = Default::default();
        self.in_cube(spans, &mut x, &mut weights, &mut work);
        self.chain.forward(&mut x, &mut weights, &mut work.scratch);
        self.undo_complements(&mut x);
        (x, weights)
    }

    /// One point as [`Self::place`] gives it, and the logarithm of its whole weight.
    pub fn locate(&self, Place { replicate, index, member, .. }: Place) -> (Vec<f64>, f64) {
        let (mut x, mut weights, mut work) = Default::default();
        // A place may have come from a file.
        let Reach { replicates, length, .. } = self.recipe.reach;
        let span =
            Span { replicate: replicate % replicates, start: index % length, len: 1, column: 0 };
        self.place(&[span], &mut x, &mut weights, &mut work);
        let member = member % x.len();
        (x.column(member), weights.into_logs()[member] + self.constant.log())
    }

    fn undo_complements(&self, x: &mut Rows) {
        x.iter_mut()
            .zip(&self.complements)
            .filter(|row| *row.1)
            .for_each(|(row, _)| complement::undo(row));
    }

    fn in_cube(&self, spans: &[Span], x: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        let (Workspace { cursor, scratch }, Recipe { mixture, seed, warp, .. }) =
            (work, &self.recipe);
        let channel = &self.part().channel;
        x.reshape(self.dimension, spans.iter().map(|span| span.len).sum());
        weights.reset(x.len());
        for &span in spans {
            self.source.fill(span, x, cursor);
            warp.apply(channel.family, seed.key(), span, x, weights);
        }
        channel.ends.apply(x, weights, scratch);
        if let Some(cells) = mixture.symmetry {
            symmetry::spread(cells, x, weights, scratch);
        }
    }
}
