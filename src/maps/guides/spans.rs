//! Draws a place from some intervals of a line, and weighs it, in a graph.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::program::Binary::{Add, Divide, Less, Maximum, Minimum, Multiply, Power};
use crate::program::{Graph, Id, Set, Unary};

/// The normal scores whose tails a double can hold.
pub const FARTHEST: f64 = 37.0;

/// How mass lies along a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Even,
    /// Standard normal, drawn with this deviation.
    Normal(f64),
    /// As on a ray in so many dimensions.
    Radial(usize),
}

/// An interval, by the mass before it and within it. With a `sign` of -1 it is seen in a mirror,
/// where an upper tail keeps its digits.
#[derive(Clone, Copy)]
struct Span {
    sign: Id,
    before: Id,
    mass: Id,
}

impl Span {
    fn choose(graph: &mut Graph, test: Id, a: Self, b: Self) -> Self {
        let [sign, before, mass] = [(a.sign, b.sign), (a.before, b.before), (a.mass, b.mass)]
            .map(|(a, b)| graph.select(test, a, b));
        Self { sign, before, mass }
    }
}

impl Measure {
    fn mass_before(self, graph: &mut Graph, place: Id) -> Id {
        match self {
            Self::Even => place,
            Self::Normal(spread) => {
                let argument = graph.scale(place, -FRAC_1_SQRT_2 / spread);
                let twice = graph.unary(Unary::Erfc, argument);
                graph.scale(twice, 0.5)
            }
            Self::Radial(dimension) => {
                let power = graph.constant(dimension as f64);
                graph.binary(Power, place, power)
            }
        }
    }

    fn quantile(self, graph: &mut Graph, mass: Id) -> Id {
        match self {
            Self::Even => mass,
            Self::Normal(spread) => {
                let ends = [1e-300, 1.0 - f64::EPSILON / 2.0].map(|end| graph.constant(end));
                let inside = graph.clamp(mass, ends);
                let score = graph.unary(Unary::NormalQuantile, inside);
                graph.scale(score, spread)
            }
            Self::Radial(dimension) => {
                let power = graph.constant(1.0 / dimension as f64);
                graph.binary(Power, mass, power)
            }
        }
    }

    fn span(self, graph: &mut Graph, [low, high]: [Id; 2]) -> Span {
        let (one, zero) = (graph.constant(1.0), graph.constant(0.0));
        let is_mirrored = match [low, high].map(|end| graph.value(end).map(f64::abs)) {
            _ if !matches!(self, Self::Normal(_)) => zero,
            [Some(FARTHEST), _] if graph.value(low) < Some(0.0) => zero,
            [_, Some(FARTHEST)] => one,
            _ => {
                let sum = graph.binary(Add, low, high);
                graph.binary(Less, zero, sum)
            }
        };
        let [before, after] = [(high, low), (low, high)].map(|(other, own)| {
            let mirrored = graph.scale(other, -1.0);
            let end = graph.select(is_mirrored, mirrored, own);
            self.mass_before(graph, end)
        });
        let mass = graph.subtract(after, before);
        Span {
            sign: graph.affine(is_mirrored, -2.0, 1.0),
            before,
            mass: graph.binary(Maximum, mass, zero),
        }
    }

    /// The place for a uniform number, and its weight. Each set takes its fixed share of the numbers,
    /// so that the edges between the sets lie across the cube's axis.
    pub fn draw(self, graph: &mut Graph, u: Id, sets: &[(f64, Set)]) -> [Id; 2] {
        let (zero, one) = (graph.constant(0.0), graph.constant(1.0));
        // The span, the mass within it that lies before the place, and the weight.
        let mut chosen = (Span { sign: one, before: zero, mass: zero }, zero, zero);
        let mut start = 0.0;
        for (share, set) in sets {
            let spans = Vec::from_iter(set.iter().map(|&ends| self.span(graph, ends)));
            let total = spans.iter().map(|it| it.mass).reduce(|a, b| graph.binary(Add, a, b));
            let weight = graph.scale(total.unwrap_or(zero), 1.0 / share);
            let own = if start == 0.0 { u } else { graph.affine(u, 1.0, -start) };
            let mut left = graph.binary(Multiply, own, weight);
            for (index, &span) in spans.iter().enumerate() {
                let test = match index {
                    0 if start == 0.0 => one,
                    0 => graph.binary(Less, zero, own),
                    _ => graph.binary(Less, zero, left),
                };
                chosen = (
                    Span::choose(graph, test, span, chosen.0),
                    graph.select(test, left, chosen.1),
                    graph.select(test, weight, chosen.2),
                );
                left = graph.subtract(left, span.mass);
            }
            if spans.is_empty() {
                let is_later = graph.binary(Less, zero, own);
                chosen.2 = graph.select(is_later, zero, chosen.2);
            }
            start += share;
        }
        let (span, left, mut weight) = chosen;
        let left = graph.binary(Minimum, left, span.mass);
        let (is_mirrored, rest) =
            (graph.binary(Less, span.sign, zero), graph.subtract(span.mass, left));
        let within = graph.select(is_mirrored, rest, left);
        let mass = graph.binary(Add, span.before, within);
        let place = self.quantile(graph, mass);
        if let Self::Normal(spread) = self
            && spread != 1.0
        {
            let square = graph.unary(Unary::Square, place);
            let log = graph.affine(square, 0.5 / (spread * spread) - 0.5, spread.ln());
            let ratio = graph.unary(Unary::Exp, log);
            weight = graph.binary(Multiply, weight, ratio);
        }
        [graph.binary(Multiply, place, span.sign), weight]
    }
}

/// The places in rising order.
pub fn sorted(graph: &mut Graph, mut places: Vec<Id>) -> Vec<Id> {
    for k in (1..places.len()).flat_map(|last| (0..last).rev()) {
        let (a, b) = (places[k], places[k + 1]);
        (places[k], places[k + 1]) = (graph.binary(Minimum, a, b), graph.binary(Maximum, a, b));
    }
    places
}

/// The distance along a ray to the faces of a box, from the room on each side of each axis.
pub fn reach(graph: &mut Graph, direction: &[Id], rooms: &[[f64; 2]]) -> Id {
    let rates =
        direction.iter().zip(rooms).flat_map(|(&x, &[below, above])| [(x, -below), (x, above)]);
    let rates = Vec::from_iter(rates.map(|(x, room)| graph.scale(x, 1.0 / room)));
    let one = graph.constant(1.0);
    let quickest = rates.into_iter().reduce(|a, b| graph.binary(Maximum, a, b));
    graph.binary(Divide, one, quickest.unwrap_or(one))
}
