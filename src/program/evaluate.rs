//! The block evaluator: it runs a tape over a few hundred points at a time.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::fold::{self, MAX_TERMS};
use super::graph::{Graph, Id};
use super::lower::Instruction;
use super::operation::{self, Unary};
use super::tape::{Slot, Step, Tape};
use super::tile::{self, TILE};
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch, Shared};
use crate::points::hashed_uniform;
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::stop;

/// The nanoseconds a point from which a program looks for a stop as it goes.
pub(super) const SLOW: f64 = 2000.0;

#[derive(Debug, Serialize, Deserialize)]
pub struct Program {
    tape: Tape,
    /// For each output, whether it is the constant 0.
    zeros: Vec<bool>,
    cost: f64,
    #[serde(skip)]
    of_scores: OnceLock<Option<Arc<Program>>>,
}

impl Program {
    pub fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let tape = Tape::new(graph, outputs);
        let cost = tape.steps.iter().map(|step| step.instruction.cost(&tape.routines)).sum();
        Self {
            tape,
            zeros: outputs.iter().map(|&id| graph.value(id) == Some(0.0)).collect(),
            cost,
            of_scores: OnceLock::new(),
        }
    }

    /// The program that a function runs as, if it has one.
    pub fn of(function: &dyn Function) -> Option<&Self> {
        function.as_run().map_or_else(|| function.as_any()?.downcast_ref(), Self::of)
    }

    /// The coordinates that it needs.
    pub fn inputs(&self) -> usize {
        self.tape.inputs
    }

    /// Rough nanoseconds a point.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// Adds the program to `graph`, and gives its outputs.
    pub fn inline(&self, graph: &mut Graph, inputs: &[Id]) -> Option<Vec<Id>> {
        (inputs.len() >= self.tape.inputs)
            .then(|| super::inline::inline(&self.tape, self.outputs(), graph, inputs))
    }

    /// The number of its instructions.
    pub(super) fn len(&self) -> usize {
        self.tape.steps.len()
    }

    /// Points in one pass over the tape: fewer where many registers must stay in cache.
    pub(super) fn stretch(&self) -> usize {
        match self.tape.registers {
            0..8 => 512,
            8..128 => 256,
            _ => 64,
        }
    }

    pub(super) fn tape(&self) -> &Tape {
        &self.tape
    }

    /// The values with each inexact result moved at random, by up to `factor` times what another
    /// library's rounding may. A `trial` makes the same moves at any factor.
    pub fn moved(&self, x: View<'_>, out: &mut Rows, trial: u64, factor: f64) -> Result<()> {
        let mut draws = (0..).map(|index| 2.0 * hashed_uniform(trial, index) - 1.0);
        let mut nudge = |step: &Step, row: &mut [f64]| {
            for (value, draw) in row.iter_mut().zip(&mut draws).filter(|_| !step.is_sealed) {
                *value *= 1.0 + factor * draw * step.instruction.ulps(*value) * f64::EPSILON;
            }
        };
        out.reshape(self.outputs(), x.len());
        let (mut registers, mut scratch) = Default::default();
        self.run(&|index| x.row(index), (out, 0..x.len()), &mut registers, &mut scratch, &mut nudge)
    }

    /// How far each output at each point may move when another library rounds in its own way. It
    /// is the greatest change over a few trials of [`Self::moved`].
    pub fn rounding_ranges(&self, x: View<'_>) -> Result<Rows> {
        const TRIALS: u64 = 12;
        let (mut exact, mut moved) = Default::default();
        self.evaluate(x, &mut exact, &mut Scratch::default())?;
        let mut ranges = Rows::new(self.outputs(), x.len());
        for trial in 0..TRIALS {
            self.moved(x, &mut moved, trial, 1.0)?;
            for ((ranges, exact), moved) in ranges.iter_mut().zip(exact.iter()).zip(moved.iter()) {
                for ((range, a), b) in ranges.iter_mut().zip(exact).zip(moved) {
                    let is_alike = a.is_finite() == b.is_finite();
                    *range = if is_alike { range.max((a - b).abs()) } else { f64::INFINITY };
                }
            }
        }
        Ok(ranges)
    }

    fn run_on_rows(
        &self,
        instruction: &Instruction,
        x: &[&[f64]],
        out: &mut [&mut [f64]],
        scratch: &mut Scratch,
    ) -> Result<()> {
        match instruction {
            Instruction::Call(routine) => {
                return self.tape.routines[*routine as usize].run(x, out, scratch);
            }
            Instruction::Matrix(matrix) => matrix.multiply(x, out),
            _ => unreachable!("other instructions write one row"),
        }
        Ok(())
    }

    /// Fills some columns of `out`, from the rows that `input` gives by their index, which may be
    /// tiles. `after` gets each row as soon as it is written.
    pub(super) fn run<'a>(
        &self,
        input: &impl Fn(usize) -> &'a [f64],
        (out, columns): (&mut Rows, Range<usize>),
        registers: &mut Rows,
        scratch: &mut Scratch,
        after: &mut impl FnMut(&Step, &mut [f64]),
    ) -> Result<()> {
        let (first, len) = (columns.start, columns.len());
        assert!(first + len <= out.len() && out.rows() == self.zeros.len());
        registers.reshape(self.tape.registers, len);
        let ((out, out_stride), (registers, register_stride)) =
            (out.raw_parts(), registers.raw_parts());
        let place = |slot: Slot| match slot {
            Slot::Input(index) => {
                let row = input(index as usize);
                (row.as_ptr().cast_mut(), row.len().min(len))
            }
            Slot::Output(index) => (out.wrapping_add(index as usize * out_stride + first), len),
            Slot::Register(index) => {
                (registers.wrapping_add(index as usize * register_stride), len)
            }
            Slot::Tile(index) => {
                (registers.wrapping_add(index as usize * register_stride), len.min(TILE))
            }
        };
        let raw = |slot: &Slot| {
            let (start, len) = place(*slot);
            std::ptr::slice_from_raw_parts_mut(start, len)
        };
        // SAFETY: each slot is a row of that many doubles, by the shapes set above. The slices live
        // for one step, in which the rows written are distinct from all others and are no inputs.
        let read = |slot: &Slot| unsafe { &*raw(slot) };
        // SAFETY: as above.
        let write = |slot: &Slot| unsafe { &mut *raw(slot) };

        let mut rows: [&[f64]; MAX_TERMS] = [&[]; MAX_TERMS];
        for step in &self.tape.steps {
            let (reads, writes) =
                (&self.tape.slots[step.reads.clone()], &self.tape.slots[step.writes.clone()]);
            for (row, slot) in rows.iter_mut().zip(reads) {
                *row = read(slot);
            }
            let out = || write(&writes[0]);
            match &step.instruction {
                Instruction::Fill(value) => out().fill(*value),
                Instruction::Sum(terms) => fold::sum(terms, &rows[..terms.len()], out()),
                Instruction::Product(terms) => fold::product(terms, &rows[..terms.len()], out()),
                Instruction::Dot { signs, .. } => fold::dot(&rows[..reads.len()], *signs, out()),
                Instruction::Unary(unary) => {
                    operation::unary(*unary, &tile::whole(rows[0], len), out())
                }
                Instruction::Binary(binary) => operation::binary(*binary, rows[0], rows[1], out()),
                Instruction::Select => operation::select(rows[0], rows[1], rows[2], out()),
                Instruction::Matrix(_) | Instruction::Call(_) => {
                    let x = Vec::from_iter(reads.iter().map(|slot| tile::whole(read(slot), len)));
                    let x = Vec::from_iter(x.iter().map(|row| &**row));
                    self.run_on_rows(
                        &step.instruction,
                        &x,
                        &mut Vec::from_iter(writes.iter().map(write)),
                        scratch,
                    )?;
                }
            }
            writes.iter().for_each(|slot| after(step, write(slot)));
        }
        Ok(())
    }
}

