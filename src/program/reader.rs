//! Reads the edges of a graph: where an output is not 0, and its other jumps and kinks.

use rustc_hash::FxHashSet;

use super::conditions::Condition::{self, Below};
use super::conditions::Inequality;
use super::graph::{Graph, Id, Node};
use super::operation::Binary::{self, Add, Divide, Maximum, Minimum, Multiply};
use super::operation::Unary;

/// Past these, a part of a condition is taken to hold.
const MAX_DEPTH: usize = 40;
const MAX_VISITS: usize = 20_000;

/// One side of an inequality, the other, and whether the first is the lower.
type Sides = (Id, Id, bool);

/// Finds conditions. Each holds wherever the fact that it stands for does, and perhaps elsewhere.
pub struct Reader<'a> {
    graph: &'a mut Graph,
    /// For each node that was there at the start, whether it is 0 or 1, and whether it is never negative.
    is_truth: Vec<bool>,
    is_size: Vec<bool>,
    visits: usize,
}

impl Graph {
    /// For each node, whether its form keeps it from being negative.
    pub fn sizes(&self) -> Vec<bool> {
        let mut all: Vec<bool> = Vec::with_capacity(self.len());
        for node in &self.nodes {
            let is = |id: Id| all[id as usize];
            all.push(match *node {
                Node::Constant(bits) => f64::from_bits(bits) >= 0.0,
                Node::Unary(operation, _) => {
                    use Unary::{Absolute, Cosh, Erfc, Exp, Sqrt, Square};
                    matches!(operation, Square | Absolute | Sqrt | Exp | Cosh | Erfc)
                }
                Node::Binary(Add | Multiply | Divide | Minimum, x, y) => is(x) && is(y),
                Node::Binary(Maximum, x, y) => is(x) || is(y),
                Node::Binary(Binary::Power, x, _) => is(x),
                Node::Binary(operation, ..) => operation == Binary::Hypot,
                Node::Product { product, row } => {
                    let (matrix, operands) = &self.products[product as usize];
                    let mut terms = operands.iter().enumerate();
                    terms.all(|(k, &x)| is(x) && matrix.entry(row as usize, k) >= 0.0)
                }
                Node::Input(_) | Node::Select(..) | Node::Call { .. } => false,
            });
        }
        all
    }

    /// Of the nests of maxima and of minima that some outputs need, the one with the most terms: its
    /// root, whether it is of maxima, and the terms.
    pub fn largest_extreme(&self, outputs: &[Id]) -> Option<(Id, bool, Vec<Id>)> {
        let (mut counts, mut best) = (vec![0usize; self.len()], None);
        for id in self.ancestry(outputs, &|_| false)[0].iter().copied() {
            if let Node::Binary(operation @ (Maximum | Minimum), x, y) = self.nodes[id as usize] {
                let count = |it: Id| match self.nodes[it as usize] {
                    Node::Binary(own, ..) if own == operation => counts[it as usize],
                    _ => usize::from(self.value(it).is_none()),
                };
                counts[id as usize] = count(x).saturating_add(count(y));
                best = best.max(Some((counts[id as usize], id, operation == Maximum)));
            }
        }
        let (_, root, is_maximum) = best.filter(|it| it.0 > 1)?;
        Some((root, is_maximum, self.chain(root, if is_maximum { Maximum } else { Minimum })))
    }

    /// The operands of a nest of one operation.
    fn chain(&self, root: Id, operation: Binary) -> Vec<Id> {
        let (mut waiting, mut seen, mut found) = (vec![root], FxHashSet::default(), Vec::new());
        while let Some(id) = waiting.pop() {
            match self.nodes[id as usize] {
                _ if !seen.insert(id) => {}
                Node::Binary(own, x, y) if own == operation => waiting.extend([y, x]),
                _ => found.push(id),
            }
        }
        found
    }
}

impl<'a> Reader<'a> {
    pub fn new(graph: &'a mut Graph) -> Self {
        use Binary::{Equal, Less, LessEqual, NotEqual};
        let mut is_truth: Vec<bool> = Vec::with_capacity(graph.len());
        for (id, node) in (0..).zip(&graph.nodes) {
            let is = |id: Id| is_truth[id as usize];
            is_truth.push(match *node {
                Node::Constant(_) => matches!(graph.value(id), Some(0.0 | 1.0)),
                Node::Binary(Less | LessEqual | Equal | NotEqual, ..) => true,
                Node::Binary(Multiply | Minimum | Maximum, x, y) | Node::Select(_, x, y) => {
                    is(x) && is(y)
                }
                _ => opposite(graph, id).is_some_and(is),
            });
        }
        Self { is_size: graph.sizes(), graph, is_truth, visits: 0 }
    }

