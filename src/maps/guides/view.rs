//! A domain seen as standard normal scores, so that an integral over it is a mean over those.

use std::f64::consts::TAU;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::function::{Pace, Scratch, Shared};
use crate::maps::frame::Frame;
use crate::maps::transport::{Parameters, Target, Transport};
use crate::maps::unbounded::Unbounded;
use crate::maps::{Chart, Domain, Interval, Weights};
use crate::portable::portable;
use crate::program::{Binary, Graph, Id, Unary};
use crate::rows::Rows;
use crate::simd::linear::{self, Matrix};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    /// See [`Unbounded`].
    pub is_warped: Vec<bool>,
    /// Of a normal density that stands in for the integrand's own. A box or a distribution needs none.
    pub frame: Option<Frame>,
}

impl View {
    /// The scores of a box's coordinates.
    pub fn plain(dimension: usize) -> Self {
        Self { is_warped: vec![true; dimension], frame: None }
    }

    /// A row with 1 for each warped axis, and then those of the frame.
    pub(super) fn parameters(&self) -> Parameters {
        let frame = self.frame.iter().flat_map(|frame| frame.parameters().1);
        [self.is_warped.iter().map(|&it| f64::from(it)).collect()]
            .into_iter()
            .chain(frame)
            .collect()
    }

    pub(super) fn read(rows: &[Vec<f64>]) -> Option<Self> {
        let (flags, rest) = rows.split_first()?;
        let frame = if rest.is_empty() { None } else { Some(Frame::read(rest)?) };
        Some(Self { is_warped: flags.iter().map(|&flag| flag != 0.0).collect(), frame })
    }

    pub(super) fn fits(&self, intervals: &[Interval]) -> bool {
        self.is_warped.len() == intervals.len()
            && match &self.frame {
                Some(frame) => frame.center.len() == intervals.len(),
                None => {
                    intervals.iter().zip(&self.is_warped).all(|(it, &own)| own && it.is_finite())
                }
            }
    }

    /// Whole lines, with weights that leave out the normal density.
    pub fn of(&self, domain: &Domain) -> Domain {
        let chart = Scored {
            view: Some(self.clone()),
            intervals: domain.intervals.clone(),
            inner: domain.chart.clone(),
        };
        let intervals = vec![Interval::LINE; domain.dimension()];
        Domain { intervals, chart: Some(Arc::new(chart)), sign: domain.sign }
    }

    fn matrix(frame: &Frame) -> Matrix {
        Matrix::new(&frame.factor, frame.center.len())
    }

    /// The logarithm of the part of the weight that is the same everywhere.
    fn log_constant(&self, intervals: &[Interval]) -> f64 {
        let frame = self.frame.as_ref().map_or(0.0, |frame| frame.constant(intervals).log());
        let warps = Unbounded(self.is_warped.clone()).constant(intervals).log();
        frame + warps + 0.5 * TAU.ln() * intervals.len() as f64
    }
}

#[derive(Serialize, Deserialize)]
struct Scored {
    /// Absent where what follows takes the scores themselves.
    view: Option<View>,
    intervals: Vec<Interval>,
    inner: Option<Arc<dyn Chart>>,
}

portable!(Scored as Chart);

impl Chart for Scored {
    fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) -> Result<()> {
        if let Some(view) = &self.view {
            let mut logs = vec![-view.log_constant(&self.intervals); x.len()];
            x.iter().for_each(|z| linear::subtract_half_square(&mut logs, z, 0.0, 1.0));
            linear::add_scaled(weights.log_mut(), -1.0, &logs);
            if let Some(frame) = &view.frame {
                let lines =
                    Target { intervals: vec![Interval::LINE; x.rows()], complements: Vec::new() };
                frame.forward(&lines, x, weights, scratch);
            }
            let complements = self.inner.as_ref().map_or(Vec::new(), |it| it.takes_complements());
            let target = Target { intervals: self.intervals.clone(), complements };
            Unbounded(view.is_warped.clone()).forward(&target, x, weights, scratch);
        }
        self.inner.iter().try_for_each(|inner| inner.apply(x, weights, scratch))
    }

    fn pace(&self) -> Pace {
        let own = self.view.as_ref().map_or(0.0, |view| {
            Unbounded(view.is_warped.clone()).cost(&self.intervals)
                + view.frame.as_ref().map_or(0.0, |frame| frame.cost(&self.intervals))
        });
        self.inner.iter().fold(Pace::Native(own), |pace, inner| pace.and(inner.pace()))
    }

    fn inline(&self, graph: &mut Graph, z: &[Id]) -> Option<(Vec<Id>, Id)> {
        let view = self.view.as_ref()?;
        let mut y = z.to_vec();
        if let Some(frame) = &view.frame {
            y = graph.product(Arc::new(View::matrix(frame)), z);
            y.iter_mut().zip(&frame.center).for_each(|(y, &at)| *y = graph.affine(*y, 1.0, at));
        }
        let map = Unbounded(view.is_warped.clone());
        let (x, mut log) = map.inline(graph, &self.intervals, &y);
        log = graph.affine(
            log,
            1.0,
            view.log_constant(&self.intervals) - map.constant(&self.intervals).log(),
        );
        for &z in z {
            let square = graph.unary(Unary::Square, z);
            let half = graph.scale(square, 0.5);
            log = graph.binary(Binary::Add, log, half);
        }
        let Some(inner) = &self.inner else { return Some((x, log)) };
        let (x, own) = inner.inline(graph, &x)?;
        Some((x, graph.binary(Binary::Add, log, own)))
    }

    fn shortcut(&self, function: &Shared) -> Option<(Arc<dyn Chart>, Shared)> {
        let is_cube = self.intervals.iter().all(|&it| it == Interval::UNIT);
        self.view.as_ref().filter(|view| is_cube && view.frame.is_none())?;
        let (inner, function) = match &self.inner {
            Some(inner) => (Some(inner.of_scores()?), function.clone()),
            None => (None, function.of_scores()?),
        };
        Some((Arc::new(Self { view: None, intervals: Vec::new(), inner }), function))
    }

    /// Of tables, as they are far out in a tail.
    fn bias(&self) -> f64 {
        let scored = self.inner.as_ref().map(|inner| inner.in_scores().unwrap_or(inner.clone()));
        scored.map_or(0.0, |chart| chart.bias())
    }
}
