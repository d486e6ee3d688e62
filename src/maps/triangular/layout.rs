//! Where each number of a triangular map lies. Stored files depend on this.
//!
//! Each coordinate has a row: its row of A, and c. Unless the map is only affine, there follow three
//! coefficients of the shift for each parent, two of the scale for each, the constants of both, and
//! log d, e, log g and h.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    pub dimension: usize,
    /// How many of the first coordinates move the later ones. `None` if the map is only affine.
    pub parents: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Affine,
    /// A coefficient that bends a coordinate, or makes its scale vary.
    Coupling,
    /// The logarithm of d, or e.
    Shape,
    Other,
}

impl Layout {
    pub fn parents_of(self, axis: usize) -> usize {
        self.parents.unwrap_or(0).min(axis)
    }

    pub fn rows(self) -> Vec<Range<usize>> {
        let mut end = 0;
        let row = |axis: usize| {
            let start = end;
            end += self.dimension + 1 + self.parents.map_or(0, |_| 5 * self.parents_of(axis) + 6);
            start..end
        };
        (0..self.dimension).map(row).collect()
    }

    #[expect(clippy::len_without_is_empty, reason = "it is never empty")]
    pub fn len(self) -> usize {
        self.rows().last().map_or(0, |row| row.end)
    }

    pub fn roles(self) -> Vec<Role> {
        let mut roles = Vec::new();
        for (axis, row) in self.rows().into_iter().enumerate() {
            roles.resize(row.start + self.dimension + 1, Role::Affine);
            let count = self.parents_of(axis);
            roles.extend([Role::Coupling, Role::Other, Role::Coupling].repeat(count));
            roles.extend([Role::Coupling; 2].repeat(count));
            roles.resize(row.end, Role::Other);
            roles[row.end - 4 * usize::from(self.parents.is_some())..]
                .iter_mut()
                .take(2)
                .for_each(|it| *it = Role::Shape);
        }
        roles
    }

    /// The place in a row of the shift's linear term in a parent.
    pub fn linear_shift(self, parent: usize) -> usize {
        self.dimension + 2 + 3 * parent
    }

    /// The place of the scale's constant, counted back from the end of a row.
    pub const SCALE_FROM_END: usize = 5;

    /// Rough nanoseconds for a point, either way.
    pub fn cost(self) -> f64 {
        0.1 * self.len() as f64 + self.parents.map_or(0.5, |_| 12.0) * self.dimension as f64
    }
}
