//! One step of the Markov chain behind a walk, and the rate at which weights grow under it.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::function::{Pace, Scratch, Shared, check_finite, check_values};
use crate::maps::Interval;
use crate::points::{Cursor, Seed, Span};
use crate::rows::{Rows, View};
use crate::simd::linear;

/// Places among which a move by the kernel chooses.
const CANDIDATES: usize = 16;

/// A walk by the kernel goes on with at most this probability, so that it ends.
const MOST_SURVIVAL: f64 = 0.99;

#[derive(Clone, Serialize, Deserialize)]
pub enum Move {
    Uniform,
    /// To one of a few evenly spread candidates, in proportion to the size of the kernel there.
    /// The walk goes on with the probability that their mean gives for the kernel's integral.
    Kernel,
    /// `step` takes a point and as many uniforms to the next point; `density` takes both points.
    Own {
        step: Shared,
        density: Shared,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Chain {
    pub region: Vec<Interval>,
    /// Of two points.
    pub kernel: Shared,
    /// Whether the kernel takes the next point first.
    pub is_adjoint: bool,
    pub moves: Move,
    /// The probability of going on, besides any that the move decides.
    pub survival: f64,
}

/// The factor by which something grows in a step.
pub struct Growth {
    /// In the long run: the spectral radius of an operator.
    pub lasting: f64,
    /// In the step where it grows most.
    pub peak: f64,
}

/// Walks under way.
#[derive(Default)]
pub struct Walkers {
    /// Which walk each one is.
    pub origins: Vec<usize>,
    pub x: Rows,
    pub weights: Vec<f64>,
}

impl Walkers {
    /// Keeps those at the given rising positions.
    fn keep(&mut self, kept: &[usize], scratch: &mut Scratch) {
        for (to, &from) in kept.iter().enumerate() {
            (self.origins[to], self.weights[to]) = (self.origins[from], self.weights[from]);
        }
        self.origins.truncate(kept.len());
        self.weights.truncate(kept.len());
        scratch.with(|old, _| {
            std::mem::swap(old, &mut self.x);
            self.x.gather(old.view(), kept);
        });
    }
}

/// The positions where `holds` does, found without branches.
fn positions(values: &[f64], holds: impl Fn(f64) -> bool) -> Vec<usize> {
    let (mut found, mut count) = (vec![0; values.len() + 1], 0);
    for (position, &value) in values.iter().enumerate() {
        found[count] = position;
        count += usize::from(holds(value));
    }
    found.truncate(count);
    found
}

/// The values of a function of two points. They must be finite.
pub fn of_pairs(
    name: &str,
    function: &Shared,
    pair: [View<'_>; 2],
    out: &mut Rows,
    scratch: &mut Scratch,
) -> Result<()> {
    scratch.with(|joined, scratch| {
        joined.reshape(pair[0].rows() + pair[1].rows(), pair[0].len());
        joined
            .iter_mut()
            .zip(pair[0].iter().chain(pair[1].iter()))
            .for_each(|(row, x)| row.copy_from_slice(x));
        finite(name, function, joined.view(), out, scratch)
    })
}

pub fn finite(
    name: &str,
    function: &Shared,
    x: View<'_>,
    out: &mut Rows,
    scratch: &mut Scratch,
) -> Result<()> {
    function.evaluate(x, out, scratch)?;
    out.iter().try_for_each(|row| {
        check_finite(name, x, row, || "it must be finite throughout the bounds".into())
    })
}

impl Chain {
    pub fn volume(&self) -> f64 {
        self.region.iter().map(Interval::width).product()
    }

    /// For one step: whether to go on, the move, and the choice among candidates.
    pub fn uniforms(&self) -> usize {
        1 + self.region.len() + usize::from(matches!(self.moves, Move::Kernel))
    }

    pub fn pace(&self) -> Pace {
        match &self.moves {
            Move::Uniform => self.kernel.pace(),
            Move::Kernel => self.kernel.pace().and(Pace::Native(2.0)).times(CANDIDATES as f64),
            Move::Own { step, density } => self.kernel.pace().and(step.pace()).and(density.pace()),
        }
    }

    /// Takes uniforms to the region.
    pub fn place(&self, x: &mut Rows) {
        x.iter_mut().zip(&self.region).for_each(|(row, interval)| {
            linear::scale_and_shift(row, interval.width(), interval.low)
        });
    }

    fn kernel_at(
        &self,
        from: View<'_>,
        to: View<'_>,
        out: &mut Rows,
        scratch: &mut Scratch,
    ) -> Result<()> {
        of_pairs(
            "kernel",
            &self.kernel,
            if self.is_adjoint { [to, from] } else { [from, to] },
            out,
            scratch,
        )
    }

    /// Sets `y` to the next points, and `factors` to the kernel over the density of the move.
    fn propose(
        &self,
        x: View<'_>,
        u: &Rows,
        y: &mut Rows,
        factors: &mut Rows,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let d = x.rows();
        match &self.moves {
            Move::Uniform => {
                y.copy_from(u.slice(1..d + 1));
                self.place(y);
                self.kernel_at(x, y.view(), factors, scratch)?;
                linear::scale_and_shift(factors.row_mut(0), self.volume(), 0.0);
            }
            Move::Kernel => self.choose_candidate(x, u, y, factors, scratch)?,
            Move::Own { step, density } => {
                of_pairs("the chain's move", step, [x, u.slice(1..d + 1)], y, scratch)?;
                let (mut inside, mut densities) = (vec![1.0; x.len()], Rows::default());
                y.iter_mut().zip(&self.region).for_each(|(row, interval)| {
                    interval.cut(row, &mut inside, interval.low + 0.5 * interval.width())
                });
                of_pairs("the chain's density", density, [x, y.view()], &mut densities, scratch)?;
                densities.row_mut(0).iter_mut().zip(&inside).for_each(|(density, &inside)| {
                    *density = if inside == 0.0 { f64::INFINITY } else { *density }
                });
                check_values(
                    "the chain's density",
                    y.view(),
                    densities.row(0),
                    |density| density > 0.0,
                    || "it must be positive wherever the chain moves".into(),
                )?;
                self.kernel_at(x, y.view(), factors, scratch)?;
                factors
                    .row_mut(0)
                    .iter_mut()
                    .zip(densities.row(0))
                    .for_each(|(factor, density)| *factor /= density);
            }
        }
        Ok(())
    }

    /// Resampled importance sampling (Talbot, Cline and Egbert, 2005), which is unbiased for any
    /// number of candidates.
    fn choose_candidate(
        &self,
        x: View<'_>,
        u: &Rows,
        y: &mut Rows,
        factors: &mut Rows,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let d = x.rows();
        let candidate = |axis: usize, index: f64, u: f64| {
            let moved = u + index
                * if axis == 0 { 1.0 / CANDIDATES as f64 } else { (axis as f64 + 1.37).sqrt() };
            moved - f64::from(moved as i32)
        };
        let mut values = Rows::new(CANDIDATES, x.len());
        y.reshape(d, x.len());
        for (index, values) in values.iter_mut().enumerate() {
            for (axis, row) in y.iter_mut().enumerate() {
                row.iter_mut()
                    .zip(u.row(1 + axis))
                    .for_each(|(y, &u)| *y = candidate(axis, index as f64, u));
            }
            self.place(y);
            self.kernel_at(x, y.view(), factors, scratch)?;
            values.copy_from_slice(factors.row(0));
        }
        for (point, factor) in factors.row_mut(0).iter_mut().enumerate() {
            let mut total = 0.0;
            let sums: [f64; CANDIDATES] = std::array::from_fn(|index| {
                total += values.row(index)[point].abs();
                total
            });
            let chosen = sums[..CANDIDATES - 1]
                .iter()
                .filter(|&&sum| sum < u.row(d + 1)[point] * total)
                .count();
            *factor =
                (total * self.volume() / CANDIDATES as f64).copysign(values.row(chosen)[point]);
            (0..d).for_each(|axis| {
                y.row_mut(axis)[point] = candidate(axis, chosen as f64, u.row(1 + axis)[point])
            });
        }
        self.place(y);
        Ok(())
    }

    /// Moves the walkers, and drops those that stop. `uniform(origin, k)` is a walk's k-th number
    /// for this step.
    pub fn step(
        &self,
        walkers: &mut Walkers,
        uniform: impl Fn(usize, usize) -> f64,
        scratch: &mut Scratch,
    ) -> Result<()> {
        if self.survival < 1.0 {
            let draws: Vec<f64> =
                walkers.origins.iter().map(|&origin| uniform(origin, 0)).collect();
            walkers.keep(&positions(&draws, |u| u < self.survival), scratch);
        }
        if walkers.origins.is_empty() {
            return Ok(());
        }
        let (mut u, mut y, mut factors) =
            (Rows::new(self.uniforms(), walkers.origins.len()), Rows::default(), Rows::default());
        for (k, row) in
            u.iter_mut().enumerate().skip(usize::from(!matches!(self.moves, Move::Kernel)))
        {
            row.iter_mut().zip(&walkers.origins).for_each(|(u, &origin)| *u = uniform(origin, k));
        }
        self.propose(walkers.x.view(), &u, &mut y, &mut factors, scratch)?;
        let factors = factors.row_mut(0);
        if let Move::Kernel = self.moves {
            for (factor, u) in factors.iter_mut().zip(u.row(0)) {
                let survival = factor.abs().min(MOST_SURVIVAL);
                *factor = if *u < survival * self.survival { *factor / survival } else { 0.0 };
            }
        }
        linear::scale_and_shift(factors, 1.0 / self.survival, 0.0);
        linear::multiply_by(&mut walkers.weights, factors);
        walkers.x = y;
        if walkers.weights.contains(&0.0) {
            walkers.keep(&positions(&walkers.weights, |weight| weight != 0.0), scratch);
        }
        Ok(())
    }

    /// Of the mean of |weight|^`power`, by the power method on a population of walkers.
    pub fn growth(&self, power: i32, seed: Seed) -> Result<Growth> {
        const WALKERS: usize = 1024;
        const STEPS: usize = 32;
        const SETTLING: usize = 16;
        let (mut u, cursor, scratch) =
            (Rows::new(self.uniforms(), WALKERS), &mut Cursor::default(), &mut Scratch::default());
        let (mut x, mut y, mut factors, mut log_growth) =
            (Rows::new(self.region.len(), WALKERS), Rows::default(), Rows::default(), 0.0);
        let span = |replicate| Span { replicate, start: 0, len: WALKERS, column: 0 };
        cursor.fill(seed, span(STEPS), &mut x);
        self.place(&mut x);
        let mut peak = 0f64;
        for step in 0..STEPS {
            cursor.fill(seed, span(step), &mut u);
            self.propose(x.view(), &u, &mut y, &mut factors, scratch)?;
            let survival = |factor: f64| {
                self.survival
                    * if let Move::Kernel = self.moves {
                        factor.abs().clamp(1e-300, MOST_SURVIVAL)
                    } else {
                        1.0
                    }
            };
            let mut sums: Vec<f64> = factors
                .row(0)
                .iter()
                .map(|&factor| factor.abs().powi(power) / survival(factor).powi(power - 1))
                .collect();
            (1..WALKERS).for_each(|k| sums[k] += sums[k - 1]);
            let mean = sums[WALKERS - 1] / WALKERS as f64;
            if mean == 0.0 || !mean.is_finite() {
                return Ok(Growth { lasting: mean, peak: peak.max(mean) });
            }
            peak = peak.max(mean);
            log_growth +=
                if step >= SETTLING { mean.ln() / (STEPS - SETTLING) as f64 } else { 0.0 };
            let parent = |k: usize| {
                sums.partition_point(|&sum| sum < (k as f64 + u.row(0)[0]) * mean).min(WALKERS - 1)
            };
            x.gather(y.view(), &(0..WALKERS).map(parent).collect::<Vec<_>>());
        }
        Ok(Growth { lasting: log_growth.exp(), peak })
    }
}
