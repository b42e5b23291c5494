//! Stochastic backtracking line search.

use super::run::Run;
use super::stationary::{SIZE_PASSES, finds_lower, suspects, term_sizes};
use crate::errors::check;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::Element;
use crate::linalg::{add_scaled, all_finite, distance, inner, norm, scale};
use crate::run::options::Options;
use crate::samples::pass;
use crate::samples::{Local, Samples};
use crate::{Error, FiniteProblem, Result, Solution, Status};
use ndarray::ArrayView1;

/// θ, the fraction of the predicted decrease that a step must achieve.
const ARMIJO: f64 = 0.1;
/// γ, the factor by which α and δ² shrink, or whose inverse grows them.
const SHRINK: f64 = 0.5;
/// 1/(1 − p): by Chebyshev's inequality an estimate is then accurate with probability p = 3/4.
const CONFIDENCE: f64 = 4.0;
/// After a check that finds more to gain, the fall of the gradient that earns another.
const RECHECK: f64 = 0.1;
const FEWEST_SAMPLES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct LineSearch {
    step: f64,
    iterations: usize,
    tolerance: f64,
}

/// The options of [`line_search`].
pub type LineSearchOptions<'a, S> = Options<'a, S, LineSearch>;

impl<S> LineSearchOptions<'_, S> {
    /// A first step size, which need not be good, and the most iterations.
    pub fn new(step: f64, iterations: usize) -> Self {
        Options::of(LineSearch { step, iterations, tolerance: 1e-6 })
    }

    /// Stops once the exact gradient is this fraction of the first estimate, and no step against it,
    /// however long, lowers the objective by this fraction; the default is 1e-6.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.method.tolerance = tolerance;
        self
    }
}

/// Gradient descent that backtracks on sampled estimates g, f and f⁺ of ∇f(x), f(x) and f(x − αg).
///
/// If f⁺ ≤ f − θα‖g‖², it steps and doubles α; otherwise it halves α. A control δ² doubles after a
/// step with α‖g‖² ≥ δ² and halves otherwise. With V_g and V_f the sample variances, g averages
/// about V_g/(α‖g‖)² samples and f about V_f/min(α²‖g‖², δ²)², or all of them if that is more.
///
/// It needs a smooth loss, with at most an ℓ₂ penalty.
///
/// Source: Paquette's talk *Adaptive line search method for smooth stochastic optimization*, joint
/// work with Scheinberg.
pub fn line_search<P: FiniteProblem>(
    problem: &P,
    x0: ArrayView1<'_, P::Scalar>,
    options: &LineSearchOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let LineSearch { mut step, iterations, tolerance } = options.method;
    check::positive("step", step)?;
    check::count("iterations", iterations)?;
    check::fraction("tolerance", tolerance)?;
    let (run, data) = (Run::new(problem, x0, &options.run)?, problem.data());
    if data.outer(0).is_absolute() || run.regularizer.penalty().l1 > 0.0 {
        return Err(Error::unsupported(
            "`line_search` needs a smooth loss with at most an ℓ₂ penalty",
        ));
    }
    let mut trace = run.trace(options, &[iterations, data.count(), 5])?;
    let rng = random::seeded(options.run.seed, 0);
    let mut estimates =
        Estimates { run: &run, state: data.state(), rng, samples: 0, loss_variance: 0.0 };
    let [mut x, mut trial, mut gradient] = [(); 3].map(|()| run.start.clone());
    let (mut first_length, mut control, mut end) = (None, None, None);
    while end.is_none() && trace.stages.len() < iterations {
        let exact = estimates.gradient(&x, step, &mut gradient)?;
        trace.samples = estimates.samples;
        let length = norm(&gradient);
        let gain = step * length * length;
        let control = control.get_or_insert(gain);
        if !length.is_finite() {
            return run.finish(x, Some(Status::Diverged), trace);
        } else if exact && length <= tolerance * *first_length.get_or_insert(length) {
            // The first gradient may have been so steep that any other looks flat.
            let (suspects, mut passes) = (suspects(&term_sizes(data, &x), |_| true), SIZE_PASSES);
            let search = (
                &suspects[..],
                tolerance,
                10.0 * tolerance * norm(&x).max(distance(&x, &run.start)),
            );
            let objective = |y: &[P::Scalar]| run.objective(y);
            // The trials apply the penalty themselves.
            pass::mean_loss(data, &x, &mut trial, run.start_size)?;
            let goes_on = finds_lower(&run, &objective, (&x, &trial, step), search, &mut passes)?;
            estimates.samples += passes * data.count() as u64;
            trace.samples = estimates.samples;
            if !goes_on {
                return run.finish(x, Some(Status::Converged), trace);
            }
            first_length = Some(RECHECK * length / tolerance);
        }
        if exact && step * length <= P::Scalar::PRECISION * norm(&x) {
            return run.finish(x, Some(Status::Stalled), trace);
        }
        first_length.get_or_insert(length);
        trial.copy_from_slice(&x);
        add_scaled(-step, &gradient, &mut trial);
        let successful = all_finite(&trial)
            && estimates.decrease(&x, &trial, (step * gain).min(*control))? >= ARMIJO * gain;
        if successful {
            std::mem::swap(&mut x, &mut trial);
        }
        trace.samples = estimates.samples;
        end = trace.end_stage(&x, step, None);
        *control *= if successful && gain >= *control { SHRINK.recip() } else { SHRINK };
        step = (step * if successful { SHRINK.recip() } else { SHRINK }).min(f64::MAX);
    }
    run.finish(x, end.or(Some(Status::BudgetExhausted)), trace)
}

