//! Looks round a peak at every scale, for a spike on top of it or a skirt beneath it.
//!
//! No valley parts such a piece from the peak. But along a ray from the centre, the mass in each
//! e-fold of the distance has one hump for each of them.

use rand::RngExt;

use super::scan::StartPoint;
use crate::error::Result;
use crate::maps::Interval;
use crate::maps::frame::Frame;
use crate::pilot::{Pilot, greatest};
use crate::simd::reduce::dot;

const RAYS: usize = 4;
/// On each ray, with this step in the logarithm of the distance.
const RUNGS: usize = 27;
const STEP: f64 = 0.7;
const MAX_HUMPS: usize = 4;
const POLISHES: usize = 2;

/// In the logarithm of the mass: the least dip between two humps, and the faintest hump.
const DIP: f64 = 0.3;
const FAINT: f64 = 20.0;

/// A piece of the integrand that is like a known peak, but `factor` times as wide.
pub struct Hump {
    pub center: Vec<f64>,
    pub factor: f64,
    /// A typical point of it, and the logarithm there.
    pub top: (Vec<f64>, f64),
    /// Where it gives way to a wider one.
    pub foot: Option<(Vec<f64>, f64)>,
}

/// The evaluations that [`humps`] takes where it finds none.
pub fn cost(dimension: usize) -> u64 {
    (RAYS * RUNGS + POLISHES * (2 * dimension + 1)) as u64
}

/// A peak's centre, and the standard deviations or the frame that give its shape.
pub struct Outline<'a> {
    pub center: Vec<f64>,
    pub widths: Vec<f64>,
    pub tilt: Option<&'a Frame>,
}

impl Outline<'_> {
    /// False if the point that is `y` widths from the centre lies outside the domain.
    fn place(&self, intervals: &[Interval], y: &[f64], x: &mut [f64]) -> bool {
        let mut is_inside = true;
        for (axis, (x, interval)) in x.iter_mut().zip(intervals).enumerate() {
            let offset = self.tilt.map_or(self.widths[axis] * y[axis], |frame| {
                dot(&frame.factor[axis * y.len()..][..y.len()], y)
            });
            // A peak against a face has its mass on the other side.
            let choices = [offset, -offset].map(|offset| self.center[axis] + offset);
            let inside = choices.into_iter().find(|&x| interval.confine(x) == x);
            is_inside &= inside.is_some();
            *x = inside.unwrap_or(self.center[axis]);
        }
        is_inside
    }

    /// The logarithms at `count` points, which `write` gives in widths.
    fn logs(
        &self,
        pilot: &mut Pilot<'_>,
        count: usize,
        write: impl Fn(usize, &mut [f64]),
    ) -> Result<Vec<f64>> {
        let intervals = &pilot.problem.domain.intervals;
        let (mut y, mut inside) = (vec![0.0; self.center.len()], Vec::new());
        let logs = pilot.log_sizes(count, |index, x| {
            write(index, &mut y);
            inside.push(self.place(intervals, &y, x));
        })?;
        let kept = |(log, is_inside)| if is_inside { log } else { f64::NEG_INFINITY };
        Ok(logs.into_iter().zip(inside).map(kept).collect())
    }

    /// Moves the centre to the top of a parabola along each axis. Gives the logarithm before that.
    fn polish(&mut self, pilot: &mut Pilot<'_>) -> Result<f64> {
        let d = self.center.len();
        let logs = self.logs(pilot, 2 * d + 1, |index, y| {
            y.fill(0.0);
            y.get_mut(index / 2).into_iter().for_each(|y| *y = [1.0, -1.0][index % 2]);
        })?;
        let step = |pair: &[f64]| {
            let step = 0.5 * (pair[0] - pair[1]) / (2.0 * logs[2 * d] - pair[0] - pair[1]);
            if step.abs() < 1.0 { step } else { 0.0 }
        };
        let (steps, mut center) = (Vec::from_iter(logs.chunks_exact(2).map(step)), vec![0.0; d]);
        self.place(&pilot.problem.domain.intervals, &steps, &mut center);
        self.center = center;
        Ok(logs[2 * d])
    }
}

/// The positions of the tops that a dip parts from each other.
fn tops(masses: &[f64]) -> Vec<usize> {
    let (mut tops, mut lowest) = (Vec::<usize>::new(), f64::NEG_INFINITY);
    for (index, &mass) in masses.iter().enumerate().skip_while(|(_, mass)| mass.is_infinite()) {
        match tops.last_mut() {
            Some(last) if mass.min(masses[*last]) <= lowest + DIP => {
                if mass <= masses[*last] {
                    lowest = lowest.min(mass);
                    continue;
                }
                *last = index;
            }
            _ => tops.push(index),
        }
        lowest = mass;
    }
    tops
}

