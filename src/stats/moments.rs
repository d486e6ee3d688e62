//! Centred moments that merge, and that neither overflow nor cancel.

use serde::{Deserialize, Serialize};

use crate::rows::View;
use crate::simd::linear;
use crate::simd::reduce::{self, Survey};
use crate::simd::vector::LANES;
use crate::wide::{Wide, scaled};

/// The moments of one component, in units of 2^`exponent`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Component {
    pub exponent: i64,
    pub mean: f64,
    /// What rounding left out of `mean`.
    pub mean_rest: f64,
    /// The sum of squared deviations from the mean.
    pub squares: f64,
    /// The sum of absolute values.
    pub sizes: f64,
    pub least: f64,
    pub greatest: f64,
}

impl Component {
    pub fn is_zero(&self) -> bool {
        self.sizes == 0.0
    }

    /// The same moments in units of 2^`exponent`.
    #[must_use]
    pub fn in_units(&self, exponent: i64) -> Self {
        let shift = self.exponent - exponent;
        if shift == 0 {
            return *self;
        }
        let [mean, mean_rest, sizes, least, greatest] =
            [self.mean, self.mean_rest, self.sizes, self.least, self.greatest]
                .map(|x| scaled(x, shift));
        Self {
            exponent,
            mean,
            mean_rest,
            squares: scaled(self.squares, 2 * shift),
            sizes,
            least,
            greatest,
        }
    }

    /// This mean less the other's, which has the same units.
    pub fn mean_above(&self, other: &Self) -> f64 {
        (self.mean - other.mean) + (self.mean_rest - other.mean_rest)
    }

    fn move_mean(&mut self, step: f64) {
        let step = step + self.mean_rest;
        let sum = self.mean + step;
        let taken = sum - self.mean;
        (self.mean, self.mean_rest) = (sum, (self.mean - (sum - taken)) + (step - taken));
    }

    pub fn wide(&self, x: f64) -> Wide {
        Wide::new(x, self.exponent)
    }
}

/// The power of two to divide finite values by, so that their squares are safe to add up.
pub fn excess_exponent(survey: &Survey) -> i64 {
    let size = survey.greatest.max(-survey.least);
    if size == 0.0 || (1e-100..1e100).contains(&size) { 0 } else { Wide::from(size).exponent }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    pub components: Vec<Component>,
    /// How many components, counted from the last, have their covariance with all others kept.
    pub partners: usize,
    /// Sums of products of deviations: a row of `partners` for each component.
    pub cross: Vec<f64>,
}

impl Moments {
    /// Becomes the moments of finite `values`, whose row k is in units of 2^`exponents[k]`.
    pub fn measure(&mut self, values: View<'_>, exponents: &[i64], partners: usize) {
        let count = values.len() as f64;
        (self.count, self.partners) = (values.len() as u64, partners);
        self.components.clear();
        let mut rescaled: Vec<(usize, Vec<f64>)> = Vec::new();
        for (index, (mut row, &exponent)) in values.iter().zip(exponents).enumerate() {
            let mut survey = reduce::survey(row);
            let excess = excess_exponent(&survey);
            if excess != 0 {
                rescaled.push((index, row.iter().map(|&x| scaled(x, -excess)).collect()));
                row = &rescaled[rescaled.len() - 1].1;
                survey = reduce::survey(row);
            }
            let Survey { sum, sizes, least, greatest } = survey;
            let mean = (sum / count).max(least).min(greatest);
            let deviations = reduce::deviations(row, mean);
            let mean_rest = deviations.sum / count;
            let squares = (deviations.squares - deviations.sum * mean_rest).max(0.0);
            let exponent = exponent + excess;
            self.components.push(Component {
                exponent,
                mean,
                mean_rest,
                squares,
                sizes,
                least,
                greatest,
            });
        }
        let row = |k| {
            rescaled.iter().find(|(index, _)| *index == k).map_or(values.row(k), |(_, row)| row)
        };
        let first_partner = values.rows() - partners;
        // Many outputs are centred once, and multiplied in tiles.
        let (padded, mut gram) = (partners.next_multiple_of(4), Vec::new());
        if first_partner == 0 && partners >= 8 {
            let len = values.len().div_ceil(LANES);
            let mut centered = vec![[0.0; LANES]; padded * len];
            for (i, (out, own)) in centered.chunks_mut(len).zip(&self.components).enumerate() {
                let out = &mut out.as_flattened_mut()[..values.len()];
                out.copy_from_slice(row(i));
                linear::scale_and_shift(out, 1.0, -own.mean);
            }
            gram.resize(padded * padded, 0.0);
            reduce::gram(&centered, padded, &mut gram);
        }
        self.cross.clear();
        for (i, a) in self.components.iter().enumerate().filter(|_| partners > 0) {
            for (j, b) in self.components.iter().enumerate().skip(first_partner) {
                self.cross.push(if i == j {
                    a.squares
                } else if j < i {
                    self.cross[j * partners + i - first_partner]
                } else {
                    let dot = || reduce::centered_dot(row(i), a.mean, row(j), b.mean);
                    gram.get(i * padded + j).copied().unwrap_or_else(dot)
                        - count * a.mean_rest * b.mean_rest
                });
            }
        }
    }

