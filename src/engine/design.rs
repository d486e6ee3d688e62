//! How to sample a problem: a family of points, and the maps that they go through.

use serde::{Deserialize, Serialize};

use crate::function::Scratch;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::axis::{Axis, Shape};
use crate::maps::ends::Ends;
use crate::maps::frame::Frame;
use crate::maps::mirror::Mirror;
use crate::maps::pieces::Pieces;
use crate::maps::polar::{self, Sphere};
use crate::maps::window::Window;
use crate::maps::{Domain, Interval, Weights, scores, symmetry};
use crate::points::Family;
use crate::rows::Rows;
use crate::simd::reduce::dot;
use crate::wide::Wide;

/// Plain data, which a pilot may have learned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    pub family: Family,
    /// For each axis, the coordinate of the points that it takes. Empty where that is its own.
    #[serde(default)]
    pub ranks: Vec<usize>,
    pub ends: Ends,
    /// Makes each point an antithetic group, with this many cells along each axis.
    pub symmetry: Option<u64>,
    pub map: AdaptiveMap,
    #[serde(default)]
    pub mirror: Option<Mirror>,
    /// Of the axes that are cut.
    #[serde(default)]
    pub pieces: Vec<Pieces>,
    pub shapes: Vec<Shape>,
    pub window: Option<Window>,
    /// With a frame, the axes are its own: whole lines.
    pub frame: Option<Frame>,
    /// With this, the axes are a radius and a direction: in the frame, or else in normal scores.
    #[serde(default)]
    pub polar: Option<Polar>,
    /// Whether it is for the problem as [`super::Problem::in_scores`] gives it.
    #[serde(default)]
    pub in_scores: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Polar {
    pub dent: Dent,
}

/// What the faces of the domain cut from a round peak, relative to the integral of |f|.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dent {
    pub mass: f64,
    /// The typical weighted value that a point loses to it.
    pub value: f64,
}

impl Dent {
    /// The relative error that so many points cannot show: that of the few which may have missed it.
    pub fn unseen_error(self, points: f64) -> f64 {
        (self.mass * self.value / points).sqrt().min(2.0 * self.value / points)
    }
}

impl Design {
    /// Uses the points as they come.
    pub fn direct(family: Family, domain: &Domain) -> Self {
        Self {
            family,
            ranks: Vec::new(),
            ends: Ends::Kept,
            symmetry: None,
            map: AdaptiveMap::default(),
            mirror: None,
            pieces: Vec::new(),
            shapes: vec![Shape::default(); domain.dimension()],
            window: None,
            frame: None,
            polar: None,
            in_scores: false,
        }
    }

    /// The evaluations that one point stands for.
    pub fn group_size(&self) -> u64 {
        self.symmetry.map_or(1, |parts| symmetry::group_size(parts, self.shapes.len()))
    }

    pub fn name(&self) -> String {
        let coordinates = match (&self.polar, &self.frame) {
            (Some(_), Some(_)) => Some("polar coordinates"),
            (Some(_), None) => Some("polar normal scores"),
            (None, Some(_)) => Some("tilted frame"),
            (None, None) => None,
        };
        let map = (!self.map.is_identity()).then_some("adaptive map");
        let mirror = self.mirror.as_ref().map(|_| "mirror");
        let cuts = (!self.pieces.is_empty()).then_some("cuts");
        let scores = self.in_scores.then_some("normal scores");
        let words =
            [Some(self.family.name()), self.ends.name(), map, mirror, cuts, coordinates, scores];
        words.into_iter().flatten().collect::<Vec<_>>().join(" + ")
    }

