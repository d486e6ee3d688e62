//! The instructions that carry something of their own: a table, a loop or another function.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::evaluate::Program;
use super::graph::{Graph, Id, Node};
use super::lookup::{Knots, Table};
use super::operation::{Binary, Unary};
use super::range::{ANY, Range, hull};
use super::series::Series;
use crate::error::Result;
use crate::function::{Pace, Scratch, Shared};
use crate::stop;

#[derive(Serialize, Deserialize)]
pub enum Routine {
    /// From an index to a row.
    Gather(Table),
    Search(Knots),
    Series(Series),
    /// Its first operand says at which points the function is called. The others get 1.
    Masked {
        function: Shared,
        /// Of the points, roughly.
        share: f64,
    },
}

impl fmt::Debug for Routine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a routine with {} outputs", self.outputs())
    }
}

impl Routine {
    pub fn outputs(&self) -> usize {
        match self {
            Self::Gather(table) => table.width,
            Self::Search(_) => 1,
            Self::Series(series) => series.outputs(),
            Self::Masked { function, .. } => function.outputs(),
        }
    }

    /// Bounds on one of its outputs.
    pub(super) fn range(&self, output: usize) -> Range {
        match self {
            Self::Gather(table) => {
                hull(table.entries[output..].iter().step_by(table.width).copied())
            }
            Self::Search(knots) => [0.0, knots.numbers().len() as f64],
            Self::Series(_) | Self::Masked { .. } => ANY,
        }
    }

    /// Rough nanoseconds a point.
    pub(super) fn cost(&self) -> f64 {
        match self {
            Self::Gather(table) => 0.3 + 0.4 * table.width as f64,
            Self::Search(knots) => 1.0 + 0.6 * f64::from(knots.levels),
            Self::Series(series) => series.cost(),
            Self::Masked { function, share } => match function.pace() {
                Pace::Native(cost) => 0.5 + share * cost,
                _ => 1e3,
            },
        }
    }

    pub(super) fn run(
        &self,
        x: &[&[f64]],
        out: &mut [&mut [f64]],
        scratch: &mut Scratch,
    ) -> Result<()> {
        match self {
            Self::Gather(table) => table.gather(x[0], out),
            Self::Search(knots) => knots.search(x[0], out[0]),
            Self::Series(series) => series.run(x, out, scratch)?,
            Self::Masked { function, .. } => masked(function, x, out, scratch)?,
        }
        Ok(())
    }
}

fn masked(
    function: &Shared,
    x: &[&[f64]],
    out: &mut [&mut [f64]],
    scratch: &mut Scratch,
) -> Result<()> {
    let count = x[0].iter().filter(|&&it| it != 0.0).count();
    let is_whole = count == x[0].len();
    out.iter_mut().filter(|_| !is_whole).for_each(|row| row.fill(1.0));
    if count == 0 {
        return Ok(());
    }
    let chosen =
        Vec::from_iter((0..x[0].len() * usize::from(!is_whole)).filter(|&k| x[0][k] != 0.0));
    scratch.with(|points, scratch| {
        points.reshape(x.len() - 1, count);
        for (row, source) in points.iter_mut().zip(&x[1..]) {
            if is_whole {
                row.copy_from_slice(source);
            }
            row.iter_mut().zip(&chosen).for_each(|(x, &point)| *x = source[point]);
        }
        scratch.with(|values, scratch| {
            function.evaluate(points.view(), values, scratch)?;
            for (out, row) in out.iter_mut().zip(values.iter()) {
                if is_whole {
                    out.copy_from_slice(row);
                }
                row.iter().zip(&chosen).for_each(|(&value, &point)| out[point] = value);
            }
            Ok(())
        })
    })
}

