//! The core of `ulam`: Monte Carlo integration.
//!
//! Every estimator is a way to put together one pipeline, which works on blocks of points:
//!
//! ```text
//! points -> maps -> function (a program, a callback or C) -> stats
//! ```
//!
//! [`engine`] runs it, [`pilot`] learns how to, and [`methods`] are the estimators. Imports run
//! one way, down this list: `python`, `methods`, `stored`, `pilot`, `engine`, `stats`, `maps`,
//! `distributions`, `program`, `points`, `simd`.

pub mod distributions;
pub mod engine;
pub mod error;
pub mod function;
pub mod maps;
pub mod methods;
mod order;
pub mod pilot;
pub mod points;
pub mod portable;
pub mod program;
#[cfg(feature = "python")]
mod python;
pub mod rows;
pub mod simd;
pub mod stats;
mod stop;
pub mod stored;
#[cfg(test)]
mod testing;
pub mod wide;
