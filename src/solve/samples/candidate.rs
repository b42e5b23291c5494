//! What one attempt on samples ends with.

use super::loss::RobustLoss;
use super::search::plan::Attempt;
use super::session::Session;
use crate::linalg::careful_norm;
use crate::solve::report::Summary;
use ndarray::Array2;

pub(crate) type Candidate = crate::solve::restarts::Candidate<Answer>;

#[derive(Default)]
pub(crate) struct Answer {
    pub x: Vec<f64>,
    pub summary: Summary,
    /// The step to which ties showed the measurements to be rounded, or zero.
    pub resolution: f64,
    /// Of a noisy fit: the loss that x is a minimum of, and its value there.
    pub(super) loss: Option<(RobustLoss, f64)>,
    /// The attempt that found it, and the level at which its gated descent stalled.
    pub(super) origin: Option<(Attempt, f64)>,
    pub(super) covariance_root: Option<Array2<f64>>,
}

impl Answer {
    /// A sample whose residual is NaN says nothing, and is no outlier.
    pub(super) fn new(
        session: &Session<'_, '_>,
        x: Vec<f64>,
        residual: impl Fn(usize) -> f64,
        inliers: &[bool],
    ) -> Self {
        const STRETCH: usize = 64;
        let count = inliers.len();
        let is_outlier = |i: usize| !inliers[i] & !residual(i).is_nan();
        let residual = |i: usize| Some(residual(i)).filter(|r| !r.is_nan()).unwrap_or(0.0);
        let of_inlier = |i: usize| std::hint::select_unpredictable(is_outlier(i), 0.0, residual(i));
        let mut outliers = Vec::new();
        let mut absolute = 0.0;
        for first in (0..count).step_by(STRETCH) {
            // Gathered without a branch, which would be mispredicted.
            let mut found = [0; STRETCH];
            let mut len = 0;
            for i in first..count.min(first + STRETCH) {
                found[len % STRETCH] = i;
                len += usize::from(is_outlier(i));
                absolute += session.weight(i) * residual(i).abs();
            }
            outliers.extend_from_slice(&found[..len]);
        }
        let kept = (session.unmasked() - outliers.len()) as f64;
        let inlier_residual = Some(careful_norm((0..count).map(of_inlier)) / kept.sqrt());
        let summary = Summary {
            objective: Some(absolute / count as f64),
            inlier_residual,
            outliers,
            noise: None,
        };
        Answer { x, summary, resolution: session.resolution, ..Answer::default() }
    }
}
