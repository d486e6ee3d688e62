//! The slopes of a weighted sum of log densities by the numbers of a triangular map.
//!
//! At each point, the slope by a number is one of a few rows times an input or a feature.

use super::{LEVEL, MEAN_HINGE, Marginal, Trace, Triangular, multiply};
use crate::rows::Rows;
use crate::simd::linear::{self, Matrix};
use crate::simd::vector::*;
use crate::simd::{kernel, reduce};

/// A map, made ready to pass slopes back.
pub struct Slopes {
    pub map: Triangular,
    transposed: Matrix,
    /// From the slopes by each m and s to those by the features.
    to_features: Option<Matrix>,
}

/// The slopes at each point.
#[derive(Default)]
pub struct Sweep {
    by_y: Rows,
    /// For each coordinate: by m, s, log d, e, log g and h.
    by_steps: Vec<Rows>,
    by_features: Rows,
}

/// What a sweep was made from.
#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub x: &'a Rows,
    pub trace: &'a Trace,
    pub weights: &'a [f64],
}

impl Slopes {
    pub fn new(map: Triangular) -> Self {
        let (d, features) = (map.layout.dimension, 3 * map.layout.parents.unwrap_or(0));
        let transposed = map.matrix.transposed();
        let mut entries = vec![0.0; features * 2 * d];
        for (k, axis) in map.axes.iter().enumerate() {
            for (feature, pair) in axis.coefficients.iter().enumerate() {
                entries[2 * (feature * d + k)..][..2].copy_from_slice(pair);
            }
        }
        Self { transposed, to_features: (features > 0).then(|| Matrix::new(&entries, 2 * d)), map }
    }

    /// Fills the sweep from the slopes `by_z`, which have the weights in them already.
    pub fn sweep(&self, seen: Seen<'_>, by_z: &Rows, sweep: &mut Sweep) {
        let Sweep { by_y, by_steps, by_features } = sweep;
        by_y.copy_from(by_z.view());
        by_steps.resize_with(self.map.axes.len(), Rows::default);
        for (k, (axis, out)) in self.map.axes.iter().zip(&mut *by_steps).enumerate() {
            out.reshape(6, by_z.len());
            let steps = std::array::from_fn(|row| seen.trace.steps[k].row(row));
            back_through_axis(
                axis.marginal,
                steps,
                seen.weights,
                by_y.row_mut(k),
                out.first_rows(),
            );
        }
        if let Some(matrix) = &self.to_features {
            by_features.reshape(matrix.rows(), by_z.len());
            let slopes =
                Vec::from_iter(by_steps.iter().flat_map(|rows| [rows.row(0), rows.row(1)]));
            matrix.multiply(&slopes, &mut Vec::from_iter(by_features.iter_mut()));
            for k in 0..matrix.rows() / 3 {
                let (own, slopes) =
                    (&seen.trace.features, [0, 1, 2].map(|row| by_features.row(3 * k + row)));
                back_through_features(
                    [own.row(3 * k + 1), own.row(3 * k + 2)],
                    slopes,
                    by_y.row_mut(k),
                );
            }
        }
    }

    pub fn by_x(&self, sweep: &Sweep, out: &mut Rows) {
        multiply(&self.transposed, &sweep.by_y, out);
    }

