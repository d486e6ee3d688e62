//! Joins a function's outputs to the points' weights, and deals with what is not finite.

use std::f64::consts::LN_2;

use super::problem::{Integrand, Problem};
use crate::error::{Error, Result};
use crate::function::{Route, Scratch, Shared};
use crate::maps::{Fault, Weights};
use crate::points::Span;
use crate::rows::{Rows, View};
use crate::simd::vector::*;
use crate::simd::{kernel, linear, math, reduce};
use crate::stop;
use crate::wide::{Wide, scaled};

pub type Caller<'a> = dyn FnMut(&Shared, View<'_>, &mut Rows, &mut Scratch) -> Result<()> + 'a;

/// A block from its points to its weighted values.
#[derive(Debug, Default)]
pub struct Values {
    pub x: Rows,
    pub weights: Weights,
    pub outputs: Rows,
    pub log_target: Rows,
    /// A row for each component, in units of 2^`exponents[row]`. All are finite.
    pub weighted: Rows,
    pub exponents: Vec<i64>,
    /// The values that were not finite, and count as 0. See also [`Weights::faults`].
    flaws: Vec<Flaw>,
}

#[derive(Debug)]
struct Flaw {
    column: usize,
    row: usize,
    value: f64,
    is_log: bool,
}

impl Values {
    /// At a few points in the domain's intervals, with no weights but the chart's.
    pub fn at(problem: &Problem, points: &[Vec<f64>], route: Route) -> Result<Self> {
        let mut values = Self { x: Rows::from_columns(points), ..Self::default() };
        let scratch = &mut Scratch::on(route);
        stop::check()?;
        values.weights.reset(points.len());
        values.evaluate(problem, scratch)?;
        values.weigh(&problem.integrand, Wide::ONE, scratch);
        Ok(values)
    }

    /// Sends the points through the chart and the functions.
    pub fn evaluate(&mut self, problem: &Problem, scratch: &mut Scratch) -> Result<()> {
        self.evaluate_by(problem, scratch, &mut |function, x, out, scratch| {
            function.evaluate(x, out, scratch)
        })
    }

    /// The same, with another way to `call` the functions.
    pub fn evaluate_by(
        &mut self,
        problem: &Problem,
        scratch: &mut Scratch,
        call: &mut Caller<'_>,
    ) -> Result<()> {
        if let Some(chart) = &problem.domain.chart {
            chart.apply(&mut self.x, &mut self.weights, scratch)?;
        }
        if let Some(target) = &problem.integrand.target {
            call(&target.log_density, self.x.view(), &mut self.log_target, scratch)?;
        }
        match &problem.integrand.function {
            Some(function) => call(function, self.x.view(), &mut self.outputs, scratch),
            None => {
                self.outputs.reshape(0, self.x.len());
                Ok(())
            }
        }
    }

    /// Fills `weighted`.
    pub fn weigh(&mut self, integrand: &Integrand, constant: Wide, scratch: &mut Scratch) {
        self.flaws.clear();
        let mut centers: &[f64] = &[];
        if let Some(target) = &integrand.target {
            screen(&mut self.log_target, self.outputs.rows(), true, &self.weights, &mut self.flaws);
            linear::add_scaled(self.weights.log_mut(), 1.0, self.log_target.row(0));
            centers = &target.centers;
        }
        let components = self.outputs.rows() + usize::from(integrand.target.is_some());
        self.weighted.reshape(components, self.x.len());
        self.exponents.clear();
        self.exponents.resize(components, constant.exponent);
        for (row, center) in
            self.outputs.iter_mut().zip(centers).filter(|(_, center)| **center != 0.0)
        {
            linear::scale_and_shift(row, 1.0, -center);
        }
        if !integrand.log && self.multiply(constant.mantissa, scratch) {
            return;
        }
        screen(&mut self.outputs, 0, integrand.log, &self.weights, &mut self.flaws);
        if integrand.log || !self.multiply(constant.mantissa, scratch) {
            self.add_logs(integrand.log, constant.mantissa, scratch);
        }
    }

