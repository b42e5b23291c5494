//! Points that are the factors of a low-rank matrix.

use super::{Qr, careful_norm, norm, scale};
use crate::linalg::scalar::Scalar;
use ndarray::{Array2, ArrayView2, Axis, ShapeBuilder, concatenate};

/// How a flat point holds U, or U and then V, of the matrix UUᵀ or UVᵀ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Factors {
    pub rank: usize,
    /// The rows of U.
    pub left: usize,
    /// The rows of V; zero if the matrix is UUᵀ.
    pub right: usize,
    /// Whether each column is contiguous, and not each row; only for UUᵀ.
    pub by_column: bool,
}

impl Factors {
    pub fn len(&self) -> usize {
        (self.left + self.right) * self.rank
    }

    /// The dimension of the set of such matrices of a given rank.
    pub fn freedom(&self, rank: usize) -> usize {
        (self.left + self.right) * rank
            - if self.right == 0 { rank * (rank - 1) / 2 } else { rank * rank }
    }

    /// U and V, or U twice. The point must have the right length.
    pub fn views<'x, S>(&self, x: &'x [S]) -> [ArrayView2<'x, S>; 2] {
        let view = |rows: usize, values| {
            ArrayView2::from_shape((rows, self.rank).set_f(self.by_column), values)
                .expect("the length was checked")
        };
        let (left, right) = x.split_at(self.left * self.rank);
        [
            view(self.left, left),
            if self.right == 0 { view(self.left, left) } else { view(self.right, right) },
        ]
    }

    /// Where an entry is in a point. V's rows are numbered after U's.
    fn position(&self, row: usize, column: usize) -> usize {
        if self.by_column { column * self.left + row } else { row * self.rank + column }
    }

    pub fn entry<S: Scalar>(&self, x: &[S], row: usize, column: usize) -> S {
        x[self.position(row, column)]
    }

    /// The point with `entry(row, column)`.
    pub fn build<S: Scalar>(&self, mut entry: impl FnMut(usize, usize) -> S) -> Vec<S> {
        let mut x = vec![S::zero(); self.len()];
        for row in 0..self.left + self.right {
            (0..self.rank).for_each(|column| x[self.position(row, column)] = entry(row, column));
        }
        x
    }

    /// Gives U and V one norm, and keeps their product.
    pub fn balance<S: Scalar>(&self, x: &mut [S]) {
        let (left, right) = x.split_at_mut(self.left * self.rank);
        let ratio = norm(right).sqrt() / norm(left).sqrt();
        if ratio.is_normal() {
            scale(ratio, left);
            scale(ratio.recip(), right);
        }
    }

    /// The Frobenius distance between the matrices of two points, without forming them and without
    /// the cancellation of expanding the square.
    pub fn distance<S: Scalar>(&self, x: &[S], y: &[S]) -> f64 {
        let [u1, v1] = self.views(x).map(widen);
        let [u2, v2] = self.views(y).map(widen);
        // U₁V₁ᵀ − U₂V₂ᵀ = [U₁ U₂]·[V₁ −V₂]ᵀ, and the Q of the first does not change the norm.
        let triangle = Qr::triangle(concatenate![Axis(1), u1, u2].view());
        let difference = triangle.dot(&concatenate![Axis(1), v1, -v2].t());
        careful_norm(difference.iter().copied())
    }

    /// The Frobenius norm of a point's matrix.
    pub fn magnitude<S: Scalar>(&self, x: &[S]) -> f64 {
        let [u, v] = self.views(x).map(widen);
        careful_norm(Qr::triangle(u.view()).dot(&v.t()).iter().copied())
    }
}

pub(crate) fn widen<S: Scalar>(factor: ArrayView2<'_, S>) -> Array2<f64> {
    factor.mapv(|value| value.real_part())
}

/// FᵀF.
pub(crate) fn gram<S: Scalar>(factor: ArrayView2<'_, S>) -> Array2<f64> {
    let wide = widen(factor);
    wide.t().dot(&wide)
}
