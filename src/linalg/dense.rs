//! Factorizations of small matrices, by nalgebra, on ndarray's types.

use super::ascending;
use super::{careful_norm, max_abs, power_of_two_near};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};

/// Finite input needs a few iterations for each row. This only rules out a hang.
const MOST_ITERATIONS: usize = 100_000;

/// A copy whose largest entry is about one, so that no square overflows, and the copy's unit.
fn scaled_copy(matrix: ArrayView2<'_, f64>) -> (DMatrix<f64>, f64) {
    let mut copy = DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]]);
    let unit = power_of_two_near(max_abs(copy.as_slice()));
    copy /= unit;
    (copy, unit)
}

fn to_array(matrix: &DMatrix<f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape(), |at| matrix[at])
}

/// A = Q·R, where Q has orthonormal columns, as many as A's shorter side.
pub(crate) struct Qr {
    pub q: Array2<f64>,
    pub r: Array2<f64>,
}

impl Qr {
    pub fn new(matrix: ArrayView2<'_, f64>) -> Self {
        let (copy, unit) = scaled_copy(matrix);
        let (q, r) = copy.qr().unpack();
        Qr { q: to_array(&q), r: to_array(&r) * unit }
    }

    /// The transpose of A's pseudo-inverse, Q·R⁻ᵀ. It is NaN unless A's columns are independent.
    pub fn inverse_transposed(self) -> Array2<f64> {
        let (r, unit) = scaled_copy(self.r.view());
        let inverse = Some(r).filter(DMatrix::is_square).and_then(DMatrix::try_inverse);
        let undefined = || Array2::from_elem((self.q.nrows(), self.r.ncols()), f64::NAN);
        inverse.map_or_else(undefined, |inverse| self.q.dot(&to_array(&inverse).t()) / unit)
    }

    /// R alone, for half the work.
    pub fn triangle(matrix: ArrayView2<'_, f64>) -> Array2<f64> {
        let (copy, unit) = scaled_copy(matrix);
        to_array(&copy.qr().unpack_r()) * unit
    }
}

/// A = `left`·diag(`values`)·`right`ᵀ, with the values descending. They are NaN if A is not finite.
pub(crate) struct Svd {
    pub left: Array2<f64>,
    pub values: Array1<f64>,
    pub right: Array2<f64>,
}

impl Svd {
    pub fn new(matrix: ArrayView2<'_, f64>) -> Self {
        let (rows, columns) = matrix.dim();
        let rank = rows.min(columns);
        // The top eigenvectors of [[0, A], [Aᵀ, 0]] are A's pairs of singular vectors, with nothing squared.
        // nalgebra's own SVD can be far off on a matrix of deficient rank.
        let mut both = Array2::zeros((rows + columns, rows + columns));
        both.slice_mut(s![..rows, rows..]).assign(&matrix);
        both.slice_mut(s![rows.., ..rows]).assign(&matrix.t());
        let (values, vectors) = symmetric_eigen(&both);
        // The halves of a vector whose value is zero need not be orthogonal to the others.
        let [left, right] = [0..rows, rows..rows + columns].map(|half| {
            let Qr { q, r } = Qr::new(vectors.slice(s![..rank, half]).t());
            q * r.diag().mapv(f64::signum)
        });
        Svd { left, values: values.slice(s![..rank]).abs(), right }
    }

    /// Of UVᵀ, which is never formed: with U = Q₁R₁ and V = Q₂R₂, only R₁R₂ᵀ is decomposed.
    pub fn of_product(u: ArrayView2<'_, f64>, v: ArrayView2<'_, f64>) -> Self {
        let [u, v] = [u, v].map(Qr::new);
        let core = Svd::new(u.r.dot(&v.r.t()).view());
        Svd { left: u.q.dot(&core.left), values: core.values, right: v.q.dot(&core.right) }
    }
}

/// The eigenvalues in descending order, and the eigenvectors as rows. The values are NaN if the
/// matrix is not finite.
pub(crate) fn symmetric_eigen(matrix: &Array2<f64>) -> (Array1<f64>, Array2<f64>) {
    let size = matrix.nrows();
    let (copy, unit) = scaled_copy(matrix.view());
    let found = Some(copy).filter(|copy| size > 0 && copy.iter().all(|value| value.is_finite()));
    let Some(eigen) =
        found.and_then(|copy| copy.try_symmetric_eigen(f64::EPSILON, MOST_ITERATIONS))
    else {
        return (Array1::from_elem(size, f64::NAN), Array2::eye(size));
    };
    let order = ascending(&Vec::from_iter(eigen.eigenvalues.iter().map(|value| -value)));
    let values = order.iter().map(|&i| unit * eigen.eigenvalues[i]).collect();
    (values, Array2::from_shape_fn((size, size), |(i, j)| eigen.eigenvectors[(j, order[i])]))
}

/// f(A): the same eigenvectors, with `f` applied to the eigenvalues.
pub(crate) fn symmetric_function(matrix: &Array2<f64>, f: impl Fn(f64) -> f64) -> Array2<f64> {
    let (values, vectors) = symmetric_eigen(matrix);
    vectors.t().dot(&(&vectors * &values.mapv(f).insert_axis(Axis(1))))
}

/// A⁻¹b, from the lower triangle of a row-major positive definite A. `None` if it is not that.
pub(crate) fn solve_positive(matrix: &[f64], b: Vec<f64>) -> Option<Vec<f64>> {
    let factor = DMatrix::from_row_slice(b.len(), b.len(), matrix).cholesky()?;
    let mut x = DVector::from_vec(b);
    factor.solve_mut(&mut x);
    Some(x.data.into())
}

/// The least ‖UΩ − V‖ over orthogonal Ω. If UᵀV = PΣQᵀ, that is at Ω = PQᵀ.
pub(crate) fn procrustes(u: &Array2<f64>, v: &Array2<f64>) -> f64 {
    let [small_u, small_v] = [u, v].map(|factor| to_array(&scaled_copy(factor.view()).0));
    let overlap = Svd::new(small_u.t().dot(&small_v).view());
    careful_norm((u.dot(&overlap.left.dot(&overlap.right.t())) - v).iter().copied())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn a_product_is_decomposed_at_any_scale_and_any_deficiency_of_rank() {
        let rng = &mut random::seeded(3, 0);
        for case in 0..6000 {
            let rank = 1 + case % 5;
            let unit = [1.0, 1e-100, 1e100][case % 3];
            let mut draw = |rows: usize| {
                let weakness = [1.0, 1e-5, 0.0, 1e-9][case % 4];
                Array2::from_shape_fn((rows, rank), |(_, k)| {
                    random::normal::<f64>(rng) * unit * f64::powi(weakness, k as i32 / 2)
                })
            };
            let (u, v) = (draw(7), draw(9));
            let Svd { left, values, right } = Svd::of_product(u.view(), v.view());
            let error = ((&left * &values).dot(&right.t()) - u.dot(&v.t())).abs().sum();
            assert!(error <= 1e-13 * values[0], "case {case}: {:e}", error / values[0]);
            assert!((left.t().dot(&left) - Array2::<f64>::eye(rank)).abs().sum() < 1e-13);
        }
    }

    #[test]
    fn what_is_not_finite_gives_nan() {
        let matrix = ndarray::array![[1.0, f64::NAN], [f64::NAN, f64::INFINITY]];
        assert!(Svd::new(matrix.view()).values[0].is_nan());
        assert!(symmetric_eigen(&matrix).0[0].is_nan());
    }
}
