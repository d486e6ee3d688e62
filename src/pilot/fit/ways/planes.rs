//! Half-spaces that touch an event, by the iteration of Hasofer and Lind (1974) and of Rackwitz and
//! Fiessler (1978). In many dimensions they give directions that particles would show only slowly.
//!
//! Where there is no margin, the distance to the event along the ray from the origin stands in.

use crate::error::Result;
use crate::maps::guides::ways::{Depth, Way};
use crate::pilot::Pilot;
use crate::pilot::explore::events::gauge::{Gauge, Particle};
use crate::rows::Rows;
use crate::simd::reduce::dot;
use crate::simd::turn::{extend, leading_directions};

const MAX_PLANES: usize = 24;
const MAX_STEPS: usize = 4;

/// The step of a difference, with a margin and without.
const STEPS: [f64; 2] = [0.01, 0.25];

/// Of a ray: from nothing known, and beside a known one.
const HALVINGS: [usize; 2] = [16, 11];

/// A plane is taken once the event's surface is this near to its foot.
const NEAR: f64 = 0.3;

/// The unit normal, the distance from the origin, and the slope of the margin.
type Plane = (Vec<f64>, f64, f64);

fn half_space((normal, distance, _): Plane) -> Way {
    let above = 1.0 / distance.max(1.0);
    Way::half_space(
        normal,
        Depth { edge: distance - 0.1 * above, below: 0.3 * above, above: 1.2 * above },
    )
}

/// The point with each coordinate moved in turn.
fn beside(point: &[f64], step: f64) -> Vec<Vec<f64>> {
    let moved =
        |axis: usize| (0..).zip(point).map(|(k, z)| z + step * f64::from(k == axis)).collect();
    (0..point.len()).map(moved).collect()
}

fn tangent(
    point: &[f64],
    margin: f64,
    beside: impl Iterator<Item = f64>,
    step: f64,
) -> Option<Plane> {
    let falls = Vec::from_iter(beside.map(|other| (margin - other) / step));
    let slope = Some(dot(&falls, &falls).sqrt()).filter(|it| it.is_normal())?;
    let normal = Vec::from_iter(falls.iter().map(|fall| fall / slope));
    let distance = dot(&normal, point) + margin / slope;
    distance.is_finite().then_some((normal, distance, slope))
}

/// Of one group, or else 1 less the factor by which each point may be divided and still be a hit.
/// That is then sought `near` a value, if one is known.
fn margins(
    pilot: &mut Pilot<'_>,
    gauge: &Gauge,
    group: Option<usize>,
    points: Vec<Vec<f64>>,
    near: Option<f64>,
) -> Result<Vec<f64>> {
    if let Some(group) = group {
        return Ok(gauge.read(pilot, points)?.iter().map(|it| it.margins[group]).collect());
    }
    let (mut factors, mut width) =
        (vec![1.0 - near.unwrap_or(-1.25); points.len()], near.map_or(1.75, |_| 0.15));
    for _ in 0..HALVINGS[usize::from(near.is_some())] {
        let shrunk =
            points.iter().zip(&factors).map(|(z, factor)| z.iter().map(|z| z / factor).collect());
        let found = gauge.read(pilot, shrunk.collect())?;
        width /= 2.0;
        factors
            .iter_mut()
            .zip(found)
            .for_each(|(factor, it)| *factor += if it.is_hit() { width } else { -width });
    }
    Ok(factors.into_iter().map(|factor| 1.0 - factor).collect())
}

fn from(
    pilot: &mut Pilot<'_>,
    gauge: &Gauge,
    start: &Particle,
    steps: usize,
) -> Result<Option<Plane>> {
    let group = start.margins.iter().position(|&it| it == start.margin());
    let (step, mut point, mut first) = (STEPS[usize::from(group.is_none())], start.z.clone(), None);
    let mut margin = margins(pilot, gauge, group, vec![point.clone()], None)?[0];
    for _ in 0..steps {
        let others = margins(pilot, gauge, group, beside(&point, step), Some(margin))?;
        let Some((normal, distance, slope)) = tangent(&point, margin, others.into_iter(), step)
        else {
            break;
        };
        point = normal.iter().map(|it| it * distance).collect();
        margin = margins(pilot, gauge, group, vec![point.clone()], None)?[0];
        if (margin / slope).abs() < NEAR {
            return Ok(Some((normal, distance + margin / slope, slope)));
        }
        first.get_or_insert((normal, distance, slope));
    }
    Ok(first)
}

