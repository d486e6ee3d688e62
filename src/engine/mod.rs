//! Runs the pipeline: points -> maps -> integrand -> moments.
//!
//! A [`Problem`] says what to integrate, and a mixture of channels how to sample it. A [`Sampler`]
//! joins one channel to a seed. A [`Pass`] sends some of its points through the pipeline, a block at a
//! time. Runs of blocks form chunks, which the [`Engine`] spreads over threads, or `remote` over
//! machines. Their tallies merge in a fixed order, so the result does not depend on who ran them.
//! A [`Run`] grows pass by pass under a frozen [`Plan`], until `rounds` finds its [`Goal`] met.
//! It may then `inspect` a few of its points again, among them those that were `nonfinite`,
//! and count the `digits` that its integrand loses.
//! A slow function is called in `slices`, and a `journal` holds the passes of a pilot under way.

mod allowances;
mod assess;
mod digits;
mod each;
pub mod fingerprint;
mod goal;
mod histograms;
mod inspect;
pub mod journal;
pub mod merger;
mod nonfinite;
mod notes;
mod pass;
mod plan;
mod pool;
mod problem;
mod remote;
pub mod rounds;
mod run;
mod sampler;
mod schedule;
mod slices;
pub mod state;
pub mod supervisor;
pub mod task;
#[cfg(test)]
mod tests;
mod weigh;

pub use goal::{Goal, Tolerance};
pub use histograms::Binning;
pub use notes::Request;
pub use pass::{Pass, Points};
pub use plan::{Findings, Plan, Replication};
pub use pool::lock;
pub use problem::{Integrand, Problem, Target};
pub use run::{Run, Scope};
pub use sampler::{Recipe, Sampler};
pub use schedule::{Engine, Job};
pub use state::Size;
pub use weigh::Values;
