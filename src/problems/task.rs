//! What is done with a problem's working form.

use crate::linalg::scalar::from_reals;
use crate::solve::report::checked;
use crate::solve::samples::{self, Recovery};
use crate::solve::{Run, Settings, Solve};
use crate::{Result, Scalar, Solution, SolveOptions, Status};

/// A run, which begins before the problem is conditioned so that this too can be stopped.
pub(super) struct Task<'t, S> {
    pub method: &'t Solve<S>,
    pub settings: Settings,
    pub run: Run<'t>,
    /// Whether the solution is only the start point.
    pub is_start_only: bool,
    dim: usize,
}

impl<'t, S: Scalar> Task<'t, S> {
    /// For points of length `dim`, and `count` measurements.
    pub fn new(options: &'t SolveOptions<'_, S>, dim: usize, count: usize) -> Result<Self> {
        let settings = options.settings(dim)?;
        Ok(Task {
            method: &options.method,
            settings,
            run: Run::new(options, dim, count)?,
            is_start_only: false,
            dim,
        })
    }

    /// For a problem that takes any signal.
    pub fn run(&self, problem: &Recovery<'_>) -> Result<Solution<S>> {
        self.method.refuse_signal()?;
        self.run_restricted(problem)
    }

    /// For a problem that has dealt with `signal` itself.
    pub fn run_restricted(&self, problem: &Recovery<'_>) -> Result<Solution<S>> {
        if self.run.is_stopped() {
            return Ok(self.abandon());
        } else if !self.is_start_only {
            return samples::solve(problem, &self.settings, &self.run);
        }
        let start = samples::first_start(problem, &self.settings, &self.run);
        Ok(self.run.solution(checked(from_reals(&start))?, Status::Completed))
    }

    /// The solution of a run that was stopped before it had a point of its own.
    pub fn abandon(&self) -> Solution<S> {
        let point = self
            .settings
            .warm_start
            .as_deref()
            .map_or_else(|| vec![S::zero(); self.dim], from_reals);
        self.run.solution(point, Status::Stopped)
    }
}
