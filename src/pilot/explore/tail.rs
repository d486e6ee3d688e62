//! Follows mass that lies beyond an edge, far out in one direction of the normal scores.

use crate::error::Result;
use crate::maps::mixture::Part;
use crate::maps::reflection::Reflection;
use crate::maps::scores;
use crate::pilot::direction::{is_oblique, refine, reflected};
use crate::pilot::{Pilot, grid, train};
use crate::rows::Rows;
use crate::simd::reduce::{self, dot};
use crate::simd::{linear, math};

/// In fewer dimensions a mirror seldom earns its cost.
const LEAST_DIMENSION: usize = 3;

/// Shifted by t, a flat tail has a squared coefficient of variation of about t. At this many times
/// that, it is not flat.
const UNEVEN: f64 = 3.0;

/// `plain` with a mirror towards the scores `mean`, and its first axis shifted to them.
fn shifted(plain: &Part, mean: &[f64]) -> Option<Part> {
    let (mirror, mut first) = (Reflection::towards(mean)?, mean.to_vec());
    mirror.reflect(&mut first);
    let levels = Vec::from_iter((0..=train::BINS).map(|k| k as f64 / train::BINS as f64));
    let mut edges = Rows::new(1, levels.len());
    math::normal_quantile(&levels, edges.row_mut(0));
    linear::scale_and_shift(edges.row_mut(0), 1.0, first[0].clamp(-5.0, 5.0));
    scores::to_cube(&mut edges, &mut Default::default());
    Some(train::with_splines(
        &reflected(plain, mirror),
        vec![Some(grid::defended(edges.row(0).to_vec())?)],
    ))
}

/// A part for an integrand that is 0 but far out in one direction, as a rare event or an option
/// far from the money is. The points `x` stand for its mass, and `plain` is uniform.
pub fn follow(pilot: &mut Pilot<'_>, plain: &Part, mut x: Rows) -> Result<Option<Part>> {
    let rounds = 3 * (2 * train::round_length(pilot)).max(512);
    if pilot.dimension() < LEAST_DIMENSION || pilot.ledger.room(0.5) < 2 * rounds {
        return Ok(None);
    }
    scores::from_box(&pilot.problem.domain.intervals, &mut x);
    let mut mean = Vec::from_iter(x.iter().map(|z| reduce::survey(z).sum / z.len() as f64));
    // Points on both sides of the middle are of two tails, or of none.
    let is_beyond = |point: usize| dot(&x.column(point), &mean) > 0.2 * dot(&mean, &mean);
    if !(is_oblique(&mean) && (0..x.len()).all(is_beyond)) {
        return Ok(None);
    }
    let mut squared_cv = f64::INFINITY;
    for _ in 0..3 {
        let Some(part) = shifted(plain, &mean) else { return Ok(None) };
        let (direction, sample) = refine(pilot, &part)?;
        (mean, squared_cv) = (direction, sample.squared_cv);
        let size = reduce::survey(&sample.sizes).sum / sample.sizes.len() as f64;
        linear::scale_and_shift(&mut mean, 1.0 / size, 0.0);
    }
    Ok(shifted(plain, &mean).filter(|_| squared_cv < UNEVEN * dot(&mean, &mean).sqrt()))
}
