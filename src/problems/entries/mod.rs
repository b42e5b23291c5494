//! Low-rank matrices from their own entries: completion, robust PCA and non-negative factorization.

mod any_rank;
mod gated;
mod new_rows;
mod non_negative;
mod predict;

mod solve;
mod sparse;
mod steps;

pub use any_rank::{LowRank, LowRankFit};
pub use new_rows::LowRankModel;
pub use sparse::SparseNonNegative;

use super::input::Measured;
use super::input::sealed::Data;
use super::methods::{self, product_distance, recovery_methods, solvable};
use super::targets::Targets;
use crate::errors::check;
use crate::linalg::{Factors, Store};
use crate::{Error, Real, Result};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Ix2};
use std::marker::PhantomData;

/// Fits UVᵀ of rank r to entries Mᵢⱼ, some of them grossly wrong. The loss is the mean of
/// |⟨uᵢ, vⱼ⟩ − Mᵢⱼ|, a step costs O(r), and a point holds U and then V, row after row.
///
/// Make one as a [`MatrixCompletion`], a [`RobustPca`] or a [`NonNegativeFactorization`]; if the rank
/// is not known, use [`LowRank`]. `solve` shrinks noisy data as far as helps on held-out entries, and
/// leaves spare columns at or near zero. `initialize` gives the top singular vectors of the entries
/// under a bounded weight.
#[derive(Clone, Debug)]
pub struct Factorization<'a, T: Real, Kind> {
    values: Targets<'a, T>,
    /// Each value's row and column; empty if the values are the whole matrix.
    positions: Store<'a, [u32; 2]>,
    shape: Factors,
    non_negative: bool,
    kind: PhantomData<fn() -> Kind>,
}

#[derive(Clone, Copy, Debug)]
pub struct Completion;
#[derive(Clone, Copy, Debug)]
pub struct Pca;
#[derive(Clone, Copy, Debug)]
pub struct NonNegative;

/// A [`Factorization`] of some of a matrix's entries. Outliers are numbered as the entries came.
///
/// Source: Asi and Duchi, *The importance of better models in stochastic optimization*, example 2.
pub type MatrixCompletion<'a, T> = Factorization<'a, T, Completion>;

/// A [`Factorization`] of a whole matrix. Outliers are numbered in row-major order.
///
/// Source: Li, Zhu, So and Lee, *Incremental methods for weakly convex optimization*, (2.11).
pub type RobustPca<'a, T> = Factorization<'a, T, Pca>;

/// A [`Factorization`] of a whole matrix with U ≥ 0 and V ≥ 0, a constraint that every driver keeps.
///
/// `solve` descends under the constraint. That search is local, and the factors are rarely unique; the
/// status speaks of the product. Where most entries are zero it minimizes least squares, and with
/// [`Noise::Poisson`](crate::Noise::Poisson) the Kullback–Leibler loss. [`SparseNonNegative`] takes a sparse matrix.
pub type NonNegativeFactorization<'a, T> = Factorization<'a, T, NonNegative>;

