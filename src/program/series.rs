//! A sum, product or extreme over the rows of some data, as a loop with a tape of its own.
//!
//! While a graph grows, a column of data is one node, which stands for its entry in any row. The
//! loop runs along the rows in vectors, so it is as quick for one point as for many.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::evaluate::{Program, SLOW};
use super::graph::{Graph, Id, Node};
use super::operation::{self, Binary, Unary};
use super::routine::Routine;
use super::tile::TILE;
use crate::error::Result;
use crate::function::{Function, Scratch};
use crate::rows::Rows;
use crate::stop;

/// Inputs from this one on are no coordinates: they stand for columns, and for running totals.
pub(super) const FIRST_SYMBOL: u32 = 1 << 30;

/// Rows that stay in the second level of the cache, while each point goes over them.
const PAGE: usize = 8192;

type Column = Arc<Vec<f64>>;

/// The rows that a loop runs over: their number, and a tag that tells nested loops apart.
pub type Axis = (usize, usize);

#[derive(Serialize, Deserialize)]
pub struct Series {
    pub(super) operation: Binary,
    /// From the operands, and then an entry of each column, to a term for each output.
    pub(super) body: Program,
    /// Whether the terms are the squares of what the body gives.
    pub(super) is_squared: bool,
    pub(super) columns: Vec<Column>,
    len: usize,
}

impl Series {
    pub(super) fn outputs(&self) -> usize {
        self.body.outputs()
    }

    pub(super) fn cost(&self) -> f64 {
        self.len as f64 * (self.body.cost() + 0.1 * self.outputs() as f64)
    }

    pub(super) fn run(
        &self,
        x: &[&[f64]],
        out: &mut [&mut [f64]],
        scratch: &mut Scratch,
    ) -> Result<()> {
        let stretch = self.body.stretch().min(self.len);
        let neutral = operation::neutral(self.operation);
        out.iter_mut().for_each(|row| row.fill(neutral));
        let [mut operands, mut terms, mut registers] = [(); 3].map(|()| scratch.take());
        operands.reshape(x.len(), TILE);
        terms.reshape(out.len(), stretch);
        for page in (0..self.len).step_by(PAGE) {
            for point in 0..out[0].len() {
                if self.cost() > SLOW {
                    stop::check()?;
                }
                operands.iter_mut().zip(x).for_each(|(row, x)| row.fill(x[point]));
                for first in (page..self.len.min(page + PAGE)).step_by(stretch) {
                    let len = stretch.min(self.len - first);
                    let input = |index: usize| match index.checked_sub(x.len()) {
                        Some(column) => &self.columns[column][first..first + len],
                        None => operands.row(index),
                    };
                    let place = (&mut terms, 0..len);
                    self.body.run(&input, place, &mut registers, scratch, &mut |_, _| {})?;
                    for (out, terms) in out.iter_mut().zip(terms.iter()) {
                        let (total, terms) = (out[point], &terms[..len]);
                        out[point] =
                            operation::reduce(self.operation, self.is_squared, total, terms);
                    }
                }
            }
        }
        [registers, terms, operands].into_iter().for_each(|rows| scratch.put_back(rows));
        Ok(())
    }

    /// The terms in `graph`, for the operands `x`, with the axis of their rows.
    fn opened(&self, graph: &mut Graph, x: &[Id]) -> (Axis, Vec<Id>) {
        let axis = (self.len, usize::MAX);
        let columns = self.columns.iter().map(|column| graph.column(axis, column.clone()));
        let inputs = Vec::from_iter(x.iter().copied().chain(columns));
        let mut terms = self.body.inline(graph, &inputs).expect("it takes operands and columns");
        terms
            .iter_mut()
            .filter(|_| self.is_squared)
            .for_each(|x| *x = graph.unary(Unary::Square, *x));
        (axis, terms)
    }

    /// Another loop, whose terms `change` makes from this one's terms and from the `operands`.
    /// The first `own` of those are this loop's.
    fn changed(
        &self,
        graph: &mut Graph,
        (operands, own): (&[Id], usize),
        operation: Binary,
        change: impl FnOnce(&mut Graph, Vec<Id>, &[Id]) -> Vec<Id>,
    ) -> Vec<Id> {
        let mut inner = Graph::default();
        let inputs = Vec::from_iter((0..operands.len()).map(|index| inner.input(index)));
        let (axis, terms) = self.opened(&mut inner, &inputs[..own]);
        let terms = change(&mut inner, terms, &inputs);
        let totals = inner.over_rows(operation, axis, &terms);
        Program::new(&inner, &totals).inline(graph, operands).expect("it takes the operands")
    }

