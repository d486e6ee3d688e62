//! Student's t distribution, drawn by inversion.
//!
//! With y^2 = df log(1 + t^2 / df), y is a smooth and nearly linear function of the normal
//! quantile z (Hill, 1970). A quintic table of it gives the quantile to rounding.

use std::f64::consts::TAU;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Distribution;
use super::univariate::check_place;
use crate::error::{Result, number, require};
use crate::function::{Function, Pace, Scratch};
use crate::portable::portable;
use crate::program::{Graph, Program, Unary};
use crate::rows::{Rows, View};
use crate::simd::math;

const STEP: f64 = 1.0 / 64.0;

/// Up to the score of the least double, 38.5.
const CELLS: usize = 2464;

#[derive(Serialize, Deserialize)]
struct StudentQuantile {
    df: f64,
    location: f64,
    scale: f64,
    /// For each cell, y as a polynomial in the fraction of the cell.
    table: Arc<Vec<[f64; 6]>>,
}

/// The logarithm of the density at 0, by Stirling's series, which loses no digits for a large df.
fn log_summit(df: f64) -> f64 {
    let (mut a, mut factor) = (0.5 * df, 1.0);
    while a < 30.0 {
        factor *= (a * (a + 1.0)).sqrt() / (a + 0.5);
        a += 1.0;
    }
    let q = a.powi(-2);
    let series = -1.0 / 8.0 + q * (1.0 / 192.0 + q * (-1.0 / 640.0 + q * 17.0 / 14336.0));
    factor.ln() + series / a - 0.5 * TAU.ln()
}

/// The five-point rule of Gauss and Legendre.
fn quadrature(f: impl Fn(f64) -> f64, low: f64, high: f64) -> f64 {
    const PAIRS: [(f64, f64); 2] = [
        (0.538_469_310_105_683_1, 0.478_628_670_499_366_5),
        (0.906_179_845_938_664, 0.236_926_885_056_189_1),
    ];
    let (middle, half) = (0.5 * (low + high), 0.5 * (high - low));
    let pairs = PAIRS.map(|(x, weight)| weight * (f(middle - half * x) + f(middle + half * x)));
    half * (128.0 / 225.0 * f(middle) + pairs[0] + pairs[1])
}

/// Marches inward, giving each cell of y the probability of its cell of z. An error in the far
/// start is a fixed probability, which the cells within soon outweigh.
fn table(df: f64) -> Vec<[f64; 6]> {
    const RUN_IN: usize = 96;
    let summit = log_summit(df).exp() * TAU.sqrt();
    // Both densities are in units of the normal one at z.
    let normal = |s: f64, z: f64| (-0.5 * (s - z) * (s + z)).exp();
    let density = |y: f64, z: f64| {
        let q = (y * y / df).max(1e-300);
        summit * normal(y, z) * (q / -(-q).exp_m1()).sqrt()
    };
    // y and its first two derivatives, in steps.
    let node = |y: f64, z: f64| {
        let (q, slope) = (y * y / df, 1.0 / density(y, z));
        let rise = if q < 1e-3 { 0.5 - q / 12.0 } else { 1.0 / q - 1.0 / q.exp_m1() };
        [y, STEP * slope, STEP * STEP * slope * (slope * y * (1.0 - rise / df) - z)]
    };
    let far = (CELLS + RUN_IN) as f64 * STEP;
    let (mut outer, mut table) = (node(far + density(far, far).ln() / far, far), Vec::new());
    for z in (0..CELLS + RUN_IN).rev().map(|cell| cell as f64 * STEP) {
        let mass = quadrature(|s| normal(s, z), z, z + STEP);
        let mut y = outer[0] - outer[1] + 0.5 * outer[2];
        for _ in 0..4 {
            let change = (quadrature(|s| density(s, z), y, outer[0]) - mass) / density(y, z);
            y += change;
            if change.abs() < 1e-9 {
                break;
            }
        }
        let inner @ [y, slope, bend] = node(if z == 0.0 { 0.0 } else { y }, z);
        let (a, b, c) =
            (outer[0] - y - slope - 0.5 * bend, outer[1] - slope - bend, outer[2] - bend);
        let rest =
            [10.0 * a - 4.0 * b + 0.5 * c, 7.0 * b - 15.0 * a - c, 6.0 * a - 3.0 * b + 0.5 * c];
        table.push([y, slope, 0.5 * bend, rest[0], rest[1], rest[2]]);
        outer = inner;
    }
    table.into_iter().rev().take(CELLS).collect()
}

portable!(StudentQuantile as Function);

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
                let position = z.abs() / STEP;
                let cell = (position as usize).min(CELLS - 1);
                let (c, t) = (&self.table[cell], position - cell as f64);
                let y = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
                *log = if z.is_infinite() { f64::INFINITY } else { y * y / self.df };
            }
            math::expm1(logs, out.row_mut(0));
            for ((x, z), log) in out.row_mut(0).iter_mut().zip(z).zip(logs) {
                let size = if *log > 700.0 {
                    self.df.sqrt() * (0.5 * *log).exp()
                } else {
                    (self.df * *x).sqrt()
                };
                *x = self.location + self.scale * size.copysign(*z);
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
    let table = Arc::new(table(df));
    let at = |location| Arc::new(StudentQuantile { df, location, scale, table: table.clone() });
    let own =
        Distribution::new(1, at(location), Some(Arc::new(Program::new(&graph, &[log_density]))));
    Ok(own.with_reflection(&Distribution::new(1, at(-location), None)))
}
