//! The transport from whole lines to a product of intervals.
//!
//! A warped axis reaches a finite interval by the normal distribution function, and a half-line by
//! the exponential. Any other stays straight, and loses the points that fall outside.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::sync::Arc;

use super::transport::{Kind, Parameters, Target, Transport, ViaScores};
use super::{Interval, Weights};
use crate::distributions::complement;
use crate::function::Scratch;
use crate::program::{Binary, Graph, Id, Unary};
use crate::rows::Rows;
use crate::simd::{linear, math};
use crate::wide::Wide;

/// For each axis, whether it is warped.
#[derive(Clone, Debug, PartialEq)]
pub struct Unbounded(pub Vec<bool>);

/// How one axis is reached.
#[derive(Clone, Copy)]
pub enum Warp {
    None,
    Probit,
    /// From this end, in this direction.
    Exponential(f64, f64),
}

impl Warp {
    /// The numbers that it takes to distinct and finite places.
    fn reach(self, interval: Interval) -> Interval {
        match self {
            Self::None => {
                Interval { low: interval.low.max(-1e150), high: interval.high.min(1e150) }
            }
            Self::Probit => Interval { low: -37.0, high: 37.0 },
            Self::Exponential(..) => Interval { low: -680.0, high: 340.0 },
        }
    }
}

impl Unbounded {
    /// One row, with 1 for each warped axis and 0 for the others.
    pub const KIND: Kind = Kind {
        key: "unbounded",
        read: |rows| {
            let [flags] = rows else { return None };
            Some(Arc::new(Self(flags.iter().map(|&flag| flag != 0.0).collect())))
        },
        #[cfg(test)]
        example: |d, random| {
            let mut axis = |_| {
                let low = if random() < 0.3 { f64::NEG_INFINITY } else { -3.0 };
                let high = if random() < 0.3 { f64::INFINITY } else { 2.5 };
                (random() < 0.7, Interval { low, high })
            };
            let (flags, target) = (0..d).map(&mut axis).unzip();
            (Arc::new(Self(flags)), target)
        },
    };

    pub fn warps(&self, target: &[Interval]) -> Vec<Warp> {
        let warp = |(&is_warped, ends): (&bool, &Interval)| match (
            ends.low.is_finite(),
            ends.high.is_finite(),
        ) {
            (true, true) if is_warped => Warp::Probit,
            (true, false) if is_warped => Warp::Exponential(ends.low, 1.0),
            (false, true) if is_warped => Warp::Exponential(ends.high, -1.0),
            _ => Warp::None,
        };
        self.0.iter().zip(target).map(warp).collect()
    }

    /// The points in the target, and the logarithm of the whole Jacobian at each.
    pub fn place(&self, target: &Target, y: &Rows) -> (Rows, Vec<f64>) {
        let (mut x, mut weights) = (y.clone(), Weights::default());
        weights.reset(x.len());
        self.forward(target, &mut x, &mut weights, &mut Scratch::default());
        let mut logs = weights.into_logs();
        linear::scale_and_shift(&mut logs, 1.0, self.constant(&target.intervals).log());
        (x, logs)
    }

    /// Adds itself to a graph. Gives the points, and the logarithm of its Jacobian.
    pub fn inline(&self, graph: &mut Graph, target: &[Interval], y: &[Id]) -> (Vec<Id>, Id) {
        let (mut x, mut log) = (y.to_vec(), graph.constant(self.constant(target).log()));
        for ((x, warp), ends) in x.iter_mut().zip(self.warps(target)).zip(target) {
            let (y, own);
            (y, *x, own) = match warp {
                Warp::None => continue,
                Warp::Exponential(end, direction) => {
                    let distance = graph.unary(Unary::Exp, *x);
                    (*x, graph.affine(distance, direction, end), *x)
                }
                Warp::Probit => {
                    let (argument, square) =
                        (graph.scale(*x, -FRAC_1_SQRT_2), graph.unary(Unary::Square, *x));
                    let twice = graph.unary(Unary::Erfc, argument);
                    (
                        *x,
                        graph.affine(twice, 0.5 * ends.width(), ends.low),
                        graph.scale(square, -0.5),
                    )
                }
            };
            if (ends.low, ends.high) == (0.0, 1.0) {
                graph.assume(Unary::NormalQuantile, *x, y);
            }
            log = graph.binary(Binary::Add, log, own);
        }
        (x, log)
    }

    /// The inverse of [`Self::place`], with the same logarithms.
    pub fn lift(&self, target: &[Interval], x: &Rows) -> (Rows, Vec<f64>) {
        let (mut y, mut logs) = (x.clone(), vec![self.constant(target).log(); x.len()]);
        self.inverse(target, &mut y, &mut logs);
        (y, logs)
    }
}

