//! The default method: explore, train a map, race designs, and give the rest to the winner.

use super::direct::{self, SEARCH_SIZE, with_family};
use crate::engine::{Design, Findings, Goal, Plan, RIM, Replication};
use crate::error::{Result, require};
use crate::pilot::race::Course;
use crate::pilot::search::Search;
use crate::pilot::{Field, Pilot, Sample, limits, race, radial, ridge, scan, train};
use crate::points::{Family, power_of_two_below};
use crate::stats::{Readout, Summary};

/// Fewer and longer replicates have less error, and know it less well. A run that stops when its
/// error looks small must know it better.
const REPLICATES: usize = 12;
const REPLICATES_UNDER_TOLERANCE: usize = 16;

/// Below these budgets the method is plain sampling, and Sobol' with no map.
const LEAST_QUASI: u64 = 256;
const LEAST_ADAPTIVE: u64 = 4096;

/// Larger runs get the pilot of a run of this size.
const MAX_SIZE: u64 = 1 << 23;

/// Uniform points this uneven have not seen enough of the integrand.
const CONCENTRATED: f64 = 30.0;

/// A piece this uneven after training is not one plain peak.
const UNEVEN: f64 = 4.0;

/// How the pilot found the integrand's mass.
enum Route {
    /// Uniform points saw enough, so a design without the map has some hope.
    Uniform(Box<Sample>),
    Searched(Search),
}

impl Route {
    fn report(&self, pilot: &mut Pilot<'_>, designs: &[Design]) {
        if let Self::Searched(search) = self {
            search.report(pilot, designs);
        }
    }
}

/// Samples a bounded domain uniformly. Under a tolerance, this also sets the pilot's size.
fn explore(pilot: &mut Pilot<'_>, design: &Design, goal: &Goal) -> Result<Sample> {
    const EXPLORERS: usize = 8;
    let wanted = if goal.tolerance.is_some() { 2048 } else { pilot.size / 64 };
    let length = power_of_two_below(wanted.max(1024).min(pilot.size / 4) / EXPLORERS as u64);
    if pilot.is_vector() {
        let sample = pilot.sample(design.clone(), 2, length)?;
        pilot.rescale(&sample.tally);
    }
    let sample = pilot.sample(design.clone(), EXPLORERS, length)?;
    let summarize =
        |readout: &Readout| Summary::new(&sample.tally, readout, pilot.problem.rounding(), false);
    pilot.findings.estimate = Some(summarize(&Readout::default()));
    let is_spread = sample.unevenness < CONCENTRATED;
    if let Some(shortfall) =
        goal.shortfall(&summarize(&pilot.problem.readout())).filter(|_| is_spread)
    {
        let needed = (EXPLORERS as u64 * length) as f64 * shortfall.ratio.powf(1.25);
        pilot.size = pilot.size.min((needed as u64).max(2 * LEAST_ADAPTIVE));
    }
    Ok(sample)
}

/// A design with a trained map for each piece of the integrand.
fn adapt(pilot: &mut Pilot<'_>, goal: &Goal) -> Result<(Vec<Design>, Route)> {
    pilot.size = pilot.size.min(if goal.tolerance.is_some() { SEARCH_SIZE } else { MAX_SIZE });
    let (domain, mut sightings) = (&pilot.problem.domain, Vec::new());
    let mut design = Design {
        core: vec![[RIM, 1.0 - RIM]; domain.dimension()],
        ..Design::direct(Family::Sobol, domain)
    };
    if domain.is_bounded() {
        let sample = explore(pilot, &design, goal)?;
        if sample.unevenness < CONCENTRATED {
            pilot.rescale(&sample.tally);
            let anchor = sample.typical_point();
            limits::probe(pilot, &mut design, &anchor)?;
            let first = (design.shapes == sample.sampler.design.shapes).then_some(&sample);
            train::train(pilot, &mut design, first, pilot.size / 12)?;
            return Ok((vec![design], Route::Uniform(Box::new(sample))));
        }
        sightings = scan::best_of(pilot, &sample);
    }
    let search = Search::run(pilot, sightings)?;
    let mut parts = search.designs(pilot, true)?;
    if parts.is_empty() {
        return Ok((vec![design], Route::Searched(search)));
    }
    let budget = pilot.room(0.55).min(pilot.size / 4);
    let (count, mut worst) = (parts.len() as u64, 0f64);
    for part in &mut parts {
        worst =
            worst.max(train::train(pilot, part, None, budget / (count + u64::from(count > 1)))?);
    }
    // Pieces that do not come out even are no separate peaks, but stretches of one ridge.
    if count > 1 && worst > UNEVEN && worst.is_finite() {
        let mut whole = search.spanning_design(pilot)?;
        if train::train(pilot, &mut whole, None, pilot.room(0.6).min(pilot.size / 8))? < 2.0 * worst
        {
            parts = vec![whole];
        }
    }
    Ok((parts, Route::Searched(search)))
}

fn field_in_box(pilot: &mut Pilot<'_>, trained: &Design, sample: &Sample) -> Result<Field> {
    let mut field = Field::new(trained, true, sample.has_edges());
    if let Some(mirror) = ridge::follow(pilot, sample)? {
        // It keeps what the probes learned of the ends.
        field.enter(Design { mirror: Some(mirror), map: Default::default(), ..trained.clone() });
    } else if let Some(polar) = radial::find(pilot, &[sample], pilot.size / 24)? {
        field.enter(polar);
    }
    Ok(field)
}

