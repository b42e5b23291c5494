//! The linear model.

use super::{Approximation, Model, Sample};

/// The model f(x) + ⟨f′(x), y − x⟩, whose step is x⁺ = prox(x − α·f′(x)).
///
/// It works on every problem and is the most sensitive to the step size.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subgradient;

/// The model f(x) + ⟨∇f(x), y − x⟩ + r(y) of a smooth loss plus a regularizer: the same step as
/// [`Subgradient`], under the name that it has in that setting.
#[derive(Clone, Copy, Debug, Default)]
pub struct ProximalGradient;

impl Model for Subgradient {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        Approximation::linear(sample.slope())
    }
}

impl Model for ProximalGradient {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        Subgradient.approximate(sample)
    }
}
