//! Under noise: damped steps on Tukey's bisquare loss, and the mean of the iterates.
//!
//! A sample with residual c, gradient g, weight w and relative variance v moves x by −w·c·g/(‖g‖² + λv). The
//! damping λ makes x forget in τ samples. After n samples, ((n − τ)·mean + τ·x)/n has forgotten
//! none: on isotropic rows it is the least-squares fit, and on others it tends to that.

use super::settings::{Settings, wanted};
use super::variance::{Refit, Shape};
use super::window::Window;
use crate::Scalar;
use crate::linalg::distance;
use crate::linalg::scalar::as_reals;
use crate::linalg::scalar::{Element, reals};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;
use crate::solve::noise::{NORMAL_MEDIAN, Rho, Trimming};

/// The part of the way to a window's own scale and damping that they move.
const SMOOTHING: f64 = 0.25;
/// τ grows to at most this many times its first value, or the steps would be lost in rounding.
const SLOWEST: f64 = 100.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Estimate {
    pub variance: Shape,
    refit: Refit,
    pub scale: f64,
    damping: f64,
    /// The fraction of the last window that the loss took for inliers.
    pub inliers: f64,
    /// τ, and its first value.
    pub relaxation: f64,
    shortest: f64,
    /// n, and its value when τ began to grow.
    count: f64,
    settled: f64,
    /// The iterates' mean, and a mean whose weights grow linearly.
    pub mean: Vec<f64>,
    pub recent: Vec<f64>,
}

impl Estimate {
    pub fn new<S: Scalar>(
        x: &[S],
        window: &Window,
        variance: Shape,
        settings: &Settings<S>,
    ) -> Self {
        let reals = x.len() * S::PARTS;
        let shortest = wanted(reals) as f64 * unevenness(window, variance);
        let shortest = shortest
            .min(settings.memory.map_or(f64::MAX, |samples| samples as f64))
            .max(2.0 * reals as f64);
        let mut this = Estimate { variance, shortest, ..Estimate::default() };
        this.restart(x);
        this.scale = (window
            .quantile(0.5, |local| local.value.abs() / variance.at(local, 0.0).0.sqrt())
            / NORMAL_MEDIAN)
            .max(f64::MIN_POSITIVE);
        this.damping = window
            .quantile(0.5, |local| local.gradient_squared / variance.at(local, 0.0).0)
            * shortest
            / reals as f64;
        (0..6).for_each(|_| this.calibrate(window, settings.reject_outliers, 1.0));
        this
    }

    /// The same, where x is the fit of so many samples.
    pub fn resting_on(self, samples: usize) -> Self {
        let count = self.count.max(samples as f64);
        Estimate { count, settled: count, ..self }
    }

    /// Forgets all iterates but x.
    pub fn restart<S: Scalar>(&mut self, x: &[S]) {
        if self.relaxation > 0.0 {
            self.damping *= self.shortest / self.relaxation;
        }
        self.relaxation = self.shortest;
        self.count = self.shortest;
        self.settled = self.shortest;
        self.mean = as_reals(x);
        self.recent = as_reals(x);
    }

    fn loss(reject_outliers: bool) -> Rho {
        if reject_outliers { Rho::BISQUARE } else { Rho::SQUARES }
    }

    /// The rule for a sample's multiple of its gradient.
    #[inline(always)]
    pub fn rule(&self, reject_outliers: bool) -> impl Fn(Local) -> f64 + Copy + use<> {
        let shape = self.variance;
        let per_scale = self.scale.recip();
        let damping = self.damping.max(f64::MIN_POSITIVE);
        let loss = Self::loss(reject_outliers);
        #[inline(always)]
        move |local| {
            let (variance, squared) = shape.at(&local, per_scale);
            let multiple =
                -local.value / (local.gradient_squared + damping * variance) * loss.weight(squared);
            if local.gradient_squared > 0.0 && multiple.is_finite() { multiple } else { 0.0 }
        }
    }

    pub fn fits(&self, local: &Local, reject_outliers: bool) -> bool {
        !Self::loss(reject_outliers).rejects(self.variance.at(local, self.scale.recip()).1)
    }

    /// Moves the scale and the damping a `part` of the way to what the window asks for.
    fn calibrate(&mut self, window: &Window, reject_outliers: bool, part: f64) {
        let Trimming { rho: trimming, normal_variance: normal, .. } = Trimming::of(reject_outliers);
        let loss = Self::loss(reject_outliers);
        let per_scale = self.scale.recip();
        let [mut count, mut inliers, mut mass, mut moment, mut gain] = [0.0; 5];
        for local in window.informative() {
            let (variance, squared) = self.variance.at(local, per_scale);
            let (squared, weight) = (squared.min(1e300), trimming.weight(squared.min(1e300)));
            count += 1.0;
            inliers += f64::from(!loss.rejects(squared));
            mass += weight;
            moment += weight * squared;
            gain += loss.weight(squared) * local.gradient_squared
                / (local.gradient_squared + self.damping * variance);
        }
        if count > 0.0 {
            self.inliers = inliers / count;
        }
        if mass > 0.0 {
            self.scale = (self.scale * (moment / mass / normal).max(1e-8).powf(0.5 * part))
                .max(f64::MIN_POSITIVE);
            // A step removes `gain` of the error in one of the directions.
            self.damping *= (gain / count * self.relaxation / self.mean.len() as f64).powf(part);
        }
    }

