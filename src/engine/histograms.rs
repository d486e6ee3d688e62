//! Sorts the points of a final stage into bins, by the values of some observables.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::weigh::Values;
use super::{Replication, Run};
use crate::error::{Error, Result};
use crate::function::{Pace, Shared};
use crate::points::Span;
use crate::rows::Rows;
use crate::simd::{kernel, reduce};
use crate::stats::Readout;
use crate::stats::bins::{Bins, GROUPS, Sample};
use crate::wide::Wide;

/// An observable, with a bin between each two edges and one beyond each end.
#[derive(Clone, Serialize, Deserialize)]
pub struct Binning {
    /// What messages call it.
    name: String,
    pub(super) function: Shared,
    /// The least value in each bin but the first, and then nan. The last edge belongs to the bin before it.
    starts: Vec<f64>,
    /// For each of some equal cells from the first edge to the last, the bin in which it starts.
    hints: Vec<u32>,
    /// The most edges in one cell.
    crowding: u32,
}

impl fmt::Debug for Binning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.name)
    }
}

/// Beyond this, edges are searched by halving.
const MAX_CROWDING: u32 = 3;

/// Cells are refined up to this many, whose hints still fit in a core's cache.
const MAX_CELLS: usize = 1 << 15;

impl Binning {
    /// The edges rise, and there are at least two.
    pub fn new(name: String, function: Shared, mut edges: Vec<f64>) -> Self {
        let last = edges.len() - 1;
        edges[last] = edges[last].next_up();
        let is_bounded = (edges[last] - edges[0]).is_finite();
        let (mut cells, mut count) = (vec![0; edges.len()], 4 * edges.len());
        edges.push(f64::NAN);
        let mut own = Self { name, function, hints: Vec::new(), starts: edges, crowding: u32::MAX };
        // Uneven edges get finer cells, until no two share one.
        while is_bounded && own.crowding > 1 && (own.hints.is_empty() || count <= MAX_CELLS) {
            own.hints.resize(count, 0);
            own.find_cells(&own.starts[..=last], &mut cells);
            let crowds = cells.chunk_by(|a, b| a == b).map(|it| it.len() as u32);
            (own.crowding, count) = (crowds.max().unwrap_or(1), 2 * count);
        }
        for (cell, hint) in (0..).zip(&mut own.hints) {
            *hint = cells.partition_point(|&it| it < cell) as u32;
        }
        own
    }

    pub fn count(&self) -> usize {
        self.starts.len()
    }

    pub(super) fn pace(&self) -> Pace {
        self.function.pace().and(Pace::Native(2.0))
    }

    /// It never falls as the value rises, which is all that the hints rely on.
    fn find_cells(&self, values: &[f64], cells: &mut [u32]) {
        let (first, count) = (self.starts[0], self.hints.len() as f64);
        to_cells(
            values,
            cells,
            first,
            count / (self.starts[self.count() - 2] - first),
            count - 1.0,
        );
    }

    fn find_bins(&self, values: &[f64], first: u32, bins: &mut [u32]) {
        if self.crowding > MAX_CROWDING {
            let pairs = bins.iter_mut().zip(values);
            return pairs.for_each(|(bin, x)| {
                *bin = first + self.starts.partition_point(|it| it <= x) as u32
            });
        }
        self.find_cells(values, bins);
        for (bin, &x) in bins.iter_mut().zip(values) {
            let mut own = self.hints[*bin as usize];
            for _ in 0..self.crowding {
                own += u32::from(self.starts[own as usize] <= x);
            }
            *bin = first + own;
        }
    }
}

kernel! {
    fn to_cells(_simd, values: &[f64], cells: &mut [u32], first: f64, rate: f64, last: f64) {
        /// Adding it leaves the nearest whole number in the low bits.
        const SHIFT: f64 = (3u64 << 51) as f64;
        for (cell, x) in cells.iter_mut().zip(values) {
            let place = (x - first) * rate;
            let inside = if place > 0.0 { if place < last { place } else { last } } else { 0.0 };
            *cell = (inside + SHIFT).to_bits() as u32;
        }
    }
}

pub fn count(binnings: &[Binning]) -> usize {
    binnings.iter().map(Binning::count).sum()
}

