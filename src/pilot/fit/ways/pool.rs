//! The hits of the last few rounds, weighted as draws from the sum of those rounds' mixtures
//! (Cornuet, Marin, Mira and Robert, 2012).

use std::collections::VecDeque;

use crate::error::Result;
use crate::function::{Function, Scratch};
use crate::maps::guides::ways::{WaySampler, Ways};
use crate::pilot::Pilot;
use crate::pilot::explore::events::gauge::{Gauge, Particle};
use crate::rows::Rows;

const ROUNDS: usize = 3;

struct Round {
    sampler: WaySampler,
    count: usize,
    hits: Vec<Particle>,
    z: Rows,
    /// For each hit, the draws of all rounds times their density, over the normal one.
    densities: Vec<f64>,
}

#[derive(Default)]
pub struct Pool(VecDeque<Round>);

impl Pool {
    pub fn draw(
        &mut self,
        pilot: &mut Pilot<'_>,
        gauge: &Gauge,
        ways: Ways,
        count: usize,
    ) -> Result<()> {
        let (sampler, d, mut drawn) = (ways.sampler(), pilot.dimension(), Rows::default());
        sampler.evaluate(pilot.uniforms(count).view(), &mut drawn, &mut Scratch::default())?;
        let placed = (0..count).filter(|&k| drawn.row(d)[k] > 0.0);
        let mut hits = gauge.read(pilot, placed.map(|k| drawn.slice(0..d).column(k)).collect())?;
        hits.retain(Particle::is_hit);
        let z = Rows::from_columns(&Vec::from_iter(hits.iter().map(|it| it.z.clone())));
        self.0.push_front(Round { sampler, count, hits, z, densities: Vec::new() });
        self.0.truncate(ROUNDS);
        for index in 0..self.0.len() {
            let (z, mut sums) = (self.0[index].z.view(), vec![0.0; self.0[index].hits.len()]);
            for Round { sampler, count, .. } in &self.0 {
                crate::simd::linear::add_scaled(&mut sums, *count as f64, &sampler.ratios(z));
            }
            self.0[index].densities = sums;
        }
        Ok(())
    }

    /// With the logarithm of the chance that each stands for.
    pub fn weighted(&self) -> impl Iterator<Item = (&Particle, f64)> {
        let pairs = self.0.iter().flat_map(|round| round.hits.iter().zip(&round.densities));
        pairs.map(|(particle, density)| (particle, -density.ln()))
    }
}
