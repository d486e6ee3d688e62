//! Loops over arrays of `f64`, compiled for each instruction set and chosen at run time.
//!
//! Each loop is written once, over vectors of eight lanes or as scalar code that the compiler
//! vectorises. `kernel!` makes a copy for each instruction set.

mod coefficients;
mod dispatch;
mod exp_log;
mod gamma;
mod inverse;
pub mod linear;
pub mod math;
mod normal;
mod pair;
pub mod reduce;
pub mod square;
mod trig;
pub mod turn;
pub mod vector;

pub use dispatch::InstructionSet;
#[cfg(test)]
pub(crate) use dispatch::for_each_instruction_set;
pub(crate) use dispatch::kernel;
