//! Follows a mode down into the neck of a funnel.

use super::{Mode, Modes};
use crate::error::Result;
use crate::pilot::Pilot;
use crate::pilot::explore::matching;
use crate::pilot::landscape::Query;
use crate::simd::reduce::dot;

/// Of the Gaussians down a funnel: the widths between them, their number, and the last one's lightness.
const RUNG: f64 = 2.5;
const MAX_RUNGS: u64 = 48;
const DEEPEST: f64 = 14.0;

impl Modes {
    /// Where the heaviest mode's summit lies far above its centre, lines the way there with Gaussians.
    /// The neck of a funnel may hold much mass in a volume that no sample would find.
    pub(super) fn descend_funnel(&mut self, pilot: &mut Pilot<'_>, end: u64) -> Result<Vec<Mode>> {
        let Some(first) = self.all.first().filter(|it| it.summits[0].1 > it.height + 2.0) else {
            return Ok(Vec::new());
        };
        let (mut gaussian, cost) =
            (first.gaussian.clone(), 2 * matching::step_cost(&self.landscape));
        let (mut rungs, mut highest, mut stalls) = (Vec::new(), first.height, 0);
        for _ in 0..MAX_RUNGS
            .min(end.saturating_sub(pilot.ledger.spent) / 2 / (cost + self.landscape.cost()))
        {
            let query = Query {
                point: gaussian.center.clone(),
                term: first.term,
                widths: &gaussian.widths(),
                least: f64::NEG_INFINITY,
            };
            let Some((_, Some(slopes))) = self.landscape.ask(pilot, &[query])?.pop() else {
                break;
            };
            let mut step = gaussian.factor.transposed().apply(&slopes);
            let length = dot(&step, &step).sqrt();
            step.iter_mut().for_each(|it| *it *= RUNG / length);
            gaussian.center = gaussian.point(&step);
            let found = matching::settle(pilot, &self.landscape, gaussian, first.term, 2, cost)?;
            let (log_mass, Some((whitening, _))) =
                (found.log_mass, found.gaussian.factor.inverse())
            else {
                break;
            };
            let own = self.landscape.heights(
                pilot,
                std::slice::from_ref(&found.gaussian.center),
                first.term,
            )?[0];
            (stalls, highest) = if own > highest + 0.5 { (0, own) } else { (stalls + 1, highest) };
            if stalls == 3 || !log_mass.gt(&(first.log_mass - DEEPEST)) {
                break;
            }
            gaussian = found.gaussian;
            rungs.push(Mode {
                gaussian: gaussian.clone(),
                log_mass,
                is_rung: true,
                height: own,
                whitening,
                ..first.clone()
            });
        }
        Ok(rungs)
    }
}
