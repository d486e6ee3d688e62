//! A learned transport between whole spaces: one layer of a normalising flow.
//!
//! Its inverse takes a point x to normal scores z in three steps.
//!
//! 1. A dense affine map, y = A x + c, finds the directions that matter.
//! 2. A triangular map, r_k = (y_k - m_k) e^(-s_k), straightens bends and funnels. The shift m_k and
//!    the scale s_k are sums of [`features`] of the earlier coordinates.
//! 3. The sinh-arcsinh map of Jones and Pewsey (2009), z = g (sinh(d asinh(r) - e) + sinh e) / d + h,
//!    takes the skew and the weight of the tails from each coordinate.
//!
//! `layout` says where each number lies, `slopes` differentiates by them, and `reframe` rescales them.

mod layout;
mod reframe;
mod slopes;

use std::sync::Arc;

pub use layout::{Layout, Role};
pub use slopes::{Seen, Slopes, Sweep};

use super::transport::{Kind, Parameters, Target, Transport};
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::linear::{self, Matrix};
use crate::simd::square::Square;
use crate::simd::vector::*;
use crate::simd::{kernel, math};

/// Features level off so many standard deviations out, so that a tail cannot blow the map up. A
/// coordinate that is the square of another has mass nearly that far.
const LEVEL: f64 = 30.0;

/// No scale or sinh goes beyond e to this power, so that the far points of a mixture stay finite.
const MAX_EXPONENT: f64 = 80.0;

/// About the mean of sqrt(1 + y^2) for a standard normal y.
const MEAN_HINGE: f64 = 1.35;

#[derive(Clone, Debug)]
pub struct Triangular {
    pub layout: Layout,
    pub numbers: Vec<f64>,
    matrix: Matrix,
    /// The inverse of A.
    pub inverse: Square,
    log_determinant: f64,
    /// Empty if it is only affine.
    axes: Vec<Axis>,
}

/// The last two steps, for one coordinate.
#[derive(Clone, Debug)]
struct Axis {
    /// What each feature adds to m and to s.
    coefficients: Vec<[f64; 2]>,
    constants: [f64; 2],
    marginal: Marginal,
}

/// The numbers d, e, g and h.
#[derive(Clone, Copy, Debug)]
struct Marginal {
    weight: f64,
    skew: f64,
    gain: f64,
    offset: f64,
}

/// What the inverse leaves behind for [`Slopes`].
#[derive(Default)]
pub struct Trace {
    pub z: Rows,
    features: Rows,
    /// For each coordinate: r, e^(-s), asinh r, 1 / sqrt(1 + r^2), and the sinh and the cosh.
    steps: Vec<Rows>,
}

fn multiply(matrix: &Matrix, x: &Rows, out: &mut Rows) {
    out.reshape(matrix.rows(), x.len());
    matrix.multiply(&Vec::from_iter(x.iter()), &mut Vec::from_iter(out.iter_mut()));
}

impl Triangular {
    /// Two rows: the dimension and the parents of its [`Layout`], with -1 for none; and its numbers.
    pub const KIND: Kind = Kind {
        key: "triangular",
        read: |rows| {
            let [head, numbers] = rows else { return None };
            let [dimension @ 1.0..=1024.0, parents] = **head else { return None };
            let parents = (parents >= 0.0).then_some(parents.min(dimension - 1.0) as usize);
            Some(Arc::new(Self::new(
                Layout { dimension: dimension as usize, parents },
                numbers.clone(),
            )?))
        },
        #[cfg(test)]
        example: |d, random| (Arc::new(Self::example(d, random)), vec![Interval::LINE; d]),
    };

    #[cfg(test)]
    pub fn example(dimension: usize, random: &mut dyn FnMut() -> f64) -> Self {
        let parents = ((random() * (dimension + 1) as f64) as usize).checked_sub(1);
        let Self { layout, numbers, .. } = Self::identity(Layout { dimension, parents });
        Self::new(layout, numbers.iter().map(|x| x + 0.2 * (random() - 0.5)).collect()).unwrap()
    }

