//! Quantile regression, and with it least absolute deviations.

use super::RobustRegression;
use crate::errors::check;
use crate::linalg::scalar::from_reals;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{
    Basis, Cholesky, Tall, Units, careful_norm, max_abs, quantile, quantile_regression, scaled_rows,
};
use crate::run::progress::Trace;
use crate::samples::Samples;
use crate::solve::report::checked;
use crate::solve::samples::ColumnMap;
use crate::solve::verdict::{Verdict, certified};
use crate::{Real, Result, Solution, SolveOptions, Status};
use ndarray::{Array1, Array2, Axis, aview1};

impl<T: Real> RobustRegression<'_, T> {
    /// The exact minimizer of the mean of wᵢ·ρ(bᵢ − ⟨aᵢ, x⟩), where ρ(r) is `level`·r above zero and
    /// (`level` − 1)·r below, and w are the weights. A level of ½ gives least absolute deviations.
    ///
    /// `objective` is that mean, and `Converged` says that a duality gap proves the minimum; where
    /// several points have it, the answer is one of them. Nothing is rejected, and rows of high
    /// leverage can pull the fit. The standard errors allow for uneven noise; there are none if
    /// fewer than two rows are expected beyond the level. Of the options it uses the names, the observer and
    /// the budget, in which an iteration is a pass.
    pub fn solve_quantile(&self, level: f64, options: &SolveOptions<'_, T>) -> Result<Solution<T>> {
        check::fraction("level", level).and(options.method.refuse_noise())?;
        let _scope = options.run.enter()?;
        let count = self.count();
        let mut trace = Trace::new(&options.observer, options.method.budget(count)?);
        let used = Vec::from_iter((0..count).filter(|&i| self.b.weight(i) > 0.0));
        let dropped = self.dropped_columns();
        let whitened = self.whitened(&used, &dropped, &mut |_| true)?;
        let weights = Array1::from_iter(used.iter().map(|&i| self.b.weight(i)));
        let responses = Array1::from_iter(used.iter().map(|&i| self.b.get(i)));
        // Uneven weights spoil the rows' conditioning, on which the certificate rests.
        let weighted =
            self.b.weights().map(|_| &whitened.rows * &weights.view().insert_axis(Axis(1)));
        let again = weighted.as_ref().map(|rows| Basis::of(rows, f64::EPSILON));
        let evened = weighted
            .zip(again.as_ref())
            .map(|(rows, again)| rows.dot(&again.vectors.t()).as_standard_layout().into_owned());
        let rows = evened.as_ref().unwrap_or(&whitened.rows);
        let to_whitened =
            |z: &[f64]| again.as_ref().map_or_else(|| z.to_vec(), |again| again.to_user(z));
        let to_user = |z: &[f64]| from_reals::<T>(&whitened.basis.to_user(&to_whitened(z)));
        let mut end = None;
        let fit = quantile_regression(rows, (&responses * &weights).view(), level, &mut |z| {
            trace.samples += count as u64;
            let spent = (trace.samples > trace.budget).then_some(Status::BudgetExhausted);
            end = end.or(trace.end_stage(&to_user(z), 0.0, None)).or(spent);
            end.is_none()
        });
        let point = checked(to_user(&fit.x))?;
        let is_optimal = fit.optimal && rows.ncols() == whitened.rows.ncols();
        let end = is_cancelled().then_some(Status::Stopped).or(end);
        let Verdict { status, reason } =
            certified(is_optimal, whitened.gap(&dropped), end, &options.method.names);
        let residuals = &responses - &whitened.rows.dot(&aview1(&to_whitened(&fit.x)));
        let objective =
            residuals.mapv(|r| r * (level - f64::from(r < 0.0))).dot(&weights) / count as f64;
        let size = careful_norm(point.iter().map(|value| value.real_part()));
        let mut solution = Solution {
            reason,
            dropped,
            ..trace.finish(point, status, Some(count), Some(objective))
        };
        let rounding = 1e3 * T::PRECISION * quantile(&mut responses.abs().to_vec(), 0.9);
        let residuals = residuals.mapv(|r| if r.abs() <= rounding { 0.0 } else { r });
        let root = status
            .is_success()
            .then(|| covariance_root(&whitened.rows, &weights, &residuals, level));
        solution.set_errors(root.flatten().map(|root| root.dot(&whitened.basis.vectors)));
        let error = solution
            .standard_errors
            .as_ref()
            .map(|errors| careful_norm(errors.iter().copied()) / size);
        solution.relative_error = error.filter(|error| error.is_finite());
        Ok(solution)
    }
}