/// A field for each peak, or one for all if they are only parts of a ring or a shell.
fn fields_of_peaks(pilot: &mut Pilot<'_>, parts: &[Design]) -> Result<Vec<Field>> {
    let (count, length) = (parts.len() as u64, train::round_length(pilot).min(1024));
    let budget = pilot.size / 24 / count;
    if pilot.room(0.65) < count * (length + 2 * budget + 8 * radial::POINTS as u64) {
        return Ok(parts.iter().map(|part| Field::new(part, false, false)).collect());
    }
    let samples = parts.iter().map(|part| pilot.sample(part.clone(), 1, length));
    let samples = samples.collect::<Result<Vec<_>>>()?;
    if count > 1
        && let Some(whole) = radial::find(pilot, &Vec::from_iter(&samples), count * budget)?
    {
        return Ok(vec![Field::new(&whole, false, samples[0].has_edges())]);
    }
    let field = |(part, sample): (&Design, &Sample)| {
        let mut field = Field::new(part, false, sample.has_edges());
        radial::find(pilot, &[sample], budget)?.into_iter().for_each(|polar| field.enter(polar));
        Ok(field)
    };
    parts.iter().zip(&samples).map(field).collect()
}

/// For each of `count` races.
fn course(pilot: &Pilot<'_>, goal: &Goal, replication: Replication, count: u64) -> Course {
    let (most, is_known) = (pilot.room(0.6).min(pilot.size / 8), goal.tolerance.is_none());
    let left = if is_known { goal.budget - pilot.findings.spent } else { pilot.size * 7 / 8 };
    let (_, final_length) = replication.fill(left.saturating_sub(most / 3) / count);
    // A shorter race is better than shorter replicates.
    let spare = left.saturating_sub(REPLICATES as u64 * final_length * count);
    Course { budget: if is_known { most.min(spare) } else { most } / count, final_length, is_known }
}

fn named(parts: Vec<Design>, replication: Replication, findings: Findings) -> Plan {
    let mut names: Vec<String> = parts.iter().map(Design::name).collect();
    names.sort();
    names.dedup();
    let name = if parts.len() == 1 {
        names.concat()
    } else {
        format!("{} peaks: {}", parts.len(), names.join("; "))
    };
    Plan { name, parts, replication, findings }
}

pub fn plan(pilot: &mut Pilot<'_>, goal: &Goal) -> Result<Plan> {
    let replication = Replication::AtLeast(if goal.tolerance.is_some() {
        REPLICATES_UNDER_TOLERANCE
    } else {
        REPLICATES
    });
    if goal.budget < LEAST_QUASI || pilot.dimension() > Family::Sobol.max_dimension() {
        return direct::plan(pilot, Family::Plain, Replication::None);
    }
    if goal.budget < LEAST_ADAPTIVE {
        return direct::plan(pilot, Family::Sobol, replication);
    }
    let (parts, route) = adapt(pilot, goal)?;
    let fields = match &route {
        Route::Uniform(sample) => vec![field_in_box(pilot, &parts[0], sample)?],
        Route::Searched(_) => fields_of_peaks(pilot, &parts)?,
    };
    let course = course(pilot, goal, replication, fields.len() as u64);
    let winners = fields.into_iter().map(|field| race::race(pilot, field, course));
    let winners = winners.collect::<Result<Vec<_>>>()?;
    route.report(pilot, &winners);
    Ok(named(winners, replication, std::mem::take(&mut pilot.findings)))
}

/// The adaptive map with one family of points, and no race.
pub fn plan_adaptive(
    pilot: &mut Pilot<'_>,
    family: Family,
    replication: Replication,
    trained: Option<&[Design]>,
    goal: &Goal,
) -> Result<Plan> {
    let dimension = pilot.dimension();
    let (parts, findings) = if let Some(parts) = trained {
        let found = parts[0].shapes.len();
        require!(
            found == dimension,
            "the map was trained in {found} dimensions, and this problem has {dimension}; train a new one"
        );
        require!(
            pilot.problem.domain.is_bounded() || parts.iter().all(|part| !part.needs_box()),
            "the map was trained on finite bounds, and these are infinite; train a new one"
        );
        require!(
            goal.budget >= 2 * parts.len() as u64,
            "n is too small for a map with {} peaks; raise it",
            parts.len()
        );
        (parts.to_vec(), Findings::default())
    } else {
        require!(
            goal.budget >= LEAST_ADAPTIVE,
            "n={} is too few to train a map; pass at least {LEAST_ADAPTIVE}, or method=\"auto\"",
            goal.budget
        );
        let most = Family::Sobol.max_dimension();
        require!(
            dimension <= most,
            "a map can be trained in at most {most} dimensions; pass method=\"auto\""
        );
        let (parts, route) = adapt(pilot, goal)?;
        route.report(pilot, &parts);
        (parts, std::mem::take(&mut pilot.findings))
    };
    let plan = named(
        parts.into_iter().map(|part| with_family(part, family)).collect(),
        replication,
        findings,
    );
    Ok(Plan { name: format!("{} + adaptive map", family.name()), ..plan })
}