    /// `None` if the numbers give no invertible map.
    pub fn new(layout: Layout, numbers: Vec<f64>) -> Option<Self> {
        if numbers.len() != layout.len() {
            return None;
        }
        let (d, rows) = (layout.dimension, layout.rows());
        let square = Square::from_fn(d, &|i, j| numbers[rows[i].start + j]);
        let (inverse, log_determinant) = square.inverse()?;
        let mut axes = Vec::new();
        for (k, row) in rows.into_iter().enumerate().filter(|_| layout.parents.is_some()) {
            let (shifts, rest) = numbers[row][d + 1..].split_at(3 * layout.parents_of(k));
            let (scales, &[shift, scale, weight, skew, gain, offset]) = rest.split_last_chunk()?;
            if [weight, skew, gain].iter().any(|x| x.abs() > 30.0) {
                return None;
            }
            let pair = |at: usize| {
                [shifts[at], if at.is_multiple_of(3) { 0.0 } else { scales[at - at / 3 - 1] }]
            };
            axes.push(Axis {
                coefficients: (0..shifts.len()).map(pair).collect(),
                constants: [shift, scale],
                marginal: Marginal { weight: weight.exp(), skew, gain: gain.exp(), offset },
            });
        }
        let matrix = Matrix::new(&square.entries, d);
        Some(Self { layout, numbers, matrix, inverse, log_determinant, axes })
    }

    pub fn identity(layout: Layout) -> Self {
        let mut numbers = vec![0.0; layout.len()];
        layout.rows().iter().enumerate().for_each(|(k, row)| numbers[row.start + k] = 1.0);
        Self::new(layout, numbers).expect("the identity has an inverse")
    }

    /// The vector c.
    pub fn offsets(&self) -> Vec<f64> {
        self.layout
            .rows()
            .iter()
            .map(|row| self.numbers[row.start + self.layout.dimension])
            .collect()
    }

    /// Takes x to `trace.z`, and adds the logarithm of that map's Jacobian to `logs`.
    pub fn normalize(&self, x: &Rows, trace: &mut Trace, logs: &mut [f64]) {
        let Trace { z, features, steps } = trace;
        multiply(&self.matrix, x, z);
        z.iter_mut().zip(self.offsets()).for_each(|(y, c)| linear::scale_and_shift(y, 1.0, c));
        let gains: f64 = self.axes.iter().map(|axis| axis.marginal.gain.ln()).sum();
        linear::scale_and_shift(logs, 1.0, self.log_determinant + gains);
        features.reshape(3 * self.layout.parents.unwrap_or(0), x.len());
        (0..features.rows() / 3).for_each(|k| set_features(z.row(k), features, k));
        steps.resize_with(self.axes.len(), Rows::default);
        let features = Vec::from_iter(features.iter());
        for ((axis, steps), y) in self.axes.iter().zip(steps).zip(z.iter_mut()) {
            steps.reshape(6, x.len());
            let [r, factor, angle, narrowing, sinh, cosh] = steps.first_rows();
            let Marginal { weight, skew, gain, offset } = axis.marginal;
            combine(&axis.coefficients, axis.constants, &features, [r, angle]);
            linear::scale_and_shift(angle, -1.0, 0.0);
            linear::add_scaled(logs, 1.0, angle);
            math::exp(angle, factor);
            linear::scale_and_shift(r, -1.0, 0.0);
            linear::add_scaled(r, 1.0, y);
            linear::multiply_by(r, factor);
            sinh_arcsinh(r, [weight, -skew], [angle, narrowing, sinh, cosh], y);
            linear::add_scaled(logs, 1.0, y);
            y.copy_from_slice(sinh);
            linear::scale_and_shift(y, gain / weight, gain / weight * skew.sinh() + offset);
        }
    }

    /// Takes scores to their points, and adds the logarithm of that map's Jacobian to `logs`.
    pub fn generate(&self, z: &mut Rows, logs: &mut [f64], scratch: &mut Scratch) {
        let gains: f64 = self.axes.iter().map(|axis| axis.marginal.gain.ln()).sum();
        linear::scale_and_shift(logs, 1.0, -self.log_determinant - gains);
        scratch.with(|features, scratch| {
            features.reshape(3 * self.layout.parents.unwrap_or(0), z.len());
            scratch.with(|rows, _| {
                rows.reshape(5, z.len());
                for (k, (axis, y)) in self.axes.iter().zip(z.iter_mut()).enumerate() {
                    let [shift, scale, r, factor, log] = rows.first_rows();
                    let Marginal { weight, skew, gain, offset } = axis.marginal;
                    linear::scale_and_shift(
                        y,
                        weight / gain,
                        -offset * weight / gain - skew.sinh(),
                    );
                    sinh_arcsinh(y, [1.0 / weight, skew / weight], [shift, scale, r, factor], log);
                    linear::add_scaled(logs, 1.0, log);
                    combine(
                        &axis.coefficients,
                        axis.constants,
                        &Vec::from_iter(features.iter()),
                        [y, scale],
                    );
                    linear::add_scaled(logs, 1.0, scale);
                    math::exp(scale, factor);
                    linear::multiply_by(r, factor);
                    linear::add_scaled(y, 1.0, r);
                    if 3 * k < features.rows() {
                        set_features(y, features, k);
                    }
                }
            });
            z.iter_mut().zip(self.offsets()).for_each(|(y, c)| linear::scale_and_shift(y, 1.0, -c));
            std::mem::swap(z, features);
            multiply(&Matrix::new(&self.inverse.entries, self.layout.dimension), features, z);
        });
    }
}

