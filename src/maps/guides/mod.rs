//! Guides: changes of variable that know the integrand's edges.
//!
//! A guide stands between a mixture and the problem's own chart, and makes of the problem another on
//! the unit cube. So it needs no inverse. `ways` sends points to the ways in which a rare event comes
//! about. `lines` sends them along lines to where the integrand is not 0, with the `spans` of each
//! line weighed exactly, and `cases` gives each term of a maximum lines of its own. All may work in a `view` of the domain as normal scores.

pub mod cases;
pub mod lines;
mod spans;
pub mod view;
pub mod ways;

use std::sync::Arc;

use cases::Cases;
use lines::Lines;
use serde::{Deserialize, Serialize};
use view::View;
use ways::Ways;

use super::transport::Parameters;
use super::{Chart, Domain, Interval, Weights};
use crate::error::{Error, Result};
use crate::function::{Pace, Scratch, Shared};
use crate::portable::portable;
use crate::program::{Binary, Graph, Id, Program, Unary};
use crate::rows::Rows;
use crate::simd::linear;

/// The key of a kind and its numbers, for the view, if there is one, and then for the course.
pub type Entries = Vec<(String, Parameters)>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Entries", into = "Entries")]
pub struct Guide {
    /// Absent where the course leads straight to a box.
    pub view: Option<View>,
    pub course: Course,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Course {
    Ways(Ways),
    Lines(Lines),
    Cases(Cases),
}

impl TryFrom<Entries> for Guide {
    type Error = Error;

    fn try_from(entries: Entries) -> Result<Self> {
        let read = || {
            let ((key, numbers), before) = entries.split_last()?;
            let view = match before {
                [] => None,
                [(key, numbers)] if key == "view" => Some(View::read(numbers)?),
                _ => return None,
            };
            let course = match key.as_str() {
                "ways" => Course::Ways(Ways::read(numbers)?),
                "lines" => Course::Lines(Lines::read(numbers)?),
                "cases" => Course::Cases(Cases::read(numbers)?),
                _ => return None,
            };
            Some(Self { view, course })
        };
        let is_finite = entries.iter().flat_map(|it| &it.1).flatten().all(|x| x.is_finite());
        is_finite.then(read).flatten().ok_or_else(|| Error::Invalid("a guide is not valid".into()))
    }
}

impl From<Guide> for Entries {
    fn from(guide: Guide) -> Self {
        let course = match &guide.course {
            Course::Ways(ways) => ("ways".into(), ways.parameters()),
            Course::Lines(lines) => ("lines".into(), lines.parameters()),
            Course::Cases(cases) => ("cases".into(), cases.parameters()),
        };
        guide.view.iter().map(|view| ("view".into(), view.parameters())).chain([course]).collect()
    }
}

impl Guide {
    /// Its words in `result.method`.
    pub fn name(&self) -> String {
        match &self.course {
            Course::Ways(ways) => ways.name(),
            Course::Lines(lines) => lines.name().into(),
            Course::Cases(cases) => format!("lines in {} cases", cases.0.len()),
        }
    }

    /// The evaluations that a point counts for.
    pub fn cost(&self) -> f64 {
        self.lines().map_or(1.0, |lines| lines.cost)
    }

    fn lines(&self) -> Option<&Lines> {
        match &self.course {
            Course::Ways(_) => None,
            Course::Lines(lines) => Some(lines),
            Course::Cases(cases) => Some(&cases.0[0].1),
        }
    }

    /// Whether it is made anew from the integrand's graph, each time that it is used.
    pub fn needs_graph(&self) -> bool {
        self.lines().is_some_and(|lines| lines.follows_edges)
    }

    pub fn fits(&self, intervals: &[Interval]) -> bool {
        let has_view = self.view.is_some();
        self.view.as_ref().is_none_or(|view| view.fits(intervals))
            && match &self.course {
                Course::Ways(ways) => has_view && ways.dimension() == intervals.len(),
                Course::Lines(lines) => lines.fits(intervals, has_view),
                Course::Cases(cases) => {
                    has_view && cases.0.iter().all(|it| it.1.fits(intervals, true))
                }
            }
    }

    /// The unit cube, with a chart to a domain that it [`Self::fits`]. Lines follow the edges of the
    /// `program`, whose outputs may be logarithms.
    pub fn onto(&self, domain: &Domain, program: Option<(&Program, bool)>) -> Domain {
        let seen = self.view.as_ref().map_or(domain.clone(), |view| view.of(domain));
        let steer: Shared = match &self.course {
            Course::Ways(ways) => Arc::new(ways.sampler()),
            Course::Lines(lines) => Arc::new(lines.compile(&seen, program).program),
            Course::Cases(cases) => cases.sampler(&seen, program),
        };
        let chart = Steered { steer, intervals: seen.intervals, inner: seen.chart };
        Domain {
            chart: Some(Arc::new(chart)),
            sign: domain.sign,
            ..Domain::unit_cube(domain.dimension())
        }
    }
}

/// From the unit cube through a function, whose last output is the weight, to another chart.
#[derive(Clone, Serialize, Deserialize)]
struct Steered {
    steer: Shared,
    intervals: Vec<Interval>,
    inner: Option<Arc<dyn Chart>>,
}

portable!(Steered as Chart);

impl Chart for Steered {
    fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|out, scratch| {
            self.steer.evaluate(x.view(), out, scratch)?;
            linear::multiply_by(weights.linear_mut(), out.row(x.rows()));
            out.keep_leading(x.rows());
            std::mem::swap(out, x);
            Ok::<_, Error>(())
        })?;
        for (row, interval) in x.iter_mut().zip(&self.intervals).filter(|it| it.1.is_finite()) {
            interval.keep_inside(row);
        }
        self.inner.iter().try_for_each(|inner| inner.apply(x, weights, scratch))
    }

    fn pace(&self) -> Pace {
        self.inner.iter().fold(self.steer.pace(), |pace, inner| pace.and(inner.pace()))
    }

    fn inline(&self, graph: &mut Graph, u: &[Id]) -> Option<(Vec<Id>, Id)> {
        let mut x = Program::of(&*self.steer)?.inline(graph, u)?;
        let log = graph.unary(Unary::Log, x.pop()?);
        let Some(inner) = &self.inner else { return Some((x, log)) };
        let (x, own) = inner.inline(graph, &x)?;
        Some((x, graph.binary(Binary::Add, log, own)))
    }

    fn shortcut(&self, function: &Shared) -> Option<(Arc<dyn Chart>, Shared)> {
        let (inner, function) = self.inner.as_ref()?.shortcut(function)?;
        Some((Arc::new(Self { inner: Some(inner), ..self.clone() }), function))
    }

    fn bias(&self) -> f64 {
        self.inner.as_ref().map_or(0.0, |inner| inner.bias())
    }

    /// A crossing is good to a few roundings of the formula, which a far tail magnifies.
    fn rounding(&self) -> f64 {
        1e-13
    }
}
