//! The Moreau envelope as a measure of stationarity.

use super::descent::ModelDescent;
use super::run::Run;
use crate::errors::check;
use crate::linalg::distance;
use crate::run::options::Settings;
use crate::run::progress::Trace;
use crate::samples::Samples;
use crate::{Error, FiniteProblem, Regularizer, Result, Status};
use ndarray::{Array1, ArrayView1};

/// What [`stationarity`] finds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stationarity<S> {
    /// ‖∇F_λ(x)‖ = λ‖x − x̂‖, which bounds the smallest subgradient at x̂.
    pub gradient_norm: f64,
    /// F_λ(x).
    pub envelope: f64,
    /// The proximal point x̂.
    pub point: Array1<S>,
    /// `Converged` if x̂ was found to rounding; otherwise the figures are estimates.
    pub status: Status,
}

/// How near x is to a stationary point, by the Moreau envelope
/// F_λ(x) = min F(y) + (λ/2)‖y − x‖², where F is the objective with `regularizer`.
///
/// `weight` (λ) must exceed F's weak convexity. The minimum is found by prox-linear steps for
/// absolute residuals and by proximal gradient steps otherwise, so a user's nonsmooth loss should be
/// given as a residual. It costs hundreds of passes: a diagnostic, not a stopping rule.
///
/// Source: Asi and Duchi, *The importance of better models in stochastic optimization*, equation 9.
pub fn stationarity<P: FiniteProblem>(
    problem: &P,
    x: ArrayView1<'_, P::Scalar>,
    weight: f64,
    regularizer: &Regularizer,
) -> Result<Stationarity<P::Scalar>> {
    check::positive("weight", weight)?;
    let settings = Settings { regularizer: regularizer.clone(), ..Settings::default() };
    let mut run = Run::new(problem, x, &settings)?;
    // The envelope is anchored at x itself, feasible or not.
    run.start.iter_mut().zip(x).for_each(|(start, &given)| *start = given);
    let composite = problem.data().outer(0).is_absolute();
    let iterations = if composite { 100 } else { 5000 };
    let descent = ModelDescent {
        backtracking: true,
        anchor_weight: weight,
        ..ModelDescent::new(weight.recip(), iterations, composite)
    };
    let (point, end) = descent.run(&run, &mut Trace::silent(0))?;
    let moved = distance(&point, &run.start);
    let envelope = run.objective(&point)? + 0.5 * weight * moved * moved;
    if !(envelope + weight * moved).is_finite() {
        return Err(Error::overflow("the envelope"));
    }
    Ok(Stationarity {
        gradient_norm: weight * moved,
        envelope,
        point: point.into(),
        status: end.unwrap_or(Status::BudgetExhausted),
    })
}
