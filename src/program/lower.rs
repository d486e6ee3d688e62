//! The choice of an instruction for each node.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::fold::{Bend, MAX_TERMS, Term};
use super::graph::{Graph, Id, Node};
use super::operation::{Binary, Unary};
use super::routine::Routine;
use crate::simd::linear::Matrix;

#[derive(Debug, Serialize, Deserialize)]
pub enum Instruction {
    Fill(f64),
    Sum(Vec<Term>),
    Product(Vec<Term>),
    /// A sum of products of two rows. If the rows are odd in number, the first is a term itself.
    Dot {
        rows: u8,
        /// A bit for each product that is taken away, the last product's lowest.
        signs: u8,
    },
    Unary(Unary),
    Binary(Binary),
    Select,
    Matrix(Arc<Matrix>),
    /// The position of a routine: in a graph's calls, and then in the tape's list.
    Call(u32),
}

impl Instruction {
    /// The ulps by which another implementation may differ, where this one gave `value`.
    pub fn ulps(&self, value: f64) -> f64 {
        use Unary::{Cbrt, Ceil, Floor, Log2, Log10, Rint, Sqrt, Square, Trunc};
        match self {
            Self::Fill(_) | Self::Select | Self::Unary(Floor | Ceil | Trunc | Rint | Unary::Absolute) => 0.0,
            Self::Call(_) if value.fract() == 0.0 => 0.0,
            Self::Unary(Unary::LogGamma | Unary::Gamma | Unary::J0 | Unary::J1) => 64.0,
            Self::Unary(Square | Sqrt | Cbrt | Log2 | Log10) | Self::Binary(_) | Self::Sum(_)
            | Self::Product(_) | Self::Dot { .. } | Self::Matrix(_)
                // Counts and truth values are exact everywhere.
                if value.fract() == 0.0 && value.abs() < 1e15 => 0.0,
            _ => 4.0,
        }
    }

    /// Rough nanoseconds a point.
    pub fn cost(&self, routines: &[Arc<Routine>]) -> f64 {
        match self {
            Self::Call(routine) => routines[*routine as usize].cost(),
            Self::Fill(_) | Self::Select => 0.1,
            Self::Sum(terms) | Self::Product(terms) => 0.1 * terms.len() as f64,
            Self::Dot { rows, .. } => 0.06 * f64::from(*rows),
            Self::Unary(operation) => operation.cost(),
            Self::Binary(operation) => operation.cost(),
            Self::Matrix(matrix) => 0.05 * (matrix.rows() * matrix.columns()) as f64,
        }
    }
}

pub struct Lowering<'a> {
    graph: &'a Graph,
    /// How often the outputs, and the nodes that they need, use each node.
    uses: Vec<u32>,
}

impl<'a> Lowering<'a> {
    pub fn new(graph: &'a Graph, outputs: &[Id]) -> Self {
        let mut uses = vec![0; graph.len()];
        // Counting an output twice keeps it from being merged into another instruction.
        outputs.iter().for_each(|&id| uses[id as usize] += 2);
        for id in (0..graph.len()).rev() {
            if uses[id] > 0 {
                graph
                    .operands(id as Id)
                    .into_iter()
                    .for_each(|operand| uses[operand as usize] += 1);
            }
        }
        Self { graph, uses }
    }

    /// The instruction that computes a node other than an input, and the nodes that it reads.
    pub fn instruction(&self, id: Id) -> (Instruction, Vec<Id>) {
        let (term, operand) = self.term(id, id);
        if operand != id {
            return (Instruction::Sum(vec![term]), vec![operand]);
        }
        let instruction = match self.graph.nodes[id as usize] {
            Node::Input(_) => unreachable!("inputs are read in place"),
            Node::Constant(bits) => Instruction::Fill(f64::from_bits(bits)),
            Node::Binary(Binary::Add, ..) => {
                return self
                    .dot(id)
                    .unwrap_or_else(|| self.chain(id, Binary::Add, Instruction::Sum));
            }
            Node::Binary(Binary::Multiply, ..) => {
                return self.chain(id, Binary::Multiply, Instruction::Product);
            }
            Node::Binary(operation, ..) => Instruction::Binary(operation),
            Node::Unary(operation, _) => Instruction::Unary(operation),
            Node::Select(..) => Instruction::Select,
            Node::Call { call, .. } => Instruction::Call(call),
            Node::Product { product, .. } => {
                Instruction::Matrix(self.graph.products[product as usize].0.clone())
            }
        };
        (instruction, self.graph.operands(id))
    }

