//! Lowers a model's misfit by limited-memory BFGS (Nocedal, 1980).
//!
//! The first guess at the Hessian is Fisher's information, in one block for each coordinate of each
//! layer. Couplings carry a lasso penalty in proportion to the misfit, since most should be 0.

use std::ops::Range;

use super::model::Model;
use super::objective::{Objective, Wanted};
use super::particles::Particles;
use crate::engine::Engine;
use crate::error::Result;
use crate::maps::transport::Target;
use crate::maps::triangular::Role;
use crate::maps::unbounded::Unbounded;
use crate::pilot::gaussian::moved;
use crate::points::hashed_uniform;
use crate::simd::linear::{add_scaled, invert_lower, scale_and_shift};
use crate::simd::reduce::{all_finite, dot};
use crate::simd::square::Square;

/// Within this of 0, a coupling's penalty is a parabola.
const LASSO_ROUNDING: f64 = 0.02;

/// Of Cauchy's prior on how far the affine part of a layer moves.
const AFFINE_WIDTH: f64 = 0.1;

/// What the preconditioner adds to each curvature, over its component's share of the mass.
const DAMPING: f64 = 0.01;

/// The share of the plain likelihood in the loss, over the misfit.
const LIKELIHOOD: f64 = 0.3;

/// The steps that one burst hands on to the next.
const MEMORY: usize = 20;

/// The particles that a model is fitted to, and others that judge it.
#[derive(Clone)]
pub struct Data {
    pub training: Particles,
    pub held_out: Particles,
}

impl Data {
    /// A random quarter is held out.
    pub fn new(all: &Particles) -> Self {
        let [training, held_out] = [false, true]
            .map(|is_held| all.chosen(&|k| (hashed_uniform(0, k as u64) < 0.25) == is_held));
        Self { training, held_out }
    }

    #[must_use]
    pub fn joined(&self, other: &Self) -> Self {
        Self {
            training: self.training.joined(&other.training),
            held_out: self.held_out.joined(&other.held_out),
        }
    }

    /// See [`Particles::carried`].
    #[must_use]
    pub fn carried(&self, target: &Target, from: &Unbounded, to: &Unbounded) -> Self {
        Self {
            training: self.training.carried(target, from, to),
            held_out: self.held_out.carried(target, from, to),
        }
    }
}

/// A model on its way down.
pub struct Descent {
    /// The best so far, and its misfit at the held-out particles.
    pub best: Model,
    pub misfit: f64,
    /// That misfit over what it was before the last burst.
    pub progress: f64,
    current: Model,
    /// The numbers that it started from.
    start: Vec<f64>,
    /// Its last steps, and the changes that they made in the slopes.
    history: Vec<[Vec<f64>; 2]>,
    /// At the training particles.
    pub own_misfit: f64,
    training: Objective,
    held_out: Objective,
}

/// Inverses of the blocks of the Hessian's Cholesky factor.
struct Preconditioner(Vec<(Range<usize>, Square)>);

impl Preconditioner {
    fn solve(&self, slopes: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; slopes.len()];
        for (place, inverse) in &self.0 {
            for (row, half) in inverse.apply(&slopes[place.clone()]).into_iter().enumerate() {
                add_scaled(&mut out[place.clone()], half, &inverse[row][..=row]);
            }
        }
        out
    }
}

impl Descent {
    /// `effort` counts the rough nanoseconds that it takes.
    pub fn new(
        engine: &Engine<'_>,
        mut model: Model,
        data: &Data,
        effort: &mut f64,
    ) -> Result<Self> {
        let [training, held_out] =
            [&data.training, &data.held_out].map(|it| Objective::new(&model, it));
        // The best common factor of the masses may be huge, and each try closes in on it.
        for _ in 0..4 {
            let slopes = training.sums(engine, &model, Wanted::Slopes(0.0))?.rest;
            *effort += 2.0 * training.cost;
            let excess =
                (1.0 + slopes[..model.log_masses().len()].iter().sum::<f64>()).max(1e-15).ln();
            model.components.iter_mut().for_each(|it| it.log_mass -= excess);
            model.floor = model.floor.map(|log| log - excess);
            if excess.abs() < 0.5 {
                break;
            }
        }
        let misfit = held_out.sums(engine, &model, Wanted::Misfit)?.misfit.min(f64::MAX);
        Ok(Self {
            best: model.clone(),
            misfit,
            progress: 0.0,
            start: model.numbers(),
            history: Vec::new(),
            own_misfit: misfit,
            current: model,
            training,
            held_out,
        })
    }

    /// For each number, the curvature and the centre of the parabola that stands in for its penalty.
    fn penalties(&self, misfit: f64) -> [Vec<f64>; 2] {
        let (shares, noise) = (self.current.shares(), misfit / self.training.effective);
        let (mut ridges, mut centers) = (vec![0.0; shares.len()], self.start.clone());
        for (component, share) in self.current.components.iter().zip(shares) {
            for layer in &component.layers {
                for (role, x) in layer.layout.roles().into_iter().zip(&layer.numbers) {
                    let center = &mut centers[ridges.len()];
                    *center =
                        if matches!(role, Role::Coupling | Role::Shape) { 0.0 } else { *center };
                    ridges.push(match role {
                        Role::Coupling => (noise * share).sqrt() / x.hypot(LASSO_ROUNDING),
                        Role::Affine => noise / (AFFINE_WIDTH.powi(2) + (x - *center).powi(2)),
                        Role::Shape => 2.0 * noise,
                        _ => 0.0,
                    });
                }
            }
        }
        [ridges, centers]
    }

