//! The few points of a run that deserve a second look, remembered by where they were drawn.

use serde::{Deserialize, Serialize};

/// Enough to draw a point again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// The design, among those of the plan.
    pub part: usize,
    pub replicate: usize,
    pub index: u64,
    /// Within an antithetic group.
    pub member: usize,
}

/// The places with the greatest keys, the greatest first. Of equal keys the earlier wins.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Picks(pub Vec<(f64, Place)>);

impl Picks {
    const KEPT: usize = 8;

    pub fn offer(&mut self, key: f64, place: Place) {
        let rank = self.0.partition_point(|entry| entry.0 >= key);
        if rank < Self::KEPT {
            self.0.insert(rank, (key, place));
            self.0.truncate(Self::KEPT);
        }
    }

    fn merge(&mut self, later: Self) {
        later.0.into_iter().for_each(|(key, place)| self.offer(key, place));
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.0.iter().map(|entry| entry.1)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Marks {
    /// For the first components, the points with the greatest weighted values in size. The keys
    /// are the logarithms of those.
    pub heaviest: Vec<Picks>,
    /// The values that were not finite, and counted as 0.
    pub nonfinite: u64,
    /// Of their points: a uniform sample, and those that seem to lie nearest to the mass.
    pub sampled: Picks,
    pub nearest: Picks,
}

impl Marks {
    /// The components whose heaviest points are kept.
    const COMPONENTS: usize = 8;

    /// For each of those, the key that a point must pass to be among the heaviest.
    pub fn levels(&self) -> Vec<f64> {
        let last = |component: usize| Some(self.heaviest.get(component)?.0.get(Picks::KEPT - 1)?.0);
        (0..Self::COMPONENTS)
            .map(|component| last(component).unwrap_or(f64::NEG_INFINITY))
            .collect()
    }

    pub fn heaviest_mut(&mut self, component: usize) -> &mut Picks {
        self.heaviest.resize_with(self.heaviest.len().max(component + 1), Picks::default);
        &mut self.heaviest[component]
    }

    pub fn merge(&mut self, later: Self) {
        for (component, picks) in later.heaviest.into_iter().enumerate() {
            self.heaviest_mut(component).merge(picks);
        }
        self.nonfinite += later.nonfinite;
        self.sampled.merge(later.sampled);
        self.nearest.merge(later.nearest);
    }

    /// The heaviest point of each component, then the second heaviest of each, and so on.
    pub fn heaviest_places(&self) -> impl Iterator<Item = Place> {
        let of_rank = |rank| self.heaviest.iter().filter_map(move |picks| picks.places().nth(rank));
        (0..Picks::KEPT).flat_map(of_rank)
    }

    /// The logarithm of the greatest weighted value of any component.
    pub fn log_greatest(&self) -> f64 {
        let tops = self.heaviest.iter().filter_map(|picks| picks.0.first());
        tops.map(|top| top.0).fold(f64::NEG_INFINITY, f64::max)
    }
}
