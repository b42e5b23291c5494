//! Model steps with polynomial decay.

use super::Output;
use super::run::Run;
use crate::engine::{Averaging, Schedule};
use crate::errors::check;
use crate::linalg::random;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::{Problem, Result, Solution, Status};
use ndarray::ArrayView1;
use rand::RngExt;

#[derive(Clone, Copy, Debug)]
pub struct Aprox {
    schedule: Schedule,
    iterations: usize,
    is_stopped_at_random: bool,
}

impl Regularized for Aprox {}
impl Sampled for Aprox {}
impl Batched for Aprox {}

/// The options of [`aprox`].
pub type AproxOptions<'a, S> = Options<'a, S, Aprox>;

impl<S> AproxOptions<'_, S> {
    /// First step size α₀, the power β in [0, 1], and the number of steps.
    pub fn new(step: f64, power: f64, iterations: usize) -> Self {
        let schedule = Schedule { step, power, ..Schedule::default() };
        Options::of(Aprox { schedule, iterations, is_stopped_at_random: false })
    }

    /// Whether to return the mean of the iterates instead of the last; the default is not to.
    #[must_use]
    pub fn average(mut self, average: bool) -> Self {
        self.method.schedule.averaging = if average { Averaging::Uniform } else { Averaging::None };
        self.method.is_stopped_at_random = false;
        self
    }

    /// Weighs each iterate xₖ, from the start x₁ to the last, by the size αₖ of the step from it.
    ///
    /// [`Output::Average`] returns Σαₖxₖ/Σαₖ, whose objective proposition 1 bounds on a convex problem.
    /// [`Output::Random`] stops at xₖ with a probability proportional to αₖ, whose stationarity
    /// theorem 2 bounds on a weakly convex one. [`Output::Last`] is the default.
    #[must_use]
    pub fn step_weighted(mut self, output: Output) -> Self {
        self.method.schedule.averaging =
            if output == Output::Average { Averaging::ByStep } else { Averaging::None };
        self.method.is_stopped_at_random = output == Output::Random;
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
    let Aprox { schedule, iterations, is_stopped_at_random } = options.method;
    check::positive("step", schedule.step)?;
    check::require(
        (0.0..=1.0).contains(&schedule.power),
        "power",
        schedule.power,
        "lie between 0 and 1",
    )?;
    check::count("iterations", iterations)?;
    let run = Run::new(problem, x0, &options.run)?;
    let mut trace = run.trace(options, &[iterations])?;
    let (mut engine, mut steps) =
        (run.engine(&options.run)?, run.model_steps(&model, &options.run));
    let mut x = run.start.clone();
    steps.begin(schedule, &x);
    let count = if is_stopped_at_random {
        weighted_count(schedule.power, iterations as u64, options.run.seed)
    } else {
        iterations as u64
    };
    let end = engine.run(&mut steps, &mut x, count, &mut trace)?;
    if end != Some(Status::Diverged) {
        steps.take_average(&mut x);
    }
    let end = end.or_else(|| run.end_stage(&options.run, (&x, schedule.step), &mut trace));
    run.finish(x, end, trace)
}

/// A number k from 0 to `most`, with a probability proportional to (k + 1)^−`power`.
fn weighted_count(power: f64, most: u64, seed: u64) -> u64 {
    // Rejection from the weights 2^(−j·power) on each stretch 2ʲ ≤ k + 1 < 2ʲ⁺¹, which are within a
    // factor of two.
    let (rng, stretches) = (&mut random::seeded(seed, 0), (most + 1).ilog2() + 1);
    let heaviest = f64::from(stretches - 1) * (1.0 - power);
    loop {
        let j = rng.random_range(0..stretches);
        let number = rng.random_range(1u64 << j..2 << j);
        let chance = (f64::from(j) - heaviest).exp2() * (number as f64).powf(-power);
        if number <= most + 1 && rng.random::<f64>() < chance {
            return number - 1;
        }
    }
}