    fn is_truth(&self, id: Id) -> bool {
        self.is_truth.get(id as usize) == Some(&true)
    }

    fn is_spent(&mut self, depth: usize) -> bool {
        self.visits += 1;
        depth > MAX_DEPTH || self.visits > MAX_VISITS
    }

    /// Where any of the outputs is not 0, or not minus infinity if each `is_log`.
    pub fn support(&mut self, outputs: &[Id], is_log: bool) -> Condition {
        let of = |&id: &Id| if is_log { self.is_alive(id, 0) } else { self.is(id, true, 0) };
        Condition::join(false, Vec::from_iter(outputs.iter().map(of)))
    }

    fn each(&mut self, is_all: bool, ids: Vec<Id>, is_true: bool, depth: usize) -> Condition {
        Condition::join(is_all, ids.into_iter().map(|id| self.is(id, is_true, depth + 1)))
    }

    fn either(&mut self, test: Id, [a, b]: [Condition; 2], depth: usize) -> Condition {
        if a == b {
            return a;
        }
        let branches = [(true, a), (false, b)]
            .map(|(is_true, own)| Condition::join(true, [self.is(test, is_true, depth + 1), own]));
        Condition::join(false, branches)
    }

    /// Where a node is not 0 if it `is_true`, and else where it is.
    fn is(&mut self, id: Id, is_true: bool, depth: usize) -> Condition {
        use Binary::{Copysign, Equal, Less, LessEqual, NotEqual, Power};
        use Unary::{Absolute, Arctan, Expm1, Log1p, Sin, Sinh, Sqrt, Square, Tanh};
        if self.is_spent(depth) || !(is_true || self.is_truth(id)) {
            return Condition::ALWAYS;
        }
        if let Some(inner) = opposite(self.graph, id).filter(|&inner| self.is_truth(inner)) {
            return self.is(inner, !is_true, depth + 1);
        }
        let (zero, node) = (self.graph.constant(0.0), self.graph.nodes[id as usize]);
        match node {
            Node::Constant(_) if (self.graph.value(id) != Some(0.0)) != is_true => Condition::NEVER,
            Node::Binary(operation @ (Less | LessEqual), x, y) => {
                let (low, high) = if is_true { (x, y) } else { (y, x) };
                let is_strict = (operation == Less) == is_true;
                self.below(Inequality { low, high, is_strict }, !is_true, depth)
            }
            Node::Binary(operation @ (Equal | NotEqual), x, y) if y == zero => {
                self.is(x, is_true == (operation == NotEqual), depth + 1)
            }
            Node::Binary(Multiply, ..) => {
                self.each(is_true, self.graph.chain(id, Multiply), is_true, depth)
            }
            Node::Binary(operation @ (Maximum | Minimum), ..) if self.is_truth(id) => {
                let is_all = is_true == (operation == Minimum);
                self.each(is_all, self.graph.chain(id, operation), is_true, depth)
            }
            Node::Binary(operation @ (Maximum | Minimum), x, y) => {
                let (x, y) = if self.graph.value(x).is_some() { (y, x) } else { (x, y) };
                let (low, high) = if operation == Maximum { (zero, x) } else { (x, zero) };
                match self
                    .graph
                    .value(y)
                    .map(|limit| if operation == Maximum { -limit } else { limit })
                {
                    Some(0.0) => self.below(Inequality { low, high, is_strict: true }, true, depth),
                    Some(room) if room > 0.0 => self.is(x, true, depth + 1),
                    _ => self.each(false, vec![x, y], true, depth),
                }
            }
            Node::Binary(Add, ..) => self.each(false, self.graph.chain(id, Add), true, depth),
            Node::Binary(Power, x, y) if self.graph.value(y).is_some_and(|power| power > 0.0) => {
                self.is(x, true, depth + 1)
            }
            Node::Binary(Divide | Copysign, x, _)
            | Node::Unary(
                Square | Absolute | Sqrt | Sin | Sinh | Tanh | Arctan | Expm1 | Log1p,
                x,
            ) => self.is(x, true, depth + 1),
            Node::Select(test, x, y) => {
                let branches = [x, y].map(|branch| self.is(branch, is_true, depth + 1));
                self.either(test, branches, depth)
            }
            _ => Condition::ALWAYS,
        }
    }

