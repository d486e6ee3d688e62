//! Finds a direction across the axes along which the integrand does most of its varying.

use super::{Pilot, Sample, grid, train};
use crate::engine::Design;
use crate::error::Result;
use crate::maps::adaptive::Spline;
use crate::maps::mirror::Mirror;
use crate::maps::scores;
use crate::rows::Rows;
use crate::simd::reduce::{self, dot};
use crate::simd::{linear, math};

/// In fewer dimensions, or with a smaller run, a mirror seldom earns its cost. For a tail it
/// earns more.
const LEAST_DIMENSION: usize = 6;
const LEAST_TAIL_DIMENSION: usize = 3;
const LEAST_SIZE: u64 = 1 << 15;

/// The share of the variance that a straight line in the normal scores must explain.
const LEAST_SHARE: f64 = 0.15;

/// Shifted by t, a flat tail has an unevenness of about t. At this many times that, it is not flat.
const UNEVEN: f64 = 3.0;

/// The covariance of the sizes with the normal score of each coordinate, before any mirror.
fn covariances(sample: &Sample, dimension: usize) -> Vec<f64> {
    let (design, count) = (&sample.sampler.design, sample.sizes.len() as f64);
    let mean = reduce::survey(&sample.sizes).sum / count;
    let (mut u, mut z) = (vec![0.0; sample.length()], vec![0.0; sample.length()]);
    let mut sums = vec![0.0; dimension];
    for (replicate, sizes) in sample.sizes.chunks(sample.length()).enumerate() {
        for (axis, sum) in sums.iter_mut().enumerate() {
            sample.uniforms(replicate, axis, &mut u);
            let spline = design.map.spline(axis);
            if spline.is_some() {
                design.warp(axis, &mut u);
            }
            math::normal_quantile(&u, &mut z);
            // Scores that no map has moved have the mean 0, so a constant adds only noise.
            *sum += reduce::centered_dot(sizes, if spline.is_some() { 0.0 } else { mean }, &z, 0.0);
        }
    }
    linear::scale_and_shift(&mut sums, 1.0 / count, 0.0);
    sums
}

fn is_oblique(direction: &[f64]) -> bool {
    direction.iter().all(|x| x * x < 0.7 * dot(direction, direction))
}

/// A better direction than that of the design's mirror, and the sample that showed it. Once the
/// ridge is near the first axis, quasi-random points measure what is left far better.
fn refine(pilot: &mut Pilot<'_>, design: &Design) -> Result<(Vec<f64>, Sample)> {
    let sample = pilot.sample(design.clone(), 1, (2 * train::round_length(pilot)).max(512))?;
    let mut direction = covariances(&sample, pilot.dimension());
    design.mirror.iter().for_each(|mirror| mirror.reflect(&mut direction));
    Ok((direction, sample))
}

/// A mirror that puts the ridge on the first axis, if a uniform `sample` shows one.
pub fn follow(pilot: &mut Pilot<'_>, sample: &Sample) -> Result<Option<Mirror>> {
    let (dimension, count) = (pilot.dimension(), sample.sizes.len() as f64);
    if dimension < LEAST_DIMENSION || pilot.size < LEAST_SIZE {
        return Ok(None);
    }
    let mut direction = covariances(sample, dimension);
    let variance = sample.unevenness * (reduce::survey(&sample.sizes).sum / count).powi(2);
    let share = dot(&direction, &direction) / variance;
    if !(share > LEAST_SHARE + dimension as f64 / count && is_oblique(&direction)) {
        return Ok(None);
    }
    for _ in 0..2 {
        let design =
            Design { mirror: Mirror::towards(&direction), ..sample.sampler.design.clone() };
        direction = refine(pilot, &design)?.0;
    }
    Ok(Mirror::towards(&direction))
}

/// `plain` with a mirror towards the scores `mean`, and its first axis shifted to them.
fn shifted(plain: &Design, mean: &[f64]) -> Option<Design> {
    let (mirror, mut first) = (Mirror::towards(mean)?, mean.to_vec());
    mirror.reflect(&mut first);
    let levels = Vec::from_iter((0..=train::BINS).map(|k| k as f64 / train::BINS as f64));
    let mut edges = Rows::new(1, levels.len());
    math::normal_quantile(&levels, edges.row_mut(0));
    linear::scale_and_shift(edges.row_mut(0), 1.0, first[0].clamp(-5.0, 5.0));
    scores::to_cube(&mut edges, &mut Default::default());
    let mut design = Design { mirror: Some(mirror), ..plain.clone() };
    design.map.0 = vec![Some(defended(edges.row(0).to_vec())?)];
    Some(design)
}

/// The spline through some edges, with a share of the points spread evenly. Behind a mirror those
/// are uniform in the whole box, so they find any other tail.
pub fn defended(mut edges: Vec<f64>) -> Option<Spline> {
    const SHARE: f64 = 0.25;
    let bins = edges.len() - 1;
    (edges[0], edges[bins]) = (0.0, 1.0);
    let mass = |pair: &[f64]| (1.0 - SHARE) / bins as f64 + SHARE * (pair[1] - pair[0]);
    grid::spline(grid::quantiles(&edges, &Vec::from_iter(edges.windows(2).map(mass)), bins))
}

/// A design for an integrand that is 0 but far out in one direction, as a rare event or an option
/// far from the money is. The points `x` stand for its mass, and `plain` is a uniform design.
pub fn follow_tail(pilot: &mut Pilot<'_>, plain: &Design, mut x: Rows) -> Result<Option<Design>> {
    let rounds = 3 * (2 * train::round_length(pilot)).max(512);
    if pilot.dimension() < LEAST_TAIL_DIMENSION || pilot.room(0.5) < 2 * rounds {
        return Ok(None);
    }
    scores::from_box(&pilot.problem.domain.intervals, &mut x);
    let mut mean = Vec::from_iter(x.iter().map(|z| reduce::survey(z).sum / z.len() as f64));
    // Points on both sides of the middle are of two tails, or of none.
    let is_beyond = |point: usize| dot(&x.column(point), &mean) > 0.2 * dot(&mean, &mean);
    if !(is_oblique(&mean) && (0..x.len()).all(is_beyond)) {
        return Ok(None);
    }
    let mut unevenness = f64::INFINITY;
    for _ in 0..3 {
        let Some(design) = shifted(plain, &mean) else { return Ok(None) };
        let (direction, sample) = refine(pilot, &design)?;
        (mean, unevenness) = (direction, sample.unevenness);
        let size = reduce::survey(&sample.sizes).sum / sample.sizes.len() as f64;
        linear::scale_and_shift(&mut mean, 1.0 / size, 0.0);
    }
    Ok(shifted(plain, &mean).filter(|_| unevenness < UNEVEN * dot(&mean, &mean).sqrt()))
}
