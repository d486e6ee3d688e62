//! The linear forms of the inputs through which a node depends on them.

use std::sync::Arc;

use super::graph::{Graph, Id, Node};
use super::operation::Binary;
use crate::simd::linear::{self, Matrix};
use crate::simd::reduce::dot;

/// An affine function of the inputs.
#[derive(Clone, Debug)]
pub struct Form {
    pub offset: f64,
    pub slopes: Vec<f64>,
    /// The size of a slope that is only the rounding of a rotation.
    noise: f64,
}

impl Form {
    fn new(offset: f64, slopes: Vec<f64>) -> Self {
        Self { offset, noise: 1e-13 * dot(&slopes, &slopes).sqrt(), slopes }
    }

    pub fn slope(&self, axis: usize) -> f64 {
        if self.slopes[axis].abs() > self.noise { self.slopes[axis] } else { 0.0 }
    }
}

impl Graph {
    /// For each node that is affine in the first `inputs`, its form.
    pub fn affine_forms(&self, inputs: usize) -> Vec<Option<Form>> {
        let mut all: Vec<Option<Form>> = Vec::with_capacity(self.len());
        for node in &self.nodes {
            let terms = match *node {
                Node::Input(index) => {
                    let slopes = (0..inputs).map(|k| f64::from(k == index as usize));
                    all.push(Some(Form::new(0.0, slopes.collect())));
                    continue;
                }
                Node::Constant(bits) => {
                    all.push(Some(Form::new(f64::from_bits(bits), vec![0.0; inputs])));
                    continue;
                }
                Node::Binary(Binary::Add, x, y) => Some(vec![(x, 1.0), (y, 1.0)]),
                Node::Binary(Binary::Multiply, x, y) => {
                    self.value(y).map(|factor| vec![(x, factor)])
                }
                Node::Binary(Binary::Divide, x, y) => {
                    self.value(y).map(|divisor| vec![(x, 1.0 / divisor)])
                }
                Node::Product { product, row } => {
                    let (matrix, operands) = &self.products[product as usize];
                    let terms =
                        (0..).zip(operands).map(|(k, &x)| (x, matrix.entry(row as usize, k)));
                    Some(terms.collect())
                }
                _ => None,
            };
            let add = |(offset, mut slopes): (f64, Vec<f64>), (id, factor): (Id, f64)| {
                let term = all[id as usize].as_ref().filter(|_| factor.is_finite())?;
                linear::add_scaled(&mut slopes, factor, &term.slopes);
                Some((offset + factor * term.offset, slopes))
            };
            let sum = terms.and_then(|it| it.into_iter().try_fold((0.0, vec![0.0; inputs]), add));
            all.push(sum.map(|(offset, slopes)| Form::new(offset, slopes)));
        }
        all
    }

    /// For each node, the last place in an `order` of the inputs on which it depends.
    pub fn stages(&self, forms: &[Option<Form>], order: &[usize]) -> Vec<usize> {
        let (mut all, mut of_products) =
            (Vec::with_capacity(self.len()), vec![None; self.products.len()]);
        for ((id, form), node) in (0..).zip(forms).zip(&self.nodes) {
            let latest = |ids: &[Id]| ids.iter().map(|&id| all[id as usize]).max().unwrap_or(0);
            let own = match (form, *node) {
                (Some(form), _) => order.iter().rposition(|&it| form.slope(it) != 0.0).unwrap_or(0),
                (_, Node::Product { product, .. }) => *of_products[product as usize]
                    .get_or_insert_with(|| latest(&self.products[product as usize].1)),
                _ => latest(&self.operands(id)),
            };
            all.push(own);
        }
        all
    }

    /// For each form, the sum of its terms in some inputs, for which other nodes stand.
    pub fn weighted_sums(&mut self, forms: &[&Form], inputs: &[(usize, Id)]) -> Vec<Id> {
        let slopes = |form: &Form| Vec::from_iter(inputs.iter().map(|it| form.slope(it.0)));
        let is_dense = |row: &[f64]| 2 * row.iter().filter(|&&it| it != 0.0).count() > row.len();
        let rows = Vec::from_iter(forms.iter().map(|form| slopes(form)));
        let dense = Vec::from_iter(rows.iter().filter(|row| is_dense(row)).flatten().copied());
        let (nodes, mut products) = (Vec::from_iter(inputs.iter().map(|it| it.1)), Vec::new());
        if dense.len() > 3 * nodes.len() {
            products = self.product(Arc::new(Matrix::new(&dense, nodes.len())), &nodes);
        }
        let mut products = products.into_iter();
        let sum = |row: &Vec<f64>| {
            is_dense(row).then(|| products.next()).flatten().unwrap_or_else(|| {
                let terms = nodes.iter().zip(row).filter(|it| *it.1 != 0.0);
                terms.fold(self.constant(-0.0), |sum, (&node, &slope)| {
                    let term = self.scale(node, slope);
                    self.binary(Binary::Add, sum, term)
                })
            })
        };
        rows.iter().map(sum).collect()
    }

    /// For each output, the slopes of the affine nodes that its other nodes read.
    pub fn linear_forms(&self, outputs: &[Id], inputs: usize) -> Vec<Vec<Vec<f64>>> {
        let parts = self.affine_forms(inputs);
        let of = |&output: &Id| {
            let (mut waiting, mut is_seen, mut found) =
                (vec![output], vec![false; self.len()], Vec::new());
            while let Some(id) = waiting.pop() {
                match &parts[id as usize] {
                    _ if std::mem::replace(&mut is_seen[id as usize], true) => {}
                    Some(Form { slopes, .. }) => {
                        found.extend(slopes.iter().any(|&x| x != 0.0).then(|| slopes.clone()))
                    }
                    None => waiting.extend(self.operands(id)),
                }
            }
            found
        };
        outputs.iter().map(of).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::Unary;

    #[test]
    fn a_product_of_ridges_has_the_form_of_each() {
        let mut graph = Graph::default();
        let x = [0, 1, 2].map(|axis| graph.input(axis));
        let (gap, scaled) = (graph.subtract(x[0], x[1]), graph.affine(x[2], 3.0, 1.0));
        let [first, second] = [gap, scaled].map(|id| graph.unary(Unary::Sin, id));
        let product = graph.binary(Binary::Multiply, first, second);
        let forms = graph.linear_forms(&[product, first], 3);
        assert_eq!(
            forms,
            [vec![vec![0.0, 0.0, 3.0], vec![1.0, -1.0, 0.0]], vec![vec![1.0, -1.0, 0.0]]]
        );
    }
}
