//! A design in coordinates where its rows' directions are isotropic.

use crate::kernels::vectorized;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Basis, Tall, Units, add_product, careful_norm, norm, scaled_rows};
use crate::solve::evidence::Gap;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, Axis};

/// Tyler's iteration is then within a few tens of percent of isotropy.
const ROUNDS: usize = 3;
/// Beyond this condition number, plain products would make exact data look noisy.
const WELL_CONDITIONED: f64 = 1e3;

pub(super) struct Whitened {
    /// The design times the basis: one column for each of its dimensions.
    pub rows: Array2<f64>,
    pub basis: Basis,
    /// About the factor by which the basis can magnify a relative error.
    pub magnification: f64,
}

impl Whitened {
    /// The columns that are dependent, besides those that are `dropped`.
    pub fn gap(&self, dropped: &[usize]) -> Option<Gap> {
        let mut columns = self.basis.dependent_columns();
        let is_open = self.basis.rank() == 0
            || self.basis.rank() + dropped.len() < self.basis.vectors.ncols();
        columns.retain(|j| self.basis.rank() == 0 || !dropped.contains(j));
        is_open.then_some(Gap::Dependent(columns))
    }
}

/// Tyler's iteration: whiten the rows' directions, measure the rows anew, and repeat. Neither the
/// rows' scales, nor a few far-out rows, nor any linear map of the columns then matters. `go_on` is told of
/// each few passes, and may end it early.
pub(super) fn whiten(
    design: &Array2<f64>,
    precision: f64,
    go_on: &mut dyn FnMut(u64) -> bool,
) -> Whitened {
    let mut lengths = lengths_of(design);
    let mut basis = basis_of_directions(design, &lengths, precision);
    let mut rows = times_basis(design, &basis);
    let mut passes = basis.passes;
    for _ in 1..ROUNDS {
        let before = std::mem::replace(&mut lengths, lengths_of(&rows));
        if (basis.passes == 1 && are_proportional(&before, &lengths))
            || !go_on(std::mem::take(&mut passes) + 1)
        {
            break;
        }
        let round = basis_of_directions(&rows, &lengths, precision);
        (basis.vectors, basis.duals) =
            (round.vectors.dot(&basis.vectors), round.duals.dot(&basis.duals));
        passes = round.passes;
        rows = times_basis(design, &basis);
    }
    go_on(passes + 1);
    Whitened { rows, magnification: condition(&basis.vectors, &basis.duals), basis }
}

fn lengths_of(rows: &Array2<f64>) -> Array1<f64> {
    rows.map_axis(Axis(1), |row| norm(row.as_slice().expect("it is row-major")))
}

/// Whether a round has stretched all rows about alike, so that the next would weigh them as it did.
fn are_proportional(before: &Array1<f64>, after: &Array1<f64>) -> bool {
    const ALIKE: f64 = 3.0;
    let stretches = before
        .iter()
        .zip(after)
        .filter(|(before, _)| **before > 0.0)
        .map(|(before, after)| after / before);
    stretches.clone().fold(0.0, f64::max) <= ALIKE * stretches.fold(f64::INFINITY, f64::min)
}

fn basis_of_directions(rows: &Array2<f64>, lengths: &Array1<f64>, precision: f64) -> Basis {
    let fill = scaled_rows(rows, |i| if lengths[i].is_normal() { lengths[i].recip() } else { 0.0 });
    Basis::new(
        Tall { count: rows.nrows(), width: rows.ncols(), fill: &fill },
        64.0 * precision,
        Units::PerColumn,
    )
}

/// ‖W‖·‖W⁻¹‖ in the Frobenius norm, over its least value.
fn condition(vectors: &Array2<f64>, duals: &Array2<f64>) -> f64 {
    let size = |matrix: &Array2<f64>| careful_norm(matrix.iter().copied());
    (size(vectors) * size(duals) / vectors.nrows() as f64).max(1.0)
}

fn times_basis(design: &Array2<f64>, basis: &Basis) -> Array2<f64> {
    let units = basis.column_norms.mapv(|norm| norm.max(f64::MIN_POSITIVE));
    let (map, mut product) = (basis.vectors.t(), Array2::zeros((design.nrows(), basis.rank())));
    if condition(&(&basis.vectors * &units), &(&basis.duals / &units)) <= WELL_CONDITIONED {
        /// Enough rows for a fast product, and few enough to notice soon that the run is cancelled.
        const CHUNK: usize = 1024;
        let chunks = design
            .axis_chunks_iter(Axis(0), CHUNK)
            .zip(product.axis_chunks_iter_mut(Axis(0), CHUNK));
        for (rows, mut out) in chunks.take_while(|_| !is_cancelled()) {
            general_mat_mul(1.0, &rows, &map, 0.0, &mut out);
        }
        return product;
    }
    let (map, mut errors) = (Vec::from_iter(map.iter().copied()), vec![0.0; basis.rank()]);
    for (row, mut sums) in
        design.rows().into_iter().zip(product.rows_mut()).take_while(|_| !is_cancelled())
    {
        let sums = sums.as_slice_mut().expect("it is row-major");
        vectorized(
            #[inline(always)]
            || add_exactly(row, &map, sums, &mut errors),
        );
    }
    product
}

/// sums += rowᵀ·map, as if in twice the precision.
#[inline(always)]
fn add_exactly(row: ArrayView1<'_, f64>, map: &[f64], sums: &mut [f64], errors: &mut [f64]) {
    errors.fill(0.0);
    for (&a, line) in row.iter().zip(map.chunks_exact(sums.len())) {
        for ((sum, error), &w) in sums.iter_mut().zip(&mut *errors).zip(line) {
            add_product(a, w, sum, error);
        }
    }
    sums.iter_mut().zip(errors).for_each(|(sum, error)| *sum += *error);
}
