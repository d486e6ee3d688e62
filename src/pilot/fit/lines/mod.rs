//! Offers lines that cross a traced function's edges, and rotations of normal scores.
//!
//! It picks their `directions`, and the cheapest `solver` that finds the crossings. A function with a
//! maximum of many terms may be split into `cases`.

mod cases;
mod directions;
mod solver;

use solver::Tuned;

use super::{Candidate, Fitter, Kind, Task};
use crate::error::Result;
use crate::maps::ends::Ends;
use crate::maps::frame::Frame;
use crate::maps::guides::cases::Contest;
use crate::maps::guides::lines::{Edges, Geometry, Lines, MAX_DIMENSION};
use crate::maps::guides::view::View;
use crate::maps::guides::{Course, Guide};
use crate::maps::mixture::{Mixture, Part};
use crate::pilot::Pilot;
use crate::pilot::gaussian::Gaussian;
use crate::points::{Family, lattice};
use crate::program::{Condition, Shape};
use crate::rows::Rows;

pub const FITTER: Fitter = Fitter { name: "lines", kind: Kind::Probe, rank: 1, applies, fit };

/// In fewer dimensions a rotation alone gains nothing.
const LEAST_ROTATED: usize = 4;

/// See [`Lines::spread`].
const SPREAD: f64 = 1.4;

fn applies(pilot: &Pilot<'_>, task: &Task<'_>) -> bool {
    let (found, is_traced) = (task.found, pilot.problem.program().is_some());
    let has_edges = found.uniform.as_ref().is_some_and(|it| it.has_edges() && it.has_seen_some());
    let is_framed = found.view.as_ref().is_some_and(|view| view.frame.is_some());
    let is_seen = found.is_spread() || has_edges || is_framed || found.event.is_some();
    let least = if found.is_event() { 1 } else { 2 };
    // Lines lead into the union of several events, and not into each of them.
    let has_several =
        found.event.is_some() && pilot.problem.integrand.is_chance && pilot.is_vector();
    is_seen
        && !has_several
        && (pilot.problem.hints.is_empty() || found.is_event())
        && (is_traced || found.view.is_some())
        && (least..=MAX_DIMENSION).contains(&pilot.dimension())
}

fn guided(view: Option<&View>, course: Course, part: Part) -> Mixture {
    let guide = Guide { view: view.cloned(), course };
    Mixture { guide: Some(guide), ..Mixture::new(vec![part]) }
}

fn offer(view: Option<&View>, tuned: Tuned, family: Family) -> Candidate {
    let mut part = Part { truncation: tuned.truncation, ..Part::direct(family) };
    if family == Family::Lattice {
        part.channel.ends = Ends::Tent;
    }
    Candidate::rival(guided(view, Course::Lines(tuned.lines), part))
}

fn in_scores(pilot: &mut Pilot<'_>, task: &Task<'_>, view: &View) -> Result<Vec<Candidate>> {
    let (domain, mut all) = (view.of(&pilot.problem.domain), Vec::new());
    let (is_rare, is_framed) = (task.found.is_event(), view.frame.is_some());
    let edges = pilot.problem.program().and_then(|it| Edges::of(&domain, it, &|_, z| z.to_vec()));
    let mut split = None;
    if let Some(mut edges) = edges {
        let faces = directions::faces(&edges, pilot.dimension());
        // Lines that keep to a convex event cannot miss a part of it.
        let is_convex = faces.len() == edges.support.conjuncts().len();
        let points = match &task.found.event {
            Some(event) => Vec::from_iter(
                event.populations.iter().flat_map(|it| &it.particles).map(|it| it.z.clone()),
            ),
            None => directions::normal_points(pilot),
        };
        let slopes = directions::of_edges(
            pilot,
            &mut edges,
            &Rows::from_columns(&points),
            task.found.event.is_some(),
        )?;
        let is_crossed = slopes.is_some() || edges.support.conjuncts().len() > 1;
        if let Some(slopes) = slopes {
            let lines = Lines::new(Geometry::Turned(directions::leading(&slopes)));
            let shapes: &[Shape] = if is_rare { &[] } else { &[Shape::Monotone, Shape::Convex] };
            let tuned = solver::tune(pilot, Some(view), lines, shapes)?;
            if let Some(mut tuned) = tuned.filter(|it| !is_rare || is_convex || it.is_constant) {
                directions::add_others(pilot, view, &mut tuned.lines)?;
                let is_exact = tuned.is_constant && is_rare;
                all.push(Candidate { is_exact, ..offer(Some(view), tuned, Family::Sobol) });
            }
        }
        let contest = Contest::largest(&mut edges.graph, &edges.outputs, pilot.dimension());
        if let Some(contest) = contest.filter(|_| !is_rare) {
            split = cases::fit(pilot, view, contest.terms.len())?;
        }
        let ordered = directions::in_turn(faces);
        if is_crossed && ordered.len() > 1 && (is_convex || !is_rare) {
            let lines = Lines { is_forward: true, ..Lines::new(Geometry::Turned(ordered)) };
            let tuned = solver::tune(pilot, Some(view), lines, &[])?;
            let families = [Family::Sobol, Family::Lattice]
                .into_iter()
                .filter(|it| pilot.dimension() <= it.max_dimension());
            all.extend(
                families.filter_map(|family| Some(offer(Some(view), tuned.clone()?, family))),
            );
        }
    }
    if all.is_empty() && !is_rare && !is_framed && pilot.dimension() >= LEAST_ROTATED {
        let mut lines = Lines { follows_edges: false, ..Lines::new(Geometry::Turned(Vec::new())) };
        if directions::add_others(pilot, view, &mut lines)? {
            let mixture = guided(Some(view), Course::Lines(lines), Part::direct(Family::Sobol));
            all.push(Candidate::rival(mixture));
        }
    }
    all.extend(split.map(Candidate::rival));
    Ok(all)
}

