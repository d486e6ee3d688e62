//! Bounds on the values of a graph's nodes, by interval arithmetic. A nan is left out of account.

use super::graph::{Graph, Id, Node};
use super::operation::{Binary, Unary};
use super::series::FIRST_SYMBOL;

/// The least and the greatest value.
pub type Range = [f64; 2];

pub(super) const ANY: Range = [f64::NEG_INFINITY, f64::INFINITY];

pub(super) fn hull(values: impl IntoIterator<Item = f64>) -> Range {
    let empty = [f64::INFINITY, f64::NEG_INFINITY];
    let [low, high] = values.into_iter().fold(empty, |[low, high], x| [low.min(x), high.max(x)]);
    if low <= high { [low, high] } else { ANY }
}

fn of_unary(operation: Unary, [low, high]: Range) -> Range {
    let (least, size) = (low.max(-high).max(0.0), high.max(-low));
    match operation {
        Unary::Floor | Unary::Ceil | Unary::Trunc | Unary::Rint => [low.floor(), high.ceil()],
        Unary::Absolute => [least, size],
        Unary::Square => [least * least, size * size],
        Unary::Sqrt => [0.0, high.max(0.0).sqrt()],
        Unary::Sin | Unary::Cos | Unary::Tanh | Unary::Erf => [-1.0, 1.0],
        _ => ANY,
    }
}

fn of_binary(operation: Binary, [a, b]: Range, [c, d]: Range) -> Range {
    match operation {
        Binary::Less | Binary::LessEqual | Binary::Equal | Binary::NotEqual => [0.0, 1.0],
        Binary::Add => [(a + c).max(ANY[0]), (b + d).min(ANY[1])],
        // The product of 0 and an infinite bound is nan, and stands for 0.
        Binary::Multiply => {
            hull([a * c, a * d, b * c, b * d].map(|x| if x.is_nan() { 0.0 } else { x }))
        }
        Binary::Minimum => [a.min(c), b.min(d)],
        Binary::Maximum => [a.max(c), b.max(d)],
        Binary::Copysign => [a.min(-b), b.max(-a)],
        Binary::Fmod => [c.min(-d), d.max(-c)],
        _ => ANY,
    }
}

/// The ranges of the nodes of one graph, worked out as far as they have been asked for.
#[derive(Default)]
pub struct Ranges(Vec<Range>);

impl Ranges {
    /// A range that holds the values of all the `nodes`.
    pub fn of(&mut self, graph: &Graph, nodes: &[Id]) -> Range {
        for node in &graph.nodes[self.0.len()..] {
            let range = |id: Id| self.0[id as usize];
            self.0.push(match *node {
                Node::Constant(bits) if f64::from_bits(bits).is_nan() => [0.0; 2],
                Node::Constant(bits) => hull([f64::from_bits(bits)]),
                Node::Input(index) if index < FIRST_SYMBOL => ANY,
                // Any other symbol is a running total, which is bounded once its loop is known.
                Node::Input(index) => {
                    graph.column_of(index).map_or([0.0; 2], |it| hull(it.iter().copied()))
                }
                Node::Unary(operation, x) => of_unary(operation, range(x)),
                Node::Binary(operation, x, y) => of_binary(operation, range(x), range(y)),
                Node::Select(_, x, y) => hull([range(x), range(y)].concat()),
                Node::Call { call, row } => graph.calls[call as usize].0.range(row as usize),
                Node::Product { .. } => ANY,
            });
        }
        hull(nodes.iter().flat_map(|&id| self.0[id as usize]))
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

    proptest! {
        #![proptest_config(seeded(400))]

        #[test]
        fn every_value_lies_in_its_range(
            recipe in prop::collection::vec((any::<[usize; 3]>(), -9.0..9.0), 1..12),
            x in prop::collection::vec(-50.0..50.0f64, 20),
        ) {
            let mut graph = Graph::default();
            let mut made = vec![graph.input(0)];
            for ([kind, first, second], c) in recipe {
                made.push(graph.constant(c));
                let [a, b] = [first, second].map(|k| made[k % made.len()]);
                made.push(match kind % 3 {
                    0 => graph.unary(Unary::ALL[kind / 3 % Unary::ALL.len()], a),
                    _ => graph.binary(Binary::ALL[kind / 3 % Binary::ALL.len()], a, b),
                });
            }
            let (mut ranges, mut out, x) = (Ranges::default(), Rows::default(), Rows::from_flat(&x, 1));
            Program::new(&graph, &made).evaluate(x.view(), &mut out, &mut Scratch::default()).unwrap();
            for (&id, values) in made.iter().zip(out.iter()) {
                let [low, high] = ranges.of(&graph, &[id]);
                prop_assert!(values.iter().all(|x| x.is_nan() || (low..=high).contains(x)));
            }
        }
    }

    #[test]
    fn a_count_of_conditions_is_bounded() {
        let mut graph = Graph::default();
        let [x, y] = [0, 1].map(|axis| graph.input(axis));
        let [less, equal] = [Binary::Less, Binary::Equal].map(|it| graph.binary(it, x, y));
        let count = graph.binary(Binary::Add, less, equal);
        let scaled = graph.scale(count, -3.0);
        assert_eq!(Ranges::default().of(&graph, &[scaled]), [-6.0, 0.0]);
    }
}
