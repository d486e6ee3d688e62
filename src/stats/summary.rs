//! Values, standard errors and correlations, from the moments of a run.

use super::Tally;
use super::interval::critical_value;
use super::moments::Moments;
use crate::rows::View;
use crate::simd::reduce::{dot, survey};
use crate::wide::Wide;

/// Correlations are kept for at most this many real outputs.
pub const MAX_CORRELATED: usize = 128;

/// How the means of the components become the results.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Readout {
    /// Whether each mean but the last is divided by the last.
    pub is_ratio: bool,
    /// Added to the results, as far as they go.
    pub offsets: Vec<f64>,
}

/// A result, and the combination of components that its error follows, to first order.
struct Output {
    value: Wide,
    terms: Vec<(usize, f64)>,
    /// What the error of that combination is multiplied by.
    unit: Wide,
}

impl Readout {
    /// How many components, counted from the last, need their covariance with the others.
    pub fn partners(&self, components: usize) -> usize {
        match components {
            1 => 0,
            ..=MAX_CORRELATED => components,
            _ => usize::from(self.is_ratio),
        }
    }

    fn output(&self, pooled: &Moments, row: usize) -> Output {
        let (component, last) = (&pooled.components[row], pooled.components.len() - 1);
        let mean = component.mean + component.mean_rest;
        let (mut unit, mut terms) = (component.wide(1.0), vec![(row, 1.0)]);
        if self.is_ratio && row < last {
            let weight = &pooled.components[last];
            unit = unit / weight.wide(weight.mean);
            terms.push((last, -mean / weight.mean));
        }
        let value = Wide::from(mean) * unit;
        let offset = self.offsets.get(row).filter(|&&offset| offset != 0.0);
        Output {
            value: offset.map_or(value, |offset| (offset + value.to_f64()).into()),
            terms,
            unit,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub values: Vec<Wide>,
    pub errors: Vec<Wide>,
    /// Row by row. Empty where they are not kept.
    pub correlations: Vec<f64>,
    pub dof: f64,
    /// Whether intervals use Student's t rather than the normal quantile.
    pub student: bool,
}

impl Summary {
    /// The error comes from the spread of the replicates if there are several, and else from
    /// that of the values. It is at least `rounding` times their mean size.
    pub fn new(tally: &Tally, readout: &Readout, rounding: f64, correlated: bool) -> Self {
        Self::with_pooled(tally, &tally.pooled(), readout, rounding, correlated)
    }

    /// The same, for a caller that has the tally's pooled moments at hand.
    pub fn with_pooled(
        tally: &Tally,
        pooled: &Moments,
        readout: &Readout,
        rounding: f64,
        correlated: bool,
    ) -> Self {
        Self::with_floor(tally, pooled, readout, Some(rounding), correlated)
    }

    /// The same with no floor for rounding.
    pub fn spread(tally: &Tally, pooled: &Moments, readout: &Readout) -> Self {
        Self::with_floor(tally, pooled, readout, None, false)
    }

    fn with_floor(
        tally: &Tally,
        pooled: &Moments,
        readout: &Readout,
        rounding: Option<f64>,
        correlated: bool,
    ) -> Self {
        let student = tally.replicates.len() > 1;
        let count = if student { tally.replicates.len() as f64 } else { pooled.count as f64 };
        let mut summary = Self { dof: count - 1.0, student, ..Self::default() };
        let correlated = correlated && pooled.components.len() <= MAX_CORRELATED;

        let deviations = |output: &Output| -> Vec<f64> {
            let deviation = |moments: &Moments, row: usize| {
                let all = &pooled.components[row];
                moments.components[row].in_units(all.exponent).mean_above(all)
            };
            let combined = |moments| {
                output.terms.iter().map(|&(row, factor)| factor * deviation(moments, row)).sum()
            };
            tally.replicates.iter().filter(|_| student).map(combined).collect()
        };
        let covariance = |a: &(Output, Vec<f64>), b: &(Output, Vec<f64>)| {
            let pairs = a.0.terms.iter().flat_map(|i| b.0.terms.iter().map(move |j| (i, j)));
            let products = pairs.map(|(i, j)| i.1 * (j.1 * pooled.cross(i.0, j.0).unwrap_or(0.0)));
            (if student { dot(&a.1, &b.1) } else { products.sum() }) / (count * (count - 1.0))
        };

        let mut kept = Vec::new();
        for (row, component) in pooled.components.iter().enumerate() {
            let output = readout.output(pooled, row);
            let spread = deviations(&output);
            let entry = (output, spread);
            let Output { value, unit, .. } = entry.0;
            let size = component.sizes / pooled.count as f64;
            // A value that came from its logarithm has the logarithm's rounding error.
            let of_logarithm = 0.25 * f64::EPSILON * component.exponent.unsigned_abs() as f64;
            let floor = rounding.map_or(0.0, |rounding| {
                size.max((value / unit).to_f64().abs()) * rounding + size * of_logarithm
            });
            let error = covariance(&entry, &entry).max(0.0).sqrt().max(floor);
            summary.values.push(value);
            summary.errors.push(Wide::from(error * unit.mantissa.signum()) * unit);
            if correlated {
                kept.push((entry, error * unit.mantissa.signum()));
            }
        }
        if correlated {
            summary.correlate(|i, j| covariance(&kept[i].0, &kept[j].0) / kept[i].1 / kept[j].1);
        }
        summary
    }

    /// The errors and correlations of some functions of correlated inputs, to first order. A row
    /// of `changes` has the change of one function for one standard error of each input.
    pub fn propagate(changes: View<'_>, correlations: View<'_>) -> Self {
        let sizes: Vec<f64> =
            changes.iter().map(|row| survey(row).sizes.max(f64::MIN_POSITIVE)).collect();
        let rows: Vec<Vec<f64>> = changes
            .iter()
            .zip(&sizes)
            .map(|(row, size)| row.iter().map(|x| x / size).collect())
            .collect();
        let mixed: Vec<Vec<f64>> = rows
            .iter()
            .map(|row| correlations.iter().map(|other| dot(row, other)).collect())
            .collect();
        let norms: Vec<f64> =
            rows.iter().zip(&mixed).map(|(row, mixed)| dot(row, mixed).max(0.0).sqrt()).collect();
        let errors = norms.iter().zip(&sizes).map(|(norm, size)| Wide::from(norm * size)).collect();
        let mut summary = Self { errors, ..Self::default() };
        if norms.len() <= MAX_CORRELATED {
            summary.correlate(|i, j| dot(&rows[i], &mixed[j]) / norms[i] / norms[j]);
        }
        summary
    }

    #[must_use]
    pub fn without_correlations(&self) -> Self {
        Self {
            values: self.values.clone(),
            errors: self.errors.clone(),
            correlations: Vec::new(),
            ..*self
        }
    }

    /// Sets the correlations. One that is not defined counts as 0.
    pub fn correlate(&mut self, correlation: impl Fn(usize, usize) -> f64) {
        let count = self.errors.len();
        self.correlations = vec![1.0; count * count];
        for (i, j) in (0..count).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let found = correlation(i, j);
            let found = if found.is_finite() { found.clamp(-1.0, 1.0) } else { 0.0 };
            (self.correlations[i * count + j], self.correlations[j * count + i]) = (found, found);
        }
    }

    /// The number of standard errors in half of an interval.
    pub fn critical_value(&self, confidence_level: f64) -> f64 {
        critical_value(confidence_level, if self.student { self.dof } else { f64::INFINITY })
    }

    /// Adds an independent error to one result.
    pub fn widen(&mut self, row: usize, extra: Wide) {
        if extra.mantissa == 0.0 {
            return;
        }
        let old = self.errors[row];
        let exponent =
            if old.mantissa == 0.0 { extra.exponent } else { old.exponent.max(extra.exponent) };
        let new = old.in_units(exponent).hypot(extra.in_units(exponent));

        self.errors[row] = Wide::new(new, exponent);
        let count = self.values.len();
        for other in (0..count)
            .filter(|&other| other != row && !self.correlations.is_empty())
            .collect::<Vec<_>>()
        {
            self.correlations[row * count + other] *= old.in_units(exponent) / new;
            self.correlations[other * count + row] = self.correlations[row * count + other];
        }
    }
}
