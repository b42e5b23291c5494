//! A sparse matrix, read a row at a time.

use crate::errors::check;
use crate::{Error, Real, Result};
use sprs::{CsMat, CsMatView};
use std::borrow::Cow;

/// Finite compressed rows with their squared norms.
#[derive(Clone, Debug)]
pub struct SparseRows<'a, T: Clone> {
    starts: Vec<usize>,
    columns: Cow<'a, [usize]>,
    values: Cow<'a, [T]>,
    squared_norms: Vec<f64>,
    width: usize,
}

impl<'a, T: Real> SparseRows<'a, T> {
    /// Borrows CSR data, and converts CSC data.
    pub fn new(argument: &'static str, matrix: CsMatView<'a, T>) -> Result<Self> {
        let shape = Self::checked_shape(argument, matrix.shape())?;
        if !matrix.is_csr() {
            return Self::owned(argument, matrix.to_other_storage());
        }
        let starts = matrix.proper_indptr().into_owned();
        let (_, columns, values) = matrix.into_raw_storage();
        Self::of(argument, shape, (starts, columns.into(), values.into()))
    }

    pub fn owned(argument: &'static str, matrix: CsMat<T>) -> Result<Self> {
        let (shape, matrix) = (Self::checked_shape(argument, matrix.shape())?, matrix.into_csr());
        let starts = matrix.proper_indptr().into_owned();
        let (_, columns, values) = matrix.into_raw_storage();
        Self::of(argument, shape, (starts, columns.into(), values.into()))
    }

    fn checked_shape(
        argument: &'static str,
        (count, width): (usize, usize),
    ) -> Result<(usize, usize)> {
        check::non_empty(argument, count.min(width))?;
        check::allocation::<[f64; 4]>(argument, &[count.max(width)]).map(|_| (count, width))
    }

    fn of(
        argument: &'static str,
        (count, width): (usize, usize),
        (starts, columns, values): (Vec<usize>, Cow<'a, [usize]>, Cow<'a, [T]>),
    ) -> Result<Self> {
        let mut rows =
            SparseRows { starts, columns, values, squared_norms: Vec::with_capacity(count), width };
        for i in 0..count {
            let (columns, values) = rows.row(i);
            let squared_norm: f64 = values.iter().map(|value| value.squared()).sum();
            if !squared_norm.is_finite() {
                return Err(match check::first_non_finite(values) {
                    Some((at, value)) => {
                        Error::NonFinite { argument, index: vec![i, columns[at]], value }
                    }
                    None => Error::overflow(format!("the squared norm of `{argument}`[{i}]")),
                });
            }
            rows.squared_norms.push(squared_norm);
        }
        Ok(rows)
    }

    pub fn count(&self) -> usize {
        self.squared_norms.len()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The columns and values of row i.
    #[inline]
    pub fn row(&self, i: usize) -> (&[usize], &[T]) {
        let range = self.starts[i]..self.starts[i + 1];
        (&self.columns[range.clone()], &self.values[range])
    }

    pub fn squared_norm(&self, i: usize) -> f64 {
        self.squared_norms[i]
    }
}
