//! The expression graph. Equal nodes are shared, and constants are folded as it grows.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::operation::{self, Binary, Unary};
use super::routine::Routine;
use super::series::{Axis, FIRST_SYMBOL};
use crate::simd::linear::Matrix;

pub type Id = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Input(u32),
    /// The bits of a double.
    Constant(u64),
    Unary(Unary, Id),
    /// A constant term or factor is on the right.
    Binary(Binary, Id, Id),
    Select(Id, Id, Id),
    /// One row of a matrix product. The rows of a product have consecutive ids.
    Product {
        product: u32,
        row: u32,
    },
    /// One output of a routine, likewise.
    Call {
        call: u32,
        row: u32,
    },
}

#[derive(Clone, Debug, Default)]
pub struct Graph {
    pub(super) nodes: Vec<Node>,
    pub(super) products: Vec<(Arc<Matrix>, Vec<Id>)>,
    pub(super) calls: Vec<(Arc<Routine>, Vec<Id>)>,
    /// For each input that is no coordinate, the column of data that it stands for, if any.
    pub(super) symbols: Vec<Option<(Axis, Arc<Vec<f64>>)>>,
    known: FxHashMap<Node, Id>,
    /// For each of the first nodes, whether it is sealed. See [`Self::seal`].
    sealed: Vec<bool>,
    /// By the routine's address.
    pub(super) known_calls: FxHashMap<(usize, Vec<Id>), u32>,
}

