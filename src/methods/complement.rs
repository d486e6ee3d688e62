//! A chance near 1, as 1 less that of the rare event that it does not happen.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::engine::Problem;
use crate::error::Result;
use crate::function::{Function, Pace, Scratch, Shared};
use crate::portable::portable;
use crate::program::{Binary, Graph, Program};
use crate::rows::{Rows, View};
use crate::simd::linear;

/// Indicators, with 1 taken from those that are nearly always true.
#[derive(Serialize, Deserialize)]
struct Complement {
    /// The indicators, which their margins may follow.
    function: Shared,
    is_likely: Vec<bool>,
    /// The same as a program, for a pilot to read.
    #[serde(skip)]
    program: OnceLock<Option<Program>>,
}

impl Complement {
    fn of(function: Shared, is_likely: &[bool]) -> Shared {
        Arc::new(Self { function, is_likely: is_likely.to_vec(), program: OnceLock::new() })
    }
}

portable!(Complement as Function);

impl Function for Complement {
    fn outputs(&self) -> usize {
        self.function.outputs()
    }

    fn pace(&self) -> Pace {
        self.function.pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        self.function.evaluate(x, out, scratch)?;
        let count = self.is_likely.len();
        for (index, row) in out.iter_mut().enumerate().filter(|it| self.is_likely[it.0 % count]) {
            let (factor, shift) = if index < count { (1.0, -1.0) } else { (-1.0, 0.0) };
            linear::scale_and_shift(row, factor, shift);
        }
        Ok(())
    }

    fn as_run(&self) -> Option<&dyn Function> {
        let inner = Program::of(&*self.function)?;
        let compile = || {
            let mut graph = Graph::default();
            let inputs = Vec::from_iter((0..inner.inputs()).map(|axis| graph.input(axis)));
            let (mut truths, zero) = (inner.inline(&mut graph, &inputs)?, graph.constant(0.0));
            for (truth, _) in truths.iter_mut().zip(&self.is_likely).filter(|it| *it.1) {
                let is_false = graph.binary(Binary::Equal, *truth, zero);
                *truth = graph.scale(is_false, -1.0);
            }
            Some(Program::new(&graph, &truths))
        };
        Some(self.program.get_or_init(compile).as_ref()?)
    }

    fn with_margins(&self) -> Option<Shared> {
        Some(Self::of(self.function.with_margins()?, &self.is_likely))
    }

    fn may_vanish(&self, output: usize) -> bool {
        self.is_likely[output % self.is_likely.len()] || self.function.may_vanish(output)
    }
}

/// The outputs of the integrand are indicators, and the domain is that of a distribution. A run
/// looks for the points at which an output that `is_likely` is false.
pub fn as_chance(problem: &mut Problem, is_likely: &[bool]) {
    let integrand = &mut problem.integrand;
    integrand.is_chance = true;
    if is_likely.contains(&true) && is_likely.len() == integrand.outputs() {
        integrand.function = integrand.function.take().map(|it| Complement::of(it, is_likely));
        integrand.offsets = is_likely.iter().map(|&it| f64::from(it)).collect();
    }
}
