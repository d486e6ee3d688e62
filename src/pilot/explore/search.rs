//! Finds the integrand's peaks where uniform points cannot: in an infinite or an oversized domain.
//!
//! The first is measured from the best point of a scan, one axis at a time. Slopes lead to the others.
//! Where there are none to follow, scanned points that the peaks so far do not explain, and that a
//! valley parts from them, are measured likewise.

use super::basins::{self, Basin};
use super::modes::Modes;
use super::peak::Peak;
use super::profile::Profile;
use super::scan::{StartPoint, scan};
use super::{breaks, part_of, with_cuts, zoom};
use crate::error::Result;
use crate::maps::axes::Axes;
use crate::maps::mixture::{Mixture, Part, Truncation};
use crate::maps::pieces::Pieces;
use crate::maps::window::{Bump, Window};
use crate::pilot::{Pilot, greatest, largest, train};
use crate::rows::Rows;

/// The size of run that a search is proportioned to, at most, where the budget is no guide.
pub const MAX_SIZE: u64 = 1 << 18;

/// Cuts cost a peak its first map, which matters more beyond this dimension.
const MAX_CUT: usize = 3;

const MAX_PEAKS: usize = 12;

/// The share of a run that the search may take.
const SHARE: f64 = 0.4;

/// A peak with e^-30 of the mass of another is beyond the digits of a double.
const NEGLIGIBLE: f64 = 30.0;

/// A spike's top must stand for e^-20 of the mass. That of a pole lies too deep to do so.
const FAINT_SPIKE: f64 = 20.0;

pub struct Search {
    /// None if every value seen was 0.
    peaks: Vec<Peak>,
    /// Points that seem to lie on further peaks.
    unassigned: Vec<StartPoint>,
    /// Whether some of the peaks share a centre.
    has_layers: bool,
}

/// Where a peak's axes are to be cut.
fn breaks_beside(pilot: &mut Pilot<'_>, peak: &Peak, axes: &Axes) -> Result<Vec<Pieces>> {
    if pilot.dimension() > MAX_CUT {
        return Ok(Vec::new());
    }
    let sides = peak.foci.iter().zip(&pilot.problem.domain.intervals);
    let beside: Vec<f64> =
        sides.map(|(focus, ends)| ends.confine(focus.center + 0.3 * focus.scale)).collect();
    breaks::find(pilot, axes, [&peak.anchor, &beside])
}

impl Search {
    /// With no climbs by slopes.
    pub fn run(pilot: &mut Pilot<'_>) -> Result<Self> {
        let mut starts = Vec::new();
        scan(pilot, &mut starts, true)?;
        Self::from_starts(pilot, starts, None)
    }

    /// Finds the `modes` too, where it is given those to fill.
    pub fn from_starts(
        pilot: &mut Pilot<'_>,
        mut starts: Vec<StartPoint>,
        modes: Option<&mut Modes>,
    ) -> Result<Self> {
        let summit = starts.iter().max_by(|a, b| a.log_size.total_cmp(&b.log_size)).cloned();
        let mut search = Self { peaks: Vec::new(), unassigned: Vec::new(), has_layers: false };
        if pilot.dimension() == 1 {
            search.measure_basins(pilot, &starts)?;
        }
        if search.is_blank()
            && let Some(start) = search.next_start(pilot, &mut starts)?
        {
            let budget = pilot
                .ledger
                .room(SHARE * if modes.is_some() { 0.65 } else { 0.75 })
                .max(pilot.ledger.size / 8);
            search.peaks.push(Peak::climb(pilot, &start, budget)?);
        }
        let mut is_smooth = false;
        if let Some(modes) = modes.filter(|_| !search.is_blank()) {
            if modes.all.is_empty() {
                modes.find(pilot, Some(search.peaks[0].gaussian()), &starts)?;
            }
            is_smooth = !modes.all.is_empty() && !modes.all.iter().any(|mode| mode.has_edges);
            let centers = modes.starts(pilot)?;
            search.measure_all(pilot, centers)?;
        }
        if pilot.dimension() == 1 {
            search.measure_spikes(pilot, &starts)?;
        }
        if !is_smooth {
            search.climb_all(pilot, starts)?;
        }
        search.zoom(pilot, summit)?;
        let heaviest = search.log_mass();
        search
            .peaks
            .retain(|peak| peak.log_mass() >= heaviest - NEGLIGIBLE || !heaviest.is_finite());
        Ok(search)
    }