impl<T: Real> MatrixCompletion<'_, T> {
    /// From the matrix's shape, (row, column, value) triples and the rank. Every row and column
    /// needs an entry.
    pub fn new(
        (rows, columns): (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, T)>,
        rank: usize,
    ) -> Result<Self> {
        Self::listed((rows, columns), entries, rank, None)?.without_empty_lines()
    }

    fn listed(
        (rows, columns): (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, T)>,
        rank: usize,
        weights: Option<Vec<f64>>,
    ) -> Result<Self> {
        let shape = plan::<T>(rows, columns, rank)?;
        let entries = entries.into_iter();
        check::allocation::<(T, [u32; 2])>("entries", &[entries.size_hint().0])?;
        let (mut positions, mut values) = (Vec::new(), Vec::new());
        for (at, (row, column, value)) in entries.enumerate() {
            for (axis, index, size) in [("row", row, rows), ("column", column, columns)] {
                if index >= size {
                    return Err(Error::invalid(
                        axis,
                        index as f64,
                        format!("be below {size} in entry {at}"),
                    ));
                }
            }
            if !value.is_finite() {
                return Err(Error::NonFinite {
                    argument: "entries",
                    index: vec![row, column],
                    value: value.real_part(),
                });
            }
            positions.push([row as u32, column as u32]);
            values.push(value);
        }
        check::non_empty("entries", values.len())?;
        Self::of(
            Targets::checked("entries", (values.into(), vec![positions.len()]), weights)?,
            positions.into(),
            shape,
        )
    }

    /// From a matrix whose missing entries are NaN.
    pub fn from_incomplete(matrix: ArrayView2<'_, T>, rank: usize) -> Result<Self> {
        check::allocation::<T>("matrix", matrix.shape())?;
        let observed = matrix.indexed_iter().filter(|(_, value)| !value.is_nan());
        Self::new(matrix.dim(), observed.map(|((row, column), &value)| (row, column, value)), rank)
    }

    /// The same from a matrix that may be [weighted](super::input). An entry of weight zero is missing.
    pub fn from_data<'m>(matrix: impl Measured<'m, T, Ix2>, rank: usize) -> Result<Self> {
        let (matrix, weights) = matrix.split()?;
        let (values, shape) = matrix.store("matrix")?;
        Self::with_gaps((&values, &shape), weights, rank)?.without_empty_lines()
    }

    fn with_gaps(
        (values, shape): (&[T], &[usize]),
        weights: Option<Vec<f64>>,
        rank: usize,
    ) -> Result<Self> {
        let seen = seen(values, weights.as_deref());
        let kept = weights.as_ref().map(|weights| seen.clone().map(|i| weights[i]).collect());
        Self::listed(
            (shape[0], shape[1]),
            seen.map(|i| (i / shape[1], i % shape[1], values[i])),
            rank,
            kept,
        )
    }

    fn without_empty_lines(self) -> Result<Self> {
        let (rows, mut seen) = (self.shape.left, vec![false; self.shape.left + self.shape.right]);
        (0..self.values.len()).flat_map(|i| self.rows(i)).for_each(|line| seen[line] = true);
        match seen.iter().position(|&seen| !seen) {
            Some(index) if index < rows => Err(Error::Unobserved { axis: "row", index }),
            Some(line) => Err(Error::Unobserved { axis: "column", index: line - rows }),
            None => Ok(self),
        }
    }
}

/// The places in a matrix that are neither NaN nor masked.
fn seen<T: Real>(values: &[T], weights: Option<&[f64]>) -> impl Iterator<Item = usize> + Clone {
    (0..values.len())
        .filter(move |&i| !values[i].is_nan() && weights.is_none_or(|weights| weights[i] > 0.0))
}

impl<'a, T: Real> RobustPca<'a, T> {
    /// Fits UVᵀ to a matrix of any shape.
    pub fn new(matrix: ArrayView2<'a, T>, rank: usize) -> Result<Self> {
        Self::whole(matrix, rank)
    }

    /// Fits the positive semidefinite UUᵀ to a square matrix, whose corruption need not be
    /// symmetric. A point holds U alone.
    pub fn symmetric(matrix: ArrayView2<'a, T>, rank: usize) -> Result<Self> {
        check::size("the columns of matrix", matrix.nrows(), matrix.ncols())?;
        Self::whole(matrix, rank)?.into_symmetric()
    }

    /// [`new`](Self::new) from a matrix that may be [owned, shared or weighted](super::input).
    pub fn from_data(matrix: impl Measured<'a, T, Ix2>, rank: usize) -> Result<Self> {
        Self::whole(matrix, rank)
    }

    /// [`from_data`](Self::from_data) for a matrix whose missing entries are NaN.
    pub fn from_incomplete(matrix: impl Measured<'a, T, Ix2>, rank: usize) -> Result<Self> {
        Self::masking_nans(matrix, rank)
    }

    /// The [`symmetric`](Self::symmetric) form of this problem.
    pub fn into_symmetric(self) -> Result<Self> {
        check::size("the columns of matrix", self.shape.left, self.values.len() / self.shape.left)?;
        Ok(Factorization { shape: Factors { right: 0, ..self.shape }, ..self })
    }
}

