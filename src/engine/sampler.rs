//! A design with its random numbers drawn: the first half of the pipeline.

use std::ops::Mul;

use serde::{Deserialize, Serialize};

use super::Design;
use crate::distributions::complement;
use crate::function::Scratch;
use crate::maps::axis::Axis;
use crate::maps::ends::Ends;
use crate::maps::frame::Frame;
use crate::maps::nudge::Nudge;
use crate::maps::polar::Sphere;
use crate::maps::{Domain, Interval, Weights, scores, symmetry};
use crate::points::{Cursor, Family, Reach, Seed, Source, Span};
use crate::rows::Rows;
use crate::simd::linear::{self, Matrix};
use crate::stats::marks::Place;
use crate::wide::Wide;

#[derive(Debug)]
pub struct Sampler {
    pub design: Design,
    pub source: Source,
    pub seed: Seed,
    pub extent: Extent,
    /// Each with its row, leaving out those that would change nothing.
    axes: Vec<(usize, Axis)>,
    intervals: Vec<Interval>,
    /// The rows whose chart takes complements. See [`Domain::takes_complements`].
    complements: Vec<bool>,
    sphere: Option<Sphere>,
    /// Of the frame, unless that is diagonal.
    matrix: Option<Matrix>,
    /// The factor that every weight shares.
    pub constant: Wide,
}

/// The size of a sampler.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub reach: Reach,
    pub nudge: Nudge,
    /// The number of samplers that share the integral, each with its own window.
    pub parts: usize,
}

/// What a thread needs to place one block after another.
#[derive(Debug, Default)]
pub struct Workspace {
    cursor: Cursor,
    pub scratch: Scratch,
}

impl Sampler {
    pub fn new(design: Design, domain: &Domain, seed: Seed, extent: Extent) -> Self {
        let axes = design.axes(domain);
        let ranks: Vec<usize> = (0..axes.len()).map(|axis| design.rank(axis)).collect();
        let stays_inside = design.ends == Ends::Kept
            && design.family != Family::Lattice
            && design.symmetry.is_none();
        let is_direct = design.frame.is_none() && design.polar.is_none();
        let is_idle = |(row, axis): &(usize, Axis)| {
            axis.is_identity() && (stays_inside || design.map.spline(*row).is_some())
        };
        Self {
            source: Source::new(design.family, seed.child(0), &ranks, extent.reach),
            seed,
            extent,
            constant: axes.iter().map(Axis::constant).fold(
                design.outer_constant(domain) * (domain.sign * extent.parts as f64).into(),
                Wide::mul,
            ),
            axes: axes.into_iter().enumerate().filter(|axis| !is_idle(axis)).collect(),
            intervals: domain.intervals.clone(),
            complements: if is_direct { domain.takes_complements() } else { Vec::new() },
            sphere: design.sphere(domain),
            matrix: design.frame.as_ref().and_then(Frame::packed),
            design,
        }
    }

    /// Rough nanoseconds that its maps take for a point.
    pub fn cost(&self) -> f64 {
        let Design { map, mirror, pieces, .. } = &self.design;
        let bent = self.axes.iter().filter(|(_, axis)| !axis.is_linear()).count() + pieces.len();
        let turned = usize::from(mirror.is_some() || self.sphere.is_some()) * self.intervals.len();
        (map.0.iter().flatten().count() + 3 * (bent + turned)) as f64
    }

    /// Whether every point has the same weight, but for the nudge.
    pub fn is_uniform(&self) -> bool {
        let Design { ends, map, window, frame, pieces, .. } = &self.design;
        matches!(ends, Ends::Kept | Ends::Tent)
            && map.is_identity()
            && pieces.is_empty()
            && window.is_none()
            && frame.is_none()
            && self.axes.iter().all(|(_, axis)| axis.is_linear())
    }

    /// Whether its points are made from their normal scores, by the last of its maps.
    pub fn ends_in_scores(&self) -> bool {
        let Design { mirror, pieces, window, frame, .. } = &self.design;
        let is_mirrored = mirror.is_some() && self.axes.is_empty() && pieces.is_empty();
        (is_mirrored || self.sphere.is_some())
            && frame.is_none()
            && window.is_none()
            && self.intervals.iter().all(|&interval| interval == Interval::UNIT)
    }

