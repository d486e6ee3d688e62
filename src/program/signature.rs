//! What a program computes, in two parts: its structure, which is exact, and its numbers, whose last
//! digits may differ from one machine to another.

use std::fmt::Write;

use super::evaluate::Program;
use super::lower::Instruction;
use super::routine::Routine;

#[derive(Default)]
pub struct Signature<'a> {
    /// The instructions and their operands, as text.
    pub structure: String,
    pub constants: Vec<f64>,
    /// The entries of each table, column of data or matrix.
    pub tables: Vec<&'a [f64]>,
}

impl<'a> Signature<'a> {
    pub fn of(program: &'a Program) -> Self {
        let mut signature = Self::default();
        signature.add(program);
        signature
    }

    fn note(&mut self, part: impl std::fmt::Debug) {
        // Writing to a string cannot fail.
        write!(self.structure, "{part:?}").ok();
    }

    fn add(&mut self, program: &'a Program) {
        let tape = program.tape();
        for step in &tape.steps {
            self.note((&tape.slots[step.reads.clone()], &tape.slots[step.writes.clone()]));
            match &step.instruction {
                Instruction::Fill(value) => self.constants.push(*value),
                Instruction::Sum(terms) | Instruction::Product(terms) => {
                    self.note(matches!(step.instruction, Instruction::Sum(_)));
                    for term in terms {
                        self.note(term.bend);
                        self.constants.extend([term.shift, term.inner, term.outer, term.offset]);
                    }
                }
                Instruction::Matrix(matrix) => self.tables.push(matrix.packed()),
                other => self.note(other),
            }
        }
        for routine in &tape.routines {
            match &**routine {
                Routine::Gather(table) => self.tables.push(&table.entries),
                Routine::Search(knots) => {
                    self.note(knots.is_right);
                    self.tables.push(knots.numbers());
                }
                Routine::Series(series) => {
                    self.note((series.operation, series.is_squared));
                    self.tables.extend(series.columns.iter().map(|column| &column[..]));
                    self.add(&series.body);
                }
                Routine::Masked { function, .. } => match Program::of(&**function) {
                    Some(inner) => self.add(inner),
                    None => self.note(function.name()),
                },
            }
        }
    }
}
