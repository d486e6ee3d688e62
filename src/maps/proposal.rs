//! The domain of importance sampling: the unit cube, sent through quantile functions.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::axis::Focus;
use super::{Chart, Domain, Interval, Weights};
use crate::distributions::Distribution;
use crate::error::{Error, Result};
use crate::function::{Pace, Scratch, Shared};
use crate::rows::Rows;
use crate::simd::{linear, reduce};

#[derive(Serialize, Deserialize)]
struct Proposal {
    /// Independent groups of coordinates.
    parts: Vec<Arc<Distribution>>,
    /// Outside these the integrand counts as 0. May be empty.
    bounds: Vec<Interval>,
    /// Whether to divide by the density, which all parts must then have: true for an integral,
    /// false for an expectation.
    weighted: bool,
}

impl Domain {
    pub fn drawn_from(
        parts: Vec<Arc<Distribution>>,
        bounds: Vec<Interval>,
        sign: f64,
        weighted: bool,
    ) -> Self {
        let intervals = vec![Interval::UNIT; parts.iter().map(|part| part.uniforms).sum()];
        Self { intervals, chart: Some(Arc::new(Proposal { parts, bounds, weighted })), sign }
    }
}

impl Proposal {
    fn function<'a>(&self, part: &'a Distribution) -> &'a Shared {
        part.density
            .as_ref()
            .filter(|_| self.weighted)
            .map_or(&part.draw, |density| &density.with_draw)
    }

    fn draw(
        &self,
        u: &Rows,
        x: &mut Rows,
        weights: &mut Weights,
        scratch: &mut Scratch,
    ) -> Result<()> {
        x.reshape(self.parts.iter().map(|part| part.dimension).sum(), u.len());
        let (mut first_uniform, mut first_axis) = (0, 0);
        for part in &self.parts {
            scratch.with(|drawn, scratch| {
                self.function(part).evaluate(
                    u.slice(first_uniform..first_uniform + part.uniforms),
                    drawn,
                    scratch,
                )?;
                for axis in 0..part.dimension {
                    x.row_mut(first_axis + axis).copy_from_slice(drawn.row(axis));
                }
                if self.weighted {
                    linear::add_scaled(weights.log_mut(), -1.0, drawn.row(part.dimension));
                }
                Ok::<_, Error>(())
            })?;
            first_uniform += part.uniforms;
            first_axis += part.dimension;
        }
        Ok(())
    }
}

/// Records the points that are not finite, or whose density is 0 or nan.
fn check(x: &mut Rows, weights: &mut Weights) {
    let densities_are_sound = weights.log().is_none_or(reduce::all_finite);
    if densities_are_sound && x.iter().all(reduce::all_finite) {
        return;
    }
    for point in 0..x.len() {
        let (column, log_weight) = (x.column(point), weights.log().map_or(0.0, |row| row[point]));
        let (culprit, value) = match column.iter().find(|x| !x.is_finite()) {
            Some(&value) => ("the distribution's ppf", value),
            None if log_weight < f64::INFINITY => continue,
            None => ("the proposal's logpdf", -log_weight),
        };
        let mend = "check the distribution's parameters".into();
        weights.fault(point, || Error::BadValue {
            culprit: culprit.into(),
            value,
            point: column,
            mend,
        });
        x.iter_mut().filter(|row| !row[point].is_finite()).for_each(|row| row[point] = 0.0);
    }
}

#[typetag::serde]
impl Chart for Proposal {
    fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|u, scratch| {
            std::mem::swap(u, x);
            self.draw(u, x, weights, scratch)
        })?;
        check(x, weights);
        for (row, bounds) in x.iter_mut().zip(&self.bounds) {
            let focus = Focus::default_in(*bounds);
            let inward = if bounds.high.is_finite() { -focus.scale } else { focus.scale };
            let stand_in = if bounds.is_finite() {
                bounds.low + 0.5 * bounds.width()
            } else {
                focus.center + inward
            };
            bounds.cut(row, weights.linear_mut(), stand_in);
        }
        Ok(())
    }

    fn of_scores(&self) -> Option<Arc<dyn Chart>> {
        let parts = self.parts.iter().map(|part| part.of_scores().map(Arc::new));
        let parts = parts.collect::<Option<_>>()?;
        Some(Arc::new(Self { parts, bounds: self.bounds.clone(), weighted: self.weighted }))
    }

    fn pace(&self) -> Pace {
        self.parts.iter().fold(Pace::Native(0.0), |pace, part| pace.and(self.function(part).pace()))
    }
}
