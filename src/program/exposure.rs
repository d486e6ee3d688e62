//! Which values that are not finite are sure to show in a graph's outputs.

use rustc_hash::FxHashMap;

use super::graph::{Graph, Id, Node};
use super::operation::{Binary, Unary};

/// What, at a node, makes an output not finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exposure {
    Nothing,
    Nan,
    NanOrInfinity,
}

impl Graph {
    /// For each node, at the points where some conditions are `known`.
    pub fn exposures(&self, outputs: &[Id], known: &FxHashMap<Id, bool>) -> Vec<Exposure> {
        use Binary::{Add, Divide, Maximum, Minimum, Multiply, Power};
        use Unary::{Absolute, Cos, Log, Sin, Sqrt, Square};
        let mut all = vec![Exposure::Nothing; self.len()];
        outputs.iter().for_each(|&id| all[id as usize] = Exposure::NanOrInfinity);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            let (own, nan) = (all[id], all[id].min(Exposure::Nan));
            let mut pass = |to: Id, exposure| all[to as usize] = all[to as usize].max(exposure);
            match *node {
                Node::Unary(Absolute | Square | Sqrt | Log | Sin | Cos, x) => pass(x, own),
                Node::Unary(_, x) => pass(x, nan),
                Node::Binary(operation @ (Add | Multiply | Divide), x, y) => {
                    pass(x, own);
                    pass(y, if operation == Divide { nan } else { own });
                }
                Node::Binary(Minimum | Maximum, x, y) => {
                    [x, y].into_iter().for_each(|it| pass(it, nan))
                }
                Node::Binary(Power, x, y) if self.value(y).is_some() => pass(x, nan),
                Node::Select(test, x, y) if known.contains_key(&test) => {
                    pass(if known[&test] { x } else { y }, own)
                }
                _ => {}
            }
        }
        all
    }
}
