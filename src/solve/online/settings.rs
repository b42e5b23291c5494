//! A stream's checked options, and how many samples it holds.

use crate::errors::check;
use crate::kernels::Aligned;
use crate::linalg::all_finite;
use crate::linalg::scalar::Element;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::buffer::Buffer;
use crate::{Error, Noise, Result, Scalar, SolveOptions};

/// For each unknown: enough for the finite solver at 40% of outliers.
const SAMPLES: usize = 12;
const FEWEST: usize = 512;
/// The most numbers that are held, unless the fewest samples have more.
pub(super) const NUMBERS: usize = 1 << 25;
/// A start that needs more is better left to fresh samples.
const MOST_PASSES: usize = 1000;

pub(super) const MOST_FOR_SUMS: usize = 256;

/// The samples that a start should have.
pub(super) fn wanted(reals: usize) -> usize {
    reals.saturating_mul(SAMPLES).max(FEWEST)
}

/// The samples that are held at first.
pub(super) fn room<D: Buffer>(shape: &D) -> usize {
    wanted(shape.variables() * D::Number::PARTS).min(NUMBERS / shape.sample_len()).max(16)
}

/// The checked options.
#[derive(Clone)]
pub(super) struct Settings<S: Scalar> {
    pub tolerance: f64,
    pub seed: u64,
    pub passes: usize,
    pub noise: Noise,
    pub reject_outliers: bool,
    pub memory: Option<usize>,
    pub warm_start: Option<Aligned<S>>,
}

impl<S: Scalar> Default for Settings<S> {
    fn default() -> Self {
        Settings {
            tolerance: 0.0,
            seed: 0,
            passes: 0,
            noise: Noise::Unknown,
            reject_outliers: true,
            memory: None,
            warm_start: None,
        }
    }
}

impl<S: Scalar> Settings<S> {
    pub fn new<D: Buffer<Number = S>>(shape: &D, options: &SolveOptions<'_, S>) -> Result<Self> {
        let method = &options.method;
        let noise = method.noise()?;
        let warm_start = method.warm_start(shape.variables())?;
        method.refuse_minority().map_err(|_| {
            Error::unsupported("a stream takes no option `signal` or `least_inlier_share`")
        })?;
        check::count("max_passes", method.passes)?;
        method.memory.map_or(Ok(()), |samples| check::count("forget_after", samples))?;
        check::allocation::<[S; 2]>("the start's samples", &[room(shape), shape.sample_len()])?;
        if !shape.outer(0).is_absolute() {
            return Err(Error::unsupported(
                "`solve` needs residuals; use `Custom::residual_stream`, or a driver",
            ));
        } else if D::USER_CODE && (warm_start.is_none() || noise.needs_brightness()) {
            return Err(Error::unsupported(
                "a `Custom` stream needs the option `warm_start`, and its noise cannot grow with brightness",
            ));
        }
        Ok(Settings {
            tolerance: method.residual_tolerance()?,
            seed: options.run.seed,
            passes: method.passes.min(MOST_PASSES),
            noise,
            reject_outliers: method.reject_outliers,
            memory: method.memory,
            warm_start: warm_start.map(|x| Aligned::of(&x)),
        })
    }

    /// Whether they could be the checked options of a run on `dim` unknowns.
    pub fn fits(&self, dim: usize) -> bool {
        check::fraction("tolerance", self.tolerance).is_ok()
            && (1..=MOST_PASSES).contains(&self.passes)
            && self.memory != Some(0)
            && SolveOptions::<S>::new().noise(self.noise).method.noise().is_ok()
            && self.warm_start.as_ref().is_none_or(|x| x.len() == dim && all_finite(x))
    }

    /// Whether a square of so many real unknowns is cheap, in memory and for each sample. The samples then
    /// need no shuffling, and a signal that has jumped is found by holding some again.
    pub fn may_start_again(&self, reals: usize) -> bool {
        reals <= MOST_FOR_SUMS && self.memory.is_none()
    }

    /// The point before any sample.
    pub fn first_point(&self, shape: &impl Buffer<Number = S>) -> Vec<S> {
        self.warm_start.as_ref().map_or_else(|| vec![S::zero(); shape.variables()], |x| x.to_vec())
    }
}

impl<S: Scalar> Taped for Settings<S> {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.tolerance, self.seed, self.passes, self.reject_outliers, self.memory, self.warm_start);
        let (mut read, mut gain) =
            if let Noise::Known { read, gain } = self.noise { (read, gain) } else { (0.0, 0.0) };
        pass!(tape: read, gain);
        tape.one_of(
            &mut self.noise,
            &[Noise::Unknown, Noise::Gaussian, Noise::Poisson, Noise::Known { read, gain }],
        );
    }
}
