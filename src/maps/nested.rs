//! Domains given by limits, which may be reversed, infinite, or functions of earlier coordinates.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Chart, Domain, Fault, Interval, Weights};
use crate::error::{Error, Result, number, require};
use crate::function::{Pace, Scratch, Shared};
use crate::portable::portable;
use crate::program::{Binary, Graph, Id, Program};
use crate::rows::Rows;
use crate::simd::reduce;

#[derive(Clone, Serialize, Deserialize)]
pub enum Limit {
    Fixed(f64),
    /// Of the earlier coordinates.
    Varying(Shared),
}

impl Limit {
    /// +1 or -1 if the limit is infinite.
    fn direction(&self) -> Option<f64> {
        match self {
            Self::Fixed(value) if value.is_infinite() => Some(value.signum()),
            _ => None,
        }
    }
}

/// The axes with a varying limit. Such an axis is sampled on (0, 1), or on (0, inf) if its other
/// limit is infinite, and then moved into place.
#[derive(Serialize, Deserialize)]
struct Nesting(Vec<(usize, [Limit; 2])>);

impl Domain {
    /// No pair of limits may be equal.
    pub fn between(limits: Vec<[Limit; 2]>) -> Result<Self> {
        let (mut intervals, mut nested, mut sign) = (Vec::new(), Vec::new(), 1.0);
        for (axis, pair) in limits.into_iter().enumerate() {
            if let [Limit::Fixed(a), Limit::Fixed(b)] = pair {
                let interval = Interval { low: a.min(b), high: a.max(b) };
                require!(
                    interval.is_finite() || a.is_infinite() || b.is_infinite(),
                    "the width of the bounds ({}, {}) overflows; pass -inf or inf for a limit that is meant to be infinite",
                    number(a),
                    number(b)
                );
                sign *= if a > b { -1.0 } else { 1.0 };
                intervals.push(interval);
            } else {
                let direction =
                    pair[1].direction().or(pair[0].direction().map(|direction| -direction));
                sign *= direction.unwrap_or(1.0);
                intervals
                    .push(Interval { low: 0.0, high: direction.map_or(1.0, |_| f64::INFINITY) });
                nested.push((axis, pair));
            }
        }
        let chart = (!nested.is_empty()).then(|| Arc::new(Nesting(nested)) as Arc<dyn Chart>);
        Ok(Self { intervals, chart, sign })
    }
}

/// Writes the limit at each point to `out`.
fn evaluate(
    limit: &Limit,
    axis: usize,
    x: &Rows,
    out: &mut Rows,
    weights: &mut Weights,
    scratch: &mut Scratch,
) -> Result<()> {
    let function = match limit {
        Limit::Varying(function) => function,
        Limit::Fixed(value) => {
            out.reshape(1, x.len());
            out.row_mut(0).fill(*value);
            return Ok(());
        }
    };
    function.evaluate(x.slice(0..axis), out, scratch)?;
    if !reduce::all_finite(out.row(0)) {
        for (point, value) in
            out.row_mut(0).iter_mut().enumerate().filter(|(_, value)| !value.is_finite())
        {
            weights.fault(point, Fault::Limit { axis, value: *value });
            *value = 0.0;
        }
    }
    Ok(())
}

/// A step that is sure to lead away from `limit`, so that no point falls on it.
fn gap(limit: f64) -> f64 {
    limit.abs() * f64::EPSILON
}

portable!(Nesting as Chart);

impl Chart for Nesting {
    fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) -> Result<()> {
        for (axis, [low, high]) in &self.0 {
            scratch.with(|lows, scratch| {
                scratch.with(|highs, scratch| {
                    evaluate(low, *axis, x, lows, weights, scratch)?;
                    evaluate(high, *axis, x, highs, weights, scratch)?;
                    let points =
                        x.row_mut(*axis).iter_mut().zip(lows.row(0).iter().zip(highs.row(0)));
                    match (low.direction(), high.direction()) {
                        (Some(direction), _) => points
                            .for_each(|(x, (_, high))| *x = high + direction * x.max(gap(*high))),
                        (_, Some(direction)) => {
                            points.for_each(|(x, (low, _))| *x = low + direction * x.max(gap(*low)))
                        }
                        _ => {
                            for ((x, (low, high)), weight) in points.zip(weights.for_axis(scratch))
                            {
                                let (width, margins) =
                                    ((high - low).abs(), [gap(*low), gap(*high)]);
                                let inside =
                                    (*x * width).max(margins[0]).min(width - margins[1]).max(0.0);
                                *x = low + inside.copysign(high - low);
                                *weight *= high - low;
                            }
                        }
                    }
                    Ok::<(), Error>(())
                })
            })?;
        }
        Ok(())
    }

    fn inline(&self, graph: &mut Graph, x: &[Id]) -> Option<(Vec<Id>, Id)> {
        let (mut x, mut log) = (x.to_vec(), graph.constant(-0.0));
        for &(axis, ref pair) in &self.0 {
            let mut end = |limit: &Limit| match limit {
                Limit::Fixed(value) => Some(graph.constant(*value)),
                Limit::Varying(function) => {
                    Some(Program::of(&**function)?.inline(graph, &x[..axis])?[0])
                }
            };
            let (low, high) = (end(&pair[0])?, end(&pair[1])?);
            let (from, width) = match (pair[0].direction(), pair[1].direction()) {
                (Some(direction), _) => (high, graph.constant(direction)),
                (_, Some(direction)) => (low, graph.constant(direction)),
                _ => (low, graph.subtract(high, low)),
            };
            let (step, own) =
                (graph.binary(Binary::Multiply, x[axis], width), graph.log_size(width));
            (x[axis], log) =
                (graph.binary(Binary::Add, from, step), graph.binary(Binary::Add, log, own));
        }
        Some((x, log))
    }

    fn stretched_axes(&self) -> Vec<usize> {
        self.0.iter().map(|(axis, _)| *axis).collect()
    }

    fn pace(&self) -> Pace {
        self.0.iter().flat_map(|(_, pair)| pair).fold(
            Pace::Native(0.0),
            |pace, limit| match limit {
                Limit::Fixed(_) => pace,
                Limit::Varying(function) => pace.and(function.pace()),
            },
        )
    }
}
