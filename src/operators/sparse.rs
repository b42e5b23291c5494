//! A sparse matrix, read a row at a time.

use crate::{Error, Real, Result, check};
use sprs::CsMatView;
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
        let (count, width) = matrix.shape();
        check::non_empty(argument, count.min(width))?;
        check::allocation::<[f64; 4]>(argument, &[count.max(width)])?;
        let (starts, columns, values) = if matrix.is_csr() {
            let starts = matrix.proper_indptr().into_owned();
            let (_, columns, values) = matrix.into_raw_storage();
            (starts, columns.into(), values.into())
        } else {
            let (starts, columns, values) = matrix.to_other_storage().into_raw_storage();
            (starts, columns.into(), values.into())
        };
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