    /// Adds a surrogate's offsets to `weighted`. For each of the spans and each component, gives the sum of
    /// the sizes that the values had.
    pub fn add_offsets(&mut self, constant: Wide, spans: &[Span]) -> Vec<Wide> {
        let Weights { offsets, offset_units, .. } = &self.weights;
        if offset_units.len() != self.weighted.rows() {
            return Vec::new();
        }
        let mut sizes = Vec::new();
        for span in spans {
            let of = |(row, &exponent): (&[f64], &i64)| {
                Wide::new(reduce::survey(&row[span.columns()]).sizes, exponent)
            };
            sizes.extend(self.weighted.iter().zip(&self.exponents).map(of));
        }
        let rows = self.weighted.iter_mut().zip(&mut self.exponents);
        for ((row, exponent), (offsets, &unit)) in rows.zip(offsets.iter().zip(offset_units)) {
            let unit = unit * constant;
            if unit.exponent > *exponent + 64 {
                linear::scale_and_shift(row, scaled(1.0, *exponent - unit.exponent), 0.0);
                *exponent = unit.exponent;
            }
            linear::add_scaled(row, unit.in_units(*exponent), offsets);
        }
        sizes
    }

    pub fn value(&self, column: usize, row: usize) -> Wide {
        Wide::new(self.weighted.row(row)[column], self.exponents[row])
    }

    /// The logarithm of the size of a weighted value, if that was finite.
    pub fn log_size(&self, column: usize, row: usize) -> Option<f64> {
        (!self.is_broken(column, row)).then(|| self.value(column, row).log())
    }

    /// The logarithm of the size of a point's weight.
    pub fn log_weight(&self, column: usize) -> f64 {
        self.weights.linear().map_or(0.0, |row| row[column].abs().ln())
            + self.weights.log().map_or(0.0, |row| row[column])
    }

    /// The column of each value that was not finite, and of each point that could not be placed.
    pub fn broken_columns(&self) -> impl Iterator<Item = usize> {
        let faults = self.weights.faults.iter().map(|fault| fault.0);
        faults.chain(self.flaws.iter().map(|flaw| flaw.column))
    }

    fn fault_at(&self, column: usize) -> Option<&Fault> {
        self.weights.faults.iter().find(|fault| fault.0 == column).map(|fault| &fault.1)
    }

    pub fn is_broken(&self, column: usize, row: usize) -> bool {
        self.fault_at(column).is_some()
            || self.flaws.iter().any(|flaw| (flaw.column, flaw.row) == (column, row))
    }

    /// A component that is not finite at the point.
    pub fn broken_row(&self, column: usize) -> Option<usize> {
        (0..self.weighted.rows()).find(|&row| self.is_broken(column, row))
    }

    /// For a point that has had a value which was not finite.
    pub fn error_at(&self, column: usize, integrand: &Integrand) -> Error {
        let point = self.x.column(column);
        if let Some(fault) = self.fault_at(column) {
            return fault.error(point);
        }
        let flaw = self.flaws.iter().find(|flaw| flaw.column == column);
        let mend = match flaw {
            None => {
                "it has a value there now, so it fails at random, or has changed since the checkpoint"
            }
            Some(_) if integrand.is_chance => {
                "give it a value there: one at or below the threshold if that is a failure"
            }
            Some(flaw) if flaw.value.is_nan() || flaw.is_log => {
                "narrow the bounds to where it is defined, or give it a value there with np.where"
            }
            Some(_) => {
                "if it overflows, return its logarithm and pass log=True; if it is singular, split the domain there"
            }
        };
        let is_target = flaw.is_some_and(|flaw| flaw.row == self.outputs.rows());
        let name = if integrand.is_chance { "g" } else { "f" };
        Error::BadValue {
            culprit: if is_target { "log_target" } else { name }.into(),
            value: flaw.map_or(f64::NAN, |flaw| flaw.value),
            point,
            mend: mend.into(),
        }
    }

    /// The quick way. False where it fails: a value is not finite, or the weights span too much.
    fn multiply(&mut self, constant: f64, scratch: &mut Scratch) -> bool {
        let mut exponent = 0;
        let finite = scratch.with(|rows, _| {
            rows.reshape(2, self.x.len());
            let [shifted, factors] = rows.first_rows();
            let weights = match self.weights.log() {
                None => self.weights.linear(),
                Some(logs) => {
                    let survey = reduce::survey(logs);
                    let in_range = survey.greatest - survey.least < 600.0;
                    if !in_range {
                        return false;
                    }
                    shifted.copy_from_slice(logs);
                    exponent = exponentiate(shifted, survey.greatest, factors);
                    if let Some(linear) = self.weights.linear() {
                        linear::multiply_by(factors, linear);
                    }
                    Some(&*factors)
                }
            };
            let mut outputs = self.outputs.iter();
            self.weighted.iter_mut().all(|out| match (outputs.next(), weights) {
                (Some(row), weights) => weigh_row(row, weights, constant, out),
                (None, weights) => {
                    weights.is_some_and(|weights| weigh_row(weights, None, constant, out))
                }
            })
        });
        if finite {
            self.exponents.iter_mut().for_each(|total| *total += exponent);
        }
        finite
    }

