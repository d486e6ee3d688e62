//! From a radius and uniform numbers to a point round the origin, and back.
//!
//! The first axis is the radius, and the others give a direction that is uniform on the sphere:
//! each pair of axes takes a share of the length, and turns it by an angle.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::frame::Frame;
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::program::{Binary, Graph, Id, Unary};
use crate::rows::Rows;
use crate::simd::{kernel, linear, math};
use crate::wide::Wide;

/// The directions that lead from a centre into the domain.
#[derive(Debug)]
pub struct Sphere {
    /// For each axis, the sign that it keeps if the centre lies on a face, and else 0.
    signs: Vec<f64>,
}

impl Sphere {
    /// Round the centre of the frame, or round the origin of the normal scores if there is none.
    pub fn new(frame: Option<&Frame>, intervals: &[Interval]) -> Self {
        let sign = |(&center, interval): (&f64, &Interval)| {
            f64::from(center == interval.low) - f64::from(center == interval.high)
        };
        let signs = match frame.filter(|frame| frame.is_diagonal()) {
            Some(frame) => frame.center.iter().zip(intervals).map(sign).collect(),
            None => vec![0.0; intervals.len()],
        };
        Self { signs }
    }

    pub fn area(&self) -> Wide {
        let d = self.signs.len();
        let first = Wide::from(if d.is_multiple_of(2) { TAU } else { 2.0 * TAU });
        let whole = (2 + d % 2..d).step_by(2).fold(first, |area, k| area * (TAU / k as f64).into());
        whole / Wide::new(1.0, self.signs.iter().filter(|&&sign| sign != 0.0).count() as i64)
    }

    /// Takes a radius and uniform numbers to a point. The weights leave out [`Self::area`].
    pub fn apply(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        let (d, len) = (x.rows(), x.len());
        scratch.with(|rows, _| {
            rows.reshape(4, len);
            let [left, taken, spare, other] = rows.first_rows();
            left.copy_from_slice(x.row(0));
            math::log(left, spare);
            linear::add_scaled(weights.log_mut(), (d - 1) as f64, spare);

            let mut rows: Vec<&mut [f64]> = x.iter_mut().collect();
            while let [before @ .., a, b] = &mut rows[..]
                && before.len() >= 2
            {
                // The square of the share that is left follows Beta(k / 2, 1), for k axes left.
                let k = before.len();
                math::log(a, spare);
                linear::scale_and_shift(spare, 1.0 / k as f64, 0.0);
                math::exp(spare, other);
                divide(left, other, taken);
                self.turn(k, taken, [a, b], spare);
                rows.truncate(k);
            }
            if let [_, _, height] = &mut rows[..] {
                // By Archimedes' theorem, the height on a sphere in three dimensions is uniform.
                let sign = self.signs[2];
                let (span, start) = if sign == 0.0 { (2.0, -1.0) } else { (sign, 0.0) };
                linear::scale_and_shift(height, span, start);
                divide(left, height, taken);
                height.copy_from_slice(left);
                left.copy_from_slice(taken);
            }
            if let [a, b, ..] = &mut rows[..] {
                self.turn(0, left, [a, b], spare);
            }
        });
    }

    /// Adds to a graph the direction that [`Self::apply`] gives a whole sphere.
    pub fn inline(graph: &mut Graph, u: &[Id]) -> Vec<Id> {
        let (mut x, mut left) = (u.to_vec(), graph.constant(1.0));
        // A length's share, and the rest of it at a right angle.
        let divide = |graph: &mut Graph, length: Id, share: Id| {
            let square = graph.unary(Unary::Square, share);
            let rest = graph.affine(square, -1.0, 1.0);
            let root = graph.unary(Unary::Sqrt, rest);
            [share, root].map(|it| graph.binary(Binary::Multiply, length, it))
        };
        let turn = |graph: &mut Graph, length: Id, u: Id| {
            let angle = graph.affine(u, TAU, -PI);
            [Unary::Cos, Unary::Sin].map(|operation| {
                let factor = graph.unary(operation, angle);
                graph.binary(Binary::Multiply, length, factor)
            })
        };
        for k in (2 + u.len() % 2..u.len()).step_by(2).rev() {
            let power = graph.constant(1.0 / k as f64);
            let (share, taken) = (graph.binary(Binary::Power, u[k], power), left);
            let [kept, taken] = divide(graph, taken, share);
            ([x[k], x[k + 1]], left) = (turn(graph, taken, u[k + 1]), kept);
        }
        if u.len() % 2 == 1 {
            let height = graph.affine(u[2], 2.0, -1.0);
            [x[2], left] = divide(graph, left, height);
        }
        [x[0], x[1]] = turn(graph, left, u[1]);
        x
    }

