//! How far a model Q is from the integrand's size f at some particles, and the slopes of that.
//!
//! The misfit is the generalised Kullback-Leibler divergence: the sum of f log(f / Q) - f + Q, each
//! times the particle's volume. Every term vanishes where Q = f, so a model that can match the
//! integrand does so from few points, whatever their weights. A share of the plain likelihood keeps it
//! from putting mass where no particle is.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Mutex;

use super::model::Model;
use super::particles::{Particles, log_sums};
use crate::engine::{Engine, lock};
use crate::error::Result;
use crate::maps::tails::HeavyTails;
use crate::maps::triangular::{Seen, Slopes, Sweep, Trace};
use crate::rows::Rows;
use crate::simd::{linear, math, reduce};

const BLOCK: usize = 128;

/// A component with less than e^-12 of the density at every point of a block is left out there.
const FAINT: f64 = 12.0;

/// Beyond so many times the mean weight, a term of Q grows only as its logarithm.
const KNEE: f64 = 50.0;

/// So does the logarithm of f / Q beyond this. One outlier then cannot outweigh all other particles.
const FAR: f64 = 6.0;

/// The effective particles that the curvature needs, for each dimension.
const CURVATURE_POINTS: f64 = 30.0;

struct Block {
    particles: Particles,
    weights: Vec<f64>,
    /// The components that matter here, each with the points in its frame.
    members: Vec<(usize, Rows)>,
}

/// It serves the models that have the frames of the one that it was made for.
pub struct Objective {
    blocks: Vec<Block>,
    knee: f64,
    /// The curvature needs only one block in so many.
    pub stride: usize,
    /// How many equal weights would be as steady as the particles'.
    pub effective: f64,
    /// Rough nanoseconds for the misfit alone.
    pub cost: f64,
    spare: Mutex<Vec<Workspace>>,
}

#[derive(Default)]
struct Workspace {
    /// For each member, one for each layer.
    traces: Vec<Vec<Trace>>,
    sweep: Sweep,
    by_z: Rows,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Misfit,
    /// With this share of the likelihood.
    Slopes(f64),
    /// Fisher's information, by [`Slopes::outer_products`].
    Curvature,
}

/// Sums over the particles.
pub struct Sums {
    pub misfit: f64,
    pub log_likelihood: f64,
    /// What was wanted of each mass, and then of each layer.
    pub rest: Vec<f64>,
}

struct Prepared {
    log_mass: f64,
    layers: Vec<(Slopes, Range<usize>)>,
}

impl Objective {
    /// The volumes are scaled so that the weights add up to 1.
    pub fn new(model: &Model, particles: &Particles) -> Self {
        let (mut all, log_mass) = (particles.clone(), particles.log_mass());
        linear::scale_and_shift(&mut all.volumes, 1.0, -log_mass);
        let mut members = vec![vec![true; all.len()]];
        if model.components.len() > 1 {
            let parts = model.log_parts(&all, HeavyTails(0.0), &model.log_masses());
            let totals = log_sums(&parts);
            let owner =
                |k: usize| (0..parts.len()).max_by(|&a, &b| parts[a][k].total_cmp(&parts[b][k]));
            let mut order = Vec::from_iter((0..all.len()).map(|k| (owner(k), k)));
            order.sort_unstable();
            let order = Vec::from_iter(order.into_iter().map(|it| it.1));
            all = all.gathered(&order);
            members = parts
                .iter()
                .map(|logs| order.iter().map(|&k| logs[k] > totals[k] - FAINT).collect())
                .collect();
        }
        let (weights, mut blocks, mut cost) = (all.weights(), Vec::new(), 0.0);
        for start in (0..all.len()).step_by(BLOCK) {
            let range = start..all.len().min(start + BLOCK);
            let particles = all.gathered(&Vec::from_iter(range.clone()));
            let mut block =
                Block { particles, weights: weights[range.clone()].to_vec(), members: Vec::new() };
            for (index, component) in model.components.iter().enumerate() {
                if members[index][range.clone()].contains(&true) {
                    let mut y = block.particles.y.clone();
                    component.frame.invert(&mut y);
                    y.iter_mut()
                        .for_each(|row| row.iter_mut().for_each(|y| *y = y.clamp(-1e8, 1e8)));
                    block.members.push((index, y));
                    cost += range.len() as f64
                        * (6.0 + component.layers.iter().map(|it| it.layout.cost()).sum::<f64>());
                }
            }
            blocks.push(block);
        }
        let effective = 1.0 / reduce::dot(&weights, &weights);
        let stride = if model.components.len() > 1 {
            1
        } else {
            (effective / (CURVATURE_POINTS * model.dimension() as f64).max(200.0)) as usize
        };
        Self {
            blocks,
            stride: stride.max(1),
            knee: KNEE / effective,
            effective,
            cost,
            spare: Mutex::default(),
        }
    }

