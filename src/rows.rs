//! A block of points or values: one contiguous array for each coordinate or component.

use std::ops::Range;

/// Doubles in a cache line.
const LINE: usize = 8;

#[derive(Debug, Default)]
pub struct Rows {
    data: Vec<f64>,
    /// Where the first row starts, so that every row starts on a cache line.
    offset: usize,
    stride: usize,
    rows: usize,
    len: usize,
}

/// Some consecutive rows of a [`Rows`].
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    data: &'a [f64],
    stride: usize,
    rows: usize,
    len: usize,
}

impl Clone for Rows {
    /// The copy has its own alignment.
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        copy.copy_from(self.view());
        copy
    }
}

impl Rows {
    pub fn new(rows: usize, len: usize) -> Self {
        let mut new = Self::default();
        new.reshape(rows, len);
        new
    }

    /// From the rows laid one after another.
    pub fn from_flat(flat: &[f64], rows: usize) -> Self {
        let mut new = Self::new(rows, flat.len() / rows.max(1));
        for (row, source) in new.iter_mut().zip(flat.chunks((flat.len() / rows.max(1)).max(1))) {
            row.copy_from_slice(source);
        }
        new
    }

    /// From points of one length.
    pub fn from_columns(points: &[Vec<f64>]) -> Self {
        let mut new = Self::new(points.first().map_or(0, Vec::len), points.len());
        for (axis, row) in new.iter_mut().enumerate() {
            row.iter_mut().zip(points).for_each(|(x, point)| *x = point[axis]);
        }
        new
    }

    /// The points of several blocks, one block after another.
    pub fn joined(blocks: &[Self]) -> Self {
        let mut new =
            Self::new(blocks.first().map_or(0, Self::rows), blocks.iter().map(Self::len).sum());
        for (axis, mut row) in new.iter_mut().enumerate() {
            for block in blocks {
                let own;
                (own, row) = row.split_at_mut(block.len);
                own.copy_from_slice(block.row(axis));
            }
        }
        new
    }

    /// Changes the shape, reusing the memory. The contents become arbitrary.
    pub fn reshape(&mut self, rows: usize, len: usize) {
        // An odd number of lines keeps rows from competing for the same cache sets.
        self.stride = (len.div_ceil(LINE) | 1) * LINE;
        (self.rows, self.len) = (rows, len);
        if self.data.len() < rows * self.stride + LINE {
            self.data = vec![0.0; rows * self.stride + LINE];
            self.offset = self.data.as_ptr().align_offset(LINE * 8).min(LINE);
        }
    }

    pub fn keep_leading(&mut self, rows: usize) {
        self.rows = self.rows.min(rows);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.data[self.offset + row * self.stride..][..self.len]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.data[self.offset + row * self.stride..][..self.len]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        self.view().iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let len = self.len;
        let rows = self.data[self.offset..].chunks_mut(self.stride.max(1));
        rows.take(self.rows).map(move |row| &mut row[..len])
    }

    /// The first `N` rows, to be changed together.
    pub fn first_rows<const N: usize>(&mut self) -> [&mut [f64]; N] {
        let mut rows = self.iter_mut();
        std::array::from_fn(|_| rows.next().expect("the caller has shaped the rows"))
    }

    pub fn view(&self) -> View<'_> {
        self.slice(0..self.rows)
    }

    pub fn slice(&self, rows: Range<usize>) -> View<'_> {
        assert!(rows.end <= self.rows);
        let data = &self.data[self.offset + rows.start * self.stride..];
        View { data, stride: self.stride, rows: rows.len(), len: self.len }
    }

    /// One point, or all the components of one value.
    pub fn column(&self, index: usize) -> Vec<f64> {
        self.view().column(index)
    }

    pub fn copy_from(&mut self, source: View<'_>) {
        self.reshape(source.rows, source.len);
        for (row, source) in self.iter_mut().zip(source.iter()) {
            row.copy_from_slice(source);
        }
    }

    /// Becomes the given columns of `source`.
    pub fn gather(&mut self, source: View<'_>, columns: &[usize]) {
        self.reshape(source.rows, columns.len());
        for (row, source) in self.iter_mut().zip(source.iter()) {
            row.iter_mut().zip(columns).for_each(|(x, &column)| *x = source[column]);
        }
    }

    /// Sets the given columns of its first rows to those of `source`.
    pub fn scatter(&mut self, source: View<'_>, columns: &[usize]) {
        for (row, source) in self.iter_mut().zip(source.iter()) {
            columns.iter().zip(source).for_each(|(&column, &x)| row[column] = x);
        }
    }

    /// The start of the first row, and the distance between rows.
    pub fn raw_parts(&mut self) -> (*mut f64, usize) {
        (self.data[self.offset..].as_mut_ptr(), self.stride)
    }
}

impl<'a> View<'a> {
    /// A single row.
    pub fn of(row: &'a [f64]) -> Self {
        Self { data: row, stride: row.len(), rows: 1, len: row.len() }
    }

    pub fn rows(self) -> usize {
        self.rows
    }

    pub fn len(self) -> usize {
        self.len
    }

    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn row(self, row: usize) -> &'a [f64] {
        &self.data[row * self.stride..][..self.len]
    }

    pub fn iter(self) -> impl Iterator<Item = &'a [f64]> {
        (0..self.rows).map(move |row| self.row(row))
    }

    pub fn column(self, index: usize) -> Vec<f64> {
        self.iter().map(|row| row[index]).collect()
    }

    /// The first rows.
    pub fn leading(self, rows: usize) -> Self {
        assert!(rows <= self.rows);
        Self { rows, ..self }
    }

    /// The same rows, for some of the points.
    pub fn columns(self, points: Range<usize>) -> Self {
        assert!(points.end <= self.len);
        Self { data: &self.data[points.start.min(self.data.len())..], len: points.len(), ..self }
    }

    /// The rows laid one after another.
    pub fn to_flat(self) -> Vec<f64> {
        let mut flat = Vec::with_capacity(self.rows * self.len);
        self.iter().for_each(|row| flat.extend_from_slice(row));
        flat
    }
}
