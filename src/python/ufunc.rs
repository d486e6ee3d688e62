//! The inner loop of a compiled ufunc, called on a block from any thread.
//!
//! These are the loops of NumPy's `PyUFuncObject`, which NumPy itself runs without the GIL when
//! their types are numbers. One that fails takes the GIL and leaves an exception with the thread.

use std::ffi::{c_char, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use numpy::npyffi::{PyUFuncObject, npy_intp};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde::{Deserialize, Serialize, Serializer};

use super::messages::Object;
use crate::error::{Result, require};
use crate::function::{Function, Pace, Scratch};
use crate::portable::portable;
use crate::rows::{Rows, View};
use crate::simd::reduce::all_finite;
use crate::stop;

type Loop = unsafe extern "C" fn(*mut *mut c_char, *mut npy_intp, *mut npy_intp, *mut c_void);

/// Room for the core dimensions of a generalised ufunc, and for their strides.
const MAX_CORE: usize = 16;

/// A nan whose low bytes are no likely integer or truth value.
const UNWRITTEN: u64 = 0x7ff8_0000_8000_00a5;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Real,
    Complex,
    Long,
    Int,
    Truth,
}

impl Kind {
    fn of(code: char) -> Option<Self> {
        match code {
            'd' => Some(Self::Real),
            'D' => Some(Self::Complex),
            'l' if size_of::<std::ffi::c_long>() == 8 => Some(Self::Long),
            'q' => Some(Self::Long),
            'i' | 'l' => Some(Self::Int),
            '?' => Some(Self::Truth),
            _ => None,
        }
    }

    /// Of the tape, which holds a complex number as two.
    fn rows(self) -> usize {
        1 + usize::from(self == Self::Complex)
    }

    /// An entry of the loop's array, in the first bytes of a double.
    fn encode(self, x: f64) -> f64 {
        let mut bytes = [0; 8];
        match self {
            Self::Real | Self::Complex => return x,
            Self::Long => bytes = (x as i64).to_ne_bytes(),
            Self::Int => bytes[..4].copy_from_slice(&(x as i32).to_ne_bytes()),
            Self::Truth => bytes[0] = u8::from(x != 0.0),
        }
        f64::from_ne_bytes(bytes)
    }

    fn decode(self, entry: f64) -> f64 {
        let bytes @ [a, b, c, d, ..] = entry.to_ne_bytes();
        match self {
            Self::Real | Self::Complex => entry,
            Self::Long => i64::from_ne_bytes(bytes) as f64,
            Self::Int => f64::from(i32::from_ne_bytes([a, b, c, d])),
            Self::Truth => f64::from(u8::from(a != 0)),
        }
    }
}

/// What another process needs to find the loop.
#[derive(Serialize, Deserialize)]
pub struct Address {
    /// The ufunc, or Numba's wrapper of it.
    pub owner: Object,
    /// An entry of its `types`.
    pub types: String,
    /// Whether it gives 0 where it fails. Others give no finite number.
    pub may_fail_as_zero: bool,
}

#[derive(Deserialize)]
#[serde(try_from = "Address")]
pub struct Ufunc {
    address: Address,
    inner: Loop,
    data: usize,
    inputs: Vec<Kind>,
    outputs: Vec<Kind>,
    /// The entries that one call of the loop gets. It has no effect on their values.
    slice: AtomicUsize,
}

impl Serialize for Ufunc {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.address.serialize(serializer)
    }
}

impl TryFrom<Address> for Ufunc {
    type Error = PyErr;

    fn try_from(address: Address) -> PyResult<Self> {
        let missing = || PyValueError::new_err(format!("no compiled loop takes {}", address.types));
        let (inner, data) = Python::attach(|py| {
            let owner = address.owner.0.bind(py);
            let ufunc = owner.getattr("ufunc").unwrap_or_else(|_| owner.clone());
            if !ufunc.get_type().is(py.import("numpy")?.getattr("ufunc")?) {
                return Err(missing());
            }
            let index: usize =
                ufunc.getattr("types")?.call_method1("index", (&address.types,))?.extract()?;
            // SAFETY: the object is a ufunc, and `types` has an entry for each of its loops.
            unsafe {
                let fields = &(*ufunc.as_ptr().cast::<PyUFuncObject>()).fields;
                let data = if fields.data.is_null() { 0 } else { *fields.data.add(index) as usize };
                let is_plain =
                    !fields.functions.is_null() && fields.core_num_dim_ix < MAX_CORE as i32 / 4;
                let inner = if is_plain { *fields.functions.add(index) } else { None };
                Ok((inner.ok_or_else(missing)?, data))
            }
        })?;
        let kinds = |codes: &str| codes.chars().map(Kind::of).collect::<Option<Vec<_>>>();
        let (inputs, outputs) = address
            .types
            .split_once("->")
            .and_then(|(a, b)| kinds(a).zip(kinds(b)))
            .ok_or_else(missing)?;
        Ok(Self { address, inner, data, inputs, outputs, slice: AtomicUsize::new(1) })
    }
}

fn rows(kinds: &[Kind]) -> usize {
    kinds.iter().map(|kind| kind.rows()).sum()
}

