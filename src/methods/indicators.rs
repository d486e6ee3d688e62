//! Integrands made from yes-or-no questions: volumes, hit or miss, and known parts of a domain.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::Problem;
use crate::error::{Result, number};
use crate::function::{Function, Pace, Scratch, Shared, check_values};
use crate::maps::Interval;
use crate::rows::{Rows, View};

fn check_truth(name: &str, x: View<'_>, values: &[f64]) -> Result<()> {
    check_values(
        name,
        x,
        values,
        |value| (value == 0.0) | (value == 1.0),
        || "it must return True or False, as a comparison does".into(),
    )
}

/// Fails where it is neither true nor false.
#[derive(Serialize, Deserialize)]
struct Indicator(Shared);

#[typetag::serde]
impl Function for Indicator {
    fn outputs(&self) -> usize {
        self.0.outputs()
    }

    fn pace(&self) -> Pace {
        self.0.pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        self.0.evaluate(x, out, scratch)?;
        out.iter().try_for_each(|row| check_truth("inside", x, row))
    }
}

/// `high` where the last coordinate, as a height between the levels, is under f, and else `low`.
#[derive(Serialize, Deserialize)]
struct HitOrMiss {
    function: Shared,
    levels: [f64; 2],
}

#[typetag::serde]
impl Function for HitOrMiss {
    fn outputs(&self) -> usize {
        self.function.outputs()
    }

    fn pace(&self) -> Pace {
        self.function.pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        let ([low, high], heights, x) = (self.levels, x.row(x.rows() - 1), x.leading(x.rows() - 1));
        self.function.evaluate(x, out, scratch)?;
        for row in out.iter_mut() {
            let mend = || {
                format!(
                    "that is outside HitOrMiss({}, {}); widen the range",
                    number(low),
                    number(high)
                )
            };
            check_values("f", x, row, |value| (low <= value) & (value <= high), mend)?;
            for (value, u) in row.iter_mut().zip(heights) {
                *value = if low + (high - low) * u <= *value { high } else { low };
            }
        }
        Ok(())
    }
}

/// 0 inside a region, whatever the function gives there.
#[derive(Serialize, Deserialize)]
struct Outside {
    function: Shared,
    inside: Shared,
}

#[typetag::serde]
impl Function for Outside {
    fn outputs(&self) -> usize {
        self.function.outputs()
    }

    fn pace(&self) -> Pace {
        self.function.pace().and(self.inside.pace())
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        self.function.evaluate(x, out, scratch)?;
        scratch.with(|inside, scratch| {
            self.inside.evaluate(x, inside, scratch)?;
            for row in out.iter_mut() {
                row.iter_mut()
                    .zip(inside.row(0))
                    .for_each(|(value, &inside)| *value = if inside == 0.0 { *value } else { 0.0 });
            }
            check_truth("the indicator in known", x, inside.row(0))
        })
    }

    fn may_vanish(&self, output: usize) -> bool {
        self.function.may_vanish(output)
    }
}

fn wrap<F: Function + 'static>(problem: &mut Problem, wrapper: impl FnOnce(Shared) -> F) {
    let function = &mut problem.integrand.function;
    *function = function.take().map(|function| Arc::new(wrapper(function)) as Shared);
}

/// The integrand is the indicator of a region.
pub fn as_volume(problem: &mut Problem) {
    wrap(problem, Indicator);
    problem.integrand.levels = Some([0.0, 1.0]);
}

/// The integrand lies between the `levels`.
pub fn as_hit_or_miss(problem: &mut Problem, levels: [f64; 2]) {
    wrap(problem, |function| HitOrMiss { function, levels });
    problem.integrand.levels = Some(levels);
    problem.domain.intervals.push(Interval::UNIT);
}

/// The integral over the region `inside` is known.
pub fn with_known_part(problem: &mut Problem, inside: Shared, integrals: Vec<f64>) {
    wrap(problem, |function| Outside { function, inside });
    problem.integrand.offsets = integrals;
}
