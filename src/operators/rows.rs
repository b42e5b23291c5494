//! A stored matrix, read a row at a time.

use crate::kernels::{CACHE_LINE, prefetch};
use crate::linalg::inner;
use crate::{Error, Result, Scalar, check};
use ndarray::{ArrayView, Dimension};
use std::borrow::Cow;

/// Finite row-major data with each row's squared norm.
#[derive(Clone, Debug)]
pub struct Rows<'a, S: Clone> {
    values: Cow<'a, [S]>,
    squared_norms: Cow<'a, [f64]>,
    width: usize,
}

impl<'a, S: Scalar> Rows<'a, S> {
    /// One row for each index of the first axis. Reads the data once.
    pub fn new<D: Dimension>(argument: &'static str, array: ArrayView<'a, S, D>) -> Result<Self> {
        let shape = array.shape().to_vec();
        let values = check::row_major(argument, array)?;
        let rows = Self::unchecked(values, shape[1..].iter().product());
        if let Some(row) = rows.squared_norms.iter().position(|norm| !norm.is_finite()) {
            check::finite(argument, &rows.values, &shape)?;
            return Err(Error::overflow(format!("the squared norm of `{argument}`[{row}]")));
        }
        Ok(rows)
    }

    pub fn unchecked(values: Cow<'a, [S]>, width: usize) -> Self {
        let squared_norms = values.chunks_exact(width).map(|row| inner(row, row)).collect();
        Rows { values, squared_norms, width }
    }

    /// Room for a stream's samples.
    pub fn zeros(count: usize, width: usize) -> Self {
        Self::unchecked(vec![S::zero(); count * width].into(), width)
    }

    pub fn borrowed(&self) -> Rows<'_, S> {
        Rows {
            values: (&*self.values).into(),
            squared_norms: (&*self.squared_norms).into(),
            width: self.width,
        }
    }

    pub fn store(&mut self, i: usize, row: &[S]) {
        self.values.to_mut()[i * self.width..][..self.width].copy_from_slice(row);
        self.squared_norms.to_mut()[i] = inner(row, row);
    }

    /// Whether chains of rows with nonzeros in common link every column to every other.
    pub fn links_all_columns(&self) -> bool {
        fn root(parents: &mut [usize], mut j: usize) -> usize {
            while parents[j] != j {
                parents[j] = parents[parents[j]];
                j = parents[j];
            }
            j
        }
        let (mut parents, mut groups): (Vec<usize>, _) = ((0..self.width).collect(), self.width);
        self.values.chunks_exact(self.width).any(|row| {
            let mut joined = None;
            for j in (0..self.width).filter(|&j| !row[j].is_zero()) {
                let own = root(&mut parents, j);
                parents[own] = *joined.get_or_insert(own);
                groups -= usize::from(parents[own] != own);
            }
            groups == 1
        })
    }

    pub fn count(&self) -> usize {
        self.squared_norms.len()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn squared_norms(&self) -> &[f64] {
        &self.squared_norms
    }

    pub fn values(&self) -> &[S] {
        &self.values
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[S] {
        &self.values[i * self.width..][..self.width]
    }

    /// Whether the whole matrix stays in the second-level cache.
    #[inline(always)]
    pub fn is_cached(&self) -> bool {
        size_of_val(&*self.values) <= 1 << 20
    }

    /// Starts fetching the row after next of `upcoming`.
    #[inline]
    pub fn prefetch(&self, upcoming: &[usize]) {
        if let Some(&i) = upcoming.get(2).filter(|_| !self.is_cached()) {
            self.row(i)
                .iter()
                .step_by(CACHE_LINE / size_of::<S>())
                .for_each(|value| prefetch(value));
        }
    }

    #[inline(always)]
    pub fn squared_norm(&self, i: usize) -> f64 {
        self.squared_norms[i]
    }
}
