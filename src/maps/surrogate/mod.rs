//! A fitted function with a known integral, as a control variate.
//!
//! It stands in a channel as a transport that moves no point, and leaves each an offset: the
//! surrogate's integral, less its weighted value there. Offsets have a mean of 0, so a poor fit adds
//! variance and no bias. The function is a tensor train (Oseledets, 2011): a product of one small matrix
//! for each coordinate, whose entries are sums over a `basis`.

pub mod basis;

use std::sync::Arc;

use basis::Basis;

use super::transport::{Kind, Parameters, Target, Transport, is_cube};
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::{Rows, View};
use crate::simd::linear::{self, Matrix};
use crate::simd::{math, reduce};
use crate::wide::Wide;

/// The points whose partial products stay in cache together.
const STRETCH: usize = 512;

/// One for each component of the integrand.
#[derive(Clone, Debug)]
pub struct Surrogate(pub Vec<Train>);

#[derive(Clone, Debug)]
pub struct Train {
    links: Vec<Link>,
    /// The logarithm of the unit of its values.
    log_unit: f64,
    integral: f64,
}

#[derive(Clone, Debug)]
struct Link {
    basis: Basis,
    /// From the products of what comes in and of the basis, the latter running quickest, to what goes on.
    core: Matrix,
}

impl Train {
    /// Each basis comes with the rows of its core. `None` if their sizes do not match.
    pub fn new(parts: Vec<(Basis, Vec<f64>)>, log_unit: f64) -> Option<Self> {
        let (mut links, mut means) = (Vec::new(), vec![1.0]);
        for (basis, entries) in parts {
            let own = basis.means();
            let products =
                Vec::from_iter(means.iter().flat_map(|a| own.iter().map(move |b| a * b)));
            (!entries.is_empty() && entries.len().is_multiple_of(products.len())).then_some(())?;
            means = entries.chunks(products.len()).map(|row| reduce::dot(row, &products)).collect();
            links.push(Link { basis, core: Matrix::new(&entries, products.len()) });
        }
        let [integral] = means[..] else { return None };
        (integral.is_finite() && log_unit.abs() < 1e12).then_some(Self {
            links,
            log_unit,
            integral,
        })
    }

    /// Rough nanoseconds for a point.
    pub fn cost(&self) -> f64 {
        let of_core = |core: &Matrix| core.columns() as f64 * (0.4 + 0.05 * core.rows() as f64);
        self.links.iter().map(|link| link.basis.cost() + of_core(&link.core)).sum()
    }

    /// In its own unit.
    pub fn evaluate(&self, u: View<'_>, out: &mut [f64], scratch: &mut Scratch) {
        let [mut state, mut functions, mut next] = [(); 3].map(|()| scratch.take());
        for (out, first) in out.chunks_mut(STRETCH).zip((0..).step_by(STRETCH)) {
            state.reshape(1, out.len());
            state.row_mut(0).fill(1.0);
            for (Link { basis, core }, u) in self.links.iter().zip(u.iter()) {
                basis.evaluate(&u[first..][..out.len()], &mut functions, scratch);
                next.reshape(core.rows(), out.len());
                core.multiply_pairs(
                    &Vec::from_iter(state.iter()),
                    &Vec::from_iter(functions.iter()),
                    &mut Vec::from_iter(next.iter_mut()),
                );
                std::mem::swap(&mut state, &mut next);
            }
            out.copy_from_slice(state.row(0));
        }
        [next, functions, state].into_iter().for_each(|rows| scratch.put_back(rows));
    }
}

impl Surrogate {
    /// The error of its integral and of its values, over their size.
    pub const ROUNDING: f64 = 2e-14;

