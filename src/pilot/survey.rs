//! Finds where the integrand's mass lies, and makes the designs that may suit it.

use super::sample::resample_all;
use super::scan::Sighting;
use super::search::{self, Search};
use super::{
    Field, Pilot, Sample, audit, breaks, greatest, limits, radial, ranks, ridge, scan, spikes,
    train,
};
use crate::engine::Design;
use crate::error::Result;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::pieces::Pieces;
use crate::points::{Family, power_of_two_below};
use crate::stats::doubts::Doubt;
use crate::stats::{Readout, Summary};

/// Of a run that can afford a survey.
pub const LEAST_SIZE: u64 = 4096;

/// Larger runs get the pilot of a run of this size.
const MAX_SIZE: u64 = 1 << 23;

/// Uniform points this uneven have not seen enough of the integrand.
const CONCENTRATED: f64 = 30.0;

/// Mass this near to the end of a distribution's uniforms is followed in normal scores.
const FAR_OUT: f64 = 1e-6;

/// A piece this uneven after training is not one plain peak.
const UNEVEN: f64 = 4.0;

/// Up to this dimension, a focus on each axis may follow a peak well enough with no map.
const MAX_UNMAPPED: usize = 3;

/// Up to this dimension it pays to cut at a jump. Beyond it that is raced, if the cells are few.
const MAX_CUT: usize = 2;
const MAX_CELLS: f64 = 16.0;

pub struct Survey {
    /// A first design for each piece of the integrand.
    parts: Vec<Design>,
    /// Of a box.
    uniform: Option<Sample>,
    mass: Mass,
}

/// How the mass lies.
enum Mass {
    /// Over enough of a box for uniform points. The design is the one part, cut at its jumps as
    /// well, which pays only sometimes.
    Spread(Option<Box<Design>>),
    /// Far out in one direction.
    Tail,
    Peaks(Search),
}

/// Samples a box uniformly. Under a tolerance, this also sets the pilot's size.
fn explore(pilot: &mut Pilot<'_>, design: &Design) -> Result<Sample> {
    const EXPLORERS: usize = 8;
    let wanted = if pilot.goal.tolerance.is_some() { 2048 } else { pilot.size / 64 };
    let length = power_of_two_below(wanted.max(1024).min(pilot.size / 4) / EXPLORERS as u64);
    if pilot.is_vector() {
        let sample = pilot.sample(design.clone(), 2, length)?;
        pilot.rescale(&sample.tally);
    }
    let sample = pilot.sample(design.clone(), EXPLORERS, length)?;
    let summarize =
        |readout: &Readout| Summary::new(&sample.tally, readout, pilot.problem.rounding(), false);
    let mut estimate = summarize(&Readout::default());
    for (row, component) in sample.tally.pooled().components.iter().enumerate() {
        // These points are not nudged, so all replicates may put a jump in the same wrong place.
        estimate.widen(
            row,
            component.wide((component.greatest - component.least) / 8.0 / length as f64),
        );
    }
    pilot.findings.estimate = Some(estimate);
    let shortfall = pilot.goal.shortfall(&summarize(&pilot.problem.readout()));
    if let Some(shortfall) = shortfall.filter(|_| sample.unevenness < CONCENTRATED) {
        let needed = sample.sizes.len() as f64 * shortfall.ratio.powf(1.25);
        pilot.size = pilot.size.min((needed as u64).max(2 * LEAST_SIZE));
    }
    Ok(sample)
}

/// Whether the integrand matters all over the box, or could but for a singularity.
fn has_floor(sample: &Sample) -> bool {
    let raised = || sample.sizes.iter().filter(|&&size| size > 1e-8).count();
    sample.unevenness < CONCENTRATED || 2 * raised() > sample.sizes.len()
}

/// The design with its singular ends levelled, if that spreads the mass over enough of the box.
fn spread_design(pilot: &mut Pilot<'_>, plain: &Design, sample: &Sample) -> Result<Option<Design>> {
    if !has_floor(sample) {
        return Ok(None);
    }
    let mut design = plain.clone();
    limits::probe(pilot, &mut design, &sample.typical_points()[0])?;
    let length = sample.length() as u64;
    let is_spread = sample.unevenness < CONCENTRATED
        || design.shapes != plain.shapes
            && pilot.sample(design.clone(), 2, length)?.unevenness < CONCENTRATED / 2.0;
    Ok(is_spread.then_some(design))
}

