//! Repeated minimization of a model of the whole sum: the loop behind the full prox-linear and
//! proximal gradient methods and the Moreau envelope.

use super::linearized::LinearizedSolver;
use super::run::Run;
use super::stationary::{SIZE_PASSES, finds_lower, suspects, term_sizes};
use crate::errors::check;
use crate::linalg::scalar::{Element, reals};
use crate::linalg::support::Support;
use crate::linalg::{add_scaled, all_finite, distance, inner, norm};
use crate::run::progress::Trace;
use crate::samples::Samples;
use crate::samples::pass;
use crate::{FiniteProblem, Options, Result, Solution, Status};
use ndarray::ArrayView1;

/// Subproblems in a row that may defeat the inner solver.
const MOST_INACCURATE_STEPS: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(super) struct ModelDescent {
    pub step: f64,
    pub iterations: usize,
    /// Whether to halve the step until the model bounds the loss, and try a longer one next time.
    pub backtracking: bool,
    /// The weight of (ρ/2)‖y − x₀‖².
    pub anchor_weight: f64,
    /// The prox-linear model if true, and the linear model otherwise.
    pub composite: bool,
}

impl ModelDescent {
    pub fn new(step: f64, iterations: usize, composite: bool) -> Self {
        ModelDescent { step, iterations, backtracking: false, anchor_weight: 0.0, composite }
    }

    pub fn solve<P: FiniteProblem, Method>(
        self,
        problem: &P,
        x0: ArrayView1<'_, P::Scalar>,
        options: &Options<'_, P::Scalar, Method>,
    ) -> Result<Solution<P::Scalar>> {
        let run = Run::new(problem, x0, &options.run)?;
        let mut trace = run.trace(options, &[self.iterations, problem.data().count()])?;
        let (x, end) = self.run(&run, &mut trace)?;
        run.finish(x, end, trace)
    }

    /// Returns the last point, and `Converged` if a step no longer moves it.
    pub fn run<P: FiniteProblem>(
        mut self,
        run: &Run<'_, P>,
        trace: &mut Trace<'_, P::Scalar>,
    ) -> Result<(Vec<P::Scalar>, Option<Status>)> {
        check::positive("step", self.step)?;
        check::count("iterations", self.iterations)?;
        let (data, rounding) = (run.problem.data(), 64.0 * P::Scalar::PRECISION);
        if data.outer(0) == crate::samples::Outer::Norm {
            return Err(crate::Error::unsupported(
                "vector residuals have no full-batch prox-linear step; use `full_subgradient`",
            ));
        }
        let mut solver = self.composite.then(|| LinearizedSolver::new(data, &run.regularizer));
        let [mut x, mut y, mut centre, mut gradient, mut next_gradient] =
            [(); 5].map(|()| run.start.clone());
        let mut loss = pass::mean_loss(data, &x, &mut gradient, run.start_size)?;
        let (mut evaluations, mut shortened, mut inaccurate) = (1, false, 0);
        while trace.stages.len() < self.iterations {
            let step = (self.step.recip() + self.anchor_weight).recip();
            let pull = step * self.anchor_weight;
            Support::All
                .update(&mut centre, &x, &run.start, |_, x, start| x + (start - x).times(pull));
            let (model, accurate) = if let Some(solver) = &mut solver {
                solver.solve((&x, loss), &centre, step, &mut y)
            } else {
                y.copy_from_slice(&centre);
                add_scaled(-step, &gradient, &mut y);
                run.regularizer.prox(step, &mut y, Support::All);
                Support::All.update(&mut centre, &y, &x, |_, y, x| y - x);
                (loss + inner(&gradient, &centre), true)
            };
            let next_loss = if all_finite(&y) {
                pass::mean_loss(data, &y, &mut next_gradient, run.start_size)?
            } else {
                f64::NAN
            };
            evaluations += 1;
            trace.samples = (evaluations + solver.as_ref().map_or(0, |solver| solver.passes))
                * data.count() as u64;
            inaccurate = if accurate { 0 } else { inaccurate + 1 };
            if inaccurate > MOST_INACCURATE_STEPS {
                return Ok((x, Some(Status::Stalled)));
            }
            let moved = distance(&x, &y);
            let bounded =
                next_loss <= model + moved * moved / (2.0 * self.step) + rounding * loss.abs();
            if self.backtracking && !bounded && loss.is_finite() && self.step > f64::MIN_POSITIVE {
                (self.step, shortened) =
                    (self.step * if accurate && next_loss.is_finite() { 0.5 } else { 0.01 }, true);
                continue;
            }
            if !next_loss.is_finite() {
                return Ok((x, Some(Status::Diverged)));
            }
            std::mem::swap(&mut x, &mut y);
            std::mem::swap(&mut gradient, &mut next_gradient);
            loss = next_loss;
            if let Some(stop) =
                trace.end_stage(&x, self.step, Some(loss + run.regularizer.value(&x)))
            {
                return Ok((x, Some(stop)));
            }
            if moved <= rounding * norm(&x) {
                let is_proved = accurate
                    && self.is_stationary(run, (&y, &x), (loss, &gradient), step, trace)?;
                return Ok((x, Some(if is_proved { Status::Converged } else { Status::Stalled })));
            }
            // Lengthen only on evidence that rounding cannot fake.
            if self.backtracking
                && !std::mem::take(&mut shortened)
                && moved * moved / self.step > 16.0 * rounding * loss.abs()
            {
                self.step *= 1.5;
            }
        }
        Ok((x, None))
    }

