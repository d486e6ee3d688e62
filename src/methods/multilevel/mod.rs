//! Multilevel Monte Carlo (Giles, 2008): the mean of the coarsest approximation, plus the means
//! of the differences between ever finer ones.

mod table;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
pub use table::{Row, Table};

use super::direct::unmapped;
use super::levels::{self, Level, next_step};
use crate::engine::{Engine, Findings, Plan, Problem, Replication, Run, Scope};
use crate::error::Result;
use crate::function::{Function, Pace, Scratch, Shared, check_finite};
use crate::maps::Domain;
use crate::points::{Family, Seed};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::stats::warnings::Warning;
use crate::stats::{Estimate, Readout, Summary};

/// The part of rmse that the bias may take. The variance gets the rest of its square.
const BIAS_SHARE: f64 = 0.5;

/// Levels that every run has, and their first samples.
const FIRST_LEVELS: usize = 3;
const FIRST_SAMPLES: u64 = 1024;

/// A function from uniforms to the fine and the coarse approximation.
pub struct Approximation {
    pub function: Shared,
    pub dimension: usize,
    pub cost: f64,
}

/// Gives fine - coarse, fine, and the square of the first.
#[derive(Serialize, Deserialize)]
struct Difference {
    function: Shared,
    level: usize,
}

portable!(Difference as Function);

impl Function for Difference {
    fn outputs(&self) -> usize {
        3
    }

    fn pace(&self) -> Pace {
        self.function.pace()
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|pair, scratch| {
            self.function.evaluate(u, pair, scratch)?;
            out.reshape(3, u.len());
            let [difference, fine, square] = out.first_rows();
            fine.copy_from_slice(pair.row(0));
            difference.copy_from_slice(fine);
            if self.level > 0 {
                difference
                    .iter_mut()
                    .zip(pair.row(1))
                    .for_each(|(difference, coarse)| *difference -= coarse);
            }
            square
                .iter_mut()
                .zip(&*difference)
                .for_each(|(square, y)| *square = if y * y < f64::MAX { y * y } else { f64::MAX });
            check_finite(format_args!("level {}", self.level), u, difference, || {
                "fine and coarse must both be finite".into()
            })
        })
    }
}

pub struct Multilevel<'a> {
    pub approximation: &'a dyn Fn(usize) -> Result<Approximation>,
    pub rmse: f64,
    pub max_level: usize,
    pub family: Family,
    pub replication: Replication,
    /// Samples, of all levels together.
    pub budget: u64,
}

impl Multilevel<'_> {
    fn open(&self, engine: &Engine<'_>, level: usize, seed: Seed) -> Result<Level> {
        let Approximation { function, dimension, cost } = (self.approximation)(level)?;
        let problem =
            Problem::new(Domain::unit_cube(dimension), Arc::new(Difference { function, level }));
        let (family, replication) = if dimension <= self.family.max_dimension() {
            (self.family, self.replication)
        } else {
            (Family::Plain, Replication::None)
        };
        let mixture = unmapped(family);
        let plan = Plan {
            name: family.name().into(),
            mixture,
            replication,
            findings: Findings::default(),
        };
        let first_round = if level < FIRST_LEVELS {
            FIRST_SAMPLES.min(self.budget / 8)
        } else {
            levels::FIRST_ROUND
        };
        let scope =
            Scope { budget: self.budget, is_open: true, first_round, top: None, binnings: &[] };
        Ok(Level {
            run: Run::open(
                engine,
                &format!("level {level}"),
                problem,
                plan,
                seed.child(level as u64),
                scope,
            )?,
            cost,
        })
    }

    fn estimate(&self, levels: &[Level]) -> (Estimate, Table) {
        let begun = levels.iter().take_while(|level| level.run.state.size.points() > 0);
        let table = Table::new(begun.map(Row::of).collect());
        let spent = levels::spent(levels);
        if table.rows.len() < FIRST_LEVELS.min(self.max_level + 1) {
            return (
                Estimate { converged: false, ..Estimate::stopped_early(None, 1, spent) },
                table,
            );
        }
        let first = levels[0].run.summary(&Readout::default(), false);
        let value: f64 = table.rows.iter().map(|row| row.mean).sum();
        let summary = Summary {
            values: vec![value.into()],
            errors: vec![table.error().into()],
            correlations: vec![1.0],
            ..first
        };
        let mut estimate = Estimate {
            warnings: table.warnings(),
            ..Estimate::new(summary, spent, &format!("multilevel {}", self.family.name()))
        };
        let history = &levels[0].run.state.overall;
        estimate.history.splice(0..0, history.iter().filter(|entry| entry.0 < spent).cloned());
        (estimate, table)
    }

    pub fn run(&self, engine: &Engine<'_>, seed: Seed) -> Result<(Estimate, Table)> {
        let (mut levels, mut rows) = (Vec::new(), Vec::new());
        let allowed = self.rmse * (1.0 - BIAS_SHARE * BIAS_SHARE).sqrt();
        let mut advance = || -> Result<()> {
            loop {
                let table = Table::new(rows.clone());
                let (excess, next) = (table.error() / allowed, levels.len());
                let have_begun = rows.iter().all(|row: &Row| row.samples > 0);
                // The bias is judged once the means are known well enough to show it.
                let is_biased = have_begun
                    && table.bias > BIAS_SHARE * self.rmse
                    && (excess <= 1.0 && !table.is_uncoupled()
                        || rows[next - 1].mean.abs() > 4.0 * rows[next - 1].error);
                let is_stored =
                    engine.supervisor.stored(&format!("level {next}"), |_| ()).is_some();
                if next <= self.max_level
                    && (next < FIRST_LEVELS
                        || is_stored
                        || is_biased && levels::spent(&levels) + levels::FIRST_ROUND <= self.budget)
                {
                    levels.push(self.open(engine, next, seed)?);
                    rows.push(Row::of(&levels[next]));
                    continue;
                }
                let errors: Vec<f64> = rows.iter().map(|row| row.error).collect();
                let step = next_step(&levels, &errors, excess.clamp(1.06, 2.0), self.budget)
                    .filter(|_| !have_begun || excess > 1.0);
                let Some((index, size)) = step else { return Ok(()) };
                levels[index].run.grow(engine, size)?;
                rows[index] = Row::of(&levels[index]);
                let spent = levels::spent(&levels);
                let last = levels[0].run.state.overall.last().map_or(0, |last| last.0);
                if have_begun && spent >= last.saturating_add(last / 2) {
                    let summary = self.estimate(&levels).0.summary.without_correlations();
                    levels[0].run.remember(engine, (spent, summary));
                }
                if have_begun {
                    engine.supervisor.publish(|| {
                        (
                            self.estimate(&levels).0,
                            ((spent as f64 * excess * excess) as u64).min(self.budget),
                        )
                    })?;
                }
            }
        };
        engine.supervisor.unless_stopped(advance())?;
        levels::conclude(engine, &mut levels)?;

        let (mut estimate, table) = self.estimate(&levels);
        if estimate.converged && table.error().hypot(table.bias) > self.rmse {
            estimate.converged = false;
            estimate.warnings.push(if table.error() > allowed {
                Warning::NotConverged {
                    spent: estimate.spent,
                    needed: estimate.spent as f64 * (table.error() / allowed).powi(2),
                    may_be_zero: false,
                }
            } else {
                Warning::BiasTooLarge { bias: table.bias, level: table.rows.len() - 1 }
            });
        }
        Ok((estimate, table))
    }
}
