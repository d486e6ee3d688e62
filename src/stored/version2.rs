//! Format version 2: a plan is a mixture of channels. Each kind of transport lays out its own numbers.

use super::common::{Ends, Family, Findings, Interval, Replication, Truncation, Window};
use super::frozen::{Frozen, Thawed, frozen_structs};
use crate::{engine, maps};

frozen_structs! {
    Channel = maps::channel::Channel { family: Family, ranks: Vec<usize>, ends: Ends, transports: Transports }
    Part = maps::mixture::Part { channel: Channel, share: u64, weight: f64, window: Option<Window>, truncation: Truncation }
    Mixture = maps::mixture::Mixture {
        parts: Vec<Part>, is_balanced: bool, symmetry: Option<u64>, in_scores: bool,
        #[serde(default)] guide: Option<Transports>,
    }
    Plan = engine::Plan { name: String, mixture: Mixture, replication: Replication, findings: Findings }
    Trained = super::Trained { mixture: Mixture, intervals: Vec<Interval> }
}

/// The key of each one's kind, and its numbers.
type Transports = Vec<(String, Vec<Vec<f64>>)>;

impl Thawed<maps::channel::Transports> for Transports {
    fn thaw(self) -> Option<maps::channel::Transports> {
        self.try_into().ok()
    }
}

impl Frozen<maps::channel::Transports> for Transports {
    fn freeze(live: &maps::channel::Transports) -> Self {
        live.clone().into()
    }
}

impl Thawed<maps::guides::Guide> for Transports {
    fn thaw(self) -> Option<maps::guides::Guide> {
        self.try_into().ok()
    }
}

impl Frozen<maps::guides::Guide> for Transports {
    fn freeze(live: &maps::guides::Guide) -> Self {
        live.clone().into()
    }
}
