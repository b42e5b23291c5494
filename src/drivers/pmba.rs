//! Algorithm 3 of the step-decay paper.

use super::inner_loop::Staged;
use super::inner_loop::{InnerLoop, Output};
use super::run::Run;
use crate::errors::check;
use crate::linalg::random;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled, Settings};
use crate::run::progress::Trace;
use crate::{Problem, Result, Solution, Status};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Pmba(pub(super) InnerLoop);

impl Regularized for Pmba {}
impl Sampled for Pmba {}
impl Batched for Pmba {}

impl Staged for Pmba {
    fn output(&mut self) -> &mut Output {
        &mut self.0.output
    }
}

/// The options of [`pmba`].
pub type PmbaOptions<'a, S> = Options<'a, S, Pmba>;

impl<S> PmbaOptions<'_, S> {
    /// Step size α, inner count K and the anchor's weight ρ, which the theory wants above the weak
    /// convexity.
    pub fn new(step: f64, inner: usize, anchor_weight: f64) -> Self {
        Options::of(Pmba::new(step, inner, anchor_weight))
    }
}

/// The proximal model-based algorithm: [`mba`](crate::mba) with (ρ/2)‖y − x₀‖² added to every
/// subproblem, which pulls each step towards the *anchor* x₀. It approximates the proximal point of x₀.
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, algorithm 3.
pub fn pmba<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &PmbaOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let method = options.method;
    method.validate()?;
    let run = Run::new(problem, x0, &options.run)?;
    let mut trace = run.trace(options, &[method.0.inner.saturating_add(1)])?;
    let mut x = run.start.clone();
    let end = method.run(&run, &model, &options.run, &mut x, &mut trace)?;
    let end = end.or_else(|| run.end_stage(&options.run, (&x, method.0.step), &mut trace));
    run.finish(x, end, trace)
}

impl Pmba {
    pub(super) fn new(step: f64, inner: usize, anchor_weight: f64) -> Self {
        Pmba(InnerLoop { step, anchor_weight, inner, output: Output::Random })
    }

    pub(super) fn validate(self) -> Result<()> {
        check::positive("step", self.0.step)?;
        check::positive("anchor_weight", self.0.anchor_weight)
    }

    /// One run with its own samples, anchored at x.
    pub(super) fn run<P: Problem>(
        self,
        run: &Run<'_, P>,
        model: &impl Model,
        settings: &Settings,
        x: &mut [P::Scalar],
        trace: &mut Trace<'_, P::Scalar>,
    ) -> Result<Option<Status>> {
        let (mut engine, mut steps) = (run.engine(settings)?, run.model_steps(model, settings));
        self.0.run((&mut engine, &mut steps), &mut random::seeded(settings.seed, 0), x, trace)
    }
}
