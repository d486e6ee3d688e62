//! Small square matrices.
//!
//! A crate for these few routines would add a quarter to the time of a build.

use std::ops::{Index, IndexMut};

use super::linear::{self, add_scaled, scale_and_shift};
use super::reduce::dot;

#[derive(Clone, Debug, PartialEq)]
pub struct Square {
    pub size: usize,
    /// Row by row.
    pub entries: Vec<f64>,
}

impl Index<usize> for Square {
    type Output = [f64];

    fn index(&self, row: usize) -> &[f64] {
        &self.entries[row * self.size..][..self.size]
    }
}

impl IndexMut<usize> for Square {
    fn index_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.entries[row * self.size..][..self.size]
    }
}

impl Square {
    pub fn from_fn(size: usize, entry: &dyn Fn(usize, usize) -> f64) -> Self {
        Self { size, entries: (0..size * size).map(|k| entry(k / size, k % size)).collect() }
    }

    pub fn diagonal(entries: &[f64]) -> Self {
        Self::from_fn(entries.len(), &|i, j| if i == j { entries[i] } else { 0.0 })
    }

    pub fn identity(size: usize) -> Self {
        Self::diagonal(&vec![1.0; size])
    }

    #[must_use]
    pub fn transposed(&self) -> Self {
        Self::from_fn(self.size, &|i, j| self[j][i])
    }

    /// This matrix times the transpose of another.
    #[must_use]
    pub fn times_transposed(&self, other: &Self) -> Self {
        Self::from_fn(self.size, &|i, j| dot(&self[i], &other[j]))
    }

    #[must_use]
    pub fn times(&self, other: &Self) -> Self {
        self.times_transposed(&other.transposed())
    }

    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        (0..self.size).map(|row| dot(&self[row], x)).collect()
    }

    /// The length of each row.
    pub fn norms(&self) -> Vec<f64> {
        (0..self.size).map(|row| dot(&self[row], &self[row]).sqrt()).collect()
    }

    /// See [`linear::cholesky`].
    pub fn cholesky(&self) -> Option<Self> {
        Some(Self { size: self.size, entries: linear::cholesky(&self.entries, self.size)? })
    }

    /// The lower triangular L with L L' equal to this matrix times its transpose. It comes from
    /// modified Gram-Schmidt, which keeps twice the digits that forming the product would.
    pub fn lower_factor(&self) -> Option<Self> {
        let (mut basis, mut lower) = (self.clone(), Self::identity(self.size));
        for i in 0..self.size {
            let (done, rest) = basis.entries.split_at_mut(i * self.size);
            let row = &mut rest[..self.size];
            for (j, earlier) in done.chunks(self.size).enumerate() {
                lower[i][j] = dot(row, earlier);
                add_scaled(row, -lower[i][j], earlier);
            }
            lower[i][i] = Some(dot(row, row).sqrt()).filter(|norm| norm.is_normal())?;
            scale_and_shift(row, 1.0 / lower[i][i], 0.0);
        }
        Some(lower)
    }

    /// The inverse and the logarithm of the determinant's size, by Gauss-Jordan elimination with
    /// partial pivoting.
    pub fn inverse(&self) -> Option<(Self, f64)> {
        let (size, mut log) = (self.size, 0.0);
        let identity = Self::identity(size);
        let mut rows = Vec::from_iter((0..size).map(|row| [&self[row], &identity[row]].concat()));
        for k in 0..size {
            let best = (k..size).max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs()))?;
            rows.swap(k, best);
            let mut pivot = std::mem::take(&mut rows[k]);
            let lead = Some(pivot[k]).filter(|lead| lead.is_normal())?;
            log += lead.abs().ln();
            scale_and_shift(&mut pivot, 1.0 / lead, 0.0);
            for row in rows.iter_mut().filter(|row| row.get(k).is_some_and(|&x| x != 0.0)) {
                let factor = -row[k];
                add_scaled(row, factor, &pivot);
            }
            rows[k] = pivot;
        }
        let inverse = Self::from_fn(size, &|i, j| rows[i][size + j]);
        inverse.entries.iter().all(|x| x.is_finite()).then_some((inverse, log))
    }

    /// The eigenvalues of a positive semidefinite matrix, and its eigenvectors as rows, by one-sided
    /// Jacobi rotations (Hestenes, 1958).
    pub fn eigen(&self) -> (Vec<f64>, Self) {
        const MAX_SWEEPS: usize = 20;
        let (mut rows, mut vectors) = (self.clone(), Self::identity(self.size));
        for _ in 0..MAX_SWEEPS {
            let mut has_turned = false;
            for (i, j) in (0..self.size).flat_map(|j| (0..j).map(move |i| (i, j))) {
                let (a, b, c) =
                    (dot(&rows[i], &rows[i]), dot(&rows[j], &rows[j]), dot(&rows[i], &rows[j]));
                if c.abs() > 1e-9 * (a * b).sqrt() {
                    let zeta = (b - a) / (2.0 * c);
                    let tan = 1f64.copysign(zeta) / (zeta.abs() + zeta.hypot(1.0));
                    rows.rotate(i, j, tan);
                    vectors.rotate(i, j, tan);
                    has_turned = true;
                }
            }
            if !has_turned {
                break;
            }
        }
        (rows.norms(), vectors)
    }

    fn rotate(&mut self, i: usize, j: usize, tan: f64) {
        let (cos, size) = ((1.0 + tan * tan).sqrt().recip(), self.size);
        let (before, after) = self.entries.split_at_mut(j * size);
        for (a, b) in before[i * size..][..size].iter_mut().zip(after) {
            (*a, *b) = (cos * (*a - tan * *b), cos * (*b + tan * *a));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::points::hashed_uniform;
    use crate::testing::seeded;

    fn is_near(a: &Square, b: &Square) -> bool {
        a.entries.iter().zip(&b.entries).all(|(a, b)| (a - b).abs() < 1e-6)
    }

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn each_factorisation_gives_the_matrix_back(size in 1..9usize, key: u64) {
            let matrix = Square::from_fn(size, &|i, j| hashed_uniform(key, (i * size + j) as u64) - 0.5);
            let (product, (inverse, log)) = (matrix.times_transposed(&matrix), matrix.inverse().unwrap());
            prop_assert!(is_near(&inverse.times(&matrix), &Square::identity(size)));
            let lower = matrix.lower_factor().unwrap();
            prop_assert!(is_near(&lower, &product.cholesky().unwrap()));
            prop_assert!(((0..size).map(|k| lower[k][k].ln()).sum::<f64>() - log).abs() < 1e-6);
            let (values, vectors) = product.eigen();
            prop_assert!(is_near(&vectors.transposed().times(&Square::diagonal(&values)).times(&vectors), &product));
        }
    }
}
