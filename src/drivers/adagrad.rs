//! Model steps in AdaGrad's diagonal metric.

use super::run::Run;
use crate::engine::{Fault, Stepped, Stepper};
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::models::{Model, Sample};
use crate::run::options::{Options, Sampled};
use crate::samples::Samples;
use crate::samples::{support_bound, support_of};
use crate::{Error, Problem, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Adagrad {
    step: f64,
    iterations: usize,
}

impl Sampled for Adagrad {}

/// The options of [`adagrad`].
pub type AdagradOptions<'a, S> = Options<'a, S, Adagrad>;

impl<S> AdagradOptions<'_, S> {
    /// Step size α and the number of steps.
    pub fn new(step: f64, iterations: usize) -> Self {
        Options::of(Adagrad { step, iterations })
    }
}

/// AdaGrad with any model but the proximal ones: step k minimizes the model plus
/// (y − x)ᵀHₖ(y − x)/(2α), where Hₖ is the root of the summed squares of the subgradients so far,
/// coordinate by coordinate.
///
/// `Subgradient` gives plain AdaGrad, and `Clipped` gives truncated AdaGrad. The problem must have
/// no penalty or constraint.
///
/// Source: Asi and Duchi, *The importance of better models in stochastic optimization*.
pub fn adagrad<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &AdagradOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let Adagrad { step, iterations } = options.method;
    check::positive("step", step)?;
    check::count("iterations", iterations)?;
    let run = Run::new(problem, x0, &options.run)?;
    if !run.regularizer.is_none() {
        return Err(Error::unsupported(
            "`adagrad` has no exact step with a penalty or constraint; use `aprox`",
        ));
    }
    let mut trace = run.trace(options, &[iterations])?;
    let mut x = run.start.clone();
    let zeros = || vec![P::Scalar::of(0.0); x.len()];
    let (state, support) =
        (problem.data().state(), Vec::with_capacity(support_bound(problem.data()).unwrap_or(0)));
    let mut steps =
        ScaledSteps { model: &model, step, state, support, squares: zeros(), gradient: zeros() };
    let end = run.engine(&options.run)?.run(&mut steps, &mut x, iterations as u64, &mut trace)?;
    let end = end.or_else(|| run.end_stage(&options.run, (&x, step), &mut trace));
    run.finish(x, end, trace)
}

struct ScaledSteps<'a, D: Samples> {
    model: &'a dyn Model,
    step: f64,
    state: D::State,
    support: Vec<usize>,
    /// The diagonal of H², in the real parts.
    squares: Vec<D::Number>,
    gradient: Vec<D::Number>,
}

impl<D: Samples> Stepper<D> for ScaledSteps<'_, D> {
    fn step_through(&mut self, data: &D, indices: &[usize], x: &mut [D::Number]) -> Stepped {
        let Self { state, squares, gradient, step, .. } = self;
        for &i in indices {
            let sample = Sample {
                local: Fault::check(i, data.linearize(i, x, state))?,
                outer: data.outer(i),
                step: *step,
            };
            let form = self.model.approximate(&sample).0.checked()?;
            if !form.is_scalar() {
                return Err(Error::unsupported(
                    "`adagrad` has no exact proximal step, nor a vector's prox-linear one; use `Clipped`",
                )
                .into());
            }
            let support = support_of(data, i, &mut self.support);
            support.map(gradient, |_, _| Element::of(0.0));
            data.add_gradient(state, 1.0, gradient);
            let weight = sample.slope().powi(2);
            support.update(squares, gradient, gradient, |sum, g, _| {
                sum + Element::of(weight * g.squared())
            });
            support.update(gradient, squares, squares, |g, sum, _| {
                g.times(if sum.real_part() > 0.0 { *step / sum.real_part().sqrt() } else { 0.0 })
            });
            let reach = data.dot_gradient(state, gradient);
            let multiplier = form.multiplier(|s| sample.residual() - s * reach);
            support.update(x, gradient, gradient, |x, scaled, _| x - scaled.times(multiplier));
        }
        Ok(())
    }
}