    pub fn axes(&self, domain: &Domain) -> Vec<Axis> {
        let interval = |axis: usize| match (&self.polar, &self.frame) {
            (Some(_), _) if axis > 0 => Interval::UNIT,
            (Some(_), frame) => {
                let reach = frame.as_ref().map(|frame| frame.reach(&domain.intervals));
                Interval { low: 0.0, high: reach.unwrap_or(scores::reach(domain.dimension())) }
            }
            (None, Some(_)) => Interval::LINE,
            (None, None) => domain.intervals[axis],
        };
        let shapes = self.shapes.iter().enumerate();
        shapes.map(|(axis, &shape)| Axis::new(interval(axis), shape)).collect()
    }

    pub fn rank(&self, axis: usize) -> usize {
        self.ranks.get(axis).copied().unwrap_or(axis)
    }

    /// Whether it works in normal scores, which only a finite box has.
    pub fn needs_box(&self) -> bool {
        self.polar.is_some() && self.frame.is_none()
    }

    /// Sends numbers of the unit interval through the map and the pieces of one axis. Gives the
    /// Jacobians.
    pub fn warp(&self, axis: usize, s: &mut [f64]) -> Vec<f64> {
        let mut weights = Weights::default();
        weights.reset(s.len());
        self.map.spline(axis).inspect(|spline| spline.apply(s, weights.linear_mut()));
        self.pieces
            .iter()
            .find(|pieces| pieces.axis == axis)
            .inspect(|pieces| pieces.apply(s, &mut weights, &mut Scratch::default()));
        weights.linear_mut().to_vec()
    }

    pub fn sphere(&self, domain: &Domain) -> Option<Sphere> {
        self.polar.as_ref().map(|_| Sphere::new(self.frame.as_ref(), &domain.intervals))
    }

    /// The part of the Jacobian that is the same at every point, of the maps after the axes.
    pub fn outer_constant(&self, domain: &Domain) -> Wide {
        let area = self.sphere(domain).map(|sphere| sphere.area());
        match &self.frame {
            Some(frame) => frame.determinant() * area.unwrap_or(Wide::ONE),
            None => area.map_or(Wide::ONE, |area| area * scores::constant(&domain.intervals)),
        }
    }

    /// The points `x` of the domain, in the frame or the normal scores if there are such.
    pub fn coordinates(&self, domain: &Domain, x: &mut Rows) {
        match &self.frame {
            Some(frame) => frame.invert(x),
            None if self.polar.is_some() => scores::from_box(&domain.intervals, x),
            None => {}
        }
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

    /// Roughly the logarithms of the weights of the points `x`, leaving out the window.
    pub fn log_weights(&self, domain: &Domain, mut x: Rows) -> Vec<f64> {
        self.coordinates(domain, &mut x);
        let mut logs = vec![self.outer_constant(domain).log(); x.len()];
        if self.polar.is_some() {
            let radii = polar::radii(&x);
            let (power, decay) = ((x.rows() - 1) as f64, 0.5 * f64::from(self.frame.is_none()));
            for (log, r) in logs.iter_mut().zip(&radii) {
                *log += power * r.ln() - decay * r * r;
            }
            x = Rows::from_flat(&radii, 1);
        }
        for (axis, row) in self.axes(domain).iter().zip(x.iter_mut()) {
            for (log, y) in logs.iter_mut().zip(row) {
                *y = axis.invert(*y);
                *log += axis.slope(*y).ln();
            }
        }
        for pieces in &self.pieces {
            for (log, s) in logs.iter_mut().zip(x.row_mut(pieces.axis)) {
                let (before, slope) = pieces.invert(*s);
                (*s, *log) = (before, *log + slope.ln());
            }
        }
        if let Some(mirror) = &self.mirror {
            // A mirror undoes itself.
            mirror.apply(&mut x, &mut Scratch::default());
            scores::to_cube(&mut x, &mut Scratch::default());
        }
        for (axis, row) in x.iter().enumerate() {
            for (log, &s) in logs.iter_mut().zip(row) {
                let (u, slope) = self.map.spline(axis).map_or((s, 1.0), |spline| spline.invert(s));
                *log += (slope * self.ends.slope_at(u)).ln();
            }
        }
        logs
    }
}
