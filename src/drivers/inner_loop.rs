//! MBA's inner loop, of which all five drivers are made.

use crate::engine::{Averaging, Engine, ModelSteps, Schedule};
use crate::linalg::random::Generator;
use crate::models::Model;
use crate::run::options::Options;
use crate::run::progress::Trace;
use crate::samples::Samples;
use crate::{Metric, Result, Status};
use rand::RngExt;
use std::sync::Arc;

/// Which point a stage returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// y_K* for K* uniform on 0..=K, as published for nonconvex problems. K* is drawn first and the
    /// stage stops there, so it takes K/2 steps on average.
    #[default]
    Random,
    /// The mean of y₁ to y_(K+1), as published for convex problems.
    Average,
    /// y_(K+1).
    Last,
}

/// Marks a method that is made of MBA's inner loop.
pub trait Staged {
    fn output(&mut self) -> &mut Output;
}

impl<S, Method: Staged> Options<'_, S, Method> {
    /// Chooses the point that the run, or each of its stages or trials, returns.
    #[must_use]
    pub fn output(mut self, output: Output) -> Self {
        *self.method.output() = output;
        self
    }

    /// Measures each step in `metric`, and with it the anchor's pull and an ensemble's radius. An accuracy
    /// stays a distance in your own coordinates.
    ///
    /// No exact step combines a metric with a regularizer, with blocks or with vector residuals.
    #[must_use]
    pub fn metric(mut self, metric: Metric) -> Self {
        self.run.metric = Some(Arc::new(metric));
        self
    }
}

/// One call of MBA, or of PMBA if `anchor_weight` is positive.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct InnerLoop {
    pub step: f64,
    pub anchor_weight: f64,
    pub inner: usize,
    pub output: Output,
}

impl InnerLoop {
    /// How many steps it takes.
    pub fn count(self, rng: &mut Generator) -> u64 {
        match self.output {
            Output::Random => rng.random_range(0..=self.inner as u64),
            Output::Average | Output::Last => self.inner as u64 + 1,
        }
    }

    pub fn schedule(self) -> Schedule {
        let averaging =
            if self.output == Output::Average { Averaging::Uniform } else { Averaging::None };
        Schedule { step: self.step, power: 0.0, anchor_weight: self.anchor_weight, averaging }
    }

    /// Moves x to the output. `Some(status)` if the run must end.
    pub fn run<D: Samples>(
        self,
        (engine, steps): (&mut Engine<'_, D>, &mut ModelSteps<D, impl Model>),
        rng: &mut Generator,
        x: &mut [D::Number],
        trace: &mut Trace<'_, D::Number>,
    ) -> Result<Option<Status>> {
        let count = self.count(rng);
        steps.begin(self.schedule(), x);
        let end = engine.run(steps, x, count, trace)?;
        if end != Some(Status::Diverged) {
            steps.take_average(x);
        }
        Ok(end)
    }
}
