//! The map from the unit interval to one interval of the domain, finite or not.
//!
//! A finite interval with nothing special is reached by a linear map. Two steps may bend it:
//!
//! 1. t = s^p / (s^p + (1 - s)^q) crowds points at an end where the integrand is singular.
//! 2. x = c + k (1 / (1 - y) - 1 / y), with y linear in t, focuses on a centre c. Its tails
//!    fall as 1 / x^2, and it reaches infinite limits.
//!
//! Both carry the distance to the upper end beside that to the lower, to keep its digits.

use serde::{Deserialize, Serialize};

use super::{Interval, Weights};
use crate::function::Scratch;
use crate::simd::vector::*;
use crate::simd::{kernel, linear, math};
use crate::wide::Wide;

/// The closest that a point comes to an infinite end, so that its weight cannot overflow.
const REACH: f64 = 1e-100;

/// The largest double below 1.
const LAST: f64 = 1.0 - f64::EPSILON / 2.0;

/// On the whole line, half of the points fall within `scale` of `center`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Focus {
    pub center: f64,
    pub scale: f64,
}

impl Focus {
    /// Where to look when nothing is known of the integrand.
    pub fn default_in(interval: Interval) -> Self {
        let center = 0f64.clamp(interval.low, interval.high);
        Self { center, scale: (center.abs() * 1e-6).max(1.0) }
    }
}

/// What a pilot has learned of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub focus: Option<Focus>,
    /// The powers p and q.
    pub powers: [f64; 2],
}

impl Default for Shape {
    fn default() -> Self {
        Self { focus: None, powers: [1.0; 2] }
    }
}

/// The second step. Each pair holds a number y and 1 - y.
#[derive(Clone, Copy, Debug)]
struct Lens {
    center: f64,
    gain: f64,
    start: [f64; 2],
    end: [f64; 2],
    span: f64,
}

impl Lens {
    fn new(interval: Interval, focus: Focus) -> Self {
        let center = focus.center.clamp(interval.low, interval.high);
        let gain = 0.375 * focus.scale.min(interval.width());
        let mut lens = Self { center, gain, start: [0.0; 2], end: [0.0; 2], span: 0.0 };
        (lens.start, lens.end) = (lens.invert(interval.low), lens.invert(interval.high));
        lens.span = lens.end[0] - lens.start[0];
        lens
    }

    #[inline(always)]
    fn invert(&self, x: f64) -> [f64; 2] {
        let z = ((x - self.center) / self.gain).abs();
        let near = 2.0 / (2.0 + z + if z < 1e100 { (z * z + 4.0).sqrt() } else { z });
        if x < self.center { [near, 1.0 - near] } else { [1.0 - near, near] }
    }
}

#[derive(Clone, Debug)]
pub struct Axis {
    interval: Interval,
    powers: [f64; 2],
    lens: Option<Lens>,
}

impl Axis {
    pub fn new(interval: Interval, shape: Shape) -> Self {
        let focus =
            shape.focus.or_else(|| (!interval.is_finite()).then(|| Focus::default_in(interval)));
        Self { interval, powers: shape.powers, lens: focus.map(|focus| Lens::new(interval, focus)) }
    }

    pub fn is_linear(&self) -> bool {
        self.lens.is_none() && self.powers == [1.0; 2]
    }

    pub fn is_identity(&self) -> bool {
        self.is_linear() && self.interval == Interval::UNIT
    }

    /// The part of the Jacobian that is the same at every point. [`Self::apply`] leaves it out.
    pub fn constant(&self) -> Wide {
        Wide::from(self.lens.map_or(self.interval.width(), |lens| 8.0 * lens.gain * lens.span))
    }

    pub fn apply(&self, s: &mut [f64], weights: &mut Weights, scratch: &mut Scratch) {
        self.apply_with_complements(s, 0.0, weights, scratch);
    }

    /// A point that a bend brings within `near` of a finite upper end is given as minus its
    /// distance from that end.
    pub fn apply_with_complements(
        &self,
        s: &mut [f64],
        near: f64,
        weights: &mut Weights,
        scratch: &mut Scratch,
    ) {
        if self.is_linear() {
            return self.interval.stretch(s);
        }
        let weights = weights.for_axis(scratch);
        scratch.with(|rows, _| {
            rows.reshape(4, s.len());
            let [t, rest, from_low, from_high] = rows.first_rows();
            split(s, t, rest);
            if self.powers != [1.0; 2] {
                for (base, power, out) in
                    [(&*t, self.powers[0], &mut *from_low), (rest, self.powers[1], from_high)]
                {
                    raise(base, power, out, s);
                }
                crowd(t, rest, from_low, from_high, self.powers, weights);
            }
            match &self.lens {
                Some(lens) => focus(t, rest, lens, (self.interval, near), s, weights),
                None => place(t, rest, (self.interval, near), s),
            }
        });
    }

