//! The step size that follows a low quantile of the samples' own.
//!
//! A sample's own step size is the one that would fit it at once: its loss over its subgradient's squared
//! length. Those of the inliers shrink with the distance to the answer, and those of the outliers do not.

/// A gate passes over the samples whose own step size is beyond this multiple of the quantile.
pub(crate) const GATE: f64 = 5.0;
/// The step size over the quantile, in a stage of many passes. There even a model that overshoots, as the
/// subgradient's does, must come to hover well inside the gate.
pub(crate) const REACH: f64 = 0.25;

/// The quantile's level. Any `freedom` of `count` samples can be fitted exactly, so it lies above
/// those: otherwise the step could collapse at a wrong point.
pub(crate) fn quantile_level(freedom: usize, count: usize) -> f64 {
    quantile_level_for(0.5, freedom, count)
}

/// The same where the inliers may be only this share of the samples.
pub(crate) fn quantile_level_for(inliers: f64, freedom: usize, count: usize) -> f64 {
    /// Of the other inliers, so that the quantile is an inlier's even when there are fewer than that.
    const SHARE: f64 = 0.4;
    const HIGHEST: f64 = 0.9;
    let fitted = (freedom as f64 / count as f64).min(1.0);
    (fitted + SHARE * inliers.min(0.5) * (1.0 - fitted)).min(HIGHEST)
}
