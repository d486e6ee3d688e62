//! Grows a run round by round, until its budget is spent or its tolerance met.
//!
//! All replicates advance together and double in length, so each round ends in a valid estimate.

use serde::{Deserialize, Serialize};

use super::{Design, Engine, Extent, Pass, Points, Problem, Request, Sampler};
use crate::error::Result;
use crate::maps::nudge::Nudge;
use crate::points::{Family, Seed, power_of_two_below};
use crate::stats::doubts::{Doubt, Review};
use crate::stats::{Estimate, Readout, Summary, Tally};
use crate::wide::Wide;

/// Tails are watched for this many components.
const MAX_WATCHED: usize = 64;

/// Points in the first round, and in the first that may meet a tolerance.
const FIRST_ROUND: u64 = 512;
const FIRST_JUDGED: u64 = 2048;

/// One number for each component.
#[derive(Clone, Debug, PartialEq)]
pub struct Tolerance {
    pub relative: Vec<f64>,
    pub absolute: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Goal {
    /// The most evaluations to spend, a pilot's included.
    pub budget: u64,
    pub tolerance: Option<Tolerance>,
    pub confidence_level: f64,
}

/// Where the error comes from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Replication {
    /// The spread of independent points.
    None,
    /// The spread of this many batches, of any equal length.
    Batches(usize),
    /// The spread of at least this many replicates, whose length is a power of two.
    AtLeast(usize),
}

/// What a pilot knows that the final stage cannot see for itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    pub spent: u64,
    pub doubts: Vec<Doubt>,
    /// The fraction of the integral of |f| that no point can reach.
    pub unresolved: f64,
    /// The pilot's own, independent estimate of the components.
    pub estimate: Option<Summary>,
    /// Places where the pilot saw mass: the logs of that mass, and of the value that the final
    /// stage would get there, both relative to the integral of |f|.
    pub sightings: Vec<[f64; 2]>,
}

/// Everything that is frozen before the final stage.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub name: String,
    /// Each samples one piece of the integrand, with equally many points.
    pub parts: Vec<Design>,
    pub replication: Replication,
    pub findings: Findings,
}

impl Replication {
    /// The number of replicates and their length, for up to `points` points.
    pub fn fill(self, points: u64) -> (usize, u64) {
        match self {
            Self::None => (1, points),
            Self::Batches(count) => (count, points / count as u64),
            Self::AtLeast(least) => {
                let length = power_of_two_below(points / least as u64);
                ((points / length).min(2 * least as u64 - 1) as usize, length)
            }
        }
    }
}

impl Tolerance {
    /// The greatest ratio of an interval's half-width to what is allowed, and its component.
    pub fn shortfall(
        &self,
        summary: &Summary,
        confidence_level: f64,
        complex: bool,
    ) -> (f64, usize) {
        let critical = summary.critical_value(confidence_level);
        let ratios = self.relative.iter().zip(&self.absolute).zip(&summary.errors).enumerate().map(
            |(row, ((&relative, &absolute), error))| {
                let size = |row: usize| {
                    summary
                        .values
                        .get(row)
                        .map_or(0.0, |value| value.in_units(error.exponent).abs())
                };
                let size = if complex { size(row).hypot(size(row ^ 1)) } else { size(row) };
                let allowed =
                    Wide::from(absolute).in_units(error.exponent) + relative * size.min(f64::MAX);
                (if error.mantissa == 0.0 { 0.0 } else { critical * error.mantissa / allowed }, row)
            },
        );
        ratios.fold((0.0, 0), |worst, next| if next.0 <= worst.0 { worst } else { next })
    }
}

/// The final stage of a run, as far as it has come.
struct Run<'a> {
    problem: &'a Problem,
    plan: &'a Plan,
    readout: Readout,
    samplers: Vec<Sampler>,
    tally: Tally,
    replicates: usize,
    length: u64,
    history: Vec<(u64, Summary)>,
}

/// The relative error that rounding leaves in a weighted value.
pub fn rounding(problem: &Problem) -> f64 {
    f64::EPSILON * (1.0 + (problem.domain.dimension() as f64).sqrt())
}