    /// For a sum. See [`Graph::slopes_of_call`].
    pub(super) fn slopes(&self, graph: &mut Graph, x: &[Id], weights: &[Id]) -> Vec<Id> {
        self.changed(graph, (&[x, weights].concat(), x.len()), Binary::Add, |inner, terms, all| {
            let (own, weights) = all.split_at(x.len());
            let total = inner.dot(&terms, weights);
            inner.gradient(total, own)
        })
    }

    /// For a product: the logarithm of the size of an output, and its sign.
    pub(super) fn logarithm(&self, graph: &mut Graph, x: &[Id], output: usize) -> (Id, Id) {
        let [log, sign] = [Binary::Add, Binary::Multiply].map(|operation| {
            self.changed(graph, (x, x.len()), operation, |inner, terms, _| {
                let log = inner.logarithm(terms[output], false);
                vec![if operation == Binary::Add { log.whole } else { log.sign }]
            })[0]
        });
        (log, sign)
    }
}

/// What a node depends on, as bits.
const OWN_COLUMN: u8 = 1;
const ANYTHING_ELSE: u8 = 2;

impl Graph {
    fn symbol(&mut self, meaning: Option<(Axis, Column)>) -> Id {
        self.symbols.push(meaning);
        self.input(FIRST_SYMBOL as usize + self.symbols.len() - 1)
    }

    /// The entry of a column, in the row at hand.
    pub fn column(&mut self, axis: Axis, values: Column) -> Id {
        assert_eq!(axis.0, values.len());
        self.symbol(Some((axis, values)))
    }

    /// A node with no value, which must be gone from anything that is compiled.
    pub fn placeholder(&mut self) -> Id {
        self.symbol(None)
    }

    /// The column of data that an input stands for, if it does.
    pub(super) fn column_of(&self, index: u32) -> Option<&Column> {
        Some(&self.symbols.get(index.checked_sub(FIRST_SYMBOL)? as usize)?.as_ref()?.1)
    }

    fn column_at(&self, id: Id, axis: Axis) -> Option<&Column> {
        let Node::Input(index) = self.nodes[id as usize] else { return None };
        let (own, column) =
            self.symbols.get(index.checked_sub(FIRST_SYMBOL)? as usize)?.as_ref()?;
        (*own == axis).then_some(column)
    }

    /// For each node, the union of the `marks` of the inputs that it depends on.
    pub(super) fn sources(&self, marks: &dyn Fn(Id, u32) -> u8) -> Vec<u8> {
        let mut all = Vec::with_capacity(self.len());
        for (id, node) in (0..).zip(&self.nodes) {
            all.push(match *node {
                Node::Input(index) => marks(id, index),
                _ => self.operands(id).iter().fold(0, |bits, &x| bits | all[x as usize]),
            });
        }
        all
    }

    fn sources_for(&self, axis: Axis) -> Vec<u8> {
        self.sources(&|id, _| self.column_at(id, axis).map_or(ANYTHING_ELSE, |_| OWN_COLUMN))
    }

    /// The program from the `leaves` to the `roots`.
    fn part(&self, leaves: &[Id], roots: &[Id]) -> Program {
        let mut copy = self.clone();
        let mut new = FxHashMap::from_iter((0..).zip(leaves).map(|(k, &id)| (id, copy.input(k))));
        copy.substitute(roots, &mut new);
        Program::new(&copy, &Vec::from_iter(roots.iter().map(|root| new[root])))
    }

