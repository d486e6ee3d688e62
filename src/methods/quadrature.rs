//! An integrand with one variable integrated out by a fixed rule.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::function::{Function, Pace, Route, Scratch, Shared};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::linear;

/// The order rises until two rules agree to this relative difference.
const ORDERS: [usize; 11] = [8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256];
const ACCURACY: f64 = 1e-11;

#[derive(Serialize, Deserialize)]
pub struct Quadrature {
    inner: Shared,
    axis: usize,
    /// Nodes, with their weights.
    rule: Vec<(f64, f64)>,
}

/// The rule of Gauss and Legendre on (-1, 1), by Newton's method on the three-term recurrence.
fn gauss_legendre(order: usize) -> impl Iterator<Item = (f64, f64)> {
    let n = order as f64;
    (0..order).map(move |index| {
        let (mut t, mut slope) = (-(PI * (index as f64 + 0.75) / (n + 0.5)).cos(), 1.0);
        for _ in 0..6 {
            let step = |(lower, p): (f64, f64), k: f64| {
                (p, ((2.0 * k + 1.0) * t * p - k * lower) / (k + 1.0))
            };
            let (lower, p) = (1..order).map(|k| k as f64).fold((1.0, t), step);
            slope = n * (lower - t * p) / ((1.0 - t) * (1.0 + t));
            t -= p / slope;
        }
        (t, 2.0 / ((1.0 - t) * (1.0 + t) * slope * slope))
    })
}

/// The point of a range for t in (-1, 1), and the Jacobian. The range may be reversed or infinite.
fn stretch(t: f64, [low, high]: [f64; 2]) -> (f64, f64) {
    let sign = if low < high { 1.0 } else { -1.0 };
    let from = |end: f64, outward: f64| {
        (end + outward * 2.0 * (1.0 + t) / (1.0 - t), sign * 4.0 / (1.0 - t).powi(2))
    };
    match (low.is_finite(), high.is_finite()) {
        (true, true) => (low + (high - low) * (t + 1.0) / 2.0, (high - low) / 2.0),
        (true, false) => from(low, sign),
        (false, true) => from(high, -sign),
        (false, false) => {
            (2.0 * t / (1.0 - t * t), sign * 2.0 * (1.0 + t * t) / (1.0 - t * t).powi(2))
        }
    }
}

/// The greatest relative change, leaving out values that are next to nothing among their row.
fn change(earlier: &Rows, later: &Rows) -> f64 {
    let of_row = |(a, b): (&[f64], &[f64])| {
        let noise =
            1e-5 * b.iter().filter(|x| x.is_finite()).fold(1e-295, |top, x| x.abs().max(top));
        let pairs = a.iter().zip(b).filter(|(a, b)| a != b && !(a.is_nan() && b.is_nan()));
        pairs
            .map(|(a, b)| ((a - b).abs() / (a.abs().max(b.abs()) + noise)).min(1.0))
            .fold(0.0, f64::max)
    };
    earlier.iter().zip(later.iter()).map(of_row).fold(0.0, f64::max)
}

impl Quadrature {
    pub fn of_antiderivative(inner: Shared, axis: usize, [low, high]: [f64; 2]) -> Self {
        Self { inner, axis, rule: vec![(high, 1.0), (low, -1.0)] }
    }

    /// The first Gauss rule that agrees with the one before at the points `x`, or else the last.
    /// Also gives their difference. It goes by the function itself, and never by a tape.
    pub fn converged(
        inner: &Shared,
        axis: usize,
        limits: [f64; 2],
        x: View<'_>,
    ) -> Result<(Self, f64)> {
        let mut own = Self { inner: inner.clone(), axis, rule: Vec::new() };
        let (mut earlier, mut values, mut difference) = (Rows::default(), Rows::default(), 0.0);
        for order in ORDERS {
            let place =
                |(t, weight): (f64, f64)| (stretch(t, limits).0, weight * stretch(t, limits).1);
            own.rule = gauss_legendre(order).map(place).collect();
            own.evaluate(x, &mut values, &mut Scratch::on(Route::Original))?;
            difference = if order == ORDERS[0] { 1.0 } else { change(&earlier, &values) };
            if difference <= ACCURACY {
                break;
            }
            std::mem::swap(&mut earlier, &mut values);
        }
        Ok((own, difference))
    }
}

portable!(Quadrature as Function);

impl Function for Quadrature {
    fn outputs(&self) -> usize {
        self.inner.outputs()
    }

    fn pace(&self) -> Pace {
        self.inner.pace().and(Pace::Native(0.5)).times(self.rule.len() as f64)
    }

    fn may_vanish(&self, output: usize) -> bool {
        self.inner.may_vanish(output)
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(self.outputs(), x.len());
        out.iter_mut().for_each(|row| row.fill(0.0));
        // A few points go with all the nodes at once, so that a callback is called once.
        let together = (4096 / x.len().max(1)).clamp(1, self.rule.len());
        scratch.with(|wider, scratch| {
            scratch.with(|values, scratch| {
                for nodes in self.rule.chunks(together) {
                    wider.reshape(x.rows() + 1, nodes.len() * x.len());
                    for (axis, row) in wider.iter_mut().enumerate() {
                        for (copy, &(node, _)) in row.chunks_mut(x.len().max(1)).zip(nodes) {
                            match axis.cmp(&self.axis) {
                                std::cmp::Ordering::Equal => copy.fill(node),
                                side => {
                                    copy.copy_from_slice(x.row(axis - usize::from(side.is_gt())))
                                }
                            }
                        }
                    }
                    self.inner.evaluate(wider.view(), values, scratch)?;
                    for (total, row) in out.iter_mut().zip(values.iter()) {
                        let terms = row.chunks(x.len().max(1)).zip(nodes);
                        terms.for_each(|(term, &(_, weight))| {
                            linear::add_scaled(total, weight, term)
                        });
                    }
                }
                Ok(())
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rule_is_exact_up_to_its_degree() {
        for order in ORDERS {
            for power in [0, 2, 2 * order as i32 - 2] {
                let sum: f64 =
                    gauss_legendre(order).map(|(t, weight)| weight * t.powi(power)).sum();
                assert!((sum * f64::from(power + 1) / 2.0 - 1.0).abs() < 1e-12, "{order} {power}");
            }
        }
    }
}
