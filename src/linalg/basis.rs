//! An orthonormal basis of a tall matrix's columns, and its null space.
//!
//! This is Cholesky QR with pivoting, repeated on the columns that one Gram matrix cannot resolve.
//! It reads the matrix once if that is well conditioned, and is as accurate as QR if it is not.

use super::workers::is_cancelled;
use super::{Tall, add_scaled, careful_norm, scaled_rows};
use ndarray::{Array1, Array2, Axis};

/// A Gram matrix gives a pivot of this size to ten digits; a smaller one waits for the next round.
const LEAST_PIVOT: f64 = 1e-6;
/// Each round resolves three more decades at the least.
const MOST_ROUNDS: usize = 8;

/// What a direction's length is measured in, to judge whether the matrix is blind to it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Units {
    /// Each column has its own, so that rescaling one changes nothing.
    PerColumn,
    /// The columns share one, so that a column of rounding errors counts as zero.
    Shared,
}

/// For a matrix A: the products of A with the rows of `vectors` are orthonormal.
#[derive(Clone)]
pub(crate) struct Basis {
    pub vectors: Array2<f64>,
    /// Its rows give a point's coordinates along `vectors`.
    pub duals: Array2<f64>,
    /// Its rows span the directions that A does not see.
    pub null: Array2<f64>,
    pub column_norms: Array1<f64>,
    /// How often the matrix was read.
    pub passes: u64,
}

impl Basis {
    /// A direction v is null if ‖Av‖ is at most `tolerance` times its length in the given units.
    pub fn new(matrix: Tall<'_>, tolerance: f64, units: Units) -> Self {
        let width = matrix.width;
        let mut gram = matrix.gram(None);
        let column_norms = gram.diag().mapv(f64::sqrt);
        let largest = column_norms.fold(0.0, |most, &norm| norm.max(most));
        let unit = column_norms.mapv(|norm| if units == Units::Shared { largest } else { norm });
        let is_seen = |vectors: &Array2<f64>, j: usize, image: f64| {
            let length = careful_norm(vectors.row(j).iter().zip(&unit).map(|(v, unit)| v * unit));
            image.is_finite() && image > tolerance * length
        };
        let (mut vectors, mut duals) = (Array2::eye(width), Array2::eye(width));
        let (mut settled, mut waiting, mut passes) = (Vec::new(), Vec::from_iter(0..width), 1);
        for round in 1..=MOST_ROUNDS {
            waiting.retain(|&j| is_seen(&vectors, j, gram[[j, j]].sqrt()));
            let mut sweep = Sweep { gram, vectors: &mut vectors, duals: &mut duals };
            let mut rest = [&settled[..], &waiting].concat();
            rest.iter().for_each(|&j| sweep.normalize(j));
            for &pivot in &settled {
                sweep.eliminate(pivot, &mut rest);
            }
            while let Some(pivot) = sweep.best_pivot(&rest).filter(|_| !is_cancelled()) {
                sweep.eliminate(pivot, &mut rest);
                settled.push(pivot);
            }
            waiting = rest;
            if waiting.is_empty() || round == MOST_ROUNDS || is_cancelled() {
                break;
            }
            (gram, passes) = (matrix.gram(Some(&vectors)), passes + 1);
        }
        settled.retain(|&j| is_seen(&vectors, j, 1.0));
        let null: Vec<usize> = (0..width).filter(|j| !settled.contains(j)).collect();
        Basis {
            null: vectors.select(Axis(0), &null),
            vectors: vectors.select(Axis(0), &settled),
            duals: duals.select(Axis(0), &settled),
            column_norms,
            passes,
        }
    }

    /// Of a matrix that is stored, with each column in its own unit.
    pub fn of(matrix: &Array2<f64>, tolerance: f64) -> Self {
        let matrix = matrix.as_standard_layout().into_owned();
        let fill = scaled_rows(&matrix, |_| 1.0);
        Self::new(
            Tall { count: matrix.nrows(), width: matrix.ncols(), fill: &fill },
            tolerance,
            Units::PerColumn,
        )
    }

    pub fn rank(&self) -> usize {
        self.vectors.nrows()
    }

    /// The columns that take part in a null direction, whatever their units.
    pub fn dependent_columns(&self) -> Vec<usize> {
        let mut is_dependent = Vec::from_iter(self.column_norms.iter().map(|&norm| norm == 0.0));
        for null in self.null.rows() {
            let parts = (&null * &self.column_norms).abs();
            let least = 1e-6 * parts.sum();
            is_dependent.iter_mut().zip(parts).for_each(|(flag, part)| *flag |= part > least);
        }
        (0..is_dependent.len()).filter(|&j| is_dependent[j]).collect()
    }

