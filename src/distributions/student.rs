//! Student's t distribution, drawn by inversion.
//!
//! With y^2 = df log(1 + t^2 / df), y is a smooth and nearly linear function of the normal
//! quantile z (Hill, 1970). A cubic table of it gives the quantile to about ten digits.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use statrs::function::beta::beta_reg;

use super::Distribution;
use super::univariate::check_place;
use crate::error::{Result, number, require};
use crate::function::{Function, Pace, Scratch};
use crate::program::{Graph, Program, Unary};
use crate::rows::{Rows, View};
use crate::simd::math;

const STEPS_PER_UNIT: f64 = 64.0;

/// The table ends where the tail's probability is 1e-23, and goes on as a straight line.
const NODES: usize = 641;

#[derive(Serialize, Deserialize)]
struct StudentQuantile {
    df: f64,
    location: f64,
    scale: f64,
    /// y, and its change over one step, at each node.
    table: Vec<[f64; 2]>,
}

/// The logarithm of the density at 0.
fn log_summit(df: f64) -> f64 {
    if df > 1e3 {
        return -0.5 * TAU.ln() - (1.0 - 1.0 / (6.0 * df * df)) / (4.0 * df);
    }
    libm::lgamma(0.5 * df + 0.5) - libm::lgamma(0.5 * df) - 0.5 * (PI * df).ln()
}

fn table(df: f64) -> Vec<[f64; 2]> {
    let density = |y: f64| {
        let q = y * y / df;
        (log_summit(df) - 0.5 * y * y).exp()
            * if y == 0.0 { 1.0 } else { (q / -(-q).exp_m1()).sqrt() }
    };
    let slope = |z: f64, y: f64| (-0.5 * z * z).exp() / TAU.sqrt() / density(y) / STEPS_PER_UNIT;
    let mut table = vec![[0.0, slope(0.0, 0.0)]];
    for z in (1..NODES).map(|k| k as f64 / STEPS_PER_UNIT) {
        let mut y = table[table.len() - 1].iter().sum::<f64>();
        if df > 1e4 {
            // Hill's series: the incomplete beta function loses digits here.
            y = (z + (z * z + 3.0) * z / (48.0 * (df - 0.5).powi(2))) * (df / (df - 0.5)).sqrt();
        }
        for _ in 0..if df > 1e4 { 0 } else { 3 } {
            let tail = 0.5 * beta_reg(0.5 * df, 0.5, (-y * y / df).exp());
            y += (tail / (0.5 * libm::erfc(z / SQRT_2))).ln() * tail / density(y);
        }
        table.push([y, slope(z, y)]);
    }
    table
}

#[typetag::serde]
impl Function for StudentQuantile {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        Pace::Native(12.0)
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(1, u.len());
        scratch.with(|rows, _| {
            rows.reshape(2, u.len());
            let [z, logs] = rows.first_rows();
            math::normal_quantile(u.row(0), z);
            for (log, z) in logs.iter_mut().zip(&*z) {
                let position = z.abs() * STEPS_PER_UNIT;
                let node = (position as usize).min(NODES - 2);
                let ([a, leaving], [b, arriving], t) =
                    (self.table[node], self.table[node + 1], position - node as f64);
                let bend = (1.0 - t) * (leaving - (b - a)) - t * (arriving - (b - a));
                let y = if t > 1.0 {
                    b + (t - 1.0) * arriving
                } else {
                    a + t * (b - a + (1.0 - t) * bend)
                };
                *log =
                    if y * y / self.df > 700.0 && y.is_finite() { 700.0 } else { y * y / self.df };
            }
            math::expm1(logs, out.row_mut(0));
            for (x, z) in out.row_mut(0).iter_mut().zip(z) {
                *x = self.location + self.scale * (self.df * *x).sqrt().copysign(*z);
            }
        });
        Ok(())
    }
}

pub fn student_t(df: f64, location: f64, scale: f64) -> Result<Distribution> {
    require!(
        (0.2..f64::INFINITY).contains(&df),
        "StudentT needs a finite df of at least 0.2, and got df={}",
        number(df)
    );
    check_place("StudentT", ("loc", location), ("scale", scale))?;
    let mut graph = Graph::default();
    let x = graph.input(0);
    let centered = graph.affine(x, 1.0, -location);
    let standard = graph.scale(centered, 1.0 / (scale * df.sqrt()));
    let square = graph.unary(Unary::Square, standard);
    let log = graph.unary(Unary::Log1p, square);
    let log_density = graph.affine(log, -0.5 * (df + 1.0), log_summit(df) - scale.ln());
    let quantile = StudentQuantile { df, location, scale, table: table(df) };
    Ok(Distribution::new(
        1,
        Arc::new(quantile),
        Some(Arc::new(Program::new(&graph, &[log_density]))),
    ))
}
