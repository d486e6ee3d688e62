//! A local search that resamples round its best points, and learns the shape of the valley.
//!
//! This is CMA-ES (Hansen, 2016) with the rank-mu update and cumulative step-size control.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Dxsm;

use crate::simd::linear::{add_scaled, cholesky, scale_and_shift};
use crate::simd::reduce::dot;

/// Beyond this dimension only the step size is learned.
const MAX_SHAPED: usize = 48;

pub struct Evolution {
    mean: Vec<f64>,
    /// The first width along each axis.
    scales: Vec<f64>,
    step: f64,
    /// Of the steps, in units of `scales`, with its Cholesky factor. Empty for the identity.
    covariance: Vec<f64>,
    factor: Vec<f64>,
    path: Vec<f64>,
    /// The standard normal draws behind the last generation.
    draws: Vec<Vec<f64>>,
    pub best: f64,
    /// Generations since the best value last fell by more than rounding.
    idle: usize,
}

impl Evolution {
    pub fn population(dimension: usize) -> usize {
        (12 + 4 * dimension).min(64)
    }

    pub fn new(start: Vec<f64>, value: f64, scales: Vec<f64>) -> Self {
        let d = if start.len() <= MAX_SHAPED { start.len() } else { 0 };
        let identity: Vec<f64> = (0..d * d).map(|k| f64::from(k % (d + 1) == 0)).collect();
        Self {
            path: vec![0.0; start.len()],
            mean: start,
            scales,
            step: 1.0,
            covariance: identity.clone(),
            factor: identity,
            draws: Vec::new(),
            best: value,
            idle: 0,
        }
    }

    pub fn is_settled(&self) -> bool {
        self.idle > 30 + 2 * self.mean.len() || !(1e-14..1e14).contains(&self.step)
    }

    fn shaped(&self, draw: &[f64]) -> Vec<f64> {
        if self.factor.is_empty() {
            draw.to_vec()
        } else {
            self.factor.chunks(draw.len()).map(|row| dot(row, draw)).collect()
        }
    }

    fn moved(&self, draw: &[f64]) -> Vec<f64> {
        self.shaped(draw)
            .iter()
            .zip(&self.mean)
            .zip(&self.scales)
            .map(|((y, mean), scale)| mean + self.step * scale * y)
            .collect()
    }

    pub fn propose(&mut self, random: &mut Pcg64Dxsm) -> Vec<Vec<f64>> {
        let d = self.mean.len();
        self.draws = (0..Self::population(d))
            .map(|_| (0..d).map(|_| random.sample(StandardNormal)).collect())
            .collect();
        self.draws.iter().map(|draw| self.moved(draw)).collect()
    }

    /// `ranked` has the position in the last generation and the value of each point, the best first.
    pub fn learn(&mut self, ranked: &[(usize, f64)]) {
        let (d, parents) = (self.mean.len(), ranked.len() / 2);
        self.idle =
            if ranked[0].1 < self.best - 1e-14 * self.best.abs() { 0 } else { self.idle + 1 };
        self.best = self.best.min(ranked[0].1);
        let mut weights: Vec<f64> =
            (1..=parents).map(|rank| ((parents as f64 + 0.5) / rank as f64).ln()).collect();
        let total: f64 = weights.iter().sum();
        scale_and_shift(&mut weights, 1.0 / total, 0.0);
        let (effective, size) = (1.0 / dot(&weights, &weights), d as f64);

        let mut center = vec![0.0; d];
        let shaping = (2.5 * effective / ((size + 2.0).powi(2) + effective)).min(0.5);
        scale_and_shift(&mut self.covariance, 1.0 - shaping, 0.0);
        for (&(index, _), &weight) in ranked.iter().zip(&weights) {
            add_scaled(&mut center, weight, &self.draws[index]);
            let y = self.shaped(&self.draws[index]);
            self.covariance
                .chunks_mut(d)
                .zip(&y)
                .for_each(|(row, own)| add_scaled(row, shaping * weight * own, &y));
        }
        self.mean = self.moved(&center);
        let memory = (effective + 2.0) / (size + effective + 5.0);
        scale_and_shift(&mut self.path, 1.0 - memory, 0.0);
        add_scaled(&mut self.path, (memory * (2.0 - memory) * effective).sqrt(), &center);
        self.step *= (memory / (1.0 + memory) * 0.5 * (dot(&self.path, &self.path) / size - 1.0))
            .min(1.0)
            .exp();
        if !self.factor.is_empty() {
            match cholesky(&self.covariance, d) {
                Some(factor) => self.factor = factor,
                None => self.step = 0.0,
            }
        }
    }
}