/// A root of Powell's sandwich τ(1 − τ)·H⁻¹(Σ wᵢ²aᵢaᵢᵀ)H⁻¹, where H = Σ wᵢfᵢaᵢaᵢᵀ and fᵢ is the density of row i's
/// noise at its τ-quantile.
fn covariance_root(
    rows: &Array2<f64>,
    weights: &Array1<f64>,
    residuals: &Array1<f64>,
    level: f64,
) -> Option<Array2<f64>> {
    /// With fewer rows expected beyond the level, the fit is only the edge of the data.
    const FEWEST_BEYOND: f64 = 2.0;
    let (count, width) = rows.dim();
    if count <= width + 1 || (count as f64) * level.min(1.0 - level) < FEWEST_BEYOND {
        return None;
    } else if residuals.iter().all(|&r| r == 0.0) {
        return Some(Array2::zeros((0, width)));
    }
    let Densities { relative, sparsity } = Densities::of(residuals, width, level);
    let weights = weights / max_abs(&weights.to_vec());
    let dense = scaled_rows(rows, |i| (weights[i] * relative[i]).sqrt());
    let bread = Basis::new(Tall { count, width, fill: &dense }, f64::EPSILON, Units::PerColumn);
    let fill = scaled_rows(rows, |i| weights[i]);
    let meat = Cholesky::upper_of(&bread.gram_of(Tall { count, width, fill: &fill }))?;
    (bread.rank() == width)
        .then(|| meat.dot(&bread.vectors) * (sparsity * (level * (1.0 - level)).sqrt()))
}

struct Densities {
    /// Each row's, over their mean.
    relative: Array1<f64>,
    /// One over that mean: the slope of the residuals' quantile function.
    sparsity: f64,
}

impl Densities {
    /// Some residual must not be zero.
    fn of(residuals: &Array1<f64>, unknowns: usize, level: f64) -> Self {
        // The fit makes a residual zero for each unknown, which says nothing of the noise.
        let mut order = Vec::from_iter(0..residuals.len());
        order.select_nth_unstable_by(unknowns, |&i, &j| {
            residuals[i].abs().total_cmp(&residuals[j].abs())
        });
        let (fitted, others) = order.split_at(unknowns);
        let mut free = Vec::from_iter(others.iter().map(|&i| residuals[i]));
        // Hall and Sheather's bandwidth, of order m^(−1/3) and narrower towards the tails. Ties widen it.
        let mut reach =
            0.7 * (free.len() as f64).cbrt().recip() * (4.0 * level * (1.0 - level)).powf(0.8);
        let (span, share) = loop {
            let low = (level - reach).max(0.0);
            let high = (level + reach).min(1.0);
            let span = quantile(&mut free, high) - quantile(&mut free, low);
            if span > 0.0 || high - low == 1.0 {
                break (if span > 0.0 { span } else { max_abs(&free) }, high - low);
            }
            reach *= 2.0;
        };
        // A kernel with long tails gives every row some density, and so keeps H regular.
        let mut kernel = residuals.mapv(|r| (1.0 + 12.0 * (r / span).powi(2)).recip());
        let mean = others.iter().map(|&i| kernel[i]).sum::<f64>() / others.len() as f64;
        fitted.iter().for_each(|&i| kernel[i] = mean);
        Densities { relative: kernel / mean, sparsity: span / share }
    }
}
