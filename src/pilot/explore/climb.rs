//! Many climbs at once, each by the quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno.

use crate::error::Result;
use crate::pilot::Pilot;
use crate::pilot::gaussian::moved;
use crate::pilot::landscape::{Answer, Landscape, Query};
use crate::simd::linear;
use crate::simd::reduce::dot;
use crate::simd::square::Square;

/// A climb has ended where its next step promises so little, in the logarithm.
const LEVEL: f64 = 1e-3;

/// Slopes so many times those of a typical point.
const CLIFF: f64 = 1e3;

/// Trials in a row that may fail to rise.
const MAX_FAILURES: usize = 12;

/// A path is kept down to e^-16 of the height reached.
const PATH_DEPTH: f64 = 16.0;

pub struct Climb {
    pub point: Vec<f64>,
    pub height: f64,
    pub term: usize,
    /// Minus the inverse of the Hessian, as far as that is known.
    pub metric: Square,
    /// Whether it came to a summit, or as near to one as an edge lets it.
    pub has_ended: bool,
    /// Whether its last step hardly rose.
    pub has_stalled: bool,
    /// Whether its start owes nothing to a known mode, so that its end says how likely that is.
    pub is_fair: bool,
    /// The last stretch of its way, with the heights there.
    pub path: Vec<(Vec<f64>, f64)>,
    slopes: Vec<f64>,
    direction: Vec<f64>,
    length: f64,
    steps: usize,
    failures: usize,
    widths: Vec<f64>,
    first_metric: Square,
    /// The length of the slopes in that metric, when the climb last took it up.
    steepness: f64,
}

impl Climb {
    pub fn new(point: Vec<f64>, term: usize, metric: Square) -> Self {
        let (zeros, widths) = (vec![0.0; point.len()], widths(&metric));
        let (slopes, direction, height) = (zeros.clone(), zeros, f64::NEG_INFINITY);
        Self {
            point,
            height,
            term,
            first_metric: metric.clone(),
            steepness: 0.0,
            metric,
            has_ended: false,
            has_stalled: false,
            is_fair: true,
            path: Vec::new(),
            slopes,
            direction,
            length: 0.0,
            steps: 0,
            failures: 0,
            widths,
        }
    }

    /// The rise that the slopes promise for the next trial.
    fn promise(&self) -> f64 {
        self.length * dot(&self.slopes, &self.direction)
    }

    fn query(&self) -> Query<'_> {
        let (point, least) =
            (moved(&self.point, self.length, &self.direction), self.height + 1e-4 * self.promise());
        Query { point, term: self.term, widths: &self.widths, least }
    }

    /// False if it is to stop.
    fn advance(&mut self, (height, slopes): Answer) -> bool {
        let Some(slopes) = slopes else {
            // The top of the parabola through what is known of the line.
            let top = 0.5 * self.promise() / (self.promise() + self.height - height);
            self.length *= if top > 0.0 { top.clamp(1e-3, 0.5) } else { 0.1 };
            self.failures += 1;
            self.has_ended =
                self.steps > 0 && (self.failures == MAX_FAILURES || self.promise() < 0.01 * LEVEL);
            return self.steps > 0 && !self.has_ended;
        };
        let step = Vec::from_iter(self.direction.iter().map(|x| x * self.length));
        if self.steps > 0 {
            self.learn(&step, &moved(&self.slopes, -1.0, &slopes));
        }
        // On a cliff, each Newton step gains one e-fold. Where the slope outlasts a step, the next is longer.
        let is_short = self.steps > 0
            && dot(&slopes, &step) > 0.25 * self.promise()
            && height > self.height + 20.0;
        let mut length = if is_short { (2.0 * self.length).clamp(1.0, 8.0) } else { 1.0 };
        // What it learned on a cliff says nothing of the ground above.
        let steepness = dot(&slopes, &self.first_metric.apply(&slopes)).sqrt();
        if self.steepness > CLIFF && steepness < self.steepness / CLIFF.sqrt() {
            (self.metric, self.widths) = (self.first_metric.clone(), widths(&self.first_metric));
            (self.steps, self.steepness, length) =
                (0, steepness, (CLIFF.sqrt() / steepness).min(1.0));
        }
        self.steepness = self.steepness.max(steepness);
        (self.point, self.direction) = (moved(&self.point, 1.0, &step), self.metric.apply(&slopes));
        let rise = height - self.height;
        (self.height, self.slopes, self.length, self.failures) = (height, slopes, length, 0);
        (self.steps, self.has_stalled) = (self.steps + 1, rise < LEVEL);
        self.path.retain(|it| it.1 > height - PATH_DEPTH);
        if self.path.last().is_none_or(|last| height > last.1 + 1.0) {
            self.path.push((self.point.clone(), height));
        }
        let is_level = !(self.promise() > LEVEL || rise > 10.0 * LEVEL);
        // Along a curved ridge the metric shrinks, and promises too little.
        self.has_ended = is_level && self.promise() < 1e-3 * LEVEL;
        !self.has_ended
    }

    /// From a step, and the fall of the slopes along it.
    fn learn(&mut self, step: &[f64], fall: &[f64]) {
        let (curvature, mut image) = (dot(step, fall), self.metric.apply(fall));
        let factor = match curvature / dot(fall, &image) {
            // The slope has not lessened, so longer steps are safe.
            _ if curvature <= 0.0 => 4.0,
            // The scaling of Oren and Luenberger: always at first, and later only upwards.
            ratio if self.steps == 1 => ratio.clamp(1e-12, 1e6),
            ratio => ratio.clamp(1.0, 4.0),
        };
        if factor.is_finite() {
            linear::scale_and_shift(&mut self.metric.entries, factor, 0.0);
            linear::scale_and_shift(&mut image, factor, 0.0);
        }
        if curvature > 0.0 {
            let along = (1.0 + dot(fall, &image) / curvature) / curvature;
            for row in 0..step.len() {
                linear::add_scaled(
                    &mut self.metric[row],
                    along * step[row] - image[row] / curvature,
                    step,
                );
                linear::add_scaled(&mut self.metric[row], -step[row] / curvature, &image);
            }
        }
        self.widths = widths(&self.metric);
    }
}

fn widths(metric: &Square) -> Vec<f64> {
    (0..metric.size).map(|axis| metric[axis][axis].abs().sqrt()).collect()
}

/// Advances the climbs together until each has ended or `is_known`, as far as the budget goes.
pub fn run(
    pilot: &mut Pilot<'_>,
    landscape: &Landscape,
    climbs: &mut [Climb],
    budget: u64,
    is_known: &dyn Fn(&Climb) -> bool,
) -> Result<()> {
    let (end, mut active) = (pilot.ledger.spent + budget, Vec::from_iter(climbs));
    for _ in 0..60 + 4 * pilot.dimension() {
        active.truncate((end.saturating_sub(pilot.ledger.spent) / landscape.cost()) as usize);
        if active.is_empty() {
            break;
        }
        let mut answers =
            landscape.ask(pilot, &Vec::from_iter(active.iter().map(|it| it.query())))?.into_iter();
        active.retain_mut(|climb| {
            answers.next().is_some_and(|it| climb.advance(it)) && !is_known(climb)
        });
    }
    Ok(())
}
