//! The model and the step sizes of a search: [`Gated`] prox-linear steps under the quantile rule.
//!
//! Each residual is divided by the length of its gradient. Its loss is then its *distance* |c|/‖∇c‖, how far
//! the point is from fitting it, and the rows' scales do not matter. Q is a low quantile of those distances.

use crate::engine::plain_multiple;
use crate::engine::quantile_rule::GATE;
use crate::models::{Gated, ProxLinear, Sample};
use crate::samples::{Local, Outer};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gate {
    pub model: Gated<ProxLinear>,
    /// The step size over Q.
    reach: f64,
    /// Q may fall by no more than this factor in a pass.
    pub cooling: f64,
    /// Passes without progress after which the descent has stalled.
    pub patience: usize,
}

impl Gate {
    /// Q follows each pass, and a prox-linear step never overshoots, so the steps can be long.
    pub const STANDARD: Gate = Gate {
        model: Gated::new(ProxLinear).width(GATE / 2.5),
        reach: 2.5,
        cooling: 0.0,
        patience: 25,
    };
    /// The first attempt should find out soon that the data are noisy.
    pub const FIRST: Gate = Gate { patience: 8, ..Gate::STANDARD };
    /// For a rough fit, as of factors that still lack columns, or where a better search follows.
    pub const BRIEF: Gate = Gate { patience: 4, ..Gate::STANDARD };
    /// For few measurements.
    pub const LAX: Gate = Gate { reach: 6.0, ..Gate::STANDARD };
    /// For many outliers.
    pub const STRICT: Gate =
        Gate { model: Gated::new(ProxLinear).width(3.5 / 1.5), reach: 1.5, ..Gate::STANDARD };
    /// Skips next to nothing, and shrinks slowly: geometric step decay on the absolute loss.
    pub const ANNEALED: Gate = Gate {
        model: Gated::new(ProxLinear).width(1e30),
        reach: 2.0,
        cooling: 0.9,
        ..Gate::STANDARD
    };

    #[inline(always)]
    pub fn sample(&self, Scaled { local, weight, .. }: Scaled, quantile: f64) -> Sample {
        Sample { local, outer: Outer::Absolute { weight }, step: self.reach * quantile }
    }

    /// The multiple of the sample's gradient that its step adds.
    #[inline(always)]
    pub fn multiple(&self, sample: Scaled, quantile: f64) -> f64 {
        plain_multiple(&self.model, &self.sample(sample, quantile)).unwrap_or(0.0)
    }
}

/// ‖g‖²/⟨g, M⁻¹g⟩, given the latter: it turns a multiple of the gradient g into the multiple of the
/// scaled gradient that changes the residual as much.
#[inline(always)]
pub(crate) fn gradient_ratio(local: Local, product: f64) -> f64 {
    if product > 0.0 { local.gradient_squared / product } else { 0.0 }
}

/// A sample on the scale of its own gradient.
#[derive(Clone, Copy)]
pub(crate) struct Scaled {
    /// NaN for a sample that has no gradient and fits, which says nothing; infinite if it has none
    /// and does not fit.
    pub distance: f64,
    /// The point's size on the same scale.
    pub signal: f64,
    local: Local,
    /// One over the gradient's length, or zero if it has none.
    weight: f64,
}

impl Scaled {
    #[inline(always)]
    pub fn new(local: Local) -> Self {
        let unit = local.gradient_squared.sqrt().recip();
        let usable = if unit < f64::INFINITY { unit } else { 0.0 };
        Scaled {
            distance: local.value.abs() * unit,
            signal: local.prediction.abs() * usable,
            local,
            weight: usable,
        }
    }
}
