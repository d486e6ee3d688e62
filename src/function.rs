//! A user's function, however it is evaluated: an integrand, a limit, a density or a quantile.

use std::sync::Arc;

use crate::error::Result;
use crate::rows::{Rows, View};

/// Where a function may run, and what is known of its cost. Never measured by the clock, since
/// the cut of a run into chunks depends on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// Any thread, at about this many nanoseconds a point.
    Native(f64),
    /// Any thread, at an unknown cost: a C function.
    Opaque,
    /// The calling thread, in large batches.
    Batched,
    /// The calling thread, one point at a time.
    Pointwise,
}

impl Pace {
    /// The pace of two functions run in turn.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Native(a), Self::Native(b)) => Self::Native(a + b),
            (Self::Pointwise, _) | (_, Self::Pointwise) => Self::Pointwise,
            (Self::Batched, _) | (_, Self::Batched) => Self::Batched,
            _ => Self::Opaque,
        }
    }

    pub fn needs_caller(self) -> bool {
        matches!(self, Self::Batched | Self::Pointwise)
    }
}

pub trait Function: Send + Sync {
    fn outputs(&self) -> usize;

    fn pace(&self) -> Pace;

    /// Shapes `out` to one row for each output, and fills it with the values at `x`.
    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()>;

    /// Whether an output is known to be 0 everywhere.
    fn is_zero(&self, _output: usize) -> bool {
        false
    }
}

pub type Shared = Arc<dyn Function>;

/// Working memory that lasts from one block to the next.
#[derive(Debug, Default)]
pub struct Scratch(Vec<Rows>);

impl Scratch {
    /// Lends some rows, of any shape and contents.
    pub fn with<T>(&mut self, work: impl FnOnce(&mut Rows, &mut Self) -> T) -> T {
        let mut rows = self.0.pop().unwrap_or_default();
        let result = work(&mut rows, self);
        self.0.push(rows);
        result
    }
}
