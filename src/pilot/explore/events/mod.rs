//! Recognises an integrand that is 0 but on a rare event, and takes a first look at the event.
//!
//! It works in normal scores, which for a density are those of a `laplace` approximation. A `gauge`
//! reads the integrand there with the margins that lead to the event, and particles follow `levels`.

pub mod gauge;
mod laplace;
pub mod levels;

use gauge::{Gauge, Particle};
use levels::Population;

use super::limits;
use crate::error::Result;
use crate::maps::axes::Axes;
use crate::maps::guides::lines::MAX_DIMENSION;
use crate::maps::guides::view::View;
use crate::maps::scores;
use crate::maps::transport::is_cube;
use crate::pilot::gaussian::{moved, normals};
use crate::pilot::{Pilot, Sample};
use crate::rows::Rows;
use crate::simd::reduce::{deviations, dot, survey};

/// An event is sampled on its own below the first of these chances, and may be below the second.
const RARE: f64 = 1.0 / 30.0;
const UNCOMMON: f64 = 0.25;

/// The deviation of the logarithms of values that count as even. That of a payoff is about 1.3.
const EVEN: f64 = 2.2;
const CONSTANT: f64 = 1e-6;

/// Larger runs search as one of this size does.
const MAX_EFFORT: [u64; 2] = [1 << 20, 1 << 17];

pub struct Event {
    pub gauge: Gauge,
    pub populations: Vec<Population>,
    /// Whether there is nothing else to look for in the integrand.
    pub is_all: bool,
}

/// The size of the run that searches are proportioned to.
pub fn effort(pilot: &Pilot<'_>) -> u64 {
    pilot.ledger.size.min(MAX_EFFORT[usize::from(pilot.goal.tolerance.is_some())])
}

/// Normal scores in which the integrand is at home: those of its distribution, of the quantiles that
/// it takes, or of a density that it cuts off.
pub fn natural_view(pilot: &mut Pilot<'_>) -> Result<Option<View>> {
    let problem = pilot.problem;
    if pilot.dimension() > MAX_DIMENSION {
        return Ok(None);
    }
    let is_event =
        problem.integrand.function.as_ref().is_some_and(|it| it.with_margins().is_some());
    if is_cube(&problem.domain.intervals)
        && (is_event || problem.in_scores().is_some() || problem.of_scores().is_some())
    {
        return Ok(Some(View::plain(pilot.dimension())));
    }
    laplace::view(pilot)
}

/// The deviation of the logarithm of the integrand's size within a population. Its chains have moved
/// little across the event, so some of its particles are drawn anew in those directions.
fn log_deviation(
    pilot: &mut Pilot<'_>,
    gauge: &Gauge,
    Population { particles, .. }: &Population,
) -> Result<f64> {
    let deviation = |particles: &mut dyn Iterator<Item = &Particle>| {
        let logs = Vec::from_iter(particles.filter(|it| it.is_hit()).map(|it| gauge.log_size(it)));
        (deviations(&logs, survey(&logs).sum / logs.len() as f64).squares / logs.len() as f64)
            .sqrt()
    };
    let (own, mut random) = (deviation(&mut particles.iter()), pilot.generator());
    if own < CONSTANT {
        return Ok(own);
    }
    let redrawn = |it: &Particle| {
        let noise = normals(it.z.len(), &mut random);
        moved(&noise, 1.0 - dot(&noise, &it.z) / dot(&it.z, &it.z), &it.z)
    };
    let others = gauge.read(pilot, particles.iter().rev().take(64).map(redrawn).collect())?;
    Ok(own.max(deviation(&mut others.iter())))
}

