//! The vector math against correctly rounded functions, on every instruction set.

use proptest::prelude::*;

use super::*;
use crate::simd::for_each_instruction_set;
use crate::testing::seeded;

const SPECIAL: [f64; 22] = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    0.5,
    2.0,
    -2.0,
    -3.0,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
    f64::MAX,
    f64::MIN,
    f64::MIN_POSITIVE,
    5e-324,
    -5e-324,
    709.78,
    709.79,
    -745.13,
    -745.14,
    1e22,
    -708.5,
];

fn ulps(a: f64, b: f64) -> u64 {
    if a.is_nan() || b.is_nan() {
        return if a.is_nan() && b.is_nan() { 0 } else { u64::MAX };
    }
    if a.is_sign_negative() != b.is_sign_negative() || a.is_infinite() != b.is_infinite() {
        return u64::MAX;
    }
    a.to_bits().abs_diff(b.to_bits())
}

/// Every bit pattern, ordinary numbers at several scales, and the hard cases of each function.
fn numbers() -> impl Strategy<Value = f64> {
    prop_oneof![
        any::<u64>().prop_map(f64::from_bits),
        -1.0..1.0,
        -30.0..30.0,
        -750.0..750.0,
        -2e9..2e9,
        (-1.0..1.0, 0..60).prop_map(|(x, k): (f64, i32)| 1.0 + x * 0.5f64.powi(k)),
        (0..1_000_000).prop_map(|k| f64::from(k) * std::f64::consts::FRAC_PI_2),
        (-9..9).prop_map(f64::from),
        prop::sample::select(SPECIAL.to_vec()),
    ]
}

fn check(kernel: fn(&[f64], &mut [f64]), exact: fn(f64) -> f64, x: &[f64], limit: u64) {
    let exact = Vec::from_iter(x.iter().copied().map(exact));
    // In order of size, each number has neighbours like itself, where at random they are unlike it.
    let mut order = Vec::from_iter(0..x.len());
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    let sorted = Vec::from_iter(order.iter().map(|&k| x[k]));
    for_each_instruction_set(|| {
        let (mut out, mut again) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        kernel(x, &mut out);
        kernel(&sorted, &mut again);
        for (&k, other) in order.iter().zip(again) {
            let (x, y) = (x[k], out[k]);
            assert!(ulps(y, exact[k]) <= limit, "at {x:e}: {y:e}, not {:e}", exact[k]);
            assert_eq!(ulps(y, other), 0, "the lane at {x:e} depends on its neighbours");
        }
        for (&x, &y) in x.iter().zip(&out).step_by(WIDTH) {
            assert_eq!(ulps(y, at(kernel, x)), 0, "{x:e} has another value alone");
        }
    });
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn functions_are_within_4_ulp(x in prop::collection::vec(numbers(), 1..300)) {
        check(exp, pxfm::f_exp, &x, 4);
        check(log, pxfm::f_log, &x, 4);
        check(sin, pxfm::f_sin, &x, 4);
        check(cos, pxfm::f_cos, &x, 4);
        check(tan, pxfm::f_tan, &x, 4);
        check(expm1, pxfm::f_expm1, &x, 4);
        check(log1p, pxfm::f_log1p, &x, 4);
        check(sinh, pxfm::f_sinh, &x, 4);
        check(cosh, pxfm::f_cosh, &x, 4);
        check(tanh, pxfm::f_tanh, &x, 4);
        check(erf, pxfm::f_erf, &x, 4);
        check(erfc, pxfm::f_erfc, &x, 6);
    }

    #[test]
    fn atan2_is_within_4_ulp(points in prop::collection::vec((numbers(), numbers()), 1..300)) {
        let (y, x): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
        for_each_instruction_set(|| {
            let mut out = vec![0.0; x.len()];
            atan2(&y, &x, &mut out);
            for ((&y, &x), &z) in y.iter().zip(&x).zip(&out) {
                assert!(ulps(z, y.atan2(x)) <= 4, "at {y:e}, {x:e}: {z:e}, not {:e}", y.atan2(x));
            }
        });
    }

    #[test]
    fn exp_of_moderate_numbers_is_within_4_ulp(x in prop::collection::vec(-707.0..707.0, 1..300)) {
        check(exp, pxfm::f_exp, &x, 4);
    }

    #[test]
    fn pow_is_within_4_ulp(
        cases in prop::collection::vec((numbers(), numbers(), -740.0..709.0, any::<bool>()), 1..300)
    ) {
        // Half of the exponents are chosen to put the result anywhere in the range of a double.
        let (x, y): (Vec<f64>, Vec<f64>) = cases
            .iter()
            .map(|&(x, y, log, aimed): &(f64, f64, f64, bool)| (x, if aimed { log / x.ln() } else { y }))
            .unzip();
        for_each_instruction_set(|| {
            let mut out = vec![0.0; x.len()];
            pow(&x, &y, &mut out);
            for ((&x, &y), &z) in x.iter().zip(&y).zip(&out) {
                assert!(ulps(z, x.powf(y)) <= 4, "{x:e}^{y:e}: {z:e}, not {:e}", x.powf(y));
            }
        });
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn inverses_and_log_gamma_are_as_close(x in prop::collection::vec(numbers(), 1..200)) {
        check(atan, pxfm::f_atan, &x, 4);
        check(asin, pxfm::f_asin, &x, 4);
        check(acos, pxfm::f_acos, &x, 4);
        check(asinh, pxfm::f_asinh, &x, 4);
        check(acosh, pxfm::f_acosh, &x, 4);
        check(atanh, pxfm::f_atanh, &x, 4);
        check(cbrt, pxfm::f_cbrt, &x, 1);
        check(log_gamma, scalar_log_gamma, &x, 10);
    }
}

#[test]
fn the_normal_quantile_knows_its_ends() {
    for_each_instruction_set(|| {
        let mut out = [1.0; 6];
        normal_quantile(&[0.0, 1.0, 0.5, -0.1, 1.1, f64::NAN], &mut out);
        assert_eq!(out[..3], [f64::NEG_INFINITY, f64::INFINITY, 0.0]);
        assert!(out[3..].iter().all(|x| x.is_nan()));
    });
}