/// Of the distance to a point of the ladder. The rays take its rungs in turn, so that they do not
/// all meet the node of a wave.
fn log_factor(index: usize) -> f64 {
    STEP * (index as f64 / RAYS as f64 - 0.5 * RUNGS as f64)
}

/// The tops of the humps among some `rungs` of the ladder.
fn layers(logs: &[f64], rungs: impl Iterator<Item = usize>, dimension: usize) -> Vec<usize> {
    let rungs = Vec::from_iter(rungs);
    let masses =
        |power: f64| Vec::from_iter(rungs.iter().map(|&k| logs[k] + power * log_factor(k)));
    let whole = masses(dimension as f64);
    let least = greatest(&whole) - FAINT;
    // A light spike makes only a shoulder, which a lower power of the distance turns into a hump.
    let [plain, sloped] = [tops(&whole), tops(&masses(0.7 * dimension as f64))].map(|tops| {
        Vec::from_iter(tops.into_iter().filter(|&k| whole[k] > least).map(|k| rungs[k]))
    });
    if sloped.len() > plain.len() { sloped } else { plain }
}

/// The humps from the inside out, if there are several. `highest` is the highest point yet seen.
pub fn humps(
    pilot: &mut Pilot<'_>,
    mut outline: Outline<'_>,
    highest: Option<&StartPoint>,
) -> Result<Vec<Hump>> {
    let (d, mut random) = (pilot.dimension(), pilot.generator());
    let mut height = f64::NEG_INFINITY;
    for _ in 0..POLISHES {
        height = outline.polish(pilot)?;
    }
    if let Some(seen) = highest.filter(|seen| seen.log_size > height + 1.0) {
        outline.center.clone_from(&seen.point);
    }
    let signs: Vec<f64> = (0..RAYS * d).map(|_| if random.random() { 1.0 } else { -1.0 }).collect();
    let write = |ray: usize, index: usize, y: &mut [f64]| {
        let factor = log_factor(index).exp();
        y.iter_mut().zip(&signs[ray * d..]).for_each(|(y, sign)| *y = sign * factor);
    };
    let coarse = outline.logs(pilot, RAYS * RUNGS, |index, y| write(index % RAYS, index, y))?;
    let count = |ray: usize| layers(&coarse, (ray..coarse.len()).step_by(RAYS), d).len();
    let mut rays = Vec::from_iter((0..RAYS).map(|ray| (count(ray), ray)));
    rays.sort_unstable();
    if rays[1].0 < 2 || pilot.ledger.room(0.6) < cost(0) {
        return Ok(Vec::new());
    }
    // Most rays have seen several humps, so one of them takes every rung.
    let ray = rays[RAYS - 2].1;
    let logs = outline.logs(pilot, RAYS * RUNGS, |index, y| write(ray, index, y))?;
    let mut found = layers(&logs, 0..logs.len(), d);
    if found.len() > MAX_HUMPS || found.windows(2).any(|pair| pair[1] - pair[0] <= RAYS) {
        // Those are the crests of a wave.
        found.clear();
    }
    let mass = |index: usize| logs[index] + d as f64 * log_factor(index);
    let start = |index: usize| {
        let (mut y, mut point) = (vec![0.0; d], vec![0.0; d]);
        write(ray, index, &mut y);
        outline.place(&pilot.problem.domain.intervals, &y, &mut point);
        (point, logs[index])
    };
    let hump = |(rank, &top): (usize, &usize)| {
        let between =
            (top + 2..*found.get(rank + 1).unwrap_or(&0)).filter(|&k| logs[k].is_finite());
        let foot = between.min_by(|&a, &b| mass(a).total_cmp(&mass(b))).map(start);
        Hump {
            center: outline.center.clone(),
            factor: log_factor(top).exp(),
            top: start(top),
            foot,
        }
    };
    Ok(found.iter().enumerate().filter(|_| found.len() > 1).map(hump).collect())
}

#[cfg(test)]
mod tests {
    use super::tops;

    #[test]
    fn only_a_clear_dip_parts_two_tops() {
        let none = f64::NEG_INFINITY;
        assert_eq!(tops(&[none, 1.0, 3.0, 2.8, 3.2, 0.0, 0.2, none]), [4]);
        assert_eq!(tops(&[5.0, 1.0, 2.0, 4.0, none, none, -9.0]), [0, 3, 6]);
        assert!(tops(&[none; 3]).is_empty());
    }
}
