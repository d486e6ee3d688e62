//! Cuts one axis into the basins of its peaks, from the points of a scan.
//!
//! In one dimension a profile through any peak meets all the others, and one spline cannot follow
//! peaks whose scales lie decades apart.

use super::scan::StartPoint;
use crate::maps::Interval;
use crate::order;
use crate::pilot::greatest;

/// Valleys that part two peaks: so many e-folds deep, over so many points in a row. The node of a wave is
/// neither very deep nor wide.
const VALLEYS: [(f64, usize); 3] = [(6.0, 8), (25.0, 2), (60.0, 1)];

/// A spike rises by so many e-folds above its floor, and above all within its own width and so many
/// more points on each side.
const SPIKE: f64 = 3.0;
const NEIGHBOURS: usize = 16;

pub struct Basin<'a> {
    pub top: &'a StartPoint,
    pub interval: Interval,
}

fn sorted(seen: &[StartPoint]) -> Vec<&StartPoint> {
    let mut sorted = Vec::from_iter(seen);
    order::rising(&mut sorted, |it| it.point[0]);
    sorted
}

/// Whether the tops at the two ends of some points are parted by a deep valley, which is also wider than
/// the flank of one of them.
fn is_valley(between: &[&StartPoint]) -> bool {
    let [first, .., last] = between else { return false };
    let rim = first.log_size.min(last.log_size);
    let is_deep = |valley: &[&StartPoint]| {
        VALLEYS.into_iter().any(|(depth, width)| {
            valley.windows(width).any(|run| run.iter().all(|it| it.log_size < rim - depth))
        })
    };
    let high = (0..between.len()).filter(|&k| between[k].log_size >= rim - VALLEYS[0].0);
    Vec::from_iter(high).windows(2).any(|banks| {
        let [left, right] = [0, 1].map(|side| between[banks[side]].point[0]);
        right - left > (left - first.point[0]).min(last.point[0] - right)
            && is_deep(&between[banks[0]..banks[1]])
    })
}

/// From left to right.
pub fn find(seen: &[StartPoint]) -> Vec<Basin<'_>> {
    let sorted = sorted(seen);
    let height = |k: usize| sorted.get(k).map_or(f64::NEG_INFINITY, |it| it.log_size);
    // Each top, with the lowest point between it and the top before.
    let (mut tops, mut lowest) = (Vec::<[usize; 2]>::new(), 0);
    for k in 0..sorted.len() {
        lowest = if height(k) < height(lowest) { k } else { lowest };
        if height(k) < height(k + 1) {
            continue;
        }
        // Any valley before a higher point has been judged from there.
        let is_parted = |top: usize| {
            let from = (top..k).rfind(|&j| height(j) >= height(k)).unwrap_or(top);
            is_valley(&sorted[from..=k])
        };
        match tops.last_mut() {
            Some([top, _]) if !is_parted(*top) => {
                if height(k) > height(*top) {
                    (*top, lowest) = (k, k);
                }
            }
            _ => {
                tops.push([k, lowest]);
                lowest = k;
            }
        }
    }
    let border =
        |index: usize| tops.get(index).filter(|_| index > 0).map(|it| sorted[it[1]].point[0]);
    let basin = |(index, &[top, _]): (usize, &[usize; 2])| Basin {
        top: sorted[top],
        interval: Interval {
            low: border(index).unwrap_or(f64::NEG_INFINITY),
            high: border(index + 1).unwrap_or(f64::INFINITY),
        },
    };
    tops.iter().enumerate().map(basin).collect()
}

/// The stretches that rise far above a `floor`, and come down to it on both sides.
pub fn spikes<'a>(seen: &'a [StartPoint], floor: &dyn Fn(&[f64]) -> f64) -> Vec<Basin<'a>> {
    let (sorted, mut spikes, mut last) = (sorted(seen), Vec::new(), None);
    let excess = Vec::from_iter(sorted.iter().map(|it| it.log_size - floor(&it.point)));
    for after in (0..sorted.len()).filter(|&k| excess[k] < 0.1) {
        let Some(before) = last.replace(after) else { continue };
        if greatest(&excess[before..after]) < SPIKE {
            continue;
        }
        let run = &sorted[before + 1..after];
        let highest = greatest(&Vec::from_iter(run.iter().map(|it| it.log_size)));
        let interval = Interval { low: sorted[before].point[0], high: sorted[after].point[0] };
        // A floor that was measured near the nodes of a wave lies below all its crests.
        let place = |x: f64| sorted.partition_point(|it| it.point[0] < x);
        let from = place(interval.low - interval.width()).saturating_sub(NEIGHBOURS);
        let to = (place(interval.high + interval.width()) + NEIGHBOURS).min(sorted.len());
        let mut beside = sorted[from..before].iter().chain(&sorted[after..to]);
        if beside.any(|it| it.log_size > highest - SPIKE) {
            continue;
        }
        let tops = run.iter().filter(|it| it.log_size > highest - 1.0);
        let top = tops.max_by(|a, b| a.log_mass.total_cmp(&b.log_mass));
        spikes.extend(top.map(|top| Basin { top, interval }));
    }
    spikes
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(log: impl Fn(f64) -> f64) -> Vec<[f64; 3]> {
        let start = |x: f64| StartPoint { point: vec![x], log_size: log(x), log_mass: log(x) };
        let seen = Vec::from_iter((0..1000).rev().map(|k| start(f64::from(k) / 100.0)));
        find(&seen).iter().map(|it| [it.interval.low, it.top.point[0], it.interval.high]).collect()
    }

    #[test]
    fn a_valley_parts_two_peaks_and_the_nodes_of_a_wave_do_not() {
        let two = of(|x| (-4.0 * (x - 2.0).powi(2)).max(-4.0 * (x - 8.0).powi(2)));
        assert_eq!(two, [[f64::NEG_INFINITY, 2.0, 5.0], [5.0, 8.0, f64::INFINITY]]);
        assert_eq!(of(|x| (7.0 * x + 1.0).sin().powi(2).ln() - x).len(), 1);
    }
}