    /// The points of the spans, in the domain's intervals or as complements, and their weights.
    pub fn place(&self, spans: &[Span], x: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        self.in_cube(spans, x, weights, work);
        let scratch = &mut work.scratch;
        self.along_axes(x, weights, &self.complements, scratch);
        self.beyond_axes(x, weights, scratch);
        match &self.design.window {
            Some(window) if self.complements.contains(&true) => scratch.with(|plain, scratch| {
                plain.copy_from(x.view());
                let coded = plain.iter_mut().zip(&self.complements).filter(|row| *row.1);
                coded.for_each(|(row, _)| complement::undo(row));
                window.apply(plain, weights.linear_mut(), scratch);
            }),
            Some(window) => window.apply(x, weights.linear_mut(), scratch),
            None => {}
        }
    }

    /// The same, as normal scores, for a sampler that [`Self::ends_in_scores`].
    pub fn score(&self, spans: &[Span], z: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        self.warped(spans, z, weights, work);
        match &self.design.mirror {
            Some(mirror) => mirror.apply(z, &mut work.scratch),
            None => {
                self.along_axes(z, weights, &[], &mut work.scratch);
                self.round_sphere(z, weights, &mut work.scratch);
            }
        }
    }

    /// The same without the window and with no complements, for the occasional use of a pilot.
    pub fn points(&self, spans: &[Span]) -> (Rows, Weights) {
        let (mut x, mut weights, mut work) = Default::default();
        self.in_cube(spans, &mut x, &mut weights, &mut work);
        self.along_axes(&mut x, &mut weights, &[], &mut work.scratch);
        self.beyond_axes(&mut x, &mut weights, &mut work.scratch);
        (x, weights)
    }

    /// Points of a polar design at the given radii, in its own directions.
    pub fn turned(&self, radii: &[f64]) -> (Rows, Weights) {
        let (mut x, mut weights, mut work) = Default::default();
        let span = Span { replicate: 0, start: 0, len: radii.len(), column: 0 };
        self.in_cube(&[span], &mut x, &mut weights, &mut work);
        x.row_mut(0).copy_from_slice(radii);
        self.beyond_axes(&mut x, &mut weights, &mut work.scratch);
        (x, weights)
    }

    /// One point as [`Self::place`] gives it, and the logarithm of its whole weight.
    pub fn locate(&self, Place { replicate, index, member, .. }: Place) -> (Vec<f64>, f64) {
        let (mut x, mut weights, mut work) = Default::default();
        self.place(
            &[Span { replicate, start: index, len: 1, column: 0 }],
            &mut x,
            &mut weights,
            &mut work,
        );
        let member = member % x.len();
        (x.column(member), weights.into_logs()[member] + self.constant.log())
    }

    /// Up to the adaptive map.
    fn warped(&self, spans: &[Span], x: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        let Workspace { cursor, scratch } = work;
        x.reshape(self.intervals.len(), spans.iter().map(|span| span.len).sum());
        weights.reset(x.len());
        for &span in spans {
            self.source.fill(span, x, cursor);
            self.extent.nudge.apply(self.design.family, self.seed.key(), span, x, weights);
        }
        self.design.ends.apply(x, weights, scratch);
        if let Some(parts) = self.design.symmetry {
            symmetry::spread(parts, x, weights, scratch);
        }
        self.design.map.apply(x, weights, scratch);
    }

    fn in_cube(&self, spans: &[Span], x: &mut Rows, weights: &mut Weights, work: &mut Workspace) {
        self.warped(spans, x, weights, work);
        let scratch = &mut work.scratch;
        if let Some(mirror) = &self.design.mirror {
            mirror.apply(x, scratch);
            scores::to_cube(x, scratch);
        }
        for pieces in &self.design.pieces {
            pieces.apply(x.row_mut(pieces.axis), weights, scratch);
        }
    }

    fn along_axes(
        &self,
        x: &mut Rows,
        weights: &mut Weights,
        complements: &[bool],
        scratch: &mut Scratch,
    ) {
        for (row, axis) in &self.axes {
            let near = if complements.get(*row) == Some(&true) { complement::NEAR } else { 0.0 };
            axis.apply_with_complements(x.row_mut(*row), near, weights, scratch);
        }
    }

    fn round_sphere(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        if self.design.needs_box() {
            linear::subtract_half_square(weights.log_mut(), x.row(0), 0.0, 1.0);
        }
        if let Some(sphere) = &self.sphere {
            sphere.apply(x, weights, scratch);
        }
    }

    fn beyond_axes(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        self.round_sphere(x, weights, scratch);
        if let Some(frame) = &self.design.frame {
            frame.apply(self.matrix.as_ref(), &self.intervals, x, weights, scratch);
        } else if self.design.needs_box() {
            scores::to_cube(x, scratch);
            x.iter_mut().zip(&self.intervals).for_each(|(u, interval)| interval.stretch(u));
        }
    }
}
