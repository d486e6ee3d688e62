//! Inequalities between the nodes of a graph, joined by "and" and "or".

use super::graph::{Graph, Id};
use super::operation::Binary::{Maximum, Minimum};

/// `low < high`, or the same with equality.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Inequality {
    pub low: Id,
    pub high: Id,
    pub is_strict: bool,
}

impl Inequality {
    pub(super) fn has_edge_of(self, other: Self) -> bool {
        [(other.low, other.high), (other.high, other.low)].contains(&(self.low, self.high))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Below(Inequality),
    All(Vec<Self>),
    Any(Vec<Self>),
}

use Condition::{All, Any, Below};

impl Condition {
    pub const ALWAYS: Self = All(Vec::new());
    pub(super) const NEVER: Self = Any(Vec::new());

    /// All the parts if it `is_all`, and else any of them.
    pub fn join(is_all: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match (part, is_all) {
                (All(inner), true) | (Any(inner), false) => flat.extend(inner),
                (All(inner), false) if inner.is_empty() => return Self::ALWAYS,
                (Any(inner), true) if inner.is_empty() => return Self::NEVER,
                (part, _) => flat.push(part),
            }
        }
        if let [Below(first), All(inner)] = &flat[..]
            && !is_all
            && inner.contains(&Below(Inequality { is_strict: false, ..*first }))
        {
            // A step function gives the edge itself a branch of its own.
            return Below(Inequality { is_strict: false, ..*first });
        }
        flat.dedup();
        match (flat.len(), is_all) {
            (1, _) => flat.remove(0),
            (_, true) => All(flat),
            (_, false) => Any(flat),
        }
    }

    /// Parts that must all hold.
    pub fn conjuncts(&self) -> &[Self] {
        if let All(parts) = self { parts } else { std::slice::from_ref(self) }
    }

    /// Conditions of which one must hold: the ways to meet it.
    pub fn leads(&self) -> Vec<Self> {
        const MAX_SPLIT: usize = 16;
        match self {
            Below(_) => vec![self.clone()],
            Any(parts) => parts.iter().flat_map(Self::leads).collect(),
            All(parts) => parts.iter().fold(vec![Self::ALWAYS], |all, part| {
                let mut own = part.leads();
                if all.len() > 1 && all.len() * own.len() > MAX_SPLIT {
                    own = vec![part.clone()];
                }
                let pairs = all.iter().flat_map(|a| own.iter().map(|b| [a.clone(), b.clone()]));
                pairs.map(|pair| Self::join(true, pair)).collect()
            }),
        }
    }

    pub fn inequalities(&self) -> Vec<Inequality> {
        match self {
            Below(own) => vec![*own],
            All(parts) | Any(parts) => parts.iter().flat_map(Self::inequalities).collect(),
        }
    }

    /// The nodes that it compares.
    pub fn sides(&self) -> Vec<Id> {
        self.inequalities().iter().flat_map(|it| [it.low, it.high]).collect()
    }

    #[must_use]
    pub fn with_sides(&self, new: &dyn Fn(Id) -> Id) -> Self {
        let each = |parts: &[Self]| parts.iter().map(|part| part.with_sides(new)).collect();
        match self {
            Below(own) => Below(Inequality { low: new(own.low), high: new(own.high), ..*own }),
            All(parts) => All(each(parts)),
            Any(parts) => Any(each(parts)),
        }
    }

    /// A node that is negative where it holds, from such a node for each inequality.
    pub fn margin(&self, graph: &mut Graph, of: &dyn Fn(&mut Graph, Inequality) -> Id) -> Id {
        let (operation, parts, empty) = match self {
            Below(own) => return of(graph, *own),
            All(parts) => (Maximum, parts, -1.0),
            Any(parts) => (Minimum, parts, 1.0),
        };
        let margins = Vec::from_iter(parts.iter().map(|part| part.margin(graph, of)));
        let joined = margins.into_iter().reduce(|a, b| graph.binary(operation, a, b));
        joined.unwrap_or_else(|| graph.constant(empty))
    }

    pub fn plain_margin(&self, graph: &mut Graph) -> Id {
        self.margin(graph, &|graph, it| graph.subtract(it.low, it.high))
    }
}
