//! The sums of a run's values in the bins of its histograms, and their errors.
//!
//! A chunk lists its points, and lists become rows of sums only once they are as long as those. So a
//! point costs about one addition, however many bins there are.

use serde::{Deserialize, Serialize};

use crate::wide::{Wide, scaled};

/// Replicates are dealt into at most so many groups, whose spread gives the errors.
pub const GROUPS: usize = 32;

/// Of one group, in units of 2^`exponent`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sums {
    pub exponent: i64,
    /// For each bin, the sum of its values and that of their squares. Empty while the list is short.
    pub rows: Vec<[f64; 2]>,
    /// Bins, with values that are not yet in the rows.
    pub listed: Vec<(usize, f64)>,
}

impl Sums {
    fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.listed.is_empty()
    }

    fn rescale(&mut self, exponent: i64) {
        if exponent != self.exponent && !self.is_empty() {
            let factor = scaled(1.0, self.exponent - exponent);
            self.rows.iter_mut().for_each(|[sum, squares]| {
                (*sum, *squares) = (*sum * factor, *squares * factor * factor)
            });
            self.listed.iter_mut().for_each(|entry| entry.1 *= factor);
        }
        self.exponent = exponent;
    }

    fn add(&mut self, entries: impl ExactSizeIterator<Item = (usize, f64)>, count: usize) {
        if self.rows.is_empty() && self.listed.len() + entries.len() < count / 2 {
            return self.listed.extend(entries);
        }
        self.rows.resize(count, [0.0; 2]);
        let mut add = |(bin, value): (usize, f64)| {
            let [sum, squares] = &mut self.rows[bin];
            (*sum, *squares) = (*sum + value, *squares + value * value);
        };
        std::mem::take(&mut self.listed).into_iter().for_each(&mut add);
        entries.for_each(add);
    }

    fn merge(&mut self, mut later: Self, count: usize) {
        if self.is_empty() {
            *self = later;
        } else if !later.is_empty() {
            let exponent = self.exponent.max(later.exponent);
            [&mut *self, &mut later].into_iter().for_each(|sums| sums.rescale(exponent));
            if self.rows.is_empty() {
                std::mem::swap(self, &mut later);
            }
            for (row, other) in
                self.rows.as_flattened_mut().iter_mut().zip(later.rows.as_flattened())
            {
                *row += other;
            }
            self.add(later.listed.into_iter(), count);
        }
    }
}

/// The bins of all of a run's histograms, one after another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bins {
    pub count: usize,
    pub groups: Vec<Sums>,
}

impl Bins {
    /// Adds values in units of 2^`exponent`, the greatest of which has this `size`.
    pub fn add(
        &mut self,
        replicate: usize,
        bins: &[u32],
        values: &[f64],
        (exponent, size): (i64, f64),
    ) {
        if size == 0.0 {
            return;
        }
        self.groups.resize_with(self.groups.len().max(replicate % GROUPS + 1), Sums::default);
        let (sums, own) =
            (&mut self.groups[replicate % GROUPS], Wide::new(size, exponent).exponent);
        // Coarse steps keep most chunks in the same units.
        let own = own.div_euclid(128) * 128 + 128;
        sums.rescale(if sums.is_empty() { own } else { own.max(sums.exponent) });
        let factor = scaled(1.0, (exponent - sums.exponent).min(1000));
        sums.add(
            bins.iter().zip(values).map(|(&bin, value)| (bin as usize, value * factor)),
            self.count,
        );
    }

    pub fn merge(&mut self, later: Self) {
        self.count = self.count.max(later.count);
        self.groups.resize_with(self.groups.len().max(later.groups.len()), Sums::default);
        self.groups
            .iter_mut()
            .zip(later.groups)
            .for_each(|(own, other)| own.merge(other, self.count));
    }

