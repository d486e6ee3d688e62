//! Some functions of one coordinate, each a polynomial on each of the same panels.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use crate::function::Scratch;
use crate::maps::scores;
use crate::rows::Rows;
use crate::simd::reduce::dot;
use crate::simd::{kernel, linear, math};

/// The coefficients of a polynomial, and the nodes that fix them.
pub const ORDER: usize = 16;

/// The normal scores that a panel may reach. Beyond them lies 1e-15 of the mass.
pub const REACH: f64 = 8.0;

const MAX_PANELS: usize = 64;

/// In powers of the place within a panel, which runs from -1 to 1.
pub type Polynomial = [f64; ORDER];

/// Where the polynomials of an axis meet.
#[derive(Clone, Debug)]
pub struct Panels {
    /// Whether they take the coordinate's normal score, which is smoother where an end is singular.
    pub is_scored: bool,
    pub edges: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Basis {
    pub panels: Panels,
    /// For each function, one on each panel.
    pub functions: Vec<Vec<Polynomial>>,
}

/// Chebyshev's nodes in rising order, with the weights of Fejér's first rule. Those add up to 1.
pub fn chebyshev_rule(count: usize) -> impl Iterator<Item = (f64, f64)> {
    (0..count).map(move |k| {
        let angle = PI * (k as f64 + 0.5) / count as f64;
        let wave = |j: usize| (2.0 * j as f64 * angle).cos() / (4 * j * j - 1) as f64;
        (-angle.cos(), (1.0 - 2.0 * (1..=count / 2).map(wave).sum::<f64>()) / count as f64)
    })
}

/// It is exact for a polynomial times the normal density, on a stretch of unit width.
static FINE_RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| chebyshev_rule(2 * ORDER).collect());

impl Panels {
    pub fn count(&self) -> usize {
        self.edges.len() - 1
    }

    /// The density of the variable that the polynomials take.
    pub fn density(&self, at: f64) -> f64 {
        if self.is_scored { (-0.5 * at * at).exp() / TAU.sqrt() } else { 1.0 }
    }

    /// The mean of each power of the place within a panel, with 0 outside it.
    fn moments(&self, ends: &[f64]) -> Polynomial {
        let (mut moments, width) = ([0.0; ORDER], ends[1] - ends[0]);
        let stretches = width.ceil();
        for stretch in 0..stretches as usize {
            for (node, weight) in FINE_RULE.iter() {
                let way = (stretch as f64 + 0.5 + 0.5 * node) / stretches;
                let mut term = weight * width / stretches * self.density(ends[0] + way * width);
                for moment in &mut moments {
                    *moment += term;
                    term *= 2.0 * way - 1.0;
                }
            }
        }
        moments
    }
}

impl Basis {
    /// One row: 1 if it is scored, the number of edges, those, and the coefficients.
    pub fn numbers(&self) -> Vec<f64> {
        let Panels { is_scored, edges } = &self.panels;
        let head = [f64::from(*is_scored), edges.len() as f64];
        [&head, &edges[..], self.functions.concat().as_flattened()].concat()
    }

    pub fn read(numbers: &[f64]) -> Option<Self> {
        let (&[flag @ (0.0 | 1.0), count], rest) = numbers.split_first_chunk()? else {
            return None;
        };
        let (edges, rest) = rest.split_at_checked(count as usize)?;
        let ends = if flag == 1.0 { [-REACH, REACH] } else { [0.0, 1.0] };
        let is_valid = [*edges.first()?, *edges.last()?] == ends
            && edges.len() <= MAX_PANELS + 1
            && edges.windows(2).all(|pair| pair[1] - pair[0] > 1e-12)
            && !rest.is_empty()
            && rest.len().is_multiple_of(ORDER * (edges.len() - 1));
        is_valid.then(|| Self {
            panels: Panels { is_scored: flag == 1.0, edges: edges.to_vec() },
            functions: rest.as_chunks().0.chunks(edges.len() - 1).map(<[_]>::to_vec).collect(),
        })
    }

    /// Of each function, over the unit interval.
    pub fn means(&self) -> Vec<f64> {
        let moments =
            Vec::from_iter(self.panels.edges.windows(2).map(|it| self.panels.moments(it)));
        self.functions.iter().map(|own| dot(own.as_flattened(), moments.as_flattened())).collect()
    }

    /// Rough nanoseconds for a point.
    pub fn cost(&self) -> f64 {
        let (count, is_split) = (self.functions.len() as f64, self.panels.count() > 1);
        count + f64::from(is_split) * (3.0 + 0.4 * count) + 3.0 * f64::from(self.panels.is_scored)
    }

    /// Gives `out` a row for each function.
    pub fn evaluate(&self, u: &[f64], out: &mut Rows, scratch: &mut Scratch) {
        let edges = &self.panels.edges;
        let mut rows = scratch.take();
        rows.reshape(3, u.len() + math::WIDTH * self.panels.count());
        let [places, sorted, values] = rows.first_rows();
        let places = &mut places[..u.len()];
        out.reshape(self.functions.len(), u.len());
        places.copy_from_slice(u);
        if self.panels.is_scored {
            scores::from_unit(places, &mut sorted[..u.len()]);
            places.iter_mut().for_each(|z| *z = z.clamp(-REACH, REACH));
        }
        if let [low, high] = edges[..] {
            to_panel(places, low, high);
            for (own, out) in self.functions.iter().zip(out.iter_mut()) {
                math::horner(&own[0], places, out);
            }
            return scratch.put_back(rows);
        }
        // The points are sorted by their panels, so that each polynomial runs over a row of them.
        let mut positions = vec![0; u.len()];
        count_edges(&edges[1..edges.len() - 1], places, &mut positions);
        let starts = sort_by_panel(&mut positions, self.panels.count());
        sorted.fill(0.0);
        positions.iter().zip(places).for_each(|(&position, place)| sorted[position] = *place);
        let ranges = || starts.windows(2).map(|pair| pair[0]..pair[1]);
        ranges()
            .zip(edges.windows(2))
            .for_each(|(own, ends)| to_panel(&mut sorted[own], ends[0], ends[1]));
        for (own, out) in self.functions.iter().zip(out.iter_mut()) {
            for (polynomial, range) in own.iter().zip(ranges()).filter(|it| !it.1.is_empty()) {
                math::horner(polynomial, &sorted[range.clone()], &mut values[range]);
            }
            out.iter_mut().zip(&positions).for_each(|(out, &position)| *out = values[position]);
        }
        scratch.put_back(rows);
    }
}

/// Replaces each point's panel by its position in a row that is sorted by those. Gives the start of
/// each panel there, and the end. A panel is padded to whole vectors, since a part of one is slow.
fn sort_by_panel(points: &mut [usize], panels: usize) -> Vec<usize> {
    let mut counts = [0usize; MAX_PANELS];
    points.iter().for_each(|&panel| counts[panel] += 1);
    let mut starts = vec![0];
    for panel in 0..panels {
        starts.push(starts[panel] + counts[panel].next_multiple_of(math::WIDTH));
    }
    let mut nexts = starts.clone();
    for point in points {
        let next = &mut nexts[*point];
        (*point, *next) = (*next, *next + 1);
    }
    starts
}

fn to_panel(places: &mut [f64], low: f64, high: f64) {
    linear::scale_and_shift(places, 2.0 / (high - low), -(high + low) / (high - low));
}

kernel! {
    fn count_edges(_simd, edges: &[f64], places: &[f64], counts: &mut [usize]) {
        for edge in edges {
            counts.iter_mut().zip(places).for_each(|(count, place)| *count += usize::from(place >= edge));
        }
    }
}
