//! How to sample a problem: a family of points, and the maps that they go through.

use serde::{Deserialize, Serialize};

use crate::function::Scratch;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::axis::{Axis, Interval, Shape};
use crate::maps::ends::Ends;
use crate::maps::frame::Frame;
use crate::maps::mirror::Mirror;
use crate::maps::nudge::Nudge;
use crate::maps::window::Window;
use crate::maps::{Domain, Weights, symmetry};
use crate::points::{Cursor, Family, Seed, Source, Span};
use crate::rows::Rows;
use crate::simd::linear::Matrix;
use crate::simd::reduce::dot;
use crate::wide::Wide;

/// The fraction of an axis, at each end, that counts as its rim.
pub const RIM: f64 = 1e-7;

/// Plain data, which a pilot may have learned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    pub family: Family,
    pub ends: Ends,
    /// Makes each point an antithetic group, with this many cells along each axis.
    pub symmetry: Option<u64>,
    pub map: AdaptiveMap,
    #[serde(default)]
    pub mirror: Option<Mirror>,
    pub shapes: Vec<Shape>,
    /// For each axis, the part of the unit interval, after `map`, where the mass lies. A point
    /// outside it is extreme: if a formula breaks down there, the point counts as 0.
    pub core: Vec<[f64; 2]>,
    pub window: Option<Window>,
    /// With a frame, the axes are its own: whole lines.
    pub frame: Option<Frame>,
}

impl Design {
    /// Uses the points as they come.
    pub fn direct(family: Family, domain: &Domain) -> Self {
        let is_box = domain.is_bounded() && domain.chart.is_none();
        Self {
            family,
            ends: Ends::Kept,
            symmetry: None,
            map: AdaptiveMap::default(),
            mirror: None,
            shapes: vec![Shape::default(); domain.dimension()],
            core: vec![if is_box { [0.0, 1.0] } else { [RIM, 1.0 - RIM] }; domain.dimension()],
            window: None,
            frame: None,
        }
    }

    /// The evaluations that one point stands for.
    pub fn group_size(&self) -> u64 {
        self.symmetry.map_or(1, |parts| symmetry::group_size(parts, self.shapes.len()))
    }

    pub fn name(&self) -> String {
        let map = (!self.map.is_identity()).then_some("adaptive map");
        [
            Some(self.family.name()),
            self.ends.name(),
            map,
            self.mirror.as_ref().map(|_| "mirror"),
            self.frame.as_ref().map(|_| "tilted frame"),
        ]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(" + ")
    }

    pub fn axes(&self, domain: &Domain) -> Vec<Axis> {
        let interval = |&interval| if self.frame.is_some() { Interval::LINE } else { interval };
        domain
            .intervals
            .iter()
            .map(interval)
            .zip(&self.shapes)
            .map(|(interval, &shape)| Axis::new(interval, shape))
            .collect()
    }

    /// Whether a boundary of the domain comes near the centre of the frame.
    pub fn is_cut(&self, domain: &Domain) -> bool {
        self.frame
            .iter()
            .flat_map(|frame| frame.rows().zip(&frame.center).zip(&domain.intervals))
            .any(|((row, center), interval)| {
                (center - interval.low).min(interval.high - center) < 4.0 * dot(row, row).sqrt()
            })
    }

    /// Roughly the logarithm of the weight of a point at `x`.
    pub fn log_weight(&self, domain: &Domain, x: &[f64]) -> f64 {
        let y = self.frame.as_ref().map_or_else(|| x.to_vec(), |frame| frame.coordinates(x));
        let axes = self.axes(domain).into_iter().zip(y).enumerate().map(|(index, (axis, y))| {
            let (s, spline) = (axis.invert(y), self.map.0.get(index).and_then(Option::as_ref));
            (axis.slope(s) / spline.map_or(1.0, |spline| spline.density(s))).ln()
        });
        let frame = self.frame.iter().map(|frame| frame.determinant().log());
        axes.chain(frame).chain(self.window.iter().map(|window| window.log_share(x))).sum()
    }
}

