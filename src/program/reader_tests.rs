//! Random formulas with edges.

use proptest::prelude::*;

use super::*;
use crate::function::{Function, Scratch};
use crate::points::hashed_uniform;
use crate::program::Program;
use crate::rows::Rows;
use crate::testing::seeded;

type Step = (usize, usize, f64);

fn recipes() -> impl Strategy<Value = Vec<Step>> {
    prop::collection::vec((0..16usize, any::<usize>(), -1.5..1.5f64), 2..10)
}

fn formula(graph: &mut Graph, recipe: &[Step]) -> Id {
    let mut made = Vec::from_iter((0..3).map(|axis| graph.input(axis)));
    for &(kind, other, c) in recipe {
        let (a, b) = (made[made.len() - 1], made[other % made.len()]);
        let (zero, level) = (graph.constant(0.0), graph.constant(c));
        made.push(match kind {
            0 => graph.binary(Add, a, b),
            1 => graph.binary(Multiply, a, b),
            2 => graph.binary(Maximum, a, b),
            3 => graph.binary(Minimum, a, b),
            4 => graph.binary(Maximum, a, zero),
            5 => graph.binary(Binary::Less, a, level),
            6 => graph.binary(Binary::LessEqual, b, a),
            7 => graph.binary(Binary::Equal, a, zero),
            8 => graph.select(a, b, zero),
            9 => graph.affine(a, -1.0, 1.0),
            10 => graph.affine(b, c, 0.3),
            11 => graph.unary(Unary::Absolute, a),
            12 => graph.unary(Unary::Square, a),
            13 => graph.unary(Unary::Exp, a),
            14 => graph.binary(Binary::Less, level, a),
            _ => graph.binary(Minimum, a, level),
        });
    }
    made[made.len() - 1]
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn the_support_holds_wherever_a_formula_is_not_zero(recipe in recipes()) {
        let mut graph = Graph::default();
        let output = formula(&mut graph, &recipe);
        let support = Reader::new(&mut graph).support(&[output], false);
        let leads = Condition::join(false, support.leads());
        let outputs = [output, support.plain_margin(&mut graph), leads.plain_margin(&mut graph)];
        let flat = Vec::from_iter((0..96).map(|k| 4.0 * hashed_uniform(1, k) - 2.0));
        let (x, mut out) = (Rows::from_flat(&flat, 3), Rows::default());
        Program::new(&graph, &outputs).evaluate(x.view(), &mut out, &mut Scratch::default()).unwrap();
        for point in (0..x.len()).map(|k| out.column(k)).filter(|it| it.iter().all(|x| x.is_finite())) {
            prop_assert!(point[0] == 0.0 || point[1] <= 1e-12, "{support:?}");
            prop_assert_eq!(point[1], point[2]);
        }
    }
}

#[test]
fn a_payoff_on_the_best_of_two_has_a_lead_for_each() {
    let mut graph = Graph::default();
    let [a, b] = [0, 1].map(|axis| graph.input(axis));
    let (best, zero) = (graph.binary(Maximum, a, b), graph.constant(0.0));
    let price = graph.unary(Unary::Exp, best);
    let gain = graph.affine(price, 1.0, -1.0);
    let payoff = graph.binary(Maximum, gain, zero);
    let leads = Reader::new(&mut graph).support(&[payoff], false).leads();
    assert_eq!(leads, [a, b].map(|high| Below(Inequality { low: zero, high, is_strict: true })));
}
