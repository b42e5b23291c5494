//! Which of the two solvers takes a matrix.
//!
//! Alternation is many times faster, and alone can shrink and choose a rank. The general solver has
//! more starts, every noise model, and the last word on whether an exact fit is the only one.

use super::Factorization;
use super::alternating::{self, Entries, Entry, Fit, Request};
use crate::errors::check;
use crate::kernels::vectorized;
use crate::problems::methods::Task;
use crate::run::progress::{Trace, Watch};
use crate::solve::{Searched, TypedWatch, answer};
use crate::{Noise, Real, Result, Solution, SolveOptions, Status};

/// Up to so many entries, holding some out costs much and the general solver little, so it goes first.
const SMALL: usize = 2048;
/// A fit that only predicts well may be a local minimum of exact data. With up to so many entries, the
/// general solver gets so many samples to find out.
const SECOND_OPINION: (usize, u64) = (1 << 18, 30_000_000);
/// That solver has no offsets, and ignores non-negativity until the end. It cannot better a fit with
/// either whose residual is above this.
const FAR_FROM_EXACT: f64 = 0.1;

impl<T: Real, Kind> Factorization<'_, T, Kind> {
    pub(super) fn prepare(&self, task: Task<'_, '_, T>) -> Result<Solution<T>> {
        let Task::Solve(options) = task else { return self.solve_generally(task, (0, None)) };
        let is_plain = matches!(options.method.noise()?, Noise::Unknown | Noise::Gaussian);
        if self.shape.right == 0
            || options.method.has_warm_start()
            || !is_plain
            || self.values.unit(|_| 1.0) == 0.0
        {
            return self.solve_generally(task, (0, None));
        }
        if self.values.len() <= SMALL {
            let general = self.solve_generally(task, (0, None))?;
            let is_exact =
                general.noise.zip(general.objective).is_some_and(|(noise, objective)| {
                    noise.deviation
                        <= T::PRECISION.sqrt() * objective.max(self.values.unit(|_| 1.0))
                });
            if is_exact || !matches!(general.status, Status::Stalled | Status::Underdetermined) {
                return Ok(general);
            }
            let fit = self.alternate(Some(self.shape.rank), options, Some(&general))?;
            return if fit.solution.status == Status::Fitted {
                typed(fit.solution)
            } else {
                Ok(general)
            };
        }
        let fit = self.alternate(Some(self.shape.rank), options, None)?;
        self.conclude(fit, options)
    }

    /// Lets the general solver judge an exact fit, or better a doubtful one.
    pub(super) fn conclude(
        &self,
        Fit { solution, level, is_pinned, has_offsets, .. }: Fit,
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        let (count, is_exact) = (self.values.len(), solution.status == Status::Completed);
        let is_doubtful = solution.status == Status::Fitted
            && options.method.reject_outliers
            && !((self.non_negative || has_offsets) && level > FAR_FROM_EXACT);
        if !(is_exact
            || (count <= SECOND_OPINION.0 && (is_doubtful || solution.status == Status::Stalled)))
        {
            return typed(solution);
        }
        let searched = Searched {
            point: is_exact.then(|| solution.point.to_vec()),
            is_pinned,
            stages: solution.stages.clone(),
        };
        let budget = options.method.budget(count)? / count as u64;
        let passes = if is_doubtful {
            budget.min((solution.samples + SECOND_OPINION.1) / count as u64)
        } else {
            budget
        };
        let general = self.solve_generally(
            Task::Solve(&options.clone().max_passes(passes as usize)),
            (solution.samples, Some(&searched)),
        )?;
        let is_better = if is_doubtful {
            general.status == Status::Converged
        } else {
            general.status != Status::BudgetExhausted
        };
        if is_exact || is_better {
            return Ok(Solution { start_passes: 0.0, ..general });
        }
        typed(Solution { samples: general.samples, passes: general.passes, ..solution })
    }

    /// With no `rank`, the problem's own is not used. It goes on from where an `earlier` solver ended.
    pub(super) fn alternate(
        &self,
        rank: Option<usize>,
        options: &SolveOptions<'_, T>,
        earlier: Option<&Solution<T>>,
    ) -> Result<Fit> {
        let (count, shape) = (self.values.len(), [self.shape.left, self.shape.right]);
        let is_whole = self.positions.is_empty() && self.values.weights().is_none();
        options.method.refuse_signal()?;
        check::allocation::<[f64; 4]>(
            "solve's workspace",
            &[if is_whole { 0 } else { count } + 4 * self.shape.len()],
        )?;
        let unit = Some(self.values.unit(|_| 1.0)).filter(|&unit| unit > 0.0).unwrap_or(1.0);
        let values = self.values.in_units(unit);
        let get = |i: usize| {
            let [row, column] = self.rows(i);
            Entry { at: [row, column - shape[0]], value: values.get(i), weight: values.weight(i) }
        };
        let row = |row: usize, out: &mut [f64]| {
            let (stored, scale) = values.stored();
            vectorized(
                #[inline(always)]
                || {
                    out.iter_mut()
                        .zip(&stored[row * shape[1]..])
                        .for_each(|(out, value)| *out = value.real_part() * scale)
                },
            );
            stored.as_ptr().wrapping_add((row + 2) * shape[1]).cast()
        };
        let entries = Entries {
            shape,
            count,
            get: &get,
            row: is_whole.then_some(&row),
            is_weighted: values.weights().is_some(),
            unit,
        };
        let request = Request {
            rank,
            non_negative: self.non_negative,
            rejects_outliers: options.method.reject_outliers,
            tolerance: options.method.residual_tolerance()?,
            precision: T::PRECISION,
            seed: options.run.seed,
        };
        let watch = options.observer.watch().map(TypedWatch);
        let mut trace = Trace::watched(
            watch.map(|watch| Box::new(watch) as Box<dyn Watch<f64>>),
            options.method.budget(count)?,
        );
        earlier.inspect(|earlier| {
            (trace.samples, trace.stages) = (earlier.samples, earlier.stages.clone())
        });
        Ok(alternating::fit(&entries, request, trace))
    }
}

pub(super) fn typed<T: Real>(solution: Solution<f64>) -> Result<Solution<T>> {
    let point = answer(solution.point.as_slice().unwrap_or_default())?;
    Ok(solution.with_point(point))
}
