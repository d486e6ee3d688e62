//! Confidence intervals.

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
    let Ok(law) = StudentsT::new(0.0, 1.0, dof) else { return f64::INFINITY };
    if tail > 1e-4 {
        return -law.inverse_cdf(tail);
    }
    // Its own inverse fails far out, where its distribution function does not.
    let halve = |[low, high]: [f64; 2], _| {
        let middle = (low * high).sqrt();
        if law.cdf(-middle) > tail { [middle, high] } else { [low, middle] }
    };
    (0..56).fold([z, 1e18], halve)[1]
}

/// An estimate that lies between two ends, by the share of its trials that were hits.
#[derive(Clone, Copy, Debug)]
pub struct Binomial {
    pub ends: [f64; 2],
    pub trials: u64,
}

impl Binomial {
    fn share(&self, value: f64) -> f64 {
        ((value - self.ends[0]) / (self.ends[1] - self.ends[0])).clamp(0.0, 1.0)
    }

    pub fn is_unanimous(&self, value: f64) -> bool {
        self.share(value).min(1.0 - self.share(value)) * (self.trials as f64) < 1e-3
    }

    /// The width of the interval of one standard error, where all trials agree.
    pub fn least_error(&self) -> f64 {
        (self.ends[1] - self.ends[0]).abs() / (self.trials + 1) as f64
    }

    /// Wilson's interval.
    pub fn interval(&self, value: f64, confidence_level: f64) -> [f64; 2] {
        let (p, pull) = (
            self.share(value),
            critical_value(confidence_level, f64::INFINITY).powi(2) / self.trials as f64,
        );
        let half = (pull * p * (1.0 - p) + pull * pull / 4.0).sqrt();
        let [a, b] = [-half, half].map(|half| {
            self.ends[0]
                + (self.ends[1] - self.ends[0])
                    * ((p + pull / 2.0 + half) / (1.0 + pull)).clamp(0.0, 1.0)
        });
        [a.min(b).min(value), a.max(b).max(value)]
    }
}
