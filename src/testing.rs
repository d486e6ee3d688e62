//! What the unit tests share.

use std::sync::Arc;

use proptest::test_runner::{Config, RngAlgorithm, RngSeed};

use crate::engine::supervisor::{Host, Settings, Supervisor};
use crate::engine::{self, Engine, Findings, Goal, Plan, Problem, Replication, Run, rounds};
use crate::error::Result;
use crate::maps::mixture::Mixture;
use crate::maps::{Domain, Interval};
use crate::points::Seed;
use crate::program::{Binary, Graph, Id, Program, Unary};
use crate::stats::Estimate;

/// A property test that runs the same cases every time.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        // The default is a cipher, which is slow in an unoptimised build.
        rng_algorithm: RngAlgorithm::XorShift,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..Config::default()
    }
}

struct Alone;

impl Host for Alone {
    fn check_signals(&self) -> Result<()> {
        Ok(())
    }
}

pub fn engine() -> Engine<'static> {
    Engine::new(1, Supervisor::new(&Alone, Settings::default()))
}

pub fn goal(budget: u64) -> Goal {
    Goal { budget, tolerance: None, confidence_level: 0.95, keep: 0 }
}

pub fn problem(intervals: Vec<Interval>, formula: impl Fn(&mut Graph, &[Id]) -> Id) -> Problem {
    let mut graph = Graph::default();
    let x = Vec::from_iter((0..intervals.len()).map(|axis| graph.input(axis)));
    let value = formula(&mut graph, &x);
    Problem::new(
        Domain { intervals, chart: None, sign: 1.0 },
        Arc::new(Program::new(&graph, &[value])),
    )
}

/// The sum over the axes of a function of x less `center`.
pub fn sum(graph: &mut Graph, x: &[Id], center: f64, term: Unary) -> Id {
    x.iter().fold(graph.constant(0.0), |total, &x| {
        let offset = graph.affine(x, 1.0, -center);
        let term = graph.unary(term, offset);
        graph.binary(Binary::Add, total, term)
    })
}

pub fn decay(graph: &mut Graph, x: &[Id], center: f64, term: Unary, rate: f64) -> Id {
    let total = sum(graph, x, center, term);
    let exponent = graph.scale(total, -rate);
    graph.unary(Unary::Exp, exponent)
}

pub fn two_peaks() -> Problem {
    problem(vec![Interval::LINE; 2], |graph, x| {
        let [a, b] = [(0.0, Unary::Square), (25.0, Unary::Absolute)]
            .map(|(at, term)| decay(graph, x, at, term, 1.0));
        graph.binary(Binary::Add, a, b)
    })
}

pub fn run(problem: Problem, mixture: Mixture, goal: &Goal) -> Estimate {
    assert!(mixture.fits(&problem.domain.intervals));
    let plan = Plan {
        name: mixture.name(),
        mixture,
        replication: Replication::AtLeast(16),
        findings: Findings::default(),
    };
    let scope = engine::Scope {
        budget: goal.budget,
        is_open: goal.tolerance.is_some(),
        first_round: 512,
        top: None,
        binnings: &[],
    };
    let engine = engine();
    let mut run = Run::open(&engine, "", problem, plan, Seed::new(&[2]), scope).unwrap();
    rounds::finish(&engine, &mut run, goal, false).unwrap().unwrap()
}
