//! Decides whether the values that were not finite may count as 0.
//!
//! A pass counts each as 0, and marks a few of their points. From such a point, a bisection towards
//! one of the run's heaviest finds where the values become finite, and the values just beyond say
//! what the point would have held. There are three cases:
//!
//! - Next to nothing: the formula has broken down far out, as in `inf / inf` or `0 * log(0)`.
//! - The broken region is as thin as rounding, as at a singularity. Its mass is allowed for.
//! - Otherwise the integrand is undefined where it matters, which is an error.

use super::weigh::Values;
use super::{Problem, Run};
use crate::error::{Error, Result};
use crate::function::Route;
use crate::maps::{Domain, Interval};
use crate::order;
use crate::stats::marks::Place;
use crate::stats::review::effective_size;

/// The share of the integral of |f| that a wide broken region may take. It is allowed for too.
const NEGLIGIBLE: f64 = 1e-6;

/// The weighted value, over the mean, from which a single point amid the others matters.
const MATERIAL: f64 = 1e-3;

/// A difference of squares that cancels is lost within 1e-8 of its root. A region is thin up to
/// this width, relative to the scale of each coordinate.
const THIN: f64 = 1e-6;

/// A place on a line is the logarithm of the odds of the way gone. These ends reach to the last
/// digit of the broken point, and to an anchor that is 1e100 times nearer to the origin. The steps
/// leave 3% of the distance to the nearer end.
const ODDS: [f64; 2] = [-40.0, 240.0];
const STEPS: usize = 13;

/// Beyond the edge of a wide region, and of a thin one: at twice and at 200 times its width.
const BEYOND_WIDE: [f64; 2] = [0.3, 0.6];
const BEYOND_THIN: [f64; 2] = [0.7, 5.3];

/// A power such as (x - a)^2.5 falls steeply to the edge of where it is defined, with all of its
/// mass close by. So a region is only excused by a decay up to this power of the distance.
const STEEPEST_EXCUSE: f64 = 4.0;

/// From a point where a component is not finite, to a heavy point.
struct Line {
    broken: Vec<f64>,
    anchor: Vec<f64>,
    row: usize,
    /// Of the broken point's weight, over the mean size of the component's weighted values.
    log_weight: f64,
    /// The odds at which the value was last not finite, and first finite.
    edge: [f64; 2],
}

impl Line {
    fn at(&self, odds: f64) -> Vec<f64> {
        let (from, to) =
            if odds < 0.0 { (&self.broken, &self.anchor) } else { (&self.anchor, &self.broken) };
        let way = 1.0 / (1.0 + odds.abs().exp());
        from.iter().zip(to).map(|(from, to)| from + way * (to - from)).collect()
    }

    /// The point's weighted value over the mean, from the logarithms at [`BEYOND_WIDE`], if they
    /// go on falling as a power of the distance from the anchor.
    fn value_by_decay(&self, [near, far]: [f64; 2], steepest: f64) -> f64 {
        let [to_near, to_far] = BEYOND_WIDE.map(|step| (self.edge[1] + step).exp().ln_1p());
        let power = ((far - near) / (to_far - to_near)).max(0.0).min(steepest);
        (self.log_weight + near - power * to_near).exp()
    }

    /// The same from those at [`BEYOND_THIN`], as the mean of a pole over the thin region.
    fn value_by_pole(&self, [near, far]: [f64; 2]) -> f64 {
        let slope = (near - far) / (BEYOND_THIN[1] - BEYOND_THIN[0]);
        let power = if slope > 0.0 { slope.min(0.98) } else { 0.0 };
        (self.log_weight + near + power * BEYOND_THIN[0]).exp() / (1.0 - power)
    }
}

/// The least and the greatest of each coordinate, over some points.
struct Span(Vec<[f64; 2]>);

impl Span {
    fn of(points: &[Vec<f64>]) -> Self {
        let range = |axis: usize| {
            let along = points.iter().map(|point| point[axis]);
            along.fold([f64::MAX, f64::MIN], |[low, high], x| [low.min(x), high.max(x)])
        };
        Self((0..points[0].len()).map(range).collect())
    }

    fn holds(&self, point: &[f64]) -> bool {
        self.0.iter().zip(point).all(|([low, high], x)| (low..=high).contains(&x))
    }

    /// From its middle, along the axis where that is farthest, in units of its width.
    fn distance(&self, point: &[f64]) -> f64 {
        let of =
            |([low, high], x): (&[f64; 2], &f64)| (x - 0.5 * (low + high)).abs() / (high - low);
        self.0.iter().zip(point).map(of).fold(0.0, f64::max)
    }