fn unmapped(design: &Design) -> Design {
    Design { map: AdaptiveMap::default(), ..design.clone() }
}

fn field_of_tail(pilot: &mut Pilot<'_>, shifted: Design) -> Result<Field> {
    let (mut field, mut trained) = (Field::new(true), shifted.clone());
    train::train(pilot, &mut trained, None, pilot.room(0.6).min(pilot.size / 16))?;
    trained.map.0 = vec![trained.map.spline(0).and_then(|spline| ridge::defended(spline.edges()))];
    field.enter(trained);
    field.enter(shifted);
    Ok(field)
}

/// Whether the mass may lie too far out in the tails of a distribution for the cube to show it.
fn is_far_out(pilot: &mut Pilot<'_>, design: &Design, sightings: &[Sighting]) -> Result<bool> {
    let Some(heaviest) = sightings.iter().max_by(|a, b| a.log_mass.total_cmp(&b.log_mass)) else {
        return Ok(true);
    };
    let mut axes = heaviest.point.iter().zip(pilot.problem.domain.takes_complements());
    if !axes.any(|(u, is_tail)| is_tail && u.min(1.0 - u) < FAR_OUT) {
        return Ok(false);
    }
    // Normal scores end where doubles do, and would hide an integral that diverges.
    limits::probe(pilot, &mut design.clone(), &heaviest.point)?;
    Ok(!pilot.findings.doubts.iter().any(|doubt| matches!(doubt, Doubt::DivergentEnd { .. })))
}

