//! What chance and rounding can make of a fit.

use crate::linalg::{quantile, sort};

/// How far from a lattice a value on it may be, in steps: enough for single precision, and too little for chance.
const SLACK: f64 = 1e-3;

/// About the logarithm of the number of ways to choose `chosen` of `count`.
pub(crate) fn ln_choices(count: f64, chosen: f64) -> f64 {
    let entropy = |part: f64| if part > 0.0 { -part * (part / count).ln() } else { 0.0 };
    entropy(chosen) + entropy(count - chosen)
}

/// The step of a lattice that holds all of the `values`, if there is one.
pub(crate) fn lattice_step(mut values: Vec<f64>, unknowns: usize) -> Option<f64> {
    sort(&mut values);
    // Closer values differ only by the rounding of the sums that gave them.
    let same = 1e-9 * values.get(values.len() / 2)?.abs().max(values[values.len() * 3 / 4].abs());
    let gaps =
        Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > same));
    let least = gaps.iter().copied().reduce(f64::min)?;
    let holds_all =
        |step: &f64| gaps.iter().all(|gap| (gap / step - (gap / step).round()).abs() < SLACK);
    // How many steps the nearest two values may be apart. Any two lie on some lattice, and three on a fine one.
    // Two are therefore taken for marks only where a model of several `unknowns` could have made more.
    let most_steps = [0, u32::from(unknowns > 1), 10].get(gaps.len()).copied().unwrap_or(1000);
    (1..=most_steps).map(|steps| least / f64::from(steps)).find(holds_all)
}

/// Whether rounding to `step` explains why so many measurements are `fitted` closely, where the rest have these `misses`.
/// It does if most miss by a step or two, if a good share miss by one on both sides, or if chance would: noise of the misses' size hits a given point of the
/// lattice about once in miss/step times.
pub(crate) fn may_be_ties(
    step: f64,
    fitted: usize,
    unknowns: usize,
    misses: impl Iterator<Item = f64>,
) -> bool {
    /// The odds, in nats, against chance.
    const MARGIN: f64 = 1.0;
    let misses = Vec::from_iter(misses.filter(|miss| !miss.is_nan()));
    let near = |side: f64| {
        misses.iter().filter(|&miss| (0.0..1.5 * step).contains(&(side * miss))).count()
    };
    let is_near = near(1.0).min(near(-1.0)) > 0 && 10 * (near(1.0) + near(-1.0)) >= misses.len();
    let mut sizes = Vec::from_iter(misses.iter().map(|miss| miss.abs()));
    let choices = ln_choices((fitted + sizes.len()) as f64, fitted as f64);
    let steps = quantile(&mut sizes, 0.5) / step;
    let is_chance = (fitted as f64 - unknowns as f64) * steps.ln() < choices + MARGIN;
    !sizes.is_empty() && (steps < 2.0 + SLACK || is_near || is_chance)
}

/// The step of a lattice that the measurements lie on, if an exact fit misses most of the rest by a single
/// step. Those are then no outliers, and the inliers are ties. A lone miss of one size could as well be an
/// offset, so it takes two sizes or signs, unless the fit `is_stuck`.
pub(crate) fn rounding_step(misses: impl Iterator<Item = f64>, is_stuck: bool) -> Option<f64> {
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
