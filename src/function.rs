//! A user's function, however it is evaluated: an integrand, a limit, a density or a quantile.

use std::fmt::Display;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::portable::{Portable, portable};
use crate::rows::{Rows, View};
use crate::simd::reduce::all_finite;

/// Where a function may run, and what is known of its cost. Never measured by the clock, since
/// the cut of a run into chunks depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

    /// The pace of running the function `count` times.
    #[must_use]
    pub fn times(self, count: f64) -> Self {
        if let Self::Native(cost) = self { Self::Native(cost * count) } else { self }
    }

    /// For a point. Where the cost is not known, a usual one.
    pub fn nanoseconds(self) -> f64 {
        match self {
            Self::Native(cost) => cost,
            Self::Batched | Self::Opaque => 500.0,
            Self::Pointwise => 5000.0,
        }
    }

    pub fn needs_caller(self) -> bool {
        matches!(self, Self::Batched | Self::Pointwise)
    }
}

/// Functions are serialisable, so that an executor can take them elsewhere.
pub trait Function: Portable + Send + Sync {
    fn outputs(&self) -> usize;

    fn pace(&self) -> Pace;

    /// Shapes `out` to one row for each output, and fills it with the values at `x`.
    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()>;

    /// Itself, for the few kinds of function that a caller may want to look inside.
    fn as_any(&self) -> Option<&dyn std::any::Any> {
        None
    }

    /// The function that it hands its points to, if it does no more than that.
    fn as_run(&self) -> Option<&dyn Function> {
        None
    }

    /// The same function of its arguments' normal scores, if it uses them only through those.
    fn of_scores(&self) -> Option<Shared> {
        None
    }

    /// A function with its outputs, and then numbers that fall to 0 where those stop being 0.
    fn with_margins(&self) -> Option<Shared> {
        None
    }

    /// What a compiled function is called, for a checkpoint to know it by.
    fn name(&self) -> String {
        String::new()
    }

    /// Whether it is no surprise if an output is 0 at every point.
    fn may_vanish(&self, _output: usize) -> bool {
        false
    }
}

portable!(dyn Function);

pub type Shared = Arc<dyn Function>;

/// How a function that was traced is to be evaluated. Its original needs the calling thread.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Route {
    #[default]
    Quickest,
    /// By its tape, which fails if the original gives other values.
    Compared,
    Original,
    /// By its tape, with each inexact result moved by so many times another library's rounding.
    Moved(f64),
}

/// Working memory that lasts from one block to the next.
#[derive(Debug, Default)]
pub struct Scratch {
    spare: Vec<Rows>,
    /// It travels here so that it reaches the functions inside other functions.
    pub route: Route,
}

impl Scratch {
    pub fn on(route: Route) -> Self {
        Self { spare: Vec::new(), route }
    }

    /// Lends some rows, of any shape and contents.
    pub fn with<T>(&mut self, work: impl FnOnce(&mut Rows, &mut Self) -> T) -> T {
        let mut rows = self.take();
        let result = work(&mut rows, self);
        self.put_back(rows);
        result
    }

    /// As [`Self::with`], where several are needed at once.
    pub fn take(&mut self) -> Rows {
        self.spare.pop().unwrap_or_default()
    }

    pub fn put_back(&mut self, rows: Rows) {
        self.spare.push(rows);
    }
}

/// [`check_values`] for finite ones, and quicker.
pub fn check_finite(
    culprit: impl Display,
    x: View<'_>,
    values: &[f64],
    mend: impl FnOnce() -> String,
) -> Result<()> {
    if all_finite(values) { Ok(()) } else { check_values(culprit, x, values, f64::is_finite, mend) }
}

/// Fails at the first point whose value is not `good`.
pub fn check_values(
    culprit: impl Display,
    x: View<'_>,
    values: &[f64],
    good: impl Fn(f64) -> bool,
    mend: impl FnOnce() -> String,
) -> Result<()> {
    // The first pass has no early exit, so that it is vectorised.
    if values.iter().fold(true, |all, &value| all & good(value)) {
        return Ok(());
    }
    let point = values.iter().position(|&value| !good(value)).unwrap_or(0);
    Err(Error::BadValue {
        culprit: culprit.to_string(),
        value: values[point],
        point: x.column(point),
        mend: mend(),
    })
}