fn set_features(y: &[f64], all: &mut Rows, axis: usize) {
    let mut rows = all.iter_mut().skip(3 * axis);
    features(y, std::array::from_fn(|_| rows.next().unwrap_or_default()));
}

/// With t = asinh x and w = `line[0]` t + `line[1]`, sets the rows to t, 1 / cosh t, sinh w and
/// cosh w, and `logs` to the logarithm of cosh w / cosh t.
fn sinh_arcsinh(
    x: &[f64],
    line: [f64; 2],
    [t, narrowing, sinh, cosh]: [&mut [f64]; 4],
    logs: &mut [f64],
) {
    begin_arcsinh(x, narrowing, sinh);
    math::log(sinh, t);
    for ((t, w), x) in t.iter_mut().zip(&mut *logs).zip(x) {
        *t = t.copysign(*x);
        *w = (line[0] * *t + line[1]).clamp(-MAX_EXPONENT, MAX_EXPONENT);
    }
    math::exp(logs, sinh);
    let mut ratios = vec![0.0; x.len()];
    finish_sinh(narrowing, [sinh, cosh, &mut ratios]);
    math::log(&ratios, logs);
}

kernel! {
    /// Of a coordinate u that is clamped to [`LEVEL`]: u^2, u and sqrt(1 + u^2), each less its mean.
    fn features(_simd, y: &[f64], out: [&mut [f64]; 3]) {
        let [squares, plain, hinges] = out;
        for (((y, square), u), hinge) in y.iter().zip(squares).zip(plain).zip(hinges) {
            *u = y.clamp(-LEVEL, LEVEL);
            (*square, *hinge) = (*u * *u - 1.0, (*u * *u + 1.0).sqrt() - MEAN_HINGE);
        }
    }

    /// The shift and the scale, from the first rows.
    fn combine(simd, coefficients: &[[f64; 2]], constants: [f64; 2], rows: &[&[f64]], out: [&mut [f64]; 2]) {
        let [first, second] = out;
        for start in starts(first.len()) {
            let (mut a, mut b) = (Vector::splat(simd, constants[0]), Vector::splat(simd, constants[1]));
            for (pair, row) in coefficients.iter().zip(rows) {
                let x = load(simd, row, start);
                (a, b) = (x.mul_add(pair[0], a), x.mul_add(pair[1], b));
            }
            store(a, first, start);
            store(b.max(-MAX_EXPONENT).min(MAX_EXPONENT), second, start);
        }
    }

    fn begin_arcsinh(_simd, x: &[f64], narrowing: &mut [f64], sums: &mut [f64]) {
        for ((x, narrowing), sum) in x.iter().zip(narrowing).zip(sums) {
            let root = (1.0 + x * x).sqrt();
            (*narrowing, *sum) = (1.0 / root, x.abs() + root);
        }
    }

    /// The first row comes as e^w.
    fn finish_sinh(_simd, narrowing: &[f64], out: [&mut [f64]; 3]) {
        let [sinh, cosh, ratios] = out;
        for (((narrowing, sinh), cosh), ratio) in narrowing.iter().zip(sinh).zip(cosh).zip(ratios) {
            let (rising, falling) = (0.5 * *sinh, 0.5 / *sinh);
            (*sinh, *cosh) = (rising - falling, rising + falling);
            *ratio = *cosh * narrowing;
        }
    }
}

impl Transport for Triangular {
    fn parameters(&self) -> (&'static str, Parameters) {
        let parents = self.layout.parents.map_or(-1.0, |count| count as f64);
        (Self::KIND.key, vec![vec![self.layout.dimension as f64, parents], self.numbers.clone()])
    }

    fn name(&self) -> Option<&'static str> {
        self.layout.parents.map(|count| if count == 0 { "marginals" } else { "triangular map" })
    }

    fn fits(&self, target: &[Interval]) -> bool {
        *target == *vec![Interval::LINE; self.layout.dimension]
    }

    fn source(&self, target: &[Interval]) -> Vec<Interval> {
        target.to_vec()
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        self.generate(x, weights.log_mut(), scratch);
    }

    fn inverse(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        let (mut trace, mut own) = (Trace::default(), vec![0.0; x.len()]);
        self.normalize(x, &mut trace, &mut own);
        linear::add_scaled(logs, -1.0, &own);
        *x = trace.z;
    }

    fn cost(&self, _: &[Interval]) -> f64 {
        self.layout.cost()
    }
}
