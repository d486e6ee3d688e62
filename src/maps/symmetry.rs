//! Antithetic groups: a point, its mirror image, and their copies in each cell of a grid.

use super::Weights;
use crate::function::Scratch;
use crate::rows::Rows;
use crate::simd::linear;

/// The most points in one group.
pub const MAX_GROUP: u64 = 1 << 16;

/// With `parts` cells along each axis. It saturates, so it can be compared with [`MAX_GROUP`].
pub fn group_size(parts: u64, dimension: usize) -> u64 {
    parts.saturating_pow(dimension.min(64) as u32).saturating_mul(2)
}

/// Replaces n points by their groups. Member g of group i goes to column g n + i.
pub fn spread(parts: u64, x: &mut Rows, weights: &mut Weights, scratch: &mut Scratch) {
    let (groups, size) = (x.len(), group_size(parts, x.rows()) as usize);
    weights.repeat(size, scratch);
    scratch.with(|u, _| {
        std::mem::swap(u, x);
        x.reshape(u.rows(), groups * size);
        let (mut period, width) = (2, 1.0 / parts as f64);
        for (row, u) in x.iter_mut().zip(u.iter()) {
            for (member, out) in (0..).zip(row.chunks_mut(groups)) {
                let (cell, is_mirrored) = (member / period % parts, member % 2);
                let (slope, start) = (
                    if is_mirrored == 1 { -width } else { width },
                    (cell + is_mirrored) as f64 * width,
                );
                out.copy_from_slice(u);
                linear::scale_and_shift(out, slope, start);
            }
            period *= parts;
        }
    });
}

/// Replaces the values of the groups' members by the groups' means.
pub fn average(size: usize, values: &mut Rows, scratch: &mut Scratch) {
    scratch.with(|members, _| {
        std::mem::swap(members, values);
        let groups = members.len() / size;
        values.reshape(members.rows(), groups);
        for (mean, members) in values.iter_mut().zip(members.iter()) {
            mean.fill(0.0);
            members
                .chunks(groups)
                .for_each(|member| linear::add_scaled(mean, 1.0 / size as f64, member));
        }
    });
}
