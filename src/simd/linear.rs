//! Linear algebra over rows of points.

use serde::{Deserialize, Serialize};

use super::kernel;
use super::reduce::dot;
use super::vector::*;

/// Rows of the product that one tile keeps in registers.
const TILE_ROWS: usize = 6;

/// A constant matrix, packed for [`Matrix::multiply`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    /// Panels of `TILE_ROWS` rows, each stored column by column.
    panels: Vec<[f64; TILE_ROWS]>,
}

impl Matrix {
    /// `entries` holds the rows one after another.
    pub fn new(entries: &[f64], columns: usize) -> Self {
        let rows = entries.len() / columns;
        let entry =
            |row: usize, column| if row < rows { entries[row * columns + column] } else { 0.0 };
        let panels = (0..rows.div_ceil(TILE_ROWS))
            .flat_map(|panel| (0..columns).map(move |column| (panel * TILE_ROWS, column)))
            .map(|(first, column)| std::array::from_fn(|k| entry(first + k, column)))
            .collect();
        Self { rows, columns, panels }
    }

    /// Its entries, in the order of its panels and padded with zeros.
    pub fn packed(&self) -> &[f64] {
        self.panels.as_flattened()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn entry(&self, row: usize, column: usize) -> f64 {
        self.panels[row / TILE_ROWS * self.columns + column][row % TILE_ROWS]
    }

    /// Its rows, one after another.
    pub fn entries(&self) -> Vec<f64> {
        (0..self.rows * self.columns)
            .map(|k| self.entry(k / self.columns, k % self.columns))
            .collect()
    }

    #[must_use]
    pub fn transposed(&self) -> Self {
        let entries =
            (0..self.rows * self.columns).map(|k| self.entry(k % self.rows, k / self.rows));
        Self::new(&Vec::from_iter(entries), self.rows)
    }

    /// Sets `out` to this matrix times `x`, where both have one slice for each row.
    pub fn multiply(&self, x: &[&[f64]], out: &mut [&mut [f64]]) {
        assert!(x.len() == self.columns && out.len() == self.rows);
        product(&self.panels, None, x, out);
    }

    /// The same, for an `x` whose rows are the products of each row of `a` with each of `b`, the
    /// latter running quickest.
    pub fn multiply_pairs(&self, a: &[&[f64]], b: &[&[f64]], out: &mut [&mut [f64]]) {
        assert!(a.len() * b.len() == self.columns && out.len() == self.rows);
        product(&self.panels, Some(a), b, out);
    }
}

/// Sets the lanes from `start` on of at most `ROWS` rows to a panel times a strip of vectors.
#[inline(always)]
fn tile<S: Simd, const ROWS: usize>(
    panel: &[[f64; TILE_ROWS]],
    strip: &[Vector<S>],
    out: &mut [&mut [f64]],
    start: usize,
) {
    let mut sums = [all(strip[0], 0.0); ROWS];
    for (column, packed) in panel.iter().zip(strip) {
        for (sum, &entry) in sums.iter_mut().zip(column) {
            *sum = packed.mul_add(entry, *sum);
        }
    }
    for (k, sum) in sums.into_iter().enumerate() {
        if let Some(out) = out.get_mut(k) {
            store(sum, out, start);
        }
    }
}

kernel! {
    fn product(
        simd, panels: &[[f64; TILE_ROWS]], factors: Option<&[&[f64]]>, x: &[&[f64]], out: &mut [&mut [f64]],
    ) {
        let mut own = vec![Vector::splat(simd, 0.0); x.len()];
        let mut pairs = vec![Vector::splat(simd, 0.0); x.len() * factors.map_or(0, <[_]>::len)];
        for start in starts(x[0].len()) {
            for (packed, row) in own.iter_mut().zip(x) {
                *packed = load(simd, row, start);
            }
            let mut rest = &mut pairs[..];
            for row in factors.unwrap_or_default() {
                let (factor, products) = (load(simd, row, start), rest.split_at_mut(own.len()));
                for (product, &packed) in products.0.iter_mut().zip(&own) {
                    *product = factor * packed;
                }
                rest = products.1;
            }
            let (strip, mut panels) = (if factors.is_some() { &pairs } else { &own }, panels);
            for out in out.chunks_mut(TILE_ROWS) {
                match out.len() {
                    ..=2 => tile::<_, 2>(panels, strip, out, start),
                    3..=4 => tile::<_, 4>(panels, strip, out, start),
                    _ => tile::<_, TILE_ROWS>(panels, strip, out, start),
                }
                panels = &panels[strip.len()..];
            }
        }
    }

    /// x = x * factor + offset
    pub fn scale_and_shift(_simd, x: &mut [f64], factor: f64, offset: f64) {
        for x in x {
            *x = *x * factor + offset;
        }
    }

    /// x *= y
    pub fn multiply_by(_simd, x: &mut [f64], y: &[f64]) {
        for (x, y) in x.iter_mut().zip(y) {
            *x *= y;
        }
    }

    /// Cuts a b into runs of the given lengths, and adds each to the start of `sums`.
    pub fn add_products(_simd, sums: &mut [f64], a: &[f64], b: &[f64], lengths: &[usize]) {
        let mut first = 0;
        for &len in lengths {
            for ((sum, a), b) in sums.iter_mut().zip(&a[first..first + len]).zip(&b[first..]) {
                *sum += a * b;
            }
            first += len;
        }
    }

    /// x -= z^2 / 2, for z = (y - center) / scale. The square stops short of infinity.
    pub fn subtract_half_square(_simd, x: &mut [f64], y: &[f64], center: f64, scale: f64) {
        let inverse = 1.0 / scale;
        for (x, y) in x.iter_mut().zip(y) {
            let z = (y - center) * inverse;
            *x -= 0.5 * if z * z < 1e300 { z * z } else { 1e300 };
        }
    }

    /// x += factor * y
    pub fn add_scaled(_simd, x: &mut [f64], factor: f64, y: &[f64]) {
        for (x, &y) in x.iter_mut().zip(y) {
            *x += factor * y;
        }
    }
}

/// The lower triangular L with L L' = `matrix`, or `None` if that is not positive definite.
pub fn cholesky(matrix: &[f64], size: usize) -> Option<Vec<f64>> {
    let mut lower = vec![0.0; size * size];
    for i in 0..size {
        for j in 0..=i {
            let known = dot(&lower[i * size..][..j], &lower[j * size..][..j]);
            let rest = matrix[i * size + j] - known;
            lower[i * size + j] = if i > j {
                rest / lower[j * size + j]
            } else if rest > 4.0 * f64::EPSILON * matrix[i * size + i] {
                rest.sqrt()
            } else {
                return None;
            };
        }
    }
    Some(lower)
}

/// The lower triangular F with F F' the inverse of `matrix`, if that is positive definite.
pub fn inverse_factor(matrix: &[f64], size: usize) -> Option<Vec<f64>> {
    // Reversing the order of the axes turns the Cholesky factor, inverted and transposed, into a
    // lower triangular matrix.
    let reversed: Vec<f64> = matrix.iter().rev().copied().collect();
    let (inverse, last) = (invert_lower(&cholesky(&reversed, size)?, size), size - 1);
    Some((0..size * size).map(|k| inverse[(last - k % size) * size + (last - k / size)]).collect())
}

/// The inverse of a lower triangular matrix.
pub fn invert_lower(lower: &[f64], size: usize) -> Vec<f64> {
    let mut inverse = vec![0.0; size * size];
    for i in 0..size {
        let (done, rest) = inverse.split_at_mut(i * size);
        let row = &mut rest[..=i];
        row[i] = 1.0;
        for j in (0..i).filter(|&j| lower[i * size + j] != 0.0) {
            add_scaled(row, -lower[i * size + j], &done[j * size..][..=j]);
        }
        scale_and_shift(row, 1.0 / lower[i * size + i], 0.0);
    }
    inverse
}
