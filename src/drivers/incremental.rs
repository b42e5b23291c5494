//! Passes in order, with a step that decays by the epoch.

use super::run::Run;
use crate::engine::Schedule;
use crate::errors::check;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::{FiniteProblem, Order, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Incremental {
    step: f64,
    decay: f64,
    epochs: usize,
}

impl Regularized for Incremental {}
impl Sampled for Incremental {}
impl Batched for Incremental {}

/// The options of [`incremental`].
pub type IncrementalOptions<'a, S> = Options<'a, S, Incremental>;

impl<S> IncrementalOptions<'_, S> {
    /// First step size μ₀, decay ρ in (0, 1] and number of epochs. The order starts as cyclic.
    pub fn new(step: f64, decay: f64, epochs: usize) -> Self {
        Options::of(Incremental { step, decay, epochs }).order(Order::Cyclic)
    }
}

/// The incremental methods: epoch k takes a model step of size μ₀ρᵏ on each sample in turn.
///
/// The models `Subgradient`, `ProximalPoint` and `ProxLinear` give the paper's three methods, and
/// [`Order::Uniform`] gives their stochastic counterparts. On a sharp, weakly convex problem the
/// distance falls like ρᵏ; [`theory`](crate::theory) has the rule that guarantees it.
///
/// Source: Li, Zhu, So and Lee, *Incremental methods for weakly convex optimization*.
pub fn incremental<P: FiniteProblem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &IncrementalOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let Incremental { mut step, decay, epochs } = options.method;
    check::positive("step", step)?;
    check::decay("decay", decay)?;
    check::count("epochs", epochs)?;
    let run = Run::new(problem, x0, &options.run)?;
    let (mut engine, mut steps) =
        (run.engine(&options.run)?, run.model_steps(&model, &options.run));
    let epoch = engine.steps_per_pass();
    let mut trace = run.trace(options, &[epochs, epoch])?;
    let (mut x, mut end) = (run.start.clone(), None);
    while end.is_none() && trace.stages.len() < epochs {
        steps.begin(Schedule { step, ..Schedule::default() }, &x);
        end = engine.run(&mut steps, &mut x, epoch as u64, &mut trace)?;
        end = end.or_else(|| run.end_stage(&options.run, (&x, step), &mut trace));
        step *= decay;
    }
    run.finish(x, end, trace)
}