    fn is_thin(&self, a: &[f64], b: &[f64]) -> bool {
        self.0.iter().zip(a).zip(b).all(|(([low, high], a), b)| {
            (a - b).abs()
                <= THIN * (high - low).min(a.abs().max(1.0)) + 16.0 * f64::EPSILON * a.abs()
        })
    }
}

/// Whether a distance from `a` to `b` would be lost in a law of cosines, where squares and cosines
/// cancel, and is nothing beside the domain.
fn is_within_cancellation(domain: &Domain, a: &[f64], b: &[f64]) -> bool {
    let is_lost = |((a, b), interval): ((&f64, &f64), &Interval)| {
        (a - b).abs() <= (8.0 * f64::EPSILON.sqrt() * a.abs().max(1.0)).min(1e-4 * interval.width())
    };
    domain.chart.is_none() && a.iter().zip(b).zip(&domain.intervals).all(is_lost)
}

fn along(problem: &Problem, lines: &[Line], odds: &dyn Fn(usize, &Line) -> f64) -> Result<Values> {
    let points = lines.iter().enumerate().map(|(k, line)| line.at(odds(k, line)));
    Values::at(problem, &Vec::from_iter(points), Route::Quickest)
}

fn find_edges(problem: &Problem, lines: &mut [Line]) -> Result<()> {
    for _ in 0..STEPS {
        let middle = |line: &Line| 0.5 * (line.edge[0] + line.edge[1]);
        let values = along(problem, lines, &|_, line| middle(line))?;
        for (column, line) in lines.iter_mut().enumerate() {
            line.edge[usize::from(!values.is_broken(column, line.row))] = middle(line);
        }
    }
    Ok(())
}

/// Fails if the integrand raised at one of the `points`, as it takes them, and its values on the way
/// there stay near to those that carry the integral. A pilot takes such a place to be empty, so the
/// run's own points may never go there.
pub fn judge_failures(run: &Run, mut points: Vec<Vec<f64>>) -> Result<()> {
    const NEAREST: usize = 4;
    if points.is_empty() {
        return Ok(());
    }
    let (own, log_weights): (Vec<_>, Vec<_>) = run.typical(32).into_iter().unzip();
    let weighted = Values::at(&run.problem, &own, Route::Quickest)?;
    let typical = Vec::from_iter((0..own.len()).map(|k| weighted.x.column(k)));
    points.retain(|point| point.len() == typical[0].len());
    let domain = Domain::unit_cube(typical[0].len());
    let (problem, span) = (Problem { domain, ..run.problem.clone() }, Span::of(&typical));
    order::falling(&mut points, |point| -span.distance(point));
    points.truncate(NEAREST);
    if points.is_empty() {
        return Ok(());
    }
    let broken = Values::at(&problem, &points, Route::Quickest)?;
    let values = Values::at(&problem, &typical, Route::Quickest)?;
    for (column, point) in points.iter().enumerate() {
        let Some(row) = broken.broken_row(column) else { continue };
        let mass = |k: &usize| weighted.value(*k, row).log() + log_weights[*k];
        let Some(heaviest) = (0..own.len()).max_by(|a, b| mass(a).total_cmp(&mass(b))) else {
            break;
        };
        let (anchor, usual) = (typical[heaviest].clone(), values.value(heaviest, row).log());
        let mut line = [Line { broken: point.clone(), anchor, row, log_weight: 0.0, edge: ODDS }];
        find_edges(&problem, &mut line)?;
        let edge = line[0].at(line[0].edge[1]);
        let at_edge = along(&problem, &line, &|_, line| line.edge[1])?.value(0, row).log();
        if at_edge > usual + MATERIAL.ln() && !span.is_thin(point, &edge) {
            return Err(broken.error_at(column, &problem.integrand));
        }
    }
    Ok(())
}

/// Fails soon after the first such value, if the run already shows enough to judge it.
pub fn screen(run: &Run) -> Result<()> {
    let (tally, marks) = (&run.state.tally, &run.state.tally.marks);
    if marks.nonfinite == 0 {
        return Ok(());
    }
    let pooled = tally.pooled();
    let has_mass = pooled.components.iter().any(|part| effective_size(part, pooled.count) > 25.0);
    if has_mass || marks.nonfinite >= pooled.count {
        judge(run, marks.sampled.places().take(1).chain(marks.nearest.places().take(1)), 1)?;
    }
    Ok(())
}

/// The share of the integral of |f| that those values may have held.
pub fn share(run: &Run) -> Result<f64> {
    let marks = &run.state.tally.marks;
    let sampled = marks.sampled.places().take(3).count();
    if sampled == 0 {
        return Ok(0.0);
    }
    judge(run, marks.sampled.places().take(sampled).chain(marks.nearest.places().take(2)), sampled)
}

