//! How long a series remembers its past, as the autoregression of order 1 that remembers as long.

use crate::simd::reduce::{self, centered_dot};

/// Fewer values than this say nothing of their correlation.
const FEWEST: usize = 16;

/// Standard errors from which a correlation counts, among the many scales that are tried: for an
/// error to allow for it, and for a warning.
pub const LIKELY: f64 = 3.2;
pub const CERTAIN: f64 = 4.5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Memory {
    /// 2 sum k r(k) / (1 + 2 sum r(k)), in samples. The variance from long batches of size b is too
    /// small by the fraction reach / b. It is negative for a series that alternates.
    pub reach: f64,
}

/// The correlation of neighbours, less its bias (Marriott and Pope, 1954), and its standard score
/// among independent values.
fn correlation(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let center = reduce::survey(values).sum / count;
    let products = centered_dot(&values[1..], center, &values[..values.len() - 1], center);
    let excess = count * products / reduce::deviations(values, center).squares + 1.0;
    ((excess / (count - 4.0)).clamp(-0.9, 1.0 - 1.0 / count), excess / count.sqrt())
}

impl Memory {
    /// From the `means` of runs of `size` samples, in one of so many `columns`. Trying every scale
    /// finds a slow, faint component that the first few lags hide.
    pub fn of(mut means: Vec<f64>, mut size: f64, columns: usize, significant: f64) -> Self {
        let widened = |score: f64| (score * score + 2.0 * (columns as f64).ln()).sqrt();
        // A short series cannot prove much, and to overlook its memory costs more than to invent one.
        let mut least = widened(((means.len() as f64).log10() - 0.2).min(LIKELY));
        let mut reach = 0f64;
        while means.len() >= FEWEST {
            let (r, score) = correlation(&means);
            let own = 2.0 * size * r / (1.0 - r * r);
            if score.abs() > least && (own > reach.max(0.0) || reach <= 0.0 && own < reach) {
                reach = own;
            }
            means = means.chunks_exact(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
            (size, least) = (2.0 * size, widened(significant));
        }
        Self { reach }
    }

    /// The variance of the mean of `len` samples, over that of independent ones.
    fn inflation(self, len: f64) -> f64 {
        let r = self.reach / (1.0 + self.reach.hypot(1.0));
        (1.0 + r) / (1.0 - r) + 2.0 * r * (len * r.ln()).exp_m1() / ((1.0 - r).powi(2) * len)
    }

    /// The share of the mean's variance that the spread of so many batches of a `size` shows.
    pub fn share_seen(self, batches: f64, size: f64) -> f64 {
        if self.reach <= 0.0 {
            return 1.0;
        }
        let whole = self.inflation(batches * size);
        ((batches * self.inflation(size) - whole) / (batches - 1.0) / whole).clamp(1e-3, 1.0)
    }
}