portable!(Program as Function);

impl Function for Program {
    fn outputs(&self) -> usize {
        self.zeros.len()
    }

    fn pace(&self) -> Pace {
        Pace::Native(self.cost)
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        let needed = self.tape.inputs;
        require!(
            x.rows() >= needed,
            "the function takes {needed} coordinates, and got {}",
            x.rows()
        );
        out.reshape(self.outputs(), x.len());
        scratch.with(|registers, scratch| {
            (0..x.len()).step_by(self.stretch()).try_for_each(|first| {
                if self.cost > SLOW {
                    stop::check()?;
                }
                let columns = first..x.len().min(first + self.stretch());
                let part = x.columns(columns.clone());
                self.run(
                    &|index| part.row(index),
                    (out, columns),
                    registers,
                    scratch,
                    &mut |_, _| {},
                )
            })
        })
    }

    fn as_any(&self) -> Option<&dyn std::any::Any> {
        Some(self)
    }

    fn of_scores(&self) -> Option<Shared> {
        let compile = || {
            let (mut graph, count) = (Graph::default(), self.tape.inputs);
            // The arguments themselves become further inputs, which must turn out to be unused.
            let inputs: Vec<Id> = (0..2 * count).map(|index| graph.input(index)).collect();
            for (&score, &argument) in inputs.iter().zip(&inputs[count..]) {
                graph.assume(Unary::NormalQuantile, argument, score);
            }
            let outputs = self.inline(&mut graph, &inputs[count..])?;
            Some(Arc::new(Self::new(&graph, &outputs))).filter(|new| new.tape.inputs <= count)
        };
        self.of_scores.get_or_init(compile).clone().map(|program| program as Shared)
    }

