//! Reverse-mode differentiation (Linnainmaa, 1976): the slopes of one node, as further nodes.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E, LOG10_E, PI, TAU};
use std::sync::Arc;

use super::graph::{Graph, Id, Node};
use super::operation::Binary::{self, Add, Divide, Multiply};
use super::operation::Unary::{self, Square};

/// The slope of the output by a node.
#[derive(Clone, Copy)]
struct Adjoint {
    slope: Id,
    /// Whether the node may lie on a branch that is not taken, where its own slope may be nan.
    is_optional: bool,
}

impl Graph {
    fn reciprocal(&mut self, x: Id) -> Id {
        let one = self.constant(1.0);
        self.binary(Divide, one, x)
    }

    /// `sign` x^2 + `offset`
    fn quadratic(&mut self, x: Id, sign: f64, offset: f64) -> Id {
        let square = self.unary(Square, x);
        self.affine(square, sign, offset)
    }

    /// The derivative of the digamma function: twelve steps of its recurrence, and then its asymptotic
    /// series. Below 1/2 it is reflected.
    fn trigamma(&mut self, x: Id) -> Id {
        const STEPS: u32 = 12;
        const BERNOULLI: [f64; 6] =
            [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];
        let (half, mirrored) = (self.constant(0.5), self.affine(x, -1.0, 1.0));
        let is_low = self.binary(Binary::Less, x, half);
        let (z, mut sum) = (self.select(is_low, mirrored, x), self.constant(-0.0));
        let inverses = Vec::from_iter((0..=STEPS).map(|step| {
            let moved = self.affine(z, 1.0, f64::from(step));
            self.reciprocal(moved)
        }));
        let last = inverses[STEPS as usize];
        let square = self.unary(Square, last);
        for bernoulli in BERNOULLI.into_iter().rev() {
            let next = self.affine(sum, 1.0, bernoulli);
            sum = self.binary(Multiply, next, square);
        }
        let leading = self.affine(last, 0.5, 1.0);
        let series = self.binary(Add, sum, leading);
        let tail = self.binary(Multiply, series, last);
        let steps = self.dot(&inverses[..STEPS as usize], &inverses);
        let (direct, angle) = (self.binary(Add, steps, tail), self.scale(x, PI));
        let sine = self.unary(Unary::Sin, angle);
        let cosecant = self.reciprocal(sine);
        let pole = self.quadratic(cosecant, PI * PI, 0.0);
        let reflected = self.subtract(pole, direct);
        self.select(is_low, reflected, direct)
    }

    /// The derivative of y = `operation`(x). `None` where that is 0 almost everywhere.
    fn derivative(&mut self, operation: Unary, x: Id, y: Id) -> Option<Id> {
        use Unary::*;
        let (factor, shape) = match operation {
            Floor | Ceil | Trunc | Rint => return None,
            Digamma => (1.0, self.trigamma(x)),
            Square => (2.0, x),
            Absolute => (1.0, self.sign(x)),
            Sqrt => (0.5, self.reciprocal(y)),
            Exp => (1.0, y),
            Expm1 => (1.0, self.unary(Exp, x)),
            Log => (1.0, self.reciprocal(x)),
            Log2 => (LOG2_E, self.reciprocal(x)),
            Log10 => (LOG10_E, self.reciprocal(x)),
            Sin => (1.0, self.unary(Cos, x)),
            Cos => (-1.0, self.unary(Sin, x)),
            Tan => (1.0, self.quadratic(y, 1.0, 1.0)),
            Sinh => (1.0, self.unary(Cosh, x)),
            Cosh => (1.0, self.unary(Sinh, x)),
            Tanh => (1.0, self.quadratic(y, -1.0, 1.0)),
            LogGamma => (1.0, self.unary(Digamma, x)),
            J0 => (-1.0, self.unary(J1, x)),
            Erf | Erfc | NormalQuantile => {
                let (factor, of, sign) = match operation {
                    Erf => (FRAC_2_SQRT_PI, x, -1.0),
                    Erfc => (-FRAC_2_SQRT_PI, x, -1.0),
                    _ => (TAU.sqrt(), y, 0.5),
                };
                let exponent = self.quadratic(of, sign, 0.0);
                (factor, self.unary(Exp, exponent))
            }
            Log1p | Arctan | Arctanh | Cbrt => {
                let inverse = match operation {
                    Log1p => self.affine(x, 1.0, 1.0),
                    Arctan => self.quadratic(x, 1.0, 1.0),
                    Arctanh => self.quadratic(x, -1.0, 1.0),
                    _ => self.quadratic(y, 3.0, 0.0),
                };
                (1.0, self.reciprocal(inverse))
            }
            Arcsin | Arccos | Arcsinh | Arccosh => {
                let square = match operation {
                    Arcsinh => self.quadratic(x, 1.0, 1.0),
                    Arccosh => self.quadratic(x, 1.0, -1.0),
                    _ => self.quadratic(x, -1.0, 1.0),
                };
                let root = self.unary(Sqrt, square);
                (if operation == Arccos { -1.0 } else { 1.0 }, self.reciprocal(root))
            }
            Gamma => {
                let digamma = self.unary(Digamma, x);
                (1.0, self.binary(Multiply, digamma, y))
            }
            J1 => {
                let (first, second) = (self.unary(J0, x), self.binary(Divide, y, x));
                (1.0, self.subtract(first, second))
            }
        };
        Some(self.scale(shape, factor))
    }

