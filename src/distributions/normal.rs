//! The normal distribution, in one dimension or many.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::univariate::check_scale;
use super::{Distribution, Formulas};
use crate::error::{Error, Result, number, require};
use crate::program::{Binary, Graph, Id, Unary};
use crate::simd::linear::{self, Matrix};

/// x = mean + L z, for standard normal z.
struct Normal {
    mean: Vec<f64>,
    /// L and its inverse, row by row.
    factor: Vec<f64>,
    inverse: Vec<f64>,
}

pub fn normal(mean: f64, std: f64) -> Result<Distribution> {
    require!(mean.is_finite(), "Normal needs a finite mean, and got mean={}", number(mean));
    check_scale("Normal", "std", std)?;
    Ok(Normal { mean: vec![mean], factor: vec![std], inverse: vec![1.0 / std] }.compile())
}

/// `covariance` holds the rows one after another.
pub fn multivariate_normal(mean: Vec<f64>, covariance: &[f64]) -> Result<Distribution> {
    let d = mean.len();
    require!(
        d > 0 && covariance.len() == d * d,
        "cov must have shape ({d}, {d}), to match the mean"
    );
    require!(
        mean.iter().chain(covariance).all(|x| x.is_finite()),
        "MultivariateNormal needs a finite mean and cov, and got nan or infinity"
    );
    for (i, j) in (0..d).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (a, b) = (covariance[i * d + j], covariance[j * d + i]);
        let scale = covariance[i * d + i].abs().sqrt() * covariance[j * d + j].abs().sqrt();
        require!(
            (a - b).abs() <= 1e-8 * scale,
            "cov must be symmetric, but cov[{i}, {j}] is {a} and cov[{j}, {i}] is {b}"
        );
    }
    let factor = linear::cholesky(covariance, d).ok_or_else(|| {
        Error::Invalid("cov is not positive definite; drop redundant coordinates, or add a little to its diagonal".into())
    })?;
    let inverse = linear::invert_lower(&factor, d);
    Ok(Normal { mean, factor, inverse }.compile())
}

fn multiply(graph: &mut Graph, matrix: &[f64], x: &[Id]) -> Vec<Id> {
    let d = x.len();
    if matrix.iter().enumerate().all(|(k, &entry)| entry == 0.0 || k % (d + 1) == 0) {
        return x
            .iter()
            .zip(matrix.iter().step_by(d + 1))
            .map(|(&x, &entry)| graph.scale(x, entry))
            .collect();
    }
    graph.product(Arc::new(Matrix::new(matrix, d)), x)
}

impl Normal {
    fn log_density_of_standard(&self, graph: &mut Graph, z: &[Id]) -> Id {
        let mut total = graph.unary(Unary::Square, z[0]);
        for &z in &z[1..] {
            let square = graph.unary(Unary::Square, z);
            total = graph.binary(Binary::Add, total, square);
        }
        let diagonal = self.factor.iter().step_by(z.len() + 1);
        graph.affine(total, -0.5, -diagonal.map(|entry| entry.ln() + 0.5 * TAU.ln()).sum::<f64>())
    }
}

impl Formulas for Normal {
    fn dimension(&self) -> usize {
        self.mean.len()
    }

    fn draw(&self, graph: &mut Graph, u: &[Id]) -> (Vec<Id>, Id) {
        let z: Vec<Id> = u.iter().map(|&u| graph.unary(Unary::NormalQuantile, u)).collect();
        let spread = multiply(graph, &self.factor, &z);
        let x = spread
            .into_iter()
            .zip(&self.mean)
            .map(|(x, &mean)| graph.affine(x, 1.0, mean))
            .collect();
        (x, self.log_density_of_standard(graph, &z))
    }

    fn log_density(&self, graph: &mut Graph, x: &[Id]) -> Id {
        let centered: Vec<Id> =
            x.iter().zip(&self.mean).map(|(&x, &mean)| graph.affine(x, 1.0, -mean)).collect();
        let z = multiply(graph, &self.inverse, &centered);
        self.log_density_of_standard(graph, &z)
    }
}