/// From each list of particles in turn, the next one that no plane so far holds.
pub fn find(
    pilot: &mut Pilot<'_>,
    gauge: &Gauge,
    lists: &[&[Particle]],
    known: &[Way],
    budget: u64,
) -> Result<Vec<Way>> {
    let each =
        (pilot.dimension() + 3) as u64 * if gauge.groups() == 0 { HALVINGS[1] as u64 } else { 1 };
    let (end, mut found) = (pilot.ledger.spent + budget, Vec::<Way>::new());
    let mut lists = Vec::from_iter(lists.iter().map(|list| list.iter().rev()));
    for turn in 0..MAX_PLANES * lists.len() {
        let steps = (end.saturating_sub(pilot.ledger.spent) / each).min(MAX_STEPS as u64) as usize;
        let holds = |way: &Way, z: &[f64]| {
            way.across.len() == 1 && dot(&way.axes[0], z) > way.depth.edge - 0.1
        };
        let is_new = |it: &&Particle| !known.iter().chain(&found).any(|way| holds(way, &it.z));
        let count = lists.len();
        if let Some(start) =
            lists[turn % count].find(is_new).filter(|_| steps > 0 && found.len() < MAX_PLANES)
        {
            let plane = from(pilot, gauge, start, steps)?;
            let is_fresh = |it: &Plane| found.iter().all(|way| dot(&way.axes[0], &it.0) < 0.999);
            match plane.filter(is_fresh) {
                Some(plane) => found.push(half_space(plane)),
                // The list's other particles would lead there too.
                None => lists[turn % count] = [].iter().rev(),
            }
        }
    }
    Ok(found)
}

/// The tangent of each lead at the origin.
pub fn of_leads(pilot: &mut Pilot<'_>, gauge: &Gauge) -> Result<Vec<Way>> {
    let (origin, step) = (vec![0.0; pilot.dimension()], STEPS[0]);
    let margins =
        gauge.margins_of_leads(pilot, &[vec![origin.clone()], beside(&origin, step)].concat())?;
    let of = |lead: usize| {
        tangent(&origin, margins[0][lead], margins[1..].iter().map(|it| it[lead]), step)
    };
    Ok((0..gauge.leads()).filter_map(of).map(half_space).collect())
}

/// A shell for each set of planes that lie equally far out, and that turn into one another by steps.
pub fn shells(planes: &[Way]) -> Vec<Way> {
    const LEAST: usize = 3;
    let is_near = |a: &Way, b: &Way| {
        dot(&a.axes[0], &b.axes[0]).abs() > 0.3 && (a.depth.edge / b.depth.edge - 1.0).abs() < 0.05
    };
    let (mut left, mut found) = (Vec::from_iter(planes), Vec::new());
    while let Some(first) = left.pop() {
        let (mut set, mut next) = (vec![first], 0);
        while let Some(&own) = set.get(next) {
            set.extend(left.extract_if(.., |other| is_near(own, other)));
            next += 1;
        }
        let normals = Rows::from_columns(&Vec::from_iter(set.iter().map(|it| it.axes[0].clone())));
        let mut axes = Vec::new();
        for (_, axis) in
            leading_directions(&normals, set.len().min(MAX_PLANES)).iter().filter(|it| it.0 > 0.02)
        {
            extend(&mut axes, axis, 0.5);
        }
        if set.len() >= LEAST && axes.len() > 1 {
            found.push(Way { share: 1.0, axes, depth: first.depth, across: Vec::new() });
        }
    }
    found
}
