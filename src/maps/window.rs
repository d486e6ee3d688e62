//! A partition of unity, which cuts an integrand with several peaks into pieces with one each.
//!
//! The shares add up to 1 at every point, so the sum of the pieces is exact however poorly the
//! peaks are described.

use serde::{Deserialize, Serialize};

use super::axis::Focus;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::{linear, math};

/// A Gaussian bump, with the standard deviation of each axis as its scale.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bump {
    pub log_height: f64,
    pub axes: Vec<Focus>,
}

impl Bump {
    fn log_heights(&self, x: &Rows, out: &mut [f64]) {
        out.fill(self.log_height);
        for (row, focus) in x.iter().zip(&self.axes) {
            linear::subtract_half_square(out, row, focus.center, focus.scale);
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
    pub fn apply(&self, x: &Rows, weights: &mut [f64], scratch: &mut Scratch) {
        scratch.with(|rows, _| {
            rows.reshape(4, x.len());
            let [own, other, ratio, total] = rows.first_rows();
            self.own.log_heights(x, own);
            total.fill(1.0);
            for peak in &self.others {
                peak.log_heights(x, other);
                linear::add_scaled(other, -1.0, own);
                math::exp(other, ratio);
                linear::add_scaled(total, 1.0, ratio);
            }
            weights.iter_mut().zip(total).for_each(|(weight, total)| *weight /= *total);
        });
    }
}
