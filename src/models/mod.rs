//! How one sample's loss is approximated during a step.
//!
//! A sample's loss is f(y) = h(c(y)): the absolute value of a residual c, the logistic function of
//! a margin c, or a user's loss c itself. At the current point x, write
//! ℓ(y) = c(x) + ⟨∇c(x), y − x⟩. A model is a convex function φ(ℓ(y)), and a step of size α is
//!
//! x⁺ = argmin φ(ℓ(y)) + r(y) + ‖y − x‖²/(2α),
//!
//! where r is the [`Regularizer`](crate::Regularizer). The model only describes φ; the library
//! solves the step for every problem, regularizer, anchor and mini-batch.
//!
//! Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
//! converge linearly on sharp functions*, example 2.1.

mod approximation;
mod clipped;
mod gated;
mod prox_linear;
mod proximal;
mod subgradient;

pub use approximation::Approximation;
pub(crate) use approximation::Form;
pub use clipped::{Clipped, ClippedModel};
pub use gated::Gated;
pub use prox_linear::ProxLinear;
pub use proximal::{Proximal, ProximalPoint};
pub use subgradient::{ProximalGradient, Subgradient};

use crate::samples::{Local, Outer};
use crate::{Error, Result};

/// A rule that approximates a sample's loss near the current point.
///
/// ```
/// use sharpopt::models::{Approximation, Model, Sample};
///
/// /// Prox-linear with the kink rounded off: a Huber loss.
/// struct Huber(f64);
///
/// impl Model for Huber {
///     fn approximate(&self, _: &Sample) -> Approximation {
///         Approximation::kinked(0.0, -1.0, 1.0).smoothed(self.0)
///     }
/// }
/// ```
pub trait Model: Sync {
    /// Describes φ for one sample at the current point.
    fn approximate(&self, sample: &Sample) -> Approximation;
}

/// The model of that name, for a choice at run time: `subgradient`, `clipped`, `prox-linear`, `proximal` or
/// `proximal-point`.
pub fn named(name: &str) -> Result<Box<dyn Model + Send>> {
    Ok(match name {
        "subgradient" => Box::new(Subgradient),
        "clipped" => Box::new(Clipped::default()),
        "prox-linear" => Box::new(ProxLinear),
        "proximal" => Box::new(Proximal),
        "proximal-point" => Box::new(ProximalPoint),
        _ => return Err(Error::UnknownName { kind: "model", name: name.to_owned() }),
    })
}

impl<M: Model + ?Sized> Model for Box<M> {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        (**self).approximate(sample)
    }
}

impl<M: Model + ?Sized> Model for &M {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        (**self).approximate(sample)
    }
}

/// What a [`Model`] sees of one sample at the current point x.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub(crate) local: Local,
    pub(crate) outer: Outer,
    /// The step size α, over the number of samples that share the step.
    pub(crate) step: f64,
}

impl Sample {
    /// c(x): the residual, the negated margin, or a user's loss.
    #[inline(always)]
    pub fn residual(&self) -> f64 {
        self.local.value
    }

    /// The loss h(c(x)).
    #[inline(always)]
    pub fn loss(&self) -> f64 {
        self.outer.loss(self.local.value)
    }

    /// h′(c(x)), so that `slope`·∇c(x) is a subgradient of the loss.
    #[inline(always)]
    pub fn slope(&self) -> f64 {
        self.outer.slope(self.local.value)
    }

    /// ‖g‖² for a subgradient g of the loss. A residual that is zero still has a gradient, and counts.
    #[inline(always)]
    pub(crate) fn subgradient_squared(&self) -> f64 {
        let slope = self.outer.slope(if self.outer.is_absolute() { 1.0 } else { self.local.value });
        slope * slope * self.local.gradient_squared
    }

    /// ‖∇c(x)‖².
    #[inline(always)]
    pub fn gradient_norm_squared(&self) -> f64 {
        self.local.gradient_squared
    }
}
