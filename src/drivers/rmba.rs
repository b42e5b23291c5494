//! Algorithm 2 of the step-decay paper.

use super::inner_loop::{Output, Staged};
use super::restarts::{Restarts, Rmba};
use super::run::Run;
use super::theory::Estimates;
use crate::engine::samples_per_step;
use crate::linalg::random;
use crate::linalg::scalar::Element;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::{Problem, Result, Solution};
use ndarray::ArrayView1;

impl Regularized for Rmba {
    fn leave_metric(&mut self) -> bool {
        self.euclidean.take().map(|sizes| self.sizes = sizes).is_some()
    }
}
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
    /// They are the [practical plan](crate::theory::Constants::practical_rmba) for
    /// [estimated constants](crate::theory::Constants::estimate).
    ///
    /// Where the rows are far from isotropic, as columns in their own units are, both are in an
    /// [estimated metric](crate::Metric::estimate). Adding a regularizer goes back to no metric.
    pub fn estimated<P: Problem<Scalar = S>>(
        problem: &P,
        x0: ArrayView1<'_, S>,
        accuracy: f64,
    ) -> Result<Self> {
        let estimates = Estimates::new(problem, x0)?;
        let euclidean = estimates.euclidean.practical_rmba(accuracy)?.options();
        let Some((metric, constants)) = estimates.in_metric else { return Ok(euclidean) };
        let plan = constants.practical_rmba(accuracy / metric.most_magnification())?;
        let mut options = plan.options().metric(metric).until(accuracy);
        options.method.euclidean = Some(euclidean.method.sizes);
        Ok(options)
    }

    /// Departs from the paper: stops once the point is within the distance `accuracy` of the solutions,
    /// and repeats a stage whose residuals have not come down to its step. The repeats are at most 3T, and
    /// do not count as stages.
    ///
    /// The distance is read off 256 samples after each stage, so most losses must be zero at the answer. If
    /// absolute residuals with no penalty never show it, as under noise, the status is `Stalled`, or
    /// `BudgetExhausted` if more stages would help. Any other loss spends its repeats and is `Completed`.
    ///
    /// Small residuals say nothing of a direction that the rows barely see. So before the run claims the
    /// accuracy it measures its flattest direction, which takes about 100 samples for each unknown. An unknown that
    /// none of those samples sees, as in a stream's column that is zero so far, stays where it began.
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

    /// Departs from the paper: reads each stage's step size off 256 samples, in place of α₀ and the decay.
    /// It is a quarter of a low quantile of f/‖g‖², the step size that would fit a sample of loss f and
    /// subgradient g at once.
    ///
    /// The steps then shrink as fast as the inliers' residuals and no faster, which a
    /// [`Gated`](crate::models::Gated) model needs. Under noise they stop shrinking. With [`until`](Self::until)
    /// they grow again if the gate has shut out all the samples that see some part of the answer.
    #[must_use]
    pub fn quantile_steps(mut self) -> Self {
        self.method.follows_quantile = true;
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
    let settings = &options.run;
    let run = Run::new(problem, x0, settings)?;
    let mut restarts = Restarts::new(method, &run, settings)?;
    let gauged_steps =
        restarts.gauged_samples().div_ceil(samples_per_step(problem.data(), settings)?);
    let stage_steps = method.sizes.inner.saturating_add(1 + gauged_steps);
    let mut trace = run.trace(options, &[restarts.most_stages(), stage_steps])?;
    trace.budget =
        trace.budget.saturating_add(restarts.most_probed(run.start.len() * P::Scalar::PARTS));
    let mut engine = run.engine(settings)?;
    let mut steps = run.model_steps(model, settings);
    let mut x = run.start.clone();
    let mut rng = random::seeded(settings.seed, 0);
    let mut end = None;
    while end.is_none() {
        let stage = restarts.takes_steps().then_some(restarts.stage);
        if let Some(stage) = stage {
            end = stage.run((&mut engine, &mut steps), &mut rng, &mut x, &mut trace)?;
        }
        if end.is_none() && gauged_steps > 0 {
            end = restarts.gauge.read(problem, &mut engine, settings, &mut x, &mut trace)?;
        }
        end = end.or_else(|| run.end_stage(settings, (&x, stage?.step), &mut trace));
        end = end.or_else(|| restarts.advance(&x, settings.metric.as_deref()));
    }
    let solution = run.finish(x, end, trace)?;
    Ok(Solution { reason: restarts.reason(solution.status).into(), ..solution })
}