    /// Whether a step of size `step` from `before` to x, which has hardly moved, shows x to be stationary.
    fn is_stationary<P: FiniteProblem>(
        &self,
        run: &Run<'_, P>,
        (before, x): (&[P::Scalar], &[P::Scalar]),
        (loss, gradient): (f64, &[P::Scalar]),
        step: f64,
        trace: &mut Trace<'_, P::Scalar>,
    ) -> Result<bool> {
        let (data, rounding) = (run.problem.data(), 64.0 * P::Scalar::PRECISION);
        let (sizes, mut passes) = (term_sizes(data, x), SIZE_PASSES);
        let ([before, at], penalty) = ([before, x].map(reals), run.regularizer.penalty());
        // The move over the step is what is left of the coordinate's subgradient, so far as rounding shows it.
        let suspects = suspects(&sizes, |j| {
            let size = sizes[j] + penalty.l1 + (penalty.l2 + self.anchor_weight) * at[j].modulus();
            let unseen = (at[j] - before[j]).modulus() + P::Scalar::PRECISION * at[j].modulus();
            size > 0.0 && unseen > rounding.sqrt() * step * size
        });
        let is_stationary = if self.composite {
            let terms: f64 = sizes.iter().zip(at).map(|(size, x)| size * x.modulus()).sum();
            let is_least =
                self.anchor_weight == 0.0 && loss + run.regularizer.value(x) <= rounding * terms;
            // Where every residual's gradient vanishes, as at the origin, the point may be a maximum.
            let is_flat = self.anchor_weight == 0.0 && sizes.iter().all(|&size| size == 0.0);
            is_least || (suspects.is_empty() && !is_flat)
        } else {
            let mut pulled = gradient.to_vec();
            add_scaled(self.anchor_weight, x, &mut pulled);
            add_scaled(-self.anchor_weight, &run.start, &mut pulled);
            let objective = |y: &[P::Scalar]| {
                Ok(run.objective(y)? + 0.5 * self.anchor_weight * distance(y, &run.start).powi(2))
            };
            let search = (&suspects[..], rounding.sqrt() * 1e-3, rounding.sqrt() * 1e-3 * norm(x));
            !finds_lower(run, &objective, (x, &pulled, step), search, &mut passes)?
        };
        trace.samples += passes * data.count() as u64;
        Ok(is_stationary)
    }
}
