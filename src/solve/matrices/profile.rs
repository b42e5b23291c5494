//! What a fit says of any one row, and what that row's own cells add to it.
//!
//! A row is `means` + `loadings`·z + noise, where its scores z are standard normal and each column has its own noise.
//! Given some cells, z has a normal posterior. A cell is an outlier if the other cells predict it badly.

use crate::linalg::{Cholesky, quantile};
use crate::solve::noise::NORMAL_MEDIAN;
use ndarray::{Array1, Array2, ArrayView1, Axis};

/// In deviations. Real columns have long tails, so this is wider than elsewhere.
const CUTOFF: f64 = 6.0;
/// A row may be noisier than others. What is known of that beforehand weighs as much as so many cells.
const PRIOR_CELLS: f64 = 4.0;
/// With so many cells for each score, an outlier hardly hides another, and all can go at once.
const LONG: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Profile {
    pub means: Array1<f64>,
    /// A row for each column.
    pub loadings: Array2<f64>,
    /// Each column's noise, as a standard deviation above zero.
    pub deviations: Array1<f64>,
}

pub(crate) struct Posterior {
    pub scores: Array1<f64>,
    pub covariance: Array2<f64>,
    /// What each cell counted for: zero if it is an outlier.
    pub weights: Array1<f64>,
    /// Each cell less what the other cells predict of it.
    pub misses: Array1<f64>,
    /// The same squared, over its variance.
    surprises: Array1<f64>,
    /// The kept cells' squared distance from the means, in the metric of their covariance.
    distance: f64,
    /// The factor by which their residuals' variance exceeds the noise's.
    misfit: f64,
}

impl Profile {
    pub fn rank(&self) -> usize {
        self.loadings.ncols()
    }

    pub fn predict(&self, scores: &Array1<f64>) -> Array1<f64> {
        self.loadings.dot(scores) + &self.means
    }

    /// A cell of weight zero is missing, and must be finite all the same.
    pub fn posterior(
        &self,
        values: ArrayView1<'_, f64>,
        weights: ArrayView1<'_, f64>,
        rejects: bool,
    ) -> Posterior {
        /// The factor on the noise's variance that chance gives many a short row.
        const USUAL: f64 = 2.0;
        let posterior = self.without_outliers(values, weights, rejects);
        // A row that the model does not suit is believed less, or its scores would run far out to fit it.
        match posterior.misfit > USUAL {
            true => self.given(values, weights, &posterior.weights * (USUAL / posterior.misfit)),
            false => posterior,
        }
    }

    fn without_outliers(
        &self,
        values: ArrayView1<'_, f64>,
        weights: ArrayView1<'_, f64>,
        rejects: bool,
    ) -> Posterior {
        /// Outliers go one at a time from a short row, and in a few rounds from a long one.
        const MOST_ROUNDS: usize = 12;
        /// A row that seems so many times noisier than others may hold outliers that hide each other.
        const MASKED: f64 = 16.0;
        let given = |kept: Array1<f64>| self.given(values, weights, kept);
        // As in Rosner's test, cells then go on trial, and come back unless a later one proves to be an outlier.
        let mut before_trial = None;
        let mut posterior = given(weights.to_owned());
        let seen = Vec::from_iter((0..weights.len()).filter(|&j| weights[j] > 0.0));
        let is_long = seen.len() >= LONG * (self.rank() + 1);
        for _ in (0..MOST_ROUNDS).filter(|_| rejects) {
            let Posterior { surprises, distance, .. } = &posterior;
            let kept = Vec::from_iter(seen.iter().copied().filter(|&j| posterior.weights[j] > 0.0));
            let Some(&worst) = kept.iter().max_by(|&&j, &&k| surprises[j].total_cmp(&surprises[k]))
            else {
                break;
            };
            let median = quantile(&mut Vec::from_iter(seen.iter().map(|&j| surprises[j])), 0.5);
            // The row's own variance: by its typical cell, or by all but its worst.
            let of_others = (PRIOR_CELLS + distance - surprises[worst])
                / (PRIOR_CELLS + kept.len() as f64 - 1.0);
            let variance = (1.0 + median / NORMAL_MEDIAN.powi(2)).min(of_others).max(1.0);
            let limit = CUTOFF * CUTOFF * variance;
            let mut next = posterior.weights.clone();
            if is_long {
                // While most of a row is far off, outliers may have pulled it, and only its better half is kept.
                let limit = if median > CUTOFF * CUTOFF { median } else { limit };
                seen.iter()
                    .for_each(|&j| next[j] = if surprises[j] <= limit { weights[j] } else { 0.0 });
            } else if surprises[worst] > limit {
                next[worst] = 0.0;
                before_trial = None;
            } else if variance > MASKED && 3 * kept.len() > 2 * seen.len() + self.rank() + 3 {
                next[worst] = 0.0;
                before_trial.get_or_insert_with(|| posterior.weights.clone());
            }
            if next == posterior.weights {
                break;
            }
            posterior = given(next);
        }
        if let Some(kept) = before_trial {
            return given(kept);
        } else if is_long && rejects {
            // A row that the model does not suit has no outliers for that.
            let mut surprises = Vec::from_iter(seen.iter().map(|&j| posterior.surprises[j]));
            let limit = CUTOFF * CUTOFF * quantile(&mut surprises, 0.5);
            if limit > CUTOFF.powi(4) {
                return given(
                    &weights * &posterior.surprises.mapv(|surprise| f64::from(surprise <= limit)),
                );
            }
        }
        posterior
    }

