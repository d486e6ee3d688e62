//! A few values of the integrand, by which a checkpoint knows it again.
//!
//! The points are those of the final stage, so they lie where the integrand matters.

use serde::{Deserialize, Serialize};

use super::{Engine, Pass, Points, Problem, Request, Sampler};
use crate::error::{Result, require};
use crate::points::{Reach, Span};
use crate::rows::Rows;
use crate::wide::Wide;

const POINTS: usize = 12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Witness {
    /// As [`Points::Given`] takes them, row by row.
    points: Vec<f64>,
    /// For each component, the mean of its values and of their sizes.
    means: Vec<[Wide; 2]>,
}

impl Witness {
    /// `None` if the integrand has noise of its own.
    pub fn new(
        engine: &Engine<'_>,
        problem: &Problem,
        samplers: &[Sampler],
    ) -> Result<Option<Self>> {
        let mut given = Rows::new(problem.domain.dimension() + 1, POINTS);
        for column in 0..POINTS {
            let sampler = &samplers[column % samplers.len()];
            let Reach { replicates, length, .. } = sampler.extent.reach;
            let place = (column % replicates, (column / replicates) as u64 % length);
            let point = sampler.points(&Span::singles([place].into_iter())).0.column(0);
            given.iter_mut().zip(point).for_each(|(row, x)| row[column] = x);
        }
        let mut witness = Self { points: given.view().to_flat(), means: Vec::new() };
        witness.means = witness.measure(engine, problem)?;
        Ok(witness.holds(engine, problem)?.then_some(witness))
    }

    fn measure(&self, engine: &Engine<'_>, problem: &Problem) -> Result<Vec<[Wide; 2]>> {
        let given = Rows::from_flat(&self.points, problem.domain.dimension() + 1);
        let pooled = Pass::new(problem, Points::Given(given.view()), Request::default())
            .run(engine)?
            .pooled();
        Ok(pooled
            .components
            .iter()
            .map(|part| [part.wide(part.mean), part.wide(part.sizes / pooled.count as f64)])
            .collect())
    }

    fn holds(&self, engine: &Engine<'_>, problem: &Problem) -> Result<bool> {
        let found = self.measure(engine, problem)?;
        let agree = |(old, new): (&[Wide; 2], &[Wide; 2])| {
            let unit = old[1].exponent;
            (0..2).all(|k| {
                (old[k].in_units(unit) - new[k].in_units(unit)).abs() <= 1e-10 * old[1].mantissa
            })
        };
        Ok(found.len() == self.means.len() && self.means.iter().zip(&found).all(agree))
    }

    pub fn verify(&self, engine: &Engine<'_>, problem: &Problem) -> Result<()> {
        require!(
            self.holds(engine, problem)?,
            "the checkpoint is from another problem: the integrand's values at its stored points differ. Pass another path, or delete the file to start anew"
        );
        Ok(())
    }
}
