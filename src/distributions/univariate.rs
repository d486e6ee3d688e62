//! Distributions on the line whose quantile function has a closed form.

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Distribution, Formulas};
use crate::error::{Result, number, require};
use crate::program::{Binary, Graph, Id, Program, Unary};

/// `log_density` from `low` to `high`, and minus infinity outside.
fn supported(graph: &mut Graph, x: Id, low: f64, high: f64, log_density: Id) -> Id {
    let [low, high, never] = [low, high, f64::NEG_INFINITY].map(|value| graph.constant(value));
    let (below, above) = (graph.binary(Binary::Less, x, low), graph.binary(Binary::Less, high, x));
    let outside = graph.binary(Binary::Add, below, above);
    let value = graph.select(outside, never, log_density);
    let is_nan = graph.binary(Binary::NotEqual, x, x);
    graph.select(is_nan, x, value)
}

fn check_ends(name: &str, low: f64, high: f64) -> Result<()> {
    require!(
        low < high && (high - low).is_finite(),
        "{name} needs finite ends with low < high, and got low={}, high={}",
        number(low),
        number(high)
    );
    Ok(())
}

pub(super) fn check_place(
    name: &str,
    (center, location): (&str, f64),
    (width, scale): (&str, f64),
) -> Result<()> {
    require!(
        location.is_finite(),
        "{name} needs a finite {center}, and got {center}={}",
        number(location)
    );
    check_scale(name, width, scale)
}

fn check_scale(name: &str, parameter: &str, value: f64) -> Result<()> {
    require!(
        value > 0.0 && value.is_normal(),
        "{name} needs a positive, finite {parameter}, and got {parameter}={}",
        number(value)
    );
    Ok(())
}

/// Only at an upper end of 0 are doubles finer than the uniform numbers near 1.
fn bounded<F: Formulas>(high: f64, own: F, reflected: F) -> Distribution {
    if high == 0.0 { own.compile().with_reflection(&reflected.compile()) } else { own.compile() }
}

struct Uniform {
    low: f64,
    high: f64,
}

pub fn uniform(low: f64, high: f64) -> Result<Distribution> {
    check_ends("Uniform", low, high)?;
    Ok(bounded(high, Uniform { low, high }, Uniform { low: 0.0, high: -low }))
}

impl Formulas for Uniform {
    fn draw(&self, graph: &mut Graph, u: &[Id]) -> (Vec<Id>, Id) {
        let width = self.high - self.low;
        (vec![graph.affine(u[0], width, self.low)], graph.constant(-width.ln()))
    }

    fn log_density(&self, graph: &mut Graph, x: &[Id]) -> Id {
        let level = graph.constant(-(self.high - self.low).ln());
        supported(graph, x[0], self.low, self.high, level)
    }
}

/// The heights at the ends average to 1.
struct Linear {
    low: f64,
    high: f64,
    left: f64,
    right: f64,
}

pub fn linear(low: f64, high: f64, left: f64, right: f64) -> Result<Distribution> {
    check_ends("Linear", low, high)?;
    let mean = 0.5 * left + 0.5 * right;
    require!(
        left >= 0.0 && right >= 0.0 && mean.is_normal(),
        "Linear needs finite heights that are not negative and not both 0, and got left={}, right={}",
        number(left),
        number(right)
    );
    let (left, right) = (left / mean, right / mean);
    let reflected = Linear { low: 0.0, high: -low, left: right, right: left };
    Ok(bounded(high, Linear { low, high, left, right }, reflected))
}

impl Linear {
    fn log_density_at_height(&self, graph: &mut Graph, height: Id) -> Id {
        let density = graph.scale(height, 1.0 / (self.high - self.low));
        graph.unary(Unary::Log, density)
    }
}

