//! Probability distributions, as functions from uniform numbers to points.
//!
//! Each is written as a formula for the block evaluator, so it is vectorised like an integrand.

mod normal;
mod univariate;

use std::sync::Arc;

pub use normal::{multivariate_normal, normal};
pub use univariate::{exponential, linear, uniform};

use crate::function::Shared;
use crate::program::{Graph, Id, Program};

pub struct Distribution {
    /// Uniform numbers that one point takes.
    pub uniforms: usize,
    pub dimension: usize,
    /// From the uniforms to the point. In one dimension, this is the quantile function.
    pub draw: Shared,
    /// The same, with the log of the density there as a last output.
    pub draw_with_density: Shared,
    /// From any point to the log of the density.
    pub log_density: Option<Shared>,
}

/// A distribution's formulas, which add their nodes to a graph.
trait Formulas {
    fn dimension(&self) -> usize {
        1
    }

    /// The point for the uniforms `u`, and the log of the density there.
    fn draw(&self, graph: &mut Graph, u: &[Id]) -> (Vec<Id>, Id);

    fn log_density(&self, graph: &mut Graph, x: &[Id]) -> Id;

    fn compile(&self) -> Distribution {
        let (mut graph, dimension) = (Graph::default(), self.dimension());
        let inputs: Vec<Id> = (0..dimension).map(|axis| graph.input(axis)).collect();
        let (mut outputs, drawn_density) = self.draw(&mut graph, &inputs);
        outputs.push(drawn_density);
        let log_density = self.log_density(&mut graph, &inputs);
        let program = |outputs: &[Id]| Arc::new(Program::new(&graph, outputs));
        Distribution {
            uniforms: dimension,
            dimension,
            draw: program(&outputs[..dimension]),
            draw_with_density: program(&outputs),
            log_density: Some(program(&[log_density])),
        }
    }
}
