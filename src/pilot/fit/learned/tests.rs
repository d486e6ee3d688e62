//! The objective's slopes against differences, and a descent on a shape that a flow can match.

use rand::RngExt;

use super::descent::{Data, Descent};
use super::model::{Component, Model};
use super::objective::{Objective, Wanted};
use super::particles::Particles;
use crate::maps::triangular::{Layout, Triangular};
use crate::maps::unbounded::Unbounded;
use crate::pilot::gaussian::{Gaussian, normals};
use crate::points::Seed;
use crate::rows::Rows;
use crate::simd::reduce::dot;
use crate::testing::engine;

/// Normal points in three dimensions, on a banana whose integral is e^2.
fn particles(count: usize) -> Particles {
    let mut random = Seed::new(&[3]).generator();
    let points = Vec::from_iter((0..count).map(|_| normals(3, &mut random)));
    let normal = |z: &[f64]| -0.5 * (dot(z, z) + 3.0 * std::f64::consts::TAU.ln());
    let banana = |y: &Vec<f64>| 2.0 + normal(&[y[0], y[1] - 0.2 * (y[0] * y[0] - 1.0), y[2]]);
    Particles {
        y: Rows::from_columns(&points),
        heights: points.iter().map(banana).collect(),
        floors: vec![-6.0; count],
        volumes: points.iter().map(|y| -normal(y) - (count as f64).ln()).collect(),
    }
}

fn model(components: usize, layers: usize, floor: Option<f64>) -> Model {
    let layer = Triangular::identity(Layout { dimension: 3, parents: Some(2) });
    let plain = Component::new(&Gaussian::standard(3), 1.0).unwrap();
    let component = Component { layers: vec![layer; layers], ..plain };
    Model {
        map: Unbounded(vec![true; 3]),
        components: vec![component; components],
        floor,
        has_halo: false,
    }
}

#[test]
fn slopes_match_differences() {
    let (engine, particles, mut random) = (engine(), particles(200), Seed::new(&[4]).generator());
    for plain in [model(1, 1, None), model(2, 2, Some(-1.0))] {
        let jolted = plain.numbers().into_iter().map(|x| x + random.random_range(-0.05..0.05));
        let (numbers, objective) = (Vec::from_iter(jolted), Objective::new(&plain, &particles));
        let sums = |numbers: &[f64], wanted| {
            objective.sums(&engine, &plain.with_numbers(numbers).unwrap(), wanted).unwrap()
        };
        let slopes = sums(&numbers, Wanted::Slopes(0.0)).rest;
        assert!(slopes.iter().filter(|it| it.abs() > 1e-4).count() > numbers.len() / 2);
        for (k, slope) in slopes.into_iter().enumerate() {
            let [below, above] = [-1e-6, 1e-6].map(|step| {
                let mut moved = numbers.clone();
                moved[k] += step;
                sums(&moved, Wanted::Misfit).misfit
            });
            let difference = (above - below) / 2e-6;
            assert!((slope - difference).abs() < 1e-6, "number {k}: {slope} for {difference}");
        }
    }
}

#[test]
fn a_descent_matches_a_banana_and_its_mass() {
    let (engine, data, mut effort) = (engine(), Data::new(&particles(600)), 0.0);
    let mut descent = Descent::new(&engine, model(1, 1, None), &data, &mut effort).unwrap();
    let before = descent.misfit;
    (0..4).for_each(|_| descent.burst(&engine, 16, &mut effort).unwrap());
    assert!(before > 0.01 && descent.misfit < 1e-4, "from {before} to {}", descent.misfit);
    assert!((descent.best.log_mass() - 2.0).abs() < 0.01);
}