    /// Where a logarithm is not minus infinity.
    fn is_alive(&mut self, id: Id, depth: usize) -> Condition {
        let node = self.graph.nodes[id as usize];
        match node {
            _ if self.is_spent(depth) => Condition::ALWAYS,
            _ if self.graph.value(id) == Some(f64::NEG_INFINITY) => Condition::NEVER,
            Node::Unary(Unary::Log, x) => self.is(x, true, depth + 1),
            Node::Binary(Add, ..) => {
                let terms = self.graph.chain(id, Add).into_iter();
                Condition::join(true, terms.map(|term| self.is_alive(term, depth + 1)))
            }
            Node::Select(test, x, y) => {
                let branches = [x, y].map(|branch| self.is_alive(branch, depth + 1));
                self.either(test, branches, depth)
            }
            _ => Condition::ALWAYS,
        }
    }

    /// The inequality in its simplest parts. It may also have to hold `at_nan`.
    fn below(&mut self, whole: Inequality, at_nan: bool, depth: usize) -> Condition {
        let Inequality { low, high, is_strict } = whole;
        match [low, high].map(|id| self.graph.value(id)) {
            _ if self.is_spent(depth) => return Below(whole),
            [Some(low), Some(high)] if low > high || is_strict && low == high => {
                return Condition::NEVER;
            }
            [Some(_), Some(_)] | [Some(f64::NEG_INFINITY), _] | [_, Some(f64::INFINITY)] => {
                return Condition::ALWAYS;
            }
            _ => {}
        }
        for (own, other, is_low) in [(low, high, true), (high, low, false)] {
            if let Node::Select(test, x, y) = self.graph.nodes[own as usize] {
                let branches = [x, y].map(|own| {
                    let (low, high) = if is_low { (own, other) } else { (other, own) };
                    self.below(Inequality { low, high, is_strict }, at_nan, depth + 1)
                });
                return self.either(test, branches, depth);
            }
            let Some((is_all, pairs)) = self.undo(own, other, is_low) else { continue };
            let parts = Vec::from_iter(pairs.into_iter().map(|(own, other, is_low)| {
                let (low, high) = if is_low { (own, other) } else { (other, own) };
                self.below(Inequality { low, high, is_strict }, at_nan, depth + 1)
            }));
            let parts = Condition::join(is_all, parts);
            return match self.graph.nodes[own as usize] {
                Node::Unary(Unary::Sqrt | Unary::Log, x)
                    if at_nan && !is_low && self.is_size.get(x as usize) != Some(&true) =>
                {
                    let high = self.graph.constant(0.0);
                    Condition::join(false, [parts, Below(Inequality { low: x, high, is_strict })])
                }
                _ => parts,
            };
        }
        Below(whole)
    }

    /// Takes the last operation off the `own` side of an inequality. Gives whether all of the new
    /// ones must hold, and the same three things of each.
    fn undo(&mut self, own: Id, other: Id, is_low: bool) -> Option<(bool, Vec<Sides>)> {
        let graph = &mut *self.graph;
        let (node, level) = (graph.nodes[own as usize], graph.value(other));
        let (inner, level, is_rising) = match node {
            Node::Binary(operation @ (Maximum | Minimum), ..) => {
                let parts = graph.chain(own, operation).into_iter().map(|it| (it, other, is_low));
                return Some((is_low == (operation == Maximum), parts.collect()));
            }
            Node::Unary(operation @ (Unary::Absolute | Unary::Square), x) => {
                let size = match operation {
                    Unary::Square => graph.constant(level.filter(|&it| it > 0.0)?.sqrt()),
                    _ => other,
                };
                return Some((
                    is_low,
                    vec![(x, size, is_low), (x, graph.scale(size, -1.0), !is_low)],
                ));
            }
            Node::Unary(Unary::Exp, x) => (x, level.filter(|&it| it > 0.0)?.ln(), true),
            Node::Unary(Unary::Log, x) => (x, level?.exp(), true),
            Node::Unary(Unary::Sqrt, x) => (x, level.filter(|&it| it > 0.0)?.powi(2), true),
            Node::Binary(Add, x, y) if graph.value(y).is_none() => {
                let is_extreme = |&(term, _): &(Id, Id)| {
                    let bare = graph.with_constant(term, Multiply).map_or(term, |it| it.0);
                    matches!(graph.nodes[bare as usize], Node::Binary(Maximum | Minimum, ..))
                };
                let (term, rest) = level.and([(x, y), (y, x)].into_iter().find(is_extreme))?;
                return Some((true, vec![(term, graph.subtract(other, rest), is_low)]));
            }
            Node::Binary(Add, x, y) => (x, level? - graph.value(y)?, true),
            Node::Binary(operation @ (Multiply | Divide), x, y) => {
                let factor = graph.value(y).filter(|it| it.is_normal())?;
                let factor = if operation == Divide { factor } else { 1.0 / factor };
                let is_extreme =
                    matches!(graph.nodes[x as usize], Node::Binary(Maximum | Minimum, ..));
                let scaled = (is_extreme || level.is_some()).then(|| graph.scale(other, factor))?;
                return Some((true, vec![(x, scaled, is_low == (factor > 0.0))]));
            }
            _ => return None,
        };
        level.is_finite().then(|| (true, vec![(inner, graph.constant(level), is_low == is_rising)]))
    }

