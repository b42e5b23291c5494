//! One call of `solve`: its budget, its observer, its threads and its end.

use super::SolveOptions;
use crate::linalg::scalar::from_reals;
use crate::linalg::workers::{Scope, is_cancelled};
use crate::run::progress::{Trace, Watch};
use crate::{Progress, Result, Scalar, Solution, Status};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Every phase charges its work here, and asks here whether to go on. Points are the user's, as real numbers.
pub(crate) struct Run<'a> {
    state: Mutex<State<'a>>,

    /// What the user calls the unknowns.
    pub names: &'a [String],
    _scope: Scope,
}

struct State<'a> {
    trace: Trace<'a, f64>,
    /// The measurements in a pass.
    count: usize,
    end: Option<Status>,
    /// The point that the observer saw last, if there is an observer.
    shown: Vec<f64>,
}

/// Shows a user's observer the point in its own type.
struct TypedWatch<'a, S>(&'a dyn Watch<S>);

impl<S: Scalar> Watch<f64> for TypedWatch<'_, S> {
    fn stops(&self, progress: &Progress<'_, f64>) -> bool {
        let Progress { point, samples, budget, stage, ended } = *progress;
        let point = from_reals::<S>(point.as_slice().expect("a run shows slices"));
        self.0.stops(&Progress { point: point[..].into(), samples, budget, stage, ended })
    }
}

impl<'a> Run<'a> {
    /// For points of length `dim`, and `count` measurements.
    pub fn new<S: Scalar>(
        options: &'a SolveOptions<'_, S>,
        dim: usize,
        count: usize,
    ) -> Result<Self> {
        let watch = options.observer.watch().map(|watch| Box::new(TypedWatch(watch)) as _);
        let shown = vec![0.0; if watch.is_some() { dim * S::PARTS } else { 0 }];
        let trace = Trace::watched(watch, options.method.budget(count)?);
        let state = Mutex::new(State { trace, count, end: None, shown });
        Ok(Run { state, names: &options.method.names, _scope: options.run.enter()? })
    }

    fn state(&self) -> MutexGuard<'_, State<'a>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn samples(&self) -> u64 {
        self.state().trace.samples
    }

    /// Charges some samples. In a phase that has no new point to show, the observer is shown the old
    /// one after each pass, so that it can always stop the run.
    pub fn spend_samples(&self, samples: u64) {
        let State { trace, count, end, shown } = &mut *self.state();
        if trace.unreported() > *count as u64 && *end != Some(Status::Stopped) {
            *end = trace.report(shown, None).or(*end);
        }
        trace.samples += samples;
        if trace.samples >= trace.budget {
            end.get_or_insert(Status::BudgetExhausted);
        }
    }

    pub fn spend(&self, passes: u64) {
        let count = self.state().count;
        self.spend_samples(passes * count as u64);
    }

    /// Does `work` on so many of the measurements, by which its passes are charged.
    pub fn on_a_sample<R>(&self, count: usize, work: impl FnOnce() -> R) -> R {
        let whole = std::mem::replace(&mut self.state().count, count);
        let result = work();
        self.state().count = whole;
        result
    }

    /// Ends a stage, whose residual relative to the signal is `level`. Only an observer needs the `point`.
    pub fn report(&self, level: f64, point: impl FnOnce() -> Vec<f64>) {
        let State { trace, end, shown, .. } = &mut *self.state();
        if *end != Some(Status::Stopped) {
            *shown = if trace.is_observed() { point() } else { Vec::new() };
            *end =
                trace.end_pass(shown, if level.is_nan() { f64::INFINITY } else { level }).or(*end);
        }
    }

    pub fn has_reported(&self) -> bool {
        !self.state().trace.stages.is_empty()
    }

    /// Why the run must end, if it must.
    pub fn end(&self) -> Option<Status> {
        let end = &mut self.state().end;
        *end = is_cancelled().then_some(Status::Stopped).or(*end);
        *end
    }

    pub fn has_ended(&self) -> bool {
        self.end().is_some()
    }

    /// A run that is out of budget still judges its point. One that is stopped does not, and one that is
    /// [cancelled](is_cancelled) does not even measure its residuals.
    pub fn is_stopped(&self) -> bool {
        self.end() == Some(Status::Stopped)
    }

    #[cfg(feature = "fourier")]
    pub fn budget(&self) -> u64 {
        self.state().trace.budget
    }

    pub fn is_half_spent(&self) -> bool {
        let trace = &self.state().trace;
        2 * trace.samples > trace.budget
    }

    /// Does `work` on at most so many samples. Using those up does not end the run.
    pub fn within<R>(&self, samples: u64, work: impl FnOnce() -> R) -> R {
        let budget = self.state().trace.budget;
        let limit = budget.min(self.samples().saturating_add(samples));
        self.state().trace.budget = limit;
        let result = work();
        let State { trace, end, .. } = &mut *self.state();
        trace.budget = budget;
        *end = end.filter(|&end| end == Status::Stopped || trace.samples >= budget);
        result
    }

    /// A solution that holds the run's record.
    pub fn solution<S>(&self, point: Vec<S>, status: Status) -> Solution<S> {
        let trace = std::mem::replace(&mut self.state().trace, Trace::silent(0));
        Solution {
            stages: trace.stages,
            ..Solution::new(point, status, trace.samples, Some(self.state().count))
        }
    }
}