    pub fn at(&self, s: f64) -> f64 {
        let (mut x, mut weights) = ([s], Weights::default());
        weights.reset(1);
        self.apply(&mut x, &mut weights, &mut Scratch::default());
        x[0]
    }

    /// The whole Jacobian at one point.
    pub fn slope(&self, s: f64) -> f64 {
        self.slopes(&[s])[0] * self.constant().to_f64()
    }

    /// The s that maps to `x`.
    pub fn invert(&self, x: f64) -> f64 {
        let mut s = [x];
        self.invert_all(&mut s);
        s[0]
    }

    /// The Jacobians, without [`Self::constant`].
    pub fn slopes(&self, s: &[f64]) -> Vec<f64> {
        let s = Vec::from_iter(s.iter().map(|s| s.clamp(REACH, LAST)));
        let rest = Vec::from_iter(s.iter().map(|s| 1.0 - s));
        let [mut low, high] =
            [(&s, self.powers[0]), (&rest, self.powers[1])].map(|(base, power)| {
                let mut out = vec![0.0; s.len()];
                raise(base, power, &mut out, &mut vec![0.0; s.len()]);
                out
            });
        bend(&s, &mut low, &high, self.powers, self.lens.as_ref());
        low
    }

    /// Replaces each x by the s that maps to it.
    pub fn invert_all(&self, x: &mut [f64]) {
        let mut rests = vec![0.0; x.len()];
        unfocus(x, &mut rests, self.interval, self.lens.as_ref());
        let [p, q] = self.powers;
        if self.powers == [1.0; 2] {
            return x.iter_mut().for_each(|t| *t = t.min(1.0));
        }
        let roots = if self.powers == [2.0; 2] {
            x.iter().zip(&rests).map(|(t, rest)| t.sqrt() / (t.sqrt() + rest.sqrt())).collect()
        } else {
            uncrowd(x, &rests, [p, q])
        };
        for ((t, rest), s) in x.iter_mut().zip(rests).zip(roots) {
            *t = if *t == 0.0 || rest == 0.0 { t.min(1.0) } else { s };
        }
    }
}

fn raise(base: &[f64], power: f64, out: &mut [f64], spare: &mut [f64]) {
    if power == 1.0 || power == 2.0 {
        out.copy_from_slice(base);
        if power == 2.0 {
            linear::multiply_by(out, base);
        }
    } else {
        math::log(base, spare);
        linear::scale_and_shift(spare, power, 0.0);
        math::exp(spare, out);
    }
}

/// Undoes the first step, by Newton's method on z = log(s / (1 - s)). In that, log(t / (1 - t)) is
/// nearly linear.
fn uncrowd(t: &[f64], rests: &[f64], [p, q]: [f64; 2]) -> Vec<f64> {
    let [mut targets, mut small, mut spare] = [(); 3].map(|()| vec![0.0; t.len()]);
    math::log(&Vec::from_iter(t.iter().zip(rests).map(|(t, rest)| t / rest)), &mut targets);
    let mut z = Vec::from_iter(targets.iter().map(|&it| it / if it < 0.0 { p } else { q }));
    // The s of a z, given e^-|z|.
    let logistic = |z: f64, small: f64| if z < 0.0 { small } else { 1.0 } / (1.0 + small);
    for step in 0.. {
        spare.iter_mut().zip(&z).for_each(|(it, z)| *it = -z.abs());
        math::exp(&spare, &mut small);
        if step == 8 {
            break;
        }
        math::log1p(&small, &mut spare);
        for (((z, target), &small), log) in z.iter_mut().zip(&targets).zip(&small).zip(&spare) {
            let gap = *z * if *z < 0.0 { p } else { q } + (q - p) * log - target;
            *z -= gap / (p + (q - p) * logistic(*z, small));
        }
    }
    z.into_iter().zip(small).map(|(z, small)| logistic(z, small)).collect()
}

