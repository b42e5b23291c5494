//! Algorithm 2 of the step-decay paper.

use super::gauge::{Gauge, Gauging};
use super::inner_loop::{Output, Staged};
use super::restarts::{Restarts, Rmba};
use super::run::Run;
use super::theory::Constants;
use crate::engine::samples_per_step;
use crate::linalg::random;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::samples::{Access, Samples, pass};
use crate::{Problem, Result, Solution};
use ndarray::ArrayView1;

impl Regularized for Rmba {}
impl Sampled for Rmba {}
impl Batched for Rmba {}

impl Staged for Rmba {
    fn output(&mut self) -> &mut Output {
        &mut self.output
    }
}

/// The options of [`rmba`].
pub type RmbaOptions<'a, S> = Options<'a, S, Rmba>;

impl<S> RmbaOptions<'_, S> {
    /// First step size α₀, inner count K and number of stages T.
    pub fn new(step: f64, inner: usize, stages: usize) -> Self {
        Options::of(Rmba::new(step, inner, stages))
    }

    /// Options that bring x₀ within the distance `accuracy` of the solutions, with no number to guess.
    /// They are [`Constants::practical_rmba`] of [`Constants::estimate`].
    pub fn estimated<P: Problem<Scalar = S>>(
        problem: &P,
        x0: ArrayView1<'_, S>,
        accuracy: f64,
    ) -> Result<Self> {
        Ok(Constants::estimate(problem, x0, 0)?.practical_rmba(accuracy)?.options())
    }

    /// Departs from the paper: stops once the point is within the distance `accuracy` of the solutions,
    /// and repeats a stage whose residuals have not come down to its step. The repeats are at most 3T, and
    /// do not count as stages.
    ///
    /// The distance is read off 256 samples after each stage, so most losses must be zero at the answer. If
    /// absolute residuals with no penalty never show it, as under noise, the status is `Stalled`, or
    /// `BudgetExhausted` if more stages would help. Any other loss spends its repeats and is `Completed`.
    #[must_use]
    pub fn until(mut self, accuracy: f64) -> Self {
        self.method.accuracy = Some(accuracy);
        self
    }

    /// Multiplies the step by `decay`, in (0, 1], after each stage; the published value is 1/2.
    #[must_use]
    pub fn decay(mut self, decay: f64) -> Self {
        self.method.decay = decay;
        self
    }
}

/// The restarted model-based algorithm: x_(t+1) = [`mba`](crate::mba)(xₜ, 2⁻ᵗα₀, K) for t < T.
///
/// On a sharp, weakly convex problem, from a start near the solutions, each stage halves the
/// distance. α₀ is the first step size, K the steps in a stage and T the number of stages.
/// [`RmbaOptions::estimated`] finds them from the data, and [`theory`](crate::theory) gives those of the proofs.
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, algorithm 2.
///
/// ```
/// use sharpopt::{RmbaOptions, models::ProxLinear, problems::PhaseRetrieval, rmba, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(20, 160, 0.1, 1)?;
/// let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
/// let x0 = problem.initialize(0)?;
/// let options = RmbaOptions::estimated(&problem, x0.view(), 1e-8)?;
/// let solution = rmba(&problem, ProxLinear, x0.view(), &options)?;
/// assert!(solution.objective < solution.start_objective);
/// assert!(problem.distance(solution.point.view(), data.signal.view())? < 1e-8);
/// # Ok::<(), sharpopt::Error>(())
/// ```
pub fn rmba<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &RmbaOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    restart(problem, &model, x0, options.method, options)
}

pub(super) fn restart<P: Problem, Method>(
    problem: &P,
    model: &impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    method: Rmba,
    options: &Options<'_, P::Scalar, Method>,
) -> Result<Solution<P::Scalar>> {
    let (settings, data) = (&options.run, problem.data());
    let (run, per_step) = (Run::new(problem, x0, settings)?, samples_per_step(data, settings)?);
    let mut restarts = Restarts::new(method, (data, &run.regularizer), per_step, &run.start)?;
    let gauged_steps = restarts.gauged_samples().div_ceil(per_step);
    let mut trace = run
        .trace(options, &[restarts.most_stages(), method.inner.saturating_add(1 + gauged_steps)])?;
    let (mut engine, mut steps) = (run.engine(settings)?, run.model_steps(model, settings));
    let (mut x, mut rng, mut end) = (run.start.clone(), random::seeded(settings.seed, 0), None);
    while end.is_none() {
        let (stage, mut gauge) = (restarts.stage, Gauge::default());
        end = stage.run((&mut engine, &mut steps), &mut rng, &mut x, &mut trace)?;
        if end.is_none() && gauged_steps > 0 {
            if problem.access() == Access::Finite {
                let mut add = |i: usize, local| _ = gauge.add(data.outer(i), local);
                trace.samples += pass::subsample(data, &x, Gauge::SAMPLES / 2, &mut add);
            } else {
                let gauging = &mut Gauging(&mut gauge, data.state());
                end = engine.run(gauging, &mut x, gauged_steps as u64, &mut trace)?;
            }
        }
        end = end.or_else(|| run.end_stage(settings, (&x, stage.step), &mut trace));
        end = end.or_else(|| restarts.advance(&x, gauge));
    }
    run.finish(x, end, trace)
}