impl Run<'_> {
    /// Extends the run to `replicates` replicates of `length` points. One of them stays as it is.
    fn grow(&mut self, engine: &Engine<'_>, replicates: usize, length: u64) -> Result<()> {
        let (replicates_added, indices) = if length > self.length {
            (0..replicates, self.length..length)
        } else {
            (self.replicates..replicates, 0..length)
        };
        let components = self.problem.components();
        let request = Request {
            partners: if replicates == 1 { self.readout.partners(components) } else { 0 },
            tail_levels: self.tally.tail_levels(components.min(MAX_WATCHED)),
            scales: None,
        };
        for sampler in &self.samplers {
            let points = Points::Drawn {
                sampler,
                replicates: replicates_added.clone(),
                indices: indices.clone(),
            };
            self.tally.merge(Pass::new(self.problem, points, request.clone()).run(engine)?);
        }
        (self.replicates, self.length) = (replicates, length);
        self.history.push((self.spent(), self.summary(&self.readout, false)));
        Ok(())
    }

    fn spent(&self) -> u64 {
        self.plan.findings.spent + self.tally.count()
    }

    fn summary(&self, readout: &Readout, correlated: bool) -> Summary {
        Summary::new(&self.tally, readout, rounding(self.problem), correlated)
    }

    fn estimate(&self) -> Estimate {
        let (pooled, findings) = (self.tally.pooled(), &self.plan.findings);
        let integrand = &self.problem.integrand;
        let mut summary = self.summary(&self.readout, true);
        let means = if self.readout == Readout::Means {
            summary.clone()
        } else {
            self.summary(&Readout::Means, false)
        };

        let outputs = integrand.function.as_ref().map_or(0, |function| function.outputs());
        let parts = if integrand.complex { 2 } else { 1 };
        let may_vanish = |row: usize| {
            let is_constant =
                |row| integrand.function.as_ref().is_some_and(|function| function.is_zero(row));
            let is_centered = integrand
                .target
                .as_ref()
                .is_some_and(|target| target.centers.get(row).is_some_and(|&c| c != 0.0));
            is_centered || row + parts <= outputs && (row..row + parts).all(is_constant)
        };
        let is_mapped = self.plan.parts.iter().any(|part| !part.map.is_identity());
        let review = Review::new(&self.tally, &pooled, &means, parts, is_mapped, may_vanish);
        let mut doubts = findings.doubts.clone();
        doubts.extend(review.doubts);

        let count = pooled.count as f64;
        let mut relative_error = 0f64;
        for (row, component) in pooled.components.iter().enumerate() {
            let size = component.wide(component.sizes / count);
            let error = means.errors[row];
            let mut extra = size * Wide::from(findings.unresolved);
            // Where the nudge misses some axes, replicates may still tie.
            let (range, nudge) =
                (component.greatest - component.least, &self.samplers[0].extent.nudge);
            let is_tied = (error / size).to_f64() < 1e-13 && self.replicates > 1;
            if is_tied
                && nudge.may_miss(
                    self.problem.domain.dimension(),
                    self.replicates,
                    range * count / component.sizes,
                )
            {
                extra = component.wide(range / count);
            }
            if !component.is_zero() {
                relative_error = relative_error.max((error / size).to_f64());
                summary.widen(row, extra * (summary.errors[row] / error));
            }
        }
        let is_lost = |&[mass, value]: &[f64; 2]| {
            mass > (5.0 * relative_error.max(findings.unresolved)).ln()
                && mass + (count / 8.0).ln() < value
        };
        if findings.sightings.iter().any(is_lost) {
            doubts.push(Doubt::LostMass);
        }
        if findings.estimate.as_ref().is_some_and(|pilot| disagree(pilot, &means)) {
            doubts.push(Doubt::PilotDisagrees);
        }
        let reported = if integrand.log { 0 } else { outputs };
        let beyond =
            |value: &&Wide| value.mantissa != 0.0 && !(-1070..1024).contains(&value.exponent);
        doubts.extend(
            summary.values[..reported]
                .iter()
                .find(beyond)
                .map(|value| Doubt::OutOfRange { log: value.log() }),
        );

        let weights = pooled.components.last().filter(|_| integrand.target.is_some());
        let effective = weights.map_or(review.effective_size, |weights| {
            crate::stats::doubts::effective_size(weights, pooled.count)
        });
        let mut diagnostics = vec![("ess", vec![effective])];
        diagnostics.extend(review.shape.map(|shape| ("pareto_k", vec![shape])));
        if self.replicates > 1 {
            diagnostics.push(("replicates", vec![self.replicates as f64]));
        }
        Estimate {
            summary,
            spent: self.spent(),
            used: pooled.count,
            method: self.plan.name.clone(),
            converged: true,
            doubts,
            diagnostics,
            history: Vec::new(),
        }
    }

    /// The power of the number of points by which the error has lately been falling.
    fn rate(&self, row: usize) -> f64 {
        let recent = &self.history[self.history.len().saturating_sub(5)..];
        let [(early_spent, early), .., (late_spent, late)] = recent else { return 0.5 };
        let points = |spent: u64| (spent - self.plan.findings.spent) as f64;
        let rate = (early.errors[row] / late.errors[row]).log()
            / (points(*late_spent) / points(*early_spent)).ln();
        if self.plan.parts[0].family == Family::Plain || rate.is_nan() {
            0.5
        } else {
            rate.clamp(0.5, 1.5)
        }
    }
}

