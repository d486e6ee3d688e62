//! From weighted values to an estimate, its error, and the reasons to doubt it.

pub mod account;
pub mod batch_means;
pub mod bins;
pub mod doubts;
mod estimate;
pub mod interval;
pub mod leaders;
pub mod marks;
mod memory;
pub mod moments;
pub mod regression;
pub mod review;
mod summary;
pub mod tail;
mod tally;
pub mod terms;

pub use estimate::{Estimate, Growth};
pub use summary::{MAX_CORRELATED, Readout, Summary};
pub use tally::Tally;
