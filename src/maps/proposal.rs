//! The domain of importance sampling: the unit cube, sent through quantile functions.

use std::f64::consts::TAU;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::axis::Focus;
use super::{Chart, Domain, Fault, Interval, Weights};
use crate::distributions::{Distribution, complement};
use crate::error::{Error, Result};
use crate::function::{Pace, Scratch, Shared};
use crate::portable::portable;
use crate::program::{Binary, Graph, Id, Program, Unary};
use crate::rows::Rows;
use crate::simd::{linear, reduce};

/// The normal scores whose tails a double can hold.
const SCORES: Interval = Interval { low: -37.5, high: 37.5 };

#[derive(Clone, Serialize, Deserialize)]
struct Proposal {
    /// Independent groups of coordinates.
    parts: Vec<Arc<Distribution>>,
    /// Outside these the integrand counts as 0. May be empty.
    bounds: Vec<Interval>,
    /// Whether to divide by the density, which all parts must then have: true for an integral,
    /// false for an expectation.
    weighted: bool,
    /// The rows that hold normal scores on a whole line, and not uniforms.
    scored: Vec<usize>,
}

impl Domain {
    pub fn drawn_from(
        parts: Vec<Arc<Distribution>>,
        bounds: Vec<Interval>,
        sign: f64,
        weighted: bool,
    ) -> Self {
        let intervals = vec![Interval::UNIT; parts.iter().map(|part| part.uniforms).sum()];
        let chart = Proposal { parts, bounds, weighted, scored: Vec::new() };
        Self { intervals, chart: Some(Arc::new(chart)), sign }
    }
}

impl Proposal {
    fn function<'a>(&self, part: &'a Distribution) -> &'a Shared {
        part.density
            .as_ref()
            .filter(|_| self.weighted)
            .map_or(&part.draw, |density| &density.with_draw)
    }

    fn draw(
        &self,
        u: &Rows,
        x: &mut Rows,
        weights: &mut Weights,
        scratch: &mut Scratch,
    ) -> Result<()> {
        x.reshape(self.parts.iter().map(|part| part.dimension).sum(), u.len());
        let (mut first_uniform, mut first_axis) = (0, 0);
        for part in &self.parts {
            let u = u.slice(first_uniform..first_uniform + part.uniforms);
            let part = part.precise.as_ref().filter(|_| complement::has_any(u)).unwrap_or(part);
            scratch.with(|drawn, scratch| {
                self.function(part).evaluate(u, drawn, scratch)?;
                for axis in 0..part.dimension {
                    check(drawn.row_mut(axis), weights);
                    x.row_mut(first_axis + axis).copy_from_slice(drawn.row(axis));
                }
                if self.weighted {
                    divide_by(drawn.row(part.dimension), weights);
                }
                Ok::<_, Error>(())
            })?;
            first_uniform += part.uniforms;
            first_axis += part.dimension;
        }
        Ok(())
    }
}

/// Divides the weights by a density, and records the points where that is 0, infinite or nan.
/// An infinite one marks a point that has rounded onto a pole, and may stand for much mass.
fn divide_by(log_density: &[f64], weights: &mut Weights) {
    if reduce::all_finite(log_density) {
        return linear::add_scaled(weights.log_mut(), -1.0, log_density);
    }
    for (point, &log) in log_density.iter().enumerate() {
        if log.is_finite() {
            weights.log_mut()[point] -= log;
        } else {
            weights.fault(point, Fault::LogDensity(log));
        }
    }
}

/// Records the points that are not finite.
fn check(x: &mut [f64], weights: &mut Weights) {
    if !reduce::all_finite(x) {
        for (point, x) in x.iter_mut().enumerate().filter(|(_, x)| !x.is_finite()) {
            weights.fault(point, Fault::Quantile(std::mem::replace(x, 0.0)));
        }
    }
}

portable!(Proposal as Chart);

impl Chart for Proposal {
    fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) -> Result<()> {
        for &row in &self.scored {
            SCORES.cut(x.row_mut(row), weights.linear_mut(), 0.0);
            linear::subtract_half_square(weights.log_mut(), x.row(row), 0.0, 1.0);
            linear::scale_and_shift(weights.log_mut(), 1.0, -0.5 * TAU.ln());
        }
        scratch.with(|u, scratch| {
            std::mem::swap(u, x);
            self.draw(u, x, weights, scratch)
        })?;
        for (row, bounds) in x.iter_mut().zip(&self.bounds) {
            let focus = Focus::default_in(*bounds);
            let inward = if bounds.high.is_finite() { -focus.scale } else { focus.scale };
            let stand_in = if bounds.is_finite() {
                bounds.low + 0.5 * bounds.width()
            } else {
                focus.center + inward
            };
            bounds.cut(row, weights.linear_mut(), stand_in);
        }
        Ok(())
    }

    fn inline(&self, graph: &mut Graph, u: &[Id]) -> Option<(Vec<Id>, Id)> {
        let (mut x, mut rest, mut logs) = (Vec::new(), u, Vec::new());
        for part in &self.parts {
            let own = rest.split_off(..part.uniforms)?;
            let mut drawn = Program::of(&**self.function(part))?.inline(graph, own)?;
            logs.extend(drawn.drain(part.dimension..).map(|log| graph.scale(log, -1.0)));
            x.append(&mut drawn);
        }
        for &row in &self.scored {
            let square = graph.unary(Unary::Square, u[row]);
            logs.push(graph.affine(square, -0.5, -0.5 * TAU.ln()));
        }
        for (&x, bounds) in x.iter().zip(&self.bounds) {
            let ends = [graph.constant(bounds.low), x, graph.constant(bounds.high)];
            for pair in ends.windows(2) {
                let is_inside = graph.binary(Binary::Less, pair[0], pair[1]);
                logs.push(graph.unary(Unary::Log, is_inside));
            }
        }
        let zero = graph.constant(-0.0);
        Some((x, logs.into_iter().fold(zero, |sum, log| graph.binary(Binary::Add, sum, log))))
    }

    fn of_scores(&self) -> Option<Arc<dyn Chart>> {
        let parts = self.parts.iter().map(|part| part.of_scores().map(Arc::new));
        let parts = parts.collect::<Option<_>>()?;
        Some(Arc::new(Self { parts, ..self.clone() }))
    }

    /// A weight uses a table's own density, so only a plain mean suffers from it.
    fn bias(&self) -> f64 {
        let errors =
            self.parts.iter().map(|part| part.table_errors[usize::from(!self.scored.is_empty())]);
        if self.weighted { 0.0 } else { errors.sum() }
    }

    fn takes_complements(&self) -> Vec<bool> {
        let rows = |part: &Arc<Distribution>| vec![part.precise.is_some(); part.uniforms];
        self.parts.iter().flat_map(rows).collect()
    }

    fn in_scores(&self) -> Option<Arc<dyn Chart>> {
        let rows = self.takes_complements();
        let scored = Vec::from_iter((0..rows.len()).filter(|&row| rows[row]));
        let parts = self.parts.iter().map(|part| part.in_scores().map_or(part.clone(), Arc::new));
        let is_new = !scored.is_empty();
        is_new.then(|| Arc::new(Self { parts: parts.collect(), scored, ..self.clone() }) as _)
    }

    fn pace(&self) -> Pace {
        self.parts.iter().fold(Pace::Native(0.0), |pace, part| pace.and(self.function(part).pace()))
    }
}
