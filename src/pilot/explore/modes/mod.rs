//! The modes of the integrand, whatever their shape and number, and how well they are known.
//!
//! `waves` of climbs find them. Those go on while there are modes that few have reached: by the estimate of
//! Good (1953), such modes stand for the ones that none has.

mod funnel;
mod waves;

use std::f64::consts::TAU;

use super::climb::Climb;
use super::matching::Matched;
use super::scan::StartPoint;
use crate::error::Result;
use crate::maps::mixture::Mixture;
use crate::maps::transport::Target;
use crate::order;
use crate::pilot::gaussian::{Gaussian, moved, normals};
use crate::pilot::landscape::Landscape;
use crate::pilot::{Pilot, log_mean};
use crate::points::Seed;
use crate::rows::Rows;
use crate::simd::reduce::dot;
use crate::simd::square::Square;

pub const MAX_DIMENSION: usize = 128;

/// A mode with e^-25 of the mass of another adds nothing that sampling could resolve.
const NEGLIGIBLE: f64 = 25.0;

/// The square of a distance, in widths, within which two summits are neighbours on a ridge.
const REACH: f64 = 50.0;

#[derive(Clone)]
pub struct Mode {
    /// In the coordinates of the [`Landscape`].
    pub gaussian: Gaussian,
    pub log_mass: f64,
    /// Whether it is no mode, but a stretch of the way from one down a funnel.
    pub is_rung: bool,
    pub has_edges: bool,
    /// See [`Matched::has_converged`].
    pub is_gaussian: bool,
    /// The climbs that have reached it.
    visits: usize,
    term: usize,
    /// At its centre.
    height: f64,
    whitening: Square,
    /// Where climbs end that belong to it, with the heights there.
    summits: Vec<(Vec<f64>, f64)>,
}

pub struct Modes {
    pub landscape: Landscape,
    /// The heaviest first.
    pub all: Vec<Mode>,
    /// Points that climbs have passed. They lie along each ridge that leads to a mode.
    pub footprints: Vec<Vec<f64>>,
    climbs: usize,
    /// For each term, whether a climb of it has ended at a mode, or where there is too little mass for one.
    has_ended: Vec<bool>,
}

impl Mode {
    /// The square of the distance between two points, in its own widths.
    fn between(&self, a: &[f64], b: &[f64]) -> f64 {
        let z = self.whitening.apply(&moved(a, -1.0, b));
        dot(&z, &z)
    }

    /// Whether [`Self::between`] is below `reach`. Most points fail on the first few axes.
    fn is_within(&self, reach: f64, a: &[f64], b: &[f64]) -> bool {
        let mut total = 0.0;
        (0..a.len()).all(|row| {
            total += (dot(&self.whitening[row], a) - dot(&self.whitening[row], b)).powi(2);
            total < reach
        })
    }

    fn distance(&self, point: &[f64]) -> f64 {
        self.between(point, &self.gaussian.center)
    }

    fn holds(&self, climb: &Climb) -> bool {
        let reach = 1.0 + 0.5 * climb.point.len() as f64;
        let is_near = |(point, height): &(Vec<f64>, f64)| {
            (climb.height - height).abs() < reach && self.is_within(reach, &climb.point, point)
        };
        climb.term == self.term && self.summits.iter().any(is_near)
    }
}

impl Modes {
    pub fn none(pilot: &Pilot<'_>) -> Self {
        let landscape = Landscape::new(pilot);
        Self {
            has_ended: vec![false; landscape.terms()],
            landscape,
            all: Vec::new(),
            footprints: Vec::new(),
            climbs: 0,
        }
    }

    /// Adds a mode with its summit, unless it is known or negligible.
    fn add(&mut self, pilot: &mut Pilot<'_>, found: Matched, summit: &Climb) -> Result<()> {
        let term = summit.term;
        let Matched { gaussian, log_mass, has_edges, has_converged: is_gaussian, .. } = found;
        let Some((whitening, _)) = gaussian.factor.inverse().filter(|_| log_mass.is_finite())
        else {
            return Ok(());
        };
        let height =
            self.landscape.heights(pilot, std::slice::from_ref(&gaussian.center), term)?[0];
        let summits =
            vec![(summit.point.clone(), summit.height), (gaussian.center.clone(), height)];
        let new = Mode {
            gaussian,
            log_mass,
            has_edges,
            is_gaussian,
            is_rung: false,
            visits: 1,
            term,
            height,
            whitening,
            summits,
        };
        let reach = 1.0 + 0.5 * pilot.dimension() as f64;
        let is_same = |old: &&mut Mode| {
            old.term == term
                && old.distance(&new.gaussian.center).max(new.distance(&old.gaussian.center))
                    < reach
        };
        match self.all.iter_mut().find(is_same) {
            Some(old) => {
                old.visits += 1;
                old.summits.push(new.summits[0].clone());
            }
            None => self.all.push(new),
        }
        order::falling(&mut self.all, |it| it.log_mass);
        let heaviest = self.all[0].log_mass;
        self.all.retain(|mode| mode.log_mass > heaviest - NEGLIGIBLE);
        Ok(())
    }

