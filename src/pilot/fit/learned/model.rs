//! What is learned: a mixture of flows on whole lines, over a uniform floor.

use std::sync::Arc;

use crate::function::Scratch;
use crate::maps::Interval;
use crate::maps::axes::Axes;
use crate::maps::axis::{Focus, Shape};
use crate::maps::channel::{Chain, Channel};
use crate::maps::frame::Frame;
use crate::maps::mixture::{Mixture, Part};
use crate::maps::polar::Polar;
use crate::maps::tails::HeavyTails;
use crate::maps::transport::Target;
use crate::maps::transport::Transport;
use crate::maps::triangular::{Layout, Triangular};
use crate::maps::unbounded::Unbounded;
use crate::maps::{Weights, scores};
use crate::pilot::explore::modes::Mode;
use crate::pilot::gaussian::{Gaussian, moved};
use crate::pilot::landscape::Landscape;
use crate::pilot::log_mean;
use crate::points::Family;
use crate::points::sobol::Sobol;
use crate::points::{Seed, Span};
use crate::rows::Rows;
use crate::simd::linear;
use crate::simd::square::Square;

/// The share of the points that a halo takes.
pub const HALO: f64 = 0.125;

/// A density that is not normalised: it stands for the integrand's size itself.
#[derive(Clone)]
pub struct Model {
    pub map: Unbounded,
    pub components: Vec<Component>,
    /// The logarithm of the mass that is spread evenly over a box.
    pub floor: Option<f64>,
    /// Whether its mixture has the channel of [`Model::halo`], which no fit sees.
    pub has_halo: bool,
}

#[derive(Clone)]
pub struct Component {
    pub log_mass: f64,
    /// A fixed whitening, so that the layers see numbers near 1.
    pub frame: Arc<Frame>,
    /// From the frame to normal scores. There is at least one.
    pub layers: Vec<Triangular>,
}

impl Component {
    pub fn new(gaussian: &Gaussian, log_mass: f64) -> Option<Self> {
        let frame = Frame {
            center: gaussian.center.clone(),
            factor: gaussian.factor.lower_factor()?.entries,
        };
        let layers =
            vec![Triangular::identity(Layout { dimension: frame.center.len(), parents: None })];
        let is_finite = log_mass.is_finite() && frame.center.iter().all(|x| x.is_finite());
        is_finite.then(|| Self { log_mass, frame: Arc::new(frame), layers })
    }

    /// In the coordinates of a map.
    pub fn of_mode(mode: &Mode, landscape: &Landscape, map: &Unbounded) -> Option<Self> {
        Self::new(
            &mode.gaussian.carried(&landscape.target.intervals, Some(&landscape.map), Some(map)),
            mode.log_mass,
        )
    }

    pub fn is_gaussian(&self) -> bool {
        self.layers.iter().all(|layer| layer.layout.parents.is_none())
    }

    /// The Gaussian that agrees with it one width out along each axis of its scores.
    pub fn gaussian(&self) -> Gaussian {
        let d = self.frame.center.len();
        let mut y = Rows::new(d, 2 * d);
        y.iter_mut()
            .enumerate()
            .for_each(|(axis, row)| row[2 * axis..][..2].copy_from_slice(&[1.0, -1.0]));
        self.generate(&mut y);
        let middle = Vec::from_iter(y.iter().map(|row| row.iter().sum::<f64>() / row.len() as f64));
        let own = Square::from_fn(d, &|i, j| 0.5 * (y.row(i)[2 * j] - y.row(i)[2 * j + 1]));
        let frame = self.frame_factor();
        Gaussian {
            center: moved(&self.frame.center, 1.0, &frame.apply(&middle)),
            factor: frame.times(&own),
        }
    }

    /// Nearly the same density, with a frame that whitens it and coordinates that have unit widths.
    pub fn reframed(&self) -> Option<Self> {
        let new = Self::new(&self.gaussian(), self.log_mass)?;
        if self.is_gaussian() {
            return Some(new);
        }
        let (d, mut first) = (self.frame.center.len(), self.layers[0].clone());
        let mut x = Rows::new(d, 128);
        Sobol::new(Some(Seed::new(&[])), &Vec::from_iter(0..d), 1, 128)
            .fill(Span { replicate: 0, start: 0, len: 128, column: 0 }, &mut x);
        x.iter_mut().for_each(|u| scores::from_unit(u, &mut [0.0; 128]));
        self.generate(&mut x);
        for (axis, row) in first.layout.rows().into_iter().enumerate().take(first.layout.parents?) {
            let mut y = vec![first.numbers[row.start + d]; x.len()];
            x.iter()
                .zip(&first.numbers[row])
                .for_each(|(x, &entry)| linear::add_scaled(&mut y, entry, x));
            // A few points of a chain of bends may lie wildly far out.
            y.sort_by(f64::total_cmp);
            let [low, center, high] = [20, 64, 107].map(|rank| y[rank]);
            let width = 0.5 * (high - low);
            if center.abs() > 1.0 || width.ln().abs() > 0.5 {
                first = first.standardized(axis, center, width.min(10.0))?;
            }
        }
        let back = self.frame_factor().inverse()?.0;
        let first = first.after(
            &back.times(&new.frame_factor()),
            &back.apply(&moved(&new.frame.center, -1.0, &self.frame.center)),
        )?;
        Some(Self { layers: [&[first], &self.layers[1..]].concat(), ..new })
    }

