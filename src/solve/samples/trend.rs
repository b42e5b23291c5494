//! What a quadratic model leaves in its residuals where it is off, or stuck in a local minimum.

use super::loss::RobustLoss;
use crate::linalg::{sorted_by, spread};
use crate::samples::pass::Slot;
use crate::solve::evidence::Pattern;

/// The most residuals that a test reads.
pub(super) const ENOUGH: usize = 1 << 15;

/// Of the inliers. `block_len` is the size of an operator's detector.
pub(super) fn trend(loss: &RobustLoss, slots: &[Slot], block_len: usize) -> Option<Pattern> {
    let is_inlier = |i: usize| loss.is_inlier(i, slots[i]);
    let standardized = |i: usize| if is_inlier(i) { loss.standardized(i, slots[i]) } else { 0.0 };
    let sample = spread(slots.len(), ENOUGH).filter(|&i| is_inlier(i));
    if follow_brightness(sample.map(|i| (slots[i][1], loss.standardized(i, slots[i]))).collect()) {
        Some(Pattern::Brightness)
    } else {
        follow_neighbours(block_len, slots.len(), &standardized).then_some(Pattern::Neighbours)
    }
}

/// Whether the mean residual depends on the prediction, as under a background or a nonlinear
/// detector. Takes each prediction with its standardized residual.
fn follow_brightness(pairs: Vec<(f64, f64)>) -> bool {
    const BINS: usize = 8;
    /// The share of the variance that matters. A fit's own leverage leaves a few percent.
    const SHARE: f64 = 0.1;
    /// χ² with 8 degrees of freedom exceeds this once in 10,000 times.
    const CHANCE: f64 = 32.0;
    let pairs = sorted_by(pairs, |pair| pair.0);
    let bins = pairs.chunks(pairs.len().div_ceil(BINS).max(1));
    let between: f64 =
        bins.map(|bin| bin.iter().map(|pair| pair.1).sum::<f64>().powi(2) / bin.len() as f64).sum();
    let total: f64 = pairs.iter().map(|pair| pair.1 * pair.1).sum();
    between > total * (SHARE + CHANCE / pairs.len() as f64)
}

/// Whether neighbours on an operator's detector err together. Stored rows have no neighbours, for
/// their order must not matter.
fn follow_neighbours(block_len: usize, count: usize, standardized: &dyn Fn(usize) -> f64) -> bool {
    const CORRELATION: f64 = 0.05;
    /// In standard deviations of the correlation's estimate.
    const CHANCE: f64 = 4.0;
    let pairs = spread(count, ENOUGH).filter(|i| i % block_len != 0);
    let [pairs, products, squares] = pairs.fold([0.0; 3], |[n, products, squares], i| {
        [
            n + 1.0,
            products + standardized(i) * standardized(i - 1),
            squares + standardized(i).powi(2),
        ]
    });
    products > squares * (CORRELATION + CHANCE / f64::sqrt(pairs))
}
