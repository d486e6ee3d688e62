//! The linear forms of the inputs through which a node depends on them.

use super::graph::{Graph, Id, Node};
use super::operation::Binary;
use crate::simd::linear;

impl Graph {
    /// For each node that is affine in the first `inputs`, its slopes.
    fn affine_parts(&self, inputs: usize) -> Vec<Option<Vec<f64>>> {
        let mut all: Vec<Option<Vec<f64>>> = Vec::with_capacity(self.len());
        for node in &self.nodes {
            let terms = match *node {
                Node::Input(index) => {
                    all.push(Some((0..inputs).map(|k| f64::from(k == index as usize)).collect()));
                    continue;
                }
                Node::Constant(_) => Some(Vec::new()),
                Node::Binary(Binary::Add, x, y) => Some(vec![(x, 1.0), (y, 1.0)]),
                Node::Binary(Binary::Multiply, x, y) => {
                    self.value(y).map(|factor| vec![(x, factor)])
                }
                Node::Binary(Binary::Divide, x, y) => {
                    self.value(y).map(|divisor| vec![(x, 1.0 / divisor)])
                }
                Node::Product { product, row } => {
                    let (matrix, operands) = &self.products[product as usize];
                    Some(
                        operands
                            .iter()
                            .enumerate()
                            .map(|(k, &x)| (x, matrix.entry(row as usize, k)))
                            .collect(),
                    )
                }
                _ => None,
            };
            let add = |mut sum: Vec<f64>, (id, factor): (Id, f64)| {
                linear::add_scaled(&mut sum, factor, all[id as usize].as_ref()?);
                Some(sum)
            };
            all.push(terms.and_then(|terms| terms.into_iter().try_fold(vec![0.0; inputs], add)));
        }
        all
    }

    /// For each output, the slopes of the affine nodes that its other nodes read.
    pub fn linear_forms(&self, outputs: &[Id], inputs: usize) -> Vec<Vec<Vec<f64>>> {
        let parts = self.affine_parts(inputs);
        let of = |&output: &Id| {
            let (mut waiting, mut is_seen, mut found) =
                (vec![output], vec![false; self.len()], Vec::new());
            while let Some(id) = waiting.pop() {
                match &parts[id as usize] {
                    _ if std::mem::replace(&mut is_seen[id as usize], true) => {}
                    Some(slopes) => {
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
