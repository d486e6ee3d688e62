//! Some values of the integrand, by which a checkpoint knows it again.
//!
//! The points lie where the mass is, and on both sides of its edges. The values come from the
//! user's own function and never from its tape, so they do not depend on how it is run.

use super::weigh::Values;
use super::{Problem, Recipe, Sampler};
use crate::error::{Error, Result};
use crate::function::Route;
use crate::maps::mixture::Part;
use crate::order;
use crate::points::{Family, Seed};
use crate::stats::marks::Place;
use crate::wide::Wide;

/// Points that are spread over the whole domain.
const SPREAD: usize = 4;

/// The most components whose values format version 2 keeps. They are evenly chosen.
const COMPONENTS_V2: usize = 16;

/// The most points, of which the later ones were each the run's heaviest after some round.
const MAX_POINTS: usize = 40;

/// Lines that are searched for a jump, and the halvings of each.
const LINES: usize = 3;
const HALVINGS: usize = 18;

/// Evaluations at each point of a noisy integrand. Two sets of four from any one distribution lie
/// apart with a chance of 1 in 35, so [`APART`] points of 16 do with a chance of 4e-6.
/// Each further point divides that by about 25.
const REPEATS: usize = 4;
const APART: usize = 6;

/// Of a value, for the libraries and processors of another machine.
const TOLERANCE: f64 = 1e-9;

/// A run that meets a value e^5 times its greatest has found new mass, and takes a new fingerprint.
const NEW_MASS: f64 = 5.0;

/// The least and the greatest value at one point, for each component.
type Ranges = Vec<[Wide; 2]>;

#[derive(Clone, Debug)]
pub struct Fingerprint {
    pub points: Vec<Vec<f64>>,
    pub ranges: Vec<Ranges>,
    /// See [`crate::stats::marks::Marks::log_greatest`], when it was taken.
    pub log_greatest: f64,
}

pub fn refusal(reason: &str) -> Error {
    Error::Invalid(format!(
        "the checkpoint is from another problem: {reason}. Pass another path, or delete the file to start anew"
    ))
}

const OTHER_VALUES: &str = "the integrand's values at its stored points differ";

/// a - b, and the size of the greater, in the units of the greater.
fn difference(a: Wide, b: Wide) -> [f64; 2] {
    let unit = if a.log() > b.log() { a.exponent } else { b.exponent };
    [a.in_units(unit) - b.in_units(unit), a.in_units(unit).abs().max(b.in_units(unit).abs())]
}

fn exceeds(a: Wide, b: Wide, tolerance: f64) -> bool {
    let [gap, size] = difference(a, b);
    gap > tolerance * size
}

fn measure(problem: &Problem, points: &[Vec<f64>]) -> Result<Vec<Ranges>> {
    let values = Values::at(problem, points, Route::Original)?;
    let rows = 0..problem.components();
    let at = |column| rows.clone().map(|row| [values.value(column, row); 2]).collect();
    Ok((0..points.len()).map(at).collect())
}

/// Widens the ranges by so many more evaluations.
fn repeat(problem: &Problem, points: &[Vec<f64>], all: &mut [Ranges], times: usize) -> Result<()> {
    for _ in 0..times {
        let again = measure(problem, points)?;
        for ([least, greatest], &[new, _]) in all.iter_mut().flatten().zip(again.iter().flatten()) {
            *least = if exceeds(*least, new, 0.0) { new } else { *least };
            *greatest = if exceeds(new, *greatest, 0.0) { new } else { *greatest };
        }
    }
    Ok(())
}

fn is_noisy(all: &[Ranges]) -> bool {
    all.iter().flatten().any(|&[least, greatest]| exceeds(greatest, least, TOLERANCE))
}

/// A point with its values.
type Node = (Vec<f64>, Ranges);