    /// The update of Chan, Golub and LeVeque.
    pub fn merge(&mut self, other: &Self) {
        if self.count == 0 || other.count == 0 {
            if self.count == 0 {
                self.clone_from(other);
            }
            return;
        }
        let share = other.count as f64 / (self.count + other.count) as f64;
        let weight = self.count as f64 * share;
        let mut changes = Vec::new();
        for (a, b) in self.components.iter_mut().zip(&other.components) {
            let exponent = match (a.is_zero(), b.is_zero()) {
                (true, _) => b.exponent,
                (_, true) => a.exponent,
                _ => a.exponent.max(b.exponent),
            };
            let shifts = (a.exponent - exponent, b.exponent - exponent);
            *a = a.in_units(exponent);
            let b = b.in_units(exponent);
            let gap = b.mean_above(a);
            a.move_mean(gap * share);
            a.squares += b.squares + gap * gap * weight;
            a.sizes += b.sizes;
            (a.least, a.greatest) = (a.least.min(b.least), a.greatest.max(b.greatest));
            if self.partners > 0 {
                changes.push((gap, shifts));
            }
        }
        let partners = &changes[changes.len() - self.partners..];
        let same_units = changes.iter().all(|change| change.1 == (0, 0));
        let width = self.partners.max(1);
        for ((own, added), i) in
            self.cross.chunks_mut(width).zip(other.cross.chunks(width)).zip(&changes)
        {
            let cells = own.iter_mut().zip(added).zip(partners);
            if same_units {
                cells.for_each(|((a, b), j)| *a = *a + b + i.0 * j.0 * weight);
            } else {
                for ((a, &b), j) in cells {
                    *a = scaled(*a, i.1.0 + j.1.0) + scaled(b, i.1.1 + j.1.1) + i.0 * j.0 * weight;
                }
            }
        }
        self.count += other.count;
    }

    /// The sum of the products of the deviations of two components, if it is kept.
    pub fn cross(&self, i: usize, j: usize) -> Option<f64> {
        if i == j {
            return Some(self.components[i].squares);
        }
        let partner = i.max(j).checked_sub(self.components.len() - self.partners)?;
        Some(self.cross[i.min(j) * self.partners + partner])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::rows::Rows;
    use crate::simd::for_each_instruction_set;
    use crate::testing::seeded;

    #[test]
    fn many_outputs_have_the_covariance_of_each_pair() {
        let flat: Vec<f64> = (0..11 * 37).map(|k| f64::from(k * k % 101) + 1e6).collect();
        let rows = Rows::from_flat(&flat, 11);
        for_each_instruction_set(|| {
            let (mut all, mut pair) = (Moments::default(), Moments::default());
            all.measure(rows.view(), &[0; 11], 11);
            for (i, j) in (0..11).flat_map(|i| (0..11).map(move |j| (i, j))) {
                pair.measure(
                    Rows::from_flat(&[rows.row(i), rows.row(j)].concat(), 2).view(),
                    &[0; 2],
                    2,
                );
                assert!((all.cross(i, j).unwrap() - pair.cross(0, 1).unwrap()).abs() < 1e-9);
            }
        });
    }

    proptest! {
        #![proptest_config(seeded(200))]

        /// Integers make the exact moments computable; offsets and powers of two keep them so.
        #[test]
        fn merging_any_cut_gives_the_exact_moments(
            pairs in prop::collection::vec((-1000i64..1000, -1000i64..1000), 2..400),
            block in 1usize..70,
            offset in prop::sample::select(vec![0.0, 1e9, -1e15]),
            power in prop::sample::select(vec![0i64, 660, -660, 900, -1040]),
        ) {
            let n = pairs.len() as i64;
            let (a, b): (Vec<i64>, Vec<i64>) = pairs.into_iter().unzip();
            let exact = |a: &[i64], b: &[i64]| {
                let products: i64 = a.iter().zip(b).map(|(a, b)| a * b).sum();
                (n * products - a.iter().sum::<i64>() * b.iter().sum::<i64>()) as f64 / n as f64
            };
            let first = a.iter().map(|&a| scaled(a as f64 + offset, power));
            let rows = Rows::from_flat(&first.chain(b.iter().map(|&b| b as f64)).collect::<Vec<_>>(), 2);
            for_each_instruction_set(|| {
                let (mut total, mut part) = (Moments::default(), Moments::default());
                for start in (0..rows.len()).step_by(block) {
                    part.measure(rows.view().columns(start..rows.len().min(start + block)), &[0, 7], 2);
                    total.merge(&part);
                }
                let found = total.components[0].in_units(power);
                let mean = a.iter().sum::<i64>() as f64 / n as f64;
                assert!((found.mean - offset + found.mean_rest - mean).abs() < 1e-10);
                assert!((found.squares - exact(&a, &a)).abs() <= 1e-12 * exact(&a, &a));
                let cross = scaled(total.cross(0, 1).unwrap(), total.components[0].exponent - power);
                assert!((cross - exact(&a, &b)).abs() <= 1e-12 * (exact(&a, &a) * exact(&b, &b)).sqrt());
            });
        }
    }
}
