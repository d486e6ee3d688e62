//! The designs worth racing for one piece of the integrand, and what is usual for each.
//!
//! A short race says much of a design's error, and little of how fast that falls. The rates here
//! are fitted to random integrands of 21 kinds, in 1 to 24 dimensions.

use crate::engine::Design;
use crate::maps::ends::Ends;
use crate::points::{Family, lattice};

/// Points and ends, and the most dimensions in which they have a chance.
type Kind = (Family, Ends, usize);

const KINDS: [Kind; 4] = [
    (Family::Sobol, Ends::Kept, usize::MAX),
    (Family::Lattice, Ends::Tent, lattice::MAX_DIMENSION),
    (Family::Lattice, Ends::Flattened, 6),
    (Family::Lattice, Ends::Eased, 8),
];

pub struct Field {
    /// The likeliest winner first.
    pub designs: Vec<Design>,
    /// See [`super::Sample::has_edges`].
    has_edges: bool,
}

impl Field {
    pub fn new(has_edges: bool) -> Self {
        Self { designs: Vec::new(), has_edges }
    }

    /// Adds a design with each kind of points that may suit it.
    pub fn enter(&mut self, design: Design) {
        let kinds: &[Kind] = match (&design.polar, &design.mirror) {
            (Some(_), _) => &[(Family::Lattice, Ends::Kept, usize::MAX), KINDS[0]],
            (_, Some(_)) => &KINDS[..1],
            _ => &KINDS,
        };
        for &(family, ends, _) in kinds.iter().filter(|kind| design.shapes.len() <= kind.2) {
            let design = Design { family, ends, ..design.clone() };
            if !self.designs.contains(&design) {
                self.designs.push(design);
            }
        }
        self.designs.sort_by_key(|design| KINDS.iter().position(|kind| kind.1 == design.ends));
    }

    /// The power of a replicate's length by which the design's error usually falls, near `length`.
    pub fn usual_rate(&self, design: &Design, length: f64) -> f64 {
        // Polar coordinates leave one dimension, and a little of the others.
        let dimension = if design.polar.is_some() { 2.0 } else { design.shapes.len() as f64 };
        let smoothness = match (design.family, design.ends) {
            _ if self.has_edges && design.pieces.is_empty() => return 0.78,
            _ if design.mirror.is_some() => 2.5,
            (Family::Lattice, Ends::Tent) => 4.8,
            (Family::Lattice, Ends::Eased) => 5.3,
            // The highest order shows only once there are a few points across each axis.
            (Family::Lattice, _) => 10.0 * (length.log2() / (2.5 * dimension)).min(1.0),
            _ => 4.0,
        };
        0.7 + smoothness / (dimension + 3.0)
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
