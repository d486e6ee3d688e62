//! Laplace's approximation to a density that a traced integrand cuts off at some edges.

use std::sync::Arc;

use crate::error::Result;
use crate::function::Function;
use crate::maps::Interval;
use crate::maps::frame::Frame;
use crate::maps::guides::view::View;
use crate::maps::unbounded::Unbounded;
use crate::pilot::Pilot;
use crate::pilot::explore::climb::{self, Climb};
use crate::pilot::gaussian::{Gaussian, moved, normals};
use crate::pilot::landscape::{Landscape, Query};
use crate::pilot::sample::tempered;
use crate::program::{Condition, Graph, Program, Reader};
use crate::rows::Rows;
use crate::simd::linear;
use crate::simd::reduce::dot;
use crate::simd::square::Square;

/// A finite axis stays straight if its ends are so many widths from the summit.
const CLEAR: f64 = 4.0;

/// The approximation is used if its points would have this effective share.
const LEAST_SHARE: f64 = 0.2;
const POINTS: usize = 128;

/// The integrand without its edges, unless it has none or is then constant.
fn relaxed((program, is_log): (&Program, bool)) -> Option<Program> {
    let mut graph = Graph::default();
    let inputs = Vec::from_iter((0..program.inputs()).map(|axis| graph.input(axis)));
    let outputs = program.inline(&mut graph, &inputs)?;
    let mut reader = Reader::new(&mut graph);
    (reader.support(&outputs, is_log) != Condition::ALWAYS).then_some(())?;
    let outputs = Vec::from_iter(outputs.iter().map(|&id| reader.relaxed(id, is_log, 0)));
    outputs.iter().all(|&id| graph.value(id).is_none()).then(|| Program::new(&graph, &outputs))
}

/// The Gaussian with the curvature at the summit of a climb.
fn at_summit(
    pilot: &mut Pilot<'_>,
    landscape: &Landscape,
    guess: Gaussian,
) -> Result<Option<Gaussian>> {
    const STEP: f64 = 1e-3;
    let mut climbs = [Climb::new(guess.center, 0, guess.factor.times_transposed(&guess.factor))];
    climb::run(pilot, landscape, &mut climbs, pilot.ledger.size / 64, &|_| false)?;
    let ([Climb { point, metric, has_ended, .. }], d) = (climbs, pilot.dimension());
    if !has_ended {
        return Ok(None);
    }
    let widths = Vec::from_iter((0..d).map(|axis| metric[axis][axis].abs().sqrt()));
    let steps = Square::diagonal(&widths);
    let points = (0..d).map(|axis| moved(&point, STEP, &steps[axis])).chain([point.clone()]);
    let queries =
        points.map(|point| Query { point, term: 0, widths: &widths, least: f64::NEG_INFINITY });
    let answers = landscape.ask(pilot, &Vec::from_iter(queries))?;
    let gaussian =
        Option::<Vec<_>>::from_iter(answers.into_iter().map(|it| it.1)).and_then(|slopes| {
            let fall = |i: usize, j: usize| (slopes[d][j] - slopes[i][j]) / (STEP * widths[i]);
            let curvature = Square::from_fn(d, &|i, j| 0.5 * (fall(i, j) + fall(j, i)));
            let factor =
                Square { size: d, entries: linear::inverse_factor(&curvature.entries, d)? };
            let newton = factor.apply(&factor.transposed().apply(&slopes[d]));
            Some(Gaussian { center: moved(&point, 1.0, &newton), factor })
        });
    Ok(gaussian)
}

fn of_density(pilot: &mut Pilot<'_>) -> Result<Option<View>> {
    let (d, intervals) = (pilot.dimension(), &pilot.problem.domain.intervals);
    let mut landscape = Landscape::new(pilot);
    let start = Gaussian::upright(Vec::from_iter((1..=d).map(|k| 0.01 / k as f64)), &vec![1.0; d]);
    let Some(mut gaussian) = at_summit(pilot, &landscape, start)? else { return Ok(None) };
    let own = gaussian.carried(intervals, Some(&landscape.map), None);
    let is_near = |((ends, center), width): ((&Interval, &f64), f64)| {
        !ends.is_finite() || (center - ends.low).min(ends.high - center) < CLEAR * width
    };
    let map = Unbounded(intervals.iter().zip(&own.center).zip(own.widths()).map(is_near).collect());
    // Where a density fills a box, the scores of the box serve as well.
    if intervals.iter().all(Interval::is_finite) && map == landscape.map {
        return Ok(None);
    }
    if map != landscape.map {
        let guess = gaussian.carried(intervals, Some(&landscape.map), Some(&map));
        landscape = Landscape::under(pilot, map);
        let Some(again) = at_summit(pilot, &landscape, guess)? else { return Ok(None) };
        gaussian = again;
    }
    let mut random = pilot.generator();
    let scores = Vec::from_iter((0..POINTS).map(|_| normals(d, &mut random)));
    let points = Rows::from_columns(&Vec::from_iter(scores.iter().map(|z| gaussian.point(z))));
    let [heights, _] = landscape.heights_under(pilot, &landscape.map, &points)?;
    let logs =
        Vec::from_iter(heights.iter().zip(&scores).map(|(height, z)| height + 0.5 * dot(z, z)));
    let frame = Frame { center: gaussian.center, factor: gaussian.factor.entries };
    let is_fit = frame.is_valid() && tempered(&logs, 1.0).1 > LEAST_SHARE * POINTS as f64;
    Ok(is_fit.then_some(View { is_warped: landscape.map.0, frame: Some(frame) }))
}

pub fn view(pilot: &mut Pilot<'_>) -> Result<Option<View>> {
    let program =
        pilot.problem.program().filter(|_| (2..=Frame::MAX_DIMENSION).contains(&pilot.dimension()));
    let Some(density) = program.and_then(relaxed).filter(|it| it.outputs() == 1) else {
        return Ok(None);
    };
    pilot.with_term(&pilot.problem.with(Arc::new(density)), of_density)
}
