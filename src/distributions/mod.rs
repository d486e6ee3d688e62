//! Probability distributions, as functions from uniform numbers to points.
//!
//! Most are written as formulas for the block evaluator, so they are vectorised like an integrand.

pub mod complement;
mod fitted;
mod mixture;
mod normal;
mod rejection;
mod student;
mod table;
mod univariate;

use std::sync::Arc;

use complement::{OfScores, TwoTailed};
pub use fitted::fitted;
pub use mixture::mixture;
pub use normal::{multivariate_normal, normal, normal_by};
pub use rejection::Rejection;
use serde::{Deserialize, Serialize};
pub use student::student_t;
pub use table::{discrete, piecewise_linear};
pub use univariate::{cauchy, exponential, linear, uniform};

use crate::error::Result;
use crate::function::{Function, Pace, Scratch, Shared, check_values};
use crate::portable::portable;
use crate::program::{Graph, Id, Program};
use crate::rows::{Rows, View};
use crate::simd::math;

#[derive(Serialize, Deserialize)]
pub struct Distribution {
    /// Uniform numbers that one point takes.
    pub uniforms: usize,
    pub dimension: usize,
    /// From the uniforms to the point. From one to one, this is the quantile function.
    pub draw: Shared,
    pub density: Option<Density>,
    /// The same distribution, for uniforms that may be [`complement`]s. It is absent where those
    /// would give no new points, as at an upper end that is finite and not 0.
    pub precise: Option<Arc<Distribution>>,
    /// If it is a table of a formula, its relative error: in the bulk, and far out in a tail.
    pub table_errors: [f64; 2],
}

#[derive(Serialize, Deserialize)]
pub struct Density {
    /// From any point to the log of the density.
    pub log: Shared,
    /// From the uniforms to the point, with the log of the density there as a last output.
    pub with_draw: Shared,
}

impl Distribution {
    pub fn new(uniforms: usize, draw: Shared, log_density: Option<Shared>) -> Self {
        let density =
            log_density.map(|log| Density { with_draw: draw_then_weigh(&draw, &log), log });
        Self {
            uniforms,
            dimension: draw.outputs(),
            draw,
            density,
            precise: None,
            table_errors: [0.0; 2],
        }
    }

    /// Gives a distribution of one uniform its upper tail, from the distribution of -X.
    #[must_use]
    pub fn with_reflection(self, reflected: &Self) -> Self {
        let join = |lower: &Shared, reflected: &Shared| -> Shared {
            let (lower, reflected) = (lower.clone(), reflected.clone());
            Arc::new(TwoTailed { lower, reflected, dimension: self.dimension })
        };
        let draw = join(&self.draw, &reflected.draw);
        let density = self.density.as_ref().map(|Density { log, with_draw }| Density {
            log: log.clone(),
            with_draw: match &reflected.density {
                Some(reflected) => join(with_draw, &reflected.with_draw),
                None => Arc::new(DrawThenWeigh(draw.clone(), log.clone())),
            },
        });
        let precise = Self { draw, density, precise: None, ..self };
        Self { precise: Some(Arc::new(precise)), ..self }
    }

    /// The same distribution, drawn from normal scores however far out. `None` if it has no
    /// [`Self::precise`] form.
    pub fn in_scores(&self) -> Option<Self> {
        let precise = self.precise.as_ref()?;
        self.of_scores().or_else(|| {
            let density = precise.density.as_ref().map(|Density { log, with_draw }| Density {
                log: log.clone(),
                with_draw: Arc::new(OfScores(with_draw.clone())),
            });
            let draw = Arc::new(OfScores(precise.draw.clone()));
            Some(Self { draw, density, precise: None, ..*self })
        })
    }

    /// The same distribution, drawn from the normal scores of the uniforms, if that is less work.
    pub fn of_scores(&self) -> Option<Self> {
        let Density { log, with_draw } = self.density.as_ref()?;
        let density = Some(Density { log: log.clone(), with_draw: with_draw.of_scores()? });
        Some(Self { draw: self.draw.of_scores()?, density, precise: None, ..*self })
    }
}

/// As one program, where both are.
fn draw_then_weigh(draw: &Shared, log: &Shared) -> Shared {
    let fused = || -> Option<Shared> {
        let [draw, log] = [draw, log].map(|it| it.as_any()?.downcast_ref::<Program>());
        let mut graph = Graph::default();
        let u = Vec::from_iter((0..draw?.inputs()).map(|axis| graph.input(axis)));
        let x = draw?.inline(&mut graph, &u)?;
        let outputs = [x.clone(), log?.inline(&mut graph, &x)?].concat();
        Some(Arc::new(Program::new(&graph, &outputs)))
    };
    fused().unwrap_or_else(|| Arc::new(DrawThenWeigh(draw.clone(), log.clone())))
}

#[derive(Serialize, Deserialize)]
struct DrawThenWeigh(Shared, Shared);

portable!(DrawThenWeigh as Function);

impl Function for DrawThenWeigh {
    fn outputs(&self) -> usize {
        self.0.outputs() + 1
    }

    fn pace(&self) -> Pace {
        self.0.pace().and(self.1.pace())
    }

    fn evaluate(&self, u: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|x, scratch| {
            self.0.evaluate(u, x, scratch)?;
            scratch.with(|log, scratch| {
                self.1.evaluate(x.view(), log, scratch)?;
                out.reshape(self.outputs(), u.len());
                out.iter_mut()
                    .zip(x.iter().chain(log.iter()))
                    .for_each(|(row, source)| row.copy_from_slice(source));
                Ok(())
            })
        })
    }
}

#[derive(Serialize, Deserialize)]
struct Logarithm(Shared);

/// The logarithm of a density.
pub fn logarithm(pdf: Shared) -> Shared {
    Arc::new(Logarithm(pdf))
}

portable!(Logarithm as Function);

impl Function for Logarithm {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        self.0.pace().and(Pace::Native(2.0))
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        scratch.with(|heights, scratch| {
            self.0.evaluate(x, heights, scratch)?;
            out.reshape(1, x.len());
            math::log(heights.row(0), out.row_mut(0));
            check_values(
                "pdf",
                x,
                heights.row(0),
                |height| height >= 0.0 || height.is_nan(),
                || "a density must not be negative".into(),
            )
        })
    }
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
            density: Some(Density { log: program(&[log_density]), with_draw: program(&outputs) }),
            precise: None,
            table_errors: [0.0; 2],
        }
    }
}
