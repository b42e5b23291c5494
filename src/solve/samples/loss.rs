//! The loss that `solve` ends at a minimum of.

use super::recovery::Residuals;
use super::session::{Session, slot_of};
use crate::kernels::vectorized;
use crate::samples::pass::{BATCH, Batch, Slot, Visit};
use crate::solve::noise::{Rho, Variance};

use std::sync::Arc;

/// Σ φᵢ·ρ(zᵢ), with zᵢ² = wᵢ·D(bᵢ, pᵢ)/φᵢ. D is the deviance, w the weight, and φ the dispersion
/// at the prediction that the noise was fitted to.
#[derive(Clone)]
pub(super) struct RobustLoss {
    pub variance: Variance,
    pub rho: Rho,
    /// Each is empty if it is 1 throughout.
    weights: Arc<[f64]>,
    dispersions: Arc<[f32]>,
    /// One over the variance, if it and the weights are constant, which spares every division.
    precision: Option<f64>,
}

impl RobustLoss {
    pub(super) fn new(
        session: &Session<'_, '_>,
        variance: Variance,
        rho: Rho,
        slots: &[Slot],
    ) -> Self {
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

    /// Whether measurement i says something, and is no outlier.
    pub fn is_inlier(&self, i: usize, slot: Slot) -> bool {
        !slot[0].is_nan() && !self.rho.rejects(self.squared(i, slot))
    }

    /// The residual over its standard deviation.
    pub fn standardized(&self, i: usize, [residual, prediction]: Slot) -> f64 {
        residual * (self.factors(i).0 / self.variance.at(prediction)).sqrt()
    }

    /// Of a parabola above sample i's loss, in its residual; zero if the sample says nothing.
    #[inline(always)]
    pub fn curvature(&self, i: usize, slot: Slot) -> f64 {
        self.curvature_at(i, slot, self.squared(i, slot))
    }

    /// The curvature that it would have with no residual: about one over its variance.
    pub fn precision(&self, i: usize, slot: Slot) -> f64 {
        self.curvature_at(i, slot, 0.0)
    }

    /// The curvature where zᵢ² is known, which takes a logarithm.
    #[inline(always)]
    fn curvature_at(&self, i: usize, slot: Slot, squared: f64) -> f64 {
        // ∂(D/2)/∂p = (p − b)/V₀(p).
        let precision =
            self.precision.unwrap_or_else(|| self.factors(i).0 / self.variance.working(slot[1]));
        if slot[0].is_nan() { 0.0 } else { self.rho.weight(squared) * precision }
    }

    #[inline(always)]
    pub fn term(&self, i: usize, slot: Slot) -> f64 {
        self.factors(i).1 * self.rho.loss(self.squared(i, slot))
    }

    /// One pass, for `gauge` times the loss and its gradient, and for the slots. Either output may be empty.
    pub fn evaluate(
        &self,
        session: &Session<'_, '_>,
        form: &dyn Residuals,
        x: &[f64],
        gauge: f64,
        (gradient, slots): (&mut [f64], &mut [Slot]),
    ) -> f64 {
        let Some(precision) = self.precision else {
            let rule = |Visit { index, local, .. }, slot: &mut Slot| {
                *slot = slot_of(local);
                let own = [local.value, local.prediction];
                let squared = self.squared(index, own);
                let curvature = gauge * self.curvature_at(index, own, squared);
                (
                    if curvature == 0.0 { 0.0 } else { curvature * local.value },
                    [self.factors(index).1 * self.rho.loss(squared), 0.0],
                )
            };
            return gauge * session.scan(form, (x, None), (gradient, slots), rule)[0];
        };
        session.run.spend(1);
        let rule = |batch: Batch<'_>| {
            let loss = vectorized(
                #[inline(always)]
                || match self.rho {
                    // Each arm is compiled for its own loss, with no branch in the loop.
                    rho @ Rho::Tapered { .. } => uniform_terms(batch, rho, precision, gauge),
                    rho @ Rho::Huber { .. } => uniform_terms(batch, rho, precision, gauge),
                },
            );
            [loss, 0.0]
        };
        gauge * form.scan((x, None), gradient, slots, &rule)[0]
    }
}

/// A batch under constant noise, in loops that vectorize: on short rows they are much of a pass.
#[inline(always)]
fn uniform_terms(batch: Batch<'_>, rho: Rho, precision: f64, gauge: f64) -> f64 {
    let mut residuals = [0.0; BATCH];
    let mut slopes = [0.0; BATCH];
    let mut losses = [0.0; 8];
    for ((local, slot), residual) in batch.locals.iter().zip(batch.slots).zip(&mut residuals) {
        *slot = slot_of(*local);
        *residual = local.value;
    }
    for (residuals, slopes) in
        residuals.as_chunks::<8>().0.iter().zip(slopes.as_chunks_mut::<8>().0)
    {
        for k in 0..8 {
            let squared = residuals[k] * residuals[k] * precision;
            let curvature = rho.weight(squared) * (gauge * precision);
            slopes[k] = if curvature == 0.0 { 0.0 } else { curvature * residuals[k] };
            losses[k] += rho.loss(squared);
        }
    }
    batch.multiples[..BATCH].copy_from_slice(&slopes);
    losses.iter().sum()
}