/// The first `sampled` of the places are a uniform sample of all.
fn judge(run: &Run, places: impl Iterator<Item = Place>, sampled: usize) -> Result<f64> {
    let places = Vec::from_iter(places);
    // The heaviest points may lie on the same thin ridge, and a line along that looks wide.
    judge_along(run, &places, sampled, false).or_else(|error| match error {
        Error::BadValue { .. } => {
            judge_along(run, &places, sampled, true).map_err(|second| match second {
                Error::BadValue { .. } => error,
                other => other,
            })
        }
        other => Err(other),
    })
}

/// A line that `is_crosswise` leads to a point with each coordinate from another typical one. That
/// may have no mass, so it can only show a region to be thin.
fn judge_along(run: &Run, places: &[Place], sampled: usize, is_crosswise: bool) -> Result<f64> {
    let (problem, marks, pooled) = (&run.problem, &run.state.tally.marks, run.state.tally.pooled());
    let (points, log_weights): (Vec<_>, Vec<_>) =
        places.iter().map(|&place| run.locate(place)).unzip();
    let broken = Values::at(problem, &points, Route::Compared)?;
    let plain = |point: &[f64]| problem.domain.without_complements(point);
    let typical = Vec::from_iter(run.typical_points(32).iter().map(|point| plain(point)));
    let mixed = Vec::from_iter(
        (0..typical[0].len()).map(|axis| typical[(5 + 7 * axis) % typical.len()][axis]),
    );

    let mut lines = Vec::new();
    for (column, (point, log_weight)) in points.iter().zip(log_weights).enumerate() {
        let row =
            broken.broken_row(column).ok_or_else(|| broken.error_at(column, &problem.integrand))?;
        let own = marks.heaviest.get(row).and_then(|picks| picks.places().nth(column % 2));
        let anchor = own.or(marks.heaviest_places().next());
        // What a surrogate leaves is heaviest next to the broken points themselves.
        let anchor = match run.state.plan.mixture.has_surrogate() {
            true => typical[column].clone(),
            false => plain(
                &run.locate(anchor.ok_or_else(|| broken.error_at(column, &problem.integrand))?).0,
            ),
        };
        let component = &pooled.components[row];
        let mean = component.wide(component.sizes / pooled.count as f64);
        let log_weight = log_weight - mean.log();
        let (broken, anchor) = (plain(point), if is_crosswise { mixed.clone() } else { anchor });
        lines.push(Line { broken, anchor, row, log_weight: log_weight.min(1e300), edge: ODDS });
    }
    find_edges(problem, &mut lines)?;

    let (span, charted_span) = (Span::of(&typical), Span::of(&problem.domain.charted(&typical)?));
    let edges = along(problem, &lines, &|_, line| line.edge[1])?;
    let is_thin = Vec::from_iter(lines.iter().enumerate().map(|(k, line)| {
        span.is_thin(&line.broken, &line.at(line.edge[1]))
            || is_within_cancellation(&problem.domain, &line.broken, &line.at(line.edge[1]))
            || charted_span.is_thin(&broken.x.column(k), &edges.x.column(k))
    }));
    let [near, far] = [0, 1].map(|rank| {
        let step = |k: usize| if is_thin[k] { BEYOND_THIN[rank] } else { BEYOND_WIDE[rank] };
        along(problem, &lines, &|k, line| line.edge[1] + step(k))
    });
    let (near, far) = (near?, far?);

    let chance = marks.nonfinite as f64 / (pooled.count * run.samplers[0].group_size()) as f64;
    let (mut share, is_chance) = (0.0, problem.integrand.is_chance);
    for (k, line) in lines.iter().enumerate() {
        // Rounding leaves a ragged edge, so the edge itself stands in for a broken point beyond it.
        let log = |values: &Values| values.log_size(k, line.row).or(edges.log_size(k, line.row));
        // An event may happen where its margin is not known, whatever it does nearby.
        let log = |values| if is_chance { Some(broken.log_weight(k)) } else { log(values) };
        let (Some(near), Some(far)) = (log(&near), log(&far)) else {
            return Err(broken.error_at(k, &problem.integrand));
        };
        let excused = line.value_by_decay([near, far], STEEPEST_EXCUSE);
        let is_amid = span.holds(&line.broken) && excused > MATERIAL;
        if !is_thin[k] && (is_crosswise || is_amid || excused * chance > NEGLIGIBLE) {
            return Err(broken.error_at(k, &problem.integrand));
        }
        let value = match is_thin[k] {
            true => line.value_by_pole([near, far]),
            false => line.value_by_decay([near, far], 1e6),
        };
        share += if k < sampled { chance * value / sampled as f64 } else { 0.0 };
    }
    Ok(share.min(1e6))
}