kernel! {
    /// Undoes the second step: each x becomes its t, with 1 - t beside it.
    fn unfocus(_simd, x: &mut [f64], rests: &mut [f64], interval: Interval, lens: Option<&Lens>) {
        for (x, rest) in x.iter_mut().zip(rests) {
            let (gone, left, span) = match lens {
                Some(lens) => {
                    let y = lens.invert(*x);
                    (y[0] - lens.start[0], y[1] - lens.end[1], lens.span)
                }
                None => (*x - interval.low, interval.high - *x, interval.high - interval.low),
            };
            (*x, *rest) = ((gone / span).max(0.0), (left / span).max(0.0));
        }
    }

    /// Replaces s^p by the Jacobian, given (1 - s)^q.
    fn bend(_simd, s: &[f64], low: &mut [f64], high: &[f64], powers: [f64; 2], lens: Option<&Lens>) {
        for ((low, high), s) in low.iter_mut().zip(high).zip(s) {
            let (t, rest) = (*low / (*low + high), high / (*low + high));
            *low = t * rest * (powers[0] / s + powers[1] / (1.0 - s));
            if let Some(lens) = lens {
                let (y, y_rest) = (lens.start[0] + t * lens.span, lens.end[1] + rest * lens.span);
                *low *= (1.0 / (y * y) + 1.0 / (y_rest * y_rest)) / 8.0;
            }
        }
    }

    fn split(simd, s: &[f64], t: &mut [f64], rest: &mut [f64]) {
        for start in starts(s.len()) {
            let s = load(simd, s, start).max(REACH).min(LAST);
            store(s, t, start);
            store(-s + 1.0, rest, start);
        }
    }

    fn crowd(
        simd, t: &mut [f64], rest: &mut [f64], from_low: &[f64], from_high: &[f64], powers: [f64; 2],
        weights: &mut [f64],
    ) {
        for start in starts(t.len()) {
            let (s, s_rest) = (load(simd, t, start), load(simd, rest, start));
            let (low, high) = (load(simd, from_low, start), load(simd, from_high, start));
            let inverse = all(s, 1.0) / (low + high);
            let (low, high) = (low * inverse, high * inverse);
            let slope = low * high * s_rest.mul_add(powers[0], s * powers[1]) / (s * s_rest);
            store(low, t, start);
            store(high, rest, start);
            store(load(simd, weights, start) * slope, weights, start);
        }
    }

    fn place(simd, t: &[f64], rest: &[f64], ends: (Interval, f64), x: &mut [f64]) {
        let ((interval, near), (least, greatest)) = (ends, ends.0.inside());
        for start in starts(t.len()) {
            let (t, distance) = (load(simd, t, start), load(simd, rest, start) * interval.width());
            let from_low = t.mul_add(interval.width(), interval.low);
            let point = t.simd_lt(0.5).select(from_low, -distance + interval.high);
            let point = point.max(least).min(greatest);
            store(distance.simd_lt(near).select(-distance.max(1e-300), point), x, start);
        }
    }

    fn focus(
        simd, t: &[f64], rest: &[f64], lens: &Lens, ends: (Interval, f64), x: &mut [f64],
        weights: &mut [f64]
    ) {
        let ((interval, near), (least, greatest)) = (ends, ends.0.inside());
        let (start_inverse, end_inverse) = (lens.start.map(f64::recip), lens.end.map(f64::recip));
        for start in starts(t.len()) {
            let (gone, left) = (load(simd, t, start) * lens.span, load(simd, rest, start) * lens.span);
            let (y, y_rest) = (gone + lens.start[0], left + lens.end[1]);
            let inverse = all(y, 1.0) / (y * y_rest).max(REACH);
            let (over_y, over_rest) = (y_rest * inverse, y * inverse);
            let mut point = (over_rest - over_y).mul_add(lens.gain, lens.center);
            // Near a finite end, measure from that end.
            if interval.low.is_finite() {
                let inverse = over_y.mul_add(start_inverse[0], over_rest * start_inverse[1]);
                let distance = gone * inverse * lens.gain;
                let reach = (point - lens.center).abs().mul_add(2.0, lens.gain);
                point = distance.simd_lt(reach).select(distance + interval.low, point);
            }
            if interval.high.is_finite() {
                let inverse = over_y.mul_add(end_inverse[0], over_rest * end_inverse[1]);
                let distance = left * inverse * lens.gain;
                let reach = (point - lens.center).abs().mul_add(2.0, lens.gain);
                point = distance.simd_lt(reach).select(-distance + interval.high, point);
                point = point.max(least).min(greatest);
                point = distance.simd_lt(near).select(-distance.max(1e-300), point);
            } else {
                point = point.max(least).min(greatest);
            }
            store(point, x, start);
            let slope = over_y.mul_add(over_y, over_rest * over_rest) * 0.125;
            let slope = (y * y_rest).simd_lt(REACH).select(all(y, 0.0), slope);
            store(load(simd, weights, start) * slope, weights, start);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn the_weight_is_the_slope_and_invert_undoes_the_map(
            low in prop::sample::select(vec![f64::NEG_INFINITY, -30.0, 0.0]),
            high in prop::sample::select(vec![f64::INFINITY, 2.0]),
            focus in prop::option::of((-3.0..3.0, 0.01..10.0)),
            powers in [prop_oneof![Just(1.0), 1.0..4.0], prop_oneof![Just(1.0), 1.0..4.0]],
            s in 0.05..0.95,
        ) {
            let focus = focus.map(|(center, scale)| Focus { center, scale });
            let axis = Axis::new(Interval { low, high }, Shape { focus, powers });
            let (mut x, mut weights) = ([s - 1e-5, s, s + 1e-5], Weights::default());
            weights.reset(3);
            axis.apply(&mut x, &mut weights, &mut Scratch::default());
            let slope = weights.linear_mut()[1] * axis.constant().to_f64();
            prop_assert!(((x[2] - x[0]) / 2e-5 / slope - 1.0).abs() < 1e-5);
            prop_assert!((axis.slope(s) / slope - 1.0).abs() < 1e-10);
            prop_assert!((axis.invert(x[1]) - s).abs() < 1e-8);
        }
    }
}