    /// The places of each layer's part in [`Sums::rest`].
    pub fn places(model: &Model, wanted: Wanted) -> Vec<Range<usize>> {
        let mut end = model.log_masses().len();
        let place = |layer: &crate::maps::triangular::Triangular| {
            let sides = layer.layout.rows().into_iter().map(|row| row.len().next_multiple_of(4));
            let start = end;
            end += match wanted {
                Wanted::Misfit => 0,
                Wanted::Slopes(_) => layer.numbers.len(),
                Wanted::Curvature => sides.map(|side| side * side).sum(),
            };
            start..end
        };
        model.layers().map(place).collect()
    }

    pub fn sums(&self, engine: &Engine<'_>, model: &Model, wanted: Wanted) -> Result<Sums> {
        /// A thread takes about so many nanoseconds of blocks at a time.
        const CHUNK: f64 = 40_000.0;
        let (places, d) = (Self::places(model, wanted), model.dimension());
        let len = places.last().map_or(1, |place| place.end);
        let mut places = places.into_iter();
        let mut prepared = Vec::new();
        for component in &model.components {
            let log_volume: f64 = (0..d).map(|k| component.frame.factor[k * (d + 1)].ln()).sum();
            prepared.push(Prepared {
                log_mass: component.log_mass - log_volume - 0.5 * d as f64 * TAU.ln(),
                layers: component
                    .layers
                    .iter()
                    .map(|it| Slopes::new(it.clone()))
                    .zip(&mut places)
                    .collect(),
            });
        }
        let each = ((CHUNK * self.blocks.len() as f64 / self.cost) as usize).clamp(1, 64);
        let stride = if wanted == Wanted::Curvature { self.stride } else { 1 };
        let work = |chunk: usize| {
            let (mut sums, mut workspace) =
                (vec![0.0; len + 2], lock(&self.spare).pop().unwrap_or_default());
            for block in self.blocks.iter().step_by(stride).skip(chunk * each).take(each) {
                self.add_block(block, (&prepared, model.floor), wanted, &mut workspace, &mut sums);
            }
            lock(&self.spare).push(workspace);
            sums
        };
        let mut rest = vec![0.0; len + 2];
        engine.for_each(self.blocks.len().div_ceil(stride).div_ceil(each), &work, &mut |sums| {
            linear::add_scaled(&mut rest, 1.0, &sums)
        })?;
        linear::scale_and_shift(
            &mut rest,
            self.blocks.len() as f64 / self.blocks.len().div_ceil(stride) as f64,
            0.0,
        );
        let (misfit, log_likelihood) = (rest[len], rest[len + 1]);
        rest.truncate(len);
        Ok(Sums { misfit, log_likelihood, rest })
    }

