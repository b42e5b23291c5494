//! The options of every `solve`.

use super::Noise;
use crate::Error;
use crate::errors::check;
use crate::linalg::scalar::as_reals;
use crate::run::options::Options;
use crate::{Result, Scalar};
use ndarray::ArrayView1;

const HALF: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Solve<S> {
    tolerance: Option<f64>,
    pub(super) passes: usize,
    pub(super) samples: Option<u64>,
    pub(super) memory: Option<usize>,
    /// A copy, or the error that making one gave.
    warm_start: Option<Result<Vec<S>>>,
    noise: Noise,
    pub(crate) reject_outliers: bool,
    least_inlier_share: f64,
    pub(crate) signal: Signal,
    pub(crate) names: Vec<String>,
}

/// What is known of the signal, the true answer, in phase retrieval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// Any vector of the measurements' number type.
    #[default]
    Any,
    /// Its imaginary parts are zero, which halves the unknowns under complex measurements.
    Real,
    /// It is real, and no entry is below zero.
    NonNegative,
}

/// The checked options, for a point of real numbers.
#[derive(Clone)]
pub(crate) struct Settings {
    pub tolerance: f64,
    pub tolerance_is_default: bool,
    pub seed: u64,
    pub warm_start: Option<Vec<f64>>,
    pub noise: Noise,
    pub reject_outliers: bool,
    pub least_inlier_share: f64,
}

impl Settings {
    /// What an outlier's vote counts for beside an inlier's. It is less where a minority of inliers will do.
    pub fn outlier_vote(&self) -> f32 {
        (self.least_inlier_share / (1.0 - self.least_inlier_share)).min(1.0) as f32
    }
}

/// The options of a problem's `solve_with`. None needs to be set.
pub type SolveOptions<'a, S> = Options<'a, S, Solve<S>>;

impl<S: Scalar> Default for SolveOptions<'_, S> {
    fn default() -> Self {
        Options::of(Solve {
            tolerance: None,
            passes: 5000,
            samples: None,
            memory: None,
            warm_start: None,
            noise: Noise::Unknown,
            reject_outliers: true,
            least_inlier_share: HALF,
            signal: Signal::Any,
            names: Vec::new(),
        })
    }
}

impl<S: Scalar> SolveOptions<'_, S> {
    /// The defaults, which `solve()` uses.
    pub fn new() -> Self {
        Self::default()
    }

    /// For a recovery problem, the inliers' residual relative to the signal, which the error follows
    /// closely; the default is the type's epsilon to the power 2/3, about 4e-11 for `f64`.
    /// For logistic regression, the duality gap relative to the objective; the default is 1e-6.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.method.tolerance = Some(tolerance);
        self
    }

    /// The budget in passes over the data; the default is 5,000. The first start point and the
    /// final check of the answer are completed even beyond it.
    #[must_use]
    pub fn max_passes(mut self, passes: usize) -> Self {
        self.method.passes = passes;
        self
    }

    /// The budget in samples. On a stream the default is 10,000 for each unknown, and at least a
    /// million. On finite data the lower of the two budgets holds.
    #[must_use]
    pub fn max_samples(mut self, samples: usize) -> Self {
        self.method.samples = Some(samples as u64);
        self
    }

    /// On a stream, follows a signal that drifts: the point rests on about the latest `samples` samples.
    /// Fewer lag less, and average less of the noise away. Unless they fit exactly, the status is
    /// `Fitted` at best.
    #[must_use]
    pub fn forget_after(mut self, samples: usize) -> Self {
        self.method.memory = Some(samples);
        self
    }

    /// Begins at `point` and not at the problem's own start.
    #[must_use]
    pub fn warm_start(mut self, point: ArrayView1<'_, S>) -> Self {
        self.method.warm_start = Some(check::row_major("warm_start", point).map(Vec::from));
        self
    }

    /// States what is known of a recovery problem's noise; the rest is fitted to the residuals.
    #[must_use]
    pub fn noise(mut self, noise: Noise) -> Self {
        self.method.noise = noise;
        self
    }

    /// Whether a recovery problem's loss gives up on measurements that the noise cannot explain; the
    /// default is that it does. Without that, the answer is least squares or maximum likelihood.
    #[must_use]
    pub fn reject_outliers(mut self, reject: bool) -> Self {
        self.method.reject_outliers = reject;
        self
    }

    /// The least share of the measurements that an answer must fit; the default is one half. Lower it where most
    /// may be outliers, as among matched image points. The search then takes longer, and of two groups that each
    /// agree it finds the one that chance explains less. Matrices, scans and streams take only the default.
    #[must_use]
    pub fn least_inlier_share(mut self, share: f64) -> Self {
        self.method.least_inlier_share = share;
        self
    }

    /// Restricts phase retrieval to real or non-negative signals.
    #[must_use]
    pub fn signal(mut self, signal: Signal) -> Self {
        self.method.signal = signal;
        self
    }

    /// Names for the unknowns of a curve, a regression or a classifier, in the point's order. The
    /// [reason](crate::Solution::reason) then uses them in place of numbers.
    #[must_use]
    pub fn names(mut self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.method.names = names.into_iter().map(Into::into).collect();
        self
    }

    /// For points of length `dim`.
    pub(crate) fn settings(&self, dim: usize) -> Result<Settings> {
        check::fraction("least_inlier_share", self.method.least_inlier_share)?;
        Ok(Settings {
            least_inlier_share: self.method.least_inlier_share,
            noise: self.method.noise()?,
            tolerance: self.method.residual_tolerance()?,
            tolerance_is_default: self.method.tolerance.is_none(),
            seed: self.run.seed,
            warm_start: self.method.warm_start(dim)?.map(|x| as_reals(&x)),
            reject_outliers: self.method.reject_outliers,
        })
    }
}