    /// Lets a window that ended at x correct the proportions of the variance's first `terms`.
    pub fn refit<S: Scalar>(
        &mut self,
        x: &[S],
        window: &Window,
        terms: usize,
        reject_outliers: bool,
    ) {
        /// A typical sample's weight changes by less than this factor's logarithm through chance alone.
        const CHANCE: f64 = 0.25;
        let now = self.variance.noise(self.scale);
        let leverage = self.mean.len() as f64 / self.relaxation;
        let trimming = Trimming::of(reject_outliers);
        let Some(noise) = self.refit.advance(window, now, (terms, leverage), trimming) else {
            return;
        };
        let old = self.variance;
        let new = Shape::of(noise);
        self.variance = new;
        self.scale = noise.deviation;
        if window.quantile(0.5, |local| (new.at(local, 0.0).0 / old.at(local, 0.0).0).ln().abs())
            > CHANCE
        {
            // The iterates so far are those of another loss.
            self.restart(x);
        }
    }

    /// Takes in a window that ended at x. The steps shrink only once the start `is_forgotten`.
    pub fn advance<S: Scalar>(
        &mut self,
        x: &[S],
        window: &Window,
        is_forgotten: bool,
        settings: &Settings<S>,
    ) {
        self.calibrate(window, settings.reject_outliers, SMOOTHING);
        let len = window.locals.len() as f64;
        let before = self.relaxation;
        self.count = (self.count + len)
            .min(settings.memory.map_or(f64::MAX, |samples| samples as f64))
            .max(self.shortest);
        if !is_forgotten || settings.memory.is_some() {
            self.settled = self.count;
        }
        self.relaxation = self.shortest * (self.count / self.settled).sqrt().min(SLOWEST);
        self.damping *= self.relaxation / before;
        let share = (len - (self.relaxation - before)) / (self.count - self.relaxation);
        for (mean, share) in
            [(&mut self.mean, share.min(1.0)), (&mut self.recent, (2.0 * share).min(1.0))]
        {
            let iterate = reals(x).iter().map(|x| x.real_part());
            mean.iter_mut().zip(iterate).for_each(|(mean, x)| *mean += share * (x - *mean));
        }
    }

    /// The farthest that noise takes the iterate from the mean, in whitened units, with a wide margin.
    pub fn reach(&self) -> f64 {
        // Each coordinate's variance is scale²/(2λ), whatever its curvature.
        2.0 * ((self.mean.len() as f64).sqrt() + 5.0) * self.scale / (2.0 * self.damping).sqrt()
    }

    pub fn point(&self, x: &[f64]) -> Vec<f64> {
        let share = self.relaxation / self.count;
        self.mean.iter().zip(x).map(|(mean, x)| mean + share * (x - mean)).collect()
    }

    /// The error that noise leaves on isotropic rows, in whitened units.
    pub fn noise_error(&self) -> f64 {
        self.scale * (self.mean.len() as f64 * self.relaxation / self.count / self.damping).sqrt()
    }

    /// The error as the two means show it, drift included. Their difference has a third of its variance.
    pub fn shown_error(&self) -> f64 {
        3f64.sqrt() * distance(&self.mean, &self.recent) * (1.0 - self.relaxation / self.count)
    }
}

/// How many times more samples are needed because a few of them hold most of the information. A step on
/// one of those must still be damped, or it would count for no more than any other.
fn unevenness(window: &Window, variance: Shape) -> f64 {
    /// The squared gradients' kurtosis in phase retrieval on normal rows, and the most that is believed.
    const KURTOSIS: (f64, f64) = (3.0, 50.0);
    let sizes =
        window.informative().map(|local| local.gradient_squared / variance.at(local, 0.0).0);
    let count = sizes.clone().count() as f64;
    let total = sizes.clone().sum::<f64>();
    let kurtosis = count * sizes.map(|size| (size / total).powi(2)).sum::<f64>();
    if kurtosis > KURTOSIS.0 { kurtosis.min(KURTOSIS.1) / KURTOSIS.0 } else { 1.0 }
}

impl Taped for Estimate {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.variance, self.refit, self.scale, self.damping, self.inliers, self.relaxation, self.shortest);
        pass!(tape: self.count, self.settled, self.mean, self.recent);
    }
}
