//! Chooses the ways and their shares for weighted particles: steps of expectation and maximisation,
//! between which ways are added and removed by Akaike's criterion.
//!
//! A way's evidence is weighed in units of its own particles, so one of little mass is kept as
//! readily as any other.

use super::shapes::{Cloud, Members};
use crate::error::Result;
use crate::maps::guides::ways::{Way, Ways, squared_lengths};
use crate::order;
use crate::simd::linear::{add_scaled, multiply_by};
use crate::simd::math;
use crate::simd::reduce::dot;
use crate::simd::turn::project;
use crate::stop;

/// Of the ways that are fitted anew, and of those that are added, in one round.
const MAX_FITTED: usize = 24;
const MAX_ADDED: usize = 6;
const MAX_FAILURES: usize = 3;

/// The density, over the best one, that a particle has where no way reaches.
const LEAST: f64 = 1e-9;

/// The mass below which a way is not kept.
const NEGLIGIBLE: f64 = 1e-7;

#[derive(Clone)]
struct Entry {
    way: Way,
    /// See [`Cloud::ratios`].
    ratios: std::rc::Rc<[f64]>,
}

#[derive(Clone)]
pub struct Choice<'a> {
    cloud: &'a Cloud,
    entries: Vec<Entry>,
    /// The ratios of the mixture.
    total: Vec<f64>,
}

impl<'a> Choice<'a> {
    pub fn new(cloud: &'a Cloud, ways: Vec<Way>) -> Self {
        let share = 1.0 / ways.len() as f64;
        let entry =
            |way: Way| Entry { ratios: cloud.ratios(&way).into(), way: Way { share, ..way } };
        let mut choice =
            Self { cloud, entries: ways.into_iter().map(entry).collect(), total: Vec::new() };
        choice.reweigh(8);
        choice
    }

    fn reweigh(&mut self, steps: usize) {
        for step in 0..=steps {
            if step > 0 {
                let pulls = Vec::from_iter(
                    self.cloud
                        .weights
                        .iter()
                        .zip(&self.total)
                        .map(|(weight, total)| weight / total),
                );
                self.entries.iter_mut().for_each(|it| it.way.share *= dot(&it.ratios, &pulls));
            }
            let sum = self.entries.iter().map(|it| it.way.share).sum::<f64>().max(1e-300);
            self.total = vec![LEAST; self.cloud.weights.len()];
            for Entry { way, ratios } in &mut self.entries {
                way.share /= sum;
                add_scaled(&mut self.total, way.share, ratios);
            }
        }
    }

    fn score(&self) -> f64 {
        let mut logs = vec![0.0; self.total.len()];
        math::log(&self.total, &mut logs);
        dot(&logs, &self.cloud.weights)
    }

    fn members(&self, index: usize) -> Option<Members> {
        let Entry { way, ratios } = &self.entries[index];
        self.cloud.members(
            ratios.iter().zip(&self.total).map(|(own, total)| way.share * own / total).collect(),
        )
    }

    /// What one fitted number of a way would add to the score by chance.
    fn unit(&self, index: usize) -> f64 {
        self.members(index).map_or(0.0, |it| it.mass / it.count)
    }

    /// With another way in a place, or in a new one.
    fn with(&self, index: usize, way: Option<Way>, share: f64) -> Option<Self> {
        let way = Way { share, ..way? };
        let entry = way
            .is_valid(self.cloud.z.rows())
            .then(|| Entry { ratios: self.cloud.ratios(&way).into(), way })?;
        let mut new = self.clone();
        new.entries.splice(index..self.entries.len().min(index + 1), [entry]);
        new.reweigh(1);
        Some(new)
    }

    fn refit(&mut self, index: usize) -> Result<()> {
        stop::check()?;
        let (Some(members), cloud) = (self.members(index).filter(|it| it.count > 4.0), self.cloud)
        else {
            return Ok(());
        };
        let old = self.entries[index].way.clone();
        let new = if old.is_shell() {
            cloud.shell(&members, old.axes.is_empty())
        } else {
            cloud.wedge(&members)
        };
        self.reweigh(1);
        // A way that keeps its axes has fitted only its depth.
        let freedom = |way: &Way| if way.axes == old.axes { 3.0 } else { cloud.freedom(way) };
        let mut best = self.score();
        for way in [cloud.deepened(&old, &members), new].into_iter().flatten() {
            let penalty = 0.5 * freedom(&way) * members.mass / members.count;
            if let Some(other) =
                self.with(index, Some(way), old.share).filter(|it| it.score() - penalty > best)
            {
                (best, *self) = (other.score() - penalty, other);
            }
        }
        Ok(())
    }

    /// Which particles lie mostly along some directions, or along one with its sign.
    fn along(&self, directions: &[Vec<f64>]) -> Vec<f64> {
        const COSINE: f64 = 0.5;
        let (y, lengths) =
            (project(directions, self.cloud.y.view()), squared_lengths(self.cloud.y.view()));
        let is_along = |(k, own): (usize, f64)| {
            own > COSINE * COSINE * lengths[k] && (y.rows() > 1 || y.row(0)[k] > 0.0)
        };
        squared_lengths(y.view())
            .into_iter()
            .enumerate()
            .map(|it| f64::from(is_along(it)))
            .collect()
    }

