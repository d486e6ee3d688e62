//! A normal distribution on whole lines, as a first description of a peak.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Dxsm;

use crate::maps::Interval;
use crate::maps::transport::Target;
use crate::maps::unbounded::Unbounded;
use crate::rows::Rows;
use crate::simd::square::Square;
use crate::simd::{linear, reduce};

/// The points `center` + `factor` z, for standard normal z.
#[derive(Clone, Debug)]
pub struct Gaussian {
    pub center: Vec<f64>,
    pub factor: Square,
}

pub fn normals(count: usize, random: &mut Pcg64Dxsm) -> Vec<f64> {
    (0..count).map(|_| random.sample(StandardNormal)).collect()
}

/// a + `factor` b
pub fn moved(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

impl Gaussian {
    pub fn upright(center: Vec<f64>, widths: &[f64]) -> Self {
        Self { center, factor: Square::diagonal(widths) }
    }

    pub fn standard(dimension: usize) -> Self {
        Self { center: vec![0.0; dimension], factor: Square::identity(dimension) }
    }

    /// The moments of weighted points. Where those are few, the correlations are drawn towards 0.
    pub fn of(points: &Rows, weights: &[f64]) -> Option<Self> {
        let (total, d) = (reduce::survey(weights).sum, points.rows());
        let center = Vec::from_iter(points.iter().map(|row| reduce::dot(row, weights) / total));
        let roots = Vec::from_iter(weights.iter().map(|weight| (weight / total).sqrt()));
        let mut offsets = points.clone();
        for (row, center) in offsets.iter_mut().zip(&center) {
            linear::scale_and_shift(row, 1.0, -center);
            linear::multiply_by(row, &roots);
        }
        let kept = 1.0 / (1.0 + 0.1 * d as f64 * reduce::dot(weights, weights) / (total * total));
        let covariance =
            |i, j| reduce::dot(offsets.row(i), offsets.row(j)) * if i == j { 1.0 } else { kept };
        Some(Self { center, factor: Square::from_fn(d, &covariance).cholesky()? })
    }

    pub fn point(&self, z: &[f64]) -> Vec<f64> {
        moved(&self.center, 1.0, &self.factor.apply(z))
    }

    /// The standard deviation of each coordinate.
    pub fn widths(&self) -> Vec<f64> {
        self.factor.norms()
    }

    /// Its first-order image in other coordinates of the same intervals. `None` stands for their own.
    pub fn carried(
        &self,
        intervals: &[Interval],
        from: Option<&Unbounded>,
        to: Option<&Unbounded>,
    ) -> Self {
        let mut new = self.clone();
        for (axis, &interval) in intervals.iter().enumerate() {
            let [from, to] =
                [from, to].map(|map| Unbounded(vec![map.is_some_and(|map| map.0[axis])]));
            if from != to {
                let target = Target { intervals: vec![interval], complements: Vec::new() };
                let center =
                    if from.0[0] { self.center[axis] } else { interval.confine(self.center[axis]) };
                let (x, outward) = from.place(&target, &Rows::from_flat(&[center], 1));
                let (y, inward) = to.lift(&target.intervals, &x);
                let width = reduce::dot(&new.factor[axis], &new.factor[axis]).sqrt();
                // Near an end, the slope at the centre overstates a warped width.
                let most =
                    if to.0[0] && interval != Interval::LINE { 1.5 / width } else { f64::MAX };
                linear::scale_and_shift(
                    &mut new.factor[axis],
                    (outward[0] - inward[0]).exp().min(most),
                    0.0,
                );
                new.center[axis] = y.row(0)[0];
            }
        }
        new
    }
}
