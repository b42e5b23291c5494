//! Parameters of the theorems' form, with constants that come from experiment and not from a proof.

use super::plans::Departures;
use super::{Constants, RmbaPlan, RpmbaPlan, whole};
use crate::drivers::gauge::Gauge;
use crate::drivers::target::Target;
use crate::errors::check;
use crate::{Output, Result};

/// Stages beyond log₂(R₀/ε), for R₀ is an estimate and the last stages must confirm the target.
const SPARE_STAGES: f64 = 5.0;

impl Constants {
    /// Parameters that reach the distance `accuracy` (ε) in practice, with no guarantee.
    ///
    /// With κ = L/μ, α₀ = R₀/(4μκ²), which hovers at about R₀/8. K = 20κ², so that a stage can travel 5R₀, and
    /// T = log₂(R₀/ε) + 5. Its options also reshuffle, take each stage's last point, run
    /// [`until`](crate::RmbaOptions::until) ε, and take an estimated operator's blocks.
    pub fn practical_rmba(&self, accuracy: f64) -> Result<RmbaPlan> {
        let (step, inner, stages, departures) = self.practical(accuracy, 20.0)?;
        let per_step = self.block_len.unwrap_or(1);
        let samples =
            check::work(&[4 * stages, inner + 1 + Gauge::SAMPLES.div_ceil(per_step), per_step])?
                + self.most_probed(inner);
        Ok(RmbaPlan {
            step,
            inner,
            stages,
            output: Output::Last,
            samples,
            success_probability: 0.0,
            departures,
        })
    }

    /// The same for [`rpmba`](crate::rpmba), which repeats no stage and so has K = 64κ². There are M = 5
    /// trials, with ρ₀ = μ/(16R₀) and ε₀ = R₀/3. The run checks its accuracy as `rmba` does, and is `Stalled` if it falls short.
    pub fn practical_rpmba(&self, accuracy: f64) -> Result<RpmbaPlan> {
        const TRIALS: usize = 5;
        let (step, inner, stages, departures) = self.practical(accuracy, 64.0)?;
        let anchor_weight = self.sharpness / (16.0 * self.distance);
        check::positive("anchor_weight", anchor_weight)?;
        Ok(RpmbaPlan {
            step,
            inner,
            anchor_weight,
            trials: TRIALS,
            radius: self.distance / 3.0,
            stages,
            samples: check::work(&[stages, TRIALS, inner + 1, self.block_len.unwrap_or(1)])?
                + (stages * Gauge::SAMPLES.max(self.block_len.unwrap_or(1))) as u64
                + self.most_probed(inner),
            success_probability: 0.0,
            departures,
        })
    }

    /// The samples that confirming the accuracy may take, after stages of K steps.
    fn most_probed(&self, inner: usize) -> u64 {
        Target::most_probed(
            (inner as u64 + 1).saturating_mul(self.block_len.unwrap_or(1) as u64),
            self.reals,
        )
    }

    /// α₀, K and T, for K = `length`·κ².
    fn practical(
        &self,
        accuracy: f64,
        length: f64,
    ) -> Result<(f64, usize, usize, Option<Departures>)> {
        check::positive("accuracy", accuracy)?;
        // A block's mean subgradient has the squared length μ² + L²/(its samples).
        let squared = self.condition().powi(2);
        let squared = self.block_len.map_or(squared, |len| 1.0 + squared / len as f64);
        let step = self.distance / (4.0 * self.sharpness * squared);
        check::positive("step", step)?;
        let stages = (self.distance.log2() - accuracy.log2()).ceil().max(0.0) + SPARE_STAGES;
        let departures = Departures { accuracy, by_blocks: self.block_len.is_some() };
        Ok((step, whole("K", length * squared)?, whole("T", stages)?, Some(departures)))
    }
}
