//! A traced function, together with the Python function that it stands for.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pyo3::prelude::*;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use super::to_array;
use crate::error::Result;
use crate::function::{Function, Pace, Route, Scratch, Shared};
use crate::rows::{Rows, View};

#[derive(Deserialize)]
pub struct Checked {
    tape: Shared,
    /// It stays in the process that traced it.
    #[serde(skip)]
    original: Option<Original>,
}

struct Original {
    callback: Shared,
    /// Takes `(d, n)` points, and raises if the tape differs from the callback there.
    compare: Py<PyAny>,
    has_taken_over: AtomicBool,
}

impl Checked {
    pub fn new(tape: Shared, callback: Shared, compare: Py<PyAny>) -> Self {
        Self { tape, original: Some(Original { callback, compare, has_taken_over: false.into() }) }
    }

    /// From now on it is the callback, in everything that holds it.
    pub fn drop_tape(&self) {
        self.original.iter().for_each(|original| original.has_taken_over.store(true, Relaxed));
    }

    pub fn in_use(&self) -> &Shared {
        let original = self.original.as_ref().filter(|it| it.has_taken_over.load(Relaxed));
        original.map_or(&self.tape, |original| &original.callback)
    }
}

impl Serialize for Checked {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Checked", 1)?;
        fields.serialize_field("tape", self.in_use())?;
        fields.end()
    }
}

#[typetag::serde]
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
            _ => {}
        }
        self.in_use().evaluate(x, out, scratch)
    }

    fn as_any(&self) -> Option<&dyn std::any::Any> {
        Some(self)
    }

    fn as_run(&self) -> Option<&dyn Function> {
        Some(&**self.in_use())
    }

    fn of_scores(&self) -> Option<Shared> {
        self.in_use().of_scores()
    }

    fn may_vanish(&self, output: usize) -> bool {
        self.in_use().may_vanish(output)
    }
}
