//! The full-batch subgradient methods.

use super::run::Run;
use crate::errors::check;
use crate::linalg::support::Support;
use crate::linalg::{add_scaled, all_finite, norm};
use crate::run::options::{Options, Regularized};
use crate::samples::Samples;
use crate::samples::pass;
use crate::{Error, FiniteProblem, Result, Solution, Status};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct FullSubgradient {
    rule: Rule,
    iterations: usize,
}

#[derive(Clone, Copy, Debug)]
enum Rule {
    Polyak { minimum: f64 },
    Geometric { step: f64, decay: f64 },
}

impl Regularized for FullSubgradient {}

/// The options of [`full_subgradient`].
pub type FullSubgradientOptions<'a, S> = Options<'a, S, FullSubgradient>;

impl<S> FullSubgradientOptions<'_, S> {
    /// Polyak's step αₖ = (f(xₖ) − `minimum`)/‖ζₖ‖, which needs the optimal value.
    pub fn polyak(minimum: f64, iterations: usize) -> Self {
        Options::of(FullSubgradient { rule: Rule::Polyak { minimum }, iterations })
    }

    /// αₖ = `step`, which converges linearly to a distance proportional to it.
    pub fn constant(step: f64, iterations: usize) -> Self {
        Self::geometric(step, 1.0, iterations)
    }

    /// αₖ = `step`·`decay`ᵏ; [`theory`](crate::theory) has values that guarantee convergence.
    pub fn geometric(step: f64, decay: f64, iterations: usize) -> Self {
        Options::of(FullSubgradient { rule: Rule::Geometric { step, decay }, iterations })
    }
}

/// The subgradient method on the whole sum: x_(k+1) = prox(xₖ − αₖ·ζₖ/‖ζₖ‖), with ζₖ a subgradient
/// of the mean loss. It needs a sharp problem and a start near the solutions.
///
/// It ends early as `Converged` if Polyak's minimum is reached, or if ζₖ, the loss and the penalty
/// are all zero. It ends as `Stalled` if only the loss is not.
///
/// Source: Davis, Drusvyatskiy, MacPhee and Paquette, *Subgradient methods for sharp weakly convex
/// functions*, algorithms 1 to 3.
pub fn full_subgradient<P: FiniteProblem>(
    problem: &P,
    x0: ArrayView1<'_, P::Scalar>,
    options: &FullSubgradientOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let FullSubgradient { rule, iterations } = options.method;
    check::count("iterations", iterations)?;
    let (run, data) = (Run::new(problem, x0, &options.run)?, problem.data());
    match rule {
        Rule::Polyak { .. } if run.regularizer.penalty() != Default::default() => {
            return Err(Error::unsupported("Polyak's step takes a constraint but not a penalty"));
        }
        Rule::Polyak { minimum } => {
            check::require(minimum.is_finite(), "minimum", minimum, "be finite")?
        }
        Rule::Geometric { step, decay } => {
            check::positive("step", step).and(check::decay("decay", decay))?
        }
    }
    let mut trace = run.trace(options, &[iterations, data.count()])?;
    let (mut x, mut next, mut gradient, mut end) =
        (run.start.clone(), run.start.clone(), run.start.clone(), None);
    while end.is_none() && trace.stages.len() < iterations {
        let loss = pass::mean_loss(data, &x, &mut gradient, run.start_size)?;
        trace.samples += data.count() as u64;
        let length = norm(&gradient);
        let step = match rule {
            Rule::Polyak { minimum } if loss <= minimum => {
                return run.finish(x, Some(Status::Converged), trace);
            }
            Rule::Polyak { minimum } => (loss - minimum) / length,
            Rule::Geometric { step, decay } => step * decay.powf(trace.stages.len() as f64),
        };
        let penalty = run.regularizer.value(&x);
        if length == 0.0 && penalty == 0.0 {
            let status = if loss == 0.0 { Status::Converged } else { Status::Stalled };
            return run.finish(x, Some(status), trace);
        }
        // Where only the penalty has a slope, it sets the step's length.
        let length = if length > 0.0 { length } else { penalty / norm(&x) };
        next.copy_from_slice(&x);
        add_scaled(-step / length, &gradient, &mut next);
        run.regularizer.prox(step / length, &mut next, Support::All);
        if !(loss.is_finite() && all_finite(&next)) {
            return run.finish(x, Some(Status::Diverged), trace);
        }
        std::mem::swap(&mut x, &mut next);
        end = trace.end_stage(&x, step, None);
    }
    run.finish(x, end, trace)
}
