//! The start: the first samples, held and solved as finite data.

use super::dissent::is_stuck;
use super::follower::Follower;
use super::settings::{NUMBERS, Settings, room};
use super::steps::{Scratch, unusable};
use super::streamed::Streamed;
use crate::solve::noise::Rho;

use crate::linalg::quantile;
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

    pub fn fits(&self, shape: &impl Buffer) -> bool {
        (1..=MOST_GROWTH * room(shape)).contains(&self.count)
    }

    /// Solves the held samples, and either hands over to a follower or asks for twice as many. The first
    /// success after a failure has only just seen some part of the problem, and is not taken either.
    pub fn settle<D: Streamed>(
        &mut self,
        held: &D,
        measurements: &[f64],
        settings: &Settings<D::Number>,
        control: &Control<'_, D::Number>,
    ) -> Option<Follower<D::Number>> {
        let solution = settings.solve(held, Some(held), control);
        let is_constant =
            held.variables() > 1 && measurements.iter().all(|&value| value == measurements[0]);
        // A linear fit is only `Fitted` while a part of it is disputed, which more samples can settle.
        let is_disputed = D::IS_LINEAR && solution.status == Status::Fitted;
        let has_failed = is_constant || is_disputed || !solution.status.is_success();
        let is_remembered = settings.memory.is_none_or(|samples| 2 * self.count <= samples);
        if (has_failed || self.has_failed) && is_remembered && may_double(held, self.count) {
            *self = Quota { count: 2 * self.count, has_failed };
            return None;
        }
        Some(Follower::new(held, measurements, &solution, settings))
    }

    /// The same for samples that dissent from a follower. They replace it if they have a good answer of their
    /// own that fits them better, or if the dissent has become the majority.
    pub fn challenge<D: Streamed>(
        &mut self,
        held: &D,
        measurements: &[f64],
        follower: &Follower<D::Number>,
        settings: &Settings<D::Number>,
        control: &Control<'_, D::Number>,
    ) -> Option<Follower<D::Number>> {
        let (dissent, support) = follower.standing();
        let solution = settings.solve(held, Some(held), control);
        // A sensor that has saturated and only flickers is fitted by a constant, and is no new signal.
        let is_trivial = follower.beats_constant() && !beats_constant(&solution, measurements);
        let prevails = solution.status.is_success()
            && !is_stuck(measurements, held.variables())
            && (dissent.samples > support
                || (!is_trivial && fits_better(held, &solution, &follower.point())));
        self.count =
            if !prevails && may_double(held, self.count) { 2 * self.count } else { room(held) };
        prevails.then(|| Follower::new(held, measurements, &solution, settings))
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

/// Whether a solution fits clearly more of its `held` samples than the point x does, within its own noise.
fn fits_better<D: Streamed>(held: &D, solution: &Solution<D::Number>, x: &[D::Number]) -> bool {
    /// In standard deviations of the difference in the counts.
    const CHANCE: f64 = 3.0;
    let own = solution.point.to_vec();
    let noise = solution.noise.map_or(0.0, |noise| noise.deviation);
    let mut state = held.state();
    let mut gained = 0.0f64;
    let mut lost = 0.0;
    for i in 0..held.count() {
        let [new, old] = [&own[..], x].map(|point| {
            let local = held.linearize(i, point, &mut state);
            let rounding = D::Number::PRECISION.sqrt() * local.prediction.abs();
            local.value.abs() <= Rho::BISQUARE.cutoff() * noise + rounding
        });
        gained += f64::from(new && !old);
        lost += f64::from(old && !new);
    }
    gained - lost > CHANCE * (gained + lost).sqrt()
}

/// Whether a solution's noise is well below the spread of its `measurements`.
fn beats_constant<S>(solution: &Solution<S>, measurements: &[f64]) -> bool {
    let mut sorted = measurements.to_vec();
    let spread = quantile(&mut sorted, 0.84) - quantile(&mut sorted, 0.16);
    // The spread is two deviations of normal numbers.
    solution.inlier_residual.is_some_and(|residual| 3.0 * residual < spread)
}
