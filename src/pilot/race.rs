//! Picks the design with the least error, by running them all and dropping the slow ones early.

use super::Pilot;
use crate::engine::{Design, Points, Sampler};
use crate::error::Result;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::ends::Ends;
use crate::maps::nudge::Nudge;
use crate::points::{Family, power_of_two_below};
use crate::stats::{Readout, Summary, Tally};

const REPLICATES: usize = 8;
/// The shortest replicates whose spread says anything of a design.
const LEAST_HEAT: u64 = 8;

/// The designs worth racing for one piece of the integrand, the likeliest winner first.
pub struct Field {
    designs: Vec<Design>,
    /// An integrand with edges inside the domain gains no order of convergence from smooth ends.
    has_edges: bool,
}

impl Field {
    pub fn new(trained: &Design, may_drop_map: bool, has_edges: bool) -> Self {
        let mut field = Self { designs: Vec::new(), has_edges };
        if trained.polar.is_some() {
            field.enter(trained.clone());
            return field;
        }
        let kinds = [
            (Family::Sobol, Ends::Kept, usize::MAX),
            (Family::Lattice, Ends::Tent, 64),
            (Family::Lattice, Ends::Flattened, 6),
            (Family::Lattice, Ends::Eased, 8),
        ];
        let mut maps = vec![trained.map.clone()];
        maps.extend((may_drop_map && !trained.map.is_identity()).then(Default::default));
        for (family, ends, _) in kinds.into_iter().filter(|kind| trained.shapes.len() <= kind.2) {
            let design =
                |map: &AdaptiveMap| Design { family, ends, map: map.clone(), ..trained.clone() };
            field.designs.extend(maps.iter().map(design));
        }
        field
    }

    /// Adds a design with a mirror or polar coordinates.
    pub fn enter(&mut self, design: Design) {
        let place = self.designs.len().min(1);
        let lattice =
            design.polar.is_some().then(|| Design { family: Family::Lattice, ..design.clone() });
        let sobol = Design { family: Family::Sobol, ..design };
        self.designs.splice(place..place, lattice.into_iter().chain([sobol]));
    }
}

struct Runner {
    sampler: Sampler,
    tally: Tally,
    /// The logarithm of the error at each length so far.
    log_errors: Vec<f64>,
    /// Whether the design usually converges faster than the others.
    is_promising: bool,
}

impl Runner {
    /// The logarithm of the error expected after `doublings` more.
    fn forecast(&self, doublings: f64) -> f64 {
        let (count, design) = (self.log_errors.len(), &self.sampler.design);
        let recent = &self.log_errors[count.saturating_sub(4)..];
        let (first, last) = (recent[0], recent[recent.len() - 1]);
        // The fall in one doubling: what was measured, drawn towards what is usual.
        let usual = std::f64::consts::LN_2 * if self.is_promising { 1.2 } else { 0.9 };
        let fall = ((first - last + 3.0 * usual) / (recent.len() + 2) as f64).clamp(0.35, 1.8);
        let level =
            if count > 1 { 0.7 * last + 0.3 * (self.log_errors[count - 2] - fall) } else { last };
        // A map takes time, and a mirror more, so they must earn their place.
        let handicap = if design.map.is_identity() { 0.0 } else { 0.1 };
        level - fall * doublings + handicap + if design.mirror.is_some() { 0.7 } else { 0.0 }
    }
}

/// The logarithm of the root mean square of the components' relative errors.
fn log_error(pilot: &Pilot<'_>, tally: &Tally, family: Family) -> f64 {
    let mut summary = Summary::new(tally, &Readout::default(), pilot.problem.rounding(), false);
    let (pooled, length) = (tally.pooled(), tally.replicates[0].count as f64);
    let mut logs = Vec::new();
    for (row, component) in pooled.components.iter().enumerate().filter(|(_, c)| !c.is_zero()) {
        let count = pooled.count as f64;
        if family == Family::Sobol {
            // Most scrambles of a smooth integrand come out far better than their root mean square,
            // which rare ones carry. That cannot fall below the spread of the values over length^1.5.
            summary.widen(row, component.wide(component.squares.sqrt() / count / length));
        }
        // Against the design's own mean size, since one that misses the mass has a small error too.
        logs.push((summary.errors[row] / component.wide(component.sizes / count)).log());
    }
    let top = super::greatest(&logs);
    // A design that has seen only zeros has not earned its error of 0.
    if top.is_finite() {
        top + 0.5 * logs.iter().map(|log| (2.0 * (log - top)).exp()).sum::<f64>().ln()
    } else {
        1e300
    }
}

/// The best design for replicates of `final_length`, found with at most `budget` points. On a
/// tie, or with too few points to tell, the earlier wins.
pub fn race(pilot: &mut Pilot<'_>, field: Field, final_length: u64, budget: u64) -> Result<Design> {
    let Field { mut designs, has_edges } = field;
    let end = pilot.findings.spent + budget;
    let cost = |runners: usize, length: u64| (runners * REPLICATES) as u64 * length;
    designs.truncate((budget * 4 / 5 / cost(1, LEAST_HEAT)).max(1) as usize);
    let heat = power_of_two_below(budget / 3 / cost(designs.len(), 1)).max(LEAST_HEAT);
    if designs.len() == 1 || pilot.problem.components() > 4096 {
        return Ok(designs.swap_remove(0));
    }
    let enter = |design: Design| {
        let nudge = Nudge::new(design.family, pilot.dimension(), REPLICATES, 4 * heat, true);
        let is_smoothed = matches!(design.ends, Ends::Eased | Ends::Flattened)
            || design.polar.is_some() && design.family == Family::Lattice;
        Runner {
            is_promising: is_smoothed && !has_edges || design.mirror.is_some(),
            sampler: pilot.sampler(design, REPLICATES, final_length.max(heat), Some(nudge)),
            tally: Tally::default(),
            log_errors: Vec::new(),
        }
    };
    let mut runners: Vec<Runner> = designs.into_iter().map(enter).collect();

    let mut indices = 0..(heat / 4).max(LEAST_HEAT);
    loop {
        for runner in &mut runners {
            let points = Points::Drawn {
                sampler: &runner.sampler,
                replicates: 0..REPLICATES,
                indices: indices.clone(),
            };
            runner.tally.merge(pilot.run(points, false)?);
            runner.log_errors.push(log_error(pilot, &runner.tally, runner.sampler.design.family));
        }
        let length = indices.end;
        indices = length..2 * length;
        if length < heat {
            continue;
        }
        let doublings = (final_length as f64 / length as f64).log2().max(0.0);
        runners.sort_by(|a, b| a.forecast(doublings).total_cmp(&b.forecast(doublings)));
        // The further the forecast reaches, the less it can be trusted.
        let cutoff = runners[0].forecast(doublings) + 0.3 + 0.25 * doublings;
        let affordable = end.saturating_sub(pilot.findings.spent) / cost(1, length);
        let close = runners.iter().filter(|runner| runner.forecast(doublings) < cutoff).count();
        let is_exact = runners[0].log_errors.last().is_some_and(|&log| log < -32.0);
        runners.truncate(close.min((affordable as usize / 2).max(2)).max(1));
        if runners.len() == 1 || affordable < 2 || is_exact || indices.end > final_length {
            return Ok(runners.swap_remove(0).sampler.design);
        }
    }
}
