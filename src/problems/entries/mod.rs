//! Low-rank matrices from their own entries: completion, robust PCA and non-negative factorization.

mod gated;
mod non_negative;
mod solve;
mod steps;

use super::input::Measured;
use super::input::sealed::Data;
use super::methods::{self, product_distance, recovery_methods, solvable};
use super::targets::Targets;
use crate::errors::check;
use crate::linalg::{Factors, Store, all_finite};
use crate::{Error, Real, Result};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Ix2};
use std::marker::PhantomData;

/// Fits UVᵀ of rank r to entries Mᵢⱼ, some of them grossly wrong. The loss is the mean of
/// |⟨uᵢ, vⱼ⟩ − Mᵢⱼ|, a step costs O(r), and a point holds U and then V, row after row.
///
/// Make one as a [`MatrixCompletion`], a [`RobustPca`] or a [`NonNegativeFactorization`]. The start
/// is the top singular vectors of the entries under a bounded weight. If the rank is set too high,
/// `solve` leaves the spare columns at or near zero.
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
/// `solve` first recovers the matrix and then seeks non-negative factors of it. That search is
/// local, and the factors are rarely unique; the status speaks of the product.
pub type NonNegativeFactorization<'a, T> = Factorization<'a, T, NonNegative>;

impl<T: Real> MatrixCompletion<'_, T> {
    /// From the matrix's shape, (row, column, value) triples and the rank. Every row and column
    /// needs an entry.
    pub fn new(
        (rows, columns): (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, T)>,
        rank: usize,
    ) -> Result<Self> {
        Self::listed((rows, columns), entries, rank, None)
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
        let (mut positions, mut values, mut seen) =
            (Vec::new(), Vec::new(), vec![false; rows + columns]);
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
            (seen[row], seen[rows + column]) = (true, true);
            positions.push([row as u32, column as u32]);
            values.push(value);
        }
        check::non_empty("entries", values.len())?;
        if let Some(at) = seen.iter().position(|&seen| !seen) {
            let (axis, index) = if at < rows { ("row", at) } else { ("column", at - rows) };
            return Err(Error::Unobserved { axis, index });
        }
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
        let is_seen = |&i: &usize| {
            !values[i].is_nan() && weights.as_ref().is_none_or(|weights| weights[i] > 0.0)
        };
        let seen = (0..values.len()).filter(is_seen);
        let kept = weights.as_ref().map(|weights| seen.clone().map(|i| weights[i]).collect());
        Self::listed(
            (shape[0], shape[1]),
            seen.map(|i| (i / shape[1], i % shape[1], values[i])),
            rank,
            kept,
        )
    }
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

    /// The whole matrix UVᵀ that a point stands for.
    pub fn matrix(&self, x: ArrayView1<'_, T>) -> Result<Array2<T>> {
        let (u, v) = self.split(x)?;
        check::allocation::<T>("matrix", &[u.nrows(), v.nrows()])?;
        let matrix = u.dot(&v.t());
        if matrix.as_slice_memory_order().is_some_and(all_finite) {
            Ok(matrix)
        } else {
            Err(Error::overflow("the product of the factors"))
        }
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