/// How much the values change from one point to another, in units of `scales`. A component that
/// comes or goes counts above all else.
fn change(a: &Node, b: &Node, scales: &[Wide]) -> f64 {
    let of = |((a, b), scale): ((&[Wide; 2], &[Wide; 2]), &Wide)| {
        let gap = ((a[0] / *scale).to_f64() - (b[0] / *scale).to_f64()).abs();
        if (a[0].mantissa == 0.0) != (b[0].mantissa == 0.0) { 1e9 } else { gap.min(1e6) }
    };
    a.1.iter().zip(&b.1).zip(scales).filter(|(_, scale)| scale.mantissa != 0.0).map(of).sum()
}

/// Pairs of close points with a jump between them, on lines from the first node to the others.
/// A region that grows keeps the values of all points inside it, so only these can show that.
fn straddle_jumps(problem: &Problem, nodes: &[Node]) -> Result<Vec<Node>> {
    let greatest = |row: usize| {
        let values = nodes.iter().map(|node| node.1[row][0]);
        values.max_by(|a, b| a.log().total_cmp(&b.log())).unwrap_or_default()
    };
    let scales = Vec::from_iter((0..nodes[0].1.len()).map(greatest));
    let jump = |[a, b]: &[Node; 2]| change(a, b, &scales);
    let mut pairs = Vec::from_iter(nodes[1..].iter().map(|end| [nodes[0].clone(), end.clone()]));
    order::falling(&mut pairs, |it| jump(it));
    pairs.truncate(LINES);
    for _ in 0..HALVINGS {
        pairs.retain(|pair| jump(pair) > 1e-3);
        if pairs.is_empty() {
            break;
        }
        let middle =
            |[a, b]: &[Node; 2]| a.0.iter().zip(&b.0).map(|(a, b)| 0.5 * (a + b)).collect();
        let points: Vec<Vec<f64>> = pairs.iter().map(middle).collect();
        let middles = points.iter().cloned().zip(measure(problem, &points)?);
        for (pair, middle) in pairs.iter_mut().zip(middles) {
            let [first, second] = [0, 1].map(|end| change(&pair[end], &middle, &scales));
            pair[usize::from(first > second)] = middle;
        }
    }
    // Where a value underflows, its digits depend on the machine.
    let is_jump = |[a, b]: &[Node; 2]| {
        let sizes = a.1.iter().zip(&b.1).zip(&scales);
        sizes.into_iter().any(|((a, b), scale)| a[0].log().max(b[0].log()) > scale.log() - 40.0)
    };
    Ok(pairs.into_iter().filter(is_jump).flatten().collect())
}

impl Fingerprint {
    /// The points that a run brings, and the most of them that are its heaviest.
    pub const OWN: usize = 12;
    pub const HEAVIEST: usize = 8;

    pub fn of(problem: &Problem, mut points: Vec<Vec<f64>>, log_greatest: f64) -> Result<Self> {
        let domain = &problem.domain;
        let recipe = Recipe::alone(Part::direct(Family::Plain), Seed::new(&[]), 1, SPREAD as u64);
        let even = Sampler::new(recipe, domain);
        let place = |index| Place { part: 0, replicate: 0, index, member: 0 };
        points.extend((0..SPREAD as u64).map(|index| even.locate(place(index)).0));

        let mut ranges = measure(problem, &points)?;
        repeat(problem, &points, &mut ranges, 1)?;
        if is_noisy(&ranges) {
            repeat(problem, &points, &mut ranges, REPEATS - 2)?;
        } else if log_greatest.is_finite() {
            let plain = points.iter().map(|point| domain.without_complements(point));
            let nodes = Vec::from_iter(plain.zip(ranges.clone()));
            let known = |node: &Node| nodes.iter().any(|first| first.0 == node.0);
            for node in straddle_jumps(problem, &nodes)?.into_iter().filter(|node| !known(node)) {
                points.push(node.0);
                ranges.push(node.1);
            }
        }
        Ok(Self { points, ranges, log_greatest })
    }

    /// Whether the run has found mass since, which these points may miss.
    pub fn is_outgrown(&self, log_greatest: f64) -> bool {
        log_greatest > self.log_greatest + NEW_MASS
    }

