//! The parameters that the papers' theorems prescribe, and their cost, before anything runs.
//!
//! ```
//! use sharpopt::{RpmbaOptions, theory::Constants};
//!
//! let constants = Constants::new(1.0, 1.0, 10.0, 0.25)?;
//! let plan = constants.rpmba(1e-5, 0.1, 1.0)?;
//! assert!(plan.samples > 100_000_000_000 && plan.success_probability == 0.9);
//! let options: RpmbaOptions<f64> = plan.options();
//! # Ok::<(), sharpopt::Error>(())
//! ```

use super::{Output, RmbaOptions, RpmbaOptions};
use crate::errors::check;
use crate::{Error, Result};

/// What the theorems assume of a problem and its start point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Constants {
    sharpness: f64,
    weak_convexity: f64,
    lipschitz: f64,
    distance: f64,
}

/// The parameters of [`rmba`](crate::rmba).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RmbaPlan {
    /// α₀.
    pub step: f64,
    /// K.
    pub inner: usize,
    /// T.
    pub stages: usize,
    /// What each stage returns.
    pub output: Output,
    /// The most samples that the run draws.
    pub samples: u64,
    /// A lower bound on the probability of reaching the accuracy; 0 if the theorem promises nothing.
    pub success_probability: f64,
}

/// The parameters of [`rpmba`](crate::rpmba).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RpmbaPlan {
    /// α₀.
    pub step: f64,
    /// K.
    pub inner: usize,
    /// ρ₀.
    pub anchor_weight: f64,
    /// M.
    pub trials: usize,
    /// ε₀.
    pub radius: f64,
    /// T.
    pub stages: usize,
    /// The most samples that the run draws.
    pub samples: u64,
    /// A lower bound on the probability of reaching the accuracy.
    pub success_probability: f64,
}

/// The steps `step`·`decay`ᵏ, under which the distance falls like `decay`ᵏ.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GeometricPlan {
    /// The first step size.
    pub step: f64,
    /// The factor from each to the next.
    pub decay: f64,
}

impl RmbaPlan {
    /// Options that follow the plan.
    pub fn options<'a, S>(&self) -> RmbaOptions<'a, S> {
        RmbaOptions::new(self.step, self.inner, self.stages).output(self.output)
    }
}

impl RpmbaPlan {
    /// Options that follow the plan.
    pub fn options<'a, S>(&self) -> RpmbaOptions<'a, S> {
        RpmbaOptions::new(
            self.step,
            self.inner,
            self.anchor_weight,
            self.trials,
            self.radius,
            self.stages,
        )
    }
}

impl Constants {
    /// The sharpness μ, the weak convexity η (0 if convex), the Lipschitz bound L ≥ μ, and a bound
    /// R₀ on the start's distance to the solutions.
    pub fn new(sharpness: f64, weak_convexity: f64, lipschitz: f64, distance: f64) -> Result<Self> {
        check::positive("sharpness", sharpness)?;
        check::non_negative("weak_convexity", weak_convexity)?;
        check::positive("lipschitz", lipschitz)?;
        check::positive("distance", distance)?;
        check::require(
            lipschitz >= sharpness,
            "lipschitz",
            lipschitz,
            "be at least the sharpness",
        )?;
        Ok(Constants { sharpness, weak_convexity, lipschitz, distance })
    }

    /// Theorem 3.2 of the step-decay paper, for convex problems: distance `accuracy` (ε) with
    /// probability 1 − `failure` (δ).
    ///
    /// T = ⌈log₂(R₀/ε)⌉, K = ⌊8T²(L/(δμ))²⌋ and α₀ = R₀/(L√(2(K + 1))).
    pub fn convex_rmba(&self, accuracy: f64, failure: f64) -> Result<RmbaPlan> {
        check::require(
            self.weak_convexity == 0.0,
            "weak_convexity",
            self.weak_convexity,
            "be 0 for the convex theorem",
        )?;
        let stages = self.stages(accuracy, failure)?;
        let inner = whole("K", 8.0 * (stages as f64 * self.condition() / failure).powi(2))?;
        let (step, samples) =
            (self.step(2.0 * (inner as f64 + 1.0))?, check::work(&[stages, inner + 1])?);
        Ok(RmbaPlan {
            step,
            inner,
            stages,
            output: Output::Average,
            samples,
            success_probability: 1.0 - failure,
        })
    }

    /// Theorem 3.4: distance `accuracy` with probability 1 − (8/3)(R₀η/(γμ))² − `failure` (δ₂).
    /// It needs R₀ ≤ γμ/η, with γ = `tube` in (0, 2).
    ///
    /// K = ⌊16T²(L/(δ₂μ))²/(2 − γ)²⌋ and α₀ = R₀/(L√(K + 1)).
    pub fn rmba(&self, accuracy: f64, failure: f64, tube: f64) -> Result<RmbaPlan> {
        let stages = self.stages(accuracy, failure)?;
        let depth = self.depth(wide_tube(tube)?, "γμ/η")?;
        let inner = whole(
            "K",
            16.0 * (stages as f64 * self.condition() / (failure * (2.0 - tube))).powi(2),
        )?;
        let (step, samples) = (self.step(inner as f64 + 1.0)?, check::work(&[stages, inner])?);
        let success_probability = (1.0 - 8.0 / 3.0 * depth * depth - failure).max(0.0);
        Ok(RmbaPlan { step, inner, stages, output: Output::Random, samples, success_probability })
    }

