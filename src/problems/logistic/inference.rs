//! What a statistician asks of an unpenalized fit: whether its optimum is finite, and its standard errors.

use super::SparseLogistic;
use crate::Real;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Basis, Cholesky, Tall, Units, max_abs, symmetric_eigen};
use crate::problems::dependent::redundant_columns;
use ndarray::{Array1, Array2, Axis};

/// A Gram matrix is formed only of so many columns, and with so many multiplications.
const MOST_COLUMNS: usize = 1024;
const MOST_WORK: f64 = 1e11;
/// Rows that are separated end with margins of ten and more. A row below this one is surely not.
const SURE_MARGIN: f64 = 4.0;

/// A unit direction changes a whitened row's margin by more than this, unless by rounding alone.
const UNSEEN: f64 = 1e-9;

/// A direction along which the loss of some rows falls for ever, and that of the others stays.
pub(super) struct Separation {
    /// The features that it moves.
    pub columns: Vec<usize>,
    pub rows: usize,
}

impl<T: Real> SparseLogistic<'_, T> {
    pub(super) fn affords_inference(&self) -> bool {
        self.dim() <= MOST_COLUMNS
            && self.signs.len() as f64 * (self.dim() as f64).powi(2) <= MOST_WORK
    }

    /// Writes rows of the design, with the intercept's column, each times its `factor`. The `dropped` columns are zero.
    fn design(
        &self,
        dropped: &[usize],
        factor: impl Fn(usize) -> f64 + Sync,
    ) -> impl Fn(&[usize], &mut [f64]) + Sync {
        move |indices, out| {
            for (&i, out) in indices.iter().zip(out.chunks_exact_mut(self.dim())) {
                let factor = if self.weights[i] > 0.0 { factor(i) } else { 0.0 };
                let (columns, values) = self.features.row(i);
                out.fill(0.0);
                out[self.features.width()..].fill(factor);
                for (k, value) in values.iter().enumerate() {
                    out[columns.map_or(k, |columns| columns[k])] = factor * value.real_part();
                }
                dropped.iter().for_each(|&j| out[j] = 0.0);
            }
        }
    }

    fn basis(&self, dropped: &[usize], factor: impl Fn(usize) -> f64 + Sync) -> Basis {
        let fill = self.design(dropped, factor);
        Basis::new(
            Tall { count: self.signs.len(), width: self.dim(), fill: &fill },
            64.0 * T::PRECISION,
            Units::PerColumn,
        )
    }

    pub(super) fn dependent_columns(&self) -> Vec<usize> {
        let fill = self.design(&[], |_| 1.0);
        redundant_columns(
            Tall { count: self.signs.len(), width: self.dim(), fill: &fill },
            self.penalty.free == 1,
            T::PRECISION,
        )
    }

    /// A root of the inverse of Fisher's information Σ wᵢ·pᵢ(1 − pᵢ)·xᵢxᵢᵀ, if that has full rank.
    pub(super) fn covariance_root(
        &self,
        dropped: &[usize],
        margins: &[f64],
    ) -> Option<Array2<f64>> {
        let basis =
            self.basis(dropped, |i| 0.5 * self.weights[i].sqrt() / (0.5 * margins[i]).cosh());
        (basis.rank() + dropped.len() == self.dim())
            .then(|| basis.vectors / self.mean_weight.sqrt())
    }

    /// A separating direction leaves the rows of small margin alone, so it lies in their null space. There
    /// it is sought by a least-squares fit to the other rows' margins, and it counts once it harms none.
    pub(super) fn separation(&self, dropped: &[usize], margins: &[f64]) -> Option<Separation> {
        let count = margins.len();
        let inverse_length = |i: usize| {
            let length = (self.features.squared_norm(i) + self.penalty.free as f64).sqrt();
            if length.is_normal() { length.recip() } else { 0.0 }
        };
        let is_far = |i: usize| margins[i] > SURE_MARGIN && self.weights[i] > 0.0;
        let far = Vec::from_iter((0..count).filter(|&i| is_far(i)));
        if far.is_empty() {
            return None;
        }
        // In this basis the rows are isotropic, so lengths compare whatever the columns' units.
        let whole = self.basis(dropped, inverse_length);
        let fill = self.design(dropped, |i| if is_far(i) { 0.0 } else { inverse_length(i) });
        let near = Tall { count, width: self.dim(), fill: &fill }.gram(Some(&whole.vectors));
        let directions = null_space(&near)?.dot(&whole.vectors);
        let fill = self.design(dropped, |i| -self.signs[i] * inverse_length(i));
        let design = Tall { fill: &fill, count, width: self.dim() };
        let mut gains = Array2::zeros((far.len(), directions.nrows()));
        for (indices, mut out) in far.chunks(128).zip(gains.axis_chunks_iter_mut(Axis(0), 128)) {
            out.assign(&design.rows(indices).dot(&directions.t()));
        }
        let targets = Array1::from_iter(far.iter().map(|&i| margins[i] * inverse_length(i)));
        let mix = helpful_mix(&gains, &targets)?;
        let parts = (mix.dot(&directions) * &whole.column_norms).abs().to_vec();
        let columns = (0..self.features.width())
            .filter(|&j| parts[j] > UNSEEN.sqrt() * max_abs(&parts))
            .collect();
        Some(Separation {
            columns,
            rows: gains.dot(&mix).iter().filter(|&&gain| gain > UNSEEN).count(),
        })
    }
}

/// Orthonormal rows that span the null space of a Gram matrix of at most unit size, if it has one.
fn null_space(gram: &Array2<f64>) -> Option<Array2<f64>> {
    const ZERO: f64 = 1e-13;
    // Most have none, which is far quicker to see this way.
    if Cholesky::exceeds(gram, ZERO) {
        return None;
    }
    let (values, vectors) = symmetric_eigen(gram);
    Some(vectors.select(Axis(0), &Vec::from_iter((0..values.len()).filter(|&k| values[k] <= ZERO))))
}

/// A unit mix of the orthonormal columns of `gains` that has no negative entry, if one lies near the `targets`.
fn helpful_mix(gains: &Array2<f64>, targets: &Array1<f64>) -> Option<Array1<f64>> {
    let mut mix = targets.dot(gains);
    let first_length = mix.dot(&mix).sqrt();
    let mut held = Vec::<Array1<f64>>::new();
    while held.len() < gains.ncols() && !is_cancelled() {
        let length = Some(mix.dot(&mix).sqrt()).filter(|&length| length > UNSEEN * first_length)?;
        let helps = gains.dot(&mix) / length;
        let harmed = (0..helps.len()).filter(|&k| helps[k] < -UNSEEN);
        let Some(worst) =
            harmed.min_by(|&k, &l| (helps[k] / targets[k]).total_cmp(&(helps[l] / targets[l])))
        else {
            return Some(mix / length);
        };
        // That row is not separated, so the mix must leave it alone.
        let mut row = gains.row(worst).to_owned();
        for earlier in &held {
            row = &row - row.dot(earlier) * earlier;
        }
        row /= row.dot(&row).sqrt();
        mix = &mix - mix.dot(&row) * &row;
        held.push(row);
    }
    None
}
