//! Polar coordinates, in which a function of the distance from a centre has one dimension.

use std::sync::Arc;

use super::frame::Frame;
use super::sphere::Sphere;
use super::transport::{Kind, Parameters, Target, Transport, ViaScores};
use super::{Interval, Weights, scores};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::linear;
use crate::wide::Wide;

/// From a radius and a direction: in a frame, or else in the normal scores of a box.
#[derive(Clone, Debug, PartialEq)]
pub struct Polar(pub Option<Frame>);

impl Polar {
    /// The rows of its frame, or none.
    pub const KIND: Kind = Kind {
        key: "polar",
        read: |rows| {
            Some(Arc::new(Self(if rows.is_empty() { None } else { Some(Frame::read(rows)?) })))
        },
        #[cfg(test)]
        example: |d, random| {
            let finite = Interval { low: -1.0, high: 2.0 };
            let on_faces =
                Vec::from_iter((0..d).map(|_| [-1.0, 0.3, 2.0][(3.0 * random()) as usize]));
            let (frame, target) = match (3.0 * random()) as usize {
                0 => (None, finite),
                1 => (Some(Frame::upright(on_faces, &vec![0.5; d])), finite),
                _ => (Some(Frame::example(d, random)), Interval::LINE),
            };
            (Arc::new(Self(frame)), vec![target; d])
        },
    };

    fn sphere(&self, target: &[Interval]) -> Sphere {
        Sphere::new(self.0.as_ref(), target)
    }

    /// Replaces points of the target by their place round the centre.
    pub fn centered(&self, target: &[Interval], x: &mut Rows) {
        match &self.0 {
            Some(frame) => frame.invert(x),
            None => scores::from_box(target, x),
        }
    }
}

impl ViaScores for Polar {
    fn to_scores(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        linear::subtract_half_square(weights.log_mut(), x.row(0), 0.0, 1.0);
        Sphere::new(None, &vec![Interval::LINE; x.rows()]).apply(x, weights, scratch);
    }
}

impl Transport for Polar {
    fn parameters(&self) -> (&'static str, Parameters) {
        (Self::KIND.key, self.0.as_ref().map_or(Vec::new(), |frame| frame.parameters().1))
    }

    fn name(&self) -> Option<&'static str> {
        Some(if self.0.is_some() { "polar coordinates" } else { "polar normal scores" })
    }

    fn fits(&self, target: &[Interval]) -> bool {
        let is_box = || target.iter().all(Interval::is_finite);
        target.len() > 1 && self.0.as_ref().map_or_else(is_box, |frame| frame.fits(target))
    }

    fn source(&self, target: &[Interval]) -> Vec<Interval> {
        let mut source = vec![Interval::UNIT; target.len()];
        source[0].high =
            self.0.as_ref().map_or(scores::reach(target.len()), |frame| frame.reach(target));
        source
    }

    fn forward(&self, target: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        if let Some(frame) = &self.0 {
            self.sphere(&target.intervals).apply(x, weights, scratch);
            return frame.forward(target, x, weights, scratch);
        }
        self.to_scores(x, weights, scratch);
        scores::to_cube(x, scratch);
        x.iter_mut().zip(&target.intervals).for_each(|(u, interval)| interval.stretch(u));
    }

    fn inverse(&self, target: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        self.centered(target, x);
        self.sphere(target).invert(x, logs);
        if self.0.is_none() {
            linear::subtract_half_square(logs, x.row(0), 0.0, 1.0);
        }
    }

    fn constant(&self, target: &[Interval]) -> Wide {
        let outer = self
            .0
            .as_ref()
            .map_or_else(|| scores::constant(target), |frame| frame.constant(target));
        outer * self.sphere(target).area()
    }

    fn cost(&self, target: &[Interval]) -> f64 {
        3.0 * target.len() as f64
    }

    fn via_scores(&self) -> Option<&dyn ViaScores> {
        self.0.is_none().then_some(self)
    }
}
