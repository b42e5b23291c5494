//! What a run tells its observer, and the record that it keeps.

use crate::linalg::workers::is_cancelled;
use crate::{Solution, Stage, Status};
use ndarray::ArrayView1;
use rayon::{ThreadPool, ThreadPoolBuilder, Yield};
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, TryLockError};
use std::time::Duration;

/// What an observer sees.
#[derive(Debug)]
#[non_exhaustive]
pub struct Progress<'a, S> {
    /// The current iterate; at the end of a stage, the stage's output.
    pub point: ArrayView1<'a, S>,
    /// Samples read so far.
    pub samples: u64,
    /// The most samples that the run plans to read.
    pub budget: u64,
    /// The current stage, from 0.
    pub stage: usize,
    /// The stage's record, if it has just ended.
    pub ended: Option<Stage>,
}

type Callback<'a, S> = &'a mut (dyn FnMut(&Progress<'_, S>) -> ControlFlow<()> + Send);

/// The lock lets options be cloned, borrowed immutably, and shared between threads.
pub(crate) struct Observer<'a, S> {
    callback: Option<Arc<Mutex<Guarded<'a, S>>>>,
    pub interval: u64,
}

struct Guarded<'a, S> {
    callback: Callback<'a, S>,
    /// Where the callback runs when a run is itself a job of a thread pool.
    pool: Option<ThreadPool>,
}

impl<S> Default for Observer<'_, S> {
    fn default() -> Self {
        Observer { callback: None, interval: 1 << 16 }
    }
}

impl<S> Clone for Observer<'_, S> {
    fn clone(&self) -> Self {
        Observer { callback: self.callback.clone(), interval: self.interval }
    }
}

impl<S> Observer<'_, S> {
    pub fn watch(&self) -> Option<&dyn Watch<S>>
    where
        S: Sync,
    {
        self.callback.as_deref().map(|callback| callback as &dyn Watch<S>)
    }

    pub fn calling<'a>(self, callback: Callback<'a, S>) -> Observer<'a, S> {
        Observer {
            callback: Some(Arc::new(Mutex::new(Guarded { callback, pool: None }))),
            interval: self.interval,
        }
    }
}

/// An [`Observer`] with its lifetime erased.
pub(crate) trait Watch<S>: Send + Sync {
    fn stops(&self, progress: &Progress<'_, S>) -> bool;
}

impl<S> Watch<S> for &dyn Watch<S> {
    fn stops(&self, progress: &Progress<'_, S>) -> bool {
        (**self).stops(progress)
    }
}

impl<S: Sync> Watch<S> for Mutex<Guarded<'_, S>> {
    /// Runs that share an observer take turns, and the observer may start parallel work of its own.
    /// A pool's thread that waited for that work would take up another run meanwhile, and wait for
    /// the lock that it holds itself. So that work goes to a pool that nothing else uses.
    fn stops(&self, progress: &Progress<'_, S>) -> bool {
        let is_pooled = rayon::current_thread_index().is_some();
        let mut guarded = loop {
            match self.try_lock() {
                Ok(guarded) => break guarded,
                Err(TryLockError::Poisoned(poisoned)) => break poisoned.into_inner(),
                // The holder may be outside the pool, and waiting for this very thread.
                Err(TryLockError::WouldBlock) => help_or_pause(),
            }
        };
        let Guarded { callback, pool } = &mut *guarded;
        if is_pooled && pool.is_none() {
            *pool = ThreadPoolBuilder::new().num_threads(1).build().ok();
        }
        let mut call = || callback(progress).is_break();
        match pool.as_ref().filter(|_| is_pooled) {
            Some(pool) => call_in(pool, &mut call),
            None => call(),
        }
    }
}

/// Runs one of the pool's waiting jobs, unless this thread is already doing so for the same reason
/// many times over, which would overflow its stack.
fn help_or_pause() {
    const DEEPEST: usize = 8;
    thread_local!(static DEPTH: Cell<usize> = const { Cell::new(0) });
    let depth = DEPTH.replace(DEPTH.get() + 1);
    if depth >= DEEPEST || rayon::yield_now() != Some(Yield::Executed) {
        std::thread::sleep(Duration::from_micros(50));
    }
    DEPTH.set(depth);
}

