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
            _ => (2.0, f64::INFINITY, 0.9),
        };
        Gate { clip, skip, cooling, patience: if attempt == 0 { 12 } else { 25 } }
    }

    /// The fraction of the full step to the sample's zero set that is taken.
    #[inline(always)]
    pub fn fraction(&self, distance: f64, quantile: f64) -> f64 {
        if distance <= self.clip * quantile {
            1.0
        } else if distance <= self.skip * quantile {
            self.clip * quantile / distance
        } else {
            0.0
        }
    }
}

/// The quantile that Q is. Any `freedom` of `count` samples can be fitted exactly, so it lies above
/// those: otherwise Q could collapse at a wrong point.
pub(super) fn quantile_level(freedom: usize, count: usize) -> f64 {
    let fitted = (freedom as f64 / count as f64).min(1.0);
    (fitted + 0.2 * (1.0 - fitted)).min(0.9)
}

/// The sample's distance, and the point's size on the same scale. A sample with no gradient has a
/// distance of NaN if it fits, for it says nothing, and of infinity if it does not.
#[inline(always)]
pub(super) fn distance_and_signal(local: Local) -> (f64, f64) {
    let unit = local.gradient_squared.sqrt().recip();
    let signal = local.prediction.abs() * unit;
    (local.value.abs() * unit, if signal < f64::INFINITY { signal } else { 0.0 })
}
