//! Predicts the evaluations that a method needs, from its errors in short runs.

use crate::stats::regression::slope;

pub struct Forecast {
    /// The power of the evaluations by which the error falls.
    pub rate: f64,
    pub evaluations: f64,
}

/// Each trial is a number of evaluations, and the half-width over the tolerance that it gave.
pub fn forecast(trials: &[(f64, f64)], is_independent: bool) -> Forecast {
    let logs: Vec<(f64, f64)> =
        trials.iter().map(|(n, ratio)| (n.ln(), ratio.max(1e-300).ln())).collect();
    let rate =
        slope(&logs).filter(|_| !is_independent).map_or(0.5, |slope| (-slope).clamp(0.5, 2.5));
    // The last two trials say most of where the line lies.
    let recent = &logs[logs.len().saturating_sub(2)..];
    let log_needed = recent.iter().map(|(log_n, log_ratio)| log_n + log_ratio / rate).sum::<f64>()
        / recent.len() as f64;
    Forecast { rate, evaluations: log_needed.exp().max(2.0) }
}