    /// The derivatives of z = `operation`(x, y) by x and by y.
    fn partials(&mut self, operation: Binary, [x, y, z]: [Id; 3]) -> Option<[Id; 2]> {
        use Binary::*;
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        Some(match operation {
            Less | LessEqual | Equal | NotEqual => return None,
            Add => [one, one],
            Multiply => [y, x],
            Divide => {
                let ratio = self.binary(Divide, z, y);
                [self.reciprocal(y), self.scale(ratio, -1.0)]
            }
            Power => {
                let (lower, log) = (self.affine(y, 1.0, -1.0), self.unary(Unary::Log, x));
                let power = self.binary(Power, x, lower);
                [self.binary(Multiply, power, y), self.binary(Multiply, z, log)]
            }
            Minimum | Maximum => [self.binary(Equal, z, x), self.binary(NotEqual, z, x)],
            Copysign => {
                let signs = [self.sign(x), self.sign(y)];
                [self.binary(Multiply, signs[0], signs[1]), zero]
            }
            Hypot => [self.binary(Divide, x, z), self.binary(Divide, y, z)],
            Arctan2 => {
                let (radius, opposite) = (self.binary(Hypot, x, y), self.scale(x, -1.0));
                let square = self.unary(Square, radius);
                [self.binary(Divide, y, square), self.binary(Divide, opposite, square)]
            }
            Fmod => {
                let gap = self.subtract(z, x);
                [one, self.binary(Divide, gap, y)]
            }
        })
    }

