//! Rows that are far out in some column, as those with a code such as 999 for a missing value are.

use super::RobustRegression;
use crate::Real;
use crate::linalg::{quantile, sampled_quantile, spread};
use crate::samples::Samples;
use crate::solve::noise::NORMAL_MEDIAN;

/// In robust deviations. A normal column gets there once in 500 million rows.
const FAR: f64 = 6.0;
/// The rows that give a deviation to a few percent.
const SAMPLED: usize = 2048;

impl<T: Real> RobustRegression<'_, T> {
    /// Whether each row is far out; empty if none is. Heavy tails can put most rows so, and then only the
    /// farthest count: half of those beyond the number of coefficients.
    pub(super) fn far_out_rows(&self) -> Vec<bool> {
        let count = self.count();
        let width = self.a.width();
        let sample = Vec::from_iter(spread(count, SAMPLED).filter(|&i| self.b.weight(i) > 0.0));
        let mut centres = Vec::with_capacity(width);
        let mut inverses = Vec::with_capacity(width);
        for j in 0..width {
            let mut column = Vec::from_iter(sample.iter().map(|&i| self.a.row(i)[j].real_part()));
            let centre = quantile(&mut column, 0.5);
            column.iter_mut().for_each(|value| *value = (*value - centre).abs());
            let median = quantile(&mut column, 0.5);
            centres.push(centre);
            // An indicator has no deviation, and its ones are not far out.
            inverses.push(if median > 0.0 { NORMAL_MEDIAN / median } else { 0.0 });
        }
        let distance = |i: usize| {
            let parts = self.a.row(i).iter().zip(&centres).zip(&inverses);
            let distances = parts
                .map(|((value, centre), inverse)| (value.real_part() - centre).abs() * inverse);
            if self.b.weight(i) > 0.0 {
                distances.fold(0.0, |most, own| if own > most { own } else { most })
            } else {
                0.0
            }
        };
        let distances = Vec::from_iter((0..count).map(distance));
        let kept = 0.5 + 0.5 * self.dim() as f64 / count as f64;
        let limit = sampled_quantile(count, kept.min(1.0), |i| distances[i]).max(FAR);
        let is_far = Vec::from_iter(distances.iter().map(|&distance| distance > limit));
        if is_far.contains(&true) { is_far } else { Vec::new() }
    }
}