fn in_box(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let (domain, d) = (&pilot.problem.domain, pilot.dimension());
    let place = |graph: &mut crate::program::Graph, u: &[_]| {
        u.iter()
            .zip(&domain.intervals)
            .map(|(&u, it)| graph.affine(u, it.width(), it.low))
            .collect()
    };
    let edges = pilot.problem.program().and_then(|it| Edges::of(domain, it, &place));
    let Some((mut edges, sample)) = edges.zip(task.found.uniform.as_ref()) else {
        return Ok(Vec::new());
    };
    let u = pilot.uniforms(directions::POINTS);
    let Some(slopes) = directions::of_edges(
        pilot,
        &mut edges,
        &u,
        sample.has_edges() || task.found.event.is_some(),
    )?
    else {
        return Ok(Vec::new());
    };
    let mut tuned = Vec::new();
    // Edges across the axes are for cuts.
    if let Some(axis) = directions::steepest_axis(&slopes).filter(|_| sample.has_seen_some()) {
        let shapes = [Shape::Monotone, Shape::Convex, Shape::Concave];
        tuned.extend(solver::tune(pilot, None, Lines::new(Geometry::Axis(axis)), &shapes)?);
    }
    let inside = match (&task.found.event, sample.has_seen_some()) {
        (Some(event), false) => {
            let particles = event.populations.iter().flat_map(|it| &it.particles);
            domain.in_box(Rows::from_columns(&Vec::from_iter(particles.map(|it| it.z.clone()))))
        }
        _ => sample.resample(1024),
    };
    let is_solid =
        edges.support != Condition::ALWAYS && sample.has_edges() || task.found.event.is_some();
    let gaussian = (is_solid && inside.len() > 4 * d)
        .then(|| Gaussian::of(&inside, &vec![1.0; inside.len()]))
        .flatten();
    if let Some(Gaussian { center, factor }) = gaussian {
        let lines = Lines::new(Geometry::Rays(Frame { center, factor: factor.entries }));
        let own = solver::tune(pilot, None, lines, &[Shape::Monotone])?;
        tuned.extend(own.filter(|_| sample.has_seen_some() || edges.support.leads().len() == 1));
    }
    let families =
        &[Family::Sobol, Family::Lattice][..if d <= lattice::MAX_DIMENSION { 2 } else { 1 }];
    let suits = |own: &Tuned, family: Family| family == Family::Sobol || own.lines.solver.is_none();
    let pairs = families.iter().flat_map(|&family| tuned.iter().map(move |own| (own, family)));
    Ok(pairs
        .filter(|it| suits(it.0, it.1))
        .map(|(own, family)| offer(None, own.clone(), family))
        .collect())
}

/// Where lines leave uneven values, widens the first score, and lets other fitters try too.
fn even_out(pilot: &mut Pilot<'_>, candidate: &mut Candidate) -> Result<()> {
    /// Squared coefficients of variation: of values that are even, and of those that leave nothing to learn.
    const LEVELS: [f64; 2] = [0.1, 4.0];
    let Candidate { mixture, is_exact, .. } = candidate;
    let (problem, part) = (pilot.problem.as_sampled_by(mixture), mixture.parts[0].clone());
    let (Some(problem), Some(Guide { course: Course::Lines(lines), .. })) =
        (problem, &mut mixture.guide)
    else {
        return Ok(());
    };
    if matches!(lines.geometry, Geometry::Turned(_)) && !lines.is_forward {
        let length = (pilot.ledger.size / 128).next_power_of_two().min(512);
        let left =
            pilot.with_guided(&problem, lines.cost, |it| it.sample(part, 1, length))?.squared_cv;
        lines.spread = if left > LEVELS[0] { SPREAD } else { 1.0 };
        *is_exact &= left < LEVELS[1];
    }
    Ok(())
}

fn fit(pilot: &mut Pilot<'_>, task: &Task<'_>) -> Result<Vec<Candidate>> {
    let mut all = match &task.found.view {
        Some(view) => in_scores(pilot, task, view),
        None => in_box(pilot, task),
    }?;
    all.iter_mut().try_for_each(|candidate| even_out(pilot, candidate))?;
    Ok(all)
}