    /// Peels from `id` as many steps as a [`Term`] holds. Only `root`, and nodes with no other
    /// use, are peeled.
    fn term(&self, mut id: Id, root: Id) -> (Term, Id) {
        let is_free = |id: Id| id == root || self.uses[id as usize] == 1;
        let peel = |id: &mut Id, operation| {
            let (operand, constant) =
                self.graph.with_constant(*id, operation).filter(|_| is_free(*id))?;
            *id = operand;
            Some(constant)
        };
        let offset = peel(&mut id, Binary::Add).unwrap_or(Term::IDENTITY.offset);
        let outer = peel(&mut id, Binary::Multiply).unwrap_or(1.0);
        let bend;
        (bend, id) = match self.graph.nodes[id as usize] {
            Node::Unary(Unary::Square, x) if is_free(id) => (Bend::Square, x),
            Node::Unary(Unary::Absolute, x) if is_free(id) => (Bend::Absolute, x),
            _ => (Bend::None, id),
        };
        let inner = peel(&mut id, Binary::Multiply).unwrap_or(1.0);
        let shift = peel(&mut id, Binary::Add).unwrap_or(Term::IDENTITY.shift);
        (Term { shift, inner, bend, outer, offset }, id)
    }

    /// The operands of a node with no other use, if that is `operation` of two that vary.
    fn operands_of(&self, id: Id, root: Id, operation: Binary) -> Option<(Id, Id)> {
        let is_free = id == root || self.uses[id as usize] == 1;
        match self.graph.nodes[id as usize] {
            Node::Binary(own, x, y) if own == operation && is_free => {
                self.graph.value(y).is_none().then_some((x, y))
            }
            _ => None,
        }
    }

    /// Flattens (a + b c) + d e + ..., keeping the order of rounding.
    fn dot(&self, root: Id) -> Option<(Instruction, Vec<Id>)> {
        // A product whose factors would merge into one instruction is better left so.
        let factors = |id: Id| {
            let is_plain = |x: Id| self.term(x, root).1 == x;
            self.operands_of(id, root, Binary::Multiply)
                .filter(|&(x, y)| is_plain(x) && is_plain(y))
        };
        let signed = |id: Id| match self.graph.with_constant(id, Binary::Multiply) {
            Some((product, -1.0)) if self.uses[id as usize] == 1 => factors(product).zip(Some(1)),
            _ => factors(id).zip(Some(0)),
        };
        let (mut rest, mut rows, mut signs) = (root, Vec::new(), 0);
        while rows.len() + 4 <= MAX_TERMS
            && let Some((x, y)) = self.operands_of(rest, root, Binary::Add)
            && let Some((((a, b), sign), deeper)) =
                signed(y).zip(Some(x)).or(signed(x).zip(Some(y)))
        {
            signs |= sign << (rows.len() / 2);
            rows.extend([b, a]);
            rest = deeper;
        }
        (rest != root).then_some(())?;
        rows.extend(factors(rest).map_or(vec![rest], |(a, b)| vec![b, a]));
        rows.reverse();
        Some((Instruction::Dot { rows: rows.len() as u8, signs }, rows))
    }

    /// Flattens ((a + b) + c) + ..., or the same with products, keeping the order of rounding.
    fn chain(
        &self,
        root: Id,
        operation: Binary,
        make: fn(Vec<Term>) -> Instruction,
    ) -> (Instruction, Vec<Id>) {
        let link = |id: Id| self.operands_of(id, root, operation);
        let (mut rest, mut parts) = (root, Vec::new());
        while let Some((x, y)) = link(rest).filter(|_| parts.len() + 1 < MAX_TERMS) {
            let (deeper, other) =
                if link(x).is_none() && link(y).is_some() { (y, x) } else { (x, y) };
            // The terms after the first share their bend.
            if parts
                .first()
                .is_some_and(|&last| self.term(last, root).0.bend != self.term(other, root).0.bend)
            {
                break;
            }
            parts.push(other);
            rest = deeper;
        }
        parts.push(rest);
        let (terms, operands) = parts.into_iter().rev().map(|part| self.term(part, root)).unzip();
        (make(terms), operands)
    }
}
