//! Runs the pipeline: points -> maps -> integrand -> moments.
//!
//! A [`Problem`] says what to integrate, and a [`Design`] how to sample it. A [`Sampler`] joins
//! a design to a seed. A [`Pass`] sends some of its points through the pipeline, a block at a
//! time. Runs of blocks form chunks, whose tallies the [`Engine`] merges in a fixed order, so
//! the result does not depend on the number of threads. `rounds` grows a run pass by pass.

mod design;
mod pass;
mod pool;
mod problem;
pub mod rounds;
mod schedule;
mod weigh;

pub use design::{Design, Extent, RIM, Sampler};
pub use pass::{Pass, Points, Request};
pub use problem::{Integrand, Problem, Target};
pub use schedule::{Engine, Job};