    /// `sums` are [`Sums::rest`], the misfit and the likelihood.
    fn add_block(
        &self,
        block: &Block,
        (all, floor): (&[Prepared], Option<f64>),
        wanted: Wanted,
        work: &mut Workspace,
        sums: &mut [f64],
    ) {
        let (Block { particles, weights, members }, len) = (block, block.weights.len());
        work.traces.resize_with(work.traces.len().max(members.len()), Vec::new);
        let mut parts = Vec::new();
        for ((index, y), traces) in members.iter().zip(&mut work.traces) {
            let (mut logs, layers) = (vec![all[*index].log_mass; len], &all[*index].layers);
            traces.resize_with(traces.len().max(layers.len()), Trace::default);
            let mut x = y;
            for ((layer, _), trace) in layers.iter().zip(traces) {
                layer.map.normalize(x, trace, &mut logs);
                x = &trace.z;
            }
            x.iter().for_each(|z| linear::subtract_half_square(&mut logs, z, 0.0, 1.0));
            parts.push(logs);
        }
        parts.extend(
            floor.map(|mass| Vec::from_iter(particles.floors.iter().map(|log| log + mass))),
        );
        let totals = match &parts[..] {
            [] => return,
            [only] => only.clone(),
            _ => log_sums(&parts),
        };
        let (mut logs, mut seeds) = (totals.clone(), vec![0.0; len]);
        linear::add_scaled(&mut logs, 1.0, &particles.volumes);
        math::exp(&logs, &mut seeds);
        let (mut misfit, mut likelihood) = (0.0, 0.0);
        for (k, (seed, &weight)) in seeds.iter_mut().zip(weights).enumerate() {
            misfit += if *seed > self.knee {
                self.knee * (1.0 + logs[k] - self.knee.ln())
            } else {
                *seed
            };
            let (mut lack, mut pull) = (particles.heights[k] - totals[k], weight);
            if lack > FAR {
                (lack, pull) = (FAR * (1.0 + (lack / FAR).ln()), weight * FAR / lack);
            }
            if weight > 0.0 {
                misfit += weight * (lack - 1.0);
                likelihood += weight * (particles.heights[k] - lack);
            }
            *seed = match wanted {
                Wanted::Slopes(share) => seed.min(self.knee) - (1.0 + share) * pull,
                _ => {
                    if weight > 0.0 {
                        pull * pull / weight
                    } else {
                        0.0
                    }
                }
            };
        }
        let [sums @ .., misfit_sum, likelihood_sum] = sums else { return };
        (*misfit_sum, *likelihood_sum) = (*misfit_sum + misfit, *likelihood_sum + likelihood);
        let (mut own, mut found) = (vec![0.0; len], Vec::new());
        for (member, mut logs) in parts.into_iter().enumerate().filter(|_| wanted != Wanted::Misfit)
        {
            linear::add_scaled(&mut logs, -1.0, &totals);
            math::exp(&logs, &mut own);
            own.iter_mut()
                .zip(&seeds)
                .for_each(|(own, seed)| *own = if *own > 1e-30 { *own * seed } else { 0.0 });
            sums[members.get(member).map_or(all.len(), |it| it.0)] += reduce::survey(&own).sum;
            let Some((index, y)) = members.get(member) else { break };
            if wanted == Wanted::Curvature {
                own.iter_mut().for_each(|weight| *weight = weight.sqrt());
            }
            let (layers, traces) = (&all[*index].layers, &work.traces[member]);
            work.by_z.copy_from(traces[layers.len() - 1].z.view());
            for row in work.by_z.iter_mut() {
                linear::multiply_by(row, &own);
                linear::scale_and_shift(row, -1.0, 0.0);
            }
            for (depth, (layer, place)) in layers.iter().enumerate().rev() {
                let seen = Seen {
                    x: if depth == 0 { y } else { &traces[depth - 1].z },
                    trace: &traces[depth],
                    weights: &own,
                };
                layer.sweep(seen, &work.by_z, &mut work.sweep);
                found.clear();
                match wanted {
                    Wanted::Curvature => layer.outer_products(seen, &work.sweep, &mut found),
                    _ => layer.sum(seen, &work.sweep, &mut found),
                }
                linear::add_scaled(&mut sums[place.clone()], 1.0, &found);
                if depth > 0 {
                    layer.by_x(&work.sweep, &mut work.by_z);
                }
            }
        }
    }
}
