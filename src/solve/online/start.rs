//! The start: the first samples, held and solved as finite data.

use super::estimate::Estimate;
use super::findings::Findings;
use super::settings::{NUMBERS, Settings, room, wanted};
use super::steps::{Scratch, unusable};
use super::streamed::Streamed;
use super::tracker::Tracker;
use super::variance::Shape;
use super::whitening::Whitening;
use crate::kernels::Aligned;
use crate::linalg::scalar::Element;
use crate::linalg::workers::Workers;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::buffer::Buffer;
use crate::samples::held::Held;
use crate::samples::intake::Chunk;
use crate::{Progress, Result, Scalar, Solution, SolveOptions, Status};
use ndarray::ArrayView1;
use std::ops::ControlFlow;
use std::ops::Range;
use std::sync::Arc;

/// While their solve fails they are doubled, up to this many times as many.
const MOST_GROWTH: usize = 32;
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
        control: &Control<'_, D::Number>,
    ) -> Option<Tracker<D::Number>> {
        let solution = settings.solve(held, Some(held), control);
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

/// How the held samples' solve is run. It is no part of a checkpoint.
pub(super) struct Control<'c, S> {
    pub workers: &'c Workers,
    pub stops: Option<&'c Stops<'c, S>>,
}

/// Is shown that solve's points, and says whether to stop.
pub(super) type Stops<'a, S> = dyn Fn(ArrayView1<'_, S>) -> bool + Sync + 'a;

impl<S: Scalar> Settings<S> {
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
    pub fn solve<D: Streamed<Number = S>>(
        &self,
        shape: &D,
        held: Option<&D>,
        control: &Control<'_, S>,
    ) -> Solution<S> {
        let mut forward = |progress: &Progress<'_, S>| match control.stops {
            Some(stops) if stops(progress.point) => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        };
        let mut options = SolveOptions::new().seed(self.seed).max_passes(self.passes);
        options.run.workers = control.workers.clone();
        if control.stops.is_some() {
            options = options.observer(&mut forward);
        }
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
    let x = Aligned::of(&solution.point.to_vec());
    let status = solution.status;
    let reals = x.len() * D::Number::PARTS;
    // Fresh samples can supply what a linear problem lacked, but cannot show a second sign.
    let is_ambiguous = status == Status::Underdetermined
        && !(D::IS_LINEAR || D::USER_CODE)
        && held.count() >= wanted(reals);
    let is_noisy = status.is_success() && status != Status::Converged;
    let mut tracker = Tracker {
        whitening: Whitening::new(held, &x, settings.seed).map(Arc::new),
        variance: solution.noise.filter(|_| is_noisy).map_or_else(Shape::default, Shape::of),
        findings: Findings::new(status, solution.relative_error, is_ambiguous),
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
