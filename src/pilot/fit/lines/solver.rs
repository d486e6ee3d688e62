//! Chooses how lines find their crossings, and counts what that costs.

use super::guided;
use crate::error::Result;
use crate::function::{Function, Pace, Scratch};
use crate::maps::Domain;
use crate::maps::guides::Course;
use crate::maps::guides::lines::{Compiled, DOUBTED, Lines, MAX_STEPS};
use crate::maps::guides::view::View;
use crate::maps::mixture::{Part, Truncation};
use crate::pilot::Pilot;
use crate::pilot::sample::tempered;
use crate::points::Family;
use crate::program::Shape;
use crate::rows::Rows;
use crate::simd::reduce::survey;

/// The share of the integral that a solver may place on the wrong side of an edge.
const MAX_ASTRAY: f64 = 0.015;

/// Lines that cost more evaluations than this have not been seen to pay.
const MAX_COST: f64 = 40.0;

/// Where many edges meet a line, one that few points meet may be missed by all.
const CROWDED: Truncation = Truncation { mass: 1.0, value: 0.25 };

#[derive(Clone)]
pub struct Tuned {
    pub lines: Lines,
    pub truncation: Truncation,
    /// See [`Compiled::is_constant`].
    pub is_constant: bool,
}

struct Tuner<'a> {
    view: Option<&'a View>,
    domain: Domain,
    u: Rows,
    /// The rough nanoseconds of a point with no lines.
    plain: f64,
}

impl Tuner<'_> {
    /// Sets their cost too.
    fn compile(&self, pilot: &Pilot<'_>, lines: &mut Lines) -> Compiled {
        let compiled = lines.compile(&self.domain, pilot.problem.program());
        lines.cost = 1.0 + lines.added_cost(&self.domain, &compiled).max(0.0) / self.plain;
        compiled
    }

    fn weights(&self, pilot: &mut Pilot<'_>, lines: &mut Lines) -> Result<Vec<f64>> {
        let mut out = Rows::default();
        self.compile(pilot, lines).program.evaluate(
            self.u.view(),
            &mut out,
            &mut Scratch::default(),
        )?;
        pilot.ledger.spent += ((lines.cost - 1.0) * self.u.len() as f64) as u64;
        Ok(out.row(self.u.rows()).to_vec())
    }

    /// Gives the lines as many steps as still move their crossings, and says how far the next would.
    /// Gives the weights too.
    fn converge(
        &self,
        pilot: &mut Pilot<'_>,
        lines: &mut Lines,
        shape: Shape,
    ) -> Result<Option<(f64, Vec<f64>)>> {
        lines.solver = Some((shape, 1));
        let (mut weights, mut change) = (self.weights(pilot, lines)?, f64::INFINITY);
        for steps in 2..=MAX_STEPS {
            if lines.cost > MAX_COST
                || 3.0 * lines.cost * self.u.len() as f64 > pilot.ledger.room(0.5) as f64
            {
                return Ok(None);
            }
            let mut longer = Lines { solver: Some((shape, steps)), ..lines.clone() };
            let next = self.weights(pilot, &mut longer)?;
            let gaps: f64 = weights.iter().zip(&next).map(|(a, b)| (a - b).abs()).sum();
            let before = std::mem::replace(&mut change, gaps / survey(&next).sum);
            if change.is_nan()
                || change < 0.1 / pilot.ledger.size as f64
                || steps > 4 && change > 0.7 * before
            {
                break;
            }
            (*lines, weights) = (longer, next);
        }
        Ok(change.is_finite().then_some((change, weights)))
    }

    /// The share of the integral that lies where the solver expects none, or the reverse.
    fn astray(&self, pilot: &mut Pilot<'_>, lines: &Lines, weights: &[f64]) -> Result<f64> {
        let mixture = guided(self.view, Course::Lines(lines.clone()), Part::direct(Family::Sobol));
        let Some(problem) = pilot.problem.as_sampled_by(&mixture) else { return Ok(1.0) };
        let sizes =
            tempered(&pilot.with_guided(&problem, lines.cost, |it| it.log_sizes_at(&self.u))?, 1.0)
                .0;
        let is_doubted = |k: &usize| self.u.row(0)[*k] < DOUBTED;
        let (doubted, others): (Vec<_>, Vec<_>) = (0..sizes.len()).partition(is_doubted);
        let found: f64 = doubted.iter().map(|&k| sizes[k]).sum();
        let [missed, all] = [0.0, f64::MAX].map(|most| {
            others.iter().filter(|&&k| sizes[k] <= most).map(|&k| weights[k]).sum::<f64>()
        });
        Ok(found / survey(&sizes).sum + missed / all)
    }
}

/// `None` if the lines meet an edge that has no closed form, and that none of the `shapes` fits.
pub fn tune(
    pilot: &mut Pilot<'_>,
    view: Option<&View>,
    mut lines: Lines,
    shapes: &[Shape],
) -> Result<Option<Tuned>> {
    let own = &pilot.problem.domain;
    let (Pace::Native(plain), true) =
        (pilot.problem.pace(), lines.fits(&own.intervals, view.is_some()))
    else {
        return Ok(None);
    };
    let u = pilot.uniforms((pilot.ledger.size as usize / 2048).clamp(32, 256).next_power_of_two());
    let tuner = Tuner { view, domain: view.map_or(own.clone(), |it| it.of(own)), u, plain };
    let Compiled { is_guessed, is_constant, crowding, has_doubted, .. } =
        tuner.compile(pilot, &mut lines);
    let usual = if crowding > 1 && !is_constant { CROWDED } else { Truncation::default() };
    if !is_guessed {
        return Ok((lines.cost <= MAX_COST).then_some(Tuned {
            lines,
            truncation: usual,
            is_constant,
        }));
    }
    let mut best = (MAX_ASTRAY, None);
    for &shape in shapes {
        let Some((change, weights)) = tuner.converge(pilot, &mut lines, shape)? else { continue };
        let astray = if has_doubted { tuner.astray(pilot, &lines, &weights)? } else { 0.0 };
        if astray < best.0 {
            let is_sure = shape == Shape::Monotone
                && crowding <= 1
                && change * (pilot.ledger.size as f64) < 1.0;
            let truncation = if is_sure {
                Truncation::with_error(change, pilot.ledger.size as f64)
            } else {
                CROWDED
            };
            best = (
                0.5 * astray,
                Some(Tuned { lines: lines.clone(), truncation, is_constant: false }),
            );
        }
        if astray == 0.0 {
            break;
        }
    }
    Ok(best.1)
}
