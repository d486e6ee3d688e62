//! Acceptance-rejection. A point's first try uses its own uniforms, and later tries hash them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::Distribution;
use crate::error::{Error, Result, number, require};
use crate::function::{Function, Pace, Scratch, Shared, check_values};
use crate::points::{hashed_uniform, keys_of};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::math;

/// A sampler that needs more tries than this for each point is refused.
const MOST_TRIES: u64 = 20_000;

#[derive(Serialize, Deserialize)]
pub struct Rejection {
    pdf: Shared,
    /// The proposal's point and the log of its density.
    propose: Shared,
    uniforms: usize,
    bound: f64,
    #[serde(skip)]
    tried: AtomicU64,
    #[serde(skip)]
    accepted: AtomicU64,
}

impl Rejection {
    pub fn new(pdf: Shared, proposal: &Distribution, bound: f64) -> Result<Arc<Self>> {
        require!(
            bound > 0.0 && bound.is_finite(),
            "Rejection needs a positive, finite bound, and got {}",
            number(bound)
        );
        let density = proposal.density.as_ref().ok_or_else(|| {
            Error::Invalid("the proposal of Rejection must have a density".into())
        })?;
        let (propose, uniforms) = (density.with_draw.clone(), proposal.uniforms + 1);
        Ok(Arc::new(Self { pdf, propose, uniforms, bound, tried: 0.into(), accepted: 0.into() }))
    }

    pub fn distribution(self: &Arc<Self>) -> Distribution {
        Distribution::new(self.uniforms, self.clone(), None)
    }

    /// Of all tries so far.
    pub fn acceptance_rate(&self) -> f64 {
        self.accepted.load(Relaxed) as f64 / self.tried.load(Relaxed) as f64
    }

    /// Proposes a point for each column of `u`, and gives its chance of being accepted.
    fn chances(&self, u: View<'_>, proposed: &mut Rows, scratch: &mut Scratch) -> Result<Vec<f64>> {
        let (d, mut heights, mut chances) = (self.outputs(), Rows::default(), vec![0.0; u.len()]);
        self.propose.evaluate(u.leading(self.uniforms - 1), proposed, scratch)?;
        let x = proposed.slice(0..d);
        self.pdf.evaluate(x, &mut heights, scratch)?;
        check_values(
            "pdf",
            x,
            heights.row(0),
            |height| height >= 0.0,
            || "a density must not be negative or nan".into(),
        )?;
        math::exp(proposed.row(d), &mut chances);
        chances.iter_mut().zip(heights.row(0)).for_each(|(ratio, &height)| {
            *ratio = if height == 0.0 { 0.0 } else { height / *ratio }
        });
        let mend = || format!("that exceeds the bound {}; raise the bound", number(self.bound));
        check_values(
            "pdf over the proposal's density",
            x,
            &chances,
            |ratio| ratio <= self.bound * (1.0 + 1e-12),
            mend,
        )?;
        Ok(chances.into_iter().map(|ratio| ratio / self.bound).collect())
    }
}

portable!(Rejection as Function);

impl Function for Rejection {
    fn outputs(&self) -> usize {
        self.propose.outputs() - 1
    }

    fn pace(&self) -> Pace {
        self.pdf.pace().and(self.propose.pace()).times(4.0).and(Pace::Native(20.0))
    }

    fn as_any(&self) -> Option<&dyn std::any::Any> {
        Some(self)
    }

    fn evaluate(&self, first: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(self.outputs(), first.len());
        let (keys, mut u, mut proposed) = (keys_of(first), Rows::default(), Rows::default());
        let mut waiting: Vec<usize> = (0..first.len()).collect();
        let (mut done, mut each, mut tried) = (0, 1, 0);
        u.copy_from(first);
        loop {
            let chances = self.chances(u.view(), &mut proposed, scratch)?;
            let mut starts = (0..).step_by(each);
            waiting.retain(|&point| {
                let start = starts.next().unwrap_or(0);
                let hit = (start..start + each).find(|&k| u.row(self.uniforms - 1)[k] < chances[k]);
                tried += hit.map_or(each, |k| k + 1 - start) as u64;
                hit.inspect(|&k| {
                    out.iter_mut().zip(proposed.iter()).for_each(|(row, x)| row[point] = x[k])
                })
                .is_none()
            });
            if waiting.is_empty() {
                break;
            }
            require!(
                tried < MOST_TRIES * (20 + first.len() - waiting.len()) as u64,
                "Rejection accepts fewer than 1 in {MOST_TRIES} points: pdf is 0 nearly wherever the proposal goes, or the bound is far too high"
            );
            // The fewer points wait, the more tries each gets at once.
            done += each;
            each = (first.len().max(256) / waiting.len()).clamp(1, done);
            u.reshape(self.uniforms, each * waiting.len());
            for (axis, row) in u.iter_mut().enumerate() {
                for (tries, &point) in row.chunks_mut(each).zip(&waiting) {
                    tries.iter_mut().zip(done..).for_each(|(u, k)| {
                        *u = hashed_uniform(keys[point], (k * self.uniforms + axis) as u64)
                    });
                }
            }
        }
        self.tried.fetch_add(tried, Relaxed);
        self.accepted.fetch_add(first.len() as u64, Relaxed);
        Ok(())
    }
}