    /// Undoes [`Self::apply`].
    pub fn invert(&self, y: &mut Rows, logs: &mut [f64]) {
        let (d, mut lengths) = (y.rows(), Rows::new(y.rows(), y.len()));
        let mut spare = vec![0.0; y.len()];
        for (length, row) in lengths.iter_mut().zip(y.iter()) {
            lengthen(&mut spare, row);
            length.copy_from_slice(&spare);
        }
        let mut rows = Vec::from_iter(y.iter_mut());
        for first in std::iter::once(0).chain((2 + d % 2..d).step_by(2)) {
            let ((signs, span, start), [a, b, ..]) = (self.arc(first), &mut rows[first..]) else {
                break;
            };
            for (row, _) in [&mut *a, b].into_iter().zip(signs).filter(|it| it.1 < 0.0) {
                linear::scale_and_shift(row, -1.0, 0.0);
            }
            math::atan2(b, a, &mut spare);
            b.iter_mut().zip(&spare).for_each(|(u, angle)| *u = (angle - start) / span);
            if first == 0 {
                a.copy_from_slice(lengths.row(d - 1));
                continue;
            }
            let pairs = lengths.row(first - 1).iter().zip(lengths.row(first + 1));
            a.iter_mut()
                .zip(pairs)
                .for_each(|(u, (inner, outer))| *u = (inner / outer).powi(first as i32));
        }
        if d % 2 == 1 {
            let (factor, offset) =
                if self.signs[2] == 0.0 { (0.5, 0.5) } else { (self.signs[2], 0.0) };
            rows[2]
                .iter_mut()
                .zip(lengths.row(2))
                .for_each(|(y, length)| *y = *y / length * factor + offset);
        }
        math::log(lengths.row(d - 1), &mut spare);
        linear::add_scaled(logs, (d - 1) as f64, &spare);
    }

    /// The signs of the axes `first` and the next, and the span and the start of their angle.
    fn arc(&self, first: usize) -> ([f64; 2], f64, f64) {
        let signs = [self.signs[first], self.signs[first + 1]];
        match signs.map(|sign| sign != 0.0) {
            [false, false] => (signs, TAU, -PI),
            [true, false] => (signs, PI, -FRAC_PI_2),
            [false, true] => (signs, PI, 0.0),
            [true, true] => (signs, FRAC_PI_2, 0.0),
        }
    }

    /// Sets the axes `first` and the next to a length, turned by the uniform number in the second.
    fn turn(&self, first: usize, lengths: &[f64], [a, b]: [&mut [f64]; 2], angles: &mut [f64]) {
        let (signs, span, start) = self.arc(first);
        angles.copy_from_slice(b);
        linear::scale_and_shift(angles, span, start);
        math::sin_cos(angles, b, a);
        for (row, sign) in [a, b].into_iter().zip(signs) {
            linear::multiply_by(row, lengths);
            if sign < 0.0 {
                linear::scale_and_shift(row, -1.0, 0.0);
            }
        }
    }
}

kernel! {
    /// Adds a side to each length, at a right angle. No square can overflow or vanish.
    fn lengthen(_simd, lengths: &mut [f64], sides: &[f64]) {
        for (length, side) in lengths.iter_mut().zip(sides) {
            let (long, short) = if *length > side.abs() { (*length, side.abs()) } else { (side.abs(), *length) };
            let ratio = if short == long { 1.0 } else { short / long };
            *length = long * (1.0 + ratio * ratio).sqrt();
        }
    }

    /// Leaves a share of each length, and gives the rest of it, at a right angle, to `taken`.
    fn divide(_simd, lengths: &mut [f64], shares: &[f64], taken: &mut [f64]) {
        for ((length, share), taken) in lengths.iter_mut().zip(shares).zip(taken) {
            *taken = *length * ((1.0 - share) * (1.0 + share)).sqrt();
            *length *= share;
        }
    }
}

/// The distance of each point from the origin.
pub fn radii(y: &Rows) -> Vec<f64> {
    let mut squares = vec![0.0; y.len()];
    for row in y.iter() {
        squares.iter_mut().zip(row).for_each(|(square, y)| *square += y * y);
    }
    squares.into_iter().map(f64::sqrt).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::points::sobol::Sobol;
    use crate::points::{Seed, Span};
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]

        /// A uniform direction has E[y^2] = 1 / d and E[y^4] = 3 / (d (d + 2)) on each axis.
        #[test]
        fn directions_are_uniform_and_keep_their_signs(
            signs in prop::collection::vec(prop::sample::select(vec![-1.0, 0.0, 1.0]), 2..10),
        ) {
            let (d, len) = (signs.len(), 4096);
            let (mut x, mut weights) = (Rows::new(d, len), Weights::default());
            let span = Span { replicate: 0, start: 0, len, column: 0 };
            Sobol::new(Some(Seed::new(&[1])), &Vec::from_iter(0..d), 1, len as u64).fill(span, &mut x);
            x.row_mut(0).fill(1.0);
            weights.reset(len);
            let sphere = Sphere { signs };
            sphere.apply(&mut x, &mut weights, &mut Scratch::default());
            prop_assert!(radii(&x).iter().all(|r| (r - 1.0).abs() < 1e-14));
            let size = d as f64;
            for (row, &sign) in x.iter().zip(&sphere.signs) {
                let mean = |power| row.iter().map(|y| y.powi(power)).sum::<f64>() / len as f64;
                prop_assert!(row.iter().all(|y| y * sign >= 0.0));
                prop_assert!(sign != 0.0 || mean(1).abs() < 0.01);
                prop_assert!((mean(2) * size - 1.0).abs() < 0.02);
                prop_assert!((mean(4) * size * (size + 2.0) / 3.0 - 1.0).abs() < 0.05);
            }
            let folds = sphere.signs.iter().filter(|&&sign| sign != 0.0).count() as f64;
            let whole = 2.0 * PI.powf(size / 2.0) / libm::tgamma(size / 2.0);
            prop_assert!((sphere.area().to_f64() * folds.exp2() / whole - 1.0).abs() < 1e-14);
        }
    }
}
