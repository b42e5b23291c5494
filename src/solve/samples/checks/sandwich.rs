//! The covariance of a regression's coefficients, whether or not all rows have the same noise.
//!
//! It is the sandwich B⁻¹MB⁻¹ of an M-estimator, with B = Σ ψ′(zᵢ)·aᵢaᵢᵀ and M = Σ ψ(zᵢ)²·aᵢaᵢᵀ, where zᵢ is a
//! standardized residual, aᵢ its gradient and ψ the slope of the loss. Both are formed in the basis
//! that makes Σ wᵢ·aᵢaᵢᵀ the identity, for the weights w = ψ/z.

use crate::linalg::workers::is_cancelled;
use crate::linalg::{Basis, Cholesky, Tall, symmetric_function};
use crate::solve::samples::estimate::{Estimate, is_mm};
use crate::solve::samples::recovery::jacobian_rows;
use crate::solve::samples::session::Session;
use ndarray::Array2;

/// Along a direction in which the loss is all but flat, B counts as no less than this. It is 0.9 on normal noise.
const LEAST_BEND: f64 = 0.1;
/// A mean leverage that changes an error by a twentieth of a percent.
const SLIGHT_LEVERAGE: f64 = 1e-3;

/// Rows whose squares add up to the covariance.
pub(super) fn covariance_root(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    basis: &Basis,
) -> Option<Array2<f64>> {
    let Estimate { x, slots, loss, .. } = estimate;
    let squared = |i: usize| loss.squared(i, slots[i]).min(f64::MAX);
    let means = Means::of(session, estimate);
    if !session.settings.reject_outliers {
        // Least squares has the classical errors.
        return Some(&basis.vectors * means.pooled.sqrt());
    }
    let count = session.shape.count;
    let rank = basis.rank();
    let gradients =
        jacobian_rows(session.problem.residuals, x, |i| loss.precision(i, slots[i]).sqrt());
    let gradients = Tall { count, width: session.shape.unknowns, fill: &gradients };
    let score = |i: usize| {
        let weight = loss.rho.weight(squared(i));
        let rounding = loss.precision(i, slots[i]) * session.resolution.powi(2) / 12.0;
        weight * (weight * squared(i)).max(rounding)
    };
    let fill = jacobian_rows(session.problem.residuals, x, |i| {
        (score(i).max(0.0) * loss.precision(i, slots[i])).sqrt()
    });
    let mut meat = basis.gram_of(Tall { fill: &fill, ..gradients });
    // The fit absorbs the share h of a row's noise, for which the others' noise stands in. Among many rows that
    // matters only along a direction that few see, and whose residuals are small for that.
    let absorbed = |indices: &[usize], out: &mut [f64]| {
        let whitened = gradients.rows(indices).dot(&basis.vectors.t());
        for ((&i, row), out) in indices.iter().zip(whitened.rows()).zip(out.chunks_exact_mut(rank))
        {
            let factor = loss.rho.weight(squared(i)) * (row.dot(&row) * means.pooled).sqrt();
            out.iter_mut()
                .zip(row)
                .for_each(|(out, value)| *out = if factor > 0.0 { factor * value } else { 0.0 });
        }
    };
    let is_seen_by_many = Cholesky::exceeds(&meat, 0.5 * means.pooled);
    if is_seen_by_many && (means.leverage <= SLIGHT_LEVERAGE || has_even_leverages(session)) {
        meat.diag_mut().mapv_inplace(|entry| entry + means.leverage * means.pooled);
    } else {
        meat += &Tall { count, width: rank, fill: &absorbed }.gram(None);
        session.run.spend(1);
    }
    let meat = Cholesky::upper_of(&meat)?;

    // B = I − Σ (w − ψ′)·aaᵀ, whose terms all have one sign.
    let slack = |i: usize| (loss.rho.weight(squared(i)) - loss.rho.bend(squared(i))).max(0.0);
    let fill = jacobian_rows(session.problem.residuals, x, |i| {
        (slack(i) * loss.precision(i, slots[i])).sqrt()
    });
    let bread = Array2::eye(rank) - basis.gram_of(Tall { fill: &fill, ..gradients });
    session.run.spend(2);
    let bread = if Cholesky::exceeds(&bread, LEAST_BEND) {
        bread
    } else {
        symmetric_function(&bread, |bend| bend.max(LEAST_BEND))
    };
    let bread = Cholesky::new(bread.into_iter().collect(), rank, 0.0)?;
    let mut root = meat;
    for mut row in root.rows_mut().into_iter().take_while(|_| !is_cancelled()) {
        bread.solve(row.as_slice_mut().expect("it is row-major"));
    }
    let root = root.dot(&basis.vectors);
    Some(root * means.small_sample_factor(session))
}

/// Whether every row has about the mean leverage, and that is small. In isotropic coordinates it follows the squared length.
fn has_even_leverages(session: &Session<'_, '_>) -> bool {
    const SMALL_LEVERAGE: f64 = 0.05;
    const ALIKE: f64 = 4.0;
    let Session { problem, shape, .. } = session;
    let squares =
        (0..shape.count).map(|i| session.weight(i) * problem.residuals.row_scale(i).powi(2));
    let mean = squares.clone().sum::<f64>() / shape.count as f64;
    let is_isotropic = problem.generic || !problem.coordinates.maps.is_empty();
    is_isotropic
        && shape.unknowns as f64 <= SMALL_LEVERAGE * shape.count as f64
        && squares.fold(0.0, f64::max) <= ALIKE * mean
}

/// Averages over the rows.
struct Means {
    /// The unknowns for each row, p/n.
    leverage: f64,
    /// Of ψ²/w, with allowance for what the fit absorbs.
    pooled: f64,
    /// var ψ′/(mean ψ′)².
    bend_variation: f64,
}

impl Means {
    fn of(session: &Session<'_, '_>, estimate: &Estimate) -> Self {
        let rho = estimate.loss.rho;
        let mut sums = [0.0; 6];
        for (i, &slot) in estimate.slots.iter().enumerate().filter(|(_, slot)| !slot[0].is_nan()) {
            let squared = estimate.loss.squared(i, slot).min(f64::MAX);
            let weight = rho.weight(squared);
            let bend = rho.bend(squared);
            let terms =
                [1.0, weight * weight * squared, weight, weight * weight, bend, bend * bend];
            sums = std::array::from_fn(|k| sums[k] + terms[k]);
        }
        let [count, scores, weights, squared_weights, bends, squared_bends] = sums;
        let freedom = session.freedom() as f64;
        Means {
            leverage: freedom / count,
            pooled: scores / (weights - freedom * squared_weights / weights).max(0.5),
            bend_variation: count * squared_bends / (bends * bends) - 1.0,
        }
    }

    /// Huber's κ = 1 + (p/n)·var ψ′/(mean ψ′)². With few rows for each unknown, an S-estimate also takes a
    /// chance cluster of them for the noise: in simulations that doubles the variance at p/n = ½.
    fn small_sample_factor(&self, session: &Session<'_, '_>) -> f64 {
        let huber = 1.0 + self.leverage * self.bend_variation;
        if is_mm(session) { huber * (2.0 * self.leverage).hypot(1.0) } else { huber }
    }
}