    /// Columns whose removal leaves the rest independent and as wide a span: each is the last in `order` to
    /// take part in a null direction. They are ascending.
    pub fn redundant_columns(&self, order: impl DoubleEndedIterator<Item = usize>) -> Vec<usize> {
        /// A lesser part of a null direction may be rounding.
        const LEAST_PART: f64 = 1e-6;
        let units = self.column_norms.mapv(|norm| if norm > 0.0 { norm } else { 1.0 });
        let normalized = |null: Array1<f64>| &null / null.abs().sum();
        let mut nulls =
            Vec::from_iter(self.null.rows().into_iter().map(|null| normalized(&null * &units)));
        let mut redundant = Vec::new();
        for j in order.rev().take_while(|_| !is_cancelled()) {
            let best =
                (0..nulls.len()).max_by(|&k, &l| nulls[k][j].abs().total_cmp(&nulls[l][j].abs()));
            let Some(best) = best.filter(|&k| nulls[k][j].abs() > LEAST_PART) else { continue };
            let pivot = nulls.swap_remove(best);
            for null in &mut nulls {
                *null = normalized(&*null - &(null[j] / pivot[j] * &pivot));
            }
            redundant.push(j);
        }
        redundant.sort_unstable();
        redundant
    }

    /// The Gram matrix, in this basis, of rows that are multiples of A's.
    pub fn gram_of(&self, rows: Tall<'_>) -> Array2<f64> {
        // One pass was enough for the basis only if a plain Gram matrix has the digits.
        if self.passes > 1 {
            return rows.gram(Some(&self.vectors));
        }
        self.vectors.dot(&rows.gram(None)).dot(&self.vectors.t())
    }

    /// (AᵀA)⁻¹·v, on the directions that A sees.
    pub fn solve(&self, v: &[f64]) -> Vec<f64> {
        self.combination(&self.vectors.dot(&ndarray::aview1(v)).to_vec())
    }

    /// The point that has these coordinates along `vectors`.
    pub fn combination(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut point = vec![0.0; self.vectors.ncols()];
        let vectors = self.vectors.as_standard_layout();
        for (&coordinate, vector) in coordinates.iter().zip(vectors.rows()) {
            add_scaled(coordinate, vector.as_slice().expect("it is row-major"), &mut point);
        }
        point
    }
}

/// Gram–Schmidt on the vectors, in the inner product that `gram` holds.
struct Sweep<'a> {
    gram: Array2<f64>,
    vectors: &'a mut Array2<f64>,
    duals: &'a mut Array2<f64>,
}

impl Sweep<'_> {
    fn normalize(&mut self, j: usize) {
        let length = self.gram[[j, j]].sqrt();
        let shrink = |value: f64| value / length;
        self.gram.row_mut(j).mapv_inplace(shrink);
        self.gram.column_mut(j).mapv_inplace(shrink);
        self.vectors.row_mut(j).mapv_inplace(shrink);
        self.duals.row_mut(j).mapv_inplace(|value| value * length);
    }

    fn best_pivot(&self, rest: &[usize]) -> Option<usize> {
        let size = |j: usize| self.gram[[j, j]];
        let usable = rest.iter().copied().filter(|&j| size(j) > LEAST_PIVOT);
        usable.min_by(|&j, &k| size(k).total_cmp(&size(j)))
    }

    /// vⱼ ← vⱼ − ⟨vⱼ, vₚ⟩·vₚ for the rest, which the pivot p leaves.
    fn eliminate(&mut self, pivot: usize, rest: &mut Vec<usize>) {
        rest.retain(|&j| j != pivot);
        self.normalize(pivot);
        for &j in rest.iter() {
            let overlap = self.gram[[j, pivot]];
            add_row(&mut self.gram, j, -overlap, pivot);
            add_row(self.vectors, j, -overlap, pivot);
            add_row(self.duals, pivot, overlap, j);
        }
    }
}

fn add_row(matrix: &mut Array2<f64>, to: usize, multiple: f64, from: usize) {
    let (width, values) = (matrix.ncols(), matrix.as_slice_mut().expect("it is row-major"));
    if let Ok([to, from]) = values.get_disjoint_mut([to, from].map(|i| i * width..(i + 1) * width))
    {
        add_scaled(multiple, from, to);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn basis_of(a: &Array2<f64>, units: Units) -> Basis {
        let fill = scaled_rows(a, |_| 1.0);
        Basis::new(Tall { count: a.nrows(), width: a.ncols(), fill: &fill }, 1e-14, units)
    }

    #[test]
    fn a_cubic_in_the_years_has_full_rank_and_an_orthonormal_basis() {
        let a = Array2::from_shape_fn((35, 4), |(i, j)| (1990.0 + i as f64).powi(j as i32));
        let basis = basis_of(&a, Units::PerColumn);
        let q = a.dot(&basis.vectors.t());
        assert_eq!(basis.rank(), 4);
        assert!((q.t().dot(&q) - Array2::<f64>::eye(4)).abs().sum() < 1e-5);
        assert!((q.dot(&basis.duals) / &a - 1.0).abs().sum() < 1e-6);
    }

    #[test]
    fn dependent_and_empty_columns_span_the_null_space() {
        let column = |i: f64, j: usize| [i.sin(), 1e9 * i.cos(), 0.0, i.sin() + i.cos(), 1e-20][j];
        let a = Array2::from_shape_fn((600, 5), |(i, j)| column(i as f64, j));
        let basis = basis_of(&a, Units::PerColumn);
        assert_eq!((basis.rank(), basis.dependent_columns()), (3, vec![0, 1, 2, 3]));
        for v in basis.null.rows() {
            assert!(a.dot(&v).abs().sum() <= 1e-13 * a.abs().dot(&v.abs()).sum());
        }
        assert_eq!(basis_of(&a, Units::Shared).rank(), 2);
    }
}
