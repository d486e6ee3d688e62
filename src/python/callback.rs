//! Functions that the core does not own: Python callables and C function pointers.

use std::ffi::{c_int, c_void};
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use super::messages::Object;
use super::{to_array, to_rows};
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch};
use crate::portable::portable;
use crate::rows::{Rows, View};

/// A callable from a `(d, n)` array, which it may keep, to a `(k, n)` array of doubles. If it raises
/// and has a method `recover`, that gets the points afresh and the exception, and may give values.
#[derive(Serialize, Deserialize)]
pub struct Callback {
    pub call: Object,
    pub outputs: usize,
    pub pace: Pace,
}

portable!(Callback as Function);

impl Function for Callback {
    fn outputs(&self) -> usize {
        self.outputs
    }

    fn pace(&self) -> Pace {
        self.pace
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, _: &mut Scratch) -> Result<()> {
        Python::attach(|py| -> PyResult<()> {
            let call = self.call.0.bind(py);
            let values = match call.call1((to_array(py, x)?,)) {
                Err(error)
                    if error.is_instance_of::<PyException>(py) && call.hasattr("recover")? =>
                {
                    call.call_method1("recover", (to_array(py, x)?, error.into_value(py)))?
                }
                outcome => outcome?,
            };
            to_rows(&values.extract::<PyReadonlyArray2<'_, f64>>()?, out);
            Ok(())
        })?;
        let (found, expected) = ((out.rows(), out.len()), (self.outputs, x.len()));
        require!(
            found == expected,
            "a function returned shape {found:?}, where {expected:?} was expected"
        );
        Ok(())
    }
}

/// Its id, which a fork changes, and a random number, since processes in two containers may share an id.
pub fn this_process() -> (u32, u64) {
    static TOKEN: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(0));
    (std::process::id(), *TOKEN)
}

/// A function with one of the signatures that SciPy's `quad` and `nquad` take.
#[derive(Serialize, Deserialize)]
pub struct Pointer {
    pub address: usize,
    /// The process in which the address means something.
    pub process: (u32, u64),
    pub user_data: usize,
    /// Whether it takes `(int n, double *x)` rather than `(double x)`.
    pub takes_array: bool,
    pub takes_data: bool,
    /// These follow the coordinates in the array.
    pub arguments: Vec<f64>,
}

portable!(Pointer as Function);

impl Function for Pointer {
    fn outputs(&self) -> usize {
        1
    }

    fn pace(&self) -> Pace {
        Pace::Opaque
    }

    fn evaluate(&self, x: View<'_>, out: &mut Rows, _: &mut Scratch) -> Result<()> {
        use std::mem::transmute;
        require!(
            self.process == this_process(),
            "a C function cannot be sent to another process; pass a number of threads as workers"
        );
        out.reshape(1, x.len());
        let (address, data) = (self.address as *const c_void, self.user_data as *mut c_void);
        let mut point = Vec::with_capacity(x.rows() + self.arguments.len());
        for (index, out) in out.row_mut(0).iter_mut().enumerate() {
            point.clear();
            point.extend(x.iter().map(|row| row[index]).chain(self.arguments.iter().copied()));
            let (first, count, array) = (point[0], point.len() as c_int, point.as_mut_ptr());
            // SAFETY: the signature is the one that the function's capsule declares, and
            // the caller of the estimator holds it alive.
            *out = unsafe {
                match (self.takes_array, self.takes_data) {
                    (false, false) => {
                        transmute::<*const c_void, extern "C" fn(f64) -> f64>(address)(first)
                    }
                    (false, true) => transmute::<
                        *const c_void,
                        extern "C" fn(f64, *mut c_void) -> f64,
                    >(address)(first, data),
                    (true, false) => transmute::<
                        *const c_void,
                        extern "C" fn(c_int, *mut f64) -> f64,
                    >(address)(count, array),
                    (true, true) => transmute::<
                        *const c_void,
                        extern "C" fn(c_int, *mut f64, *mut c_void) -> f64,
                    >(address)(count, array, data),
                }
            };
        }
        Ok(())
    }
}
