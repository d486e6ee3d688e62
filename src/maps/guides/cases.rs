//! Splits a function by which term of a maximum or a minimum wins. Each case is a convex polyhedron
//! in which that kink is gone, and has lines of its own that keep to it.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::lines::{Edges, Lines};
use crate::error::Result;
use crate::function::{Function, Pace, Scratch, Shared};
use crate::maps::Domain;
use crate::maps::transport::Parameters;
use crate::order;
use crate::portable::portable;
use crate::program::{Condition, Graph, Id, Inequality, Program};
use crate::rows::{Rows, View};
use crate::simd::linear;

pub const MAX_CASES: usize = 72;

/// A maximum or a minimum of terms whose order is that of some affine functions.
pub struct Contest {
    root: Id,
    /// Each term, with the affine node that is greatest where it wins.
    pub terms: Vec<(Id, Id)>,
}

impl Contest {
    /// The one with the most terms among those that the outputs need.
    pub fn largest(graph: &mut Graph, outputs: &[Id], dimension: usize) -> Option<Self> {
        let (root, is_maximum, terms) =
            graph.largest_extreme(outputs).filter(|it| it.2.len() <= MAX_CASES)?;
        let is_size = graph.sizes();
        let are_sizes = terms.iter().all(|&term| is_size[term as usize]);
        let ranked = |&term: &Id| {
            let key = if are_sizes { graph.logarithm(term, false).whole } else { term };
            (term, graph.scale(key, if is_maximum { 1.0 } else { -1.0 }))
        };
        let terms = Vec::from_iter(terms.iter().map(ranked));
        let forms = graph.affine_forms(dimension);
        let forms =
            Option::<Vec<_>>::from_iter(terms.iter().map(|it| forms[it.1 as usize].as_ref()))?;
        // Two terms that rise alike would tie, or leave an edge that no line crosses.
        let differ = |i: usize, j: usize| {
            forms[i]
                .slopes
                .iter()
                .zip(&forms[j].slopes)
                .any(|(a, b)| (a - b).abs() > 1e-6 * (a.abs() + b.abs()) + 1e-9)
        };
        let is_sound = |i: usize| forms[i].offset.is_finite() && (0..i).all(|j| differ(i, j));
        (0..terms.len()).all(is_sound).then_some(Self { root, terms })
    }

    /// Makes the outputs those of one case, and gives the faces of that.
    pub fn settle(&self, graph: &mut Graph, outputs: &mut [Id], case: usize) -> Vec<Condition> {
        let ((term, high), others) = (self.terms[case], self.terms.iter().enumerate());
        let mut new = FxHashMap::from_iter([(self.root, term)]);
        graph.substitute(outputs, &mut new);
        outputs.iter_mut().for_each(|id| *id = new[id]);
        let face = |(_, &(_, low)): (usize, &(Id, Id))| {
            Condition::Below(Inequality { low, high, is_strict: true })
        };
        others.filter(|it| it.0 != case).map(face).collect()
    }
}

/// For each case, its share of the points and its lines.
#[derive(Clone, Debug, PartialEq)]
pub struct Cases(pub Vec<(f64, Lines)>);

impl Cases {
    /// For each case a row with its share and the number of its further rows, and then those.
    pub(super) fn parameters(&self) -> Parameters {
        let of = |(share, lines): &(f64, Lines)| {
            let own = lines.parameters();
            [vec![*share, own.len() as f64]].into_iter().chain(own)
        };
        self.0.iter().flat_map(of).collect()
    }

    pub(super) fn read(mut rows: &[Vec<f64>]) -> Option<Self> {
        let mut all = Vec::new();
        while let Some(first) = rows.split_off_first() {
            let &[share, count] = &first[..] else { return None };
            all.push((share, Lines::read(rows.split_off(..count as usize)?)?));
        }
        let is_whole = (all.iter().map(|it| it.0).sum::<f64>() - 1.0).abs() < 1e-12;
        (is_whole && all.iter().all(|it| it.0 > 1e-9 && it.1.follows_edges)).then_some(Self(all))
    }

    /// Where the program does not have these cases, as another than the one that they were made for
    /// may not, the first one's lines serve the whole.
    pub(super) fn sampler(&self, domain: &Domain, program: Option<(&Program, bool)>) -> Shared {
        let count = self.0.len();
        let compile = |(case, (share, lines)): (usize, &(f64, Lines))| {
            let edges =
                Edges::of_case(domain, program?, &lines.placing(domain), Some((case, count)))?;
            Some((*share, lines.compile_edges(domain, Some(edges)).program))
        };
        match self.0.iter().enumerate().map(compile).collect::<Option<Vec<_>>>() {
            Some(mut programs) => {
                // Falling powers of two give each case a whole net.
                order::falling(&mut programs, |it| it.0);
                Arc::new(Dealer(programs))
            }
            None => Arc::new(self.0[0].1.compile(domain, program).program),
        }
    }
}

/// Hands each point to one of some programs, by the first uniform number, with their shares.
#[derive(Serialize, Deserialize)]
struct Dealer(Vec<(f64, Program)>);

/// For each of some shares that has any points: its number, those points' columns, and their uniform
/// numbers with the first stretched to the whole interval.
pub(super) fn deal(
    u: View<'_>,
    shares: impl Iterator<Item = f64>,
    scratch: &mut Scratch,
    mut each: impl FnMut(usize, &[usize], &mut Rows, &mut Scratch) -> Result<()>,
) -> Result<()> {
    let spans = Vec::from_iter(
        shares.scan(0.0, |sum, share| Some([std::mem::replace(sum, *sum + share), share])),
    );
    let mut members = vec![Vec::new(); spans.len()];
    for (column, &u) in u.row(0).iter().enumerate() {
        members[spans[1..].partition_point(|span| span[0] <= u)].push(column);
    }
    for (index, columns) in members.iter().enumerate().filter(|it| !it.1.is_empty()) {
        scratch.with(|own, scratch| {
            let [start, share] = spans[index];
            own.gather(u, columns);
            linear::scale_and_shift(own.row_mut(0), 1.0 / share, -start / share);
            crate::maps::Interval::UNIT.keep_inside(own.row_mut(0));
            each(index, columns, own, scratch)
        })?;
    }
    Ok(())
}

portable!(Dealer as Function);

impl Function for Dealer {
    fn outputs(&self) -> usize {
        self.0[0].1.outputs()
    }

    fn pace(&self) -> Pace {
        Pace::Native(self.0.iter().map(|(share, program)| share * program.cost()).sum())
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(self.outputs(), u.len());
        deal(u, self.0.iter().map(|it| it.0), scratch, |index, columns, u, scratch| {
            scratch.with(|own, scratch| {
                let (share, program) = &self.0[index];
                program.evaluate(u.view(), own, scratch)?;
                linear::scale_and_shift(own.row_mut(u.rows()), 1.0 / share, 0.0);
                out.scatter(own.view(), columns);
                Ok(())
            })
        })
    }
}
