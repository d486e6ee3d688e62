//! Places the bins of an adaptive map so that they hold equal mass.

use crate::maps::adaptive::Spline;

/// The most by which a bin should be wider than its neighbour. Beside a peak this leaves a tail
/// of ever wider bins, so that no weight is huge.
const GRADING: f64 = 4.0;

/// The points that cut the mass of the cells between `edges` into `bins` equal parts.
pub fn quantiles(edges: &[f64], masses: &[f64], bins: usize) -> Vec<f64> {
    let step = masses.iter().sum::<f64>() / bins as f64;
    let (mut cell, mut below) = (0, 0.0);
    let mut cuts = vec![edges[edges.len() - 1]; bins + 1];
    cuts[0] = edges[0];
    for (cut, k) in cuts[1..bins].iter_mut().zip(1u32..) {
        let wanted = f64::from(k) * step;
        while cell + 1 < masses.len() && below + masses[cell] < wanted {
            below += masses[cell];
            cell += 1;
        }
        let fraction = ((wanted - below) / masses[cell]).clamp(0.0, 1.0);
        *cut = edges[cell] + fraction * (edges[cell + 1] - edges[cell]);
    }
    cuts
}

/// Splits each bin that dwarfs a neighbour into cells that grow away from it, each with the mass
/// of a bin. `None` if there is no such bin.
fn graded(edges: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
    let widths: Vec<f64> =
        edges.windows(2).map(|pair| (pair[1] - pair[0]).max(pair[1] * 1e-15).max(1e-100)).collect();
    if widths.windows(2).all(|pair| pair[0] <= GRADING * pair[1] && pair[1] <= GRADING * pair[0]) {
        return None;
    }
    let (mut cuts, mut masses) = (vec![0.0], Vec::new());
    for (k, pair) in edges.windows(2).enumerate() {
        let beside = |other: Option<&f64>| other.map_or(f64::INFINITY, |width| GRADING * width);
        let mut steps = [beside(widths.get(k.wrapping_sub(1))), beside(widths.get(k + 1))];
        let (mut low, mut high, mut from_high) = (pair[0], pair[1], Vec::new());
        while steps[0].min(steps[1]) < high - low {
            if steps[0] < steps[1] {
                low += steps[0];
                cuts.push(low);
                masses.push(1.0);
                steps[0] *= GRADING;
            } else {
                from_high.push(high);
                high -= steps[1];
                steps[1] *= GRADING;
            }
        }
        // The part left over counts by its width, so that the mass grows smoothly with the bin.
        let was_cut = (low, high) != (pair[0], pair[1]);
        masses.push(if was_cut { (high - low) / steps[0].min(steps[1]) } else { 1.0 });
        masses.extend(from_high.iter().map(|_| 1.0));
        cuts.extend([high].into_iter().chain(from_high.into_iter().rev()));
    }
    (masses.len() > widths.len()).then_some((cuts, masses))
}

/// The spline through `edges`, graded. `None` if rounding leaves no room between them.
pub fn spline(mut edges: Vec<f64>) -> Option<Spline> {
    let bins = edges.len() - 1;
    (edges[0], edges[bins]) = (0.0, 1.0);
    if let Some((cuts, masses)) = graded(&edges) {
        edges = quantiles(&cuts, &masses, bins);
    }
    Spline::try_from(edges).ok()
}

/// The share of an axis's points that is spread evenly, in case the pilot has missed something.
pub fn defensive_share(dimension: usize) -> f64 {
    (0.1 / dimension as f64).min(0.01)
}
