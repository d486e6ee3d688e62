//! The properties of every kind of transport.

use proptest::prelude::*;
use rand::RngExt;

use super::*;
use crate::maps::axes::Axes;
use crate::maps::axis::Shape;
use crate::maps::channel::Channel;
use crate::maps::ends::Ends;
use crate::points::sobol::Sobol;
use crate::points::{Family, Seed, Span};
use crate::testing::seeded;

fn example(kind: Kind, d: usize, seed: u64) -> Example {
    let mut random = Seed::new(&[seed]).generator();
    (kind.example)(d, &mut || random.random())
}

/// Sobol' points of the source, away from its ends. An infinite one is taken to end at 2.
fn sources(intervals: &[Interval], len: usize, seed: u64) -> Rows {
    let (d, mut x) = (intervals.len(), Rows::new(intervals.len(), len));
    let span = Span { replicate: 0, start: 0, len, column: 0 };
    Sobol::new(Some(Seed::new(&[seed])), &Vec::from_iter(0..d), 1, len as u64).fill(span, &mut x);
    for (row, interval) in x.iter_mut().zip(intervals) {
        let (low, high) = (interval.low.max(-2.0), interval.high.min(2.0));
        row.iter_mut().for_each(|u| *u = low + (0.02 + 0.96 * *u) * (high - low));
    }
    x
}

fn forward(transport: &dyn Transport, target: &[Interval], mut x: Rows) -> (Rows, Vec<f64>) {
    let (mut weights, target) =
        (Weights::default(), Target { intervals: target.to_vec(), complements: vec![] });
    weights.reset(x.len());
    transport.forward(&target, &mut x, &mut weights, &mut Scratch::default());
    (x, weights.into_logs())
}

