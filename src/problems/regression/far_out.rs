//! Rows that are far out in some column, as those with a code such as 999 for a missing value are.

use super::RobustRegression;
use crate::Real;
use crate::linalg::sampled_quantile;
use crate::samples::Samples;
use crate::solve::noise::NORMAL_MEDIAN;

/// In robust deviations. A normal column gets there once in 500 million rows.
const FAR: f64 = 6.0;

impl<T: Real> RobustRegression<'_, T> {
    /// Whether each row is far out; empty if none is. Heavy tails can put most rows so, and then only the
    /// farthest count: half of those beyond the number of coefficients.
    pub(super) fn far_out_rows(&self) -> Vec<bool> {
        let count = self.count();
        let entry = |i: usize, j: usize| {
            if self.b.weight(i) > 0.0 { self.a.row(i)[j].real_part() } else { f64::NAN }
        };
        let centres = Vec::from_iter(
            (0..self.a.width()).map(|j| sampled_quantile(count, 0.5, |i| entry(i, j))),
        );
        let inverse_deviation = |(j, centre): (usize, &f64)| {
            let median = sampled_quantile(count, 0.5, |i| (entry(i, j) - centre).abs());
            // An indicator has no deviation, and its ones are not far out.
            if median > 0.0 { NORMAL_MEDIAN / median } else { 0.0 }
        };
        let inverses = Vec::from_iter(centres.iter().enumerate().map(inverse_deviation));
        let distance = |i: usize| {
            (0..centres.len())
                .map(|j| (entry(i, j) - centres[j]).abs() * inverses[j])
                .fold(0.0, f64::max)
        };
        let distances = Vec::from_iter((0..count).map(distance));
        let kept = 0.5 + 0.5 * self.dim() as f64 / count as f64;
        let limit = sampled_quantile(count, kept.min(1.0), |i| distances[i]).max(FAR);
        let is_far = Vec::from_iter(distances.iter().map(|&distance| distance > limit));
        if is_far.contains(&true) { is_far } else { Vec::new() }
    }
}
