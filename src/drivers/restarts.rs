//! What RMBA does between two stages.

use super::gauge::Gauge;
use super::inner_loop::{InnerLoop, Output};

use crate::errors::check;
use crate::linalg::scalar::as_reals;
use crate::linalg::{distance, norm};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Samples;
use crate::{Regularizer, Result, Scalar, Status};

/// RMBA's parameters.
#[derive(Clone, Copy, Debug)]
pub struct Rmba {
    pub(super) step: f64,
    pub(super) inner: usize,
    pub(super) stages: usize,
    pub(super) decay: f64,
    pub(super) output: Output,
    pub(super) accuracy: Option<f64>,
}

impl Rmba {
    pub(super) fn new(step: f64, inner: usize, stages: usize) -> Self {
        Rmba { step, inner, stages, decay: 0.5, output: Output::Random, accuracy: None }
    }
}

/// The repeats that a run may spend, for each of its stages.
const REPEATS: usize = 3;
/// A point that has caught up with its step hovers where about that step fits a quarter of the
/// samples. One that needs this many times the step lags behind.
const LAG: f64 = 1.5;
/// Residuals understate a distance along a flat direction.
const MARGIN: f64 = 3.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Restarts {
    /// The stage that is to run.
    pub stage: InnerLoop,
    decay: f64,
    stages_left: usize,
    target: Option<Target>,
}

#[derive(Clone, Debug, Default)]
struct Target {
    accuracy: f64,
    repeats_left: usize,
    /// A sample's part in a step.
    share: f64,
    /// Whether most losses are zero at the answer, so that they show a miss.
    can_be_seen: bool,
    /// The last stage's output, and its distance to the solutions.
    point: Vec<f64>,
    distance: f64,
}

impl Restarts {
    pub fn new<D: Samples>(
        Rmba { step, inner, stages, decay, output, accuracy }: Rmba,
        (data, regularizer): (&D, &Regularizer),
        samples_per_step: usize,
        start: &[D::Number],
    ) -> Result<Self> {
        check::positive("step", step)?;
        check::count("stages", stages)?;
        check::decay("decay", decay)?;
        accuracy.map_or(Ok(()), |accuracy| check::positive("accuracy", accuracy))?;
        let target = accuracy.map(|accuracy| Target {
            accuracy,
            repeats_left: stages.saturating_mul(REPEATS),
            // Averaging over more samples than there are dimensions gains nothing more.
            share: (samples_per_step.min(start.len()) as f64).recip(),
            can_be_seen: data.outer(0).is_absolute() && regularizer.penalty() == Default::default(),
            point: as_reals(start),
            distance: 0.0,
        });
        let stage = InnerLoop { step, anchor_weight: 0.0, inner, output };
        Ok(Restarts { stage, decay, stages_left: stages, target })
    }

    /// The most stages that are still to run.
    pub fn most_stages(&self) -> usize {
        self.stages_left
            .saturating_add(self.target.as_ref().map_or(0, |target| target.repeats_left))
    }

    /// The samples that a gauge needs after each stage.
    pub fn gauged_samples(&self) -> usize {
        self.target.as_ref().map_or(0, |_| Gauge::SAMPLES)
    }

    /// Whether it is for points of so many real numbers.
    pub fn fits(&self, reals: usize) -> bool {
        self.target.as_ref().is_none_or(|target| target.point.len() == reals)
    }

    /// Plans the next stage, after one that ended at x. `Some(status)` if there is none.
    pub fn advance<S: Scalar>(&mut self, x: &[S], mut gauge: Gauge) -> Option<Status> {
        let mut status = Status::Completed;
        if let Some(target) = &mut self.target {
            let (point, left) = (as_reals(x), gauge.distance(x.len() * S::PARTS));
            let moved = distance(&point, &target.point);
            let rounding =
                8.0 * S::PRECISION * norm(&point) * (self.stage.inner as f64 + 1.0).sqrt();
            // A part that only a minority of the samples sees can be on its way while the rest hovers.
            let is_travelling = moved > 2.0 * (target.distance + left) + rounding;
            let lags = is_travelling || gauge.step() > LAG * target.share * self.stage.step;
            (target.point, target.distance) = (point, left);
            if !is_travelling && MARGIN * (left + moved) <= target.accuracy {
                return Some(Status::Completed);
            } else if lags && target.repeats_left > 0 {
                target.repeats_left -= 1;
                return None;
            } else if target.can_be_seen {
                status = if lags { Status::Stalled } else { Status::BudgetExhausted };
            }
        }
        self.stages_left = self.stages_left.saturating_sub(1);
        if self.stages_left > 0 {
            self.stage.step *= self.decay;
        }
        (self.stages_left == 0).then_some(status)
    }
}

impl Taped for Restarts {
    fn pass(&mut self, tape: &mut Tape) {
        tape.one_of(&mut self.stage.output, &[Output::Random, Output::Average, Output::Last]);
        pass!(tape: self.stage.step, self.stage.inner, self.decay, self.stages_left, self.target);
    }
}

impl Taped for Target {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.accuracy, self.repeats_left, self.share, self.can_be_seen, self.point, self.distance);
    }
}
