//! Tables: the row at an index, and the place of a number among knots.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require};
use crate::simd::kernel;

/// Of the entries of a table, so that a position fits 31 bits.
const MAX_ENTRIES: usize = 1 << 30;

/// Points whose positions are held at once.
const BATCH: usize = 128;

kernel! {
    /// The whole part of (x - low) * scale, held between 0 and `last`. A nan gives 0.
    fn positions(_simd, x: &[f64], low: f64, scale: f64, last: u32, out: &mut [u32]) {
        for (out, &x) in out.iter_mut().zip(x) {
            let place = (x - low) * scale;
            let place = if place > 0.0 { place } else { 0.0 };
            let place = if place < f64::from(last) { place } else { f64::from(last) };
            // SAFETY: it is a number from 0 to `last`, which is below 2^31.
            *out = unsafe { place.to_int_unchecked::<i32>() } as u32;
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Table {
    pub(super) width: usize,
    /// The rows, one after another.
    pub(super) entries: Vec<f64>,
}

impl Table {
    pub fn new(entries: Vec<f64>, width: usize) -> Result<Self> {
        require!(
            (1..=MAX_ENTRIES).contains(&entries.len()) && entries.len().is_multiple_of(width),
            "a table must have whole rows, and from 1 to {MAX_ENTRIES} entries"
        );
        Ok(Self { width, entries })
    }

    /// An index beyond either end gives the row at that end.
    pub(super) fn gather(&self, indices: &[f64], out: &mut [&mut [f64]]) {
        let (last, mut rows) = (self.entries.len() / self.width - 1, [0; BATCH]);
        for (turn, indices) in indices.chunks(BATCH).enumerate() {
            positions(indices, 0.0, 1.0, last as u32, &mut rows);
            for (column, out) in out.iter_mut().enumerate() {
                let entries = &self.entries[column..];
                for (out, &row) in out[turn * BATCH..].iter_mut().zip(&rows) {
                    *out = entries[row as usize * self.width];
                }
            }
        }
    }
}

/// Sorted numbers, with a guide table (Chen and Asau, 1974) that starts each search near its end.
#[derive(Debug, Serialize, Deserialize)]
pub struct Knots {
    count: usize,
    /// Followed by enough nans for any search to stay inside.
    knots: Vec<f64>,
    /// Whether a knot that equals the number counts as before it.
    pub(super) is_right: bool,
    low: f64,
    scale: f64,
    /// For each of some equal stretches, the knots in those before it.
    guide: Vec<u32>,
    /// The halvings that settle a place in the fullest stretch.
    pub(super) levels: u32,
}

impl Knots {
    pub fn new(mut knots: Vec<f64>, is_right: bool) -> Result<Self> {
        let count = knots.len();
        require!(
            count <= MAX_ENTRIES / 2 && knots.is_sorted() && !knots.iter().any(|x| x.is_nan()),
            "knots must be sorted numbers"
        );
        let mut finite = knots.iter().copied().filter(|x| x.is_finite());
        let low = finite.next().unwrap_or(0.0);
        let stretches = 2 * count + 1;
        let scale = stretches as f64 / (finite.next_back().unwrap_or(low) - low);
        let scale = if scale.is_normal() { scale } else { 1.0 };
        // Knots and numbers go through the same rounding, which keeps their order.
        let (mut places, mut guide) = (vec![0; count], vec![0u32; stretches]);
        positions(&knots, low, scale, stretches as u32 - 1, &mut places);
        places.iter().for_each(|&place| guide[place as usize] += 1);
        let levels = guide.iter().max().map_or(0, |most| u32::BITS - most.leading_zeros());
        let mut before = 0;
        for entry in &mut guide {
            (*entry, before) = (before, before + *entry);
        }
        knots.resize(count + (1 << levels), f64::NAN);
        Ok(Self { count, knots, is_right, low, scale, guide, levels })
    }

    pub(super) fn numbers(&self) -> &[f64] {
        &self.knots[..self.count]
    }

    /// The number of knots before each number, as from NumPy's `searchsorted`.
    pub(super) fn search(&self, x: &[f64], out: &mut [f64]) {
        let mut places = [0; BATCH];
        for (x, out) in x.chunks(BATCH).zip(out.chunks_mut(BATCH)) {
            let places = &mut places[..x.len()];
            positions(x, self.low, self.scale, self.guide.len() as u32 - 1, places);
            places.iter_mut().for_each(|place| *place = self.guide[*place as usize]);
            for level in (0..self.levels).rev() {
                let knots = &self.knots[(1 << level) - 1..];
                for (place, &x) in places.iter_mut().zip(x) {
                    let knot = knots[*place as usize];
                    *place += u32::from(if self.is_right { knot <= x } else { knot < x }) << level;
                }
            }
            for ((out, &place), x) in out.iter_mut().zip(&*places).zip(x) {
                *out = if x.is_nan() { self.count as f64 } else { f64::from(place) };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn numbers() -> impl Strategy<Value = f64> {
        prop_oneof![
            -3.0..3.0,
            (-4..4).prop_map(f64::from),
            (-300..300).prop_map(|power| 10f64.powi(power)),
            prop::sample::select(vec![f64::INFINITY, f64::NEG_INFINITY, f64::MAX, f64::MIN]),
        ]
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_search_counts_the_knots_before_a_number(
            mut knots in prop::collection::vec(numbers(), 0..40),
            x in prop::collection::vec(numbers(), 1..200),
            is_right: bool,
        ) {
            knots.sort_by(f64::total_cmp);
            let (x, mut out) = ([&x[..], &knots].concat(), vec![0.0; x.len() + knots.len()]);
            Knots::new(knots.clone(), is_right).unwrap().search(&x, &mut out);
            for (&x, found) in x.iter().zip(out) {
                let before = knots.iter().filter(|&&knot| knot < x || is_right && knot == x);
                prop_assert_eq!(found, before.count() as f64);
            }
        }
    }

    #[test]
    fn an_index_out_of_range_gives_the_nearest_row() {
        let table = Table::new(vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2).unwrap();
        let (mut first, mut second) = ([0.0; 4], [0.0; 4]);
        table.gather(&[1.0, -7.0, 1e300, f64::NAN], &mut [&mut first, &mut second]);
        assert_eq!((first, second), ([3.0, 1.0, 5.0, 1.0], [4.0, 2.0, 6.0, 2.0]));
    }
}
