//! What RMBA does between two stages.

use super::gauge::Gauge;
use super::inner_loop::{InnerLoop, Output};
use super::run::Run;
use super::target::{Finding, TOO_FLAT, Target};
use crate::engine::quantile_rule::{REACH, quantile_level};
use crate::engine::samples_per_step;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::run::options::Settings;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::{Access, Samples};
use crate::{Metric, Problem, Result, Scalar, Status};

/// RMBA's parameters.
#[derive(Clone, Copy, Debug)]
pub struct Rmba {
    pub(super) sizes: Sizes,
    /// The same for no metric, if they were estimated in one.
    pub(super) euclidean: Option<Sizes>,
    pub(super) decay: f64,
    pub(super) follows_quantile: bool,
    pub(super) output: Output,
    pub(super) accuracy: Option<f64>,
}

/// α₀, K and T.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    pub step: f64,
    pub inner: usize,
    pub stages: usize,
}

impl Rmba {
    pub(super) fn new(step: f64, inner: usize, stages: usize) -> Self {
        let sizes = Sizes { step, inner, stages };
        Rmba {
            sizes,
            euclidean: None,
            decay: 0.5,
            follows_quantile: false,
            output: Output::Random,
            accuracy: None,
        }
    }
}

/// The repeats that a run may spend, for each of its stages.
const REPEATS: usize = 3;
/// A point that has caught up with its step hovers where about that step fits a quarter of the
/// samples. One that needs this many times the step lags behind.
const LAG: f64 = 1.5;

#[derive(Clone, Debug, Default)]
pub(super) struct Restarts {
    /// The stage that is to run.
    pub stage: InnerLoop,
    decay: f64,
    stages_left: usize,
    target: Option<Target>,
    /// The samples that share a step, less one.
    companions: usize,
    /// The level of the quantile that the step follows, in place of the decay.
    quantile: Option<f64>,
    /// Whether the first step size has yet to be read off the samples.
    is_unprimed: bool,
    /// After a gate has shut a part out, the step size that it reopened at. It halves with each stage.
    least_step: f64,
    pub gauge: Gauge,
}

impl Restarts {
    pub fn new<P: Problem>(method: Rmba, run: &Run<'_, P>, settings: &Settings) -> Result<Self> {
        let Rmba { sizes: Sizes { step, inner, stages }, decay, output, .. } = method;
        check::positive("step", step)?;
        check::count("stages", stages)?;
        check::decay("decay", decay)?;
        let data = run.problem.data();
        let per_step = samples_per_step(data, settings)?;
        let target = method
            .accuracy
            .map(|accuracy| Target::new(accuracy, data, &run.regularizer, &run.start));
        let mut target = target.transpose()?;
        if let Some(target) = &mut target {
            target.repeats_left = stages.saturating_mul(REPEATS);
            // Averaging over more samples than there are dimensions gains nothing more.
            target.share = (per_step.min(run.start.len()) as f64).recip();
        }
        let count = if run.problem.access() == Access::Finite { data.count() } else { usize::MAX };
        Ok(Restarts {
            stage: InnerLoop { step, anchor_weight: 0.0, inner, output },
            decay,
            stages_left: stages,
            target,
            companions: per_step - 1,
            quantile: method
                .follows_quantile
                .then(|| quantile_level(run.start.len() * P::Scalar::PARTS, count)),
            is_unprimed: method.follows_quantile,
            least_step: 0.0,
            gauge: Gauge::default(),
        })
    }

    /// The most stages that are still to run.
    pub fn most_stages(&self) -> usize {
        self.stages_left
            .saturating_add(self.target.as_ref().map_or(0, |target| target.repeats_left))
    }

    /// Whether the next stage has steps, or only samples for the gauge.
    pub fn takes_steps(&self) -> bool {
        self.gauge.probe.is_none() && !self.is_unprimed
    }

    /// The samples that the gauge needs after that stage.
    pub fn gauged_samples(&self) -> usize {
        if self.target.is_some() || self.quantile.is_some() { self.gauge.wanted() } else { 0 }
    }

    /// The most samples that a probe may add to the stages' own.
    pub fn most_probed(&self, reals: usize) -> u64 {
        self.target.as_ref().map_or(0, |_| Target::most_probed(self.stage_samples(), reals))
    }