    fn preconditioner(&self, information: &[f64], ridges: &[f64]) -> Option<Preconditioner> {
        let (shares, least) = (self.current.shares(), 1.0 / self.training.effective);
        let of_mass = |k: usize| {
            (k..k + 1, Square::diagonal(&[(information[k].max(shares[k]) + least).sqrt().recip()]))
        };
        let mut blocks = Vec::from_iter((0..shares.len()).map(of_mass));
        let (mut first, mut rest) = (shares.len(), &information[shares.len()..]);
        for (component, share) in self.current.components.iter().zip(information) {
            for size in
                component.layers.iter().flat_map(|layer| layer.layout.rows()).map(|row| row.len())
            {
                let side = size.next_multiple_of(4);
                let own = rest.split_off(..side * side)?;
                let mut block = Square::from_fn(size, &|i, j| own[i.min(j) * side + i.max(j)]);
                for k in 0..size {
                    block[k][k] += 1e-3 * block[k][k] + ridges[first + k] + DAMPING * share + least;
                }
                blocks.push((
                    first..first + size,
                    Square { size, entries: invert_lower(&block.cholesky()?.entries, size) },
                ));
                first += size;
            }
        }
        Some(Preconditioner(blocks))
    }

    /// Takes up to so many steps, and then judges the model.
    pub fn burst(&mut self, engine: &Engine<'_>, steps: usize, effort: &mut f64) -> Result<()> {
        let start = self.training.sums(engine, &self.current, Wanted::Curvature)?;
        let (misfit, d) =
            (self.own_misfit.min(self.misfit).clamp(1e-12, 1.0), self.current.dimension() as f64);
        *effort += self.training.cost * (3.0 + 0.3 * d) / self.training.stride as f64;
        let ([ridges, centers], share) =
            (self.penalties((misfit * self.misfit.min(1.0)).sqrt()), LIKELIHOOD * misfit);
        let mut own_misfit = self.own_misfit;
        self.progress = 1.0;
        let Some(preconditioner) = self.preconditioner(&start.rest, &ridges) else { return Ok(()) };
        let training = &self.training;
        let mut evaluate = |model: &Model, numbers: &[f64]| {
            let mut sums = training.sums(engine, model, Wanted::Slopes(share))?;
            *effort += 2.0 * training.cost + 30.0 * numbers.len() as f64;
            let offsets = moved(numbers, -1.0, &centers);
            let pulls = Vec::from_iter(offsets.iter().zip(&ridges).map(|(x, ridge)| x * ridge));
            add_scaled(&mut sums.rest, 1.0, &pulls);
            add_scaled(&mut sums.rest, share, &model.shares());
            let loss = sums.misfit
                + share * (model.log_mass() - sums.log_likelihood)
                + 0.5 * dot(&pulls, &offsets);
            Result::Ok((
                if all_finite(&sums.rest) { loss } else { f64::NAN },
                sums.misfit,
                sums.rest,
            ))
        };
        let mut numbers = self.current.numbers();
        let (mut loss, _, mut slopes) = evaluate(&self.current, &numbers)?;
        let (history, mut length, mut left) = (&mut self.history, 1f64, steps);
        history.drain(..history.len().saturating_sub(MEMORY));
        while left > 0 && loss.is_finite() {
            let direction = direction(&slopes, history, &preconditioner);
            let promise = dot(&slopes, &direction);
            if promise < 1e-3 * misfit || promise.is_nan() {
                break;
            }
            length = length.min(1.0 / promise.sqrt());
            let trial = moved(&numbers, -length, &direction);
            let model = self.current.with_numbers(&trial);
            let (new_loss, new_misfit, new_slopes) = model
                .as_ref()
                .map_or(Ok((f64::NAN, 0.0, Vec::new())), |it| evaluate(it, &trial))?;
            left -= 1;
            match model.filter(|_| new_loss < loss - 1e-4 * length * promise) {
                Some(model) => {
                    let (step, change) =
                        (moved(&trial, -1.0, &numbers), moved(&new_slopes, -1.0, &slopes));
                    own_misfit = new_misfit;
                    history.extend((dot(&step, &change) > 0.0).then_some([step, change]));
                    (self.current, numbers, loss, slopes, length) =
                        (model, trial, new_loss, new_slopes, (4.0 * length).min(1.0));
                }
                None => {
                    let least = 0.5 * length * promise / (new_loss - loss + length * promise);
                    length *= if least > 0.1 { least.min(0.5) } else { 0.1 };
                }
            }
        }
        // A model that has changed this much has another Hessian.
        if own_misfit < self.own_misfit - 0.3 {
            history.clear();
        }
        self.own_misfit = own_misfit;
        let misfit = self.held_out.sums(engine, &self.current, Wanted::Misfit)?.misfit;
        *effort += self.held_out.cost;
        if misfit < self.misfit {
            (self.progress, self.misfit, self.best) =
                (misfit / self.misfit, misfit, self.current.clone());
        }
        Ok(())
    }
}

/// The inverse Hessian times the slopes, from earlier steps and the changes that they made in those.
fn direction(
    slopes: &[f64],
    history: &[[Vec<f64>; 2]],
    preconditioner: &Preconditioner,
) -> Vec<f64> {
    let (mut rest, mut alphas) = (slopes.to_vec(), Vec::new());
    for [step, change] in history.iter().rev() {
        alphas.push(dot(step, &rest) / dot(step, change));
        add_scaled(&mut rest, -alphas[alphas.len() - 1], change);
    }
    let mut direction = preconditioner.solve(&rest);
    if let Some([step, change]) = history.last() {
        scale_and_shift(
            &mut direction,
            dot(step, change) / dot(change, &preconditioner.solve(change)),
            0.0,
        );
    }
    for ([step, change], alpha) in history.iter().zip(alphas.into_iter().rev()) {
        let beta = dot(change, &direction) / dot(step, change);
        add_scaled(&mut direction, alpha - beta, step);
    }
    direction
}
