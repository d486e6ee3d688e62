//! A quick way up a peak, for a budget that cannot pay for profiles: steepest ascent on the logarithm.

use super::scan::Sighting;
use crate::error::Result;
use crate::pilot::{Pilot, leaders};

const ROUNDS: usize = 3;
const TRIALS: usize = 8;

/// The most evaluations that [`ascend`] takes.
pub fn cost(dimension: usize) -> u64 {
    (ROUNDS * (2 * dimension + 3 * TRIALS)) as u64
}

/// A point near the summit, and the logarithm there. `widths` are a guess at those of the peak.
pub fn ascend(pilot: &mut Pilot<'_>, start: &Sighting, widths: &[f64]) -> Result<(Vec<f64>, f64)> {
    let intervals = &pilot.problem.domain.intervals;
    let (mut x, mut height) = (start.point.clone(), start.log_size);
    for _ in 0..ROUNDS {
        let beside = pilot.log_sizes(2 * x.len(), |index, point| {
            let (axis, step) = (index / 2, [0.1, -0.1][index % 2]);
            point.copy_from_slice(&x);
            point[axis] = intervals[axis].confine(x[axis] + step * widths[axis]);
        })?;
        // Where one side has underflowed, the slope is that of the other.
        let slope = |pair: &[f64]| match [pair[0] - height, height - pair[1]] {
            [ahead, behind] if (ahead + behind).is_finite() => ahead + behind,
            sides => 2.0 * sides.into_iter().find(|side| side.is_finite()).unwrap_or(0.0),
        };
        let slopes: Vec<f64> = beside.chunks(2).map(slope).collect();
        let norm = slopes.iter().fold(f64::MIN_POSITIVE, |norm, slope| slope.hypot(norm));
        let from = x.clone();
        let place = |length: f64, point: &mut [f64]| {
            for (axis, point) in point.iter_mut().enumerate() {
                *point = intervals[axis]
                    .confine(from[axis] + length * slopes[axis] / norm * widths[axis]);
            }
        };
        // Ever closer ladders of lengths, each round the best of the one before.
        let (mut middle, before) = (5.0, height);
        for ratio in [2.5f64, 1.25, 1.05] {
            let length = |rung: usize| middle * ratio.powf(rung as f64 - 0.5 * (TRIALS - 1) as f64);
            let logs = pilot.log_sizes(TRIALS, |rung, point| place(length(rung), point))?;
            let Some(&best) = leaders(&logs, 1).first() else { break };
            if logs[best] > height {
                place(length(best), &mut x);
                height = logs[best];
            }
            middle = length(best);
        }
        if height < before + 0.3 {
            break;
        }
    }
    Ok((x, height))
}