/// A design with its random numbers drawn.
#[derive(Debug)]
pub struct Sampler {
    pub design: Design,
    pub source: Source,
    pub seed: Seed,
    pub extent: Extent,
    axes: Vec<Axis>,
    intervals: Vec<Interval>,
    /// The matrix of the frame.
    matrix: Option<Matrix>,
    /// The factor that every weight shares.
    pub(super) constant: Wide,
    /// The axes that leave every point as it is.
    is_idle: Vec<bool>,
}

/// The size of a sampler.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub replicates: usize,
    pub nudge: Nudge,
    pub max_length: u64,
    /// The number of samplers that share the integral, each with its own window.
    pub parts: usize,
}

impl Sampler {
    pub fn new(design: Design, domain: &Domain, seed: Seed, extent: Extent) -> Self {
        let (family, dimension) = (design.family, domain.dimension());
        let axes = design.axes(domain);
        let signed = design
            .frame
            .iter()
            .fold(Wide::from(domain.sign * extent.parts as f64), |sign, frame| {
                sign * frame.determinant()
            });
        let stays_inside =
            design.ends == Ends::Kept && family != Family::Lattice && design.symmetry.is_none();
        let is_idle = axes.iter().enumerate().map(|(index, axis)| {
            let is_warped = design.map.0.get(index).is_some_and(Option::is_some);
            axis.is_linear()
                && domain.intervals[index] == Interval::UNIT
                && (stays_inside || is_warped)
        });
        Self {
            source: Source::new(
                family,
                seed.child(0),
                dimension,
                extent.replicates,
                extent.max_length,
            ),
            seed,
            extent,
            constant: axes.iter().fold(signed, |product, axis| product * axis.constant()),
            intervals: domain.intervals.clone(),
            matrix: design.frame.as_ref().map(Frame::packed),
            is_idle: is_idle.collect(),
            axes,
            design,
        }
    }

    /// Whether every point has the same weight, but for the nudge.
    pub fn is_uniform(&self) -> bool {
        let Design { ends, map, window, frame, .. } = &self.design;
        matches!(ends, Ends::Kept | Ends::Tent)
            && map.is_identity()
            && window.is_none()
            && frame.is_none()
            && self.axes.iter().all(Axis::is_linear)
    }

    /// One point, in the domain's intervals.
    pub fn point(&self, replicate: usize, index: u64) -> Vec<f64> {
        let (mut x, weights, scratch) =
            (Rows::default(), &mut Weights::default(), &mut Scratch::default());
        self.in_cube(
            &[Span { replicate, start: index, len: 1, column: 0 }],
            &mut x,
            weights,
            &mut Cursor::default(),
            scratch,
        );
        self.onto_intervals(&mut x, weights, scratch);
        x.column(0)
    }

    /// The points of the spans, after the maps that stay within the unit cube.
    pub fn in_cube(
        &self,
        spans: &[Span],
        x: &mut Rows,
        weights: &mut Weights,
        cursor: &mut Cursor,
        scratch: &mut Scratch,
    ) {
        let len = spans.iter().map(|span| span.len).sum();
        x.reshape(self.axes.len(), len);
        weights.reset(len);
        for &span in spans {
            self.source.fill(span, x, cursor);
            self.extent.nudge.apply(self.design.family, self.seed.key(), span, x, weights);
        }
        self.design.ends.apply(x, weights, scratch);
        if let Some(parts) = self.design.symmetry {
            symmetry::spread(parts, x, weights, scratch);
        }
        self.design.map.apply(x, weights, scratch);
        if let Some(mirror) = &self.design.mirror {
            mirror.apply(x, scratch);
        }
    }

    /// Takes points from the cube to the domain's intervals.
    pub fn onto_intervals(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        for ((axis, row), _) in
            self.axes.iter().zip(x.iter_mut()).zip(&self.is_idle).filter(|(_, is_idle)| !**is_idle)
        {
            axis.apply(row, weights, scratch);
        }
        if let Some((frame, matrix)) = self.design.frame.as_ref().zip(self.matrix.as_ref()) {
            frame.apply(matrix, &self.intervals, x, weights, scratch);
        }
        if let Some(window) = &self.design.window {
            window.apply(x, weights.linear_mut(), scratch);
        }
    }
}
