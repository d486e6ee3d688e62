//! Where along a line a condition holds, as further nodes.
//!
//! An inequality that is affine or quadratic along the line is solved in closed form. Any other
//! gets a fixed number of Newton's steps, whose answer is only a guess.

use rustc_hash::FxHashMap;

use super::conditions::{Condition, Inequality};
use super::graph::{Graph, Id, Node};
use super::operation::Binary::{self, Add, Divide, Less, Maximum, Minimum, Multiply};
use super::operation::Unary;

/// A set with more intervals gives way to a simpler one that holds it.
const MAX_INTERVALS: usize = 3;

/// The rising ends of some intervals of a line, any of which may be empty.
pub type Set = Vec<[Id; 2]>;

/// What Newton's steps take a margin to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Monotone,
    Convex,
    Concave,
}

pub struct Line {
    /// The place along it: an input that stands for no coordinate.
    place: Id,
    pub ends: [Id; 2],
    /// For the nodes that depend on the place, the coefficients of its powers, if those end at the second.
    polynomials: FxHashMap<Id, Option<Vec<Id>>>,
}

impl Graph {
    /// The nodes that the `roots` need, in order, short of those that are an `is_end`, which come last.
    pub fn ancestry(&self, roots: &[Id], is_end: &dyn Fn(Id) -> bool) -> [Vec<Id>; 2] {
        let (mut waiting, mut is_seen) = (roots.to_vec(), vec![false; self.len()]);
        let mut found = [Vec::new(), Vec::new()];
        while let Some(id) = waiting.pop() {
            if !std::mem::replace(&mut is_seen[id as usize], true) {
                found[usize::from(is_end(id))].push(id);
                waiting.extend(self.operands(id).into_iter().filter(|_| !is_end(id)));
            }
        }
        found.iter_mut().for_each(|ids| ids.sort_unstable());
        found
    }

    /// Adds to `new` what the `roots` become when its keys are replaced by its values.
    pub fn substitute(&mut self, roots: &[Id], new: &mut FxHashMap<Id, Id>) {
        let [inner, _] = self.ancestry(roots, &|id| new.contains_key(&id));
        for id in inner {
            let old = self.operands(id);
            let x = Vec::from_iter(old.iter().map(|operand| new[operand]));
            let own = match self.nodes[id as usize] {
                _ if x == old => id,
                Node::Unary(operation, _) => self.unary(operation, x[0]),
                Node::Binary(operation, ..) => self.binary(operation, x[0], x[1]),
                Node::Select(..) => self.select(x[0], x[1], x[2]),
                Node::Product { product, row: 0 } => {
                    self.product(self.products[product as usize].0.clone(), &x)[0]
                }
                Node::Product { row, .. } => x[0] + row,
                // Its outputs may become constants, which are not consecutive.
                Node::Call { call, row: 0 } => {
                    let outputs = self.call(&self.calls[call as usize].0.clone(), &x);
                    (id + 1..)
                        .zip(&outputs[1..])
                        .for_each(|(old, &own)| _ = new.entry(old).or_insert(own));
                    outputs[0]
                }
                Node::Call { .. } => new[&id],
                Node::Input(_) | Node::Constant(_) => id,
            };
            new.insert(id, own);
        }
    }

    pub fn clamp(&mut self, x: Id, [low, high]: [Id; 2]) -> Id {
        let raised = self.binary(Maximum, x, low);
        self.binary(Minimum, raised, high)
    }

    fn is_negative(&mut self, x: Id) -> Id {
        let zero = self.constant(0.0);
        self.binary(Less, x, zero)
    }

    /// `x`, or the `other` where that is nan.
    fn or_else(&mut self, x: Id, other: Id) -> Id {
        let is_number = self.binary(Binary::Equal, x, x);
        self.select(is_number, x, other)
    }

    fn product_of(&mut self, a: &[Id], b: &[Id]) -> Option<Vec<Id>> {
        let coefficient = |power: usize| {
            let pairs = (0..=power).filter_map(|k| a.get(k).zip(b.get(power - k)));
            let terms = Vec::from_iter(pairs.map(|(&a, &b)| self.binary(Multiply, a, b)));
            terms.into_iter().reduce(|a, b| self.binary(Add, a, b))
        };
        (a.len() + b.len() <= 4).then(|| (0..a.len() + b.len() - 1).map(coefficient).collect())?
    }

    fn sum_of(&mut self, a: &[Id], b: &[Id]) -> Vec<Id> {
        let (long, short) = if a.len() < b.len() { (b, a) } else { (a, b) };
        let sum = |(k, &x): (usize, &Id)| short.get(k).map_or(x, |&y| self.binary(Add, x, y));
        long.iter().enumerate().map(sum).collect()
    }
}