    /// The slopes of `output` by each of `inputs`, which hold almost everywhere. They guide a pilot's
    /// climbs. A jump adds nothing to them, so their integral is not the derivative of an integral.
    pub fn gradient(&mut self, output: Id, inputs: &[Id]) -> Vec<Id> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let mut all: Vec<Option<Adjoint>> = vec![None; self.len()];
        all[output as usize] = Some(Adjoint { slope: one, is_optional: false });
        for id in (0..=output).rev() {
            let (node, mut passed) = (self.nodes[id as usize], Vec::new());
            if let Node::Product { row: 0, .. } | Node::Call { row: 0, .. } = node {
                let rows = &all[id as usize..][..self.siblings(id).len()];
                if rows.iter().any(Option::is_some) {
                    let slopes =
                        Vec::from_iter(rows.iter().map(|it| it.map_or(zero, |it| it.slope)));
                    let is_optional = rows.iter().flatten().any(|it| it.is_optional);
                    let back = self.back_through_rows(node, &slopes, is_optional);
                    for (to, slope) in self.operands(id).into_iter().zip(back) {
                        passed.extend(slope.map(|slope| (to, Adjoint { slope, is_optional })));
                    }
                }
            } else if let Some(own) = all[id as usize] {
                self.pass_back(id, own, &mut passed);
            }
            for (to, new) in passed {
                all[to as usize] = Some(all[to as usize].map_or(new, |old| Adjoint {
                    slope: self.binary(Add, old.slope, new.slope),
                    is_optional: old.is_optional || new.is_optional,
                }));
            }
        }
        inputs.iter().map(|&id| all[id as usize].map_or(zero, |it| it.slope)).collect()
    }

    /// What a product or a call, whose rows have those `slopes`, adds to those of its operands.
    fn back_through_rows(
        &mut self,
        node: Node,
        slopes: &[Id],
        is_optional: bool,
    ) -> Vec<Option<Id>> {
        match node {
            Node::Product { product, .. } => {
                let matrix = Arc::new(self.products[product as usize].0.transposed());
                self.product(matrix, slopes).into_iter().map(Some).collect()
            }
            Node::Call { call, .. } => {
                let (mut back, zero) = (self.slopes_of_call(call, slopes), self.constant(0.0));
                if is_optional {
                    let is_taken = slopes.iter().fold(zero, |any, &it| self.select(it, it, any));
                    back.iter_mut().flatten().for_each(|it| *it = self.select(is_taken, *it, zero));
                }
                back
            }
            _ => Vec::new(),
        }
    }

    /// What an elementwise node adds to the adjoints of its operands.
    fn pass_back(&mut self, id: Id, own: Adjoint, passed: &mut Vec<(Id, Adjoint)>) {
        let (zero, node) = (self.constant(0.0), self.nodes[id as usize]);
        let locals = match node {
            Node::Unary(operation, x) => {
                Vec::from_iter(self.derivative(operation, x, id).map(|it| (x, it)))
            }
            Node::Binary(operation, x, y) => self
                .partials(operation, [x, y, id])
                .map_or(Vec::new(), |[a, b]| vec![(x, a), (y, b)]),
            Node::Select(condition, x, y) => {
                for (to, [a, b]) in [(x, [own.slope, zero]), (y, [zero, own.slope])] {
                    passed.push((
                        to,
                        Adjoint { slope: self.select(condition, a, b), is_optional: true },
                    ));
                }
                return;
            }
            _ => return,
        };
        let is_optional =
            own.is_optional || matches!(node, Node::Binary(Binary::Minimum | Binary::Maximum, ..));
        for (to, local) in locals {
            if self.value(to).is_none() && local != zero {
                let mut slope = self.binary(Multiply, own.slope, local);
                if own.is_optional && self.value(local).is_none() {
                    slope = self.select(own.slope, slope, zero);
                }
                passed.push((to, Adjoint { slope, is_optional }));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::function::{Function, Scratch};
    use crate::program::Program;
    use crate::rows::Rows;
    use crate::simd::linear::Matrix;
    use crate::testing::seeded;

    /// One more node, made of earlier ones. A `tanh` before each operation keeps it in its domain.
    fn grow(graph: &mut Graph, kind: usize, [a, b]: [Id; 2], c: f64) -> Id {
        let [x, y] = [a, b].map(|id| {
            let bounded = graph.unary(Unary::Tanh, id);
            graph.affine(bounded, 0.3, 0.5 + 0.05 * c)
        });
        let unary = Unary::ALL;
        match kind.checked_sub(unary.len()).map(|rest| (Binary::ALL.get(rest), rest % 2)) {
            None if unary[kind] == Unary::Arccosh => {
                let above = graph.affine(x, 1.0, 1.0);
                graph.unary(Unary::Arccosh, above)
            }
            None => graph.unary(unary[kind], x),
            Some((Some(&operation), _)) => {
                let other = graph.scale(y, 0.83);
                graph.binary(operation, x, other)
            }
            Some((None, 0)) => {
                graph.product(Arc::new(Matrix::new(&[c, 1.0, 0.5, -c], 2)), &[x, y])[1]
            }
            // The branch that is not taken has the root of a negative number.
            Some((None, _)) => {
                let (gap, zero) = (graph.affine(x, 1.0, -0.5), graph.constant(0.0));
                let (is_above, root) =
                    (graph.binary(Binary::Less, zero, gap), graph.unary(Unary::Sqrt, gap));
                graph.select(is_above, root, y)
            }
        }
    }

    proptest! {
        #![proptest_config(seeded(400))]

        #[test]
        fn the_slopes_of_random_programs_match_differences(
            recipe in prop::collection::vec((0..56usize, any::<usize>(), -2.0..2.0), 1..8),
            point in prop::collection::vec(-1.0..1.0f64, 3),
        ) {
            const STEP: f64 = 1e-6;
            let mut graph = Graph::default();
            let inputs = Vec::from_iter((0..3).map(|axis| graph.input(axis)));
            let mut made = inputs.clone();
            for (kind, other, c) in recipe {
                made.push(grow(&mut graph, kind, [made[made.len() - 1], made[other % made.len()]], c));
            }
            let output = graph.binary(Multiply, made[made.len() - 1], made[made.len() / 2]);
            let outputs = [graph.gradient(output, &inputs), vec![output]].concat();
            let mut points = vec![point; 7];
            (0..6).for_each(|k| points[k][k / 2] += [STEP, -STEP][k % 2]);
            let (x, mut out) = (Rows::from_columns(&points), Rows::default());
            Program::new(&graph, &outputs).evaluate(x.view(), &mut out, &mut Scratch::default()).unwrap();
            for (axis, pair) in out.row(3).chunks_exact(2).enumerate() {
                let (slope, difference) = (out.row(axis)[6], (pair[0] - pair[1]) / (2.0 * STEP));
                prop_assert!((slope - difference).abs() < 1e-6 * (1.0 + slope.abs()), "{slope} {difference}");
            }
        }
    }
}
