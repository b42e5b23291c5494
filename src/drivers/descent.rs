//! Repeated minimization of a model of the whole sum: the loop behind the full prox-linear and
//! proximal gradient methods and the Moreau envelope.

use super::linearized::LinearizedSolver;
use super::run::Run;
use crate::linalg::{add_scaled, all_finite, distance, inner, norm};
use crate::problem::Samples;
use crate::progress::Trace;
use crate::scalar::Element;
use crate::support::Support;
use crate::{FiniteProblem, Options, Result, Solution, Status, check, pass};
use ndarray::ArrayView1;

/// Subproblems in a row that may defeat the inner solver.
const MOST_INACCURATE_STEPS: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(super) struct Descent {
    pub step: f64,
    pub iterations: usize,
    /// Whether to halve the step until the model bounds the loss, and try a longer one next time.
    pub backtracking: bool,
    /// The weight of (ρ/2)‖y − x₀‖².
    pub anchor_weight: f64,
    /// The prox-linear model if true, and the linear model otherwise.
    pub composite: bool,
}

impl Descent {
    pub fn new(step: f64, iterations: usize, composite: bool) -> Self {
        Descent { step, iterations, backtracking: false, anchor_weight: 0.0, composite }
    }

    pub fn solve<P: FiniteProblem, Method>(
        self,
        problem: &P,
        x0: ArrayView1<'_, P::Scalar>,
        options: &Options<'_, P::Scalar, Method>,
    ) -> Result<Solution<P::Scalar>> {
        let run = Run::new(problem, x0, &options.run.regularizer)?;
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
                // A step too short to move anything is no evidence of stationarity.
                let decisive = step * norm(&gradient) > rounding.sqrt() * norm(&x)
                    || step * loss.abs() > rounding.sqrt() * inner(&x, &x);
                // Where every residual's gradient vanishes, as at the origin, the point may be a maximum.
                let flat = self.composite && self.anchor_weight == 0.0 && norm(&gradient) == 0.0;
                let exact = loss.abs() <= rounding * norm(&gradient) * norm(&x);
                return Ok((
                    x,
                    Some(if accurate && ((decisive && !flat) || exact) {
                        Status::Converged
                    } else {
                        Status::Stalled
                    }),
                ));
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
}