    /// A wedge for the particles near one that the mixture fails to cover, and a shell through it.
    fn seeded(&self, seed: usize) -> (Vec<f64>, [Option<Way>; 2]) {
        let (cloud, y) = (self.cloud, self.cloud.y.column(seed));
        let near = self.along(&[Vec::from_iter(y.iter().map(|it| it / dot(&y, &y).sqrt()))]);
        let mut uncovered =
            Vec::from_iter(self.total.iter().map(|total| 1.0 / (1.0 + 4.0 * total * total)));
        multiply_by(&mut uncovered, &near);
        let mut round = cloud.members(near);
        for _ in 0..2 {
            let directions = round.map(|it| cloud.stretched(&it)).filter(|it| it.len() > 1);
            round = directions.and_then(|it| cloud.members(self.along(&it)));
        }
        let wedge = cloud.members(uncovered.clone()).and_then(|it| cloud.wedge(&it));
        (uncovered, [wedge, round.and_then(|it| cloud.shell(&it, false))])
    }

    /// False if the way does not pay.
    fn add(&mut self, way: Option<Way>) -> Result<bool> {
        let (index, share) = (self.entries.len(), way.as_ref().map_or(0.0, |it| it.share));
        let Some(mut new) = self.with(index, way, share) else { return Ok(false) };
        for _ in 0..2 {
            new.refit(index)?;
        }
        new.reweigh(3);
        let penalty = new.cloud.freedom(&new.entries[index].way) * new.unit(index);
        // The first way has nothing to beat, and any other must be worth its time.
        let is_better = index == 0
            || new.score() - self.score() > penalty + 0.02 * new.entries[index].way.share;
        if is_better {
            *self = new;
        }
        Ok(is_better)
    }

    fn prune(&mut self) -> Result<()> {
        self.entries.retain(|it| it.way.share > NEGLIGIBLE);
        order::falling(&mut self.entries, |it| it.way.share);
        self.reweigh(2);
        let steps = if self.entries.len() > 2 * MAX_FITTED { 0 } else { 2 };
        for index in (0..self.entries.len()).rev() {
            let Entry { way, ratios } = &self.entries[index];
            let is_needed =
                ratios.iter().zip(&self.total).any(|(own, total)| way.share * own > 0.98 * total);
            if !is_needed {
                stop::check()?;
                let (mut new, allowed) = (self.clone(), 2.0 * self.unit(index) + 0.02 * way.share);
                new.entries.remove(index);
                new.reweigh(steps);
                if self.score() - new.score() < allowed {
                    *self = new;
                }
            }
        }
        Ok(())
    }

    /// The ways that it settles on, and some shells that these particles cannot judge.
    pub fn improved(mut self) -> Result<(Vec<Way>, Vec<Way>)> {
        let (cloud, mut untried) = (self.cloud, Vec::<Way>::new());
        self.prune()?;
        (0..self.entries.len().min(MAX_FITTED)).try_for_each(|index| self.refit(index))?;
        if let Some(all) = cloud.members(vec![1.0; self.total.len()]) {
            self.add(cloud.wedge(&all))?;
            self.add(cloud.shell(&all, true))?;
        }
        let (mut failures, mut interest) = (0, cloud.weights.clone());
        for _ in 0..MAX_ADDED + MAX_FAILURES {
            let need = |k: &usize| interest[*k] / self.total[*k];
            let seed = (0..interest.len()).max_by(|a, b| need(a).total_cmp(&need(b)));
            let Some(seed) = seed.filter(|&it| failures < MAX_FAILURES && self.total[it] < 0.5)
            else {
                break;
            };
            let (covered, [wedge, shell]) = self.seeded(seed);
            if self.add(shell.clone())? {
                continue;
            }
            let is_like = |a: &Way, b: &Way| {
                let overlap = a.axes.iter().flat_map(|x| b.axes.iter().map(|y| dot(x, y).powi(2)));
                b.is_shell() && overlap.sum::<f64>() > a.axes.len() as f64 - 0.1
            };
            let known = || self.entries.iter().map(|it| &it.way).chain(&untried);
            untried.extend(shell.filter(|new| !known().any(|way| is_like(new, way))));
            if !self.add(wedge)? {
                failures += 1;
                interest.iter_mut().zip(covered).for_each(|(it, covered)| *it *= 1.0 - covered);
                interest[seed] = 0.0;
            }
        }
        self.reweigh(8);
        self.prune()?;
        Ok((self.entries.into_iter().map(|it| it.way).collect(), untried))
    }
}

/// Moves the shares most of the way to those of the least variance (Kleiss and Pittau, 1994). Gives
/// the squared coefficient of variation too.
pub fn steadiest(cloud: &Cloud, mut ways: Ways) -> (Ways, f64) {
    const STEPS: usize = 12;
    const KEPT: f64 = 0.4;
    let ratios = Vec::from_iter(ways.0.iter().map(|way| cloud.ratios(way)));
    let first = Vec::from_iter(ways.0.iter().map(|way| way.share));
    let (mut shares, mut square) = (first.clone(), 0.0);
    for _ in 0..STEPS {
        let mut total = vec![LEAST; cloud.weights.len()];
        for (((way, own), first), share) in ways.0.iter_mut().zip(&ratios).zip(&first).zip(&shares)
        {
            way.share = KEPT * first + (1.0 - KEPT) * share;
            add_scaled(&mut total, way.share, own);
        }
        let pulls =
            Vec::from_iter(cloud.weights.iter().zip(&total).map(|(weight, it)| weight / (it * it)));
        square = dot(&pulls, &total);
        shares
            .iter_mut()
            .zip(&ratios)
            .for_each(|(share, own)| *share *= (dot(own, &pulls) / square).sqrt().max(1e-3));
        let sum: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= sum);
    }
    (ways, square - 1.0)
}
