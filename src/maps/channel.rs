//! A family of points and a list of transports, which together sample a domain.

use std::any::Any;
use std::ops::Mul;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::axes::Axes;
use super::ends::Ends;
use super::transport::{self, Parameters, Target, Transport, is_cube};
use super::{Interval, Weights};
use crate::error::Error;
use crate::function::Scratch;
use crate::points::Family;
use crate::rows::Rows;
use crate::wide::Wide;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    pub family: Family,
    /// For each axis, the coordinate of the points that it takes. Empty where that is its own.
    pub ranks: Vec<usize>,
    /// It is chosen with the family, and comes before the others.
    pub ends: Ends,
    pub transports: Transports,
}

/// From the points to the domain.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Vec<(String, Parameters)>", into = "Vec<(String, Parameters)>")]
pub struct Transports(pub Vec<Arc<dyn Transport>>);

impl TryFrom<Vec<(String, Parameters)>> for Transports {
    type Error = Error;

    fn try_from(all: Vec<(String, Parameters)>) -> Result<Self, Error> {
        all.iter()
            .map(|(key, numbers)| transport::read(key, numbers))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl From<Transports> for Vec<(String, Parameters)> {
    fn from(all: Transports) -> Self {
        all.0.iter().map(|it| it.parameters()).map(|(key, numbers)| (key.into(), numbers)).collect()
    }
}

impl PartialEq for Transports {
    fn eq(&self, other: &Self) -> bool {
        let mut pairs = self.0.iter().zip(&other.0);
        self.0.len() == other.0.len()
            && pairs.all(|(a, b)| Arc::ptr_eq(a, b) || a.parameters() == b.parameters())
    }
}

fn as_kind<T: Transport>(transport: &Arc<dyn Transport>) -> Option<&T> {
    (&**transport as &dyn Any).downcast_ref()
}

impl Channel {
    pub fn new(family: Family, transports: Vec<Arc<dyn Transport>>) -> Self {
        Self { family, ranks: Vec::new(), ends: Ends::Kept, transports: Transports(transports) }
    }

    /// Its first transport of a kind.
    pub fn get<T: Transport>(&self) -> Option<&T> {
        self.transports.0.iter().find_map(as_kind)
    }

    pub fn has<T: Transport>(&self) -> bool {
        self.get::<T>().is_some()
    }

    /// Makes `transport` the first that its points go through.
    pub fn prepend(&mut self, transport: impl Transport) {
        self.transports.0.insert(0, Arc::new(transport));
    }

    pub fn remove<T: Transport>(&mut self) {
        self.transports.0.retain(|transport| as_kind::<T>(transport).is_none());
    }

    pub fn name(&self) -> String {
        let own = self.transports.0.iter().map(|transport| transport.name());
        let words = [Some(self.family.name()), self.ends.name()].into_iter().chain(own);
        Vec::from_iter(words.flatten()).join(" + ")
    }

    pub fn rank(&self, axis: usize) -> usize {
        self.ranks.get(axis).copied().unwrap_or(axis)
    }

    /// Whether it can sample these intervals. Anything that was read from a file must be asked.
    pub fn fits(&self, intervals: &[Interval]) -> bool {
        let mut ranks = self.ranks.clone();
        ranks.sort_unstable();
        let step = |target: Vec<Interval>, it: &Arc<dyn Transport>| {
            it.fits(&target).then(|| it.source(&target))
        };
        (ranks.is_empty() || ranks.into_iter().eq(0..intervals.len()))
            && intervals.len() <= self.family.max_dimension()
            && self.transports.0.iter().rev().try_fold(intervals.to_vec(), step).is_some()
    }

    /// Leads it to a domain. If its list does not start from the cube, the plain map of each axis
    /// goes first.
    pub fn onto(&self, intervals: &[Interval], complements: Vec<bool>) -> Chain {
        let (mut stages, mut target) =
            (Vec::new(), Target { intervals: intervals.to_vec(), complements });
        for transport in self.transports.0.iter().rev() {
            let source =
                Target { intervals: transport.source(&target.intervals), complements: Vec::new() };
            stages.push((transport.clone(), std::mem::replace(&mut target, source)));
        }
        if stages.is_empty() || !is_cube(&target.intervals) {
            stages.push((Arc::new(Axes::plain(intervals.len())), target));
        }
        stages.reverse();
        Chain { ends: self.ends, stages }
    }
}

/// The transports of a channel, each with the intervals that it leads to.
#[derive(Debug)]
pub struct Chain {
    ends: Ends,
    stages: Vec<(Arc<dyn Transport>, Target)>,
}

impl Chain {
    /// Leaves out the transports that do nothing but keep points off the faces of the cube.
    #[must_use]
    pub fn for_inner_points(mut self) -> Self {
        self.stages.retain(|(transport, target)| !transport.is_identity(&target.intervals));
        self
    }

    fn each<T>(&self, ask: impl Fn(&dyn Transport, &[Interval]) -> T) -> impl Iterator<Item = T> {
        self.stages.iter().map(move |(transport, target)| ask(&**transport, &target.intervals))
    }

    pub fn constant(&self) -> Wide {
        self.each(|it, target| it.constant(target)).fold(Wide::ONE, Wide::mul)
    }

    pub fn cost(&self) -> f64 {
        self.each(|it, target| it.cost(target)).sum()
    }

    pub fn is_even(&self) -> bool {
        self.ends.is_even(&[]) && self.each(|it, target| it.is_even(target)).all(|is_even| is_even)
    }

    /// Takes points that have been through the channel's `ends` to the domain.
    pub fn forward(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        self.stages
            .iter()
            .for_each(|(transport, target)| transport.forward(target, x, weights, scratch));
    }

    /// The same for a few points with no weights yet.
    pub fn map(&self, mut x: Rows) -> (Rows, Weights) {
        let mut weights = Weights::default();
        weights.reset(x.len());
        self.forward(&mut x, &mut weights, &mut Scratch::default());
        (x, weights)
    }

    /// Whether it ends by taking normal scores to the unit cube.
    pub fn ends_in_scores(&self) -> bool {
        self.stages
            .last()
            .is_some_and(|(last, target)| last.via_scores().is_some() && is_cube(&target.intervals))
    }

    /// [`Self::forward`] without that last step.
    pub fn to_scores(&self, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
        for (index, (transport, target)) in self.stages.iter().enumerate() {
            match transport.via_scores().filter(|_| index + 1 == self.stages.len()) {
                Some(last) => last.to_scores(x, weights, scratch),
                None => transport.forward(target, x, weights, scratch),
            }
        }
    }

    /// The logarithm of the density of the channel's points, at points of the domain.
    pub fn log_density(&self, mut x: Rows) -> Vec<f64> {
        let logs = vec![0.0; x.len()];
        self.log_density_before(self.stages.len(), &mut x, logs)
    }

    /// The same for each of several chains. Neighbours that end alike share their first step back.
    pub fn log_densities(chains: &[Self], x: &Rows) -> Vec<Vec<f64>> {
        let last = |chain: &Self| chain.stages.last().filter(|_| chain.stages.len() > 1).cloned();
        let is_alike = |a: &Self, b: &Self| {
            last(a).zip(last(b)).is_some_and(|(a, b)| a.0.parameters() == b.0.parameters())
        };
        let (mut all, mut own) = (Vec::new(), Rows::default());
        for group in chains.chunk_by(is_alike) {
            let (mut y, mut logs, shared) = (x.clone(), vec![0.0; x.len()], last(&group[0]));
            shared.iter().for_each(|(it, target)| it.inverse(&target.intervals, &mut y, &mut logs));
            for chain in group {
                own.copy_from(y.view());
                let end = chain.stages.len() - usize::from(shared.is_some());
                all.push(chain.log_density_before(end, &mut own, logs.clone()));
            }
        }
        all
    }

    /// From the points, and the logarithms of the Jacobians, that the stages from `end` on give back.
    fn log_density_before(&self, end: usize, x: &mut Rows, mut logs: Vec<f64>) -> Vec<f64> {
        for (index, (transport, target)) in self.stages[..end].iter().enumerate().rev() {
            if index == 0 && self.ends == Ends::Kept {
                transport.weigh(&target.intervals, x, &mut logs);
            } else {
                transport.inverse(&target.intervals, x, &mut logs);
            }
        }
        self.ends.inverse(&[], x, &mut logs);
        let constant = self.constant().log();
        logs.iter_mut().for_each(|log| *log = (-constant - *log).max(f64::NEG_INFINITY));
        logs
    }
}
