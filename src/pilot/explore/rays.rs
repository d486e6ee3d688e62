//! Lines from a typical point to the ends and the corners of the domain.

use crate::error::Result;
use crate::maps::Interval;
use crate::maps::axes::Axes;
use crate::maps::axis::Focus;
use crate::pilot::Pilot;

/// Up to this dimension every corner has a ray, and beyond it two.
const ALL_CORNERS: usize = 4;

#[derive(Clone, Copy)]
pub struct End {
    pub axis: usize,
    /// 0 for the lower end, 1 for the upper.
    pub side: usize,
    /// Whether it is the tail of a distribution that keeps its digits at both ends.
    is_tail: bool,
    /// The upper tail of such a distribution lies at 0, and is reached by complements.
    position: f64,
    /// See [`crate::maps::Domain::grains`].
    grain: f64,
    focus: Focus,
    /// Whether its axis goes at a speed of its own, to miss a singular diagonal.
    is_staggered: bool,
}

impl End {
    fn new(
        axis: usize,
        side: usize,
        interval: Interval,
        focus: Option<Focus>,
        is_tail: bool,
        grain: f64,
    ) -> Self {
        let position = if is_tail { 0.0 } else { [interval.low, interval.high][side] };
        let whole = Focus { scale: interval.width(), ..Focus::default_in(interval) };
        let mut focus =
            focus.unwrap_or(if interval.is_finite() { whole } else { Focus::default_in(interval) });
        // Far out, a power of x looks like one only beyond the distance to the origin.
        if !position.is_finite() {
            let is_broad = 30.0 * focus.scale > focus.center.abs();
            focus.scale = focus.scale.max(focus.center.abs());
            focus.center = if is_broad { whole.center } else { focus.center };
        }
        let grain = if is_tail || !position.is_finite() { 0.0 } else { grain };
        Self { axis, side, is_tail, position, grain, focus, is_staggered: true }
    }

    /// The least depth that floating point can sample.
    fn resolution(&self) -> f64 {
        if self.position.is_finite() {
            (self.grain * f64::EPSILON / 2.0 / self.focus.scale).max(1e-290)
        } else {
            1e-100
        }
    }

    fn place(&self, depth: f64) -> f64 {
        let outward = [-self.focus.scale, self.focus.scale][self.side];
        if self.position.is_finite() {
            self.position - outward * depth
        } else {
            self.focus.center + outward / depth
        }
    }

    /// The coordinate of a probe.
    fn probe(&self, depth: f64) -> f64 {
        let lag = if self.is_staggered { (0.37 * self.axis as f64).fract() } else { 0.0 };
        self.place(depth * (1.0 + lag)).clamp(f64::MIN, f64::MAX)
    }

    /// Of a probe, from the end if that is finite, and else from the centre.
    fn log_distance(&self, depth: f64) -> f64 {
        (self.probe(depth)
            - if self.position.is_finite() { self.position } else { self.focus.center })
        .abs()
        .ln()
    }
}

/// Ends that are approached together: all finite, or all infinite. A depth along it is a distance
/// from a finite end, or an inverse distance from the centre, in units of each axis.
#[derive(Clone)]
pub struct Ray {
    pub ends: Vec<End>,
    /// The least depth that floating point can sample.
    pub resolution: f64,
}

impl Ray {
    fn new(ends: Vec<End>) -> Self {
        Self { resolution: ends.iter().map(End::resolution).fold(0.0, f64::max), ends }
    }

    /// Up to `most` along the axes, and then those to corners.
    pub fn all(pilot: &Pilot<'_>, axes: &Axes, anchor: &[f64], most: usize) -> Result<Vec<Self>> {
        let (domain, d) = (&pilot.problem.domain, pilot.dimension());
        let (tails, grains) = (domain.takes_complements(), domain.grains(anchor)?);
        let pair = |axis: usize| {
            let (focus, is_tail) = (axes.0[axis].focus, tails.get(axis) == Some(&true));
            [0, 1].map(|side| {
                End::new(axis, side, domain.intervals[axis], focus, is_tail, grains[axis][side])
            })
        };
        let ends = Vec::from_iter((0..d).map(pair));
        let mut rays =
            Vec::from_iter(ends.iter().flatten().take(most).map(|&end| Self::new(vec![end])));
        let patterns: Vec<usize> =
            if d <= ALL_CORNERS { (0..1 << d).collect() } else { vec![0, usize::MAX] };
        for (pattern, is_finite) in
            patterns.into_iter().flat_map(|pattern| [(pattern, true), (pattern, false)])
        {
            let corner = ends.iter().map(|pair| pair[pattern >> (pair[0].axis % ALL_CORNERS) & 1]);
            let together =
                Vec::from_iter(corner.filter(|end| end.position.is_finite() == is_finite));
            rays.extend((together.len() > 1 && rays.len() < most + 2).then(|| Self::new(together)));
        }
        Ok(rays)
    }

    /// A ray to one finite end, laid out as those to infinite ends are: by the distance from `anchor`.
    /// The end itself lies at a depth of 1.
    pub fn outward_from(&self, anchor: &[f64]) -> Option<Self> {
        let [end] = self.ends[..] else { return None };
        let scale = (end.position - anchor[end.axis]).abs();
        let (focus, position) = (Focus { center: anchor[end.axis], scale }, f64::INFINITY);
        let outward = End { position, focus, is_staggered: false, ..end };
        (scale.is_normal() && !end.is_tail).then(|| Self::new(vec![outward]))
    }

    /// A ray to one infinite end, from another place.
    pub fn with_center(&self, center: f64, scale: f64) -> Self {
        Self::new(vec![End { focus: Focus { center, scale }, ..self.ends[0] }])
    }

    pub fn is_finite(&self) -> bool {
        self.ends[0].position.is_finite()
    }

    pub fn is_tail(&self) -> bool {
        self.ends.iter().all(|end| end.is_tail)
    }

    /// The relative error in the distances of a probe, from the rounding of its coordinates.
    pub fn rounding_at(&self, depth: f64) -> f64 {
        let of = |end: &End| {
            f64::EPSILON * end.probe(depth).abs().max(end.grain) / end.log_distance(depth).exp()
        };
        self.ends.iter().map(of).fold(0.0, f64::max)
    }

    /// Its axis unless it leads to a corner, and whether its end is the upper one.
    pub fn place(&self) -> (Option<usize>, bool) {
        ((self.ends.len() == 1).then_some(self.ends[0].axis), self.ends[0].side == 1)
    }

    /// The logarithm of the volume that one e-fold of each distance spans at this depth.
    pub fn log_volume(&self, depth: f64) -> f64 {
        self.ends.iter().map(|end| end.log_distance(depth)).sum()
    }

    /// The same, round a typical point.
    pub fn log_volume_at(&self, point: &[f64]) -> f64 {
        let distance = |end: &End| {
            let position = if end.is_tail { end.side as f64 } else { end.position };
            (point[end.axis] - position).abs().min(end.focus.scale)
        };
        self.ends.iter().map(|end| distance(end).ln()).sum()
    }
}

/// The logarithm of the integrand's size at depths along rays from `anchor`: nan where the formula
/// breaks down.
pub fn measure(pilot: &mut Pilot<'_>, anchor: &[f64], probes: &[(&Ray, f64)]) -> Result<Vec<f64>> {
    pilot.log_sizes_or_nan(probes.len(), |index, point| {
        let (ray, depth) = probes[index];
        point.copy_from_slice(anchor);
        ray.ends.iter().for_each(|end| point[end.axis] = end.probe(depth));
    })
}