/// `None` if the integrand is not 0 nearly everywhere, or the event is not found.
pub fn find(
    pilot: &mut Pilot<'_>,
    natural: Option<&View>,
    uniform: Option<&Sample>,
) -> Result<Option<Event>> {
    let (d, most) = (pilot.dimension(), if natural.is_some() { UNCOMMON } else { RARE });
    let is_framed = natural.is_some_and(|view| view.frame.is_some());
    // Of several chances, the least says whether to search.
    let has_several = pilot.problem.integrand.is_chance && pilot.is_vector();
    let chance = uniform.filter(|_| !is_framed).map(|sample| {
        if has_several {
            let pooled = sample.tally.pooled();
            let each = pooled.components.iter().map(|it| it.wide(it.sizes).to_f64());
            return each.fold(f64::INFINITY, f64::min) / pooled.count as f64;
        }
        let hits = sample.log_sizes().iter().filter(|&&log| log > f64::NEG_INFINITY).count();
        if sample.has_edges() || sample.is_blank() {
            hits as f64 / sample.sizes.len() as f64
        } else {
            1.0
        }
    });
    if d > MAX_DIMENSION || !chance.map_or(is_framed, |chance| chance < most) {
        return Ok(None);
    }
    let Some(mut gauge) = Gauge::new(pilot, natural.cloned().unwrap_or(View::plain(d))) else {
        return Ok(None);
    };
    // On a line with nothing to steer by, a search for peaks finds the edges exactly.
    if d == 1 && gauge.groups() == 0 {
        return Ok(None);
    }
    let count = levels::population(pilot, gauge.groups());
    let nominal = gauge.calibrate(pilot, count.max(128))?;
    // Where the margins say that the event is common, the zeros are those of a peak that underflows.
    let is_inside = |it: &&Particle| match has_several {
        true => it.hits().all(|is_hit| is_hit),
        false => it.is_hit() || it.margin() < 0.0,
    };
    let inside = nominal.iter().filter(is_inside).count();
    let chance = chance.unwrap_or(0.0).max(inside as f64 / nominal.len() as f64 - 0.02);
    if chance >= most {
        return Ok(None);
    }
    let (end, mut populations) = (pilot.ledger.spent + effort(pilot) / 4, Vec::<Population>::new());
    for group in 0..gauge.groups() {
        let best =
            populations.iter().map(|it| it.log_chance).fold(levels::LEAST_LOG_CHANCE, f64::max);
        let floor = if gauge.is_vector() {
            levels::LEAST_LOG_CHANCE
        } else {
            best + levels::NEGLIGIBLE.ln()
        };
        let budget = end.saturating_sub(pilot.ledger.spent) / (gauge.groups() - group) as u64;
        populations.extend(levels::descend(pilot, &gauge, group, &nominal, (floor, 2 * budget))?);
    }
    if !pilot.problem.hints.is_empty() && !is_framed {
        let mut z = Rows::from_columns(&pilot.problem.hints);
        scores::from_box(&pilot.problem.domain.intervals, &mut z);
        for particle in gauge.read(pilot, (0..z.len()).map(|k| z.column(k)).collect())? {
            populations.extend(levels::around(pilot, &gauge, particle)?);
        }
    }
    if populations.is_empty() {
        populations.extend(levels::first_inflated(pilot, &gauge, effort(pilot) / 6)?);
    }
    gauge.rescale(populations.iter().flat_map(Population::weighted));
    let mut deviation = 0f64;
    for population in &populations {
        deviation = deviation.max(log_deviation(pilot, &gauge, population)?);
    }
    let has_even_values = deviation < EVEN || has_several;
    // Normal scores end where doubles do, and would hide an integral that diverges.
    if let Some(first) = populations
        .first()
        .filter(|_| (CONSTANT..EVEN).contains(&deviation) && !is_framed && natural.is_some())
        .filter(|_| !has_several)
    {
        let anchor = pilot.problem.domain.in_box(Rows::from_flat(&first.particles[0].z, d));
        limits::probe(pilot, &mut Axes::plain(d), &anchor.column(0))?;
    }
    let is_all = natural.is_some() && chance < RARE && has_even_values;
    let is_found =
        !populations.is_empty() && (has_even_values || natural.is_none() && gauge.groups() > 0);
    Ok(is_found.then_some(Event { gauge, populations, is_all }))
}
