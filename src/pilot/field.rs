//! The designs worth racing for one piece of the integrand, and what is usual for each.
//!
//! A short race says much of a design's error, and little of how fast that falls. The rates here
//! are fitted to random integrands of 21 kinds, in 1 to 24 dimensions.

use crate::engine::Design;
use crate::maps::adaptive::AdaptiveMap;
use crate::maps::ends::Ends;
use crate::points::{Family, lattice};

pub struct Field {
    /// The likeliest winner first.
    pub designs: Vec<Design>,
    /// See [`super::Sample::has_edges`].
    has_edges: bool,
}

impl Field {
    pub fn new(trained: &Design, may_drop_map: bool, has_edges: bool) -> Self {
        let mut field = Self { designs: Vec::new(), has_edges };
        if trained.polar.is_some() {
            field.enter(trained.clone());
            return field;
        }
        let kinds = [
            (Family::Sobol, Ends::Kept, usize::MAX),
            (Family::Lattice, Ends::Tent, 64),
            (Family::Lattice, Ends::Flattened, 6),
            (Family::Lattice, Ends::Eased, 8),
        ];
        let mut maps = vec![trained.map.clone()];
        maps.extend((may_drop_map && !trained.map.is_identity()).then(Default::default));
        for (family, ends, _) in kinds.into_iter().filter(|kind| trained.shapes.len() <= kind.2) {
            let design =
                |map: &AdaptiveMap| Design { family, ends, map: map.clone(), ..trained.clone() };
            field.designs.extend(maps.iter().map(design));
        }
        field
    }

    /// Adds a design with a mirror or polar coordinates.
    pub fn enter(&mut self, design: Design) {
        let place = self.designs.len().min(1);
        let lattice =
            design.polar.is_some().then(|| Design { family: Family::Lattice, ..design.clone() });
        let sobol = Design { family: Family::Sobol, ..design };
        self.designs.splice(place..place, lattice.into_iter().chain([sobol]));
    }

    /// The power of a replicate's length by which the design's error usually falls.
    pub fn usual_rate(&self, design: &Design) -> f64 {
        let smoothness = match (design.family, design.ends) {
            _ if self.has_edges => return 0.78,
            _ if design.mirror.is_some() => 2.5,
            (Family::Lattice, Ends::Tent) => 4.8,
            (Family::Lattice, Ends::Eased) => 5.3,
            (Family::Lattice, _) => 8.5,
            _ => 4.0,
        };
        // Polar coordinates leave one dimension, and a little of the others.
        let dimension = if design.polar.is_some() { 2 } else { design.shapes.len() };
        0.7 + smoothness / (dimension + 3) as f64
    }

    /// What to add to the logarithm of the design's error. A map takes time, and its early lead
    /// seldom lasts. A lattice for a length that `is_known` does better than the one in the race.
    pub fn handicap(&self, design: &Design, is_known: bool) -> f64 {
        let is_tuned = is_known
            && design.family == Family::Lattice
            && lattice::TUNED_DIMENSIONS.contains(&design.shapes.len())
            && !self.has_edges;
        let is_turned = design.mirror.is_some() || design.polar.is_some();
        0.7 * f64::from(!design.map.is_identity())
            + 0.4 * (f64::from(is_turned) - f64::from(is_tuned))
    }
}