    /// Theorem 3.8: distance `accuracy` with probability 1 − `failure` (δ). It needs
    /// R₀ ≤ γμ/(4η), with γ = `tube` in (0, 2).
    ///
    /// K = ⌊(864L/μ)²⌋, α₀ = R₀/(L√(K + 1)), ρ₀ = μ/(2R₀), ε₀ = R₀/3 and M = ⌈48 ln(T/δ)⌉.
    pub fn rpmba(&self, accuracy: f64, failure: f64, tube: f64) -> Result<RpmbaPlan> {
        let stages = self.stages(accuracy, failure)?;
        self.depth(wide_tube(tube)? / 4.0, "γμ/(4η)")?;
        let inner = whole("K", (864.0 * self.condition()).powi(2))?;
        let trials = whole("M", (48.0 * (stages as f64 / failure).ln()).ceil())?;
        let anchor_weight = self.sharpness / (2.0 * self.distance);
        check::positive("anchor_weight", anchor_weight)?;
        Ok(RpmbaPlan {
            step: self.step(inner as f64 + 1.0)?,
            inner,
            anchor_weight,
            trials,
            radius: self.distance / 3.0,
            stages,
            samples: check::work(&[stages, trials, inner])?,
            success_probability: 1.0 - failure,
        })
    }

    /// Theorem 5.1 of *Subgradient methods for sharp weakly convex functions*, for
    /// [`full_subgradient`](crate::full_subgradient). With τ = μ/L and γ = `tube` in (0, 1), it
    /// needs R₀ ≤ γμ/η and τ² ≤ 1/(2 − γ).
    ///
    /// The step is γμ²/(ηL) and the decay is √(1 − (1 − γ)τ²).
    pub fn full_subgradient(&self, tube: f64) -> Result<GeometricPlan> {
        check::fraction("tube", tube)?;
        self.depth(tube, "γμ/η")?;
        let ratio = self.condition().recip();
        check::require(
            ratio * ratio * (2.0 - tube) <= 1.0,
            "sharpness",
            self.sharpness,
            "be at most L/√(2 − γ)",
        )?;
        self.geometric(tube * self.sharpness * ratio, 1.0 - (1.0 - tube) * ratio * ratio)
    }

    /// Rule (4.2) of *Incremental methods for weakly convex optimization* at its fastest, for
    /// [`incremental`](crate::incremental) on `count` (m) samples. It needs R₀ ≤ μ/(2η).
    ///
    /// Here η and L must bound every single sample: they are the maxima, over the samples, of the
    /// weak convexity and of the subgradient's norm. The step-decay theorems take far smaller means.
    /// For phase retrieval of a unit signal they are 2·max ‖aᵢ‖² and about as much again, where
    /// those theorems have 1 and √d.
    ///
    /// The step is μ²/(5mηL²) and the decay is √(1 − μ²/(5L²)).
    pub fn incremental(&self, count: usize) -> Result<GeometricPlan> {
        check::count("count", count)?;
        self.depth(0.5, "μ/(2η)")?;
        let gain = self.condition().powi(-2) / 5.0;
        self.geometric(gain / count as f64, 1.0 - gain)
    }

    fn geometric(
        &self,
        step_times_weak_convexity: f64,
        squared_decay: f64,
    ) -> Result<GeometricPlan> {
        check::positive("weak_convexity", self.weak_convexity)?;
        let step = step_times_weak_convexity / self.weak_convexity;
        check::positive("step", step).map(|()| GeometricPlan { step, decay: squared_decay.sqrt() })
    }

    fn condition(&self) -> f64 {
        self.lipschitz / self.sharpness
    }

    fn step(&self, steps: f64) -> Result<f64> {
        let step = self.distance / (self.lipschitz * steps.sqrt());
        check::positive("step", step).map(|()| step)
    }

    fn stages(&self, accuracy: f64, failure: f64) -> Result<usize> {
        check::positive("accuracy", accuracy)?;
        check::fraction("failure", failure)?;
        check::require(
            accuracy < self.distance,
            "accuracy",
            accuracy,
            "be below the start's distance",
        )?;
        whole("T", (self.distance / accuracy).log2().ceil().max(1.0))
    }

    /// R₀ as a fraction of the tube's radius `width`·μ/η, which it must not exceed.
    fn depth(&self, width: f64, formula: &str) -> Result<f64> {
        let radius = width * self.sharpness / self.weak_convexity;
        check::require(
            self.distance <= radius,
            "distance",
            self.distance,
            &format!("be at most {formula} = {radius}"),
        )?;
        Ok(self.distance / radius)
    }
}

fn wide_tube(tube: f64) -> Result<f64> {
    check::require(tube > 0.0 && tube < 2.0, "tube", tube, "lie strictly between 0 and 2")
        .map(|()| tube)
}

/// ⌊value⌋, forgiving the rounding that leaves a whole number just short.
fn whole(name: &str, value: f64) -> Result<usize> {
    let floor = (value * (1.0 + 8.0 * f64::EPSILON)).floor();
    if floor < (check::MAX_WORK as f64).min(usize::MAX as f64) {
        Ok(floor as usize)
    } else {
        Err(Error::overflow(format!("{name} = {value:e}")))
    }
}
