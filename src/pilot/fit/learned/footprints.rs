//! Points that climbs have passed. A climb from far out meets a ridge early and follows its crest, so
//! these show the stretches that a model's own points miss.

use super::model::Model;
use super::particles::Particles;
use crate::error::Result;
use crate::maps::tails::HeavyTails;
use crate::maps::transport::Target;
use crate::pilot::Pilot;
use crate::pilot::explore::climb::{self, Climb};
use crate::pilot::explore::modes::Modes;
use crate::pilot::landscape::Landscape;
use crate::pilot::sample::systematic;
use crate::rows::Rows;

/// A climb starts at the furthest of these normal scores at which the integrand has not underflowed.
const SCORES: [f64; 6] = [2.0, 2.5, 3.0, 3.5, 4.0, 4.7];
const STEPS: u64 = 16;
const MAX_CLIMBS: u64 = 48;

/// The paths of short climbs from the far ends of the components' axes.
fn from_ends(
    pilot: &mut Pilot<'_>,
    model: &Model,
    landscape: &Landscape,
    budget: u64,
) -> Result<Vec<Vec<f64>>> {
    let (intervals, d) = (&landscape.target.intervals, model.dimension());
    let plain = Target { intervals: intervals.clone(), complements: Vec::new() };
    let ends = (2 * d * model.components.len()) as u64;
    let count =
        (budget / (STEPS * landscape.cost() + SCORES.len() as u64)).min(MAX_CLIMBS).min(ends);
    // Light components lie at the ends of ridges, so all count alike.
    let components = systematic(&vec![1.0; model.components.len()], count as usize);
    let mut climbs = Vec::new();
    for (k, index) in components.into_iter().enumerate() {
        let mut z = Rows::new(d, SCORES.len());
        z.row_mut(k / 2 % d).copy_from_slice(&SCORES.map(|score| score * [1.0, -1.0][k % 2]));
        let y = model.place(index, z, HeavyTails(0.0), intervals);
        let [heights, _] = landscape.heights_under(pilot, &model.map, &y)?;
        let Some(last) = heights.iter().rposition(|it| it.is_finite()) else { continue };
        let x = model.map.place(&plain, &y).0;
        let own = model.components[index].gaussian();
        let factor = own.carried(intervals, Some(&model.map), Some(&landscape.map)).factor;
        let start = landscape.map.lift(intervals, &x).0.column(last);
        climbs.push(Climb::new(start, 0, factor.times_transposed(&factor)));
    }
    climbs.retain(|it| it.point.iter().all(|y| y.is_finite()));
    climb::run(pilot, landscape, &mut climbs, count * STEPS * landscape.cost(), &|_| false)?;
    Ok(climbs.into_iter().flat_map(|it| it.path).map(|it| it.0).collect())
}

/// Some from the search for modes, and some new ones. They stand for no volume.
pub fn gather(pilot: &mut Pilot<'_>, model: &Model, modes: &Modes) -> Result<Particles> {
    let (landscape, size) = (&modes.landscape, pilot.ledger.size);
    let new = from_ends(pilot, model, landscape, (pilot.ledger.room(1.0) / 8).min(size / 64))?;
    let (all, most) = (
        [new, modes.footprints.clone()].concat(),
        (pilot.ledger.room(1.0) / 8).min(size / 128) as usize,
    );
    let chosen = Vec::from_iter(all.iter().step_by(all.len() / (most + 1) + 1).take(most).cloned());
    let y = if chosen.is_empty() {
        Rows::new(model.dimension(), 0)
    } else {
        Rows::from_columns(&chosen)
    };
    let mut all = Particles::at(pilot, landscape, &landscape.map, y)?;
    all.volumes = vec![f64::NEG_INFINITY; all.len()];
    Ok(all.chosen(&|k| all.heights[k].is_finite()).carried(
        &landscape.target,
        &landscape.map,
        &model.map,
    ))
}