    pub fn frame_factor(&self) -> Square {
        Square { size: self.frame.center.len(), entries: self.frame.factor.clone() }
    }

    /// From normal scores to the frame.
    fn generate(&self, z: &mut Rows) {
        let mut logs = vec![0.0; z.len()];
        self.layers
            .iter()
            .rev()
            .for_each(|layer| layer.generate(z, &mut logs, &mut Scratch::default()));
    }

    /// From the cube to the lines.
    fn transports(&self, tails: HeavyTails) -> Vec<Arc<dyn Transport>> {
        let mut all: Vec<Arc<dyn Transport>> = vec![Arc::new(tails)];
        for layer in self.layers.iter().rev() {
            if layer.layout.parents.is_some()
                || layer.numbers != Triangular::identity(layer.layout).numbers
            {
                all.push(Arc::new(layer.clone()));
            }
        }
        all.push(self.frame.clone());
        all
    }

    pub fn chain(&self, tails: HeavyTails) -> Chain {
        let lines = vec![Interval::LINE; self.frame.center.len()];
        Channel::new(Family::Sobol, self.transports(tails)).onto(&lines, Vec::new())
    }
}

impl Model {
    pub fn dimension(&self) -> usize {
        self.map.0.len()
    }

    /// Those of the components, and then the floor's.
    pub fn log_masses(&self) -> Vec<f64> {
        self.components.iter().map(|it| it.log_mass).chain(self.floor).collect()
    }

    pub fn log_mass(&self) -> f64 {
        let all = self.log_masses();
        log_mean(&all) + (all.len() as f64).ln()
    }

    /// The masses over their sum.
    pub fn shares(&self) -> Vec<f64> {
        let total = self.log_mass();
        self.log_masses().into_iter().map(|log| (log - total).exp()).collect()
    }

    pub fn layers(&self) -> impl Iterator<Item = &Triangular> {
        self.components.iter().flat_map(|it| &it.layers)
    }

    /// The points of a component, or of the floor, that have these normal scores.
    pub fn place(
        &self,
        index: usize,
        mut z: Rows,
        tails: HeavyTails,
        intervals: &[Interval],
    ) -> Rows {
        let (mut weights, scratch) = (Weights::default(), &mut Scratch::default());
        weights.reset(z.len());
        let Some(component) = self.components.get(index) else {
            scores::to_cube(&mut z, scratch);
            z.iter_mut().zip(intervals).for_each(|(u, interval)| interval.stretch(u));
            return self.map.lift(intervals, &z).0;
        };
        tails.stretch(&mut z, false, weights.log_mut());
        component.generate(&mut z);
        let lines =
            Target { intervals: vec![Interval::LINE; intervals.len()], complements: Vec::new() };
        component.frame.forward(&lines, &mut z, &mut weights, scratch);
        z
    }

    /// All that a fit may change: the masses' logarithms, and then the layers.
    pub fn numbers(&self) -> Vec<f64> {
        let mut all = self.log_masses();
        self.layers().for_each(|layer| all.extend(&layer.numbers));
        all
    }

    pub fn with_numbers(&self, numbers: &[f64]) -> Option<Self> {
        let (masses, mut rest) = numbers.split_at(self.log_masses().len());
        let mut components = Vec::new();
        for (old, &log_mass) in self.components.iter().zip(masses) {
            let layer = |it: &Triangular| {
                Triangular::new(it.layout, rest.split_off(..it.numbers.len())?.to_vec())
            };
            let layers = old.layers.iter().map(layer).collect::<Option<_>>()?;
            components.push(Component { log_mass, frame: old.frame.clone(), layers });
        }
        Some(Self {
            map: self.map.clone(),
            components,
            floor: self.floor.and(masses.last().copied()),
            has_halo: self.has_halo,
        })
    }

    /// A defensive channel (Hesterberg, 1995) from the cube to the lines. It lies round the heaviest
    /// component, and its radius has a tail that falls as a slow power, as no flow's does.
    pub fn halo(&self) -> Option<Vec<Arc<dyn Transport>>> {
        let d = Some(self.dimension()).filter(|&d| self.has_halo && d <= Frame::MAX_DIMENSION)?;
        let heaviest = self.components.iter().max_by(|a, b| a.log_mass.total_cmp(&b.log_mass))?;
        let (frame, mut axes) = (Component::new(&heaviest.gaussian(), 0.0)?.frame, Axes::plain(d));
        let size = 2.0 * (d as f64).sqrt();
        axes.0[0] = Shape { focus: Some(Focus { center: size, scale: size }), powers: [1.0, 2.0] };
        Some(vec![Arc::new(axes), Arc::new(Polar(Some(Frame::clone(&frame))))])
    }

    /// Channels for the final stage.
    pub fn mixture(&self, family: Family, tails: HeavyTails) -> Mixture {
        let map: Arc<dyn Transport> = Arc::new(self.map.clone());
        let part =
            |transports| Part::from(Channel::new(family, [transports, vec![map.clone()]].concat()));
        let mut parts = Vec::from_iter(self.components.iter().map(|it| part(it.transports(tails))));
        let mut weights = Vec::from_iter(self.shares().into_iter().map(|share| share.max(1e-100)));
        parts.extend(self.floor.map(|_| Part::direct(Family::Sobol)));
        if let Some(halo) = self.halo() {
            parts.push(part(halo));
            weights.push(HALO / (1.0 - HALO));
        }
        Mixture::weighted(parts, &weights)
    }
}
