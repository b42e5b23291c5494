//! The start: the first samples, held and solved as finite data.

use super::Streamed;
use super::estimate::Estimate;
use super::steps::{Scratch, unusable};
use super::tracker::Tracker;
use super::variance::Variance;
use super::verdict::Evidence;
use super::whitening::Whitening;
use crate::errors::check;
use crate::kernels::Aligned;
use crate::linalg::scalar::Element;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::buffer::Buffer;
use crate::samples::held::Held;
use crate::samples::intake::Chunk;
use crate::{Error, Noise, Result, Scalar, Solution, SolveOptions, Status};
use std::ops::Range;
use std::sync::Arc;

/// For each unknown: enough for the finite solver at 40% of outliers.
const SAMPLES: usize = 12;
const FEWEST: usize = 512;
/// While their solve fails they are doubled, up to this many times as many.
const MOST_GROWTH: usize = 32;
/// The most numbers that are held, unless the fewest samples have more.
const NUMBERS: usize = 1 << 25;
/// A start that needs more is better left to fresh samples.
const MOST_PASSES: usize = 1000;

/// The samples that a start should have.
pub(super) fn wanted(reals: usize) -> usize {
    reals.saturating_mul(SAMPLES).max(FEWEST)
}

/// The samples that are held at first.
pub(super) fn room<D: Buffer>(shape: &D) -> usize {
    wanted(shape.variables() * D::Number::PARTS).min(NUMBERS / shape.sample_len()).max(16)
}

/// Whether twice so many samples may be held.
fn may_double<D: Buffer>(shape: &D, count: usize) -> bool {
    2 * count <= (MOST_GROWTH * room(shape)).min(NUMBERS / shape.sample_len())
}

/// How many samples are held before they are next solved.
#[derive(Clone, Copy, Default)]
pub(super) struct Quota {
    pub count: usize,
    has_failed: bool,
}

impl Quota {
    pub fn new(shape: &impl Buffer) -> Self {
        Quota { count: room(shape), has_failed: false }
    }

    /// Solves the held samples, and either hands over to a tracker or asks for twice as many. The first
    /// success after a failure has only just seen some part of the problem, and is not taken either.
    pub fn settle<D: Streamed>(
        &mut self,
        held: &D,
        settings: &Settings<D::Number>,
    ) -> Option<Tracker<D::Number>> {
        let solution = settings.solve(held, Some(held));
        let has_failed = !solution.status.is_success();
        let is_remembered = settings.memory.is_none_or(|samples| 2 * self.count <= samples);
        if (has_failed || self.has_failed) && is_remembered && may_double(held, self.count) {
            *self = Quota { count: 2 * self.count, has_failed };
            return None;
        }
        Some(tracker(held, solution, settings))
    }
}

impl Taped for Quota {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.count, self.has_failed);
    }
}

/// The checked options.
#[derive(Clone)]
pub(super) struct Settings<S: Scalar> {
    pub tolerance: f64,
    pub seed: u64,
    passes: usize,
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
        let (noise, warm_start) = (method.noise()?, method.warm_start(shape.variables())?);
        method
            .refuse_signal()
            .map_err(|_| Error::unsupported("a stream takes no option `signal`"))?;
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

    /// The point before any sample.
    pub fn first_point(&self, shape: &impl Buffer<Number = S>) -> Vec<S> {
        self.warm_start.as_ref().map_or_else(|| vec![S::zero(); shape.variables()], |x| x.to_vec())
    }

    /// Holds some of a chunk's samples. One that a user's code fails on is refused now, while
    /// its batch still can be.
    pub fn hold<D: Buffer<Number = S>>(
        &self,
        chunk: &Chunk<'_, D>,
        slots: Range<usize>,
        held: &mut Held<S>,
        scratch: &mut Scratch<D>,
    ) -> Result<()> {
        let Chunk { data, rows, measurements, first, .. } = *chunk;
        if let Some(x) = self.warm_start.as_ref().filter(|_| D::USER_CODE) {
            for slot in slots.clone() {
                let local = data.linearize(slot, x, &mut scratch.state);
                if !local.is_finite() {
                    return Err(unusable(first + slot as u64, local));
                }
            }
        }
        let len = data.sample_len();
        held.extend(&rows[slots.start * len..slots.end * len], &measurements[slots]);
        Ok(())
    }

    /// The finite solution of the held samples. If there is none, fresh samples may still find one.
    pub fn solve<D: Streamed<Number = S>>(&self, shape: &D, held: Option<&D>) -> Solution<S> {
        let mut options = SolveOptions::new().seed(self.seed).max_passes(self.passes);
        options = options.noise(self.noise).reject_outliers(self.reject_outliers);
        // The finite solver forgives rounding only at its default tolerance.
        if options.method.residual_tolerance() != Ok(self.tolerance) {
            options = options.tolerance(self.tolerance);
        }
        if let Some(x) = &self.warm_start {
            options = options.warm_start(x[..].into());
        }
        match held.map(|held| held.solve_held(&options)) {
            Some(Ok(solution)) => Solution {
                objective: None,
                passes: 0.0,
                start_passes: 0.0,
                stages: Vec::new(),
                ..solution
            },
            _ => Solution::new(self.first_point(shape), Status::StreamEnded, 0, None),
        }
    }
}

/// A tracker that takes over from the solution of the held samples.
fn tracker<D: Streamed>(
    held: &D,
    solution: Solution<D::Number>,
    settings: &Settings<D::Number>,
) -> Tracker<D::Number> {
    let (x, status) = (Aligned::of(&solution.point.to_vec()), solution.status);
    let reals = x.len() * D::Number::PARTS;
    // Fresh samples can supply what a linear problem lacked, but cannot show a second sign.
    let is_ambiguous = status == Status::Underdetermined
        && !(D::IS_LINEAR || D::USER_CODE)
        && held.count() >= wanted(reals);
    let is_noisy = status.is_success() && status != Status::Converged;
    let mut tracker = Tracker {
        whitening: Whitening::new(held, &x, settings.seed).map(Arc::new),
        variance: solution.noise.filter(|_| is_noisy).map_or_else(Variance::default, Variance::of),
        evidence: Evidence::new(status, solution.relative_error, is_ambiguous),
        x,
        ..Tracker::default()
    };
    tracker.prime(held, settings);
    if is_noisy {
        let estimate = Estimate::new(&tracker.x, &tracker.window, tracker.variance, settings);
        tracker.estimate = Some(estimate.resting_on(held.count()));
    }
    tracker.begin_window(held, settings);
    tracker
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
