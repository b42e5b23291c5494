//! The full-batch proximal gradient method.

use super::descent::ModelDescent;
use crate::run::options::{Options, Regularized};
use crate::samples::Samples;
use crate::{Error, FiniteProblem, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct FullProximalGradient(ModelDescent);

impl Regularized for FullProximalGradient {}

/// The options of [`full_proximal_gradient`].
pub type FullProximalGradientOptions<'a, S> = Options<'a, S, FullProximalGradient>;

impl<S> FullProximalGradientOptions<'_, S> {
    /// Step size α, at most one over the gradient's Lipschitz constant, and the most iterations.
    pub fn new(step: f64, iterations: usize) -> Self {
        Options::of(FullProximalGradient(ModelDescent::new(step, iterations, false)))
    }

    /// Whether to adapt α so that the model plus its quadratic bounds the loss; the default is not to.
    #[must_use]
    pub fn backtracking(mut self, backtracking: bool) -> Self {
        self.method.0.backtracking = backtracking;
        self
    }
}

/// The proximal gradient method on the whole sum: x⁺ = prox(x − α·∇f(x)). It needs a smooth loss,
/// and ends early as `Converged` at a stationary point.
///
/// Source: the reference solver of section 5.3 in Davis, Drusvyatskiy and Charisopoulos,
/// *Stochastic algorithms with geometric step decay converge linearly on sharp functions*.
pub fn full_proximal_gradient<P: FiniteProblem>(
    problem: &P,
    x0: ArrayView1<'_, P::Scalar>,
    options: &FullProximalGradientOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    if problem.data().outer(0).is_absolute() {
        return Err(Error::unsupported(
            "`full_proximal_gradient` needs a smooth loss; use `full_prox_linear`",
        ));
    }
    options.method.0.solve(problem, x0, options)
}
