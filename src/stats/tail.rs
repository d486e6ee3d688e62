//! The most extreme values of a run, and the shape of the tail that they suggest.

use serde::{Deserialize, Serialize};

use crate::simd::{math, reduce};
use crate::wide::{Wide, scaled};

/// Values kept at each end.
const KEPT: usize = 256;

/// The least number of values that a shape is fitted to.
const FEWEST: usize = 20;

/// The greatest values seen, in units of 2^`exponent`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tail {
    pub exponent: i64,
    pub values: Vec<f64>,
}

impl Tail {
    pub fn add(&mut self, values: impl Iterator<Item = f64>, exponent: i64) {
        let mut values = values.peekable();
        if values.peek().is_none() {
            return;
        }
        if exponent > self.exponent || self.values.iter().all(|&x| x == 0.0) {
            self.values.iter_mut().for_each(|x| *x = scaled(*x, self.exponent - exponent));
            self.exponent = exponent;
        }
        self.values.extend(values.map(|x| scaled(x, exponent - self.exponent)));
        if self.values.len() > 8 * KEPT {
            self.trim();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.add(other.values.iter().copied(), other.exponent);
    }

    /// Drops all but the greatest values. Gives the level that a new one must pass to be kept.
    pub fn trim(&mut self) -> Wide {
        if self.values.len() < KEPT {
            return Wide::from(f64::NEG_INFINITY);
        }
        let level = *self.values.select_nth_unstable_by(KEPT - 1, |a, b| b.total_cmp(a)).1;
        self.values.truncate(KEPT);
        Wide::new(level, self.exponent)
    }

    /// The greatest values in falling order, in units of 2^`exponent`.
    pub fn sorted(&self, exponent: i64) -> Vec<f64> {
        let mut values: Vec<f64> =
            self.values.iter().map(|&x| scaled(x, self.exponent - exponent)).collect();
        values.sort_unstable_by(|a, b| b.total_cmp(a));
        values.truncate(KEPT);
        values
    }
}

/// A generalised Pareto shape k: the variance is infinite above 1/2, and the mean above 1.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// From all the values kept, or a fifth of the run if that is fewer.
    pub broad: f64,
    /// From the top quarter of those. A bounded peak looks heavy-tailed below its summit, but
    /// not here.
    pub summit: f64,
    fitted: usize,
    /// How many times further from the mean the greatest value is than the least one fitted.
    span: f64,
    /// The estimate of Hill (1975), from distances to the mean. Values that come in lumps can
    /// fit any shape, but they do not fool this.
    hill: f64,
}

impl Shape {
    /// From the greatest of `count` values, in falling order.
    pub fn fit(greatest: &[f64], count: u64, mean: f64) -> Option<Self> {
        let fitted = greatest.len().saturating_sub(1).min((count / 5) as usize);
        let broad = fit(greatest.get(..=fitted)?)?;
        let span = (greatest[0] - mean) / (greatest[fitted] - mean).max(0.0);
        let summit = fit(&greatest[..=fitted / 4]).unwrap_or(broad);
        let logs =
            greatest[..fitted].iter().map(|x| (span * (x - mean) / (greatest[0] - mean)).ln());
        Some(Self { broad, summit, fitted, span, hill: logs.sum::<f64>() / fitted as f64 })
    }

    /// How far the tail is that of a singularity: 0 up to an exponential one, and 1 from a shape of 0.3 on.
    /// The summit has no say, since it is lowest in the runs that have missed the most.
    pub fn heaviness(&self) -> f64 {
        (self.broad / 0.3).clamp(0.0, 1.0)
    }

    /// Whether the shape lies above `level` by more than half of its own standard error, and
    /// neither the summit nor the span speaks against that.
    pub fn exceeds(&self, level: f64) -> bool {
        let error = (1.0 + level) / (self.fitted as f64).sqrt();
        self.broad > level + 0.5 * error
            && self.summit > level - 2.0 * error
            && self.span > (self.fitted as f64).sqrt() / if self.hill > 0.5 { 3.0 } else { 1.0 }
    }
}

/// The estimate of Zhang and Stephens (2009), from values in falling order whose last is the
/// threshold.
fn fit(values: &[f64]) -> Option<f64> {
    let (&threshold, above) = values.split_last()?;
    let excess: Vec<f64> = above.iter().map(|x| x - threshold).take_while(|&x| x > 0.0).collect();
    let n = excess.len();
    if n < FEWEST {
        return None;
    }
    let (largest, quartile) = (excess[0], excess[n - 1 - n / 4]);
    let (mut arguments, mut logs) = (vec![0.0; n], vec![0.0; n]);
    let mut shape_at = |theta: f64| {
        arguments.iter_mut().zip(&excess).for_each(|(argument, x)| *argument = -theta * x);
        math::log1p(&arguments, &mut logs);
        reduce::survey(&logs).sum / n as f64
    };
    let grid = 20 + n.isqrt();
    let profile: Vec<(f64, f64)> = (0..grid)
        .map(|j| {
            let theta =
                1.0 / largest + (1.0 - (grid as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile);
            let shape = shape_at(theta);
            (theta, n as f64 * ((-theta / shape).ln() - shape - 1.0))
        })
        .filter(|(_, likelihood)| likelihood.is_finite())
        .collect();
    let best = profile.iter().map(|point| point.1).fold(f64::NEG_INFINITY, f64::max);
    let (sum, total) = profile.iter().fold((0.0, 0.0), |(sum, total), &(theta, likelihood)| {
        let weight = (likelihood - best).exp();
        (sum + weight * theta, total + weight)
    });
    Some(shape_at(sum / total)).filter(|shape| shape.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_recovers_the_shape_of_exact_quantiles() {
        for shape in [-0.5, 0.2, 0.75, 1.2] {
            let mut tail = Tail::default();
            for block in 0..100 {
                let ranks = (0..1000).map(|k| f64::from(k * 100 + block) + 0.5);
                tail.add(ranks.map(|rank| (rank / 1e5).powf(-shape) / shape), 0);
            }
            let fit = Shape::fit(&tail.sorted(0), 100_000, 0.0).unwrap();
            assert!((fit.broad - shape).abs() < 0.03, "{shape}: {fit:?}");
            assert_eq!(fit.exceeds(0.5), shape > 0.5);
        }
    }
}