    /// A row with the logarithm of each train's unit. Then, for each train and axis, one of
    /// [`Basis::numbers`] and one with the core.
    pub const KIND: Kind = Kind {
        key: "surrogate",
        read: |rows| {
            let (units, rest) =
                rows.split_first().filter(|it| !it.0.is_empty() && !it.1.is_empty())?;
            rest.len().is_multiple_of(2 * units.len()).then_some(())?;
            let train = |(own, &log_unit): (&[Vec<f64>], &f64)| {
                let parts =
                    own.chunks(2).map(|pair| Some((Basis::read(&pair[0])?, pair[1].clone())));
                Train::new(parts.collect::<Option<_>>()?, log_unit)
            };
            let trains = rest.chunks(rest.len() / units.len()).zip(units).map(train);
            Some(Arc::new(Self(trains.collect::<Option<_>>()?)))
        },
        #[cfg(test)]
        example: |d, random| {
            (Arc::new(Self(vec![tests::example(d, random)])), vec![Interval::UNIT; d])
        },
    };
}

impl Transport for Surrogate {
    fn parameters(&self) -> (&'static str, Parameters) {
        let links = self.0.iter().flat_map(|train| &train.links);
        let rows = links.flat_map(|link| [link.basis.numbers(), link.core.entries()]);
        let units = self.0.iter().map(|train| train.log_unit).collect();
        (Self::KIND.key, [units].into_iter().chain(rows).collect())
    }

    fn name(&self) -> Option<&'static str> {
        Some("surrogate")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        is_cube(target) && self.0.iter().all(|train| train.links.len() == target.len())
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        let mut factors = vec![1.0; x.len()];
        weights.log().inspect(|logs| math::exp(logs, &mut factors));
        weights.linear().inspect(|row| linear::multiply_by(&mut factors, row));
        weights.offsets.reshape(self.0.len(), x.len());
        for (train, offsets) in self.0.iter().zip(weights.offsets.iter_mut()) {
            train.evaluate(x.view(), offsets, scratch);
            linear::multiply_by(offsets, &factors);
            linear::scale_and_shift(offsets, -1.0, train.integral);
        }
        weights.offset_units = self.0.iter().map(|train| Wide::from_log(train.log_unit)).collect();
    }

    fn inverse(&self, _: &[Interval], _: &mut Rows, _: &mut [f64]) {}

    fn cost(&self, _: &[Interval]) -> f64 {
        self.0.iter().map(Train::cost).sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::basis::{Panels, REACH};
    use super::*;
    use crate::points::Seed;
    use crate::testing::seeded;

    /// Of rank 2, with three functions on each axis.
    pub fn example(dimension: usize, random: &mut dyn FnMut() -> f64) -> Train {
        let part = |axis: usize| {
            let (is_scored, cut) = (random() < 0.5, 0.2 + 0.5 * random());
            let mut edges = if is_scored { vec![-REACH, cut, REACH] } else { vec![0.0, cut, 1.0] };
            edges.retain(|&edge| edge != cut || axis != 1);
            let mut polynomial = |_| std::array::from_fn(|k| random() / (1 << k) as f64);
            let functions =
                (0..3).map(|_| edges[1..].iter().map(&mut polynomial).collect()).collect();
            let len = if axis == 0 || axis + 1 == dimension { 6 } else { 12 };
            (
                Basis { panels: Panels { is_scored, edges }, functions },
                (0..len).map(|_| random()).collect(),
            )
        };
        Train::new((0..dimension).map(part).collect(), 0.0).unwrap()
    }

    proptest! {
        #![proptest_config(seeded(8))]

        #[test]
        fn its_integral_is_the_mean_of_its_values(seed: u64) {
            const SIDE: usize = 200;
            let mut random = Seed::new(&[seed]).generator();
            let train = example(2, &mut || random.random());
            let point = |k: usize| [k / SIDE, k % SIDE].map(|it| (it as f64 + random.random::<f64>()) / SIDE as f64).to_vec();
            let (u, mut values) = (Rows::from_columns(&Vec::from_iter((0..SIDE * SIDE).map(point))), vec![0.0; SIDE * SIDE]);
            train.evaluate(u.view(), &mut values, &mut Scratch::default());
            let mean = reduce::survey(&values).sum / values.len() as f64;
            prop_assert!((mean / train.integral - 1.0).abs() < 1e-3, "{mean} {}", train.integral);
        }
    }
}
