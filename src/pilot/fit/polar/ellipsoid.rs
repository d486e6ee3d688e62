//! Fits an ellipsoid to the surface on which the integrand falls to a given level.
//!
//! From a point inside, the ellipsoid is t^2 e'Ae + t b'e = 1 along a direction e. The two
//! crossings of one chord give e'Ae and b'e, so chords along the axes and their diagonals give all.

use crate::error::Result;
use crate::maps::frame::Frame;
use crate::pilot::Pilot;
use crate::rows::Rows;
use crate::simd::linear::inverse_factor;
use crate::simd::reduce::dot;

/// Of the distance to a crossing, or of the logarithm there.
const TOLERANCE: f64 = 1e-7;
const MAX_STEPS: usize = 40;

/// A direction: an axis, and a multiple of another.
type Direction = (usize, usize, f64);

/// The search for one crossing, by the Illinois method in the square of the distance. That is
/// exact for a Gaussian. At a jump to 0 it bisects.
struct Ray {
    step: Vec<f64>,
    /// The distance at which it leaves the domain.
    limit: f64,
    /// Inside and outside: the distance, and the logarithm above the level.
    ends: [(f64, f64); 2],
    last_side: usize,
}

impl Ray {
    fn is_done(&self) -> bool {
        self.ends[0].0 > (1.0 - TOLERANCE) * self.ends[1].0
    }

    fn guess(&self) -> f64 {
        let [(near, above), (far, below)] = self.ends;
        let share = above / (above - below);
        match share {
            _ if far == f64::INFINITY => (2.0 * near).max(1.0).min(self.limit),
            1e-6..0.999_999 => (near * near + share * (far * far - near * near)).sqrt(),
            _ => 0.5 * (near + far),
        }
    }

    fn learn(&mut self, height: f64) {
        let (distance, side) = (self.guess(), usize::from(height <= 0.0 || height.is_nan()));
        if side == self.last_side {
            self.ends[1 - side].1 *= 0.5;
        }
        (self.ends[side], self.last_side) = ((distance, height), side);
        if height.abs() < TOLERANCE {
            self.ends = [(distance, height); 2];
        }
    }
}

pub struct Surface {
    /// A point inside, and the logarithm there.
    anchor: (Vec<f64>, f64),
    /// Of each axis: about the distance to the surface.
    units: Vec<f64>,
    level: f64,
    /// What the pilot may have spent when the fit is given up.
    end: u64,
    /// In those units: the matrix A, as far as it is known, and the vector b.
    quadratic: Vec<f64>,
    linear: Vec<f64>,
}

impl Surface {
    /// The surface round the mean of some points, if it is an ellipse in the first two axes.
    /// A `level` of minus infinity asks for the edge of the region where the integrand is not 0.
    pub fn round(
        pilot: &mut Pilot<'_>,
        points: &Rows,
        level: f64,
        budget: u64,
    ) -> Result<Option<Self>> {
        let (d, count) = (points.rows(), points.len() as f64);
        let center: Vec<f64> = points.iter().map(|row| row.iter().sum::<f64>() / count).collect();
        let spread = |(row, center): (&[f64], &f64)| {
            row.iter().fold(0.0, |sum, x| (x - center).hypot(sum)) * (d as f64 / count).sqrt()
        };
        let height = pilot.log_sizes(1, |_, point| point.copy_from_slice(&center))?[0];
        let mut surface = Self {
            units: points.iter().zip(&center).map(spread).collect(),
            anchor: (center, height),
            level,
            end: pilot.ledger.spent + budget,
            quadratic: vec![0.0; d * d],
            linear: vec![0.0; d],
        };
        if height <= level || !surface.units.iter().all(|unit| unit.is_normal()) {
            return Ok(None);
        }
        let plane = [(0, 0, 0.0), (1, 1, 0.0), (0, 1, 1.0), (0, 1, -1.0)];
        let Some(&[x, y, sum, difference]) = surface.chords(pilot, &plane)?.as_deref() else {
            return Ok(None);
        };
        let size = x[0] + y[0];
        let misfits = [
            (sum[0] + difference[0]) / size - 2.0,
            (x[1] + y[1] - sum[1]) / size.sqrt(),
            (x[1] - y[1] - difference[1]) / size.sqrt(),
        ];
        if !misfits.iter().all(|misfit| misfit.abs() < 0.01) {
            return Ok(None);
        }
        let axes: Vec<Direction> = (2..d).map(|axis| (axis, axis, 0.0)).collect();
        let Some(others) = surface.chords(pilot, &axes)? else { return Ok(None) };
        for (axis, chord) in [x, y].into_iter().chain(others).enumerate() {
            [surface.quadratic[axis * (d + 1)], surface.linear[axis]] = chord;
        }
        Ok(Some(surface))
    }

