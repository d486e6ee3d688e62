//! A costly quantile function, made quick by a table of polynomials in the normal score.
//!
//! The table holds a transform of the point that is smooth up to the ends of the support. Each cell
//! is checked between its nodes. A cell that fails, and the far tails, call the function itself.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};
use std::sync::Arc;

use crate::error::Result;
use crate::function::{Function, Scratch, Shared};
use crate::maps::Interval;
use crate::program::{Binary, Graph, Id, Program, Routine, Table, Unary};
use crate::rows::{Rows, View};

/// On each side of 0, and in each unit of the score.
const CELLS: usize = 48;
const DENSITY: f64 = 8.0;
const TERMS: usize = 7;

/// Places in a cell, from its middle, at which the polynomial is checked.
const CHECKS: [f64; 3] = [-0.5, 0.11, 0.5];
const TOLERANCE: f64 = 2e-13;

fn masked(function: Shared, share: f64) -> Arc<Routine> {
    Arc::new(Routine::Masked { function, share })
}

/// The point for a normal score.
fn exact(quantile: Shared, of_complement: Option<Shared>) -> Program {
    let mut graph = Graph::default();
    let z = graph.input(0);
    let limit = graph.constant(if of_complement.is_some() { 0.0 } else { f64::INFINITY });
    let is_upper = graph.binary(Binary::Less, limit, z);
    let is_lower = graph.affine(is_upper, -1.0, 1.0);
    let mut side = |function: Shared, is_chosen: Id, sign: f64| {
        let argument = graph.scale(z, -sign * FRAC_1_SQRT_2);
        let twice = graph.unary(Unary::Erfc, argument);
        let tail = graph.scale(twice, 0.5);
        graph.call(&masked(function, 0.5), &[is_chosen, tail])[0]
    };
    let lower = side(quantile, is_lower, 1.0);
    let upper = of_complement.map_or(lower, |function| side(function, is_upper, -1.0));
    let x = graph.select(is_upper, upper, lower);
    Program::new(&graph, &[x])
}

/// The coefficients of the polynomial through some points, lowest power first.
fn interpolate(nodes: &[f64], values: &[f64]) -> [f64; TERMS] {
    let mut differences = values.to_vec();
    for order in 1..TERMS {
        for k in (order..TERMS).rev() {
            differences[k] = (differences[k] - differences[k - 1]) / (nodes[k] - nodes[k - order]);
        }
    }
    (0..TERMS).rev().fold([0.0; TERMS], |sum, k| {
        std::array::from_fn(|power| {
            (if power == 0 { differences[k] } else { sum[power - 1] }) - nodes[k] * sum[power]
        })
    })
}

/// What the table holds for a point.
fn transform(Interval { low, high }: Interval, x: f64) -> f64 {
    match (low.is_finite(), high.is_finite()) {
        (true, true) => ((high - x) / (x - low)).ln(),
        (true, false) => (x - low).ln(),
        (false, true) => (high - x).ln(),
        (false, false) => x,
    }
}

/// The point for a place `t` in a cell with those `coefficients`.
fn point(graph: &mut Graph, Interval { low, high }: Interval, coefficients: &[Id], t: Id) -> Id {
    let y = coefficients[..TERMS - 1].iter().rev().fold(coefficients[TERMS - 1], |sum, &next| {
        let product = graph.binary(Binary::Multiply, sum, t);
        graph.binary(Binary::Add, product, next)
    });
    let size = graph.unary(Unary::Exp, y);
    match (low.is_finite(), high.is_finite()) {
        (true, true) => {
            let (width, parts) = (graph.constant(high - low), graph.affine(size, 1.0, 1.0));
            let share = graph.binary(Binary::Divide, width, parts);
            graph.affine(share, 1.0, low)
        }
        (true, false) => graph.affine(size, 1.0, low),
        (false, true) => graph.affine(size, -1.0, high),
        (false, false) => y,
    }
}

/// A row of nans stands at each end, and for each cell that fails its check. With the chance of those.
fn table(exact: &Program, support: Interval) -> Result<(Table, f64)> {
    let nodes = (0..TERMS).map(|k| -0.5 * (PI * (k as f64 + 0.5) / TERMS as f64).cos());
    let places = Vec::from_iter(nodes.chain(CHECKS));
    let middles = (0..2 * CELLS).map(|cell| cell as f64 + 0.5 - CELLS as f64);
    let scores = middles.flat_map(|middle| places.iter().map(move |t| (middle + t) / DENSITY));
    let (mut points, mut entries) = (Rows::default(), vec![f64::NAN; TERMS]);
    exact.evaluate(View::of(&Vec::from_iter(scores)), &mut points, &mut Scratch::default())?;
    let mut failing = 0.0;
    for (cell, x) in points.row(0).chunks(places.len()).enumerate() {
        let values = Vec::from_iter(x[..TERMS].iter().map(|&x| transform(support, x)));
        let (row, span) = (interpolate(&places, &values), x[TERMS - 1] - x[0]);
        let mut graph = Graph::default();
        let coefficients = row.map(|entry| graph.constant(entry));
        let is_sound = CHECKS.iter().zip(&x[TERMS..]).all(|(&t, &x)| {
            let t = graph.constant(t);
            let found = point(&mut graph, support, &coefficients, t);
            graph.value(found).is_some_and(|it| (it - x).abs() <= TOLERANCE * x.abs().max(span))
        });
        let score = (cell as f64 + 0.5 - CELLS as f64) / DENSITY;
        failing += f64::from(!is_sound) * (-0.5 * score * score).exp() / (DENSITY * TAU.sqrt());
        entries.extend(if is_sound { row } else { [f64::NAN; TERMS] });
    }
    entries.extend([f64::NAN; TERMS]);
    Ok((Table::new(entries, TERMS)?, failing))
}

/// Quick forms of a quantile function, and of that of -X. `of_complement` is the quantile at 1 - u.
/// Also the chance that a draw meets a cell which has failed.
pub fn fitted(
    quantile: Shared,
    of_complement: Option<Shared>,
    support: Interval,
) -> Result<([Shared; 2], f64)> {
    let exact = exact(quantile, of_complement);
    let (table, failing) = table(&exact, support)?;
    let gather = Arc::new(Routine::Gather(table));
    let exact = masked(Arc::new(exact), 0.001);
    let forms = [1.0, -1.0].map(|sign| -> Shared {
        let mut graph = Graph::default();
        let u = graph.input(0);
        let score = graph.unary(Unary::NormalQuantile, u);
        let z = graph.scale(score, sign);
        let place = graph.scale(z, DENSITY);
        let cell = graph.unary(Unary::Floor, place);
        let (index, rest) =
            (graph.affine(cell, 1.0, CELLS as f64 + 1.0), graph.subtract(place, cell));
        let (coefficients, t) = (graph.call(&gather, &[index]), graph.affine(rest, 1.0, -0.5));
        let quick = point(&mut graph, support, &coefficients, t);
        let is_missing = graph.binary(Binary::NotEqual, quick, quick);
        let slow = graph.call(&exact, &[is_missing, z])[0];
        let x = graph.select(is_missing, slow, quick);
        let signed = graph.scale(x, sign);
        Arc::new(Program::new(&graph, &[signed]))
    });
    Ok((forms, failing))
}
