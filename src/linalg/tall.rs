//! A matrix of many rows that is made a few rows at a time, and never stored.

use super::workers::is_cancelled;
use super::{parallel_map, part_len};
use crate::kernels::{Aligned, add_gram, transpose, vectorized};
use ndarray::{Array2, ArrayView2};

/// Rows made together: enough for a fast matrix product, and few enough to stay in cache.
const CHUNK: usize = 128;
/// The same for a Gram matrix, each of whose entries costs a sum across a register for each chunk.
const GRAM_CHUNK: usize = 256;
/// The numbers in a cache line.
const LINE: usize = 8;

/// Writes the listed rows, one after another.
pub(crate) type Fill<'a> = dyn Fn(&[usize], &mut [f64]) + Sync + 'a;

#[derive(Clone, Copy)]
pub(crate) struct Tall<'a> {
    pub count: usize,
    pub width: usize,
    pub fill: &'a Fill<'a>,
}

impl Tall<'_> {
    pub fn rows(&self, indices: &[usize]) -> Array2<f64> {
        let mut rows = Array2::zeros((indices.len(), self.width));
        (self.fill)(indices, rows.as_slice_mut().expect("it is row-major"));
        rows
    }

    /// Shows `visit` each chunk of a range of rows, with the rows' numbers. It ends early if the
    /// run is cancelled.
    pub fn visit(
        &self,
        range: std::ops::Range<usize>,
        visit: &mut dyn FnMut(&[usize], ArrayView2<'_, f64>),
    ) {
        for first in range.clone().step_by(CHUNK).take_while(|_| !is_cancelled()) {
            let indices: Vec<usize> = (first..range.end.min(first + CHUNK)).collect();
            visit(&indices, self.rows(&indices).view());
        }
    }

    /// BᵀB, where B is the matrix itself, or its product with each row of `vectors`.
    pub fn gram(&self, vectors: Option<&Array2<f64>>) -> Array2<f64> {
        let size = vectors.map_or(self.width, Array2::nrows);
        let len = part_len(self.count, self.width * size / 4, size * size);
        let parts = parallel_map((0..self.count).step_by(len).collect(), |first| {
            let mut gram = vec![0.0; size * size];
            let stride = self.count.min(GRAM_CHUNK).next_multiple_of(LINE) + LINE;
            let mut columns = Aligned::zeros(size * stride);
            let mut rows = vec![0.0; self.count.min(GRAM_CHUNK) * self.width];
            let end = self.count.min(first + len);
            for start in
                (first..end).step_by(GRAM_CHUNK).take_while(|_| !is_cancelled() && size > 0)
            {
                let indices = Vec::from_iter(start..end.min(start + GRAM_CHUNK));
                let rows = &mut rows[..indices.len() * self.width];
                rows.fill(0.0);
                (self.fill)(&indices, rows);
                let view = ArrayView2::from_shape((indices.len(), self.width), rows)
                    .expect("it has a row for each index");
                let mapped =
                    vectors.map(|vectors| view.dot(&vectors.t()).as_standard_layout().into_owned());
                let values = mapped
                    .as_ref()
                    .map_or(&*rows, |mapped| mapped.as_slice().expect("it is row-major"));
                for (at, strip) in (0..).step_by(LINE).zip(values.chunks(LINE * size)) {
                    transpose(strip, size, &mut columns[at..], stride);
                }
                if indices.len() < GRAM_CHUNK {
                    columns
                        .chunks_exact_mut(stride)
                        .for_each(|column| column[indices.len()..].fill(0.0));
                }
                add_gram(&columns, (indices.len(), stride), &mut gram);
            }
            Array2::from_shape_fn((size, size), |(j, k)| gram[j.max(k) * size + j.min(k)])
        });
        parts.into_iter().fold(Array2::zeros((size, size)), |sum, part| sum + part)
    }
}

/// The [`Fill`] of a row-major matrix whose row i is multiplied by `factor(i)`.
pub(crate) fn scaled_rows(
    matrix: &Array2<f64>,
    factor: impl Fn(usize) -> f64 + Sync,
) -> impl Fn(&[usize], &mut [f64]) + Sync {
    move |indices, out| {
        let values = matrix.as_slice().expect("it is row-major");
        vectorized(
            #[inline(always)]
            || {
                for (&i, out) in indices.iter().zip(out.chunks_exact_mut(matrix.ncols().max(1))) {
                    let factor = factor(i);
                    let row = &values[i * out.len()..];
                    out.iter_mut().zip(row).for_each(|(out, value)| *out = factor * value);
                }
            },
        )
    }
}
