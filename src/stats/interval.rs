//! The number of standard errors in half of a confidence interval.

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::simd::math;

/// Student's quantile for a two-sided interval. Infinite `dof` gives the normal quantile.
pub fn critical_value(confidence_level: f64, dof: f64) -> f64 {
    let tail = 0.5 * (1.0 - confidence_level);
    let z = -math::at(math::normal_quantile, tail);
    if dof > 400.0 {
        // Fisher's expansion: the incomplete beta function loses digits here.
        let square = z * z;
        let first = (square + 1.0) / 4.0;
        let second = ((5.0 * square + 16.0) * square + 3.0) / 96.0;
        let third = (((3.0 * square + 19.0) * square + 17.0) * square - 15.0) / 384.0;
        let fourth = ((((79.0 * square + 776.0) * square + 1482.0) * square - 1920.0) * square
            - 945.0)
            / 92160.0;
        return z * (1.0 + (first + (second + (third + fourth / dof) / dof) / dof) / dof);
    }
    StudentsT::new(0.0, 1.0, dof).map_or(f64::INFINITY, |law| -law.inverse_cdf(tail))
}
