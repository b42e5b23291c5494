//! The parameters that the papers' theorems prescribe, and their cost, before anything runs. The
//! [`Constants`] that they need can be [estimated](Constants::estimate), and also give
//! [practical](Constants::practical_rmba) parameters at a small part of that cost.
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

mod estimate;
mod metric;
mod plans;
mod population;
mod practical;

pub(super) use metric::Estimates;
pub use plans::{ConstantPlan, GeometricPlan, RmbaPlan, RpmbaPlan, StationaryPlan};

use super::Output;
use crate::errors::check;
use crate::{Error, Result};

/// What the theorems assume of a problem and its start point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Constants {
    sharpness: f64,
    weak_convexity: f64,
    lipschitz: f64,
    distance: f64,
    /// The samples that estimating them read.
    samples: u64,
    /// The real numbers in a point, if they were estimated.
    reals: usize,
    /// The samples in an operator's block, if the problem has one.
    block_len: Option<usize>,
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
        Ok(Constants {
            sharpness,
            weak_convexity,
            lipschitz,
            distance,
            samples: 0,
            reals: 0,
            block_len: None,
        })
    }

    /// μ: the objective rises by at least μ for each unit of distance from the solutions.
    pub fn sharpness(&self) -> f64 {
        self.sharpness
    }

    /// η: a model exceeds the objective by at most (η/2)·distance².
    pub fn weak_convexity(&self) -> f64 {
        self.weak_convexity
    }

    /// L: the root-mean-square length of a sample's subgradient.
    pub fn lipschitz(&self) -> f64 {
        self.lipschitz
    }

    /// R₀: the start's distance to the solutions.
    pub fn distance(&self) -> f64 {
        self.distance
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
            departures: None,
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
        Ok(RmbaPlan {
            step,
            inner,
            stages,
            output: Output::Random,
            samples,
            success_probability,
            departures: None,
        })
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
            departures: None,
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

    /// Theorem 4.3 of the same paper, for [`full_subgradient`](crate::full_subgradient) with a constant
    /// step: distance `accuracy` (ε). With τ = μ/L and γ = `tube` in (0, 1), it needs R₀ ≤ γμ/η.
    ///
    /// The step is α = ετ/√(1 + 2τ²). The squared distance falls to E* = (αL/(μ + √(μ² − αηL)))² at the
    /// rate q = 1 + (α/L)(η − μ/R₀), and ends within 2α² of it.
    pub fn constant_subgradient(&self, accuracy: f64, tube: f64) -> Result<ConstantPlan> {
        check::fraction("tube", tube)?;
        self.depth(tube, "γμ/η")?;
        self.stages(accuracy, 0.5)?;
        // In units of R₀ for lengths, and of μ for slopes.
        let (ratio, goal) = (self.condition().recip(), accuracy / self.distance);
        let (step, bend) = (
            goal * ratio / (1.0 + 2.0 * ratio * ratio).sqrt(),
            self.weak_convexity * self.distance / self.sharpness,
        );
        let limit = (step / ratio / (1.0 + (1.0 - step * bend / ratio).sqrt())).powi(2);
        let fall = step * ratio * (bend - 1.0);
        let iterations = whole(
            "the iterations",
            (((goal * goal - limit) / (1.0 - limit)).ln() / fall.ln_1p()).ceil(),
        )?;
        Ok(ConstantPlan { step: step * self.distance, iterations, rate: 1.0 + fall })
    }

    /// Theorem 1 of *Incremental methods for weakly convex optimization*, for `epochs` (N) of
    /// [`incremental`](crate::incremental) with a decay of 1 on `count` (m) samples. It needs no sharpness,
    /// and η and L as [`incremental`](Self::incremental) does.
    ///
    /// The step is 1/(m√(N + 1)). The bound is the root of (3.26), with L·R₀ for the start's excess.
    pub fn constant_incremental(&self, count: usize, epochs: usize) -> Result<StationaryPlan> {
        check::count("count", count).and(check::count("epochs", epochs))?;
        check::positive("weak_convexity", self.weak_convexity)?;
        let (count, root) = (count as f64, (epochs as f64 + 1.0).sqrt());
        let (excess, bend) =
            (self.lipschitz * self.distance, self.weak_convexity * self.lipschitz.powi(2));
        let squared = (6.0 * excess
            + (45.0 + 9.0 / count) * bend
            + 125.0 * self.weak_convexity * bend / root)
            / root;
        if !squared.is_finite() {
            return Err(Error::overflow("the bound"));
        }
        Ok(StationaryPlan {
            step: (count * root).recip(),
            weight: 3.0 * self.weak_convexity,
            gradient_norm: squared.sqrt(),
        })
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