impl Graph {
    /// The outputs of a routine.
    pub fn call(&mut self, routine: &Arc<Routine>, x: &[Id]) -> Vec<Id> {
        let rows = 0..routine.outputs() as u32;
        if let Some(values) = x.iter().map(|&id| self.value(id)).collect::<Option<Vec<f64>>>() {
            let mut results = vec![0.0; rows.len()];
            let (x, mut out) =
                (Vec::from_iter(values.chunks(1)), Vec::from_iter(results.chunks_mut(1)));
            if stop::unwatched(|| routine.run(&x, &mut out, &mut Scratch::default())).is_ok() {
                return results.into_iter().map(|value| self.constant(value)).collect();
            }
        }
        let key = (Arc::as_ptr(routine) as usize, x.to_vec());
        let call = *self.known_calls.entry(key).or_insert_with(|| {
            self.calls.push((routine.clone(), x.to_vec()));
            self.calls.len() as u32 - 1
        });
        rows.map(|row| self.intern(Node::Call { call, row })).collect()
    }

    /// For each operand of a call, the sum of the outputs' slopes by it, each times its weight.
    /// `None` where that is 0 almost everywhere.
    pub(super) fn slopes_of_call(&mut self, call: u32, weights: &[Id]) -> Vec<Option<Id>> {
        let (routine, x) = self.calls[call as usize].clone();
        let first = match &*routine {
            Routine::Gather(_) | Routine::Search(_) => return Vec::new(),
            Routine::Series(series) if series.operation == Binary::Add => {
                return series.slopes(self, &x, weights).into_iter().map(Some).collect();
            }
            Routine::Series(_) => 0,
            Routine::Masked { function, share } => match Program::of(&**function) {
                Some(program) => return self.slopes_of_program(program, *share, &x, weights),
                None => 1,
            },
        };
        let slope = |operand: usize| {
            let is_moved = operand >= first && self.value(x[operand]).is_none();
            is_moved.then(|| self.central_difference(&routine, &x, operand, weights))
        };
        (0..x.len()).map(slope).collect()
    }

    /// As one more call, under the same mask.
    fn slopes_of_program(
        &mut self,
        program: &Program,
        share: f64,
        x: &[Id],
        weights: &[Id],
    ) -> Vec<Option<Id>> {
        let (mut inner, operands) = (Self::default(), [x, weights].concat());
        let inputs = Vec::from_iter((0..operands.len() - 1).map(|index| inner.input(index)));
        let (own, weights) = inputs.split_at(x.len() - 1);
        let Some(outputs) = program.inline(&mut inner, own) else { return Vec::new() };
        let total = inner.dot(&outputs, weights);
        let slopes = inner.gradient(total, own);
        let function = Arc::new(Program::new(&inner, &slopes));
        let slopes = self.call(&Arc::new(Routine::Masked { function, share }), &operands);
        std::iter::once(None).chain(slopes.into_iter().map(Some)).collect()
    }

    fn central_difference(
        &mut self,
        routine: &Arc<Routine>,
        x: &[Id],
        operand: usize,
        weights: &[Id],
    ) -> Id {
        let size = self.unary(Unary::Absolute, x[operand]);
        let step = self.affine(size, 1e-6, 1e-12);
        let [above, below] = [1.0, -1.0].map(|sign| {
            let (mut moved, shift) = (x.to_vec(), self.scale(step, sign));
            moved[operand] = self.binary(Binary::Add, x[operand], shift);
            let values = self.call(routine, &moved);
            self.dot(&values, weights)
        });
        let (rise, run) = (self.subtract(above, below), self.scale(step, 2.0));
        self.binary(Binary::Divide, rise, run)
    }

    /// Terms with a weight that is the constant 0 are left out.
    pub(super) fn dot(&mut self, x: &[Id], weights: &[Id]) -> Id {
        let mut sum = self.constant(-0.0);
        for (&x, &weight) in x.iter().zip(weights) {
            if self.value(weight) != Some(0.0) {
                let term = self.binary(Binary::Multiply, x, weight);
                sum = self.binary(Binary::Add, sum, term);
            }
        }
        sum
    }
}
