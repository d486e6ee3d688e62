//! Reads the integrand at normal scores, with the margins that fall to 0 where it stops being 0.
//!
//! A traced function has a margin for each lead: each branch of an "or". The function of an event is
//! its own margin. Any other has none.

use std::sync::Arc;

use crate::engine::Problem;
use crate::error::Result;
use crate::function::Shared;
use crate::maps::guides::view::View;
use crate::pilot::gaussian::normals;
use crate::pilot::{Pilot, greatest};
use crate::program::{Condition, Graph, Program, Reader};

const MAX_OUTPUTS: usize = 64;

/// Further leads are joined to these.
const MAX_LEADS: usize = 512;

/// Leads are dealt into at most so many groups, each with particles of its own.
const MAX_GROUPS: usize = 6;

#[derive(Clone, Debug)]
pub struct Particle {
    pub z: Vec<f64>,
    /// Of the size of each output, with its weight.
    logs: Vec<f64>,
    /// For each group, the least margin of its leads.
    pub margins: Vec<f64>,
}

impl Particle {
    pub fn is_hit(&self) -> bool {
        greatest(&self.logs) > f64::NEG_INFINITY
    }

    /// Whether each output is other than 0.
    pub fn hits(&self) -> impl Iterator<Item = bool> {
        self.logs.iter().map(|&log| log > f64::NEG_INFINITY)
    }

    pub fn margin(&self) -> f64 {
        self.margins.iter().copied().fold(f64::INFINITY, f64::min)
    }
}

#[derive(Clone)]
pub struct Gauge {
    pub view: View,
    problem: Problem,
    /// For each output, the logarithm of its rough integral.
    log_scales: Vec<f64>,
    /// For each lead, the unit of its margin.
    spreads: Vec<f64>,
}

/// `None` if the program has no edges.
fn with_leads((program, is_log): (&Program, bool)) -> Option<Shared> {
    let mut graph = Graph::default();
    let inputs = Vec::from_iter((0..program.inputs()).map(|axis| graph.input(axis)));
    let mut outputs = program.inline(&mut graph, &inputs)?;
    let support = Some(Reader::new(&mut graph).support(&outputs, is_log));
    let leads = support.filter(|it| !it.inequalities().is_empty())?.leads();
    for own in leads.chunks(leads.len().div_ceil(MAX_LEADS).max(1)) {
        outputs.push(Condition::join(false, own.iter().cloned()).plain_margin(&mut graph));
    }
    Some(Arc::new(Program::new(&graph, &outputs)))
}

impl Gauge {
    pub fn new(pilot: &Pilot<'_>, view: View) -> Option<Self> {
        let (problem, outputs) = (pilot.problem, pilot.problem.components());
        let function =
            problem.integrand.function.as_ref().filter(|_| problem.integrand.target.is_none())?;
        let function = match problem.program() {
            _ if outputs > MAX_OUTPUTS => return None,
            Some(program) => with_leads(program).or_else(|| function.with_margins()),
            None => function.with_margins(),
        }
        .unwrap_or(function.clone());
        let spreads = vec![1.0; function.outputs() - outputs];
        let problem = Problem { domain: view.of(&problem.domain), ..problem.with(function) };
        Some(Self { view, problem, log_scales: vec![0.0; outputs], spreads })
    }

    pub fn groups(&self) -> usize {
        self.leads().min(MAX_GROUPS)
    }

    pub fn leads(&self) -> usize {
        self.spreads.len()
    }

    pub fn is_vector(&self) -> bool {
        self.log_scales.len() > 1
    }

    /// For each point, the outputs, the margins of all the leads, and the logarithm of the weight.
    fn raw(&self, pilot: &mut Pilot<'_>, points: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let flat = pilot.outputs_at(&self.problem, points)?;
        Ok(flat.chunks(self.log_scales.len() + self.leads() + 1).map(<[f64]>::to_vec).collect())
    }

    pub fn margins_of_leads(
        &self,
        pilot: &mut Pilot<'_>,
        points: &[Vec<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        let own = |row: Vec<f64>| row[self.log_scales.len()..][..self.leads()].to_vec();
        Ok(self.raw(pilot, points)?.into_iter().map(own).collect())
    }

    fn particle(&self, z: Vec<f64>, raw: &[f64]) -> Particle {
        let (outputs, rest) = raw.split_at(self.log_scales.len());
        let log = |value: &f64| {
            let log = if self.problem.integrand.log { *value } else { value.abs().ln() }
                + rest[self.leads()];
            if log < f64::INFINITY { log } else { f64::NEG_INFINITY }
        };
        let mut own = Particle {
            z,
            logs: outputs.iter().map(log).collect(),
            margins: vec![f64::INFINITY; self.groups()],
        };
        let at_nan = if own.is_hit() { 0.0 } else { f64::INFINITY };
        for (lead, (margin, spread)) in rest.iter().zip(&self.spreads).enumerate() {
            let least = &mut own.margins[lead % self.groups()];
            *least = least.min(if margin.is_nan() { at_nan } else { margin / spread });
        }
        own
    }

    pub fn read(&self, pilot: &mut Pilot<'_>, points: Vec<Vec<f64>>) -> Result<Vec<Particle>> {
        let raw = self.raw(pilot, &points)?;
        Ok(points.into_iter().zip(raw).map(|(z, raw)| self.particle(z, &raw)).collect())
    }

    /// Draws standard normal particles, and takes each lead's unit from its spread among them.
    pub fn calibrate(&mut self, pilot: &mut Pilot<'_>, count: usize) -> Result<Vec<Particle>> {
        let mut random = pilot.generator();
        let points = Vec::from_iter((0..count).map(|_| normals(pilot.dimension(), &mut random)));
        let raw = self.raw(pilot, &points)?;
        for (spread, row) in self.spreads.iter_mut().zip(self.log_scales.len()..) {
            let mut margins = Vec::from_iter(raw.iter().map(|it| it[row]));
            margins.sort_by(f64::total_cmp);
            *spread = Some(margins[count / 2] - margins[count / 10])
                .filter(|it| it.is_normal())
                .unwrap_or(1.0);
        }
        Ok(points.into_iter().zip(raw).map(|(z, raw)| self.particle(z, &raw)).collect())
    }

    /// Makes all outputs count alike, by particles with the logarithms of their weights.
    pub fn rescale<'a>(&mut self, weighted: impl Iterator<Item = (&'a Particle, f64)>) {
        let mut sums = vec![f64::NEG_INFINITY; self.log_scales.len()];
        for (particle, weight) in weighted {
            for (sum, log) in sums.iter_mut().zip(&particle.logs).filter(|it| it.1.is_finite()) {
                let top = sum.max(log + weight);
                *sum = top + ((*sum - top).exp() + (log + weight - top).exp()).ln();
            }
        }
        let least =
            sums.iter().copied().filter(|it| it.is_finite()).reduce(f64::min).unwrap_or(0.0);
        self.log_scales = sums.into_iter().map(|sum| sum.max(least)).collect();
    }

    /// Of the mean of the outputs' sizes, each over its integral. So the size integrates to about 1.
    pub fn log_size(&self, particle: &Particle) -> f64 {
        let logs = || particle.logs.iter().zip(&self.log_scales).map(|(log, scale)| log - scale);
        let top = logs().fold(f64::MIN, f64::max);
        top + (logs().map(|log| (log - top).exp()).sum::<f64>() / self.log_scales.len() as f64).ln()
    }
}
