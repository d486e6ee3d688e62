//! The normal distribution, in one dimension or many.

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::univariate::check_place;
use super::{Distribution, Formulas};
use crate::error::{Error, Result, require};
use crate::function::{Function, Pace, Scratch};
use crate::points::Seed;
use crate::portable::portable;
use crate::program::{Binary, Graph, Id, Program, Unary};
use crate::rows::{Rows, View};
use crate::simd::linear::{self, Matrix};

/// x = mean + L z, for standard normal z.
#[derive(Clone)]
struct Normal {
    mean: Vec<f64>,
    /// L and its inverse, row by row.
    factor: Vec<f64>,
    inverse: Vec<f64>,
    takes_complements: bool,
}

pub fn normal(mean: f64, std: f64) -> Result<Distribution> {
    check_place("Normal", ("mean", mean), ("std", std))?;
    Ok(Normal::with_tails(vec![mean], vec![std], vec![1.0 / std]))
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
    Ok(Normal::with_tails(mean, factor, inverse))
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
    fn with_tails(mean: Vec<f64>, factor: Vec<f64>, inverse: Vec<f64>) -> Distribution {
        let plain = Self { mean, factor, inverse, takes_complements: false };
        let precise = Self { takes_complements: true, ..plain.clone() }.compile();
        Distribution { precise: Some(Arc::new(precise)), ..plain.compile() }
    }

    fn score(&self, graph: &mut Graph, u: Id) -> Id {
        if !self.takes_complements {
            return graph.unary(Unary::NormalQuantile, u);
        }
        let (size, one) = (graph.unary(Unary::Absolute, u), graph.constant(1.0));
        let (z, sign) =
            (graph.unary(Unary::NormalQuantile, size), graph.binary(Binary::Copysign, one, u));
        graph.binary(Binary::Multiply, z, sign)
    }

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
        let z: Vec<Id> = u.iter().map(|&u| self.score(graph, u)).collect();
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

/// The ziggurat's rejection method. It takes one uniform of a block as the seed of them all.
#[derive(Serialize, Deserialize)]
struct Ziggurat {
    mean: f64,
    std: f64,
}

portable!(Ziggurat as Function);

impl Function for Ziggurat {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        Pace::Native(4.0)
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, _: &mut Scratch) -> Result<()> {
        let mut random =
            Seed::new(&u.row(0).iter().take(2).map(|u| u.to_bits()).collect::<Vec<_>>())
                .generator();
        out.reshape(1, u.len());
        out.row_mut(0).fill_with(|| self.mean + self.std * random.sample::<f64, _>(StandardNormal));
        Ok(())
    }
}

/// The ways to draw a normal besides inversion. They are fit for independent points alone.
pub fn normal_by(method: &str, mean: f64, std: f64) -> Result<Distribution> {
    let mut graph = Graph::default();
    let u: Vec<Id> = (0..12).map(|index| graph.input(index)).collect();
    let (uniforms, z) = match method {
        "rejection" => return Ok(Distribution::new(1, Arc::new(Ziggurat { mean, std }), None)),
        "box_muller" => {
            let (log, angle) = (graph.unary(Unary::Log, u[0]), graph.scale(u[1], TAU));
            let square = graph.scale(log, -2.0);
            let (radius, cosine) =
                (graph.unary(Unary::Sqrt, square), graph.unary(Unary::Cos, angle));
            (2, graph.binary(Binary::Multiply, radius, cosine))
        }
        "sum12" => {
            let sum = u[1..].iter().fold(u[0], |sum, &u| graph.binary(Binary::Add, sum, u));
            (12, graph.affine(sum, 1.0, -6.0))
        }
        _ => {
            return Err(Error::Invalid(format!(
                "method must be 'inversion', 'box_muller', 'rejection' or 'sum12', and got {method:?}"
            )));
        }
    };
    let x = graph.affine(z, std, mean);
    Ok(Distribution::new(uniforms, Arc::new(Program::new(&graph, &[x])), None))
}