impl Formulas for Linear {
    /// The square of the height is linear in u, and u is the area of a trapezoid.
    fn draw(&self, graph: &mut Graph, u: &[Id]) -> (Vec<Id>, Id) {
        let (left, right) = (self.left * self.left, self.right * self.right);
        let square = graph.affine(u[0], right - left, left);
        let height = graph.unary(Unary::Sqrt, square);
        let mean_height = graph.affine(height, 0.5, (0.5 * self.left).max(f64::MIN_POSITIVE));
        let fraction = graph.binary(Binary::Divide, u[0], mean_height);
        let x = graph.affine(fraction, self.high - self.low, self.low);
        (vec![x], self.log_density_at_height(graph, height))
    }

    fn log_density(&self, graph: &mut Graph, x: &[Id]) -> Id {
        let width = self.high - self.low;
        let (gone, remaining) =
            (graph.affine(x[0], 1.0, -self.low), graph.affine(x[0], -1.0, self.high));
        let (rising, falling) =
            (graph.scale(gone, self.right / width), graph.scale(remaining, self.left / width));
        let height = graph.binary(Binary::Add, rising, falling);
        let inside = self.log_density_at_height(graph, height);
        supported(graph, x[0], self.low, self.high, inside)
    }
}

struct Exponential {
    rate: f64,
}

pub fn exponential(rate: f64) -> Result<Distribution> {
    check_scale("Exponential", "rate", rate)?;
    let mut graph = Graph::default();
    let u = graph.input(0);
    let log = graph.unary(Unary::Log, u);
    let x = graph.scale(log, 1.0 / rate);
    let reflected = Distribution::new(1, Arc::new(Program::new(&graph, &[x])), None);
    Ok(Exponential { rate }.compile().with_reflection(&reflected))
}

impl Formulas for Exponential {
    fn draw(&self, graph: &mut Graph, u: &[Id]) -> (Vec<Id>, Id) {
        let opposite = graph.scale(u[0], -1.0);
        let log_survival = graph.unary(Unary::Log1p, opposite);
        (
            vec![graph.scale(log_survival, -1.0 / self.rate)],
            graph.affine(log_survival, 1.0, self.rate.ln()),
        )
    }

    fn log_density(&self, graph: &mut Graph, x: &[Id]) -> Id {
        let inside = graph.affine(x[0], -self.rate, self.rate.ln());
        supported(graph, x[0], 0.0, f64::INFINITY, inside)
    }
}

struct Cauchy {
    location: f64,
    scale: f64,
}

pub fn cauchy(location: f64, scale: f64) -> Result<Distribution> {
    check_place("Cauchy", ("loc", location), ("scale", scale))?;
    let reflected = Cauchy { location: -location, scale }.compile();
    Ok(Cauchy { location, scale }.compile().with_reflection(&reflected))
}

impl Cauchy {
    fn log_density_of_standard(&self, graph: &mut Graph, z: Id) -> Id {
        let one = graph.constant(1.0);
        let radius = graph.binary(Binary::Hypot, z, one);
        let log = graph.unary(Unary::Log, radius);
        graph.affine(log, -2.0, -(PI * self.scale).ln())
    }
}

impl Formulas for Cauchy {
    /// The cotangent of the angle to the nearer end, which keeps the digits of both tails.
    fn draw(&self, graph: &mut Graph, u: &[Id]) -> (Vec<Id>, Id) {
        let (rest, side) = (graph.affine(u[0], -1.0, 1.0), graph.affine(u[0], 1.0, -0.5));
        let near = graph.binary(Binary::Minimum, u[0], rest);
        let (to_end, to_middle) = (graph.scale(near, PI), graph.scale(side, PI));
        let (above, below) = (graph.unary(Unary::Sin, to_middle), graph.unary(Unary::Sin, to_end));
        let z = graph.binary(Binary::Divide, above, below);
        (vec![graph.affine(z, self.scale, self.location)], self.log_density_of_standard(graph, z))
    }

    fn log_density(&self, graph: &mut Graph, x: &[Id]) -> Id {
        let centered = graph.affine(x[0], 1.0, -self.location);
        let z = graph.scale(centered, 1.0 / self.scale);
        self.log_density_of_standard(graph, z)
    }
}
