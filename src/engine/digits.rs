//! Measures how many of its digits a traced integrand loses to rounding, where its mass lies.
//!
//! The tape is run with each inexact result moved by some ulps, and again with twice those moves.
//! Rounding noise then doubles. A jump that the moves cross does not, and is no loss of digits.

use super::Run;
use super::weigh::Values;
use crate::error::Result;
use crate::function::Route;

/// The fewest points that are tried, and the most. They cost a twentieth of a short run.
const POINTS: [u64; 2] = [16, 256];

/// The moves, over those that another library's rounding may make: up to 4 ulps. They must be
/// several ulps wide to be told from their doubles.
const MOVES: f64 = 4.0;

/// The moves, over what one correct rounding does.
const EXAGGERATION: f64 = 8.0 * MOVES;

/// The greatest share of the integral of any component's size that is rounding noise.
pub fn noise_share(run: &Run) -> Result<f64> {
    // What is left once a known part has been taken away may rightly be nothing but rounding.
    if run.problem.readout().offsets.iter().any(|&offset| offset != 0.0) {
        return Ok(0.0);
    }
    let count = (run.state.size.points() / 64).clamp(POINTS[0], POINTS[1]) as usize;
    let (points, log_weights): (Vec<_>, Vec<_>) = run.typical(count).into_iter().unzip();
    let [plain, once, twice] = [Route::Quickest, Route::Moved(MOVES), Route::Moved(2.0 * MOVES)]
        .map(|route| Values::at(&run.problem, &points, route));
    let plain = plain?;
    // A wrapper may refuse moved values, as it does those of an indicator that are not 0 or 1.
    let (once, twice) = match (once, twice) {
        (Ok(once), Ok(twice)) => (once, twice),
        (Err(error), _) | (_, Err(error)) if error.is_stop() => return Err(error),
        _ => return Ok(0.0),
    };
    let of_row = |row: usize| {
        let logs = (0..count).map(|k| plain.value(k, row).log() + log_weights[k]);
        let top = logs.clone().fold(f64::MIN, f64::max);
        let (mut noise, mut total) = (0.0, f64::MIN_POSITIVE);
        for (k, log) in logs.enumerate().filter(|it| it.1.is_finite()) {
            let change =
                |moved: &Values| (moved.value(k, row) / plain.value(k, row)).to_f64() - 1.0;
            let (weight, first) = ((log - top).exp(), change(&once));
            total += weight;
            if (1.3..4.0).contains(&(change(&twice) / first)) {
                noise += weight * (first.abs() / EXAGGERATION).min(1.0);
            }
        }
        noise / total
    };
    // The parts of a complex value are left out: one of them may rightly be nothing but rounding.
    let rows = if run.problem.integrand.complex { 0 } else { run.problem.components() };
    Ok((0..rows).map(of_row).fold(0.0, f64::max))
}