    fn may_vanish(&self, output: usize) -> bool {
        self.zeros[output]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::operation::Binary;
    use super::*;
    use crate::simd::for_each_instruction_set;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn arithmetic_keeps_the_bits_of_direct_evaluation(
            recipe in prop::collection::vec((0..11, any::<usize>(), any::<usize>(), -3.0..3.0), 1..80),
            len in 1usize..600,
        ) {
            let mut graph = Graph::default();
            let x = Rows::from_flat(&(0..2 * len).map(|k| (k as f64).sin()).collect::<Vec<_>>(), 2);
            let mut made: Vec<(Id, Vec<f64>)> = (0..2).map(|k| (graph.input(k), x.row(k).to_vec())).collect();
            for (kind, first, second, c) in recipe {
                let (a, left) = made[made.len() - 1 - first % 2].clone();
                let (b, right) = made[second % made.len()].clone();
                let (id, rule): (Id, fn(f64, f64, f64) -> f64) = match kind {
                    0 | 1 => (graph.binary(Binary::Add, a, b), |a, b, _| a + b),
                    2 => (graph.binary(Binary::Multiply, b, a), |a, b, _| a * b),
                    3 => (graph.subtract(b, a), |a, b, _| b - a),
                    4 => (graph.affine(a, 1.0, c), |a, _, c| a + c),
                    5 => (graph.scale(a, c), |a, _, c| a * c),
                    6 => (graph.unary(Unary::Square, a), |a, _, _| a * a),
                    7 => (graph.unary(Unary::Absolute, a), |a, _, _| a.abs()),
                    8 => {
                        let product = graph.binary(Binary::Multiply, a, b);
                        (graph.subtract(a, product), |a, b, _| a - a * b)
                    }
                    9 => {
                        let limit = graph.constant(c);
                        let is_less = graph.binary(Binary::Less, b, limit);
                        (graph.select(is_less, a, limit), |a, b, c| if b < c { a } else { c })
                    }
                    _ => (graph.binary(Binary::Divide, a, b), |a, b, _| a / b),
                };
                made.push((id, left.iter().zip(right).map(|(&a, b)| rule(a, b, c)).collect()));
            }
            let chosen = [made.len() - 1, made.len() / 2, 0, made.len() - 1];
            let program = Program::new(&graph, &chosen.map(|k| made[k].0));
            for_each_instruction_set(|| {
                let mut out = Rows::default();
                program.evaluate(x.view(), &mut out, &mut Scratch::default()).unwrap();
                for (row, k) in out.iter().zip(chosen) {
                    assert!(row.iter().zip(&made[k].1).all(|(a, b)| a == b || a.is_nan() && b.is_nan()));
                }
            });
        }
    }
}