/// Adds the first component of a block, whose points have the `observed` values.
pub(super) fn note(
    binnings: &[Binning],
    observed: &[Rows],
    values: &Values,
    spans: &[Span],
    bins: &mut Bins,
) -> Result<()> {
    let (weighted, mut first) = (values.weighted.row(0), 0);
    let (survey, mut found) = (reduce::survey(weighted), vec![0; weighted.len()]);
    let (units, len) = (
        (values.exponents[0], survey.greatest.max(-survey.least)),
        spans.iter().map(|it| it.len).sum(),
    );
    bins.count = count(binnings);
    for (binning, own) in binnings.iter().zip(observed.iter().map(|rows| rows.row(0))) {
        let is_lost = |&k: &usize| own[k].is_nan() && weighted[k] != 0.0;
        if let Some(column) =
            (!reduce::all_finite(own)).then(|| (0..own.len()).find(is_lost)).flatten()
        {
            let mend = "give it a value there with np.where, such as -inf for the underflow".into();
            let (culprit, point) = (binning.name.clone(), values.x.column(column));
            return Err(Error::BadValue { culprit, value: f64::NAN, point, mend });
        }
        binning.find_bins(own, first, &mut found);
        // The members of antithetic groups lie one whole set after another.
        for (found, weighted) in found.chunks(len).zip(weighted.chunks(len)) {
            for span in spans {
                bins.add(span.replicate, &found[span.columns()], &weighted[span.columns()], units);
            }
        }
        first += binning.count() as u32;
    }
    Ok(())
}

impl Run {
    /// The value and the error of every bin.
    pub fn histograms(&self) -> Vec<[Wide; 2]> {
        let (tally, pooled) = (&self.state.tally, self.state.tally.pooled());
        let is_ratio = self.problem.integrand.target.is_some() && self.problem.components() > 1;
        let (means, last) = (self.summary(&Readout::default(), false), pooled.components.len() - 1);
        let (first, members) = (&pooled.components[0], self.samplers[0].group_size() as f64);
        let groups = if self.state.plan.replication == Replication::None {
            1
        } else {
            tally.replicates.len().min(GROUPS)
        };
        let (mut counts, mut totals) = (vec![0.0; groups], vec![0.0; groups]);
        for (replicate, moments) in tally.replicates.iter().enumerate() {
            let weight = &moments.components[last];
            let share = if is_ratio {
                (weight.wide(weight.mean) / means.values[last]).to_f64()
            } else {
                1.0
            };
            counts[replicate % groups] += members * moments.count as f64;
            totals[replicate % groups] += share * moments.count as f64;
        }
        let sample = Sample {
            counts,
            totals,
            divisor: if is_ratio { means.values[last] } else { Wide::ONE },
            divisor_error: if is_ratio {
                (means.errors[last] / means.values[last]).to_f64()
            } else {
                0.0
            },
            size: first.wide(first.sizes / pooled.count as f64),
            allowance: self
                .shares(pooled.count as f64)
                .iter()
                .fold(self.problem.rounding(), |sum, it| it.1.hypot(sum)),
            members,
        };
        tally.bins.estimates(count(&self.binnings), &sample)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use proptest::prelude::*;

    use super::*;
    use crate::program::{Graph, Program};
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_value_falls_between_the_edges_of_its_bin(
            steps in prop::collection::vec(0.0..1.0f64, 2..30), power in 0..12i32, others in prop::collection::vec(-2.0..30.0f64, 20),
        ) {
            let edges = Vec::from_iter(steps.iter().scan(-1.0, |edge, step| { *edge += 1e-9 + step.powi(power); Some(*edge) }));
            let binning = Binning::new(String::new(), Arc::new(Program::new(&Graph::default(), &[])), edges.clone());
            let near = edges.iter().flat_map(|edge| [edge.next_down(), *edge, edge.next_up()]);
            let values = Vec::from_iter(near.chain(others).chain([f64::INFINITY, f64::NEG_INFINITY]));
            let mut bins = vec![0; values.len()];
            binning.find_bins(&values, 0, &mut bins);
            for (x, bin) in values.into_iter().zip(bins) {
                let passed = edges.iter().filter(|&&edge| edge <= x).count() - usize::from(x == edges[edges.len() - 1]);
                prop_assert_eq!(bin as usize, passed);
            }
        }
    }
}
