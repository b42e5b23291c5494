//! Algorithm 5 of the step-decay paper.

use super::epmba::Epmba;
use super::gauge::Gauge;
use super::inner_loop::Output;
use super::inner_loop::Staged;
use super::pmba::Pmba;
use super::run::Run;
use super::target::{Finding, TOO_FLAT, Target};
use super::theory::Estimates;
use crate::engine::samples_per_step;
use crate::errors::check;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled, Settings};
use crate::{Problem, Result, Solution, Status};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Rpmba {
    pub(super) first: Epmba,
    pub(super) stages: usize,
    /// The same two for no metric, if they were estimated in one.
    euclidean: Option<(Epmba, usize)>,
    decay: f64,
    /// What a practical plan is for.
    pub(super) accuracy: Option<f64>,
}

impl Regularized for Rpmba {
    fn leave_metric(&mut self) -> bool {
        let Some((first, stages)) = self.euclidean.take() else { return false };
        let output = *self.output();
        *self = Rpmba { first, stages, ..*self };
        *self.output() = output;
        true
    }
}
impl Sampled for Rpmba {}
impl Batched for Rpmba {}

impl Staged for Rpmba {
    fn output(&mut self) -> &mut Output {
        &mut self.first.trial.0.output
    }
}

/// The options of [`rpmba`].
pub type RpmbaOptions<'a, S> = Options<'a, S, Rpmba>;

impl<S> RpmbaOptions<'_, S> {
    /// [`epmba`](crate::epmba)'s α₀, K, ρ₀, M and ε₀ for the first stage, then the number of stages T.
    pub fn new(
        step: f64,
        inner: usize,
        anchor_weight: f64,
        trials: usize,
        radius: f64,
        stages: usize,
    ) -> Self {
        let first = Epmba { trial: Pmba::new(step, inner, anchor_weight), trials, radius };
        Options::of(Rpmba { first, stages, euclidean: None, decay: 0.5, accuracy: None })
    }

    /// Options that bring x₀ within the distance `accuracy` of the solutions, with no number to guess.
    /// They are the [practical plan](crate::theory::Constants::practical_rpmba), made as
    /// [`RmbaOptions::estimated`](crate::RmbaOptions::estimated) makes its own.
    pub fn estimated<P: Problem<Scalar = S>>(
        problem: &P,
        x0: ArrayView1<'_, S>,
        accuracy: f64,
    ) -> Result<Self> {
        let estimates = Estimates::new(problem, x0)?;
        let euclidean = estimates.euclidean.practical_rpmba(accuracy)?.options();
        let Some((metric, constants)) = estimates.in_metric else { return Ok(euclidean) };
        let plan = constants.practical_rpmba(accuracy / metric.most_magnification())?;
        let mut options = plan.options().metric(metric);
        options.method.accuracy = Some(accuracy);
        options.method.euclidean = Some((euclidean.method.first, euclidean.method.stages));
        Ok(options)
    }

    /// Multiplies α and ε, and divides ρ, by `decay` after each stage; the published value is 1/2.
    #[must_use]
    pub fn decay(mut self, decay: f64) -> Self {
        self.method.decay = decay;
        self
    }
}

/// The restarted ensemble: x_(t+1) = [`epmba`](crate::epmba)(xₜ, 2⁻ᵗα₀, K, 2ᵗρ₀, M, 2⁻ᵗε₀) for
/// t < T. A stage with no majority ends the run.
///
/// It converges linearly with any chosen probability; [`theory`](crate::theory) gives the
/// parameters and their cost.
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, algorithm 5.
pub fn rpmba<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &RpmbaOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let Rpmba { first: mut ensemble, stages, decay, accuracy, .. } = options.method;
    let settings = &options.run;
    check::count("stages", stages)?;
    check::decay("decay", decay)?;
    let run = Run::new(problem, x0, settings)?;
    let mut trace = ensemble.trace(&run, options, stages)?;
    let mut x = run.start.clone();
    let target =
        accuracy.map(|accuracy| Target::new(accuracy, problem.data(), &run.regularizer, &x));
    let mut target = target.transpose()?.filter(|target| target.can_be_seen);
    let mut engine = run.engine(&Settings { keeps_samples: false, ..settings.clone() })?;
    let stage_samples =
        (ensemble.trial.0.inner as u64 + 1) * samples_per_step(problem.data(), settings)? as u64;
    let mut gauge = Gauge::default();
    let mut end = None;
    while end.is_none() {
        if gauge.probe.is_none() {
            end = ensemble.stage(&run, &model, settings, &mut x, &mut trace)?;
            let trial = &mut ensemble.trial.0;
            trial.step *= decay;
            trial.anchor_weight = (trial.anchor_weight / decay).min(f64::MAX);
            ensemble.radius *= decay;
        }
        let is_last = trace.stages.len() == stages;
        let Some(target) = target.as_mut().filter(|_| end.is_none()) else {
            end = end.or(is_last.then_some(Status::Completed));
            continue;
        };
        gauge.clear();
        end = gauge.read(problem, &mut engine, settings, &mut x, &mut trace)?;
        end = end.or_else(|| {
            match target.assess(&x, &mut gauge, stage_samples, settings.metric.as_deref(), false) {
                Finding::Reached => Some(Status::Completed),
                Finding::TooFlat => Some(Status::Stalled),
                Finding::Probing => None,
                Finding::Travelling | Finding::Hovering | Finding::ShutOut(_) => {
                    is_last.then_some(Status::Stalled)
                }
            }
        });
    }
    let mut solution = run.finish(x, end, trace)?;
    if solution.status == Status::Stalled && gauge.probe.is_some() {
        solution.reason = TOO_FLAT.into();
    }
    Ok(solution)
}