    /// Whether it is of so many bins, as one from a file may not be.
    pub fn fits(&self, count: usize) -> bool {
        let fits = |it: &Sums| {
            [0, count].contains(&it.rows.len()) && it.listed.iter().all(|entry| entry.0 < count)
        };
        (self.count == count || self.count == 0 && self.groups.is_empty())
            && self.groups.len() <= GROUPS
            && self.groups.iter().all(fits)
    }

    /// The value and the error of each of `count` bins.
    pub fn estimates(&self, count: usize, sample: &Sample) -> Vec<[Wide; 2]> {
        let mut groups = self.groups.clone();
        groups.resize_with(sample.totals.len(), Sums::default);
        let exponent =
            groups.iter().filter(|it| !it.is_empty()).map(|it| it.exponent).max().unwrap_or(0);
        for sums in &mut groups {
            sums.rescale(exponent);
            sums.rows.resize(count, [0.0; 2]);
            sums.add(std::iter::empty(), count);
        }
        let (points, total) =
            (sample.counts.iter().sum::<f64>(), sample.totals.iter().sum::<f64>());
        let (unit, typical) =
            (Wide::new(1.0 / points, exponent) / sample.divisor, sample.size.in_units(exponent));
        let of = |bin: usize| {
            let [sum, squares] =
                [0, 1].map(|k| groups.iter().map(|it| it.rows[bin][k]).sum::<f64>());
            let variance = if let [_] = groups[..] {
                (sample.members * squares - sum * sum / points).max(0.0)
                    + (sample.divisor_error * sum).powi(2)
            } else {
                let of = |k: usize| {
                    (groups[k].rows[bin][0] - sum * sample.totals[k] / total).powi(2)
                        / sample.counts[k]
                };
                (0..groups.len()).map(of).sum::<f64>() * points / (groups.len() - 1) as f64
            };
            // All replicates together may misplace a bin's edges by one point, or miss it by one.
            let point =
                if squares > 0.0 { squares / sum.abs().max(squares.sqrt()) } else { typical };
            let error = variance
                .sqrt()
                .hypot(point.min(squares.sqrt().max(typical)))
                .hypot(sample.allowance * sum);
            [sum, error].map(|it| Wide::from(it) * unit)
        };
        (0..count).map(of).collect()
    }
}

/// What a histogram needs to know of the run as a whole.
pub struct Sample {
    /// For each group: its points, and those again or its share of the weight of a target.
    pub counts: Vec<f64>,
    pub totals: Vec<f64>,
    /// The mean weight of a target, with its relative error; or 1.
    pub divisor: Wide,
    pub divisor_error: f64,
    /// The mean size of the values, and the relative error that their spread does not show.
    pub size: Wide,
    pub allowance: f64,
    /// Of an antithetic group.
    pub members: f64,
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn any_cut_into_chunks_gives_the_sums_of_the_points(
            count in 1..40usize,
            chunks in prop::collection::vec((-300..300i64, prop::collection::vec((any::<u32>(), 0.5..1.0f64), 1..12)), 1..8),
        ) {
            let (mut all, mut exact) = (Bins::default(), vec![0.0; count]);
            for (exponent, entries) in &chunks {
                let (bins, values): (Vec<_>, Vec<_>) = entries.iter().map(|it| (it.0 % count as u32, it.1)).unzip();
                bins.iter().zip(&values).for_each(|(&bin, &value)| exact[bin as usize] += scaled(value, *exponent));
                let mut own = Bins { count, groups: Vec::new() };
                own.add(0, &bins, &values, (*exponent, 1.0));
                all.merge(own);
            }
            let (counts, totals, one) = (vec![1.0], vec![1.0], Wide::ONE);
            let sample = Sample { counts, totals, divisor: one, divisor_error: 0.0, size: one, allowance: 0.0, members: 1.0 };
            for ([value, _], exact) in all.estimates(count, &sample).into_iter().zip(exact) {
                prop_assert!((value.to_f64() - exact).abs() <= 1e-14 * exact);
            }
        }
    }
}
