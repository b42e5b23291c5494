//! Quantile regression, and with it least absolute deviations.

use super::RobustRegression;
use super::whitening::Whitened;
use crate::errors::check;
use crate::linalg::scalar::from_reals;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Basis, all_finite, careful_norm, quantile, quantile_regression};
use crate::run::progress::Trace;
use crate::samples::Samples;
use crate::solve::evidence::Gap;
use crate::solve::samples::ColumnMap;
use crate::solve::verdict::{Verdict, certified};
use crate::{Error, Real, Result, Solution, SolveOptions, Status};
use ndarray::{Array1, Array2, Axis, aview1};

impl<T: Real> RobustRegression<'_, T> {
    /// The exact minimizer of the mean of wᵢ·ρ(bᵢ − ⟨aᵢ, x⟩), where ρ(r) is `level`·r above zero and
    /// (`level` − 1)·r below, and w are the weights. A level of ½ gives least absolute deviations.
    ///
    /// `objective` is that mean, and `Converged` says that a duality gap proves the minimum; where
    /// several points have it, the answer is one of them. Nothing is rejected, and rows of high
    /// leverage can pull the fit. The standard errors assume that all rows have the same noise. Of
    /// the options it uses the budget, in which an iteration is a pass, and the observer.
    pub fn solve_quantile(&self, level: f64, options: &SolveOptions<'_, T>) -> Result<Solution<T>> {
        check::fraction("level", level).and(options.method.refuse_noise())?;
        let _scope = options.run.enter()?;
        let count = self.count();
        let mut trace = Trace::new(&options.observer, options.method.budget(count)?);
        let used = Vec::from_iter((0..count).filter(|&i| self.b.weight(i) > 0.0));
        let Whitened { rows, basis, .. } = self.whitened(&used, &mut |_| true)?;
        let weights = Array1::from_iter(used.iter().map(|&i| self.b.weight(i)));
        let responses = Array1::from_iter(used.iter().map(|&i| self.b.get(i))) * &weights;
        let (rows, mut end) = (rows * weights.insert_axis(Axis(1)), None);
        let fit = quantile_regression(&rows, responses.view(), level, &mut |z| {
            trace.samples += count as u64;
            let spent = (trace.samples > trace.budget).then_some(Status::BudgetExhausted);
            end = end.or(trace.end_stage(&from_reals(&basis.to_user(z)), 0.0, None)).or(spent);
            end.is_none()
        });
        let point = from_reals::<T>(&basis.to_user(&fit.x));
        if !all_finite(&point) {
            return Err(Error::overflow("the answer, for the data's number type,"));
        }
        let gap = (basis.rank() < self.dim()).then(|| Gap::Dependent(basis.dependent_columns()));
        let Verdict { status, reason } =
            certified(fit.optimal, gap, is_cancelled().then_some(Status::Stopped).or(end));
        let residuals = &responses - &rows.dot(&aview1(&fit.x));
        let objective =
            residuals.iter().map(|&r| r * (level - f64::from(r < 0.0))).sum::<f64>() / count as f64;
        let errors = standard_errors(&rows, &basis, residuals.to_vec(), level);
        let standard_errors =
            Some(errors).filter(|errors| status.is_success() && errors.sum().is_finite());
        let size = careful_norm(point.iter().map(|value| value.real_part()));
        let relative_error =
            standard_errors.as_ref().map(|errors| careful_norm(errors.iter().copied()) / size);
        Ok(Solution {
            relative_error: relative_error.filter(|error| error.is_finite()),
            standard_errors,
            reason,
            ..trace.finish(point, status, Some(count), Some(objective))
        })
    }
}

/// √(τ(1 − τ))·s·√diag (AᵀA)⁻¹, where s is the slope of the residuals' quantile function at τ.
fn standard_errors(
    rows: &Array2<f64>,
    whitening: &Basis,
    mut residuals: Vec<f64>,
    level: f64,
) -> Array1<f64> {
    let (count, width) = rows.dim();
    // The fit makes `width` residuals zero, which says nothing of the noise.
    residuals.sort_unstable_by(|a, b| a.abs().total_cmp(&b.abs()));
    let free = &mut residuals[width.min(count)..];
    // Hall and Sheather's bandwidth, m^(−1/3) at the median, narrowed towards the tails.
    let reach = (free.len() as f64).cbrt().recip() * (4.0 * level * (1.0 - level)).powf(0.8);
    let (low, high) = ((level - reach).max(0.0), (level + reach).min(1.0));
    let slope = if free.len() > 1 {
        (quantile(free, high) - quantile(free, low)) / (high - low)
    } else {
        f64::NAN
    };
    let vectors = Basis::of(rows, 1e-14).vectors.dot(&whitening.vectors);
    vectors.map_axis(Axis(0), |column| careful_norm(column.iter().copied()))
        * (slope * (level * (1.0 - level)).sqrt())
}