    /// The loop for some terms, and its operands. What does not depend on the row is left outside
    /// it, and what depends on the row alone is worked out now.
    fn series(&self, operation: Binary, axis: Axis, terms: &[Id]) -> (Series, Vec<Id>) {
        let sources = self.sources_for(axis);
        let has = |id: Id, bits: u8| sources[id as usize] == bits;
        let [_, leaves] = self.ancestry(terms, &|id| has(id, OWN_COLUMN) || has(id, ANYTHING_ELSE));
        let (data, operands): (Vec<Id>, Vec<Id>) =
            leaves.iter().partition(|&&id| has(id, OWN_COLUMN));
        let column = |&id: &Id| {
            self.column_at(id, axis).cloned().unwrap_or_else(|| {
                let [_, own] = self.ancestry(&[id], &|id| self.column_at(id, axis).is_some());
                let (mut x, mut out) = (Rows::new(own.len(), axis.0), Rows::default());
                for (row, column) in
                    x.iter_mut().zip(own.iter().flat_map(|&id| self.column_at(id, axis)))
                {
                    row.copy_from_slice(column);
                }
                let done =
                    self.part(&own, &[id]).evaluate(x.view(), &mut out, &mut Scratch::default());
                Arc::new(if done.is_ok() { out.row(0).to_vec() } else { vec![f64::NAN; axis.0] })
            })
        };
        let body = self.part(&[&operands[..], &data].concat(), terms);
        (
            Series {
                operation,
                body,
                is_squared: false,
                columns: data.iter().map(column).collect(),
                len: axis.0,
            },
            operands,
        )
    }

    /// For each term, what `operation` makes of its values in all the rows.
    pub fn over_rows(&mut self, operation: Binary, axis: Axis, terms: &[Id]) -> Vec<Id> {
        if operation != Binary::Add {
            return self.looped(operation, axis, terms);
        }
        let sources = self.sources_for(axis);
        let parts = Vec::from_iter(terms.iter().map(|&term| self.peeled(term, axis, &sources)));
        let totals = self.looped(operation, axis, &Vec::from_iter(parts.iter().map(|it| it[0])));
        let whole = |(total, [_, factor, offset]): (Id, [Id; 3])| {
            let scaled = self.binary(Binary::Multiply, total, factor);
            self.binary(Binary::Add, scaled, offset)
        };
        totals.into_iter().zip(parts).map(whole).collect()
    }

    /// Takes out of a sum what is the same in each row, or at each point. The sum of the `term` is
    /// that of the first node, times the second, plus the third.
    fn peeled(&mut self, mut term: Id, axis: Axis, sources: &[u8]) -> [Id; 3] {
        use Binary::{Add, Divide, Multiply};
        let (mut factor, mut offset) = (self.constant(1.0), self.constant(-0.0));
        let is_fixed = |id: Id| sources[id as usize] & OWN_COLUMN == 0;
        let is_mixed = |id: Id| sources[id as usize] == OWN_COLUMN | ANYTHING_ELSE;
        let mut is_squared = false;
        while is_mixed(term) {
            let (operation, x, y) = match self.nodes[term as usize] {
                Node::Unary(Unary::Square, x) if !is_squared => {
                    (term, is_squared) = (x, true);
                    continue;
                }
                Node::Binary(operation, x, y) => (operation, x, y),
                _ => break,
            };
            let is_swapped = operation != Divide && (is_fixed(x) || is_mixed(y));
            let (x, y) = if is_swapped { (y, x) } else { (x, y) };
            match operation {
                Multiply | Divide if is_fixed(y) => {
                    let y = if is_squared { self.unary(Unary::Square, y) } else { y };
                    factor = self.binary(operation, factor, y);
                }
                Add if !is_squared && !is_mixed(y) => {
                    let total = if is_fixed(y) {
                        self.scale(y, axis.0 as f64)
                    } else {
                        self.looped(Add, axis, &[y])[0]
                    };
                    let scaled = self.binary(Multiply, total, factor);
                    offset = self.binary(Add, offset, scaled);
                }
                _ => break,
            }
            term = x;
        }
        [if is_squared { self.unary(Unary::Square, term) } else { term }, factor, offset]
    }

    fn looped(&mut self, operation: Binary, axis: Axis, terms: &[Id]) -> Vec<Id> {
        let root = |&id: &Id| match self.nodes[id as usize] {
            Node::Unary(Unary::Square, x) if operation == Binary::Add => Some(x),
            _ => None,
        };
        let roots: Option<Vec<Id>> = terms.iter().map(root).collect();
        let (mut series, operands) =
            self.series(operation, axis, roots.as_deref().unwrap_or(terms));
        series.is_squared = roots.is_some();
        if operands.is_empty() {
            let mut totals = vec![0.0; terms.len()];
            let done =
                series.run(&[], &mut Vec::from_iter(totals.chunks_mut(1)), &mut Scratch::default());
            return totals
                .iter()
                .map(|&it| self.constant(if done.is_ok() { it } else { f64::NAN }))
                .collect();
        }
        self.call(&Arc::new(Routine::Series(series)), &operands)
    }