impl<S: Scalar> Solve<S> {
    /// For the problems that take any signal.
    pub(crate) fn refuse_signal(&self) -> Result<()> {
        match self.signal {
            Signal::Any => Ok(()),
            _ => Err(Error::unsupported("only phase retrieval takes the option `signal`")),
        }
    }

    /// For the data that need a majority of inliers.
    pub(crate) fn refuse_minority(&self) -> Result<()> {
        match self.least_inlier_share {
            HALF => self.refuse_signal(),
            _ => Err(Error::unsupported("this problem takes no option `least_inlier_share`")),
        }
    }

    /// For the losses that have no noise model.
    pub(crate) fn refuse_noise(&self) -> Result<()> {
        match self.noise {
            Noise::Unknown => self.refuse_minority(),
            _ => Err(Error::unsupported("a logistic or quantile loss takes no option `noise`")),
        }
    }

    pub(crate) fn noise(&self) -> Result<Noise> {
        if let Noise::Known { read, gain } = self.noise {
            check::non_negative("read", read).and(check::non_negative("gain", gain))?;
            check::require(read + gain > 0.0, "read", read, "be positive where the gain is zero")?;
        }
        Ok(self.noise)
    }

    /// For a recovery problem.
    pub(crate) fn residual_tolerance(&self) -> Result<f64> {
        self.tolerance(S::PRECISION.powf(2.0 / 3.0))
    }

    pub(crate) fn tolerance(&self, default: f64) -> Result<f64> {
        let tolerance = self.tolerance.unwrap_or(default);
        check::fraction("tolerance", tolerance).map(|()| tolerance)
    }

    /// The budget in samples, on finite data.
    pub(crate) fn budget(&self, count: usize) -> Result<u64> {
        check::count("max_passes", self.passes)?;
        if self.memory.is_some() {
            return Err(Error::unsupported("only a stream takes the option `forget_after`"));
        }
        Ok((self.passes as u64)
            .saturating_mul(count as u64)
            .min(self.most_samples(check::MAX_WORK)?))
    }

    pub(super) fn most_samples(&self, default: u64) -> Result<u64> {
        let samples = self.samples.unwrap_or(default);
        check::require(samples > 0, "max_samples", 0.0, "be at least 1")
            .map(|()| samples.min(check::MAX_WORK))
    }

    /// The warm start as it was given, unless it could not be copied.
    #[cfg(feature = "fourier")]
    pub(crate) fn given_start(&self) -> Option<&[S]> {
        self.warm_start.as_ref()?.as_deref().ok()
    }

    pub(crate) fn has_warm_start(&self) -> bool {
        self.warm_start.is_some()
    }

    pub(crate) fn warm_start(&self, dim: usize) -> Result<Option<Vec<S>>> {
        let Some(point) = self.warm_start.clone().transpose()? else { return Ok(None) };
        check::vector("warm_start", dim, point[..].into())?;
        Ok(Some(point))
    }
}
