//! The loss that `solve` ends at a minimum of.

use super::recovery::Residuals;
use super::session::{Session, slot_of};
use crate::kernels::vectorized;
use crate::samples::pass::{BATCH, Batch, Slot};
use crate::solve::noise::{Rho, Variance};

use std::sync::Arc;

/// Σ φᵢ·ρ(zᵢ), with zᵢ² = wᵢ·D(bᵢ, pᵢ)/φᵢ. D is the deviance, w the weight, and φ the dispersion
/// at the prediction that the noise was fitted to. On amplitudes, D is 4(√p − √b)² over the gain.
#[derive(Clone)]
pub(super) struct RobustLoss {
    pub variance: Variance,
    pub rho: Rho,
    /// Each is empty if it is 1 throughout.
    weights: Arc<[f64]>,
    dispersions: Arc<[f32]>,
    /// One over the variance, if it and the weights are constant, which spares every division.
    precision: Option<f64>,
    pub on_amplitudes: bool,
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
            on_amplitudes: false,
        }
    }

    /// For a model that is off: it predicts better so, and the variance only finds the outliers. The gain must be positive.
    pub fn on_amplitudes(self, slots: &[Slot]) -> Self {
        let variance = self.variance;
        /// Such a model leaves long tails, so the deviation is taken four times as wide.
        const WIDE: f64 = 16.0;
        // The variance of 2√b is V(p)/p, where even a dark pixel's p is about its noise.
        let dispersion = |&[_, prediction]: &Slot| {
            let own = variance.at(prediction);
            (WIDE * own / (variance.gain * prediction.max(0.25 * own.sqrt()))).max(1e-30) as f32
        };
        RobustLoss {
            dispersions: slots.iter().map(dispersion).collect(),
            on_amplitudes: true,
            ..self
        }
    }

    /// D, and ∂(D/2)/∂p over the residual.
    #[inline(always)]
    fn deviance(&self, [residual, prediction]: Slot, on_amplitudes: bool) -> [f64; 2] {
        let variance = &self.variance;
        if !on_amplitudes {
            return [variance.deviance(residual, prediction), variance.working(prediction).recip()];
        }
        let root = prediction.max(1e-12 * variance.constant.sqrt()).sqrt();
        let measured = (prediction - residual).max(0.0).sqrt();
        let span = (root * (root + measured)).max(residual);
        [4.0 / variance.gain * (root - measured).powi(2), 2.0 / (variance.gain * span)]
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
        self.deviance([residual, prediction], self.on_amplitudes)[0] * (weight / dispersion)
    }

    /// zᵢ² under the noise itself, whichever the loss.
    pub fn surprise(&self, i: usize, slot @ [residual, prediction]: Slot) -> f64 {
        match self.on_amplitudes {
            true => {
                self.factors(i).0 * self.variance.deviance(residual, prediction)
                    / self.variance.dispersion(prediction)
            }
            false => self.squared(i, slot),
        }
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
        let precision = self
            .precision
            .unwrap_or_else(|| self.factors(i).0 * self.deviance(slot, self.on_amplitudes)[1]);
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
        session.run.spend(1);
        let rule = |batch: Batch<'_>| {
            // Each arm is compiled for its own loss, with no branch in the loop.
            let loss = vectorized(
                #[inline(always)]
                || match (self.rho, self.precision) {
                    (rho @ Rho::Tapered { .. }, Some(precision)) => {
                        uniform_terms(batch, rho, precision, gauge)
                    }
                    (rho @ Rho::Huber { .. }, Some(precision)) => {
                        uniform_terms(batch, rho, precision, gauge)
                    }
                    (_, None) => self.varied_terms(batch, gauge),
                },
            );
            [loss, 0.0]
        };
        gauge * form.scan((x, None), gradient, slots, &rule)[0]
    }

    /// A batch under any noise and weights, likewise in loops that vectorize.
    #[inline(always)]
    fn varied_terms(&self, batch: Batch<'_>, gauge: f64) -> f64 {
        let [mut residuals, mut predictions, mut weights, mut squares, mut bends] =
            [[0.0; BATCH]; 5];
        let mut dispersions = [1.0; BATCH];
        for (k, (local, slot)) in batch.locals.iter().zip(batch.slots).enumerate() {
            (weights[k], dispersions[k]) = self.factors(batch.first + k);
            let is_used = weights[k] > 0.0;
            *slot = if is_used { slot_of(*local) } else { [f64::NAN; 2] };
            [residuals[k], predictions[k]] =
                if is_used { [local.value, local.prediction] } else { [0.0; 2] };
        }
        let len = batch.locals.len().next_multiple_of(8).min(BATCH);
        if self.on_amplitudes {
            for k in 0..len {
                [squares[k], bends[k]] = self.deviance([residuals[k], predictions[k]], true);
            }
        } else {
            for k in 0..len {
                [squares[k], bends[k]] = self.deviance([residuals[k], predictions[k]], false);
            }
        }
        let mut losses = [0.0; BATCH];
        for (k, multiple) in batch.multiples[..len].iter_mut().enumerate() {
            let squared = squares[k] * (weights[k] / dispersions[k]);
            let curvature = self.rho.weight(squared) * (gauge * weights[k] * bends[k]);
            *multiple = if curvature == 0.0 || residuals[k] == 0.0 {
                0.0
            } else {
                curvature * residuals[k]
            };
            losses[k] = dispersions[k] * self.rho.loss(squared);
        }
        losses
            .as_chunks::<8>()
            .0
            .iter()
            .fold([0.0; 8], |sums, some| std::array::from_fn(|k| sums[k] + some[k]))
            .iter()
            .sum()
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
