//! Takes the logarithm of a node through the graph, so that a product which underflows still has one.
//!
//! A product becomes a sum, an exponential its argument, and a sum of those a log-sum-exp. The terms
//! of such a sum are kept too: each may be a peak that the others hide.

use super::graph::{Graph, Id, Node};
use super::operation::{Binary, Unary};
use super::routine::Routine;

/// The most terms that a sum is split into.
const MAX_TERMS: usize = 64;

/// Of sums and branches inside one another.
const MAX_DEPTH: usize = 8;

/// A shared node is visited once for each use, so the visits have a limit: so many for each node.
const VISITS: usize = 4;

/// A number, or e to its power.
#[derive(Clone, Copy)]
enum Value {
    Plain(Id),
    Exponential(Id),
}

pub struct Logarithm {
    /// The logarithm of the size.
    pub whole: Id,
    /// The same for each term of it as a sum of peaks. Only `whole`, if it is no such sum.
    pub terms: Vec<Id>,
    pub(super) sign: Id,
}

struct Walk<'a> {
    graph: &'a mut Graph,
    visits_left: usize,
}

impl Graph {
    /// Of the size of a node, or of e to its power if it `is_log` already.
    pub fn logarithm(&mut self, id: Id, is_log: bool) -> Logarithm {
        let value = if is_log { Value::Exponential(id) } else { Value::Plain(id) };
        let found = Walk { visits_left: VISITS * self.len(), graph: self }.product(value, 0);
        Logarithm { whole: if is_log { id } else { found.whole }, ..found }
    }

    /// The logarithm of the size of a sum, and its sign, from those of its terms.
    pub fn log_sum(&mut self, terms: &[(Id, Id)]) -> (Id, Id) {
        let (mut top, mut sum) = (self.constant(f64::MIN), self.constant(-0.0));
        terms.iter().for_each(|term| top = self.binary(Binary::Maximum, top, term.0));
        for &(log, sign) in terms {
            let gap = self.subtract(log, top);
            let size = self.unary(Unary::Exp, gap);
            let term = self.binary(Binary::Multiply, size, sign);
            sum = self.binary(Binary::Add, sum, term);
        }
        let log = self.log_size(sum);
        (self.binary(Binary::Add, top, log), self.sign(sum))
    }

    pub fn log_size(&mut self, id: Id) -> Id {
        let size = self.unary(Unary::Absolute, id);
        self.unary(Unary::Log, size)
    }
}