struct Estimates<'a, P: FiniteProblem> {
    run: &'a Run<'a, P>,
    state: <P::Data as Samples>::State,
    rng: Generator,
    samples: u64,
    loss_variance: f64,
}

impl<P: FiniteProblem> Estimates<'_, P> {
    fn linearize(&mut self, i: usize, x: &[P::Scalar]) -> Result<Local> {
        let local = self.run.problem.data().linearize(i, x, &mut self.state);
        self.samples += 1;
        if !local.is_finite() {
            pass::blame::<P::Data>(i, local, x, self.run.start_size)?;
        }
        Ok(local)
    }

    /// Doubles the sample until it is as large as its own variance and mean demand. Returns
    /// whether that took the whole data.
    fn gradient(&mut self, x: &[P::Scalar], step: f64, gradient: &mut [P::Scalar]) -> Result<bool> {
        let (data, penalty) = (self.run.problem.data(), self.run.regularizer.penalty());
        let add_penalty = |gradient: &mut [P::Scalar]| {
            add_scaled(penalty.l2, &x[..x.len() - penalty.free], gradient)
        };
        let mut sum = vec![P::Scalar::of(0.0); x.len()];
        let (mut drawn, mut squares, mut losses, mut squared_losses) = (0, 0.0, 0.0, 0.0);
        while (2 * drawn).max(FEWEST_SAMPLES) < data.count() {
            for _ in 0..drawn.max(FEWEST_SAMPLES) {
                let i = random::index(&mut self.rng, data.count());
                let local = self.linearize(i, x)?;
                let (loss, slope) =
                    (data.outer(i).loss(local.value), data.outer(i).slope(local.value));
                data.add_gradient(&self.state, slope, &mut sum);
                squares += slope * slope * local.gradient_squared;
                (drawn, losses, squared_losses) =
                    (drawn + 1, losses + loss, squared_losses + loss * loss);
            }
            let size = drawn as f64;
            self.loss_variance = (squared_losses / size - (losses / size).powi(2)).max(0.0);
            gradient.copy_from_slice(&sum);
            scale(size.recip(), gradient);
            let variance = squares / size - inner(gradient, gradient);
            add_penalty(gradient);
            if size * step * step * inner(gradient, gradient) > CONFIDENCE * variance.max(0.0) {
                return Ok(false);
            }
        }
        pass::mean_loss(data, x, gradient, self.run.start_size)?;
        self.samples += data.count() as u64;
        add_penalty(gradient);
        Ok(true)
    }

    /// f − f⁺ from one sample of a size that makes each good to `accuracy`.
    fn decrease(&mut self, x: &[P::Scalar], trial: &[P::Scalar], accuracy: f64) -> Result<f64> {
        let (run, data) = (self.run, self.run.problem.data());
        let wanted = CONFIDENCE * self.loss_variance / (accuracy * accuracy);
        // A variance of zero from a sample, as at the start of logistic regression, proves nothing.
        if !(wanted > 0.0 && wanted.max(FEWEST_SAMPLES as f64) < data.count() as f64) {
            self.samples += 2 * data.count() as u64;
            return Ok(run.objective(x)? - run.objective(trial)?);
        }
        let (size, mut total) = ((wanted as usize).max(FEWEST_SAMPLES), 0.0);
        for _ in 0..size {
            let i = random::index(&mut self.rng, data.count());
            total += data.outer(i).loss(self.linearize(i, x)?.value)
                - data.outer(i).loss(self.linearize(i, trial)?.value);
        }
        Ok(total / size as f64 + run.regularizer.value(x) - run.regularizer.value(trial))
    }
}
