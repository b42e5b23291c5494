//! The full-batch prox-linear method.

use super::descent::ModelDescent;
use crate::run::options::{Options, Regularized};
use crate::samples::Samples;
use crate::{Error, FiniteProblem, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct FullProxLinear(ModelDescent);

impl Regularized for FullProxLinear {}

/// The options of [`full_prox_linear`].
pub type FullProxLinearOptions<'a, S> = Options<'a, S, FullProxLinear>;

impl<S> FullProxLinearOptions<'_, S> {
    /// Step size α, which the theory sets to one over the mean loss's weak convexity, and the most
    /// iterations.
    pub fn new(step: f64, iterations: usize) -> Self {
        Options::of(FullProxLinear(ModelDescent::new(step, iterations, true)))
    }

    /// Whether to adapt α so that the model plus its quadratic bounds the loss; the default is not to.
    #[must_use]
    pub fn backtracking(mut self, backtracking: bool) -> Self {
        self.method.0.backtracking = backtracking;
        self
    }
}

/// The prox-linear method on the whole sum of absolute residuals:
///
/// x⁺ = argmin (1/m)·Σ|cᵢ(x) + ⟨∇cᵢ(x), y − x⟩| + r(y) + ‖y − x‖²/(2α).
///
/// Near the solutions of a sharp problem it converges quadratically. Each subproblem takes tens to
/// hundreds of passes. It ends early as `Converged` at a stationary point.
///
/// Source: Paquette's talk *Local search for non-smooth and non-convex problems*, after Burke and
/// Ferris.
pub fn full_prox_linear<P: FiniteProblem>(
    problem: &P,
    x0: ArrayView1<'_, P::Scalar>,
    options: &FullProxLinearOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    if !problem.data().outer(0).is_absolute() {
        return Err(Error::unsupported(
            "`full_prox_linear` needs absolute residuals; use `full_proximal_gradient`",
        ));
    }
    options.method.0.solve(problem, x0, options)
}
