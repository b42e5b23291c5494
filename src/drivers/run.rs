//! How every driver begins and ends.

use crate::engine::{Engine, ModelSteps, samples_per_step};
use crate::errors::check;
use crate::linalg::max_abs;
use crate::linalg::scalar::Element;
use crate::linalg::support::Support;
use crate::linalg::workers::Scope;
use crate::models::Model;
use crate::run::options::{Batch, Options, Settings};
use crate::run::progress::Trace;
use crate::samples::held::Held;
use crate::samples::pass;
use crate::samples::{Access, Outer, Problem, Samples};
use crate::{Error, Regularizer, Result, Solution, Status};
use ndarray::ArrayView1;
use std::sync::{Mutex, PoisonError};

/// A problem with its checked regularizer and feasible start point.
pub(super) struct Run<'a, P: Problem> {
    pub problem: &'a P,
    pub regularizer: Regularizer,
    pub start: Vec<P::Scalar>,
    pub start_size: f64,
    /// A stream's first samples, on which its objectives are estimated.
    first: Mutex<Held<P::Scalar>>,
    _scope: Scope,
}

impl<'a, P: Problem> Run<'a, P> {
    pub fn new(problem: &'a P, x0: ArrayView1<'_, P::Scalar>, settings: &Settings) -> Result<Self> {
        let scope = settings.enter()?;
        let data = problem.data();
        let mut start = check::vector("x0", data.variables(), x0)?.into_owned();
        let regularizer =
            settings.regularizer.with_own::<P::Scalar>(data.regularizer(), start.len())?;
        if let Some(metric) = &settings.metric {
            check::size("metric", start.len() * P::Scalar::PARTS, metric.reals())?;
            if !regularizer.is_none()
                || settings.batch == Batch::Block
                || data.outer(0) == Outer::Norm
            {
                return Err(Error::unsupported(
                    "no exact step combines a metric with a regularizer, with blocks or with vector residuals",
                ));
            }
        }
        regularizer.prox(0.0, &mut start, Support::All);
        Ok(Run {
            problem,
            regularizer,
            start_size: max_abs(&start),
            start,
            first: Mutex::default(),
            _scope: scope,
        })
    }

    /// A trace for a run of as many steps as the product of `counts`.
    pub fn trace<'o, Method>(
        &self,
        options: &'o Options<'_, P::Scalar, Method>,
        counts: &[usize],
    ) -> Result<Trace<'o, P::Scalar>> {
        let per_step = samples_per_step(self.problem.data(), &options.run)?;
        Ok(Trace::new(&options.observer, check::work(&[counts, &[per_step]].concat())?))
    }

    pub fn engine(&self, settings: &Settings) -> Result<Engine<'_, P::Data>> {
        Engine::new(
            self.problem,
            settings,
            &self.start,
            settings.keeps_samples.then_some(&self.first),
        )
    }

    /// Call it after `engine`, which checks the batch size.
    pub fn model_steps<M: Model>(&self, model: M, settings: &Settings) -> ModelSteps<P::Data, M> {
        ModelSteps::new(
            self.problem.data(),
            model,
            &self.regularizer,
            settings.batch,
            settings.metric.clone(),
        )
    }

    pub fn objective(&self, x: &[P::Scalar]) -> Result<f64> {
        pass::objective(self.problem.data(), &self.regularizer, x, self.start_size)
    }

    /// The objective, or its estimate on a stream, unless that fails or overflows.
    fn known_objective(&self, x: &[P::Scalar]) -> Option<f64> {
        let objective = if self.problem.access() == Access::Finite {
            self.objective(x)
        } else {
            let first =
                self.problem.of_held(&self.first.lock().unwrap_or_else(PoisonError::into_inner))?;
            pass::objective(&first, &self.regularizer, x, self.start_size)
        };
        objective.ok().filter(|objective| objective.is_finite())
    }

    /// Records and reports the end of a stage. `Some(Stopped)` if the observer says so.
    pub fn end_stage(
        &self,
        settings: &Settings,
        (x, step): (&[P::Scalar], f64),
        trace: &mut Trace<'_, P::Scalar>,
    ) -> Option<Status> {
        trace.end_stage(
            x,
            step,
            settings.stage_objectives.then(|| self.known_objective(x)).flatten(),
        )
    }

    /// `end` is `None` for a run that went through its schedule.
    pub fn finish(
        &self,
        x: Vec<P::Scalar>,
        end: Option<Status>,
        mut trace: Trace<'_, P::Scalar>,
    ) -> Result<Solution<P::Scalar>> {
        let (data, is_finite) = (self.problem.data(), self.problem.access() == Access::Finite);
        let objective = is_finite.then(|| self.objective(&x)).transpose()?;
        let blown_up = match objective {
            Some(objective) => {
                !objective.is_finite()
                    || pass::has_run_off(data, &self.regularizer, &self.start, &x)?
            }
            None => trace.has_run_off,
        };
        let status = end.unwrap_or(Status::Completed);
        let status = if blown_up && status.is_success() { Status::Diverged } else { status };
        if let Some(last) =
            trace.stages.last_mut().filter(|last| !is_finite && last.samples == trace.samples)
        {
            last.objective = self.known_objective(&x);
        }
        Ok(Solution {
            start_objective: self.known_objective(&self.start),
            ..trace.finish(x, status, is_finite.then(|| data.count()), objective)
        })
    }
}
