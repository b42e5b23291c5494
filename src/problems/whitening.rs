//! One round of Tyler's iteration. It sees rows only as real numbers in double precision, so it is
//! compiled once, in the library.

use crate::linalg::scalar::{as_reals, from_reals};
use crate::linalg::{Basis, Cholesky, Tall, Units, inner, norm, scale};
use crate::solve::Run;
use crate::solve::samples::ColumnMap;
use crate::{Complex, Scalar};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, Axis};
use std::ops::Range;

/// The rows that are converted at a time.
const CHUNK: usize = 256;

/// The rows A.
pub(super) struct Round<'a, 'r> {
    /// Is charged for each chunk. Once it is stopped, the round finds nothing.
    pub run: &'a Run<'r>,
    /// Some rows' real and imaginary parts, interleaved.
    pub read: &'a (dyn Fn(Range<usize>) -> Vec<f64> + Sync),
    /// Each row's length as the last round left it.
    pub lengths: &'a [f64],
    pub dim: usize,
    pub is_complex: bool,
    /// Whether W must be real.
    pub real_only: bool,
    /// The machine epsilon of the rows' own type.
    pub precision: f64,
}

/// W, and about the factor by which it can magnify a relative error.
type Whitener = (Box<dyn ColumnMap>, f64);

impl Round<'_, '_> {
    /// Finds the W that whitens the rows' directions, and writes AW in order. `None` if A is singular.
    pub fn run(&self, write: &mut dyn FnMut(&[f64])) -> Option<Whitener> {
        if self.is_complex { self.run_on::<Complex<f64>>(write) } else { self.run_on::<f64>(write) }
    }

    /// The columns that a singular A has in its null space.
    pub fn dependent_columns(&self) -> Vec<usize> {
        let Round { read, lengths, dim, is_complex, precision, .. } = *self;
        let parts = 1 + usize::from(is_complex);
        // A complex row is two real ones: itself, and itself times i.
        let fill = |chosen: &[usize], out: &mut [f64]| {
            for (&k, out) in chosen.iter().zip(out.chunks_exact_mut(parts * dim)) {
                let i = k / parts;
                out.copy_from_slice(&read(i..i + 1));
                scale(if lengths[i] > 0.0 { lengths[i].recip() } else { 0.0 }, out);
                for pair in out.as_chunks_mut::<2>().0.iter_mut().filter(|_| k % parts == 1) {
                    *pair = [-pair[1], pair[0]];
                }
            }
        };
        let rows = Tall { count: parts * lengths.len(), width: parts * dim, fill: &fill };
        let mut columns = Basis::new(rows, precision.sqrt(), Units::PerColumn).dependent_columns();
        columns.iter_mut().for_each(|j| *j /= parts);
        columns.dedup();
        columns
    }

    fn run_on<W: Scalar>(&self, write: &mut dyn FnMut(&[f64])) -> Option<Whitener> {
        let Round { read, lengths, dim, real_only, precision, .. } = *self;
        let chunks = || {
            (0..lengths.len()).step_by(CHUNK).map(|first| first..lengths.len().min(first + CHUNK))
        };
        let load = |rows: Range<usize>| {
            self.run.spend_samples(rows.len() as u64);
            let chunk = Array2::from_shape_vec((rows.len(), dim), from_reals::<W>(&read(rows)));
            chunk.ok().filter(|_| !self.run.is_stopped())
        };
        let mut gram = Array2::zeros((dim, dim));
        for rows in chunks() {
            let mut chunk = load(rows.clone())?;
            for (&length, mut row) in lengths[rows].iter().zip(chunk.axis_iter_mut(Axis(0))) {
                row.mapv_inplace(|value| {
                    value.times(if length > 0.0 { length.recip() } else { 0.0 })
                });
            }
            general_mat_mul(
                W::of(1.0),
                &chunk.t().mapv(W::conjugate),
                &chunk,
                W::of(1.0),
                &mut gram,
            );
        }
        if real_only {
            gram.mapv_inplace(|value| W::of(value.real_part()));
        }
        let least_pivot = (64.0 * precision).powi(2).max(16.0 * dim as f64 * f64::EPSILON);
        let factor = Cholesky::new(gram.into_raw_vec_and_offset().0, dim, least_pivot)?;
        // Row j of `columns` is column j of W.
        let mut columns = Array2::<W>::eye(dim).into_raw_vec_and_offset().0;
        columns.chunks_exact_mut(dim).for_each(|column| factor.solve_upper(column));
        let factor_norm = (0..dim).map(|i| inner(factor.row(i), factor.row(i))).sum::<f64>().sqrt();
        let transposed = ArrayView2::from_shape((dim, dim), &columns).ok()?;
        for rows in chunks() {
            let mut white = Array2::zeros((rows.len(), dim));
            general_mat_mul(W::of(1.0), &load(rows)?, &transposed.t(), W::of(0.0), &mut white);
            write(bytemuck::cast_slice(white.as_slice()?));
        }
        Some((
            Box::new(Triangular { factor, dim, real_only }),
            norm(&columns) * factor_norm / dim as f64,
        ))
    }
}

/// Whether the rows' lengths have all changed by much the same factor, so that another round would
/// weigh them as this one did.
pub(super) fn has_settled(before: &[f64], after: &[f64]) -> bool {
    /// The standard deviation of the factor's logarithm.
    const SPREAD: f64 = 0.1;
    let changes = before.iter().zip(after).map(|(before, after)| (after / before).ln());
    let changes = Vec::from_iter(changes.filter(|change| change.is_finite()));
    let mean = changes.iter().sum::<f64>() / changes.len() as f64;
    changes.iter().map(|change| (change - mean).powi(2)).sum::<f64>()
        <= SPREAD * SPREAD * changes.len() as f64
}

/// W = L⁻ᴴ. If `real_only`, z holds only the real parts.
struct Triangular<W> {
    factor: Cholesky<W>,
    dim: usize,
    real_only: bool,
}

impl<W: Scalar> ColumnMap for Triangular<W> {
    fn lens(&self) -> (usize, usize) {
        (self.dim * W::PARTS, self.dim * if self.real_only { 1 } else { W::PARTS })
    }

    fn to_user(&self, z: &[f64]) -> Vec<f64> {
        let mut x =
            if self.real_only { z.iter().map(|&z| W::of(z)).collect() } else { from_reals(z) };
        self.factor.solve_upper(&mut x);
        as_reals(&x)
    }

    fn to_working(&self, x: &[f64]) -> Vec<f64> {
        let mut z = from_reals(x);
        self.factor.multiply_upper(&mut z);
        if self.real_only { z.iter().map(|z| z.real_part()).collect() } else { as_reals(&z) }
    }
}