    /// Makes a peak of each basin of the one axis, if there are a few.
    fn measure_basins(&mut self, pilot: &mut Pilot<'_>, starts: &[StartPoint]) -> Result<()> {
        let basins = basins::find(starts);
        if basins.len() > 1 { self.climb_each(pilot, basins) } else { Ok(()) }
    }

    /// The same for each spike that stands on the peaks so far, and that their profiles have missed.
    fn measure_spikes(&mut self, pilot: &mut Pilot<'_>, starts: &[StartPoint]) -> Result<()> {
        let floor =
            |x: &[f64]| greatest(&Vec::from_iter(self.peaks.iter().map(|it| it.log_bound(x))));
        let (mut spikes, least) = (basins::spikes(starts, &floor), self.log_mass() - FAINT_SPIKE);
        spikes.retain(|it| it.top.log_mass > least);
        self.climb_each(pilot, spikes)
    }

    /// All of them, or none if they are too many.
    fn climb_each(&mut self, pilot: &mut Pilot<'_>, basins: Vec<Basin<'_>>) -> Result<()> {
        let budget = pilot.ledger.room(0.5) / basins.len().max(1) as u64;
        if self.peaks.len() + basins.len() <= MAX_PEAKS && budget >= 2 * Profile::LEAST_COST {
            for basin in basins {
                self.peaks.push(Peak::climb_within(pilot, basin.top, basin.interval, budget)?);
            }
        }
        Ok(())
    }

