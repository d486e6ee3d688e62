//! Python's handle on a [`Function`].

use std::sync::Arc;

use numpy::{PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use super::callback::{Callback, Pointer, this_process};
use super::checked::Checked;
use super::host::detached;
use super::messages::{Object, decode_with_objects, encode_with_objects};
use super::ufunc::{Address, Ufunc};
use super::{to_array, to_rows};
use crate::distributions::fitted;
use crate::function::{Function, Pace, Scratch, Shared};
use crate::maps::Interval;
use crate::program::{Program, Signature};
use crate::rows::Rows;

type Numbers<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, from_py_object, name = "Function", module = "ulam._core")]
#[derive(Clone)]
pub struct PyFunction(pub Shared);

impl PyFunction {
    pub fn new(function: impl Function + 'static) -> Self {
        Self(Arc::new(function))
    }

    fn checked_tape(&self) -> Option<&Checked> {
        self.0.as_any()?.downcast_ref()
    }

    pub fn program(&self) -> Option<&Program> {
        self.checked_tape().map_or(&self.0, Checked::in_use).as_any()?.downcast_ref()
    }
}

#[pymethods]
impl PyFunction {
    #[staticmethod]
    fn callback(call: Py<PyAny>, outputs: usize, pointwise: bool) -> Self {
        Self::new(Callback {
            call: Object(call),
            outputs,
            pace: if pointwise { Pace::Pointwise } else { Pace::Batched },
        })
    }

    #[staticmethod]
    fn pointer(
        address: usize,
        user_data: usize,
        takes_array: bool,
        takes_data: bool,
        arguments: Vec<f64>,
    ) -> Self {
        Self::new(Pointer {
            address,
            user_data,
            takes_array,
            takes_data,
            arguments,
            process: this_process(),
        })
    }

    /// The compiled loop for some `types`. Each complex operand or result is two real ones.
    #[staticmethod]
    fn ufunc(owner: Py<PyAny>, types: String, may_fail_as_zero: bool) -> PyResult<Self> {
        Ok(Self::new(Ufunc::try_from(Address { owner: Object(owner), types, may_fail_as_zero })?))
    }

    /// Quick forms of this quantile function, and of that of -X. See [`fitted`].
    fn fitted(
        &self,
        py: Python<'_>,
        of_complement: Option<Self>,
        low: f64,
        high: f64,
    ) -> PyResult<([Self; 2], f64)> {
        let (of_complement, support) = (of_complement.map(|it| it.0), Interval { low, high });
        let (forms, failing) = detached(py, 1, |_| fitted(self.0.clone(), of_complement, support))?;
        Ok((forms.map(Self), failing))
    }

    /// Rough nanoseconds a point, if it runs natively.
    #[getter]
    fn cost(&self) -> Option<f64> {
        if let Pace::Native(cost) = self.0.pace() { Some(cost) } else { None }
    }

    /// This tape, with the `callback` that it stands for. See [`Checked`].
    fn checked(own: Bound<'_, Self>, callback: Self, compare: Py<PyAny>) -> Self {
        Self::new(Checked::new(own.get().0.clone(), own.into_any().unbind(), callback.0, compare))
    }

    #[pyo3(signature = (is_readable=false))]
    fn drop_tape(&self, is_readable: bool) {
        self.checked_tape().into_iter().for_each(|it| it.drop_tape(is_readable));
    }

    /// For a task's message alone: another release cannot read it.
    fn pack(&self) -> PyResult<(Vec<u8>, Vec<Py<PyAny>>)> {
        Ok(encode_with_objects(&self.0)?)
    }

    #[staticmethod]
    fn unpack(bytes: &[u8], objects: Vec<Py<PyAny>>) -> PyResult<Self> {
        Ok(Self(decode_with_objects(bytes, objects)?))
    }

    /// The logarithm of this function, which is a density.
    fn logarithm(&self) -> Self {
        Self(crate::distributions::logarithm(self.0.clone()))
    }

    /// The structure of a tape as text, its constants, and its tables. `None` for another function.
    fn signature<'py>(&self, py: Python<'py>) -> Option<(String, Numbers<'py>, Vec<Numbers<'py>>)> {
        let Signature { structure, constants, tables } = Signature::of(Program::of(&*self.0)?);
        let tables = tables.into_iter().map(|table| PyArray1::from_slice(py, table));
        Some((structure, PyArray1::from_vec(py, constants), tables.collect()))
    }

    #[getter]
    fn outputs(&self) -> usize {
        self.0.outputs()
    }

    /// From `(d, n)` points to `(k, n)` values.
    fn __call__<'py>(
        &self,
        py: Python<'py>,
        x: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (mut points, mut values) = (Rows::default(), Rows::default());
        to_rows(&x, &mut points);
        detached(py, 1, |_| self.0.evaluate(points.view(), &mut values, &mut Scratch::default()))?;
        to_array(py, values.view())
    }
}