    /// Takes in further points, unless it has them already or the integrand is noisy.
    pub fn add(&mut self, problem: &Problem, mut points: Vec<Vec<f64>>) -> Result<()> {
        points.retain(|point| !self.points.contains(point));
        let is_whole = self.ranges.iter().all(|ranges| ranges.len() == problem.components());
        let has_room = self.points.len() < MAX_POINTS;
        if is_whole && has_room && !points.is_empty() && !is_noisy(&self.ranges) {
            self.ranges.extend(measure(problem, &points)?);
            self.points.extend(points);
        }
        Ok(())
    }

    /// The most points, in any one component, whose values lie apart from the stored ones.
    fn points_apart(&self, found: &[Ranges]) -> usize {
        let [kept, all] = [&self.ranges[..], found].map(|it| it.first().map_or(0, Vec::len));
        let step = if kept == all { 1 } else { all.div_ceil(COMPONENTS_V2) };
        let in_component = |row: usize| {
            let pairs = self.ranges.iter().zip(found);
            let pairs = pairs.filter_map(|(old, new)| old.get(row).zip(new.get(row * step)));
            let top = pairs.clone().map(|(old, _)| old[1].log()).fold(f64::NEG_INFINITY, f64::max);
            let is_apart = |(old, new): &(&[Wide; 2], &[Wide; 2])| {
                let matters = old.iter().chain(*new).any(|value| value.log() > top - 40.0);
                matters
                    && (exceeds(old[0], new[1], TOLERANCE) || exceeds(new[0], old[1], TOLERANCE))
            };
            pairs.filter(is_apart).count()
        };
        (0..kept).map(in_component).max().unwrap_or(0)
    }

    pub fn verify(&self, problem: &Problem) -> Result<()> {
        if self.points.iter().any(|point| point.len() != problem.domain.dimension()) {
            return Err(refusal("its points have another dimension"));
        }
        let mut found = measure(problem, &self.points)?;
        if self.points_apart(&found) == 0 {
            return Ok(());
        }
        repeat(problem, &self.points, &mut found, REPEATS - 1)?;
        let for_noise = APART + (problem.components() / 16).max(1).ilog(25) as usize;
        let least = if is_noisy(&self.ranges) || is_noisy(&found) { for_noise } else { 1 };
        if self.points_apart(&found) < least { Ok(()) } else { Err(refusal(OTHER_VALUES)) }
    }
}

/// The fingerprint of format version 1: means over twelve points.
#[derive(Clone, Debug)]
pub struct FingerprintV1 {
    /// Row by row, with a last row of zeros.
    pub points: Vec<f64>,
    /// For each component, the mean of its values and of their sizes.
    pub means: Vec<[Wide; 2]>,
}

impl FingerprintV1 {
    const POINTS: usize = 12;

    /// These values came through tapes and quantile tables that were good to about nine digits.
    const TOLERANCE: f64 = 1e-7;

    pub fn verify(&self, problem: &Problem) -> Result<()> {
        let d = problem.domain.dimension();
        if self.points.len() != (d + 1) * Self::POINTS || self.means.len() != problem.components() {
            return Err(refusal(OTHER_VALUES));
        }
        let point = |k: usize| self.points[k..].iter().step_by(Self::POINTS).take(d).copied();
        let points = Vec::from_iter((0..Self::POINTS).map(|k| Vec::from_iter(point(k))));
        let values = Values::at(problem, &points, Route::Original)?;
        let agrees = |(row, [mean, size]): (usize, &[Wide; 2])| {
            let own = (0..Self::POINTS).map(|k| values.value(k, row).in_units(size.exponent));
            let sums = own.fold([0.0; 2], |sums, x| [sums[0] + x, sums[1] + x.abs()]);
            sums.into_iter().zip([mean, size]).all(|(sum, old)| {
                let gap = sum / Self::POINTS as f64 - old.in_units(size.exponent);
                gap.abs() <= Self::TOLERANCE * size.mantissa
            })
        };
        self.means.iter().enumerate().all(agrees).then_some(()).ok_or_else(|| refusal(OTHER_VALUES))
    }
}
