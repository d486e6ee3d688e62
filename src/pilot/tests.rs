//! The fitters and the selection, on integrands with known answers.

use std::f64::consts::PI;

use super::explore::Exploration;
use super::fit::{self, Candidate, FITTERS, Scope};
use super::{Pilot, select};
use crate::engine::{Problem, Replication};
use crate::maps::Interval;
use crate::maps::mixture::{Mixture, Part};
use crate::points::{Family, Seed};
use crate::program::{Binary, Unary};
use crate::rows::Rows;
use crate::testing::{decay, engine, goal, problem, run, sum, two_peaks};

fn ridge() -> Problem {
    problem(vec![Interval::UNIT; 8], |graph, x| {
        let total = sum(graph, x, 0.0, Unary::NormalQuantile);
        let slope = graph.affine(total, 0.3, 0.7);
        let wave = graph.unary(Unary::Tanh, slope);
        graph.affine(wave, 1.0, 2.0)
    })
}

fn with_candidates<T>(
    problem: &Problem,
    fitters: &[fit::Fitter],
    is_guided: bool,
    then: impl FnOnce(&mut Pilot<'_>, &Exploration, Vec<Candidate>) -> T,
) -> T {
    let (engine, goal) = (engine(), goal(1 << 15));
    let mut pilot = Pilot::new(&engine, problem, &goal, Seed::new(&[1]));
    let found = Exploration::new(&mut pilot, false, is_guided).unwrap().unwrap();
    let candidates = fit::candidates(&mut pilot, &found, fitters).unwrap();
    assert!(pilot.ledger.room(0.65) > 0);
    then(&mut pilot, &found, candidates)
}

fn names(problem: &Problem) -> Vec<(Scope, String)> {
    with_candidates(problem, &FITTERS, false, |_, _, candidates| {
        candidates
            .into_iter()
            .map(|it| (it.scope, it.mixture.name().replace("sobol + ", "")))
            .collect()
    })
}

#[test]
fn each_fitter_offers_its_own_shape_and_no_other() {
    let first = |name: &str| (Scope::Piece(0), name.to_string());
    let product =
        problem(vec![Interval::UNIT; 4], |graph, x| decay(graph, x, 0.3, Unary::Absolute, 4.0));
    let surrogate = (Scope::Rival, "surrogate".to_string());
    assert_eq!(names(&product), [surrogate, first("adaptive map"), first("sobol")]);
    let round =
        problem(vec![Interval::LINE; 4], |graph, x| decay(graph, x, 0.0, Unary::Square, 1.0));
    assert_eq!(names(&round), [first("polar coordinates")]);
    assert!(names(&ridge()).contains(&first("reflection")));
    let step = problem(vec![Interval::UNIT; 3], |graph, x| {
        let (edge, smooth) = (graph.constant(0.37), decay(graph, x, 0.0, Unary::Absolute, 1.0));
        let inside = graph.binary(Binary::Less, x[1], edge);
        graph.binary(Binary::Add, inside, smooth)
    });
    assert!(names(&step).iter().any(|(_, name)| name.ends_with("cuts")));
}

#[test]
fn a_surrogate_of_a_wave_leaves_only_rounding() {
    let wave = problem(vec![Interval::UNIT; 5], |graph, x| {
        let phase = sum(graph, x, 0.0, Unary::Absolute);
        graph.unary(Unary::Cos, phase)
    });
    let candidate = with_candidates(&wave, &FITTERS, false, |_, _, mut all| all.remove(0));
    assert!(candidate.is_exact && candidate.mixture.has_surrogate());
    let summary = run(wave, candidate.mixture, &goal(1 << 10)).summary;
    let exact = 2.5f64.cos() * (2.0 * 0.5f64.sin()).powi(5);
    assert!(
        (summary.values[0].to_f64() - exact).abs() < 1e-13 && summary.errors[0].to_f64() < 1e-13
    );
}

#[test]
fn ridges_get_a_channel_for_each_term() {
    let ridges = problem(vec![Interval::UNIT; 3], |graph, x| {
        let [a, b] = [(0, 0.9), (1, 1.2)].map(|(first, center)| {
            let total = graph.binary(Binary::Add, x[first], x[first + 1]);
            let gap = graph.affine(total, 1.0, -center);
            let (square, width) = (graph.unary(Unary::Square, gap), graph.constant(1e-3));
            let denominator = graph.affine(square, 1.0, 1e-6);
            graph.binary(Binary::Divide, width, denominator)
        });
        graph.binary(Binary::Add, a, b)
    });
    let mixture = with_candidates(&ridges, &FITTERS, false, |_, _, all| {
        all.into_iter().find(|it| it.mixture.name().contains("oblique")).unwrap().mixture
    });
    // The third channel is the defensive one.
    assert_eq!(mixture.parts.len(), 3);
    let summary = run(ridges, mixture, &goal(1 << 15)).summary;
    // The second antiderivative of a Lorentzian, differenced along both axes.
    let twice = |t: f64| t * (t / 1e-3).atan() - 0.5e-3 * (t * t + 1e-6).ln();
    let exact: f64 =
        [0.9, 1.2].map(|c| twice(2.0 - c) - 2.0 * twice(1.0 - c) + twice(-c)).iter().sum();
    let (value, error) = (summary.values[0].to_f64(), summary.errors[0].to_f64());
    assert!((value - exact).abs() < 5.0 * error && error < 2e-3 * exact, "{value} {exact} {error}");
}

/// What one fitter offers first, with no help from the others.
fn offer(name: &str, problem: &Problem) -> Mixture {
    let own = Vec::from_iter(FITTERS.into_iter().filter(|it| it.name == name));
    with_candidates(problem, &own, true, |_, _, mut all| all.remove(0).mixture)
}

/// Its offer is right, and has `gain` times less error than Sobol' points.
fn assert_pays(name: &str, problem: &Problem, exact: f64, gain: f64) {
    let fitted = offer(name, problem);
    let plain = Mixture::new(vec![Part::direct(Family::Sobol)]);
    let [[value, error], [_, bar]] = [fitted, plain].map(|mixture| {
        let summary = run(problem.clone(), mixture, &goal(1 << 13)).summary;
        [summary.values[0], summary.errors[0]].map(|it| it.to_f64())
    });
    assert!((value - exact).abs() < 5.0 * error, "{value} {error} {exact}");
    // Points that never meet a rare event have no error to show.
    assert!(gain * error < bar.max(exact * f64::from(bar == 0.0)), "{error} {bar}");
}

/// The points of the unit square within 0.8 of a corner.
fn quarter_disc() -> (Problem, f64) {
    let disc = problem(vec![Interval::UNIT; 2], |graph, x| {
        let (square, edge) = (sum(graph, x, 0.0, Unary::Square), graph.constant(0.64));
        graph.binary(Binary::Less, square, edge)
    });
    (disc, 0.16 * PI)
}

#[test]
fn cells_crowd_points_at_an_edge() {
    let (disc, exact) = quarter_disc();
    let mixture = offer("cells", &disc);
    let log_weights = |radius: f64| {
        let point = |k| [f64::cos, f64::sin].map(|turn| radius * turn(f64::from(k) / 8.0)).to_vec();
        let arc = Rows::from_columns(&Vec::from_iter((1..12).map(point)));
        mixture.log_weights(&disc.domain.intervals, &arc).iter().sum::<f64>() / 11.0
    };
    assert!(log_weights(0.8) < log_weights(0.4).min(log_weights(0.99)) - 2f64.ln());
    let summary = run(disc, mixture, &goal(1 << 13)).summary;
    assert!((summary.values[0].to_f64() - exact).abs() < 5.0 * summary.errors[0].to_f64());
}

#[test]
fn lines_cross_an_edge_exactly() {
    let (disc, exact) = quarter_disc();
    assert_pays("lines", &disc, exact, 10.0);
}

#[test]
fn ways_reach_both_sides_of_a_rare_event() {
    let tails = problem(vec![Interval::UNIT; 4], |graph, x| {
        let total = sum(graph, x, 0.0, Unary::NormalQuantile);
        let (size, edge) = (graph.unary(Unary::Absolute, total), graph.constant(9.0));
        graph.binary(Binary::Less, edge, size)
    });
    assert_pays("ways", &tails, libm::erfc(4.5 / 2f64.sqrt()), 50.0);
}

#[test]
fn the_order_of_the_fitters_does_not_matter() {
    let mut reversed = FITTERS;
    reversed.reverse();
    for problem in [two_peaks(), ridge()] {
        let [forward, backward] = [FITTERS, reversed].map(|all| {
            with_candidates(&problem, &all, false, |pilot, _, found| (pilot.ledger.spent, found))
        });
        assert!(forward.1.len() > 2 && forward == backward);
    }
}

#[test]
fn the_better_candidate_wins_wherever_it_stands() {
    for turn in 0..3 {
        let mixture = with_candidates(&ridge(), &FITTERS, false, |pilot, found, mut candidates| {
            candidates.rotate_left(turn);
            select::best(pilot, found, &candidates, Replication::AtLeast(12)).unwrap()
        });
        assert_eq!(mixture.name(), "sobol + reflection");
    }
}
