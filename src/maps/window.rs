//! A partition of unity, which cuts an integrand with several peaks into pieces with one each.
//!
//! The shares add up to 1 at every point, so the sum of the pieces is exact however poorly the
//! peaks are described.

use serde::{Deserialize, Serialize};

use super::axis::Focus;
use super::frame::Frame;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::{kernel, linear, math};

/// A Gaussian bump, with the standard deviation of each axis as its scale.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bump {
    pub log_height: f64,
    pub axes: Vec<Focus>,
    /// With a frame, the axes are its own.
    #[serde(default)]
    pub frame: Option<Frame>,
    /// Beyond so many standard deviations, the tails of each axis are exponential.
    #[serde(default)]
    pub knee: Option<f64>,
}

impl Bump {
    fn log_heights(&self, x: &Rows, out: &mut [f64], scratch: &mut Scratch) {
        out.fill(self.log_height);
        scratch.with(|y, _| {
            if let Some(frame) = &self.frame {
                y.copy_from(x.view());
                frame.invert(y);
            }
            for (row, focus) in if self.frame.is_some() { y } else { x }.iter().zip(&self.axes) {
                subtract_fall(out, row, *focus, self.knee.unwrap_or(f64::INFINITY));
            }
        });
    }

    pub fn log_height_at(&self, x: &[f64]) -> f64 {
        let mut log = [0.0];
        self.log_heights(&Rows::from_flat(x, x.len()), &mut log, &mut Scratch::default());
        log[0]
    }
}

kernel! {
    fn subtract_fall(_simd, logs: &mut [f64], x: &[f64], focus: Focus, knee: f64) {
        let inverse = focus.scale.recip();
        for (log, x) in logs.iter_mut().zip(x) {
            let z = ((x - focus.center) * inverse).abs().min(1e150);
            let bent = z.min(knee);
            *log -= bent * (z - 0.5 * bent);
        }
    }
}

/// The share of one peak.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub own: Bump,
    pub others: Vec<Bump>,
}

impl Window {
    pub fn fits(&self, dimension: usize) -> bool {
        let fits = |Bump { axes, frame, .. }: &Bump| {
            let is_valid = frame
                .as_ref()
                .is_none_or(|frame| frame.is_valid() && frame.center.len() == dimension);
            is_valid && axes.len() == dimension && axes.iter().all(|focus| focus.scale > 0.0)
        };
        fits(&self.own) && self.others.iter().all(fits)
    }

    pub fn apply(&self, x: &Rows, weights: &mut [f64], scratch: &mut Scratch) {
        scratch.with(|rows, scratch| {
            rows.reshape(4, x.len());
            let [own, other, ratio, total] = rows.first_rows();
            self.own.log_heights(x, own, scratch);
            total.fill(1.0);
            for peak in &self.others {
                peak.log_heights(x, other, scratch);
                linear::add_scaled(other, -1.0, own);
                math::exp(other, ratio);
                linear::add_scaled(total, 1.0, ratio);
            }
            weights.iter_mut().zip(total).for_each(|(weight, total)| *weight /= *total);
        });
    }
}