impl<'a, T: Real> NonNegativeFactorization<'a, T> {
    /// Fits UVᵀ with non-negative factors to a matrix, whose outliers may be negative.
    pub fn new(matrix: ArrayView2<'a, T>, rank: usize) -> Result<Self> {
        Self::from_data(matrix, rank)
    }

    /// The same from a matrix that may be [owned, shared or weighted](super::input).
    pub fn from_data(matrix: impl Measured<'a, T, Ix2>, rank: usize) -> Result<Self> {
        Ok(Factorization { non_negative: true, ..Self::whole(matrix, rank)? })
    }

    /// [`from_data`](Self::from_data) for a matrix whose missing entries are NaN.
    pub fn from_incomplete(matrix: impl Measured<'a, T, Ix2>, rank: usize) -> Result<Self> {
        Ok(Factorization { non_negative: true, ..Self::masking_nans(matrix, rank)? })
    }
}

fn plan<T>(rows: usize, columns: usize, rank: usize) -> Result<Factors> {
    check::non_empty("matrix", rows.min(columns))?;
    check::rank(rank, rows.min(columns))?;
    if u32::try_from(rows.max(columns)).is_err() {
        return Err(Error::overflow(format!("the shape ({rows}, {columns})")));
    }
    check::allocation::<T>("factors", &[rows + columns, rank])?;
    Ok(Factors { rank, left: rows, right: columns, by_column: false })
}

impl<'a, T: Real, Kind> Factorization<'a, T, Kind> {
    fn of(values: Targets<'a, T>, positions: Store<'a, [u32; 2]>, shape: Factors) -> Result<Self> {
        if u32::try_from(values.len()).is_err() {
            return Err(Error::overflow("the number of entries"));
        }
        Ok(Factorization { values, positions, shape, non_negative: false, kind: PhantomData })
    }

    fn whole(matrix: impl Measured<'a, T, Ix2>, rank: usize) -> Result<Self> {
        let (matrix, weights) = matrix.split()?;
        let stored = matrix.store("matrix")?;
        let shape = plan::<T>(stored.1[0], stored.1[1], rank)?;
        Self::of(Targets::checked("matrix", stored, weights)?, Store::Borrowed(&[]), shape)
    }

    fn masking_nans(matrix: impl Measured<'a, T, Ix2>, rank: usize) -> Result<Self> {
        let (matrix, mut weights) = matrix.split()?;
        let (values, shape) = matrix.store("matrix")?;
        for i in (0..values.len()).filter(|&i| values[i].is_nan()) {
            weights.get_or_insert_with(|| vec![1.0; values.len()])[i] = 0.0;
        }
        check::non_empty("matrix", seen(&values, weights.as_deref()).take(1).count())?;
        let factors = plan::<T>(shape[0], shape[1], rank)?;
        Self::of(
            Targets::checked("matrix", (values, shape), weights)?,
            Store::Borrowed(&[]),
            factors,
        )
    }

    recovery_methods!(T);
    product_distance!(T);

    /// The factors U and V that a point holds; U twice if the problem is symmetric.
    pub fn split(&self, x: ArrayView1<'_, T>) -> Result<(Array2<T>, Array2<T>)> {
        methods::split(self.shape, x).map(Into::into)
    }

    /// The point that holds `u` and `v`. If the problem is symmetric, pass U twice.
    pub fn join(&self, u: ArrayView2<'_, T>, v: ArrayView2<'_, T>) -> Result<Array1<T>> {
        methods::join(self.shape, u, v)
    }

    /// Entry i's two rows of the stacked factors.
    #[inline(always)]
    fn rows(&self, i: usize) -> [usize; 2] {
        let Factors { left, right, .. } = self.shape;
        let (offset, width) = if right == 0 { (0, left) } else { (left, right) };
        let [row, column] = self
            .positions
            .get(i)
            .copied()
            .unwrap_or_else(|| [i as u32 / width as u32, i as u32 % width as u32]);
        [row as usize, offset + column as usize]
    }
}

solvable!(T: Real, Factorization<'_, T, Kind>, Kind);