    fn stage_samples(&self) -> u64 {
        (self.stage.inner as u64)
            .saturating_add(1)
            .saturating_mul((self.companions as u64).saturating_add(1))
    }

    /// Whether it could be that of a run on points of so many real numbers.
    pub fn fits(&self, reals: usize) -> bool {
        self.stage.step >= 0.0
            && (self.stage.step + self.least_step).is_finite()
            && check::decay("decay", self.decay).is_ok()
            && check::work(&[self.most_stages().max(1), self.stage.inner.saturating_add(1)]).is_ok()
            && self.quantile.is_none_or(|level| (0.0..=1.0).contains(&level))
            && (self.quantile.is_some() || !self.is_unprimed)
            && self.target.as_ref().is_none_or(|target| target.fits(reals))
            && self
                .gauge
                .probe
                .as_ref()
                .is_none_or(|probe| self.target.is_some() && probe.vector.len() == reals)
    }

    /// Why it ended with that status.
    pub fn reason(&self, status: Status) -> &'static str {
        match status {
            Status::Stalled if self.gauge.probe.is_some() => TOO_FLAT,
            Status::Stalled => {
                "the residuals did not come down to the accuracy. Under noise they cannot, and the point may \
                 still be near the least loss: compare the objective with the start's"
            }
            Status::BudgetExhausted => {
                "the stages ran out short of the accuracy; allow more, or ask for less"
            }
            Status::Completed if self.stages_left > 0 => {
                "the residuals show that the accuracy was reached"
            }
            _ => status.meaning(),
        }
    }

    /// Plans the next stage, after one that ended at x. `Some(status)` if there is none.
    pub fn advance<S: Scalar>(&mut self, x: &[S], metric: Option<&Metric>) -> Option<Status> {
        let stage_samples = self.stage_samples();
        let fitting_step = self.gauge.step(0.25);
        let step_before = self.stage.step;
        if let Some(level) = self.quantile {
            let step = REACH * self.gauge.step(level) * (self.companions as f64 + 1.0);
            self.stage.step =
                if step.is_normal() { step } else { step_before }.max(self.least_step);
        }
        let is_start = std::mem::take(&mut self.is_unprimed);
        let target = self.target.as_mut().filter(|_| !is_start);
        let finding = target.map(|target| {
            target.assess(x, &mut self.gauge, stage_samples, metric, self.quantile.is_some())
        });
        self.gauge.clear();
        let mut status = Status::Completed;
        match (finding, &mut self.target) {
            (Some(Finding::Reached), _) => return Some(Status::Completed),
            (Some(Finding::TooFlat), _) => return Some(Status::Stalled),
            (Some(Finding::Probing), _) => return None,
            (Some(finding), Some(target)) => {
                if let Finding::ShutOut(step) = finding {
                    self.least_step = (REACH * step * (self.companions as f64 + 1.0)).min(f64::MAX);
                    self.stage.step = self.least_step;
                }
                let is_held_open = self.stage.step == self.least_step;
                self.least_step *= if finding == Finding::Travelling { 1.0 } else { 0.5 };
                let lags = is_held_open
                    || finding == Finding::Travelling
                    || fitting_step > LAG * target.share * step_before;
                if lags && target.repeats_left > 0 {
                    target.repeats_left -= 1;
                    return None;
                } else if target.can_be_seen {
                    status = if lags { Status::Stalled } else { Status::BudgetExhausted };
                }
            }
            _ if is_start => return None,
            _ => {}
        }
        self.stages_left = self.stages_left.saturating_sub(1);
        if self.stages_left > 0 && self.quantile.is_none() {
            self.stage.step *= self.decay;
        }
        (self.stages_left == 0).then_some(status)
    }

    pub fn pass_extension(&mut self, tape: &mut Tape) {
        pass!(tape: self.quantile, self.is_unprimed, self.least_step, self.gauge.probe);
        self.target.iter_mut().for_each(|target| target.pass_extension(tape));
    }
}

/// The gauge is passed apart.
impl Taped for Restarts {
    fn pass(&mut self, tape: &mut Tape) {
        tape.one_of(&mut self.stage.output, &[Output::Random, Output::Average, Output::Last]);
        pass!(tape: self.stage.step, self.stage.inner, self.decay, self.stages_left, self.target);
    }
}
