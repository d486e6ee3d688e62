//! A reflection of the unit cube's normal scores, which brings one direction onto the first axis.
//!
//! Independent normal variables stay so under a reflection, so the weights do not change. A payoff
//! on a path or a basket varies mostly along one direction, and becomes nearly one-dimensional.

use serde::{Deserialize, Serialize};

use super::scores;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::linear;
use crate::simd::reduce::dot;

/// The unit normal of the mirror.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mirror(Vec<f64>);

impl Mirror {
    /// Householder's choice, which takes the first axis to `direction` or its opposite.
    pub fn towards(direction: &[f64]) -> Option<Self> {
        let mut normal = direction.to_vec();
        normal[0] += dot(direction, direction).sqrt().copysign(direction[0]);
        let length = dot(&normal, &normal).sqrt();
        length.is_normal().then(|| Self(normal.iter().map(|x| x / length).collect()))
    }

    pub fn reflect(&self, z: &mut [f64]) {
        linear::add_scaled(z, -2.0 * dot(z, &self.0), &self.0);
    }

    /// Takes points of the cube to their reflected scores.
    pub fn apply(&self, x: &mut Rows, scratch: &mut Scratch) {
        scratch.with(|rows, _| {
            rows.reshape(2, x.len());
            let [along, spare] = rows.first_rows();
            along.fill(0.0);
            for (u, &normal) in x.iter_mut().zip(&self.0) {
                scores::from_unit(u, spare);
                linear::add_scaled(along, normal, u);
            }
            for (z, &normal) in x.iter_mut().zip(&self.0) {
                linear::add_scaled(z, -2.0 * normal, along);
            }
        });
    }
}