impl Walk<'_> {
    fn node(&mut self, id: Id) -> Option<Node> {
        self.visits_left = self.visits_left.checked_sub(1)?;
        Some(self.graph.nodes[id as usize])
    }

    /// The factors of a product, each with its power and with whether its sign counts.
    fn factors(&mut self, value: Value) -> Vec<(Value, f64, bool)> {
        use Value::{Exponential, Plain};
        let (mut waiting, mut found) = (vec![(value, 1.0, true)], Vec::new());
        while let Some((value, power, is_signed)) = waiting.pop() {
            let (Plain(id) | Exponential(id)) = value;
            let mut take = |value, own: f64| {
                waiting.push((value, power * own, is_signed && own.rem_euclid(2.0) == 1.0));
            };
            match (value, self.node(id)) {
                (Plain(_), Some(Node::Unary(Unary::Exp, x))) => take(Exponential(x), 1.0),
                (Plain(_), Some(Node::Unary(Unary::Square, x))) => take(Plain(x), 2.0),
                (Plain(_), Some(Node::Unary(Unary::Sqrt, x))) => take(Plain(x), 0.5),
                (Plain(_), Some(Node::Unary(Unary::Absolute, x))) => {
                    waiting.push((Plain(x), power, false))
                }
                (
                    Plain(_),
                    Some(Node::Binary(operation @ (Binary::Multiply | Binary::Divide), x, y)),
                ) => {
                    take(Plain(x), 1.0);
                    take(Plain(y), if operation == Binary::Divide { -1.0 } else { 1.0 });
                }
                (Exponential(_), Some(Node::Unary(Unary::Log, x))) => take(Plain(x), 1.0),
                (Exponential(_), Some(Node::Binary(Binary::Add, x, y))) => {
                    take(Exponential(x), 1.0);
                    take(Exponential(y), 1.0);
                }
                (Plain(_), Some(Node::Binary(Binary::Power, x, y))) => match self.graph.value(y) {
                    Some(exponent) => take(Plain(x), exponent),
                    None => {
                        let log = self.graph.log_size(x);
                        take(Exponential(self.graph.binary(Binary::Multiply, log, y)), 1.0);
                    }
                },
                _ => found.push((value, power, is_signed)),
            }
        }
        found
    }

    /// The terms of a sum, or the value alone.
    fn addends(&mut self, value: Value) -> Vec<Value> {
        let (mut waiting, mut found) = (vec![value], Vec::new());
        while let Some(value) = waiting.pop() {
            let (Value::Plain(id) | Value::Exponential(id)) = value;
            match (value, self.node(id)) {
                (Value::Plain(_), Some(Node::Binary(Binary::Add, x, y))) => {
                    waiting.extend([y, x].map(Value::Plain));
                }
                (Value::Plain(_), Some(Node::Product { product, row }))
                    if self.graph.products[product as usize].1.len() <= MAX_TERMS =>
                {
                    let (matrix, operands) = self.graph.products[product as usize].clone();
                    for (column, x) in operands.into_iter().enumerate() {
                        let entry = matrix.entry(row as usize, column);
                        found.extend(
                            (entry != 0.0).then(|| Value::Plain(self.graph.scale(x, entry))),
                        );
                    }
                }
                (Value::Exponential(_), Some(Node::Select(_, _, other))) => {
                    match self.operands_of_logaddexp(other) {
                        Some(pair) => waiting.extend(pair.map(Value::Exponential)),
                        None => found.push(value),
                    }
                }
                _ => found.push(value),
            }
        }
        found
    }

    /// x and y, from max(x, y) + log1p(exp(-|x - y|)).
    fn operands_of_logaddexp(&mut self, id: Id) -> Option<[Id; 2]> {
        let node = |id: Id| self.graph.nodes[id as usize];
        let Node::Binary(Binary::Add, top, rest) = node(id) else { return None };
        let (Node::Binary(Binary::Maximum, x, y), Node::Unary(Unary::Log1p, ratio)) =
            (node(top), node(rest))
        else {
            return None;
        };
        let gap = self.graph.subtract(x, y);
        let size = self.graph.unary(Unary::Absolute, gap);
        let fall = self.graph.scale(size, -1.0);
        (self.graph.unary(Unary::Exp, fall) == ratio).then_some([y, x])
    }

    /// Whether it has an exponential or a varying denominator among its factors.
    fn is_peak(&mut self, value: Value) -> bool {
        self.factors(value).into_iter().any(|(factor, power, _)| match factor {
            Value::Plain(id) => power < 0.0 && self.graph.value(id).is_none(),
            Value::Exponential(id) => self.graph.value(id).is_none(),
        })
    }

    /// Of a value that is no product.
    fn factor(&mut self, value: Value, depth: usize) -> Logarithm {
        let addends = if depth < MAX_DEPTH { self.addends(value) } else { Vec::new() };
        let peaks = Vec::from_iter(addends.iter().map(|&it| addends.len() > 1 && self.is_peak(it)));
        let (whole, sign) = match value {
            _ if peaks.contains(&true) => {
                let parts =
                    Vec::from_iter(addends.into_iter().map(|it| self.product(it, depth + 1)));
                let (whole, sign) =
                    self.graph.log_sum(&Vec::from_iter(parts.iter().map(|it| (it.whole, it.sign))));
                let peaks = parts.into_iter().zip(peaks).filter(|it| it.1);
                return Logarithm { whole, sign, terms: peaks.flat_map(|it| it.0.terms).collect() };
            }
            Value::Exponential(id) => (id, self.graph.constant(1.0)),
            Value::Plain(id) => match self.node(id).filter(|_| depth < MAX_DEPTH) {
                Some(Node::Select(condition, x, y)) => {
                    let [x, y] = [x, y].map(|branch| self.product(Value::Plain(branch), depth + 1));
                    (
                        self.graph.select(condition, x.whole, y.whole),
                        self.graph.select(condition, x.sign, y.sign),
                    )
                }
                Some(Node::Call { call, row }) => {
                    let (routine, x) = self.graph.calls[call as usize].clone();
                    match &*routine {
                        Routine::Series(series) if series.operation == Binary::Multiply => {
                            series.logarithm(self.graph, &x, row as usize)
                        }
                        _ => (self.graph.log_size(id), self.graph.sign(id)),
                    }
                }
                _ => (self.graph.log_size(id), self.graph.sign(id)),
            },
        };
        Logarithm { whole, sign, terms: vec![whole] }
    }

    fn product(&mut self, value: Value, depth: usize) -> Logarithm {
        let (mut whole, mut sign) = (self.graph.constant(-0.0), self.graph.constant(1.0));
        let (mut common, mut sums) = (whole, Vec::new());
        for (factor, power, is_signed) in self.factors(value) {
            let own = self.factor(factor, depth);
            let log = self.graph.scale(own.whole, power);
            whole = self.graph.binary(Binary::Add, whole, log);
            if is_signed {
                sign = self.graph.binary(Binary::Multiply, sign, own.sign);
            }
            if power > 0.0 && own.terms.len() > 1 {
                sums.push((own.terms, power));
            } else {
                common = self.graph.binary(Binary::Add, common, log);
            }
        }
        if sums.iter().fold(1usize, |count, sum| count.saturating_mul(sum.0.len())) > MAX_TERMS {
            return Logarithm { whole, sign, terms: vec![whole] };
        }
        let mut terms = vec![common];
        for (own, power) in sums {
            for earlier in std::mem::take(&mut terms) {
                for &term in &own {
                    let term = self.graph.scale(term, power);
                    terms.push(self.graph.binary(Binary::Add, earlier, term));
                }
            }
        }
        Logarithm { whole, sign, terms }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::function::{Function, Scratch};
    use crate::program::Program;
    use crate::rows::Rows;
    use crate::testing::seeded;

    fn values(graph: &Graph, outputs: &[Id], x: f64) -> Vec<f64> {
        let (x, mut out) = (Rows::from_flat(&[x], 1), Rows::default());
        Program::new(graph, outputs).evaluate(x.view(), &mut out, &mut Scratch::default()).unwrap();
        out.column(0)
    }

    #[test]
    fn a_sum_of_peaks_that_underflow_keeps_its_logarithm_and_its_terms() {
        let mut graph = Graph::default();
        let x = graph.input(0);
        let [a, b] = [0.0, -1.0].map(|center| {
            let offset = graph.affine(x, 1.0, -center);
            let square = graph.unary(Unary::Square, offset);
            let exponent = graph.scale(square, -1.0);
            graph.unary(Unary::Exp, exponent)
        });
        let sum = graph.binary(Binary::Add, a, b);
        let product = graph.binary(Binary::Multiply, sum, x);
        let Logarithm { whole, terms, .. } = graph.logarithm(product, false);
        let found = values(&graph, &[vec![whole], terms].concat(), 100.0);
        let expected = [-10_000.0, -10_000.0, -10_201.0].map(|log| log + 100f64.ln());
        assert!(found.len() == 3 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9));
    }

    proptest! {
        #![proptest_config(seeded(400))]

        #[test]
        fn it_is_the_logarithm_of_any_program(
            recipe in prop::collection::vec((0..9, any::<usize>(), -1.5..1.5f64), 1..12),
            x in -1.0..1.0f64,
        ) {
            let mut graph = Graph::default();
            let mut made = vec![graph.input(0)];
            for (kind, other, c) in recipe {
                let (a, b) = (made[made.len() - 1], made[other % made.len()]);
                let (b, zero) = (graph.scale(b, c), graph.constant(0.0));
                made.push(match kind {
                    0 | 1 => graph.binary(Binary::Add, a, b),
                    2 => graph.binary(Binary::Multiply, a, b),
                    3 => graph.binary(Binary::Divide, a, b),
                    4 | 5 => graph.unary(Unary::Exp, b),
                    6 => graph.unary(Unary::Square, a),
                    7 => graph.unary(Unary::Absolute, a),
                    _ => {
                        let is_negative = graph.binary(Binary::Less, b, zero);
                        graph.select(is_negative, a, b)
                    }
                });
            }
            let output = made[made.len() - 1];
            let log = graph.logarithm(output, false);
            let found = values(&graph, &[output, log.whole, log.sign], x);
            prop_assume!(found[0].is_normal());
            prop_assert!((found[2] * found[1].exp() / found[0] - 1.0).abs() < 1e-9, "{found:?}");
        }
    }
}
