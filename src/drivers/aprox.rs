//! Model steps with polynomial decay.

use super::run::Run;
use crate::engine::Schedule;
use crate::errors::check;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::{Problem, Result, Solution, Status};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Aprox {
    schedule: Schedule,
    iterations: usize,
}

impl Regularized for Aprox {}
impl Sampled for Aprox {}
impl Batched for Aprox {}

/// The options of [`aprox`].
pub type AproxOptions<'a, S> = Options<'a, S, Aprox>;

impl<S> AproxOptions<'_, S> {
    /// First step size α₀, the power β in [0, 1], and the number of steps.
    pub fn new(step: f64, power: f64, iterations: usize) -> Self {
        Options::of(Aprox { schedule: Schedule { step, power, ..Schedule::default() }, iterations })
    }

    /// Whether to return the mean of the iterates instead of the last; the default is not to.
    #[must_use]
    pub fn average(mut self, average: bool) -> Self {
        self.method.schedule.average = average;
        self
    }
}

/// The aProx family: step k is a model step of size α₀·k^−β.
///
/// With a model that respects the loss's lower bound, such as `Clipped`, it is stable for α₀ over
/// many decades, and converges linearly where every sample can be fitted. The theory wants β in
/// (1/2, 1).
///
/// Source: Asi and Duchi, *The importance of better models in stochastic optimization*.
pub fn aprox<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &AproxOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let Aprox { schedule, iterations } = options.method;
    check::positive("step", schedule.step)?;
    check::require(
        (0.0..=1.0).contains(&schedule.power),
        "power",
        schedule.power,
        "lie between 0 and 1",
    )?;
    check::count("iterations", iterations)?;
    let run = Run::new(problem, x0, &options.run.regularizer)?;
    let mut trace = run.trace(options, &[iterations])?;
    let (mut engine, mut steps) =
        (run.engine(&options.run)?, run.model_steps(&model, &options.run));
    let mut x = run.start.clone();
    steps.begin(schedule, &x);
    let end = engine.run(&mut steps, &mut x, iterations as u64, &mut trace)?;
    if end != Some(Status::Diverged) {
        steps.take_average(&mut x);
    }
    let end = end.or_else(|| trace.end_stage(&x, schedule.step, None));
    run.finish(x, end, trace)
}