/// Earlier transports may have overflowed far out. Such points have been cut, and keep no weight.
fn clear_overflows(weights: &mut Weights) {
    weights
        .log_mut()
        .iter_mut()
        .for_each(|log| *log = if *log < 1e300 { *log } else { f64::NEG_INFINITY });
}

impl Transport for Unbounded {
    fn parameters(&self) -> (&'static str, Parameters) {
        (Self::KIND.key, vec![self.0.iter().map(|&flag| f64::from(flag)).collect()])
    }

    fn name(&self) -> Option<&'static str> {
        None
    }

    fn fits(&self, target: &[Interval]) -> bool {
        self.0.len() == target.len()
    }

    fn source(&self, target: &[Interval]) -> Vec<Interval> {
        vec![Interval::LINE; target.len()]
    }

    fn forward(&self, target: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        scratch.with(|rows, _| {
            rows.reshape(2, x.len());
            let [argument, tail] = rows.first_rows();
            for (axis, warp) in self.warps(&target.intervals).into_iter().enumerate() {
                let (y, ends) = (x.row_mut(axis), target.intervals[axis]);
                let (reach, (least, greatest)) = (warp.reach(ends), ends.inside());
                let stand_in = if ends.is_finite() {
                    0.5 * least + 0.5 * greatest
                } else {
                    least.max(0.0) + 1.0
                };
                reach.cut(
                    y,
                    weights.linear_mut(),
                    match warp {
                        Warp::None => stand_in.min(greatest),
                        _ => 0.0,
                    },
                );
                match warp {
                    Warp::None => {}
                    Warp::Exponential(end, direction) => {
                        linear::add_scaled(weights.log_mut(), 1.0, y);
                        math::exp(y, tail);
                        for (x, distance) in y.iter_mut().zip(&*tail) {
                            *x = (end + direction * distance).clamp(least, greatest);
                        }
                    }
                    Warp::Probit => {
                        linear::subtract_half_square(weights.log_mut(), y, 0.0, 1.0);
                        argument
                            .iter_mut()
                            .zip(&*y)
                            .for_each(|(it, y)| *it = y.abs() * FRAC_1_SQRT_2);
                        math::erfc(argument, tail);
                        let near = if target.complements.get(axis) == Some(&true) {
                            complement::NEAR
                        } else {
                            0.0
                        };
                        for (x, tail) in y.iter_mut().zip(&*tail) {
                            let distance = 0.5 * ends.width() * tail;
                            let point =
                                if *x < 0.0 { ends.low + distance } else { ends.high - distance };
                            *x = if *x > 0.0 && distance < near {
                                -distance
                            } else {
                                point.clamp(least, greatest)
                            };
                        }
                    }
                }
            }
        });
        clear_overflows(weights);
    }

    fn inverse(&self, target: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        let (mut near, mut far) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        for ((y, warp), ends) in x.iter_mut().zip(self.warps(target)).zip(target) {
            match warp {
                Warp::None => {}
                Warp::Exponential(end, direction) => {
                    near.iter_mut()
                        .zip(&*y)
                        .for_each(|(it, x)| *it = (direction * (x - end)).max(1e-300));
                    math::log(&near, y);
                    linear::add_scaled(logs, 1.0, y);
                }
                Warp::Probit => {
                    for (near, x) in near.iter_mut().zip(&*y) {
                        *near = ((x - ends.low).min(ends.high - x) / ends.width()).max(1e-300);
                    }
                    math::normal_quantile(&near, &mut far);
                    for (x, score) in y.iter_mut().zip(&far) {
                        *x = score.copysign((*x - ends.low) - (ends.high - *x));
                    }
                    linear::subtract_half_square(logs, y, 0.0, 1.0);
                }
            }
        }
    }

    fn constant(&self, target: &[Interval]) -> Wide {
        let probits =
            self.warps(target).into_iter().zip(target).filter(|it| matches!(it.0, Warp::Probit));
        probits.fold(Wide::ONE, |product, (_, ends)| product * (ends.width() / TAU.sqrt()).into())
    }

    fn cost(&self, target: &[Interval]) -> f64 {
        5.0 * self.warps(target).iter().filter(|warp| !matches!(warp, Warp::None)).count() as f64
    }

    fn via_scores(&self) -> Option<&dyn ViaScores> {
        self.0.iter().all(|&is_warped| is_warped).then_some(self)
    }
}

impl ViaScores for Unbounded {
    fn to_scores(&self, x: &mut Rows, weights: &mut Weights, _: &mut Scratch) {
        for y in x.iter_mut() {
            Warp::Probit.reach(Interval::UNIT).cut(y, weights.linear_mut(), 0.0);
            linear::subtract_half_square(weights.log_mut(), y, 0.0, 1.0);
        }
        clear_overflows(weights);
    }
}
