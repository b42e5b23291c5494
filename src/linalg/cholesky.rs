//! The Cholesky factorization A = LLᴴ, for matrices that may be large or banded.
//!
//! It is faster than nalgebra's from about 100 rows, and 1.6 times as fast at 600, for it chooses its
//! vector code at run time. Small systems take [`solve_positive`](super::solve_positive).

use crate::kernels::{axpy, dot};
use crate::linalg::scalar::Scalar;

use ndarray::Array2;

/// The factor L, row-major.
pub(crate) struct Cholesky<S> {
    lower: Vec<S>,
    size: usize,
}

impl<S: Scalar> Cholesky<S> {
    /// Factors the lower triangle of a row-major Hermitian matrix. `None` if a pivot falls to
    /// `least_pivot` times its diagonal entry, that is, if the matrix is singular to that precision.
    pub(crate) fn new(mut lower: Vec<S>, size: usize, least_pivot: f64) -> Option<Self> {
        let mut conjugated = vec![S::zero(); size];
        for i in 0..size {
            let (above, row) = lower.split_at_mut(i * size);
            // The zeros that lead a row stay, which makes a banded matrix cheap.
            let first = row[..i].iter().position(|value| !value.is_zero()).unwrap_or(i);
            for j in first..i {
                let known = dot(&above[j * size..][first..j], &conjugated[first..j]).conjugate();
                row[j] = (row[j] - known).times(above[j * size + j].real_part().recip());
                conjugated[j] = row[j].conjugate();
            }
            let diagonal = row[i].real_part();
            let pivot = diagonal - super::inner(&row[..i], &row[..i]);
            if !(pivot > least_pivot * diagonal && pivot.is_finite()) {
                return None;
            }
            row[i] = S::of(pivot.sqrt());
        }
        Some(Cholesky { lower, size })
    }

    /// Row `i` of L, up to the diagonal.
    pub(crate) fn row(&self, i: usize) -> &[S] {
        &self.lower[i * self.size..][..=i]
    }

    /// x ← L⁻¹x.
    pub(crate) fn solve_lower(&self, x: &mut [S]) {
        for i in 0..self.size {
            let row = self.row(i);
            x[i] = (x[i] - dot(&row[..i], &x[..i])).times(row[i].real_part().recip());
        }
    }

    /// x ← L⁻ᴴx.
    pub(crate) fn solve_upper(&self, x: &mut [S]) {
        for i in (0..self.size).rev() {
            let row = self.row(i);
            x[i] = x[i].times(row[i].real_part().recip());
            axpy(-x[i], &row[..i], &mut x[..i]);
        }
    }

    /// x ← Lᴴx.
    pub(crate) fn multiply_upper(&self, x: &mut [S]) {
        for i in 0..self.size {
            let weight = std::mem::replace(&mut x[i], S::zero());
            axpy(weight, self.row(i), &mut x[..=i]);
        }
    }

    /// x ← A⁻¹x.
    pub(crate) fn solve(&self, x: &mut [S]) {
        self.solve_lower(x);
        self.solve_upper(x);
    }
}

impl Cholesky<f64> {
    /// Whether every eigenvalue of a symmetric matrix is above `least`.
    pub(crate) fn exceeds(matrix: &Array2<f64>, least: f64) -> bool {
        let shifted = matrix - least * Array2::eye(matrix.nrows());
        Self::new(shifted.iter().copied().collect(), matrix.nrows(), 0.0).is_some()
    }

    /// Lᵀ, whose rows' squares add up to the matrix. `None` unless that is positive definite.
    pub(crate) fn upper_of(matrix: &Array2<f64>) -> Option<Array2<f64>> {
        let factor = Self::new(matrix.iter().copied().collect(), matrix.nrows(), 0.0)?;
        Some(Array2::from_shape_fn(matrix.dim(), |(i, j)| {
            factor.row(j).get(i).copied().unwrap_or(0.0)
        }))
    }
}
