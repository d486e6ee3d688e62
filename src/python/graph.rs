//! The expression graph, as the tracer builds it: a whole array of nodes at a time.

use std::sync::Arc;

use numpy::ndarray::ArrayViewD;
use numpy::{
    IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyReadonlyArrayDyn,
};
use pyo3::exceptions::{PyOverflowError, PyValueError};
use pyo3::prelude::*;

use super::function::PyFunction;
use crate::program::{Axis, Binary, Graph, Id, Knots, Program, Ranges, Routine, Table, Unary};
use crate::simd::linear::Matrix;

type Ids<'py> = PyReadonlyArrayDyn<'py, i64>;

#[pyclass(frozen, name = "Routine", module = "ulam._core")]
pub struct PyRoutine(Arc<Routine>);

#[pymethods]
impl PyRoutine {
    /// From an index to that row of `entries`.
    #[staticmethod]
    fn gather(entries: PyReadonlyArray2<'_, f64>) -> PyResult<Self> {
        let entries = entries.as_array();
        let table = Table::new(entries.iter().copied().collect(), entries.ncols())?;
        Ok(Self(Arc::new(Routine::Gather(table))))
    }

    /// From a number to the count of the `knots` before it.
    #[staticmethod]
    fn search(knots: PyReadonlyArray1<'_, f64>, is_right: bool) -> PyResult<Self> {
        Ok(Self(Arc::new(Routine::Search(Knots::new(knots.as_array().to_vec(), is_right)?))))
    }

    /// From whether it is wanted, and the function's operands, to its values.
    #[staticmethod]
    fn masked(function: PyFunction) -> Self {
        Self(Arc::new(Routine::Masked { function: function.0, share: 1.0 }))
    }
}

#[pyclass(name = "Graph", module = "ulam._core")]
pub struct PyGraph {
    graph: Graph,
    ranges: Ranges,
    /// How many more operations may be recorded, shared or not.
    room: usize,
    /// Whether an operation was refused for want of room.
    #[pyo3(get)]
    is_full: bool,
}

/// What a call from Python counts for at least, so that a long loop fills the graph soon.
const LEAST_CHARGE: usize = 20;

impl PyGraph {
    fn charge(&mut self, operations: usize) -> PyResult<()> {
        let left = self.room.checked_sub(operations.max(LEAST_CHARGE));
        self.is_full = left.is_none();
        self.room = left.ok_or_else(|| PyOverflowError::new_err("the graph is full"))?;
        Ok(())
    }

    fn ids(&self, array: ArrayViewD<'_, i64>) -> PyResult<Vec<Id>> {
        let known =
            |&id: &i64| Id::try_from(id).ok().filter(|&id| (id as usize) < self.graph.len());
        array
            .iter()
            .map(known)
            .collect::<Option<_>>()
            .ok_or_else(|| PyValueError::new_err("a node is not of this graph"))
    }
}

fn to_python<'py>(
    py: Python<'py>,
    ids: impl Iterator<Item = Id>,
    shape: &[usize],
) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
    ids.map(i64::from).collect::<Vec<_>>().into_pyarray(py).reshape(shape)
}

fn binary_named(name: &str) -> PyResult<Binary> {
    Binary::named(name)
        .ok_or_else(|| PyValueError::new_err(format!("no binary operation is named {name}")))
}

#[pymethods]
impl PyGraph {
    /// A graph whose first nodes are its inputs, and which refuses more than `room` operations.
    #[new]
    fn new(inputs: usize, room: usize) -> Self {
        let mut graph = Graph::default();
        for index in 0..inputs {
            graph.input(index);
        }
        Self { graph, ranges: Ranges::default(), room, is_full: false }
    }

    /// The number of its nodes, which is the next node's id.
    #[getter]
    fn size(&self) -> usize {
        self.graph.len()
    }

    /// See [`Graph::seal`].
    fn seal(&mut self, first: usize, results: Ids<'_>) -> PyResult<()> {
        let results = self.ids(results.as_array())?;
        self.graph.seal(first, &results);
        Ok(())
    }

