//! Integrands made from yes-or-no questions: volumes, events, hit or miss, and known parts of a domain.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::engine::Problem;
use crate::error::{Result, number};
use crate::function::{Function, Pace, Scratch, Shared, check_values};
use crate::maps::Interval;
use crate::portable::portable;
use crate::program::{Binary, Graph, Program};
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

portable!(Indicator as Function);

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

    fn as_run(&self) -> Option<&dyn Function> {
        Some(&*self.0)
    }
}

/// Whether each output of a function is at most a threshold.
#[derive(Serialize, Deserialize)]
struct Event {
    function: Shared,
    threshold: f64,
    /// Whether the distances from the threshold follow, as further outputs. A nan then counts as within
    /// the event, so that the final stage meets it if it matters. Otherwise it stays a nan.
    has_margins: bool,
    /// The same as a program, for a pilot to read.
    #[serde(skip)]
    program: OnceLock<Option<Program>>,
}

impl Event {
    fn new(function: Shared, threshold: f64, has_margins: bool) -> Self {
        Self { function, threshold, has_margins, program: OnceLock::new() }
    }
}

portable!(Event as Function);

impl Function for Event {
    fn outputs(&self) -> usize {
        self.function.outputs() << u8::from(self.has_margins)
    }

    fn pace(&self) -> Pace {
        self.function.pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|values, scratch| {
            self.function.evaluate(x, values, scratch)?;
            out.reshape(self.outputs(), x.len());
            let unknown = if self.has_margins { 1.0 } else { f64::NAN };
            for (index, out) in out.iter_mut().enumerate() {
                let pairs = out.iter_mut().zip(values.row(index % values.rows()));
                if index < values.rows() {
                    pairs.for_each(|(out, &value)| {
                        *out = if value.is_nan() {
                            unknown
                        } else {
                            f64::from(value <= self.threshold)
                        }
                    });
                } else {
                    pairs.for_each(|(out, value)| *out = value - self.threshold);
                }
            }
            Ok(())
        })
    }

    fn as_run(&self) -> Option<&dyn Function> {
        let inner = Program::of(&*self.function).filter(|_| !self.has_margins)?;
        let compile = || {
            let mut graph = Graph::default();
            let inputs = Vec::from_iter((0..inner.inputs()).map(|axis| graph.input(axis)));
            let (values, threshold) =
                (inner.inline(&mut graph, &inputs)?, graph.constant(self.threshold));
            let zero = graph.constant(0.0);
            let truths = Vec::from_iter(values.iter().map(|&value| {
                let is_above = graph.binary(Binary::Less, threshold, value);
                graph.binary(Binary::Equal, is_above, zero)
            }));
            Some(Program::new(&graph, &truths))
        };
        Some(self.program.get_or_init(compile).as_ref()?)
    }

    fn with_margins(&self) -> Option<Shared> {
        Some(Arc::new(Self::new(self.function.clone(), self.threshold, true)))
    }
}

/// `high` where the last coordinate, as a height between the levels, is under f, and else `low`.
#[derive(Serialize, Deserialize)]
struct HitOrMiss {
    function: Shared,
    levels: [f64; 2],
}

portable!(HitOrMiss as Function);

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

portable!(Outside as Function);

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

/// The integrand is the indicator of its function being at most the `threshold`.
pub fn as_event(problem: &mut Problem, threshold: f64) {
    wrap(problem, |function| Event::new(function, threshold, false));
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