    /// e'Ae and b'e for each direction. `None` if the surface leaves the domain, or the budget ends.
    fn chords(&self, pilot: &mut Pilot<'_>, along: &[Direction]) -> Result<Option<Vec<[f64; 2]>>> {
        let ((anchor, log), intervals) = (&self.anchor, &pilot.problem.domain.intervals);
        let above = |log: f64| log - self.level;
        let ray = |&(first, second, factor): &Direction, sign: f64| {
            let mut step = vec![0.0; anchor.len()];
            step[second] = sign * factor * self.units[second];
            step[first] = sign * self.units[first];
            let room = |axis: usize| {
                let (x, ends) = (anchor[axis], intervals[axis]);
                (if step[axis] > 0.0 { ends.high - x } else { x - ends.low }) / step[axis].abs()
            };
            let limit = (room(first).min(room(second)) * (1.0 - TOLERANCE)).min(1e6);
            Ray { step, limit, ends: [(0.0, above(*log)), (f64::INFINITY, 0.0)], last_side: 2 }
        };
        let mut rays: Vec<Ray> = along.iter().flat_map(|e| [ray(e, 1.0), ray(e, -1.0)]).collect();
        for _ in 0..MAX_STEPS {
            let mut open: Vec<&mut Ray> = rays.iter_mut().filter(|ray| !ray.is_done()).collect();
            if open.is_empty() {
                break;
            }
            if open.iter().any(|ray| ray.ends[0].0 >= ray.limit)
                || pilot.ledger.spent + open.len() as u64 > self.end
            {
                return Ok(None);
            }
            let logs = pilot.log_sizes(open.len(), |index, point| {
                let (ray, distance) = (&open[index], open[index].guess());
                for ((point, x), step) in point.iter_mut().zip(anchor).zip(&ray.step) {
                    *point = x + distance * step;
                }
            })?;
            open.iter_mut().zip(logs).for_each(|(ray, log)| ray.learn(above(log)));
        }
        let chord = |pair: &[Ray]| {
            let [ahead, behind] = [0, 1].map(|side| pair[side].guess().recip());
            [ahead * behind, ahead - behind]
        };
        Ok(Some(rays.chunks(2).map(chord).collect()))
    }

    /// Measures how the ellipsoid is tilted. False if that fails.
    pub fn tilt(&mut self, pilot: &mut Pilot<'_>) -> Result<bool> {
        let d = self.linear.len();
        let pairs: Vec<Direction> = (0..d).flat_map(|i| (0..i).map(move |j| (i, j, 1.0))).collect();
        let Some(chords) = self.chords(pilot, &pairs)? else { return Ok(false) };
        for ((i, j, _), [square, _]) in pairs.into_iter().zip(chords) {
            let entry = 0.5 * (square - self.quadratic[i * (d + 1)] - self.quadratic[j * (d + 1)]);
            (self.quadratic[i * d + j], self.quadratic[j * d + i]) = (entry, entry);
        }
        Ok(true)
    }

    /// A frame in which the ellipsoid is a sphere round the origin.
    pub fn frame(&self) -> Option<Frame> {
        let d = self.linear.len();
        let mut factor = inverse_factor(&self.quadratic, d)?;
        let pull = |column: usize| {
            let entries = factor[column..].iter().step_by(d);
            -0.5 * entries.zip(&self.linear).map(|(entry, b)| entry * b).sum::<f64>()
        };
        let pull: Vec<f64> = (0..d).map(pull).collect();
        for (row, unit) in factor.chunks_mut(d).zip(&self.units) {
            row.iter_mut().for_each(|entry| *entry *= unit);
        }
        let center = factor.chunks(d).zip(&self.anchor.0).map(|(row, x)| x + dot(row, &pull));
        Some(Frame { center: center.collect(), factor })
    }
}
