//! The step rule: how far to trust a sample, given how it compares with the others.
//!
//! A sample's *distance* |c|/‖∇c‖ is how far the point is from fitting it, whatever the scale of its
//! row. With Q a low quantile of the last pass's distances, the gate takes the prox-linear step of
//! length at most `clip`·Q, and no step at all for a distance above `skip`·Q.

use crate::problem::Local;

#[derive(Clone, Copy, Debug)]
pub(super) struct Gate {
    clip: f64,
    skip: f64,
    /// Q may fall by no more than this factor in a pass.
    pub cooling: f64,
    /// Passes without progress after which the descent has stalled.
    pub patience: usize,
}

impl Gate {
    /// Strict gates suit many outliers and lax ones suit few measurements, so attempts alternate.
    pub fn for_attempt(attempt: usize) -> Self {
        let (clip, skip, cooling) = match attempt % 4 {
            0 => (2.5, 5.0, 0.0),
            1 => (6.0, 12.0, 0.0),
            2 => (1.5, 3.5, 0.0),
            _ => (2.0, 1e30, 0.9),
        };
        Gate { clip, skip, cooling, patience: if attempt == 0 { 12 } else { 25 } }
    }

    /// For factors that still lack columns, which need only a rough fit.
    pub fn for_growth() -> Self {
        Gate { patience: 4, ..Self::for_attempt(0) }
    }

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
pub(super) fn quantile_level(freedom: usize, count: usize) -> f64 {
    let fitted = (freedom as f64 / count as f64).min(1.0);
    (fitted + 0.2 * (1.0 - fitted)).min(0.9)
}

/// A sample on the scale of its own gradient.
#[derive(Clone, Copy)]
pub(super) struct Scaled {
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
