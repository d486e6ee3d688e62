//! What a pass remembers of a block besides its moments.

use std::f64::consts::LN_2;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::weigh::Values;
use crate::function::Scratch;
use crate::points::{Seed, hashed_uniform};
use crate::simd::{math, reduce};
use crate::stats::Tally;
use crate::stats::leaders::{Leader, Leaders, Merit, Ranking};
use crate::stats::moments::Moments;
use crate::wide::Wide;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Request {
    /// See [`Moments::measure`].
    pub partners: usize,
    /// See [`Tally::tail_levels`].
    pub tail_levels: Vec<[Wide; 2]>,
    /// Asks for the size of each value, with each component divided by its scale.
    pub scales: Option<Vec<Wide>>,
    /// Asks for the best points.
    pub ranking: Option<Ranking>,
}

/// `moments` are those of the given columns.
pub fn note_tails(
    values: &Values,
    columns: Range<usize>,
    moments: &Moments,
    levels: &[[Wide; 2]],
    tally: &mut Tally,
    found: &mut Vec<f64>,
) {
    for (row, levels) in levels.iter().enumerate() {
        let exponent = values.exponents[row];
        let (low, high) = (-levels[0].in_units(exponent), levels[1].in_units(exponent));
        let component = moments.components[row].in_units(exponent);
        if component.least < low || component.greatest > high {
            found.clear();
            reduce::outside(&values.weighted.row(row)[columns.clone()], low, high, found);
            tally.tails.resize_with(tally.tails.len().max(row + 1), Default::default);
            tally.tails[row][0].add(found.iter().filter(|&&x| x < low).map(|x| -x), exponent);
            tally.tails[row][1].add(found.iter().copied().filter(|&x| x > high), exponent);
        }
    }
}

/// `first` is the position of the block in its pass, and `seed` is the pass's own.
pub fn note_leaders(
    values: &Values,
    ranking: &Ranking,
    first: u64,
    seed: Seed,
    leaders: &mut Leaders,
    scratch: &mut Scratch,
) {
    scratch.with(|rows, _| {
        rows.reshape(2, values.x.len());
        let [ratios, keys] = rows.first_rows();
        let (row, exponent) = match ranking.merit {
            Merit::Lowest => (values.outputs.row(0), 0),
            Merit::Weight { component } => {
                (values.weighted.row(component), values.exponents[component])
            }
        };
        if ranking.merit == Merit::Lowest {
            keys.iter_mut().zip(row).for_each(|(key, value)| *key = -value);
        } else {
            let stream = seed.child(first).key();
            for ((ratio, value), column) in ratios.iter_mut().zip(row).zip(0..) {
                *ratio = value.abs() / hashed_uniform(stream, column);
            }
            math::log(ratios, keys);
            keys.iter_mut().for_each(|key| *key += exponent as f64 * LN_2);
        }
        let chosen = keys
            .iter()
            .enumerate()
            .filter(|&(column, &key)| key > ranking.level && !values.weights.is_zero(column));
        let leader = |(column, &key): (usize, &f64)| Leader {
            key,
            value: Wide::new(row[column], exponent),
            index: first + column as u64,
            point: values.x.column(column),
        };
        leaders.add(ranking.count, chosen.map(leader));
    });
}

/// Appends, for each point, the logarithm of the root of the sum of squares of the scaled
/// components.
pub fn note_sizes(
    values: &Values,
    scales: &[Wide],
    log_sizes: &mut Vec<f64>,
    scratch: &mut Scratch,
) {
    let units: Vec<Wide> = values
        .exponents
        .iter()
        .zip(scales)
        .map(|(&exponent, &scale)| Wide::new(1.0, exponent) / scale)
        .collect();
    scratch.with(|rows, _| {
        rows.reshape(2, values.weighted.len());
        let [sizes, logs] = rows.first_rows();
        let offset = if let [unit] = units[..] {
            sizes.iter_mut().zip(values.weighted.row(0)).for_each(|(size, x)| *size = x.abs());
            unit.log()
        } else {
            let tops = values
                .weighted
                .iter()
                .zip(&units)
                .map(|(row, &unit)| Wide::from(reduce::survey(row).sizes) * unit);
            let exponent =
                tops.filter(|top| top.mantissa != 0.0).map(|top| top.exponent).max().unwrap_or(0);
            sizes.fill(0.0);
            for (row, unit) in values.weighted.iter().zip(&units) {
                let factor = unit.in_units(exponent).min(f64::MAX);
                sizes.iter_mut().zip(row).for_each(|(size, x)| *size += (x * factor).powi(2));
            }
            sizes.iter_mut().for_each(|size| *size = size.sqrt());
            exponent as f64 * LN_2
        };
        math::log(sizes, logs);
        log_sizes.extend(logs.iter().map(|log| log + offset));
    });
}