    /// The posterior from the cells that have a weight in `kept`.
    fn given(
        &self,
        values: ArrayView1<'_, f64>,
        weights: ArrayView1<'_, f64>,
        kept: Array1<f64>,
    ) -> Posterior {
        let rank = self.rank();
        let centred = &values - &self.means;
        let precisions = &kept / self.deviations.pow2();
        let weighted = &self.loadings * &precisions.view().insert_axis(Axis(1));
        let mut information = weighted.t().dot(&self.loadings);
        // The prior, and enough more to outweigh rounding where the noise is next to none.
        information.diag_mut().mapv_inplace(|value| 1.0 + value * (1.0 + 1e-14));
        let mut covariance = Array2::eye(rank);
        let mut scores = Array1::zeros(rank);
        if let Some(factor) = Cholesky::new(information.into_iter().collect(), rank, 0.0) {
            covariance
                .rows_mut()
                .into_iter()
                .filter_map(|row| row.into_slice())
                .for_each(|row| factor.solve(row));
            scores = covariance.dot(&centred.dot(&weighted));
        }
        let residuals = centred - self.loadings.dot(&scores);
        let variances = (self.loadings.dot(&covariance) * &self.loadings).sum_axis(Axis(1));
        // Leaving a cell out divides its residual, and its prediction's variance, by one less its leverage.
        let unexplained = (1.0 - &variances * &precisions).mapv(|share| share.max(1e-12));
        let freedom: f64 = unexplained
            .iter()
            .zip(&kept)
            .filter(|(_, weight)| **weight > 0.0)
            .map(|(share, _)| share)
            .sum();
        let misses = &residuals / &unexplained;
        let surprises =
            misses.pow2() / (self.deviations.pow2() / weights + variances / unexplained);
        let squares = (residuals * precisions.sqrt()).pow2().sum();
        let distance = squares + scores.dot(&scores);
        let misfit = (PRIOR_CELLS + squares) / (PRIOR_CELLS + freedom);
        Posterior { scores, covariance, weights: kept, misses, surprises, distance, misfit }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn a_cell_is_predicted_by_the_others_and_rejected_if_they_disagree() {
        let profile = Profile {
            means: Array1::zeros(4),
            loadings: Array2::ones((4, 1)),
            deviations: Array1::from_elem(4, 0.5),
        };
        let posterior = profile.posterior(
            array![1.0, 2.0, 90.0, 0.0].view(),
            array![1.0, 1.0, 1.0, 0.0].view(),
            true,
        );
        assert_eq!(posterior.weights, array![1.0, 1.0, 0.0, 0.0]);
        // Two cells of precision 4 and the prior's 1; and for the first cell's miss, one such cell.
        assert!(
            (posterior.scores[0] - 12.0 / 9.0).abs() < 1e-12
                && (posterior.misses[0] - (1.0 - 8.0 / 5.0)).abs() < 1e-12
        );
    }
}