impl Line {
    /// For conditions on the `roots`.
    pub fn new(graph: &mut Graph, place: Id, ends: [Id; 2], roots: &[Id]) -> Self {
        let powers = vec![graph.constant(-0.0), graph.constant(1.0)];
        let mut line = Self { place, ends, polynomials: FxHashMap::default() };
        line.polynomials.insert(place, Some(powers));
        let [inner, _] = graph.ancestry(roots, &|id| id <= place);
        for id in inner {
            if graph.operands(id).iter().any(|operand| line.polynomials.contains_key(operand)) {
                let own = line.expand(graph, id);
                line.polynomials.insert(id, own);
            }
        }
        line
    }

    fn polynomial(&self, id: Id) -> Option<Vec<Id>> {
        self.polynomials.get(&id).cloned().unwrap_or(Some(vec![id]))
    }

    fn expand(&self, graph: &mut Graph, id: Id) -> Option<Vec<Id>> {
        let of = |id: Id| self.polynomial(id);
        match graph.nodes[id as usize] {
            Node::Unary(Unary::Square, x) => graph.product_of(&of(x)?, &of(x)?),
            Node::Binary(Multiply, x, y) => graph.product_of(&of(x)?, &of(y)?),
            Node::Binary(Add, x, y) => Some(graph.sum_of(&of(x)?, &of(y)?)),
            Node::Binary(Divide, x, y) if !self.polynomials.contains_key(&y) => {
                Some(of(x)?.into_iter().map(|it| graph.binary(Divide, it, y)).collect())
            }
            _ => None,
        }
    }

    pub fn has_closed_form(&self, condition: &Condition) -> bool {
        condition.sides().into_iter().all(|side| self.polynomial(side).is_some())
    }

    pub fn whole(&self) -> Set {
        vec![self.ends]
    }

    pub fn complement(&self, set: &Set) -> Set {
        let ends = [&self.ends[..1], set.as_flattened(), &self.ends[1..]].concat();
        ends.as_chunks::<2>().0.iter().copied().filter(|[low, high]| low != high).collect()
    }

    pub fn intersection(&self, graph: &mut Graph, a: &Set, b: &Set) -> Set {
        let mut within = |end: Id, outer: [Id; 2]| match end {
            _ if end == self.ends[0] => outer[0],
            _ if end == self.ends[1] => outer[1],
            _ if outer == self.ends => end,
            _ => graph.clamp(end, outer),
        };
        let pairs = a.iter().flat_map(|outer| b.iter().map(move |inner| (*outer, inner)));
        pairs.map(|(outer, inner)| inner.map(|end| within(end, outer))).collect()
    }

    /// A set that holds all the places where a condition does, which [`Self::has_closed_form`].
    pub fn solve(&self, graph: &mut Graph, condition: &Condition) -> Set {
        let (parts, is_all) = match condition {
            Condition::Below(own) => return self.solve_one(graph, *own),
            Condition::All(parts) => (parts, true),
            Condition::Any(parts) => (parts, false),
        };
        // A union is the complement of the intersection of the complements.
        let mut common = self.whole();
        for part in parts {
            let own = self.solve(graph, part);
            let own = if is_all { own } else { self.complement(&own) };
            if common.len() * own.len() <= MAX_INTERVALS + usize::from(!is_all) {
                common = self.intersection(graph, &common, &own);
            } else if !is_all {
                return self.whole();
            }
        }
        if is_all { common } else { self.complement(&common) }
    }

    /// The places up to a `root` if the margin `is_rising`, and else those from it on.
    fn half(&self, graph: &mut Graph, root: Id, is_rising: Id) -> Set {
        let [low, high] = self.ends;
        let ends = [graph.select(is_rising, low, root), graph.select(is_rising, root, high)];
        vec![[0, 1].map(|k| self.settle(graph, ends[k], k))]
    }

    /// Keeps a lower or an upper end on the line. One that is nan excludes nothing.
    fn settle(&self, graph: &mut Graph, end: Id, side: usize) -> Id {
        if end == self.ends[side] {
            return end;
        }
        let inside = graph.clamp(end, self.ends);
        graph.or_else(inside, self.ends[side])
    }

    fn solve_one(&self, graph: &mut Graph, own: Inequality) -> Set {
        let (Some(low), Some(high)) = (self.polynomial(own.low), self.polynomial(own.high)) else {
            return self.whole();
        };
        let opposite = Vec::from_iter(high.into_iter().map(|it| graph.scale(it, -1.0)));
        match graph.sum_of(&low, &opposite)[..] {
            [c, b] => {
                let (one, ratio) = (graph.constant(1.0), graph.binary(Divide, c, b));
                let (root, sign) =
                    (graph.scale(ratio, -1.0), graph.binary(Binary::Copysign, one, b));
                let is_rising = graph.binary(Binary::Equal, sign, one);
                self.half(graph, root, is_rising)
            }
            [c, b, a] => self.solve_quadratic(graph, [c, b, a]),
            [c] => {
                let zero = graph.constant(0.0);
                let fails =
                    graph.binary(if own.is_strict { Binary::LessEqual } else { Less }, zero, c);
                vec![[self.ends[0], graph.select(fails, self.ends[0], self.ends[1])]]
            }
            _ => self.whole(),
        }
    }