/// By elimination with partial pivoting.
fn log_determinant(mut rows: Vec<Vec<f64>>) -> f64 {
    let mut log = 0.0;
    for k in 0..rows.len() {
        rows[k..].sort_by(|a, b| b[k].abs().total_cmp(&a[k].abs()));
        let pivot = rows[k].clone();
        for row in &mut rows[k + 1..] {
            let factor = row[k] / pivot[k];
            row.iter_mut().zip(&pivot).for_each(|(x, p)| *x -= factor * p);
        }
        log += pivot[k].abs().ln();
    }
    log
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_inverse_undoes_the_map_and_knows_its_weight(d in 2..7usize, seed: u64) {
        for kind in KINDS {
            let (transport, target) = example(kind, d, seed);
            prop_assert!(transport.fits(&target));
            let (x, weights) = forward(&*transport, &target, sources(&transport.source(&target), 32, seed));
            let (mut back, mut logs) = (x.clone(), vec![0.0; x.len()]);
            transport.inverse(&target, &mut back, &mut logs);
            // The tent has two preimages, so the test is that the one found leads to the same point.
            let again = forward(&*transport, &target, back).0;
            for k in (0..x.len()).filter(|&k| weights[k].is_finite()) {
                prop_assert!((logs[k] - weights[k]).abs() < 1e-6, "{transport:?}");
                let mut pairs = x.column(k).into_iter().zip(again.column(k));
                prop_assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-9 * (1.0 + a.abs())), "{transport:?}");
            }
        }
    }

    #[test]
    fn the_weight_is_the_jacobian(d in 2..7usize, seed: u64) {
        const STEP: f64 = 1e-6;
        for kind in KINDS {
            let (transport, target) = example(kind, d, seed);
            let u = sources(&transport.source(&target), 8, seed);
            let moved = |axis: usize, step: f64| {
                let mut u = u.clone();
                u.row_mut(axis).iter_mut().for_each(|u| *u += step);
                forward(&*transport, &target, u).0
            };
            let sides = Vec::from_iter((0..d).map(|axis| [moved(axis, STEP), moved(axis, -STEP)]));
            let folds = if transport.name() == Some("tent") { d as f64 * 2f64.ln() } else { 0.0 };
            let weights = forward(&*transport, &target, u.clone()).1;
            for (k, log) in weights.into_iter().enumerate().filter(|it| it.1.is_finite()) {
                let slopes = |[up, down]: &[Rows; 2]| {
                    up.column(k).iter().zip(down.column(k)).map(|(a, b)| (a - b) / (2.0 * STEP)).collect()
                };
                let gap = log_determinant(sides.iter().map(slopes).collect()) - folds - log;
                prop_assert!((gap - transport.constant(&target).log()).abs() < 1e-3, "{transport:?}");
            }
        }
    }

    /// Any list is a legal channel. Its points must integrate another channel's density to 1, but
    /// for what a frame puts outside the target.
    #[test]
    fn the_density_of_a_channel_is_that_of_its_points(d in 2..4usize, seed: u64) {
        let len = 2048;
        for kind in KINDS {
            let (transport, target) = example(kind, d, seed);
            let own = Channel::new(Family::Sobol, vec![transport]).onto(&target, Vec::new());
            let plain = Channel::new(Family::Sobol, Vec::new()).onto(&target, Vec::new());
            let (mut u, span) = (Rows::new(d, len), Span { replicate: 0, start: 0, len, column: 0 });
            Sobol::new(Some(Seed::new(&[seed])), &Vec::from_iter(0..d), 1, len as u64).fill(span, &mut u);
            // Under an even mixture of the two, each density over their mean has a known mean.
            let (mut total, mut inside) = (0.0, 0.0);
            for (chain, is_own) in [(&own, true), (&plain, false)] {
                let (x, weights) = chain.map(u.clone());
                let (p, q) = (own.log_density(x.clone()), plain.log_density(x));
                let kept = (0..len).filter(|&k| !weights.is_zero(k));
                total += kept.clone().map(|k| 1.0 / (1.0 + (q[k] - p[k]).exp())).sum::<f64>();
                inside += if is_own { kept.count() as f64 } else { 0.0 };
            }
            prop_assert!(((total - inside) / len as f64).abs() < 0.02, "{own:?}");
        }
    }

    #[test]
    fn its_numbers_give_it_back_and_damaged_ones_never_panic(d in 2..7usize, seed: u64) {
        for kind in KINDS {
            let (transport, target) = example(kind, d, seed);
            let (key, numbers) = transport.parameters();
            prop_assert_eq!((kind.key, &numbers), (key, &read(key, &numbers).unwrap().parameters().1));
            for (row, change) in (0..numbers.len()).flat_map(|row| (0..4).map(move |change| (row, change))) {
                let mut damaged = numbers.clone();
                match change {
                    0 => drop(damaged.remove(row)),
                    1 => drop(damaged[row].pop()),
                    _ => damaged[row].iter_mut().take(1).for_each(|x| *x = [-1.0, 99.0][change - 2]),
                }
                if let Some(other) = read(key, &damaged).ok().filter(|other| other.fits(&target)) {
                    forward(&*other, &target, sources(&other.source(&target), 8, seed));
                }
            }
        }
    }
}

#[test]
fn inverses_keep_their_digits_at_the_far_ends() {
    let bent = |powers| Arc::new(Axes(vec![Shape { focus: None, powers }]));
    let depths = [0.5, 1e-3, 1e-9, 1e-20, 1e-30];
    let cases: [(Arc<dyn Transport>, Interval); 6] = [
        (Arc::new(Ends::Eased), Interval::UNIT),
        (Arc::new(Ends::Flattened), Interval::UNIT),
        (bent([2.0, 2.0]), Interval::UNIT),
        (bent([7.5, 1.0]), Interval::UNIT),
        (bent([1.0, 3.0]), Interval::LINE),
        (bent([2.5, 1.5]), Interval::LINE),
    ];
    for (transport, interval) in cases {
        let (u, target) = (Rows::from_flat(&depths, 1), [interval]);
        let (mut x, weights) = forward(&*transport, &target, u);
        let mut logs = [0.0; 5];
        transport.inverse(&target, &mut x, &mut logs);
        for k in 0..depths.len() {
            let gaps = [x.row(0)[k] / depths[k] - 1.0, logs[k] - weights[k]];
            assert!(gaps.iter().all(|gap| gap.abs() < 1e-10), "{transport:?} {k} {gaps:?}");
        }
    }
}
