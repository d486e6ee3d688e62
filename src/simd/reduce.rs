//! Sums and extremes of arrays. The order of additions is the same on every instruction set.

use super::kernel;
use super::vector::*;

/// What one pass over an array shows. `sizes` is not finite if any element is not.
#[derive(Clone, Copy, Debug)]
pub struct Survey {
    pub sum: f64,
    /// The sum of absolute values.
    pub sizes: f64,
    pub least: f64,
    pub greatest: f64,
}

/// Sums of the deviations from a centre.
#[derive(Clone, Copy, Debug)]
pub struct Deviations {
    pub sum: f64,
    pub squares: f64,
}

kernel! {
    pub fn survey(simd, values: &[f64]) -> Survey {
        let (whole, rest) = values.as_chunks::<LANES>();
        let (mut sum, mut sizes) = (Vector::splat(simd, 0.0), Vector::splat(simd, 0.0));
        let (mut least, mut greatest) = (all(sum, f64::INFINITY), all(sum, f64::NEG_INFINITY));
        for &lanes in whole {
            let x = Vector::load_array(simd, lanes);
            (sum, sizes) = (sum + x, sizes + x.abs());
            (least, greatest) = (least.min(x), greatest.max(x));
        }
        let mut survey = Survey {
            sum: sum.reduce_sum(),
            sizes: sizes.reduce_sum(),
            least: least.reduce_min(),
            greatest: greatest.reduce_max(),
        };
        for &x in rest {
            (survey.sum, survey.sizes) = (survey.sum + x, survey.sizes + x.abs());
            (survey.least, survey.greatest) = (survey.least.min(x), survey.greatest.max(x));
        }
        survey
    }

    pub fn deviations(simd, values: &[f64], center: f64) -> Deviations {
        let (whole, rest) = values.as_chunks::<LANES>();
        let (mut sum, mut squares) = (Vector::splat(simd, 0.0), Vector::splat(simd, 0.0));
        for &lanes in whole {
            let deviation = Vector::load_array(simd, lanes) - center;
            (sum, squares) = (sum + deviation, squares + deviation * deviation);
        }
        let (mut sum, mut squares) = (sum.reduce_sum(), squares.reduce_sum());
        for deviation in rest.iter().map(|x| x - center) {
            (sum, squares) = (sum + deviation, squares + deviation * deviation);
        }
        Deviations { sum, squares }
    }

    /// The sum of (a - `a_center`) (b - `b_center`).
    pub fn centered_dot(simd, a: &[f64], a_center: f64, b: &[f64], b_center: f64) -> f64 {
        let mut sum = Vector::splat(simd, 0.0);
        let ((a_whole, a_rest), (b_whole, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
        for (&a, &b) in a_whole.iter().zip(b_whole) {
            sum += (Vector::load_array(simd, a) - a_center) * (Vector::load_array(simd, b) - b_center);
        }
        let rest = a_rest.iter().zip(b_rest).map(|(a, b)| (a - a_center) * (b - b_center));
        sum.reduce_sum() + rest.sum::<f64>()
    }

    /// The dot product of each row with itself and each later one, in the upper triangle of `out`.
    /// The rows are whole vectors, and their number is a multiple of 4.
    pub fn gram(simd, rows: &[[f64; LANES]], count: usize, out: &mut [f64]) {
        let len = rows.len() / count;
        let row = |i: usize| &rows[i * len..][..len];
        for first in (0..count).step_by(4) {
            let others = [row(first), row(first + 1), row(first + 2), row(first + 3)];
            for i in 0..first + 4 {
                let (own, mut sums) = (row(i), [Vector::splat(simd, 0.0); 4]);
                for k in 0..len {
                    let x = Vector::load_array(simd, own[k]);
                    for (sum, other) in sums.iter_mut().zip(others) {
                        *sum = Vector::load_array(simd, other[k]).mul_add(x, *sum);
                    }
                }
                for (out, sum) in out[i * count + first..].iter_mut().zip(sums) {
                    *out = sum.reduce_sum();
                }
            }
        }
    }

    pub fn all_finite(_simd, values: &[f64]) -> bool {
        values.iter().fold(0, |bad, x| bad | u64::from(!x.is_finite())) == 0
    }

    /// Appends the values below `low` or above `high`. Quick where they are rare.
    pub fn outside(simd, values: &[f64], low: f64, high: f64, found: &mut Vec<f64>) {
        let (whole, rest) = values.as_chunks::<LANES>();
        for lanes in whole {
            let x = Vector::load_array(simd, *lanes);
            let mut beyond = (x.simd_lt(low) | x.simd_gt(high)).to_bitmask();
            while beyond != 0 {
                found.push(lanes[beyond.trailing_zeros() as usize]);
                beyond &= beyond - 1;
            }
        }
        found.extend(rest.iter().filter(|&&x| x < low || x > high));
    }
}

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < LANES {
        // The same bits, without the choice of an instruction set.
        return 0.0 + a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    }
    centered_dot(a, 0.0, b, 0.0)
}
