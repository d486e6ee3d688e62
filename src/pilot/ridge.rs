//! Finds a direction across the axes along which the integrand does most of its varying.

use super::{Pilot, Sample, train};
use crate::error::Result;
use crate::maps::mirror::Mirror;
use crate::simd::{linear, math, reduce};

/// In fewer dimensions, or with a smaller run, a mirror seldom earns its cost.
const LEAST_DIMENSION: usize = 6;
const LEAST_SIZE: u64 = 1 << 15;

/// The share of the variance that a straight line in the normal scores must explain.
const LEAST_SHARE: f64 = 0.15;

/// The correlation of the integrand's size with the normal score of each coordinate.
fn correlations(sample: &Sample, dimension: usize) -> Vec<f64> {
    let mut sums = vec![0.0; dimension];
    let mut sizes = sample.sizes.clone();
    let count = sizes.len() as f64;
    let mean = reduce::survey(&sizes).sum / count;
    let norm = (reduce::deviations(&sizes, mean).squares * count).sqrt();
    linear::scale_and_shift(&mut sizes, 1.0 / norm, -mean / norm);
    let length = sample.length();
    let (mut u, mut z) = (vec![0.0; length], vec![0.0; length]);
    for (replicate, sizes) in sizes.chunks(length).enumerate() {
        for (axis, sum) in sums.iter_mut().enumerate() {
            sample.uniforms(replicate, axis, &mut u);
            math::normal_quantile(&u, &mut z);
            *sum += reduce::dot(sizes, &z);
        }
    }
    sums
}

/// A mirror that puts the ridge on the first axis, if a uniform `sample` shows one.
pub fn follow(pilot: &mut Pilot<'_>, sample: &Sample) -> Result<Option<Mirror>> {
    let dimension = pilot.dimension();
    if dimension < LEAST_DIMENSION || pilot.size < LEAST_SIZE {
        return Ok(None);
    }
    let mut direction = correlations(sample, dimension);
    let share = reduce::dot(&direction, &direction);
    let noise = dimension as f64 / sample.sizes.len() as f64;
    let is_oblique = direction.iter().all(|x| x * x < 0.7 * share);
    if !(share > LEAST_SHARE + noise && is_oblique) {
        return Ok(None);
    }
    let mut design = sample.sampler.design.clone();
    // Once the ridge is near the first axis, quasi-random points measure what is left far better.
    for _ in 0..2 {
        let Some(mirror) = Mirror::towards(&direction) else { return Ok(None) };
        design.mirror = Some(mirror.clone());
        let length = (2 * train::round_length(pilot)).max(512);
        direction = correlations(&pilot.sample(design.clone(), 1, length)?, dimension);
        mirror.reflect(&mut direction);
    }
    Ok(Mirror::towards(&direction))
}