/// Waits without taking up other jobs, as `install` would.
fn call_in(pool: &ThreadPool, call: &mut (dyn FnMut() -> bool + Send)) -> bool {
    let outcome = std::thread::scope(|scope| scope.spawn(|| pool.install(call)).join());
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Counts a run's samples, records its stages and reports both.
pub(crate) struct Trace<'a, S> {
    watch: Option<Box<dyn Watch<S> + 'a>>,
    interval: u64,
    reported: u64,
    pub budget: u64,
    pub samples: u64,
    pub stages: Vec<Stage>,
    /// On a stream, which has no objective: whether the latest samples find the iterate far worse
    /// than the start.
    pub has_run_off: bool,
}

impl<'a, S> Trace<'a, S> {
    pub fn new(observer: &'a Observer<'_, S>, budget: u64) -> Self
    where
        S: Sync + 'a,
    {
        let watch = observer.watch().map(|watch| Box::new(watch) as Box<dyn Watch<S>>);
        Trace { interval: observer.interval, ..Self::watched(watch, budget) }
    }

    /// A trace that reports only the ends of stages.
    pub fn watched(watch: Option<Box<dyn Watch<S> + 'a>>, budget: u64) -> Self {
        Trace { watch, ..Self::silent(budget) }
    }

    pub fn silent(budget: u64) -> Self {
        Trace {
            watch: None,
            interval: u64::MAX,
            reported: 0,
            budget,
            samples: 0,
            stages: Vec::new(),
            has_run_off: false,
        }
    }

    pub fn is_observed(&self) -> bool {
        self.watch.is_some()
    }

    /// Samples until the observer is next due.
    pub fn until_report(&self) -> u64 {
        self.watch
            .as_ref()
            .map_or(u64::MAX, |_| self.interval.saturating_sub(self.samples - self.reported))
    }

    /// Reports a point within a stage if that is due. Like each method that reports, it returns
    /// `Some(Stopped)` if the observer or the flag says so.
    pub fn tick(&mut self, point: &[S]) -> Option<Status> {
        if self.until_report() > 0 {
            return is_cancelled().then_some(Status::Stopped);
        }
        self.report(point, None)
    }

    /// The samples since the observer was last called.
    pub fn unreported(&self) -> u64 {
        self.samples - self.reported
    }

    /// Records and reports the end of a stage. `Some(Stopped)` if the observer says so.
    pub fn end_stage(&mut self, point: &[S], step: f64, objective: Option<f64>) -> Option<Status> {
        self.record(point, Stage { step, residual: None, samples: self.samples, objective })
    }

    /// `end_stage` for a method that has a residual level and no step.
    pub fn end_pass(&mut self, point: &[S], level: f64) -> Option<Status> {
        let stage =
            Stage { step: level, residual: Some(level), samples: self.samples, objective: None };
        self.record(point, stage)
    }

    fn record(&mut self, point: &[S], stage: Stage) -> Option<Status> {
        let stop = self.report(point, Some(stage));
        self.stages.push(stage);
        stop
    }

    pub fn report(&mut self, point: &[S], ended: Option<Stage>) -> Option<Status> {
        self.reported = self.samples;
        let progress = Progress {
            point: point.into(),
            samples: self.samples,
            budget: self.budget,
            stage: self.stages.len(),
            ended,
        };
        let stops = self.watch.as_ref().is_some_and(|watch| watch.stops(&progress));
        (stops || is_cancelled()).then_some(Status::Stopped)
    }

    /// `count` is the number of samples in a pass, if there is such a thing.
    pub fn finish(
        self,
        point: Vec<S>,
        status: Status,
        count: Option<usize>,
        objective: Option<f64>,
    ) -> Solution<S> {
        let objective = objective.filter(|value| value.is_finite());
        Solution {
            objective,
            stages: self.stages,
            ..Solution::new(point, status, self.samples, count)
        }
    }
}