    /// The terms of each row in turn, as nodes of their own. `None` if those would make the graph
    /// longer than `most`.
    pub fn unrolled(&mut self, axis: Axis, terms: &[Id], most: usize) -> Option<Vec<Id>> {
        let (series, operands) = self.series(Binary::Add, axis, terms);
        (axis.0.saturating_mul(terms.len() + series.body.len()) <= most).then_some(())?;
        let mut all = Vec::new();
        for row in 0..axis.0 {
            let entries = series.columns.iter().map(|column| self.constant(column[row]));
            let inputs = Vec::from_iter(operands.iter().copied().chain(entries));
            all.extend(series.body.inline(self, &inputs)?);
        }
        Some(all)
    }

    /// Whether each node depends on any of the `symbols`.
    pub fn depends_on(&self, symbols: &[Id]) -> Vec<bool> {
        self.sources(&|id, _| u8::from(symbols.contains(&id))).iter().map(|&it| it > 0).collect()
    }

    /// t, if the node is the placeholder `total` combined with t by `operation`, on every branch.
    pub fn increment(&mut self, id: Id, total: Id, operation: Binary) -> Option<Id> {
        let depends = self.depends_on(&[total]);
        let has = |id: Id| depends[id as usize];
        let [inner, _] = self.ancestry(&[id], &|id| !has(id));
        let is_sound = |&id: &Id| match self.nodes[id as usize] {
            Node::Input(_) => true,
            Node::Binary(own, x, y) => own == operation && has(x) != has(y),
            Node::Select(test, x, y) => !has(test) && has(x) && has(y),
            _ => false,
        };
        (has(id) && inner.iter().all(is_sound)).then_some(())?;
        let mut new = FxHashMap::from_iter([(total, self.constant(operation::neutral(operation)))]);
        self.substitute(&[id], &mut new);
        Some(new[&id])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]

        #[test]
        fn a_loop_has_the_value_slope_and_logarithm_of_its_rows_written_out(
            data in prop::collection::vec(0.5..1.5f64, 1..700),
            steps in prop::collection::vec(0..5, 0..4),
            operation in prop::sample::select(vec![Binary::Add, Binary::Add, Binary::Multiply, Binary::Maximum]),
        ) {
            let (mut graph, axis) = (Graph::default(), (data.len(), 0));
            let (x, column) = (graph.input(0), graph.column(axis, Arc::new(data)));
            let (root, rate) = (graph.unary(Unary::Sqrt, column), graph.unary(Unary::Sin, x));
            let exponent = graph.binary(Binary::Multiply, root, rate);
            let mut term = graph.unary(Unary::Exp, exponent);
            let near_one = graph.affine(x, 0.01, 1.0);
            for step in steps {
                term = match step {
                    0 => graph.unary(Unary::Square, term),
                    1 => graph.binary(Binary::Divide, term, near_one),
                    2 => graph.binary(Binary::Multiply, near_one, term),
                    _ if operation == Binary::Multiply => term,
                    3 => graph.binary(Binary::Add, root, term),
                    _ => graph.binary(Binary::Add, term, near_one),
                };
            }
            let looped = graph.over_rows(operation, axis, &[term])[0];
            let rows = graph.unrolled(axis, &[term], usize::MAX).unwrap();
            let written = rows.into_iter().reduce(|a, b| graph.binary(operation, a, b)).unwrap();
            let [a, b] = [looped, written].map(|id| {
                let outputs = [id, graph.gradient(id, &[x])[0], graph.logarithm(id, false).whole];
                let (x, mut out) = (Rows::from_flat(&[0.01, -0.03], 1), Rows::default());
                Program::new(&graph, &outputs).evaluate(x.view(), &mut out, &mut Scratch::default()).unwrap();
                out.view().to_flat()
            });
            prop_assert!(a.iter().zip(&b).all(|(a, b)| (a / b - 1.0).abs() < 1e-6), "{a:?} {b:?}");
        }
    }
}
