//! Replays a tape into a graph, so that a compiled function can be used inside a traced one.

use rustc_hash::FxHashMap;

use super::fold::{Bend, Term};
use super::graph::{Graph, Id};
use super::lower::Instruction;
use super::operation::{Binary, Unary};
use super::tape::{Slot, Tape};

fn term(graph: &mut Graph, term: &Term, x: Id) -> Id {
    let shifted = graph.affine(x, 1.0, term.shift);
    let inner = graph.scale(shifted, term.inner);
    let bent = match term.bend {
        Bend::None => inner,
        Bend::Square => graph.unary(Unary::Square, inner),
        Bend::Absolute => graph.unary(Unary::Absolute, inner),
    };
    graph.affine(bent, term.outer, term.offset)
}

fn fold(graph: &mut Graph, operation: Binary, terms: &[Term], x: &[Id]) -> Id {
    let first = term(graph, &terms[0], x[0]);
    terms.iter().zip(x).skip(1).fold(first, |total, (next, &x)| {
        let next = term(graph, next, x);
        graph.binary(operation, total, next)
    })
}

fn dot(graph: &mut Graph, x: &[Id], signs: u8) -> Id {
    let (plain, pairs) = x.split_at(x.len() % 2);
    let start = plain.first().copied().unwrap_or_else(|| graph.constant(-0.0));
    pairs.chunks(2).zip((0..pairs.len() / 2).rev()).fold(start, |total, (pair, bit)| {
        let product = graph.binary(Binary::Multiply, pair[0], pair[1]);
        let signed = graph.scale(product, if signs >> bit & 1 == 1 { -1.0 } else { 1.0 });
        graph.binary(Binary::Add, total, signed)
    })
}

pub fn inline(tape: &Tape, outputs: usize, graph: &mut Graph, inputs: &[Id]) -> Vec<Id> {
    let mut held: FxHashMap<Slot, Id> =
        (0..).map(Slot::Input).zip(inputs.iter().copied()).collect();
    for step in &tape.steps {
        let x: Vec<Id> = tape.slots[step.reads.clone()].iter().map(|slot| held[slot]).collect();
        let results = match &step.instruction {
            Instruction::Matrix(matrix) => graph.product(matrix.clone(), &x),
            Instruction::Call(routine) => graph.call(&tape.routines[*routine as usize], &x),
            Instruction::Fill(value) => vec![graph.constant(*value)],
            Instruction::Sum(terms) => vec![fold(graph, Binary::Add, terms, &x)],
            Instruction::Product(terms) => vec![fold(graph, Binary::Multiply, terms, &x)],
            Instruction::Dot { signs, .. } => vec![dot(graph, &x, *signs)],
            Instruction::Unary(operation) => vec![graph.unary(*operation, x[0])],
            Instruction::Binary(operation) => vec![graph.binary(*operation, x[0], x[1])],
            Instruction::Select => vec![graph.select(x[0], x[1], x[2])],
        };
        held.extend(tape.slots[step.writes.clone()].iter().copied().zip(results));
    }
    (0..outputs as u32).map(|output| held[&Slot::Output(output)]).collect()
}
