//! Algorithm 5 of the step-decay paper.

use super::epmba::Epmba;
use super::inner_loop::Output;
use super::inner_loop::Staged;
use super::pmba::Pmba;
use super::run::Run;
use super::theory::Constants;
use crate::errors::check;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::{Problem, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Rpmba {
    first: Epmba,
    stages: usize,
    decay: f64,
}

impl Regularized for Rpmba {}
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
        Options::of(Rpmba { first, stages, decay: 0.5 })
    }

    /// Options that bring x₀ within the distance `accuracy` of the solutions, with no number to guess.
    /// They are [`Constants::practical_rpmba`] of [`Constants::estimate`].
    pub fn estimated<P: Problem<Scalar = S>>(
        problem: &P,
        x0: ArrayView1<'_, S>,
        accuracy: f64,
    ) -> Result<Self> {
        Ok(Constants::estimate(problem, x0, 0)?.practical_rpmba(accuracy)?.options())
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
    let Rpmba { first: mut ensemble, stages, decay } = options.method;
    check::count("stages", stages)?;
    check::decay("decay", decay)?;
    let run = Run::new(problem, x0, &options.run)?;
    let mut trace = ensemble.trace(&run, options, stages)?;
    let (mut x, mut end) = (run.start.clone(), None);
    while end.is_none() && trace.stages.len() < stages {
        end = ensemble.stage(&run, &model, &options.run, &mut x, &mut trace)?;
        let trial = &mut ensemble.trial.0;
        trial.step *= decay;
        trial.anchor_weight = (trial.anchor_weight / decay).min(f64::MAX);
        ensemble.radius *= decay;
    }
    run.finish(x, end, trace)
}