    /// The least and the greatest value that any of the nodes can have.
    fn range(&mut self, nodes: Ids<'_>) -> PyResult<[f64; 2]> {
        let nodes = self.ids(nodes.as_array())?;
        Ok(self.ranges.of(&self.graph, &nodes))
    }

    fn constant(&mut self, value: f64) -> Id {
        self.graph.constant(value)
    }

    fn constants<'py>(
        &mut self,
        py: Python<'py>,
        values: PyReadonlyArrayDyn<'py, f64>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let values = values.as_array();
        self.charge(values.len() / 4)?;
        to_python(py, values.iter().map(|&value| self.graph.constant(value)), values.shape())
    }

    /// The value of each node that is a constant, and nan for the others.
    fn values<'py>(&self, py: Python<'py>, nodes: Ids<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let ids = self.ids(nodes.as_array())?;
        Ok(PyArray1::from_iter(
            py,
            ids.into_iter().map(|id| self.graph.value(id).unwrap_or(f64::NAN)),
        ))
    }

    /// An elementwise operation on arrays that broadcast to `shape`.
    fn apply<'py>(
        &mut self,
        py: Python<'py>,
        name: &str,
        shape: Vec<usize>,
        operands: Vec<Ids<'py>>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let count = shape.iter().product();
        self.charge(count)?;
        let broadcast = |operand: &Ids<'py>| {
            let array = operand.as_array();
            self.ids(
                array
                    .broadcast(shape.as_slice())
                    .ok_or_else(|| PyValueError::new_err("shapes do not broadcast"))?,
            )
        };
        let operands: Vec<Vec<Id>> = operands.iter().map(broadcast).collect::<PyResult<_>>()?;
        let graph = &mut self.graph;
        match (&operands[..], Unary::named(name)) {
            ([x], Some(operation)) => {
                to_python(py, x.iter().map(|&x| graph.unary(operation, x)), &shape)
            }
            ([x, y], _) => {
                let operation = binary_named(name)?;
                to_python(py, (0..count).map(|k| graph.binary(operation, x[k], y[k])), &shape)
            }
            ([condition, x, y], _) => {
                to_python(py, (0..count).map(|k| graph.select(condition[k], x[k], y[k])), &shape)
            }
            _ => Err(PyValueError::new_err(format!("no unary operation is named {name}"))),
        }
    }

    /// The running results of a binary operation along the last axis.
    fn accumulate<'py>(
        &mut self,
        py: Python<'py>,
        name: &str,
        nodes: Ids<'py>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let (operation, nodes) = (binary_named(name)?, nodes.as_array());
        self.charge(nodes.len())?;
        let mut ids = self.ids(nodes.view())?;
        for line in ids.chunks_mut(nodes.shape().last().map_or(1, |&len| len.max(1))) {
            for k in 1..line.len() {
                line[k] = self.graph.binary(operation, line[k - 1], line[k]);
            }
        }
        to_python(py, ids.into_iter(), nodes.shape())
    }

    /// `matrix` times each row of `vectors`.
    fn product<'py>(
        &mut self,
        py: Python<'py>,
        matrix: PyReadonlyArray2<'py, f64>,
        vectors: Ids<'py>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let (matrix, ids) = (matrix.as_array(), self.ids(vectors.as_array())?);
        let (rows, columns) = matrix.dim();
        if matrix.is_empty() || ids.len() % columns != 0 {
            return Err(PyValueError::new_err("the matrix does not fit the vectors"));
        }
        self.charge(ids.len() / columns * (rows + columns))?;
        let packed = Arc::new(Matrix::new(&matrix.iter().copied().collect::<Vec<_>>(), columns));
        let products =
            ids.chunks(columns).flat_map(|vector| self.graph.product(packed.clone(), vector));
        to_python(py, products, &[ids.len() / columns, rows])
    }

    /// The outputs of `function` at each row of `points`, if it is a program.
    fn inline<'py>(
        &mut self,
        py: Python<'py>,
        function: PyFunction,
        points: Ids<'py>,
    ) -> PyResult<Option<Bound<'py, PyArrayDyn<i64>>>> {
        let (points, outputs) = (points.as_array(), function.0.outputs());
        let Some(program) = function.program() else { return Ok(None) };
        self.charge(8 * points.len())?;
        let rows = self.ids(points.view())?;
        let results: Option<Vec<Vec<Id>>> = rows
            .chunks(points.shape().last().map_or(1, |&len| len.max(1)))
            .map(|inputs| program.inline(&mut self.graph, inputs))
            .collect();
        results
            .map(|results| {
                to_python(py, results.iter().flatten().copied(), &[results.len(), outputs])
            })
            .transpose()
    }

    /// The outputs of a routine for each row of `operands`.
    fn call<'py>(
        &mut self,
        py: Python<'py>,
        routine: &PyRoutine,
        operands: Ids<'py>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let (ids, outputs) = (self.ids(operands.as_array())?, routine.0.outputs());
        let width = operands.as_array().shape().last().map_or(1, |&len| len.max(1));
        let count = ids.len() / width;
        self.charge(count * (width + outputs))?;
        let results = ids.chunks(width).flat_map(|x| self.graph.call(&routine.0, x));
        to_python(py, results, &[count, outputs])
    }

    /// A node for the entry of a column of data, in any row of the loop with that `tag`.
    fn column(&mut self, values: PyReadonlyArray1<'_, f64>, tag: usize) -> PyResult<Id> {
        self.charge(1)?;
        let values = values.as_array().to_vec();
        Ok(self.graph.column((values.len(), tag), Arc::new(values)))
    }

    fn placeholder(&mut self) -> Id {
        self.graph.placeholder()
    }

    /// The sum, or the like, of each term over the rows of an axis.
    fn over_rows<'py>(
        &mut self,
        py: Python<'py>,
        name: &str,
        axis: Axis,
        terms: Ids<'py>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let terms = terms.as_array();
        self.charge(terms.len() + self.graph.len() / 8)?;
        let ids = self.ids(terms.view())?;
        to_python(
            py,
            self.graph.over_rows(binary_named(name)?, axis, &ids).into_iter(),
            terms.shape(),
        )
    }

    /// The terms, with a first axis for the rows.
    fn unrolled<'py>(
        &mut self,
        py: Python<'py>,
        axis: Axis,
        terms: Ids<'py>,
    ) -> PyResult<Bound<'py, PyArrayDyn<i64>>> {
        let (terms, before) = (terms.as_array(), self.graph.len());
        let rows = self.graph.unrolled(axis, &self.ids(terms.view())?, self.room);
        self.charge(if rows.is_some() { self.graph.len() - before } else { usize::MAX })?;
        to_python(py, rows.into_iter().flatten(), &[&[axis.0], terms.shape()].concat())
    }

    /// t, if `node` is the placeholder `total` combined with t by the named operation.
    fn increment(&mut self, node: Id, total: Id, name: &str) -> PyResult<Option<Id>> {
        self.charge(self.graph.len() / 8)?;
        Ok(self.graph.increment(node, total, binary_named(name)?))
    }

    /// For each node, 1 if it depends on any of the `symbols`.
    fn depends_on(&self, symbols: Vec<Id>) -> Vec<u8> {
        self.graph.depends_on(&symbols).into_iter().map(u8::from).collect()
    }

    /// For each node: 1 if a nan there is sure to show in the outputs, 2 if an infinity is too.
    fn exposures(&self, outputs: Ids<'_>, known: Vec<(Id, bool)>) -> PyResult<Vec<u8>> {
        let all =
            self.graph.exposures(&self.ids(outputs.as_array())?, &known.into_iter().collect());
        Ok(all.into_iter().map(|exposure| exposure as u8).collect())
    }

    /// A function with the margins of up to `most` comparisons, if the graph has any.
    fn compile_margins(&mut self, most: usize) -> Option<PyFunction> {
        let margins = self.graph.margins(most);
        (!margins.is_empty()).then(|| PyFunction::new(Program::new(&self.graph, &margins)))
    }

    fn compile(&self, outputs: Ids<'_>) -> PyResult<PyFunction> {
        Ok(PyFunction::new(Program::new(&self.graph, &self.ids(outputs.as_array())?)))
    }
}