    /// For the numbers of one coordinate, in their order: runs of rows that share a factor.
    fn factors<'a>(
        &self,
        axis: usize,
        seen: Seen<'a>,
        sweep: &'a Sweep,
        ones: &'a [f64],
    ) -> Vec<(&'a [f64], Vec<&'a [f64]>)> {
        let mut runs = vec![(sweep.by_y.row(axis), Vec::from_iter(seen.x.iter().chain([ones])))];
        if let Some(own) = sweep.by_steps.get(axis) {
            let features = Vec::from_iter(
                seen.trace.features.iter().take(3 * self.map.layout.parents_of(axis)),
            );
            let of_scale = features.chunks(3).flat_map(|three| [three[1], three[2]]).collect();
            runs.extend([
                (own.row(0), features),
                (own.row(1), of_scale),
                (ones, own.iter().collect()),
            ]);
        }
        runs
    }

    /// Appends the slope of the sum by each number.
    pub fn sum(&self, seen: Seen<'_>, sweep: &Sweep, out: &mut Vec<f64>) {
        let (ones, total) = (vec![1.0; seen.x.len()], reduce::survey(seen.weights).sum);
        for axis in 0..self.map.layout.dimension {
            let first = out.len();
            for (factor, rows) in self.factors(axis, seen, sweep, &ones) {
                dots(factor, &rows, out);
            }
            (0..seen.x.rows()).for_each(|j| out[first + j] += total * self.map.inverse[j][axis]);
        }
    }

    /// Appends, for each coordinate, the sums of the products of the slopes by its numbers: the upper
    /// triangle of a square whose side is rounded up to a multiple of 4.
    pub fn outer_products(&self, seen: Seen<'_>, sweep: &Sweep, out: &mut Vec<f64>) {
        let (len, ones, mut all) = (seen.x.len(), vec![1.0; seen.x.len()], Vec::new());
        let stride = len.next_multiple_of(LANES);
        for (axis, numbers) in self.map.layout.rows().into_iter().enumerate() {
            let side = numbers.len().next_multiple_of(4);
            all.clear();
            all.resize(side * stride, 0.0);
            let mut places = all.chunks_mut(stride).enumerate();
            for (factor, rows) in self.factors(axis, seen, sweep, &ones) {
                for (row, (j, place)) in rows.into_iter().zip(&mut places) {
                    place[..len].copy_from_slice(row);
                    linear::multiply_by(place, factor);
                    if j < seen.x.rows() {
                        linear::add_scaled(place, self.map.inverse[j][axis], seen.weights);
                    }
                }
            }
            let first = out.len();
            out.resize(first + side * side, 0.0);
            reduce::gram(all.as_chunks().0, side, &mut out[first..]);
        }
    }
}

kernel! {
    /// `slopes` come by z and leave by y, as far as y acts on its own coordinate.
    fn back_through_axis(
        simd, marginal: Marginal, steps: [&[f64]; 6], weights: &[f64], slopes: &mut [f64], out: [&mut [f64]; 6],
    ) {
        let Marginal { weight: d, skew, gain, .. } = marginal;
        let (skew_sinh, skew_cosh) = (skew.sinh(), skew.cosh());
        for start in starts(slopes.len()) {
            let (r, factor) = (load(simd, steps[0], start), load(simd, steps[1], start));
            let (angle, narrowing) = (load(simd, steps[2], start), load(simd, steps[3], start));
            let (sinh, cosh) = (load(simd, steps[4], start), load(simd, steps[5], start));
            let (weight, by_z) = (load(simd, weights, start), load(simd, slopes, start));
            let scaled = by_z * (gain / d);
            let (by_w, by_gain) = (scaled * cosh + weight * sinh / cosh, scaled * (sinh + skew_sinh));
            let by_r = (by_w * d - weight * r * narrowing) * narrowing;
            store(by_r * factor, slopes, start);
            store(-by_r * factor, out[0], start);
            store(-by_r * r - weight, out[1], start);
            store(by_w * angle * d - by_gain, out[2], start);
            store(scaled * skew_cosh - by_w, out[3], start);
            store(by_gain + weight, out[4], start);
            store(by_z, out[5], start);
        }
    }

    fn back_through_features(simd, own: [&[f64]; 2], slopes: [&[f64]; 3], by_y: &mut [f64]) {
        for start in starts(by_y.len()) {
            let (u, root) = (load(simd, own[0], start), load(simd, own[1], start) + MEAN_HINGE);
            let bent = load(simd, slopes[0], start) * 2.0 + load(simd, slopes[2], start) / root;
            let slope = u.abs().simd_lt(LEVEL).select(u.mul_add(bent, load(simd, slopes[1], start)), all(u, 0.0));
            store(load(simd, by_y, start) + slope, by_y, start);
        }
    }

    /// Appends the dot product of `factor` with each row.
    fn dots(simd, factor: &[f64], rows: &[&[f64]], out: &mut Vec<f64>) {
        let (whole, rest) = factor.as_chunks::<LANES>();
        for group in rows.chunks(4) {
            let rows: [&[f64]; 4] = std::array::from_fn(|k| &group[k.min(group.len() - 1)][..factor.len()]);
            let mut sums = [Vector::splat(simd, 0.0); 4];
            for (index, &lanes) in whole.iter().enumerate() {
                let x = Vector::load_array(simd, lanes);
                for (sum, row) in sums.iter_mut().zip(rows) {
                    *sum = Vector::from_slice(simd, &row[index * LANES..][..LANES]).mul_add(x, *sum);
                }
            }
            for (sum, row) in sums.into_iter().zip(group) {
                let last = rest.iter().zip(&row[whole.len() * LANES..]).map(|(a, b)| a * b);
                out.push(sum.reduce_sum() + last.sum::<f64>());
            }
        }
    }
}
