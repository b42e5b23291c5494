//! The feature matrix, dense or sparse.

use crate::Real;
use crate::kernels::{axpy, dot, prefetch, vectorized};
use crate::linalg::{part_len, sum_parts};
use crate::operators::Rows;
#[cfg(feature = "sparse")]
use crate::operators::SparseRows;

#[derive(Clone, Debug)]
pub(super) enum Features<'a, T: Clone> {
    Dense(Rows<'a, T>),
    #[cfg(feature = "sparse")]
    Sparse(SparseRows<'a, T>),
}

/// A column's nonzero entries, by ascending row. One with no zeros lists no rows.
#[derive(Clone, Default)]
pub(super) struct Entries {
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
}

impl<T: Real> Features<'_, T> {
    pub fn width(&self) -> usize {
        match self {
            Self::Dense(rows) => rows.width(),
            #[cfg(feature = "sparse")]
            Self::Sparse(rows) => rows.width(),
        }
    }

    pub fn is_sparse(&self) -> bool {
        !matches!(self, Self::Dense(_))
    }

    /// Row i's values, and their columns if it is sparse.
    #[inline]
    pub fn row(&self, i: usize) -> (Option<&[usize]>, &[T]) {
        match self {
            Self::Dense(rows) => (None, rows.row(i)),
            #[cfg(feature = "sparse")]
            Self::Sparse(rows) => (Some(rows.row(i).0), rows.row(i).1),
        }
    }

    pub fn squared_norm(&self, i: usize) -> f64 {
        match self {
            Self::Dense(rows) => rows.squared_norm(i),
            #[cfg(feature = "sparse")]
            Self::Sparse(rows) => rows.squared_norm(i),
        }
    }

    #[inline]
    pub fn prefetch(&self, upcoming: &[usize]) {
        match self {
            Self::Dense(rows) => rows.prefetch(upcoming),
            #[cfg(feature = "sparse")]
            Self::Sparse(_) => {}
        }
    }

    pub fn store(&mut self, i: usize, row: &[T]) -> f64 {
        match self {
            Self::Dense(rows) => rows.store(i, row),
            #[cfg(feature = "sparse")]
            Self::Sparse(_) => 0.0,
        }
    }

    #[inline]
    pub fn dot(&self, i: usize, w: &[T]) -> f64 {
        match self.row(i) {
            (None, values) => dot(values, w).real_part(),
            (Some(columns), values) => {
                columns.iter().zip(values).map(|(&j, value)| value.inner(w[j])).sum()
            }
        }
    }

    /// w += t·row i.
    #[inline]
    pub fn add(&self, i: usize, t: f64, w: &mut [T]) {
        match self.row(i) {
            (None, values) => axpy(T::of(t), values, w),
            (Some(columns), values) => {
                columns.iter().zip(values).for_each(|(&j, value)| w[j] += value.times(t))
            }
        }
    }

    /// Xᵀ·`weights`, in double precision.
    pub fn correlate(&self, weights: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.width()];
        let len = part_len(weights.len(), if self.is_sparse() { 16 } else { out.len() }, out.len());
        sum_parts(
            weights.chunks(len).enumerate().collect(),
            &mut out,
            &|(part, weights): (usize, &[f64]), sums| {
                for (i, &weight) in
                    (part * len..).zip(weights).filter(|(_, weight)| **weight != 0.0)
                {
                    match self.row(i) {
                        (None, values) => add_widened(weight, values, sums),
                        (Some(columns), values) => columns
                            .iter()
                            .zip(values)
                            .for_each(|(&j, value)| sums[j] += weight * value.real_part()),
                    }
                }
            },
        );
        out
    }

    /// How many of so many `wanted` columns one thread copies. Each thread reads much of every row, so more than two gain nothing.
    pub fn gathered_together(&self, wanted: usize) -> usize {
        /// The rows from which that is worth a second thread.
        const TALL: usize = 16_384;
        match self {
            Self::Dense(matrix) if matrix.count() >= TALL => wanted.div_ceil(2).max(1),
            _ => wanted.max(1),
        }
    }

    /// Copies the `wanted` columns, in one pass.
    pub fn gather(&self, wanted: &[usize]) -> Vec<Entries> {
        match self {
            Self::Dense(matrix) => gather_dense(matrix, wanted),
            #[cfg(feature = "sparse")]
            Self::Sparse(matrix) => gather_sparse(matrix, wanted),
        }
    }
}

/// A block of rows stays in cache while each column is read down it without a branch, and the next
/// block is fetched meanwhile.
fn gather_dense<T: Real>(matrix: &Rows<'_, T>, wanted: &[usize]) -> Vec<Entries> {
    const BLOCK: usize = 32;
    let mut gathered = vec![Entries::default(); wanted.len()];
    let mut rows = [0; BLOCK];
    let mut values = [0.0; BLOCK];
    for (first, block) in (0..).step_by(BLOCK).zip(matrix.values().chunks(BLOCK * matrix.width())) {
        let len = block.len() / matrix.width();
        for (&j, entries) in wanted.iter().zip(&mut gathered) {
            let mut found = 0;
            for (i, value) in (first..).zip(block[j..].iter().step_by(matrix.width())) {
                prefetch(std::ptr::from_ref(value).wrapping_add(block.len()));
                rows[found] = i;
                values[found] = value.real_part();
                found += usize::from(!value.is_zero());
            }
            if found < len || entries.values.len() < first as usize {
                let listed = entries.rows.len() as u32;
                entries.rows.extend(
                    (listed..entries.values.len() as u32).chain(rows[..found].iter().copied()),
                );
            } else if first == 0 {
                entries.values.reserve_exact(matrix.count());
            }
            entries.values.extend_from_slice(&values[..found]);
        }
    }
    gathered
}

#[cfg(feature = "sparse")]
fn gather_sparse<T: Real>(matrix: &SparseRows<'_, T>, wanted: &[usize]) -> Vec<Entries> {
    let (mut gathered, mut slots) =
        (vec![Entries::default(); wanted.len()], vec![u32::MAX; matrix.width()]);
    (0..).zip(wanted).for_each(|(slot, &j)| slots[j] = slot);
    for i in 0..matrix.count() {
        let (columns, values) = matrix.row(i);
        for (&j, value) in columns.iter().zip(values).filter(|(_, value)| !value.is_zero()) {
            if let Some(entries) = gathered.get_mut(slots[j] as usize) {
                entries.rows.push(i as u32);
                entries.values.push(value.real_part());
            }
        }
    }
    gathered
}

/// sums += weight·row, while the row after next is fetched.
fn add_widened<T: Real>(weight: f64, row: &[T], sums: &mut [f64]) {
    const LINE: usize = 8;
    let ((lines, rest), (line_sums, rest_sums)) =
        (row.as_chunks::<LINE>(), sums.as_chunks_mut::<LINE>());
    vectorized(
        #[inline(always)]
        || {
            for (sums, values) in line_sums.iter_mut().zip(lines) {
                prefetch(values.as_ptr().wrapping_add(2 * row.len()));
                *sums = std::array::from_fn(|k| sums[k] + weight * values[k].real_part());
            }
        },
    );
    rest_sums.iter_mut().zip(rest).for_each(|(sum, value)| *sum += weight * value.real_part());
}