    /// The way that cannot overflow.
    fn add_logs(&mut self, outputs_are_logs: bool, constant: f64, scratch: &mut Scratch) {
        self.weights.move_to_log(scratch);
        // Only a point far out on many infinite axes at once has a weight that overflows.
        for log in self.weights.log_mut().iter_mut().filter(|log| !log.is_finite()) {
            *log = f64::NEG_INFINITY;
        }
        self.weights.linear_mut();
        let (Some(signs), Some(log_weights)) = (self.weights.linear(), self.weights.log()) else {
            return;
        };
        scratch.with(|rows, _| {
            rows.reshape(1, self.x.len());
            let logs = rows.row_mut(0);
            let mut outputs = self.outputs.iter();
            for (out, exponent) in self.weighted.iter_mut().zip(&mut self.exponents) {
                let row = outputs.next();
                match row {
                    None => logs.fill(0.0),
                    Some(row) if outputs_are_logs => logs.copy_from_slice(row),
                    Some(row) => {
                        out.iter_mut().zip(row).for_each(|(size, x)| *size = x.abs());
                        math::log(out, logs);
                    }
                }
                for ((log, weight), &sign) in logs.iter_mut().zip(log_weights).zip(signs) {
                    *log = if sign == 0.0 { f64::NEG_INFINITY } else { *log + weight };
                }
                *exponent += exponentiate(logs, reduce::survey(logs).greatest, out);
                out.iter_mut().zip(signs).for_each(|(out, sign)| *out *= sign * constant);
                if let Some(row) = row.filter(|_| !outputs_are_logs) {
                    out.iter_mut().zip(row).for_each(|(out, x)| *out *= 1f64.copysign(*x));
                }
            }
        });
    }
}

/// Sets `out` to e^`logs` in units of the power of two that it returns. Spoils `logs`.
fn exponentiate(logs: &mut [f64], greatest: f64, out: &mut [f64]) -> i64 {
    /// Beyond this a logarithm has no digits after the point.
    const LIMIT: f64 = 1e15;
    let exponent = (greatest.clamp(-LIMIT, LIMIT) / LN_2).round();
    let shift = if greatest > LIMIT { greatest } else { exponent * LN_2 };
    linear::scale_and_shift(logs, 1.0, -shift);
    math::exp(logs, out);
    exponent as i64
}

/// Makes each value that is not finite count as 0, and notes it if its point has any weight. Minus
/// infinity is a good logarithm. The `values` are the components from `first` on.
fn screen(values: &mut Rows, first: usize, is_log: bool, weights: &Weights, flaws: &mut Vec<Flaw>) {
    let nothing = if is_log { f64::NEG_INFINITY } else { 0.0 };
    for (values, row) in values.iter_mut().zip(first..).filter(|it| !reduce::all_finite(it.0)) {
        for (column, value) in values.iter_mut().enumerate() {
            if !value.is_finite() && *value != nothing {
                let flaw = Flaw { column, row, value: std::mem::replace(value, nothing), is_log };
                flaws.extend((!weights.is_zero(column)).then_some(flaw));
            }
        }
    }
}

kernel! {
    /// Whether every product is finite.
    fn weigh_row(simd, row: &[f64], weights: Option<&[f64]>, constant: f64, out: &mut [f64]) -> bool {
        // 0 times a number is 0 unless the number is infinite or nan.
        let mut zero = Vector::splat(simd, 0.0);
        let ((whole, _), (outs, _)) = (row.as_chunks::<LANES>(), out.as_chunks_mut::<LANES>());
        let factors = weights.unwrap_or(row).as_chunks::<LANES>().0;
        for ((row, factors), out) in whole.iter().zip(factors).zip(outs) {
            let mut product = Vector::load_array(simd, *row) * constant;
            if weights.is_some() {
                product *= Vector::load_array(simd, *factors);
            }
            zero = from_bits(to_bits(zero) | to_bits(product * 0.0));
            *out = product.to_array();
        }
        let rest = whole.len() * LANES..row.len();
        for k in rest.clone() {
            out[k] = row[k] * constant * weights.map_or(1.0, |weights| weights[k]);
        }
        zero.simd_eq(0.0).all_true() && out[rest].iter().all(|x| x.is_finite())
    }
}
