//! Formulas that run natively: expression graph -> instructions -> register tape -> evaluator.
//!
//! [`Graph`] shares equal subexpressions and folds constants. `lower` picks an instruction for
//! each node that an output needs, merging chains of sums and products. `tape` orders them and
//! assigns registers. [`Program`] runs the tape on blocks of points. `logarithm` and `gradient` add
//! further nodes to a graph, for a pilot to climb by, and `forms` finds the directions of its ridges.
//! A `reader` gives its edges as `conditions`, and `crossings` finds where a line meets those.
//! A `routine` is a node with contents: a `lookup` in a table, a `series` over data, or a function.
//! `range` bounds the values of nodes, and a `signature` lets a checkpoint know a program again.
//!
//! No step reorders arithmetic or fuses a multiplication with an addition, so `+ - * /` round as
//! they do in NumPy. Matrix products and series are the exceptions. Truth values are 0 and 1.

mod conditions;
mod crossings;
mod evaluate;
mod exposure;
mod fold;
mod forms;
mod gradient;
mod graph;
mod inline;
mod logarithm;
mod lookup;
mod lower;
mod operation;
mod range;
mod reader;
mod routine;
mod series;
mod signature;
mod tape;
mod tile;

pub use conditions::{Condition, Inequality};
pub use crossings::{Line, Set, Shape};
pub use evaluate::Program;
pub use forms::Form;
pub use graph::{Graph, Id};
pub use lookup::{Knots, Table};
pub use operation::{Binary, Unary};
pub use range::Ranges;
pub use reader::Reader;
pub use routine::Routine;
pub use series::Axis;
pub use signature::Signature;
