//! The outer function of the linearized residual.

use super::{Approximation, Form, Model, Sample};
use crate::samples::Outer;

/// The model h(c(x) + ⟨∇c(x), y − x⟩). For h = |·| its plain step is
/// x⁺ = x − α·clamp(c/(α‖∇c‖²), −1, 1)·∇c, the same as [`Clipped`](super::Clipped)'s.
///
/// It needs the loss in composite form, so a user's plain loss gets an error.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ProxLinear;

impl Model for ProxLinear {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        match sample.outer {
            Outer::Absolute { weight } => Approximation::kinked(0.0, -weight, weight),
            Outer::Norm => Approximation(Form::Norm),
            Outer::Logistic { weight } => Approximation(Form::Logistic { weight }),
            Outer::Identity => Approximation(Form::Unavailable(
                "a plain loss has no prox-linear or proximal step; use `Clipped`, or describe it with `Custom::residual`",
            )),
        }
    }
}
