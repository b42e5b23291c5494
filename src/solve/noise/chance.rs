//! What chance and rounding can make of a fit.

use crate::linalg::quantile;

/// About the logarithm of the number of ways to choose `chosen` of `count`.
pub(crate) fn ln_choices(count: f64, chosen: f64) -> f64 {
    let entropy = |part: f64| if part > 0.0 { -part * (part / count).ln() } else { 0.0 };
    entropy(chosen) + entropy(count - chosen)
}

/// The step of a lattice that the measurements lie on, if an exact fit misses most of the rest by a single
/// step. Those are then no outliers, and the inliers are ties. A lone miss of one size could as well be an
/// offset, so it takes two sizes or signs, unless the fit `is_stuck`.
pub(crate) fn rounding_step(misses: impl Iterator<Item = f64>, is_stuck: bool) -> Option<f64> {
    /// Wide enough for single precision, and too narrow for chance.
    const SLACK: f64 = 1e-3;
    /// Fewer misses of one step could be outliers that happen to be alike.
    const FEWEST: usize = 4;
    let misses = Vec::from_iter(misses.filter(|miss| !miss.is_nan()).take(1024));
    let step = quantile(&mut Vec::from_iter(misses.iter().map(|miss| miss.abs())), 0.0);
    let count =
        |steps: f64| misses.iter().filter(|&miss| (miss / step - steps).abs() < SLACK).count();
    let is_varied = count(1.0).max(count(-1.0)) < misses.len();
    let is_lattice = misses.iter().all(|miss| (miss / step - (miss / step).round()).abs() < SLACK);
    let is_near = 2 * (count(1.0) + count(-1.0)) >= misses.len().max(2 * FEWEST);
    (is_near && (count(1.0).min(count(-1.0)) > 0 || (is_lattice && (is_varied || is_stuck))))
        .then_some(step)
}
