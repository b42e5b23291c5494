//! What a run tells its observer, and the record that it keeps.

use crate::solution::{Solution, Stage, Status};
use ndarray::ArrayView1;
use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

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

/// The lock lets options be borrowed immutably, and shared between threads.
pub(crate) struct Observer<'a, S> {
    callback: Option<Mutex<Callback<'a, S>>>,
    pub interval: u64,
}

impl<S> Default for Observer<'_, S> {
    fn default() -> Self {
        Observer { callback: None, interval: 1 << 16 }
    }
}

impl<S> Observer<'_, S> {
    pub fn calling<'a>(self, callback: Callback<'a, S>) -> Observer<'a, S> {
        Observer { callback: Some(Mutex::new(callback)), interval: self.interval }
    }
}

/// An [`Observer`] with its lifetime erased.
trait Watch<S>: Sync {
    fn stops(&self, progress: &Progress<'_, S>) -> bool;
}

impl<S> Watch<S> for Mutex<Callback<'_, S>> {
    fn stops(&self, progress: &Progress<'_, S>) -> bool {
        self.lock().unwrap_or_else(PoisonError::into_inner)(progress).is_break()
    }
}

/// Counts a run's samples, records its stages and reports both.
pub(crate) struct Trace<'a, S> {
    watch: Option<&'a dyn Watch<S>>,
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
    pub fn new(observer: &'a Observer<'_, S>, budget: u64) -> Self {
        let watch = observer.callback.as_ref().map(|callback| callback as &dyn Watch<S>);
        Trace { watch, interval: observer.interval, ..Self::silent(budget) }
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
        self.watch.map_or(u64::MAX, |_| self.interval.saturating_sub(self.samples - self.reported))
    }

    /// Reports a point within a stage if that is due. `Some(Stopped)` if the observer says so.
    pub fn tick(&mut self, point: &[S]) -> Option<Status> {
        if self.until_report() > 0 { None } else { self.report(point, None) }
    }

    /// Records and reports the end of a stage. `Some(Stopped)` if the observer says so.
    pub fn end_stage(&mut self, point: &[S], step: f64, objective: Option<f64>) -> Option<Status> {
        let stage = Stage { step, samples: self.samples, objective };
        let stop = self.report(point, Some(stage));
        self.stages.push(stage);
        stop
    }

    fn report(&mut self, point: &[S], ended: Option<Stage>) -> Option<Status> {
        self.reported = self.samples;
        let progress = Progress {
            point: point.into(),
            samples: self.samples,
            budget: self.budget,
            stage: self.stages.len(),
            ended,
        };
        self.watch?.stops(&progress).then_some(Status::Stopped)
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
