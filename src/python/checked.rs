//! A traced function, together with the Python function that it stands for.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pyo3::prelude::*;
use serde::{Deserialize, Serialize, Serializer};

use super::function::PyFunction;
use super::messages::Object;
use super::to_array;
use crate::error::Result;
use crate::function::{Function, Pace, Route, Scratch, Shared};
use crate::portable::portable;
use crate::program::Program;
use crate::rows::{Rows, View};

#[derive(Deserialize)]
#[serde(try_from = "Sent")]
pub struct Checked {
    tape: Shared,
    /// It stays in the process that traced it.
    original: Option<Original>,
}

struct Original {
    callback: Shared,
    /// Takes `(d, n)` points, and raises if the tape differs from the callback there.
    compare: Py<PyAny>,
    has_taken_over: AtomicBool,
    /// Whether the tape may still be read, for the edges that a stored run follows.
    is_readable: AtomicBool,
    /// The tape as a Python object, which an executor sends to each worker once.
    parcel: Py<PyAny>,
}

impl Checked {
    pub fn new(tape: Shared, parcel: Py<PyAny>, callback: Shared, compare: Py<PyAny>) -> Self {
        let (has_taken_over, is_readable) = (false.into(), true.into());
        Self {
            tape,
            original: Some(Original { callback, compare, has_taken_over, is_readable, parcel }),
        }
    }

    /// From now on it is the callback, in everything that holds it.
    pub fn drop_tape(&self, is_readable: bool) {
        if let Some(original) = &self.original {
            original.has_taken_over.store(true, Relaxed);
            original.is_readable.store(is_readable, Relaxed);
        }
    }

    pub fn in_use(&self) -> &Shared {
        let original = self.original.as_ref().filter(|it| it.has_taken_over.load(Relaxed));
        original.map_or(&self.tape, |original| &original.callback)
    }
}

/// How it travels.
#[derive(Serialize, Deserialize)]
enum Sent {
    Parcel(Object),
    Whole(Shared),
}

impl Serialize for Checked {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match self.original.as_ref().filter(|it| !it.has_taken_over.load(Relaxed)) {
            Some(original) => {
                Sent::Parcel(Object(Python::attach(|py| original.parcel.clone_ref(py))))
            }
            None => Sent::Whole(self.in_use().clone()),
        }
        .serialize(serializer)
    }
}

impl TryFrom<Sent> for Checked {
    type Error = &'static str;

    fn try_from(sent: Sent) -> std::result::Result<Self, Self::Error> {
        let tape = match sent {
            Sent::Parcel(parcel) => {
                Python::attach(|py| parcel.0.extract::<PyFunction>(py).map_err(|_| "no tape"))?.0
            }
            Sent::Whole(function) => function,
        };
        Ok(Self { tape, original: None })
    }
}

portable!(Checked as Function);

impl Function for Checked {
    fn outputs(&self) -> usize {
        self.tape.outputs()
    }

    fn pace(&self) -> Pace {
        self.in_use().pace()
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        match (&self.original, scratch.route) {
            (Some(original), Route::Original) => {
                return original.callback.evaluate(x, out, scratch);
            }
            (Some(original), Route::Compared) if !original.has_taken_over.load(Relaxed) => {
                Python::attach(|py| original.compare.call1(py, (to_array(py, x)?,)).map(drop))?;
            }
            (_, Route::Moved(factor)) => {
                if let Some(program) = self.in_use().as_any().and_then(|it| it.downcast_ref()) {
                    return Program::moved(program, x, out, 0, factor);
                }
            }
            _ => {}
        }
        self.in_use().evaluate(x, out, scratch)
    }

    fn as_any(&self) -> Option<&dyn std::any::Any> {
        Some(self)
    }

    fn as_run(&self) -> Option<&dyn Function> {
        let is_readable = self.original.as_ref().is_some_and(|it| it.is_readable.load(Relaxed));
        Some(&**if is_readable { &self.tape } else { self.in_use() })
    }

    fn of_scores(&self) -> Option<Shared> {
        self.in_use().of_scores()
    }

    fn may_vanish(&self, output: usize) -> bool {
        self.in_use().may_vanish(output)
    }
}