impl Graph {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub(super) fn intern(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            (self.nodes.len() - 1) as Id
        })
    }

    pub fn input(&mut self, index: usize) -> Id {
        self.intern(Node::Input(index as u32))
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Constant(value.to_bits()))
    }

    /// The node's value, if it is a constant.
    pub fn value(&self, id: Id) -> Option<f64> {
        match self.nodes[id as usize] {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// `(x, c)` if the node is `x` combined by `operation` with the constant `c`.
    pub(super) fn with_constant(&self, id: Id, operation: Binary) -> Option<(Id, f64)> {
        match self.nodes[id as usize] {
            Node::Binary(found, x, y) if found == operation => Some((x, self.value(y)?)),
            _ => None,
        }
    }

    /// Marks the nodes from `first` on, but for the `results`, as the inside of one operation that
    /// the original does in a way of its own. Their rounding says nothing of the original's.
    pub fn seal(&mut self, first: usize, results: &[Id]) {
        self.sealed.resize(self.len(), false);
        self.sealed.iter_mut().skip(first).for_each(|it| *it = true);
        let own = results.iter().map(|&id| id as usize).filter(|&id| id >= first);
        own.for_each(|id| self.sealed[id] = false);
    }

    pub(super) fn is_sealed(&self, id: Id) -> bool {
        self.sealed.get(id as usize) == Some(&true)
    }

    /// From now on, `operation` of `x` gives `result`.
    pub fn assume(&mut self, operation: Unary, x: Id, result: Id) {
        self.known.insert(Node::Unary(operation, x), result);
    }

    pub fn unary(&mut self, operation: Unary, x: Id) -> Id {
        let Some(x) = self.value(x) else { return self.intern(Node::Unary(operation, x)) };
        let mut out = [0.0];
        operation::unary(operation, &[x], &mut out);
        self.constant(out[0])
    }

    pub fn binary(&mut self, operation: Binary, x: Id, y: Id) -> Id {
        use Binary::{Add, Divide, Multiply, Power};
        match (operation, self.value(x), self.value(y)) {
            (_, Some(x), Some(y)) => {
                let mut out = [0.0];
                operation::binary(operation, &[x], &[y], &mut out);
                self.constant(out[0])
            }
            (Add | Multiply, Some(_), None) => self.binary(operation, y, x),
            (Multiply | Divide | Power, _, Some(1.0)) => x,
            (Add, _, Some(zero @ 0.0)) if zero.is_sign_negative() => x,
            (Multiply, _, Some(-1.0)) if self.with_constant(x, Multiply).is_some() => {
                let (inner, factor) = self.with_constant(x, Multiply).unwrap_or((x, 1.0));
                self.scale(inner, -factor)
            }
            (Multiply, ..) if x == y => self.unary(Unary::Square, x),
            (Divide, _, Some(divisor)) if has_exact_inverse(divisor) => {
                self.scale(x, 1.0 / divisor)
            }
            (Power, _, Some(0.0)) => self.constant(1.0),
            (Power, _, Some(0.5)) => self.unary(Unary::Sqrt, x),
            (Power, _, Some(2.0)) => self.unary(Unary::Square, x),
            (Power, _, Some(3.0)) => {
                let square = self.unary(Unary::Square, x);
                self.binary(Multiply, square, x)
            }
            (Power, _, Some(4.0)) => {
                let square = self.unary(Unary::Square, x);
                self.unary(Unary::Square, square)
            }
            (Power, _, Some(exponent @ (-1.0 | -2.0 | -3.0))) => {
                let (one, opposite) = (self.constant(1.0), self.constant(-exponent));
                let power = self.binary(Power, x, opposite);
                self.binary(Divide, one, power)
            }
            _ => self.intern(Node::Binary(operation, x, y)),
        }
    }

    /// `x` where `condition` is not 0, else `y`.
    pub fn select(&mut self, condition: Id, x: Id, y: Id) -> Id {
        match self.value(condition) {
            Some(0.0) => y,
            Some(_) => x,
            None if x == y => x,
            None => self.intern(Node::Select(condition, x, y)),
        }
    }

    /// The rows of `matrix` times the column `x`.
    pub fn product(&mut self, matrix: Arc<Matrix>, x: &[Id]) -> Vec<Id> {
        assert_eq!(matrix.columns(), x.len());
        let (product, rows) = (self.products.len() as u32, matrix.rows() as u32);
        self.products.push((matrix, x.to_vec()));
        (0..rows).map(|row| self.intern(Node::Product { product, row })).collect()
    }

    /// x * factor
    pub fn scale(&mut self, x: Id, factor: f64) -> Id {
        let factor = self.constant(factor);
        self.binary(Binary::Multiply, x, factor)
    }

    /// x * factor + offset
    pub fn affine(&mut self, x: Id, factor: f64, offset: f64) -> Id {
        let (product, offset) = (self.scale(x, factor), self.constant(offset));
        self.binary(Binary::Add, product, offset)
    }

    /// 1 or -1.
    pub fn sign(&mut self, x: Id) -> Id {
        let one = self.constant(1.0);
        self.binary(Binary::Copysign, one, x)
    }

    pub fn subtract(&mut self, x: Id, y: Id) -> Id {
        let opposite = self.scale(y, -1.0);
        self.binary(Binary::Add, x, opposite)
    }

    /// The differences whose signs decide up to `most` of the comparisons, minima and maxima,
    /// evenly chosen. Those that no output needs are among them.
    pub fn margins(&mut self, most: usize) -> Vec<Id> {
        use Binary::{Less, LessEqual, Maximum, Minimum};
        let operands = |node: &Node| match *node {
            Node::Binary(Less | LessEqual | Minimum | Maximum, x, y) => Some((x, y)),
            _ => None,
        };
        let symbolic = (!self.symbols.is_empty())
            .then(|| self.sources(&|_, index| u8::from(index >= FIRST_SYMBOL)));
        let is_plain = |id: Id| {
            self.value(id).is_none_or(f64::is_finite)
                && symbolic.as_ref().is_none_or(|all| all[id as usize] == 0)
        };
        let pairs = self.nodes.iter().filter_map(operands);
        let pairs = Vec::from_iter(pairs.filter(|&(x, y)| is_plain(x) && is_plain(y)));
        let chosen = pairs.iter().step_by(pairs.len().div_ceil(most.max(1)).max(1));
        chosen.map(|&(x, y)| self.subtract(x, y)).collect()
    }

    pub(super) fn operands(&self, id: Id) -> Vec<Id> {
        match self.nodes[id as usize] {
            Node::Input(_) | Node::Constant(_) => vec![],
            Node::Unary(_, x) => vec![x],
            Node::Binary(_, x, y) => vec![x, y],
            Node::Select(condition, x, y) => vec![condition, x, y],
            Node::Product { product, row: 0 } => self.products[product as usize].1.clone(),
            Node::Call { call, row: 0 } => self.calls[call as usize].1.clone(),
            // The first row stands for the whole.
            Node::Product { row, .. } | Node::Call { row, .. } => vec![id - row],
        }
    }

    /// The nodes that are computed together with this one.
    pub(super) fn siblings(&self, id: Id) -> std::ops::Range<Id> {
        let (row, rows) = match self.nodes[id as usize] {
            Node::Product { product, row } => (row, self.products[product as usize].0.rows()),
            Node::Call { call, row } => (row, self.calls[call as usize].0.outputs()),
            _ => (0, 1),
        };
        id - row..id - row + rows as Id
    }
}

fn has_exact_inverse(x: f64) -> bool {
    x.is_normal() && x.to_bits() << 12 == 0 && (1.0 / x).is_normal()
}