    /// Where a t^2 + b t + c is negative.
    fn solve_quadratic(&self, graph: &mut Graph, [c, b, a]: [Id; 3]) -> Set {
        let (zero, square, ac) =
            (graph.constant(0.0), graph.unary(Unary::Square, b), graph.binary(Multiply, a, c));
        let less = graph.scale(ac, -4.0);
        let discriminant = graph.binary(Add, square, less);
        let (has_none, root) =
            (graph.is_negative(discriminant), graph.unary(Unary::Sqrt, discriminant));
        // The form of the roots that does not cancel.
        let signed = graph.binary(Binary::Copysign, root, b);
        let sum = graph.binary(Add, b, signed);
        let q = graph.scale(sum, -0.5);
        let [first, second] = [graph.binary(Divide, q, a), graph.binary(Divide, c, q)];
        let roots = [Minimum, Maximum].map(|pick| {
            let own = graph.binary(pick, first, second);
            graph.select(has_none, zero, own)
        });
        let sign = graph.sign(a);
        let is_concave = graph.is_negative(sign);
        let between = [0, 1].map(|k| self.settle(graph, roots[k], k));
        if graph.value(is_concave) == Some(0.0) || graph.sizes()[a as usize] {
            return vec![between];
        }
        let outside = [[self.ends[0], between[0]], [between[1], self.ends[1]]];
        let inside = [between, [self.ends[1]; 2]];
        let choose =
            |k: usize| [0, 1].map(|end| graph.select(is_concave, outside[k][end], inside[k][end]));
        (0..2).map(choose).collect()
    }

    /// Where a condition seems to hold, after some `steps` from a start for each crossing. They go
    /// by the logarithm of the place if it `is_radius`.
    pub fn guess(
        &self,
        graph: &mut Graph,
        condition: &Condition,
        (shape, steps): (Shape, usize),
        starts: [Id; 3],
        is_radius: bool,
    ) -> Set {
        // Sums of powers and of exponentials are nearly straight in their logarithms.
        let is_size = graph.sizes();
        let is_positive =
            |graph: &Graph, id: Id| is_size[id as usize] && graph.value(id) != Some(0.0);
        let margin = condition.margin(graph, &|graph, Inequality { low, high, .. }| {
            if shape != Shape::Monotone || !(is_positive(graph, low) && is_positive(graph, high)) {
                return graph.subtract(low, high);
            }
            let ratio = graph.binary(Divide, low, high);
            graph.unary(Unary::Log, ratio)
        });
        let margin = graph.scale(margin, if shape == Shape::Concave { -1.0 } else { 1.0 });
        let slope = graph.gradient(margin, &[self.place])[0];
        let step = |graph: &mut Graph, place: Id| {
            let mut new = FxHashMap::from_iter([(self.place, place)]);
            graph.substitute(&[margin, slope], &mut new);
            let mut change = graph.binary(Divide, new[&margin], new[&slope]);
            let next = if is_radius {
                change = graph.binary(Divide, change, place);
                let exponent = graph.scale(change, -1.0);
                let factor = graph.unary(Unary::Exp, exponent);
                graph.binary(Multiply, place, factor)
            } else {
                graph.subtract(place, change)
            };
            (graph.clamp(next, self.ends), new[&margin], graph.is_negative(new[&slope]))
        };
        if shape == Shape::Monotone {
            let (mut place, mut is_falling) = (graph.clamp(starts[1], self.ends), starts[1]);
            for _ in 0..steps {
                (place, _, is_falling) = step(graph, place);
            }
            let is_rising = graph.affine(is_falling, -1.0, 1.0);
            return self.half(graph, place, is_rising);
        }
        // From outside, the steps near a root of a convex margin and never pass it. Where they pass
        // its least value, it has none.
        let [low, high] = [0, 1].map(|side| {
            let mut place = starts[2 * side];
            for _ in 0..steps {
                let (next, margin, is_falling) = step(graph, place);
                let is_inside = graph.is_negative(margin);
                let stuck = graph.select(is_inside, self.ends[side], self.ends[1 - side]);
                let [left, right] = if side == 0 { [next, stuck] } else { [stuck, next] };
                place = graph.select(is_falling, left, right);
            }
            self.settle(graph, place, side)
        });
        let inside = vec![[low, graph.binary(Maximum, low, high)]];
        if shape == Shape::Convex { inside } else { self.complement(&inside) }
    }
}