/// Whether two independent estimates differ by more than chance explains.
fn disagree(pilot: &Summary, last: &Summary) -> bool {
    pilot.values.iter().zip(&pilot.errors).zip(last.values.iter().zip(&last.errors)).any(
        |((a, a_error), (b, b_error))| {
            let unit = a_error.exponent.max(b_error.exponent);
            let [a, b, a_error, b_error] = [a, b, a_error, b_error].map(|x| x.in_units(unit));
            // A short pilot often misses mass that the final stage finds, and that is no fault.
            a.abs() > b.abs()
                && (a - b).abs() > 2.0 * pilot.critical_value(0.9999) * a_error.hypot(b_error)
        },
    )
}

/// Runs the final stage.
pub fn finish(
    engine: &Engine<'_>,
    problem: &Problem,
    plan: &Plan,
    goal: &Goal,
    seed: Seed,
) -> Result<Estimate> {
    let parts = plan.parts.len() as u64;
    let (most_replicates, max_length) =
        plan.replication.fill((goal.budget - plan.findings.spent) / parts);
    // Under a tolerance the cap must not change the run, so spare replicates wait until the end.
    let replicates = match (plan.replication, &goal.tolerance) {
        (Replication::AtLeast(least), Some(_)) => least.min(most_replicates),
        _ => most_replicates,
    };
    let length_for =
        |points: u64| (points / parts / replicates as u64).next_power_of_two().min(max_length);
    let judged_length = if goal.tolerance.is_some() {
        length_for(FIRST_JUDGED.max(plan.findings.spent))
    } else {
        max_length
    };

    let samplers = plan.parts.iter().zip(0..).map(|(design, part)| {
        let nudge = Nudge::new(
            design.family,
            problem.domain.dimension(),
            replicates,
            judged_length,
            goal.tolerance.is_some(),
        );
        let extent = Extent { replicates: most_replicates, nudge, max_length };
        Sampler::new(design.clone(), &problem.domain, seed.child(part), extent).times(parts as f64)
    });
    let mut run = Run {
        problem,
        plan,
        readout: problem.readout(),
        samplers: samplers.collect(),
        tally: Tally::default(),
        replicates,
        length: 0,
        history: Vec::new(),
    };

    let shortfall = |summary: &Summary| {
        goal.tolerance.as_ref().map(|tolerance| {
            tolerance.shortfall(summary, goal.confidence_level, problem.integrand.complex)
        })
    };
    let mut length = length_for(FIRST_ROUND.max(plan.findings.spent / 8));
    let mut estimate = loop {
        run.grow(engine, replicates, length)?;
        let ratio = shortfall(&run.history[run.history.len() - 1].1)
            .map_or(f64::INFINITY, |(ratio, _)| ratio);
        // Stopping at the first small error would favour errors that are small by chance. So
        // the round before must be near enough to the tolerance as well.
        let was_near = || {
            run.history
                .iter()
                .rev()
                .nth(1)
                .and_then(|(_, before)| shortfall(before))
                .is_some_and(|(ratio, _)| ratio < 4.0)
        };
        if length >= judged_length && ratio <= 1.0 && was_near() {
            let estimate = run.estimate();
            if !estimate.doubts.iter().any(Doubt::may_pass) {
                break estimate;
            }
        }
        if length == max_length {
            if replicates < most_replicates {
                run.grow(engine, most_replicates, length)?;
            }
            break run.estimate();
        }
        // Independent points need not double: the error says how many more it takes.
        let growth = if matches!(plan.replication, Replication::AtLeast(_)) || ratio <= 1.0 {
            2.0
        } else {
            (1.05 * ratio * ratio).clamp(1.125, 2.0)
        };
        length = max_length.min((length as f64 * growth).ceil() as u64);
    };
    if let Some((ratio, row)) =
        shortfall(&estimate.summary).filter(|(ratio, _)| *ratio > 1.0 || ratio.is_nan())
    {
        let Summary { values, errors, .. } = &estimate.summary;
        estimate.converged = false;
        estimate.doubts.push(Doubt::NotConverged {
            spent: estimate.spent,
            needed: estimate.spent as f64 * ratio.powf(1.0 / run.rate(row)),
            may_be_zero: (values[row] / errors[row]).to_f64().abs() < 4.0,
        });
    }
    run.history.pop();
    run.history
        .push((estimate.spent, Summary { correlations: Vec::new(), ..estimate.summary.clone() }));
    Ok(Estimate { history: run.history, ..estimate })
}
