//! The step rule: how far to trust a sample, given how it compares with the others.
//!
//! A sample's *distance* |c|/‖∇c‖ is how far the point is from fitting it, whatever the scale of its
//! row. With Q a low quantile of the last pass's distances, the gate takes the prox-linear step of
//! length at most `clip`·Q, and no step at all for a distance above `skip`·Q.

use crate::samples::Local;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gate {
    clip: f64,
    skip: f64,
    /// Q may fall by no more than this factor in a pass.
    pub cooling: f64,
    /// Passes without progress after which the descent has stalled.
    pub patience: usize,
}

impl Gate {
    pub const STANDARD: Gate = Gate { clip: 2.5, skip: 5.0, cooling: 0.0, patience: 25 };
    /// The first attempt should find out soon that the data are noisy.
    pub const FIRST: Gate = Gate { patience: 8, ..Gate::STANDARD };
    /// For a rough fit, as of factors that still lack columns, or where a better search follows.
    pub const BRIEF: Gate = Gate { patience: 4, ..Gate::STANDARD };
    /// For few measurements.
    pub const LAX: Gate = Gate { clip: 6.0, skip: 12.0, ..Gate::STANDARD };
    /// For many outliers.
    pub const STRICT: Gate = Gate { clip: 1.5, skip: 3.5, ..Gate::STANDARD };
    /// Skips next to nothing, and shrinks slowly: geometric step decay on the absolute loss.
    pub const ANNEALED: Gate = Gate { clip: 2.0, skip: 1e30, cooling: 0.9, ..Gate::STANDARD };

    /// How far to move towards a sample's zero set. It has no branches, which outliers would
    /// make unpredictable.
    #[inline(always)]
    pub fn length(&self, distance: f64, quantile: f64) -> f64 {
        let clipped = if distance < self.clip * quantile { distance } else { self.clip * quantile };
        std::hint::select_unpredictable(distance <= self.skip * quantile, clipped, 0.0)
    }
}

/// The quantile that Q is. Any `freedom` of `count` samples can be fitted exactly, so it lies above
/// those: otherwise Q could collapse at a wrong point.
pub(crate) fn quantile_level(freedom: usize, count: usize) -> f64 {
    /// Of the other samples, so that Q is an inlier's even when most are outliers.
    const SHARE: f64 = 0.2;
    const HIGHEST: f64 = 0.9;
    let fitted = (freedom as f64 / count as f64).min(1.0);
    (fitted + SHARE * (1.0 - fitted)).min(HIGHEST)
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
    /// The multiple of the gradient that moves a unit length downhill.
    pub downhill: f64,
}

impl Scaled {
    #[inline(always)]
    pub fn new(local: Local) -> Self {
        let unit = local.gradient_squared.sqrt().recip();
        let usable = if unit < f64::INFINITY { unit } else { 0.0 };
        Scaled {
            distance: local.value.abs() * unit,
            signal: local.prediction.abs() * usable,
            downhill: usable.copysign(-local.value),
        }
    }
}
