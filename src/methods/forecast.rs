//! Predicts the evaluations that a method needs to meet a goal, from its errors in short runs.

use crate::engine::{Goal, Run};
use crate::stats::regression::slope;
use crate::stats::{Growth, Summary};

pub struct Forecast {
    /// The power of the evaluations by which the error falls.
    pub rate: f64,
    pub evaluations: f64,
}

/// Each trial is a number of evaluations and its result. They rise in length.
pub fn forecast(goal: &Goal, trials: &[(u64, Summary)], growth: Growth) -> Forecast {
    let log_ratio =
        |summary| goal.shortfall(summary).map_or(0.0, |it| it.ratio.clamp(1e-300, 1e300).ln());
    let logs = Vec::from_iter(
        trials.iter().map(|(n, summary)| ((*n as f64).max(1.0).ln(), log_ratio(summary))),
    );
    let basis = match growth {
        Growth::MorePoints => &logs[..],
        // Under a tolerance the replicates keep one length, so one trial is like them.
        Growth::MoreReplicates => {
            let length = trials.partition_point(|trial| {
                (trial.1.dof + 1.0) * Run::OPEN_LENGTH as f64 > trial.0 as f64
            });
            &logs[length.min(logs.len().saturating_sub(1))..][..logs.len().min(1)]
        }
        // The trials on either side of the tolerance say more than longer ones.
        Growth::LongerReplicates => {
            let unmet = logs.iter().take_while(|log| log.1 > 0.0).count();
            &logs[..(unmet + 1).max(2).min(logs.len())]
        }
    };
    let is_quasi = growth == Growth::LongerReplicates;
    let rate = slope(basis).filter(|_| is_quasi).map_or(0.5, |slope| (-slope).clamp(0.5, 2.5));
    // The last two trials say most of where the line lies.
    let recent = &basis[basis.len().saturating_sub(2)..];
    let log_needed = recent.iter().map(|(log_n, log_ratio)| log_n + log_ratio / rate).sum::<f64>()
        / recent.len() as f64;
    let least = if is_quasi { Run::FIRST_JUDGED as f64 } else { 2.0 };
    Forecast { rate, evaluations: log_needed.exp().clamp(least, 1e18) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Tolerance;

    fn needed(rate: f64, growth: Growth, absolute: f64) -> Forecast {
        let tolerance =
            Some(Tolerance { relative: vec![0.0], absolute: vec![absolute], complex: false });
        let goal = Goal { budget: 0, tolerance, confidence_level: 0.682_689_492_137_086, keep: 0 };
        let trial = |n: u64| {
            let errors = vec![(n as f64).powf(-rate).into()];
            (n, Summary { values: vec![1.0.into()], errors, dof: 15.0, ..Summary::default() })
        };
        forecast(&goal, &[1 << 12, 1 << 14, 1 << 16].map(trial), growth)
    }

    #[test]
    fn a_power_law_is_followed_as_far_as_the_kind_of_run_allows() {
        let close = |found: Forecast, n: f64| {
            assert!((found.evaluations / n - 1.0).abs() < 1e-6, "{}", found.evaluations)
        };
        close(needed(0.5, Growth::MorePoints, 1e-4), 1e8);
        close(needed(1.5, Growth::LongerReplicates, 1e-9), 1e6);
        close(needed(1.5, Growth::LongerReplicates, 1.0), Run::FIRST_JUDGED as f64);
        close(needed(1.0, Growth::MoreReplicates, 1e-6), 1e12 / 16384.0);
    }
}
