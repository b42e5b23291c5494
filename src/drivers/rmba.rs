//! Algorithm 2 of the step-decay paper.

use super::mba::Staged;
use super::mba::{InnerLoop, Output};
use super::run::Run;
use crate::errors::check;
use crate::linalg::random;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::{Problem, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Rmba {
    step: f64,
    inner: usize,
    stages: usize,
    decay: f64,
    pub(super) output: Output,
}

impl Rmba {
    pub(super) fn new(step: f64, inner: usize, stages: usize) -> Self {
        Rmba { step, inner, stages, decay: 0.5, output: Output::Random }
    }
}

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
/// distance. [`theory`](crate::theory) gives α₀, K and T that guarantee it.
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, algorithm 2.
///
/// ```
/// use sharpopt::{RmbaOptions, models::ProxLinear, problems::PhaseRetrieval, rmba, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(20, 160, 0.1, 1)?;
/// let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
/// let x0 = synthetic::point_near(data.signal.view(), 0.25, 2)?;
/// let options = RmbaOptions::new(5e-4, 10_000, 15).seed(7);
/// let solution = rmba(&problem, ProxLinear, x0.view(), &options)?;
/// assert!(problem.distance(solution.point.view(), data.signal.view())? < 1e-5);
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
    Rmba { mut step, inner, stages, decay, output }: Rmba,
    options: &Options<'_, P::Scalar, Method>,
) -> Result<Solution<P::Scalar>> {
    check::positive("step", step)?;
    check::count("stages", stages)?;
    check::decay("decay", decay)?;
    let run = Run::new(problem, x0, &options.run.regularizer)?;
    let mut trace = run.trace(options, &[stages, inner.saturating_add(1)])?;
    let (mut engine, mut steps) = (run.engine(&options.run)?, run.model_steps(model, &options.run));
    let (mut x, mut rng, mut end) = (run.start.clone(), random::seeded(options.run.seed, 0), None);
    while end.is_none() && trace.stages.len() < stages {
        let stage = InnerLoop { step, anchor_weight: 0.0, inner, output };
        end = stage.run((&mut engine, &mut steps), &mut rng, &mut x, &mut trace)?;
        end = end.or_else(|| trace.end_stage(&x, step, None));
        step *= decay;
    }
    run.finish(x, end, trace)
}
