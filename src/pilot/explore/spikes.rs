//! Looks for a boundary layer or a spike that uniform points have missed, where such things tend
//! to be: at the faces, the corners, the middle and the origin of a box.

use super::scan::{Origin, StartPoint};
use crate::error::Result;
use crate::pilot::{Pilot, Sample, greatest};

/// Distances from a place, in widths of the box. A spike rises steeply after the first two, and
/// is level between the last two, as neither a singularity nor rounding noise is.
const DEPTHS: [f64; 4] = [0.3, 0.15, 1e-11, 1e-13];

/// One axis or all of them, and where they go.
type Place = (Option<usize>, Origin);

/// The tops of the spikes. The other axes of a face stay at `anchor`.
pub fn find(pilot: &mut Pilot<'_>, uniform: &Sample, anchor: &[f64]) -> Result<Vec<StartPoint>> {
    let (intervals, d) = (&pilot.problem.domain.intervals, anchor.len());
    let faces = (0..d).flat_map(|axis| [Origin::Low, Origin::High].map(|end| (Some(axis), end)));
    let places = Origin::ALL.into_iter().map(|origin| (None, origin)).chain(faces);
    let affordable = (pilot.ledger.size as usize / 32).min((1 << 20) / d) / DEPTHS.len();
    let places: Vec<Place> = places.take(affordable).collect();
    let write = |index: usize, point: &mut [f64]| {
        let ((only, origin), depth) = (places[index / DEPTHS.len()], DEPTHS[index % DEPTHS.len()]);
        point.copy_from_slice(anchor);
        for axis in only.map_or(0..d, |axis| axis..axis + 1) {
            let (interval, from) = (intervals[axis], origin.of(intervals[axis]));
            // Axes go at different speeds, to miss a singular diagonal.
            let step = depth * interval.width() * (1.0 + 0.3 * (0.37 * axis as f64).fract());
            let inward = if from - interval.low < interval.high - from { step } else { -step };
            point[axis] = interval.confine(from + inward);
        }
    };
    let logs = pilot.log_sizes(places.len() * DEPTHS.len(), write)?;
    let seen = greatest(uniform.log_sizes()) - uniform.sampler.constant.log();
    let mut spikes = Vec::new();
    for (index, &[far, near, above, top]) in logs.as_chunks().0.iter().enumerate() {
        let axes = if places[index].0.is_some() { 1.0 } else { d as f64 };
        let is_steep = (top - near) - (near - far).max(0.0) > 3.0 + 0.3 * axes;
        if is_steep && (top - above).abs() < 0.1 && top > seen + 2.0 {
            let mut point = vec![0.0; d];
            write((index + 1) * DEPTHS.len() - 1, &mut point);
            spikes.push(StartPoint { point, log_size: top, log_mass: uniform.log_mass() });
        }
    }
    Ok(spikes)
}
