//! A model that passes over outliers.

use super::{Approximation, Form, Model, Sample};
use crate::engine::quantile_rule::{GATE, REACH};
use std::hint::select_unpredictable;

/// Another model, for the samples that a step of `width` times the present size could fit, and no
/// step at all for the rest. With f a sample's loss and g its subgradient, that is f ≤ `width`·α‖g‖².
///
/// An outlier then stops pulling once the steps are short, so the run bears more of them than the
/// absolute loss does. The steps must not shrink before the inliers fit: use it with
/// [`quantile_steps`](crate::RmbaOptions::quantile_steps). No theorem of the papers covers it.
///
/// ```
/// use sharpopt::models::{Gated, ProxLinear};
/// use sharpopt::{RmbaOptions, problems::PhaseRetrieval, rmba, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(50, 400, 0.3, 1)?;
/// let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
/// let x0 = problem.initialize(0)?;
/// let options = RmbaOptions::estimated(&problem, x0.view(), 1e-8)?.quantile_steps();
/// let solution = rmba(&problem, Gated::new(ProxLinear), x0.view(), &options)?;
/// assert!(problem.distance(solution.point.view(), data.signal.view())? < 1e-8);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gated<M> {
    model: M,
    width: f64,
}

impl<M: Model> Gated<M> {
    /// With a width of 20.
    pub const fn new(model: M) -> Self {
        Gated { model, width: GATE / REACH }
    }

    /// A wider gate suits few measurements, and a narrower one many outliers. It must be positive.
    #[must_use]
    pub const fn width(mut self, width: f64) -> Self {
        self.width = width;
        self
    }
}

impl<M: Model> Model for Gated<M> {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        let is_open =
            sample.loss().abs() <= self.width * sample.step * sample.subgradient_squared();
        let inner = self.model.approximate(sample);
        match inner.0 {
            _ if self.width.is_nan() || self.width <= 0.0 => {
                Approximation(Form::Unavailable("a gate's width must be positive"))
            }
            // Outliers come at random, so a branch would be mispredicted.
            Form::Hinge(mut hinge) if hinge.is_valid() => {
                hinge.left = select_unpredictable(is_open, hinge.left, 0.0);
                hinge.right = select_unpredictable(is_open, hinge.right, 0.0);
                Approximation(Form::Hinge(hinge))
            }
            Form::Hinge(_) | Form::Unavailable(_) => inner,
            _ if is_open => inner,
            _ => Approximation::linear(0.0),
        }
    }
}
