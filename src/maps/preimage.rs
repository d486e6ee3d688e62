//! Takes points back through a domain's chart, by bisection along one axis after another.

use super::{Domain, Interval};
use crate::error::{Result, list, require};

/// The double that is halfway from one to another in the order of all doubles.
fn halfway(a: f64, b: f64) -> f64 {
    let rank = |x: f64| if x < 0.0 { -((-x).to_bits() as i64) } else { x.abs().to_bits() as i64 };
    let middle = rank(a).midpoint(rank(b));
    f64::from_bits(middle.unsigned_abs()).copysign(middle as f64)
}

impl Domain {
    /// The places in its intervals of points that a user has named. Each coordinate of a chart must
    /// be monotone in its own number, and depend on no later one.
    pub fn preimages(&self, points: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let first = Vec::from_iter(self.intervals.iter().map(|it| it.confine(0.5)));
        let mut found = vec![first; points.len()];
        for (axis, interval) in self.intervals.iter().enumerate().filter(|_| !points.is_empty()) {
            let mut at = |places: &[f64]| {
                found.iter_mut().zip(places).for_each(|(point, &place)| point[axis] = place);
                let charted = self.charted(&found)?;
                require!(
                    charted[0].len() == self.dimension(),
                    "points cannot be used with a distribution that takes more uniform numbers than it has coordinates, as a mixture does; leave points out"
                );
                Ok(Vec::from_iter(charted.iter().map(|point| point[axis])))
            };
            let (mut least, greatest) = interval.inside();
            if self.chart.is_some() && *interval == Interval::UNIT {
                // Some quantile functions fail further out.
                least = 1e-40;
            }
            let (mut lows, mut highs) =
                (vec![least.max(-1e300); points.len()], vec![greatest.min(1e300); points.len()]);
            let ends = [at(&lows)?, at(&highs)?];
            for (k, point) in points.iter().enumerate() {
                let (low, high) = (ends[0][k].min(ends[1][k]), ends[0][k].max(ends[1][k]));
                let slack = 1e-14 * point[axis].abs().max((high - low).min(1.0));
                require!(
                    (low - slack..=high + slack).contains(&point[axis]),
                    "points holds {}, which lies outside the domain along axis {axis}; name only places within it",
                    list(point)
                );
            }
            for _ in 0..64 {
                let middles = Vec::from_iter(lows.iter().zip(&highs).map(|(&a, &b)| halfway(a, b)));
                for (k, x) in at(&middles)?.into_iter().enumerate() {
                    let is_short = (x < points[k][axis]) == (ends[0][k] < ends[1][k]);
                    *if is_short { &mut lows[k] } else { &mut highs[k] } = middles[k];
                }
            }
            at(&highs)?;
        }
        Ok(found)
    }
}