    /// The share of the mass, and the visits, of each mode that may stand for others. A term's only one
    /// does not, nor do summits within reach of one another, which are stretches of a ridge.
    fn isolated(&self) -> Vec<(f64, i32)> {
        let is_isolated = |mode: &&Mode| {
            let alike = self.all.iter().filter(|it| it.term == mode.term && !it.is_rung);
            !mode.is_rung
                && alike.clone().count() > 1
                && alike.filter(|it| mode.distance(&it.gaussian.center) < REACH).count() == 1
        };
        let total = self.log_mass();
        let each = self.all.iter().filter(is_isolated);
        each.map(|mode| ((mode.log_mass - total).exp(), mode.visits as i32)).collect()
    }

    /// Whether more climbs are likely to find more mass. Among many equal modes, one may well be
    /// unseen though each of the others has had two visits.
    fn is_open(&self) -> bool {
        let unseen = |(share, visits): (f64, i32)| share * 0.1f64.powi(visits - 1);
        self.isolated().into_iter().map(unseen).sum::<f64>() > 3e-4
            || self.has_ended.contains(&false)
    }

    /// Whether the climbs stopped with a fair chance that a heavy mode is unseen.
    pub fn is_unfinished(&self) -> bool {
        let is_unseen = |term: usize| {
            !self.has_ended[term - 1] && self.all.iter().all(|mode| mode.term != term)
        };
        let all = self.isolated();
        (1..=self.has_ended.len()).any(is_unseen)
            || all.len() > 3
                && all.iter().map(|(share, visits)| share * 0.3f64.powi(*visits)).sum::<f64>()
                    > 0.005
    }

    /// The centres of the true modes in the domain, with the logarithm of the integrand's size at each.
    pub fn starts(&self, pilot: &mut Pilot<'_>) -> Result<Vec<StartPoint>> {
        let modes = Vec::from_iter(self.all.iter().filter(|it| !it.is_rung));
        if modes.is_empty() {
            return Ok(Vec::new());
        }
        let centers =
            Rows::from_columns(&Vec::from_iter(modes.iter().map(|it| it.gaussian.center.clone())));
        let x = self.landscape.map.place(&self.plain_target(), &centers).0;
        let start = |(k, log_size): (usize, f64)| StartPoint {
            point: x.column(k),
            log_size,
            log_mass: modes[k].log_mass,
        };
        Ok(pilot
            .log_sizes_at(&x)?
            .into_iter()
            .enumerate()
            .filter(|it| it.1.is_finite())
            .map(start)
            .collect())
    }

    fn plain_target(&self) -> Target {
        Target { complements: Vec::new(), ..self.landscape.target.clone() }
    }

    /// Whether each term is one peak that is nearly Gaussian.
    pub fn is_gaussian(&self) -> bool {
        self.all.len() <= self.landscape.terms().max(1)
            && self.all.iter().all(|mode| mode.is_gaussian)
    }

    pub fn log_mass(&self) -> f64 {
        log_mean(&Vec::from_iter(self.all.iter().map(|mode| mode.log_mass)))
            + (self.all.len() as f64).ln()
    }

    /// For each mode: its share of the mass, and the share of a mixture's points that would reach it.
    pub fn coverage(&self, mixture: &Mixture) -> Vec<[f64; 2]> {
        const POINTS: usize = 5;
        let (mut random, mut points, mut densities) =
            (Seed::new(&[]).generator(), Vec::new(), Vec::new());
        for Mode { gaussian, .. } in &self.all {
            let (d, log_volume) =
                (gaussian.center.len(), gaussian.factor.inverse().map_or(0.0, |it| it.1));
            for z in (0..POINTS).map(|_| normals(d, &mut random)) {
                points.push(gaussian.point(&z));
                densities.push(-0.5 * (dot(&z, &z) + d as f64 * TAU.ln()) - log_volume);
            }
        }
        if points.is_empty() {
            return Vec::new();
        }
        let plain = self.plain_target();
        let ((x, jacobians), total) =
            (self.landscape.map.place(&plain, &Rows::from_columns(&points)), self.log_mass());
        let weights = mixture.log_weights(&plain.intervals, &x);
        let ratios = Vec::from_iter((0..x.len()).map(|k| jacobians[k] - weights[k] - densities[k]));
        let each = self.all.iter().zip(ratios.chunks(POINTS));
        each.map(|(mode, ratios)| [mode.log_mass - total, log_mean(ratios)].map(f64::exp)).collect()
    }
}
