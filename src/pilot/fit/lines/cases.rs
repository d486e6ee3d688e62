//! Gives each case of a maximum or a minimum its directions, and its share of the points.

use super::directions::{faces, in_turn};
use super::{SPREAD, guided};
use crate::error::Result;
use crate::function::Pace;
use crate::maps::guides::Course;
use crate::maps::guides::cases::Cases;
use crate::maps::guides::lines::{Edges, Geometry, Lines};
use crate::maps::guides::view::View;
use crate::maps::mixture::{Mixture, Part, dyadic_shares};
use crate::pilot::Pilot;
use crate::points::Family;

/// Of the cases times the square of the dimension.
const MAX_ENTRIES: usize = 40_000;

/// The points that measure a case.
const POINTS: usize = 32;

pub fn fit(pilot: &mut Pilot<'_>, view: &View, count: usize) -> Result<Option<Mixture>> {
    let (domain, d) = (view.of(&pilot.problem.domain), pilot.dimension());
    let (Some(program), Pace::Native(plain)) = (pilot.problem.program(), pilot.problem.pace())
    else {
        return Ok(None);
    };
    let length = (POINTS * count).next_power_of_two();
    if count * d * d > MAX_ENTRIES || 48 * length as u64 > pilot.ledger.size {
        return Ok(None);
    }
    let of_case = |case: usize| {
        let edges = Edges::of_case(&domain, program, &|_, z| z.to_vec(), Some((case, count)))?;
        let geometry = Geometry::Turned(in_turn(faces(&edges, d)));
        Some((
            1.0 / count as f64,
            Lines { is_forward: true, spread: SPREAD, ..Lines::new(geometry) },
        ))
    };
    let Some(mut cases) = (0..count).map(of_case).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let first = &cases[0].1;
    let edges = Edges::of_case(&domain, program, &first.placing(&domain), Some((0, count)));
    let cost =
        1.0 + first.added_cost(&domain, &first.compile_edges(&domain, edges)).max(0.0) / plain;
    cases.iter_mut().for_each(|case| case.1.cost = cost);

    let of = |cases: &[(f64, Lines)]| {
        guided(Some(view), Course::Cases(Cases(cases.to_vec())), Part::direct(Family::Sobol))
    };
    let (Some(problem), u) = (pilot.problem.as_sampled_by(&of(&cases)), pilot.uniforms(length))
    else {
        return Ok(None);
    };
    let logs = pilot.with_guided(&problem, cost, |it| it.log_sizes_at(&u))?;
    let mut sizes = vec![0.0; count];
    for (size, u) in crate::pilot::sample::tempered(&logs, 2.0).0.iter().zip(u.row(0)) {
        sizes[(u * count as f64) as usize] += size;
    }
    let needs = Vec::from_iter(sizes.iter().map(|it| it.sqrt()));
    let shares = dyadic_shares(&needs);
    let total = shares.iter().sum::<u64>() as f64;
    cases.iter_mut().zip(shares).for_each(|(case, share)| case.0 = share as f64 / total);
    Ok(needs.iter().sum::<f64>().is_normal().then(|| of(&cases)))
}
