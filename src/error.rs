//! The ways in which a run can fail.

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A bad argument. The text names it, and the mend.
    #[error("{0}")]
    Invalid(String),
    /// A user's function gave a value that cannot be used.
    #[error("{culprit} returned {} at x = {}; {mend}", number(*value), list(point))]
    BadValue { culprit: String, value: f64, point: Vec<f64>, mend: String },
    /// Whatever a user's function or a signal handler raised.
    #[error(transparent)]
    Foreign(Box<dyn std::error::Error + Send + Sync>),
    /// Ctrl-C. Unlike the errors above, it leaves the estimate so far worth having.
    #[error(transparent)]
    Interrupted(Box<dyn std::error::Error + Send + Sync>),
    #[error("the time ran out")]
    TimedOut,
}

impl Error {
    /// Whether it is a timeout or an interrupt, and no fault of the problem.
    pub fn is_stop(&self) -> bool {
        matches!(self, Self::TimedOut | Self::Interrupted(_))
    }
}

/// Returns [`Error::Invalid`] with the formatted text, unless the condition holds.
macro_rules! require {
    ($condition:expr, $($text:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($text)*)));
        }
    };
}
pub(crate) use require;

/// A number as Python writes it.
pub fn number(value: f64) -> String {
    if value.is_nan() { "nan".into() } else { format!("{value:?}") }
}

/// A point, shortened if it has many coordinates.
pub fn list(point: &[f64]) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<String> = point.iter().take(SHOWN).map(|&x| number(x)).collect();
    match point.len() {
        1 => shown.concat(),
        ..=SHOWN => format!("[{}]", shown.join(", ")),
        _ => format!("[{}, ...]", shown.join(", ")),
    }
}