    /// Makes a peak of each mode, if that is cheap. Each may then turn out to have an exact shape.
    fn measure_all(&mut self, pilot: &mut Pilot<'_>, centers: Vec<StartPoint>) -> Result<()> {
        let budget =
            pilot.ledger.room(0.5).min(pilot.ledger.size / 4) / centers.len().max(1) as u64;
        if !(2..=MAX_PEAKS).contains(&centers.len())
            || budget < 2 * pilot.dimension() as u64 * Profile::LEAST_COST
        {
            return Ok(());
        }
        'centers: for center in centers {
            for peak in &self.peaks {
                if !peak.is_parted_from(pilot, &center.point, center.log_size, 1.0)? {
                    continue 'centers;
                }
            }
            let new = Peak::climb(pilot, &center, budget)?;
            self.add(pilot, new)?;
        }
        Ok(())
    }

    /// False if the peak is known already, or is negligible.
    fn add(&mut self, pilot: &mut Pilot<'_>, new: Peak) -> Result<bool> {
        for peak in &self.peaks {
            if new.log_mass() <= peak.log_mass() - NEGLIGIBLE
                || !peak.is_parted_from(pilot, &new.anchor, new.log_height, 4.0)?
            {
                return Ok(false);
            }
        }
        self.peaks.push(new);
        Ok(true)
    }

    /// Climbs from each start that a valley parts from the peaks so far.
    fn climb_all(&mut self, pilot: &mut Pilot<'_>, mut starts: Vec<StartPoint>) -> Result<()> {
        let (least_climb, mut failures) = (pilot.dimension() as u64 * Profile::LEAST_COST, 0);
        let mut known = 0;
        while failures < 3 {
            for peak in &self.peaks[known..] {
                starts.retain(|seen| seen.log_size > peak.log_bound(&seen.point) + 3.0);
            }
            known = self.peaks.len();
            let Some(start) = self.next_start(pilot, &mut starts)? else { break };
            if self.peaks.len() >= MAX_PEAKS || pilot.ledger.room(SHARE) < least_climb {
                return self.note_unassigned(pilot, start);
            }
            let new = Peak::climb(pilot, &start, pilot.ledger.room(SHARE))?;
            failures += usize::from(!self.add(pilot, new)?);
        }
        Ok(())
    }

    fn note_unassigned(&mut self, pilot: &mut Pilot<'_>, seen: StartPoint) -> Result<()> {
        for peak in &self.peaks {
            if pilot.ledger.room(0.55) < 16
                || !peak.is_parted_from(pilot, &seen.point, seen.log_size, 2.0)?
            {
                return Ok(());
            }
        }
        self.unassigned.push(seen);
        Ok(())
    }

    /// Splits peaks into their spikes and skirts. In one dimension a profile has seen those.
    fn zoom(&mut self, pilot: &mut Pilot<'_>, summit: Option<StartPoint>) -> Result<()> {
        let d = pilot.dimension();
        let mut waiting = std::mem::take(&mut self.peaks);
        while !waiting.is_empty() {
            let peak = waiting.remove(0);
            let is_nearest = |seen: &&StartPoint| {
                let mut others = waiting.iter().chain(&self.peaks);
                others.all(|other| peak.distance(&seen.point) <= other.distance(&seen.point))
            };
            let mut layers = Vec::new();
            if d > 1 && pilot.ledger.room(0.55) >= zoom::cost(d) {
                layers = peak.layers(pilot, summit.as_ref().filter(is_nearest), SHARE)?;
            }
            // A ray may have met another peak, or a ring of them.
            layers
                .retain(|layer| !waiting.iter().chain(&self.peaks).any(|other| other.holds(layer)));
            if layers.len() > 1 && self.peaks.len() + waiting.len() + layers.len() <= MAX_PEAKS {
                self.peaks.append(&mut layers);
                self.has_layers = true;
            } else {
                self.peaks.push(peak);
            }
        }
        Ok(())
    }

    /// To the nearest peak, in its widths.
    fn distance(&self, seen: &StartPoint) -> f64 {
        self.peaks.iter().map(|peak| peak.distance(&seen.point)).fold(1e3, f64::min)
    }

    /// What it found, for a person.
    pub fn remark(&self) -> String {
        let place = |peak: &Peak| {
            let shown = peak.foci.iter().take(4).map(|focus| format!("{:.3e}", focus.center));
            let rest = if peak.foci.len() > 4 { ", ..." } else { "" };
            format!("({}{rest})", Vec::from_iter(shown).join(", "))
        };
        let places = Vec::from_iter(self.peaks.iter().map(place)).join(", ");
        match self.peaks.len() {
            0 => "A search at every scale saw only zeros.".into(),
            1 => format!("A search found one peak, near {places}."),
            count => format!("A search found {count} peaks, near {places}."),
        }
    }

    pub fn is_blank(&self) -> bool {
        self.peaks.is_empty()
    }

    /// Of the heaviest peak.
    fn log_mass(&self) -> f64 {
        greatest(&self.peaks.iter().map(Peak::log_mass).collect::<Vec<_>>())
    }

    /// Takes starts, the heaviest first, until one lies on no known peak.
    fn next_start(
        &self,
        pilot: &mut Pilot<'_>,
        starts: &mut Vec<StartPoint>,
    ) -> Result<Option<StartPoint>> {
        'starts: for attempt in 0..(pilot.ledger.size / 256).clamp(16, 64) {
            // The heaviest may all be on the flanks of known peaks, so distance counts every other time.
            let pull = if attempt % 4 == 1 { 1.0 } else { 2.5 };
            let merit = |seen: &StartPoint| {
                if attempt % 2 == 0 {
                    seen.log_mass
                } else {
                    seen.log_size + pull * self.distance(seen)
                }
            };
            let masses: Vec<f64> = starts.iter().map(merit).collect();
            let Some(&best) = largest(&masses, 1).first() else { break };
            let seen = starts.swap_remove(best);
            for peak in &self.peaks {
                if pilot.ledger.room(0.5) < 16
                    || !peak.is_parted_from(pilot, &seen.point, seen.log_size, 1.0)?
                {
                    continue 'starts;
                }
            }
            return Ok(Some(seen));
        }
        Ok(None)
    }

    /// A part for each peak. With `is_adaptive`, it has first splines, and may be tilted.
    pub fn parts(&self, pilot: &mut Pilot<'_>, is_adaptive: bool) -> Result<Vec<Part>> {
        let window = |index: usize, bumps: &[Bump]| {
            let mut others = bumps.to_vec();
            let own = others.remove(index);
            (!others.is_empty()).then_some(Window { own, others })
        };
        let mut bumps: Vec<Bump> =
            self.peaks.iter().map(|peak| peak.as_bump(self.has_layers)).collect();
        let mut parts = Vec::new();
        for (index, peak) in self.peaks.iter().enumerate() {
            let axes = peak.axes(pilot)?;
            let plain = Part { window: window(index, &bumps), ..part_of(axes.clone()) };
            let cuts = if is_adaptive { breaks_beside(pilot, peak, &axes)? } else { Vec::new() };
            if !is_adaptive || !cuts.is_empty() {
                parts.push(with_cuts(&plain, cuts));
                continue;
            }
            let mut part = train::with_splines(&plain, peak.splines(pilot, &axes));
            if let Some((channel, is_cut)) = peak.tilted(pilot) {
                let tilted = Part { channel, ..plain };
                // A frame that a boundary cuts leaves a jump, so it must be much the better.
                let is_better = if pilot.ledger.room(0.6) >= 2 * train::round_length(pilot) {
                    train::affinity(pilot, &tilted)?
                        > train::affinity(pilot, &part)? + f64::from(is_cut)
                } else {
                    !is_cut
                };
                if is_better {
                    (bumps[index], part) = (peak.as_bump(true), tilted);
                }
            }
            parts.push(part);
        }
        // A bump that has claimed its own flanks may reach over those of the others.
        for index in (0..2).flat_map(|_| 0..self.peaks.len()) {
            let mut own = bumps.remove(index);
            bumps.iter().for_each(|rival| self.peaks[index].claim_flanks(&mut own, rival));
            bumps.insert(index, own);
        }
        let windowed = |(index, part)| Part { window: window(index, &bumps), ..part };
        Ok(parts.into_iter().enumerate().map(windowed).collect())
    }

    /// Allows for the places where one peak crosses another, if so many `points` of the lower one's part
    /// would seldom come there.
    pub fn allow_for_crossings(&self, mixture: &mut Mixture, points: f64) {
        if mixture.parts.len() != self.peaks.len() {
            return;
        }
        let each = points / mixture.total_share() as f64;
        for (peak, part) in self.peaks.iter().zip(&mut mixture.parts) {
            let own = each * part.share as f64;
            let unseen = |other: &Peak| {
                let log = peak.log_mass_under(other);
                let visits = own * (log - peak.log_mass()).exp();
                (log - self.log_mass() - visits).exp()
            };
            let error: f64 = self.peaks.iter().map(unseen).filter(|it| it.is_finite()).sum();
            if error > part.truncation.unseen_error(own) {
                part.truncation = Truncation::with_error(error, own);
            }
        }
    }

    /// Tells the final stage of the unassigned modes, and of peaks that have no part of their own,
    /// and how rarely the `mixture` will come near them.
    pub fn report(&self, pilot: &mut Pilot<'_>, mixture: &Mixture) {
        let as_start = |peak: &Peak| StartPoint {
            point: peak.anchor.clone(),
            log_size: peak.log_height,
            log_mass: peak.log_mass(),
        };
        let merged = self.peaks.iter().filter(|_| mixture.parts.len() < self.peaks.len());
        for start in self.unassigned.iter().chain(&merged.map(as_start).collect::<Vec<_>>()) {
            let x = Rows::from_flat(&start.point, start.point.len());
            let value =
                start.log_size + mixture.log_weights(&pilot.problem.domain.intervals, &x)[0];
            let logs = [start.log_mass, value].map(|log| log - self.log_mass());
            pilot
                .findings
                .seen_masses
                .extend(logs.iter().all(|log| log.is_finite()).then_some(logs));
        }
    }
}