    /// The jumps of the outputs, and then their kinks, but for those on the edge of the `support`.
    pub fn switches(&mut self, outputs: &[Id], support: &Condition) -> [Vec<Condition>; 2] {
        let (mut waiting, mut seen) = (outputs.to_vec(), FxHashSet::default());
        let (mut found, edges) = ([Vec::new(), Vec::new()], support.inequalities());
        self.visits = 0;
        while let Some(id) = waiting.pop().filter(|_| self.visits < MAX_VISITS) {
            let (zero, node) = (self.graph.constant(0.0), self.graph.nodes[id as usize]);
            let (own, is_kink) = match node {
                _ if !seen.insert(id) => continue,
                _ if self.is_truth(id) => (self.is(id, true, 0), false),
                Node::Binary(Maximum | Minimum, low, high) => {
                    (self.below(Inequality { low, high, is_strict: true }, false, 0), true)
                }
                Node::Unary(Unary::Absolute, low) => {
                    (self.below(Inequality { low, high: zero, is_strict: true }, false, 0), true)
                }
                _ => (Condition::ALWAYS, true),
            };
            waiting.extend(self.graph.operands(id).into_iter().filter(|_| is_kink));
            let is_known = |it: &Inequality| edges.iter().any(|edge| edge.has_edge_of(*it));
            if !own.inequalities().iter().all(is_known) {
                found[usize::from(is_kink)].push(own);
            }
        }
        found
    }

    /// The node as it would be if all that makes it 0, or minus infinity if it `is_log`, were lifted.
    pub fn relaxed(&mut self, id: Id, is_log: bool, depth: usize) -> Id {
        let (neutral, nothing) = if is_log { (0.0, f64::NEG_INFINITY) } else { (1.0, 0.0) };
        let (is_spent, nothing) = (self.is_spent(depth), self.graph.constant(nothing));
        let is_nothing = |id: Id| id == nothing;
        match self.graph.nodes[id as usize] {
            _ if is_spent => id,
            _ if !is_log && self.is_truth(id) => self.graph.constant(neutral),
            Node::Select(_, x, y) if is_nothing(x) || is_nothing(y) => {
                self.relaxed(if is_nothing(x) { y } else { x }, is_log, depth + 1)
            }
            Node::Binary(Maximum | Minimum, x, y)
                if !is_log && (is_nothing(x) || is_nothing(y)) =>
            {
                self.graph.constant(neutral)
            }
            Node::Unary(Unary::Log, x) if is_log => {
                let inner = self.relaxed(x, false, depth + 1);
                self.graph.unary(Unary::Log, inner)
            }
            Node::Binary(operation @ (Add | Multiply | Divide), x, y)
                if is_log == (operation == Add) =>
            {
                let first = self.relaxed(x, is_log, depth + 1);
                let second =
                    if operation == Divide { y } else { self.relaxed(y, is_log, depth + 1) };
                self.graph.binary(operation, first, second)
            }
            _ => id,
        }
    }
}

/// x, if the node is 1 - x.
fn opposite(graph: &Graph, id: Id) -> Option<Id> {
    let negated = graph.with_constant(id, Add).filter(|it| it.1 == 1.0)?.0;
    Some(graph.with_constant(negated, Multiply).filter(|it| it.1 == -1.0)?.0)
}

#[cfg(test)]
#[path = "reader_tests.rs"]
mod tests;
