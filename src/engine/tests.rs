//! The engine's rules: for mixtures, for stopping, and for what an error bar allows for.

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Goal, Run, Tolerance, rounds};
use crate::maps::Interval;
use crate::maps::axes::Axes;
use crate::maps::axis::{Focus, Shape};
use crate::maps::channel::Channel;
use crate::maps::mixture::{Mixture, Part, Truncation};
use crate::points::Family;
use crate::stats::terms::Term;
use crate::stats::warnings::Warning;
use crate::stats::{Estimate, Summary};
use crate::testing::{goal, problem, run, two_peaks};
use crate::wide::Wide;

fn balanced(shares: [u64; 2]) -> Mixture {
    let part = |(center, share): (f64, u64)| {
        let shape = Shape { focus: Some(Focus { center, scale: 1.0 }), ..Shape::default() };
        Part {
            share,
            weight: share as f64,
            ..Channel::new(Family::Sobol, vec![Arc::new(Axes(vec![shape; 2]))]).into()
        }
    };
    Mixture::balanced([0.0, 25.0].into_iter().zip(shares).map(part).collect())
}

#[test]
fn a_balanced_mixture_is_right_for_any_shares() {
    for shares in [[1, 1], [4, 1], [1, 8]] {
        let estimate = run(two_peaks(), balanced(shares), &goal(1 << 15));
        let (value, error) =
            (estimate.summary.values[0].to_f64(), estimate.summary.errors[0].to_f64());
        assert!(
            (value - PI - 4.0).abs() < 6.0 * error && error < 0.03,
            "{shares:?}: {value} {error}"
        );
        assert!(estimate.spent <= 1 << 15 && estimate.spent.is_multiple_of(shares[0] + shares[1]));
    }
}

#[test]
fn a_run_stops_at_its_tolerance_or_says_that_it_has_not() {
    let within = |absolute: f64| {
        let tolerance =
            Some(Tolerance { relative: vec![0.0], absolute: vec![absolute], complex: false });
        run(two_peaks(), balanced([1, 1]), &Goal { tolerance, ..goal(1 << 15) })
    };
    let (loose, tight) = (within(1.0), within(1e-9));
    assert!(loose.converged && (Run::FIRST_JUDGED..1 << 13).contains(&loose.spent));
    assert!(!tight.converged && tight.spent == 1 << 15 && !tight.warnings.is_empty());
}

/// The half-width of a 95% interval, in errors.
const NORMAL: f64 = 1.959_963_984_540_054;

fn summary(values: &[f64], errors: &[f64]) -> Summary {
    let [values, errors] = [values, errors].map(|row| row.iter().map(|&x| Wide::from(x)).collect());
    Summary { values, errors, ..Summary::default() }
}

fn within(relative: &[f64], absolute: &[f64], complex: bool) -> Goal {
    let tolerance = Tolerance { relative: relative.to_vec(), absolute: absolute.to_vec(), complex };
    Goal { tolerance: Some(tolerance), ..goal(1000) }
}

#[test]
fn the_shortfall_is_that_of_the_furthest_component_at_any_scale() {
    for scale in [1e-300, 1.0, 1e300] {
        let seen = summary(&[3.0 * scale, -4.0 * scale], &[0.3 * scale, 0.2 * scale]);
        for (absolute, complex, component, ratio) in
            [(0.0, false, 0, 1.0), (0.5, false, 1, 0.5), (0.0, true, 0, 0.6)]
        {
            let goal = within(&[0.1; 2], &[absolute * scale, 0.0], complex);
            let found = goal.shortfall(&seen).unwrap();
            assert!(
                found.component == component && (found.ratio - NORMAL * ratio).abs() < 1e-9,
                "{found:?}"
            );
        }
    }
}

#[test]
fn a_value_of_zero_meets_a_relative_tolerance_only_if_it_is_exact() {
    let is_met = |error| {
        within(&[0.1], &[0.0], false).shortfall(&summary(&[0.0], &[error])).unwrap().is_met()
    };
    assert!(is_met(0.0) && !is_met(1e-300) && !is_met(f64::NAN));
}

#[test]
fn a_missed_tolerance_says_what_it_would_take() {
    for (rate, expected) in [(0.5, 1e5), (1.0, 1e4)] {
        let mut estimate = Estimate::new(summary(&[5.0], &[1.0 / NORMAL]), 1000, "");
        let needed =
            rounds::judge(&mut estimate, &within(&[0.0], &[0.1], false), |_| rate).unwrap();
        assert!((needed / expected - 1.0).abs() < 1e-9 && !estimate.converged);
        assert_eq!(
            estimate.warnings,
            [Warning::NotConverged { spent: 1000, needed, may_be_zero: false }]
        );
    }
}

#[test]
fn truncated_mass_widens_the_error_with_no_jump() {
    let term = |value: f64| {
        let part =
            Part { truncation: Truncation { mass: 1e-3, value }, ..Part::direct(Family::Sobol) };
        let constant = problem(vec![Interval::UNIT], |graph, _| graph.constant(7.0));
        let estimate = run(constant, Mixture::new(vec![part]), &goal(256));
        let own =
            estimate.terms.0.iter().find(|it| it.0 == Term::TruncatedMass).unwrap().1[0].to_f64();
        assert!(own <= estimate.summary.errors[0].to_f64());
        own
    };
    // It grows as the value does while a miss is unlikely, and then as the value's root.
    let terms = Vec::from_iter((-8..8).map(|k| term(2f64.powi(k))));
    assert!(terms.windows(2).all(|pair| (1.41..2.01).contains(&(pair[1] / pair[0]))), "{terms:?}");
    assert!((terms[8] - 7.0 * (1e-3f64 / 256.0).sqrt()).abs() < 1e-12);
}