impl Ufunc {
    /// Runs the loop on slices that take some milliseconds, and looks for a stop between them. The
    /// time for one entry may be anything, as it is for a polynomial whose degree is an operand.
    fn call(&self, arrays: &mut Rows, len: usize) -> Result<()> {
        const SHORT: Duration = Duration::from_millis(10);
        let mut done = 0;
        while done < len {
            let (most, start) = (self.slice.load(Relaxed), Instant::now());
            let count = most.min(len - done);
            self.call_on(arrays, done, count);
            done += count;
            if start.elapsed() > SHORT {
                self.slice.store(count.div_ceil(2), Relaxed);
                stop::check()?;
            } else if count == most && most < len {
                self.slice.store(2 * most, Relaxed);
            } else if start.elapsed() > SHORT / 100 {
                stop::check()?;
            }
        }
        Ok(())
    }

    /// `arrays` has a row for each argument, with room for `first + len` complex numbers.
    fn call_on(&self, arrays: &mut Rows, first: usize, len: usize) {
        let kinds = self.inputs.iter().chain(&self.outputs);
        let starts = arrays.iter_mut().zip(kinds.clone());
        let mut pointers = Vec::from_iter(
            starts.map(|(row, kind)| row[first * kind.rows()..].as_mut_ptr().cast::<c_char>()),
        );
        let mut steps =
            Vec::from_iter(kinds.map(|kind| 8 * kind.rows() as npy_intp).chain([0; MAX_CORE]));
        // Each core dimension, where there are any, has one entry.
        let mut dimensions = [1; MAX_CORE];
        dimensions[0] = len as npy_intp;
        // SAFETY: each pointer is to `len` aligned entries of its type, a step apart, and the owner
        // keeps the loop and its data alive.
        unsafe {
            (self.inner)(
                pointers.as_mut_ptr(),
                dimensions.as_mut_ptr(),
                steps.as_mut_ptr(),
                self.data as *mut c_void,
            );
        }
    }

    /// Takes the exception that a loop may have left with this thread, if Python knows the thread.
    fn forget_failure() {
        // SAFETY: this function may be called without the GIL.
        if !unsafe { pyo3::ffi::PyGILState_GetThisThreadState() }.is_null() {
            Python::attach(|py| drop(PyErr::take(py)));
        }
    }
}

portable!(Ufunc as Function);

impl Function for Ufunc {
    fn outputs(&self) -> usize {
        rows(&self.outputs)
    }

    fn pace(&self) -> Pace {
        Pace::Native(100.0)
    }

    fn name(&self) -> String {
        let name = Python::attach(|py| self.address.owner.0.getattr(py, "__name__")?.extract(py));
        name.unwrap_or_else(|_: PyErr| String::new()) + &self.address.types
    }

    /// Where the loop fails, the value is nan, and the run then asks the user's own function.
    fn evaluate(&self, x: View<'_>, out: &mut Rows, scratch: &mut Scratch) -> Result<()> {
        require!(x.rows() == rows(&self.inputs), "a ufunc got {} operands", x.rows());
        out.reshape(self.outputs(), x.len());
        scratch.with(|arrays, _| {
            arrays.reshape(self.inputs.len() + self.outputs.len(), 2 * x.len());
            let (mut sources, mut each) = (x.iter(), arrays.iter_mut());
            for (&kind, array) in self.inputs.iter().zip(&mut each) {
                for (part, source) in sources.by_ref().take(kind.rows()).enumerate() {
                    if kind == Kind::Real {
                        array[..x.len()].copy_from_slice(source);
                        continue;
                    }
                    let entries = array[part..].iter_mut().step_by(kind.rows());
                    entries.zip(source).for_each(|(entry, &x)| *entry = kind.encode(x));
                }
            }
            // A loop that raises may leave an entry unwritten.
            each.zip(&self.outputs).for_each(|(array, kind)| {
                array[..kind.rows() * x.len()].fill(f64::from_bits(UNWRITTEN))
            });
            self.call(arrays, x.len())?;
            let mut targets = out.iter_mut();
            for (&kind, array) in self.outputs.iter().zip(arrays.iter().skip(self.inputs.len())) {
                for (part, target) in targets.by_ref().take(kind.rows()).enumerate() {
                    if kind == Kind::Real {
                        target.copy_from_slice(&array[..x.len()]);
                        continue;
                    }
                    let entries = array[part..].iter().step_by(kind.rows());
                    for (y, &entry) in target.iter_mut().zip(entries) {
                        let is_unwritten = entry.to_bits() == UNWRITTEN;
                        *y = if is_unwritten { entry } else { kind.decode(entry) };
                    }
                }
            }
            drop(targets);
            if self.address.may_fail_as_zero && out.row(0).contains(&0.0) {
                let has_failed = Python::attach(|py| {
                    py.detach(|| self.call_on(arrays, 0, x.len()));
                    PyErr::take(py).is_some()
                });
                let zeros = out.row_mut(0).iter_mut().filter(|y| has_failed && **y == 0.0);
                zeros.for_each(|y| *y = f64::NAN);
            }
            if !out.iter().all(all_finite) {
                Self::forget_failure();
            }
            Ok(())
        })
    }
}
