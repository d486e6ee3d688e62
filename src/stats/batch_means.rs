//! The error of a series' mean, from the means of its batches.

use super::doubts::Doubt;
use super::moments::Moments;
use super::{Estimate, MAX_CORRELATED, Summary};
use crate::rows::Rows;
use crate::simd::reduce::{self, centered_dot};

/// A series of several columns, cut into equal batches.
pub struct Batched {
    /// Of all samples, those after the last whole batch included.
    pub moments: Moments,
    pub batch_size: u64,
    /// For each column, the mean of each batch less any constant, in the units of `moments`.
    pub means: Rows,
}

/// The means of runs of `size` values.
fn coarsen(values: &[f64], size: usize) -> Vec<f64> {
    values.chunks_exact(size).map(|run| run.iter().sum::<f64>() / size as f64).collect()
}

fn mean(values: &[f64]) -> f64 {
    reduce::survey(values).sum / values.len() as f64
}

fn variance(values: &[f64]) -> f64 {
    reduce::deviations(values, mean(values)).squares / (values.len() - 1) as f64
}

/// The reach of the autocorrelation, 2 sum k r(k) / (1 + 2 sum r(k)), in steps of `values`.
///
/// The variance from batches of size b is too small by the fraction reach / b, and their means
/// have a correlation r with reach = 2 b r / (1 + 2 r). Trying every scale finds a slow, faint
/// component that the first few lags hide.
fn reach(values: &[f64]) -> f64 {
    let (mut level, mut size, mut reach) = (values.to_vec(), 1.0, 0f64);
    while level.len() >= 16 {
        let (center, count) = (mean(&level), level.len() as f64);
        let r = centered_dot(&level[1..], center, &level[..level.len() - 1], center)
            / (variance(&level) * (count - 1.0));
        if r.abs() > 2.5 / count.sqrt() {
            reach = reach.max(2.0 * size * r.abs() / (1.0 + 2.0 * r).max(0.2));
        }
        (level, size) = (coarsen(&level, 2), 2.0 * size);
    }
    reach
}

impl Batched {
    /// The classical estimate, from the batches as they are.
    pub fn as_given(&self) -> Estimate {
        self.estimate(1, |means| variance(means) / means.len() as f64)
    }

    /// Joins batches until they outlast the autocorrelation, and applies the lugsail correction
    /// (Vats and Flegal, 2022).
    pub fn automatic(&self) -> Estimate {
        const FEWEST_BATCHES: usize = 10;
        let (count, total) = (self.means.len(), self.moments.count as f64);
        let reach = self.means.iter().map(reach).fold(1.0 / self.batch_size as f64, f64::max);
        // The size with the least mean squared error.
        let best = (count as f64 * reach * reach).cbrt();
        let third = ((best / 3.0).ceil() as usize).min(count / (3 * FEWEST_BATCHES));
        if third == 0 {
            return self.as_given();
        }
        let at_size = |means: &[f64], size: usize| {
            variance(&coarsen(means, size)) * size as f64 * self.batch_size as f64 / total
        };
        let mut estimate = self.estimate(3 * third, |means| {
            let plain = at_size(means, 3 * third);
            let lugsail = 2.0 * plain - at_size(means, third);
            if lugsail > 0.0 { lugsail } else { plain }
        });
        let effective = estimate.diagnostics[0].1.iter().copied().fold(f64::INFINITY, f64::min);
        if effective < 40.0 && effective < total / 6.0 {
            estimate.doubts.push(Doubt::ShortSeries { effective });
        }
        estimate
    }

    fn estimate(&self, joined: usize, variance_of_mean: impl Fn(&[f64]) -> f64) -> Estimate {
        let (count, batches) = (self.moments.count, self.means.len() / joined);
        let mut summary =
            Summary { dof: (batches - 1) as f64, student: true, ..Summary::default() };
        let mut effective = Vec::new();
        for (column, means) in self.moments.components.iter().zip(self.means.iter()) {
            let error =
                variance_of_mean(means).sqrt().max(f64::EPSILON * column.sizes / count as f64);
            summary.values.push(column.wide(column.mean + column.mean_rest));
            summary.errors.push(column.wide(error));
            let independent = column.squares / (count - 1) as f64;
            effective.push(if independent > 0.0 {
                independent / error / error
            } else {
                count as f64
            });
        }
        if self.means.rows() <= MAX_CORRELATED {
            let columns: Vec<(Vec<f64>, f64)> = self
                .means
                .iter()
                .map(|means| (coarsen(means, joined), mean(&means[..batches * joined])))
                .collect();
            let cross = |i: usize, j: usize| {
                centered_dot(&columns[i].0, columns[i].1, &columns[j].0, columns[j].1)
            };
            let norms: Vec<f64> = (0..columns.len()).map(|i| cross(i, i).sqrt()).collect();
            summary.correlate(|i, j| cross(i, j) / norms[i] / norms[j]);
        }
        Estimate {
            diagnostics: vec![
                ("ess", effective),
                ("batches", vec![batches as f64]),
                ("batch_size", vec![(joined as u64 * self.batch_size) as f64]),
            ],
            ..Estimate::new(summary, count, "batch means")
        }
    }
}
