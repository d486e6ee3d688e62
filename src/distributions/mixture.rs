//! Mixtures: a first uniform number picks a component, and the others draw from it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Distribution;
use super::complement::Rounded;
use super::table::Cells;
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch, Shared};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::{linear, math};

fn total_pace(functions: &[Shared]) -> Pace {
    functions.iter().fold(Pace::Native(4.0), |pace, function| pace.and(function.pace()))
}

#[derive(Serialize, Deserialize)]
struct MixtureDraw {
    cells: Cells,
    /// For a first uniform that is a complement.
    reversed: Cells,
    draws: Vec<Shared>,
    uniforms: Vec<usize>,
}

portable!(MixtureDraw as Function);

impl Function for MixtureDraw {
    fn outputs(&self) -> usize {
        self.draws[0].outputs()
    }

    fn pace(&self) -> Pace {
        total_pace(&self.draws)
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        out.reshape(self.outputs(), u.len());
        let mut members = vec![Vec::new(); self.draws.len()];
        for (point, &u) in u.row(0).iter().enumerate() {
            let from_top = || self.draws.len() - 1 - self.reversed.find(-u);
            members[if u < 0.0 { from_top() } else { self.cells.find(u) }].push(point);
        }
        let (mut own, mut drawn) = (Rows::default(), Rows::default());
        for ((draw, &uniforms), members) in self
            .draws
            .iter()
            .zip(&self.uniforms)
            .zip(members)
            .filter(|(_, members)| !members.is_empty())
        {
            own.gather(u, &members);
            draw.evaluate(own.slice(1..uniforms + 1), &mut drawn, scratch)?;
            for (row, drawn) in out.iter_mut().zip(drawn.iter()) {
                members.iter().zip(drawn).for_each(|(&point, &x)| row[point] = x);
            }
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct MixtureDensity {
    log_weights: Vec<f64>,
    log_densities: Vec<Shared>,
}

portable!(MixtureDensity as Function);

impl Function for MixtureDensity {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        total_pace(&self.log_densities)
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        let (mut terms, mut work) =
            (Rows::new(self.log_weights.len(), x.len()), Rows::new(3, x.len()));
        let [tops, shares, total] = work.first_rows();
        tops.fill(f64::MIN);
        for ((term, function), &log_weight) in
            terms.iter_mut().zip(&self.log_densities).zip(&self.log_weights)
        {
            function.evaluate(x, out, scratch)?;
            for ((term, top), log) in term.iter_mut().zip(&mut *tops).zip(out.row(0)) {
                *term = if *log > f64::MAX { f64::MAX } else { log + log_weight };
                *top = top.max(*term);
            }
        }
        for term in terms.iter_mut() {
            linear::add_scaled(term, -1.0, tops);
            math::exp(term, shares);
            linear::add_scaled(total, 1.0, shares);
        }
        math::log(total, out.row_mut(0));
        for (log, &top) in out.row_mut(0).iter_mut().zip(&*tops) {
            *log += if top == f64::MAX { f64::INFINITY } else { top };
        }
        Ok(())
    }
}

pub fn mixture(components: &[Arc<Distribution>], weights: &[f64]) -> Result<Distribution> {
    require!(
        !components.is_empty() && components.len() == weights.len(),
        "Mixture needs one weight for each of its components, and got {} for {}",
        weights.len(),
        components.len()
    );
    require!(
        components.iter().all(|part| part.dimension == components[0].dimension),
        "the components of a Mixture must have the same dimension"
    );
    Cells::checked("a Mixture", weights)?;
    let log_weights =
        weights.iter().map(|weight| (weight / weights.iter().sum::<f64>()).ln()).collect();
    let log_densities: Option<Vec<Shared>> =
        components.iter().map(|part| Some(part.density.as_ref()?.log.clone())).collect();
    let density = log_densities
        .map(|log_densities| Arc::new(MixtureDensity { log_weights, log_densities }) as Shared);
    let drawn_by = |draw: &dyn Fn(&Distribution) -> Shared| {
        let (draws, uniforms): (_, Vec<usize>) =
            components.iter().map(|part| (draw(part), part.uniforms)).unzip();
        let (cells, reversed) = (Cells::new(weights), Cells::reversed(weights));
        let count = 1 + uniforms.iter().max().unwrap_or(&0);
        let draw = Arc::new(MixtureDraw { cells, reversed, draws, uniforms });
        Distribution::new(count, draw, density.clone())
    };
    let precise = components.iter().any(|part| part.precise.is_some()).then(|| {
        Arc::new(drawn_by(&|part| match &part.precise {
            Some(precise) => precise.draw.clone(),
            None => Arc::new(Rounded(part.draw.clone())),
        }))
    });
    let worst = |k: usize| components.iter().map(|part| part.table_errors[k]).fold(0.0, f64::max);
    Ok(Distribution {
        precise,
        table_errors: [worst(0), worst(1)],
        ..drawn_by(&|part| part.draw.clone())
    })
}
