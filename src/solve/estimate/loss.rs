//! The loss that `solve` ends at a minimum of.

use crate::samples::pass::Slot;
use crate::solve::minimize::{Loss, Term};
use crate::solve::noise::{Rho, Variance};
use crate::solve::session::Session;
use std::sync::Arc;

/// Σ φᵢ·ρ(zᵢ), with zᵢ² = wᵢ·D(bᵢ, pᵢ)/φᵢ. D is the deviance, w the weight, and φ the dispersion
/// at the prediction that the noise was fitted to.
#[derive(Clone)]
pub(crate) struct RobustLoss {
    pub variance: Variance,
    pub rho: Rho,
    /// Each is empty if it is 1 throughout.
    weights: Arc<[f64]>,
    dispersions: Arc<[f32]>,
    /// One over the variance, if it and the weights are constant, which spares every division.
    precision: Option<f64>,
}

impl RobustLoss {
    pub(super) fn new(session: &Session<'_>, variance: Variance, rho: Rho, slots: &[Slot]) -> Self {
        let dispersed = if variance.quadratic > 0.0 { slots } else { &[] };
        RobustLoss {
            variance,
            rho,
            precision: (variance.gain == 0.0 && session.weights.is_none())
                .then(|| variance.constant.recip()),
            weights: session.weights.as_deref().unwrap_or_default().into(),
            dispersions: dispersed
                .iter()
                .map(|slot| variance.dispersion(slot[1]).max(1e-30) as f32)
                .collect(),
        }
    }

    #[inline(always)]
    fn factors(&self, i: usize) -> (f64, f64) {
        (
            self.weights.get(i).copied().unwrap_or(1.0),
            self.dispersions.get(i).map_or(1.0, |&d| d.into()),
        )
    }

    /// zᵢ².
    #[inline(always)]
    pub fn squared(&self, i: usize, [residual, prediction]: Slot) -> f64 {
        if let Some(precision) = self.precision {
            return residual * residual * precision;
        }
        let (weight, dispersion) = self.factors(i);
        self.variance.deviance(residual, prediction) * (weight / dispersion)
    }

    /// The residual over its standard deviation.
    pub fn standardized(&self, i: usize, [residual, prediction]: Slot) -> f64 {
        residual * (self.factors(i).0 / self.variance.at(prediction)).sqrt()
    }
}

impl Loss for RobustLoss {
    fn uniform(&self) -> Option<(Rho, f64)> {
        self.precision.map(|precision| (self.rho, precision))
    }

    #[inline(always)]
    fn term(&self, i: usize, slot: Slot) -> Term {
        let ((weight, dispersion), squared) = (self.factors(i), self.squared(i, slot));
        // ∂(D/2)/∂p = (p − b)/V₀(p).
        let curvature = self.rho.weight(squared)
            * self.precision.unwrap_or_else(|| weight / self.variance.working(slot[1]));
        let slope = if curvature == 0.0 { 0.0 } else { curvature * slot[0] };
        Term { loss: dispersion * self.rho.loss(squared), slope, curvature }
    }
}