impl Survey {
    /// Surveys the problem, in normal scores if it needs those, and lets `choose` pick the designs.
    pub fn designs(
        pilot: &mut Pilot<'_>,
        choose: &dyn Fn(&Self, &mut Pilot<'_>) -> Result<Vec<Design>>,
    ) -> Result<Vec<Design>> {
        if let Some(survey) = Self::new(pilot)? {
            survey.describe(pilot);
            pilot.findings.close_stage("explore");
            return choose(&survey, pilot);
        }
        pilot
            .findings
            .remark("The mass lies far out in a tail, so places are given as normal scores.");
        let scored =
            pilot.problem.in_scores().expect("only a domain with tails is left for its scores");
        let designs = pilot.with_problem(&scored, |pilot| Self::designs(pilot, choose))?;
        Ok(designs.into_iter().map(|design| Design { in_scores: true, ..design }).collect())
    }

    /// `None` if the problem is better surveyed in normal scores.
    fn new(pilot: &mut Pilot<'_>) -> Result<Option<Self>> {
        let most = if pilot.goal.tolerance.is_some() { search::MAX_SIZE } else { MAX_SIZE };
        pilot.size = pilot.size.min(most);
        let domain = &pilot.problem.domain;
        let design = Design::direct(Family::Sobol, domain);
        let mut uniform = domain.is_bounded().then(|| explore(pilot, &design)).transpose()?;
        let mut sightings = Vec::new();
        if let Some(sample) = uniform.as_ref().filter(|sample| has_floor(sample)) {
            sightings = spikes::find(pilot, sample, &sample.typical_points()[0])?;
        }
        if let Some(sample) = uniform.as_ref().filter(|_| sightings.is_empty())
            && let Some(mut design) = spread_design(pilot, &design, sample)?
        {
            pilot.rescale(&sample.tally);
            let [first, second] = sample.typical_points();
            design.ranks = ranks::measure(pilot, sample)?;
            let all = breaks::find(pilot, &design, [&first, &second])?;
            let is_sure = |pieces: &&Pieces| pieces.has_pole() || domain.dimension() <= MAX_CUT;
            design.pieces = all.iter().filter(is_sure).cloned().collect();
            let cells: f64 = all.iter().map(|pieces| pieces.count() as f64).product();
            let cut = (all != design.pieces && cells <= MAX_CELLS)
                .then(|| Box::new(Design { pieces: all, ..design.clone() }));
            return Ok(Some(Self { parts: vec![design], uniform, mass: Mass::Spread(cut) }));
        }
        // No slope leads to a small region with edges, so only more points can find all of it.
        if uniform.as_ref().is_some_and(|sample| sample.has_edges() || sample.is_blank()) {
            let length = power_of_two_below((pilot.size / 12).min(1 << 17));
            if length > 1024 {
                uniform = Some(pilot.sample(design.clone(), 1, length)?);
            }
        }
        if let Some(sample) =
            uniform.as_ref().filter(|sample| sample.has_seen_some() && sample.has_edges())
            && let Some(tail) = ridge::follow_tail(pilot, &design, sample.resample(64))?
        {
            return Ok(Some(Self { parts: vec![tail], uniform, mass: Mass::Tail }));
        }
        sightings.extend(uniform.iter().flat_map(|sample| scan::best_of(pilot, sample)));
        let has_tails = domain.takes_complements().contains(&true);
        scan::scan(pilot, &mut sightings, !has_tails)?;
        if has_tails && is_far_out(pilot, &design, &sightings)? {
            return Ok(None);
        }
        let search = Search::from_sightings(pilot, sightings)?;
        let mut parts = search.designs(pilot, true)?;
        parts.extend(parts.is_empty().then_some(design));
        Ok(Some(Self { parts, uniform, mass: Mass::Peaks(search) }))
    }

    fn describe(&self, pilot: &mut Pilot<'_>) {
        let is_charted = pilot.problem.domain.chart.is_some() && pilot.problem.domain.is_bounded();
        pilot.findings.remark(match &self.mass {
            Mass::Spread(_) => {
                "The mass is spread widely enough for uniform points to see it.".into()
            }
            Mass::Tail => "The mass lies beyond an edge, far out in one direction.".into(),
            Mass::Peaks(search) if is_charted && !search.is_blank() => {
                search.remark() + " Along a distribution or a varying limit, a place is a fraction."
            }
            Mass::Peaks(search) => search.remark(),
        });
        let design = &self.parts[0];
        let bent =
            design.shapes.iter().flat_map(|shape| shape.powers).filter(|&power| power != 1.0);
        let cuts: usize = design.pieces.iter().map(|pieces| pieces.cuts().len()).sum();
        for (what, count) in [
            ("Ends with a singularity or a slow tail", bent.count()),
            ("Jumps or poles across an axis", cuts),
        ] {
            if count > 0 {
                pilot.findings.remark(format!("{what}: {count}."));
            }
        }
    }

    /// A design with a trained map for each piece.
    pub fn trained(&self, pilot: &mut Pilot<'_>) -> Result<Vec<Design>> {
        self.train(pilot, &vec![true; self.parts.len()])
    }

    /// Trains the pieces that are `chosen`. If that is all of them, they may become one.
    fn train(&self, pilot: &mut Pilot<'_>, chosen: &[bool]) -> Result<Vec<Design>> {
        let mut parts = self.parts.clone();
        let Mass::Peaks(search) = &self.mass else {
            let is_current = |sample: &&Sample| {
                sample.sampler.design == Design { ranks: Vec::new(), ..parts[0].clone() }
            };
            let first = self.uniform.as_ref().filter(is_current);
            train::train(pilot, &mut parts[0], first, pilot.size / 12)?;
            return Ok(parts);
        };
        let (count, mut worst) = (parts.len() as u64, 0f64);
        let budget = pilot.room(0.55).min(pilot.size / 4) / (count + u64::from(count > 1));
        for (part, _) in parts.iter_mut().zip(chosen).filter(|(_, is_chosen)| **is_chosen) {
            if !search.is_blank() {
                worst = worst.max(train::train(pilot, part, None, budget)?);
            }
        }
        // Pieces that do not come out even are no separate peaks, but stretches of one ridge.
        if count > 1 && !chosen.contains(&false) && worst > UNEVEN && worst.is_finite() {
            let mut whole = search.spanning_design(pilot)?;
            let budget = pilot.room(0.6).min(pilot.size / 8);
            if train::train(pilot, &mut whole, None, budget)? < 2.0 * worst
                && search.is_covered_by(pilot, &whole)
            {
                return Ok(vec![whole]);
            }
        }
        Ok(parts)
    }

    /// The designs to race for each piece.
    pub fn fields(&self, pilot: &mut Pilot<'_>) -> Result<Vec<Field>> {
        match (&self.mass, &self.uniform) {
            (Mass::Spread(cut), Some(sample)) => {
                Ok(vec![self.field_of_box(pilot, sample, cut.as_deref())?])
            }
            (Mass::Tail, _) => Ok(vec![field_of_tail(pilot, self.parts[0].clone())?]),
            _ => self.fields_of_peaks(pilot),
        }
    }

    fn field_of_box(
        &self,
        pilot: &mut Pilot<'_>,
        sample: &Sample,
        cut: Option<&Design>,
    ) -> Result<Field> {
        let (mut field, plain) = (Field::new(sample.has_edges()), &self.parts[0]);
        field.enter(self.trained(pilot)?.swap_remove(0));
        if let Some(mut cut) = cut.cloned() {
            train::train(pilot, &mut cut, None, pilot.size / 24)?;
            field.enter(cut);
        } else if let Some(mirror) = ridge::follow(pilot, sample)? {
            field.enter(Design { mirror: Some(mirror), ranks: Vec::new(), ..plain.clone() });
        } else if let Some(polar) = radial::find(pilot, &[sample], pilot.size / 12, 1.0)? {
            field.enter(polar.design);
        }
        field.enter(plain.clone());
        Ok(field)
    }

    fn fields_of_peaks(&self, pilot: &mut Pilot<'_>) -> Result<Vec<Field>> {
        let (count, length) = (self.parts.len(), train::round_length(pilot).min(1024));
        let is_affordable = pilot.room(0.55) >= 3 * count as u64 * length;
        let sampled = &self.parts[..if is_affordable { count } else { 0 }];
        let samples = sampled.iter().map(|part| pilot.sample(part.clone(), 1, length));
        let samples = samples.collect::<Result<Vec<_>>>()?;
        let field_of = |index: usize| Field::new(samples.get(index).is_some_and(Sample::has_edges));

        if let Some(uniform) = self.uniform.as_ref().filter(|sample| !sample.has_seen_some())
            && samples.iter().any(Sample::has_edges)
            && let Some(tail) = ridge::follow_tail(
                pilot,
                &uniform.sampler.design,
                resample_all(&Vec::from_iter(&samples), 64),
            )?
        {
            return Ok(vec![field_of_tail(pilot, tail)?]);
        }
        let budget = pilot.room(0.6).min(pilot.size / 4) / 2;
        // Several peaks may be parts of one ring or shell.
        if samples.len() > 1
            && let Some(whole) = radial::find(pilot, &Vec::from_iter(&samples), budget, 1.0)?
        {
            let mut field = field_of(0);
            field.enter(whole.design);
            return Ok(vec![field]);
        }
        let heaviest = greatest(&Vec::from_iter(samples.iter().map(Sample::log_mass)));
        let mut polars = Vec::from_iter((0..count).map(|_| None));
        for (polar, sample) in polars.iter_mut().zip(&samples) {
            let share = (sample.log_mass() - heaviest).exp();
            *polar = radial::find(pilot, &[sample], budget / count as u64, share)?;
        }
        let is_open = |polar: &Option<radial::Found>| !polar.as_ref().is_some_and(|p| p.is_exact);
        let parts = self.train(pilot, &Vec::from_iter(polars.iter().map(is_open)))?;

        let mut fields: Vec<Field> = (0..parts.len()).map(field_of).collect();
        for ((field, part), polar) in fields.iter_mut().zip(&parts).zip(polars) {
            field.enter(part.clone());
            match polar.filter(|_| parts.len() == count) {
                Some(polar) => field.enter(polar.design),
                None if pilot.dimension() <= MAX_UNMAPPED => field.enter(unmapped(part)),
                None => {}
            }
        }
        // What looked like a peak may be a ridge right across the box.
        if let ([field], Some(sample)) =
            (&mut fields[..], self.uniform.as_ref().filter(|sample| sample.has_seen_some()))
        {
            field.enter(sample.sampler.design.clone());
        }
        Ok(fields)
    }

    /// The designs for a final stage of so many `points`: these, unless uniform points would miss
    /// less. Tells that stage of mass that they may miss.
    pub fn approve(
        &self,
        pilot: &mut Pilot<'_>,
        designs: Vec<Design>,
        points: u64,
    ) -> Result<Vec<Design>> {
        if let Some(uniform) =
            self.uniform.as_ref().filter(|_| !matches!(self.mass, Mass::Spread(_)))
        {
            let lost = audit::lost_share(pilot, uniform, &designs, points)?;
            if 3.0 * lost > (uniform.unevenness / points as f64).sqrt() {
                pilot.findings.remark("The best candidate would miss mass that uniform points saw, so those ran instead.");
                pilot.findings.account.trials.iter_mut().for_each(|trial| trial.won = false);
                return Ok(vec![uniform.sampler.design.clone()]);
            }
            pilot.findings.note_unresolved(lost, Doubt::LostMass);
        }
        // A mirrored tail keeps a share of uniform points, and leaves the peaks behind.
        if let Mass::Peaks(search) = &self.mass
            && designs[0].mirror.is_none()
        {
            search.report(pilot, &designs);
        }
        Ok(designs)
    }
}
