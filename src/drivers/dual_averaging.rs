//! Regularized dual averaging.

use super::run::Run;
use crate::engine::{Fault, Stepped, Stepper};
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::support::Support;
use crate::run::options::{Options, Regularized, Sampled};
use crate::samples::Samples;
use crate::samples::{support_bound, support_of};
use crate::{Problem, Regularizer, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct DualAveraging {
    step: f64,
    iterations: usize,
}

impl Regularized for DualAveraging {}
impl Sampled for DualAveraging {}

/// The options of [`dual_averaging`].
pub type DualAveragingOptions<'a, S> = Options<'a, S, DualAveraging>;

impl<S> DualAveragingOptions<'_, S> {
    /// Step size α, which is 1/γ in the paper, and the number of steps.
    pub fn new(step: f64, iterations: usize) -> Self {
        Options::of(DualAveraging { step, iterations })
    }
}

/// Regularized dual averaging: with ḡₜ the mean of the first t subgradients,
///
/// x_(t+1) = argmin ⟨ḡₜ, y⟩ + r(y) + ‖y − x₀‖²/(2α√t).
///
/// It is for convex problems. It converges sublinearly, but under an ℓ₁ penalty its iterates have
/// exact zeros.
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, equation (5.2).
pub fn dual_averaging<P: Problem>(
    problem: &P,
    x0: ArrayView1<'_, P::Scalar>,
    options: &DualAveragingOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let DualAveraging { step, iterations } = options.method;
    check::positive("step", step)?;
    check::count("iterations", iterations)?;
    let run = Run::new(problem, x0, &options.run)?;
    let mut trace = run.trace(options, &[iterations])?;
    let mut x = run.start.clone();
    let sum = Sum {
        regularizer: &run.regularizer,
        start: &run.start,
        step,
        taken: 0.0,
        gradients: vec![Element::of(0.0); x.len()],
    };
    let support = Vec::with_capacity(support_bound(problem.data()).unwrap_or(0));
    let mut steps = AveragedSteps { sum, state: problem.data().state(), support };
    let end = run.engine(&options.run)?.run(&mut steps, &mut x, iterations as u64, &mut trace)?;
    let end = end.or_else(|| run.end_stage(&options.run, (&x, step), &mut trace));
    run.finish(x, end, trace)
}

/// The summed subgradients, from which any coordinate of the iterate can be had when it is needed.
struct Sum<'a, S> {
    regularizer: &'a Regularizer,
    start: &'a [S],
    step: f64,
    taken: f64,
    gradients: Vec<S>,
}

impl<S: crate::Scalar> Sum<'_, S> {
    fn write_iterate(&self, x: &mut [S], support: Support<'_>) {
        let weight = self.step / self.taken.max(1.0).sqrt();
        support.update(x, self.start, &self.gradients, |_, start, sum| start - sum.times(weight));
        self.regularizer.prox(weight * self.taken, x, support);
    }
}

struct AveragedSteps<'a, D: Samples> {
    sum: Sum<'a, D::Number>,
    state: D::State,
    support: Vec<usize>,
}

impl<D: Samples> Stepper<D> for AveragedSteps<'_, D> {
    fn step_through(&mut self, data: &D, indices: &[usize], x: &mut [D::Number]) -> Stepped {
        for &i in indices {
            let support = if self.sum.regularizer.is_separable() {
                support_of(data, i, &mut self.support)
            } else {
                Support::All
            };
            self.sum.write_iterate(x, support);
            let local = Fault::check(i, data.linearize(i, x, &mut self.state))?;
            data.add_gradient(
                &self.state,
                data.outer(i).slope(local.value),
                &mut self.sum.gradients,
            );
            self.sum.taken += 1.0;
        }
        Ok(())
    }

    fn settle(&mut self, x: &mut [D::Number]) {
        self.sum.write_iterate(x, Support::All);
    }
}
