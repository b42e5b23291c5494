//! The linear model, cut off at a lower bound.

use super::{Approximation, Model, Sample};

/// The model max(f(x) + ⟨f′(x), y − x⟩, B) for a known lower bound B of each sample's loss, also
/// called the truncated model. Its plain step is x⁺ = x − min(α, (f(x) − B)/‖f′(x)‖²)·f′(x).
///
/// It works on every problem, and tolerates steps that are far too large.
/// `Clipped::default()` has B = 0, which holds for every loss in this crate.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clipped {
    lower_bound: f64,
}

impl Clipped {
    /// Clips at `lower_bound`.
    pub const fn at(lower_bound: f64) -> Self {
        Clipped { lower_bound }
    }
}

impl Model for Clipped {
    #[inline(always)]
    fn approximate(&self, sample: &Sample) -> Approximation {
        let slope = sample.slope();
        if !self.lower_bound.is_finite() {
            return Approximation::kinked(f64::NAN, 0.0, 0.0);
        }
        if slope == 0.0 {
            return Approximation::linear(0.0);
        }
        let kink = sample.residual() - (sample.loss() - self.lower_bound) / slope;
        Approximation::kinked(kink, slope.min(0.0), slope.max(0.0))
    }
}
