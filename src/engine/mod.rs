//! The inner loop that every stochastic method shares.

mod block;
mod current;
mod exact;
mod lazy;
pub(crate) mod metric;
mod model_steps;
pub(crate) mod quantile_rule;
mod subproblem;
mod sweep;

pub(crate) use current::Current;
pub use metric::Metric;
pub(crate) use model_steps::{Averaging, ModelSteps, Schedule, Tally};
pub(crate) use sweep::{plain_multiple, sweep, sweep_model};

use crate::errors::check;
use crate::linalg::{all_finite, max_abs};
use crate::run::options::{Batch, Settings};
use crate::run::progress::Trace;
use crate::samples::held::Held;
use crate::samples::pass;
use crate::samples::sampling::{Draws, Feed};
use crate::samples::{Access, Blocks, Local, Problem, Samples};
use crate::{Error, Regularizer, Result, Status};
use std::sync::Mutex;

/// Why a stepper could not go on.
pub(crate) enum Fault {
    NotFinite(usize, Local),
    Refused(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Fault::Refused(error)
    }
}

impl Fault {
    /// Sample i's `local`, if it is finite.
    #[inline(always)]
    pub fn check(i: usize, local: Local) -> std::result::Result<Local, Fault> {
        if local.is_finite() { Ok(local) } else { Err(Fault::NotFinite(i, local)) }
    }
}

pub(crate) type Stepped = std::result::Result<(), Fault>;

/// An update rule.
pub(crate) trait Stepper<D: Samples> {
    /// Takes a step for each batch in `indices`.
    fn step_through(&mut self, data: &D, indices: &[usize], x: &mut [D::Number]) -> Stepped;
    /// Brings up to date the coordinates of x that sparse steps left behind.
    fn settle(&mut self, _x: &mut [D::Number]) {}
}

/// Feeds a stepper, and watches for divergence, the end of a stream and the observer.
pub(crate) struct Engine<'p, D: Samples> {
    feed: Feed<'p, D>,
    /// Indices, and samples, that make one step.
    batch: usize,
    samples_per_step: u64,
    steps_per_pass: usize,
    steps_per_check: u64,
    checkpoint: Vec<D::Number>,
    start: Vec<D::Number>,
}

impl<'p, D: Samples> Engine<'p, D> {
    pub fn new(
        problem: &'p impl Problem<Data = D, Scalar = D::Number>,
        settings: &Settings,
        start: &[D::Number],
        first: Option<&'p Mutex<Held<D::Number>>>,
    ) -> Result<Self> {
        let data = problem.data();
        let samples_per_step = samples_per_step(data, settings)?;
        let (units, batch) = match settings.batch {
            Batch::Samples(size) => (data.count(), size),
            Batch::Block => (data.count() / samples_per_step, 1),
        };
        // Far enough ahead to keep prefetching busy; a stream's buffer stays small.
        let lookahead = if problem.access() == Access::Finite { 512 } else { 16 };
        let capacity =
            check::allocation::<[usize; 2]>("batch", &[(lookahead / batch).max(1), batch])?;
        // A check reads the whole point, so sparse steps must be many to pay for it.
        let samples_per_check = data.sparse().map_or(0, |_| start.len()).max(2048);
        Ok(Engine {
            feed: problem.feed(Draws {
                order: settings.order,
                count: units,
                capacity,
                seed: settings.seed,
                first,
            })?,
            batch,
            samples_per_step: samples_per_step as u64,
            steps_per_pass: units.div_ceil(batch),
            steps_per_check: (samples_per_check / samples_per_step).max(1) as u64,
            checkpoint: start.to_vec(),
            start: start.to_vec(),
        })
    }

    pub fn steps_per_pass(&self) -> usize {
        self.steps_per_pass
    }

    /// Takes `steps` steps from x. `Some(status)` if the run must end early; x is finite either way.
    pub fn run(
        &mut self,
        stepper: &mut dyn Stepper<D>,
        x: &mut [D::Number],
        mut steps: u64,
        trace: &mut Trace<'_, D::Number>,
    ) -> Result<Option<Status>> {
        while steps > 0 {
            let until_report = trace.until_report().div_ceil(self.samples_per_step).max(1);
            let stretch = steps.min(self.steps_per_check).min(until_report);
            steps -= stretch;
            self.checkpoint.copy_from_slice(x);
            let outcome = self.stretch(stepper, x, stretch as usize, &mut trace.samples);
            stepper.settle(x);
            if !all_finite(x) {
                x.copy_from_slice(&self.checkpoint);
                return Ok(Some(Status::Diverged));
            }
            let end = match outcome {
                Ok(end) => end.or_else(|| trace.tick(x)),
                Err(Fault::Refused(error)) => return Err(error.at(x)),
                Err(Fault::NotFinite(index, local)) => {
                    pass::blame::<D>(index, local, x, max_abs(&self.start))?;
                    Some(Status::Diverged)
                }
            };
            if end.is_some() {
                return Ok(end);
            }
        }
        if let Some(latest) = self.feed.buffer() {
            // A user's code may fail on slots that a short run has not filled.
            trace.has_run_off =
                pass::has_run_off(latest, &Regularizer::none(), &self.start, x) == Ok(true);
        }
        Ok(None)
    }

    fn stretch(
        &mut self,
        stepper: &mut dyn Stepper<D>,
        x: &mut [D::Number],
        mut steps: usize,
        samples: &mut u64,
    ) -> std::result::Result<Option<Status>, Fault> {
        let is_stream = self.feed.buffer().is_some();
        while steps > 0 {
            let wanted = steps.min(self.feed.capacity() / self.batch);
            let (data, indices, supplied) = self.feed.next(wanted * self.batch);
            let taken = indices.len() / self.batch;
            // A stream's indices are only slots of its buffer.
            let first = if is_stream { *samples as usize } else { 0 };
            *samples += taken as u64 * self.samples_per_step;
            stepper.step_through(data, &indices[..taken * self.batch], x).map_err(|fault| {
                match fault {
                    Fault::NotFinite(index, local) => Fault::NotFinite(first + index, local),
                    refused => refused,
                }
            })?;
            supplied?;
            if taken < wanted {
                return Ok(Some(Status::StreamEnded));
            }
            steps -= wanted;
        }
        Ok(None)
    }
}

pub(crate) fn samples_per_step(data: &impl Samples, settings: &Settings) -> Result<usize> {
    match (settings.batch, data.blocks()) {
        (Batch::Samples(size), _) => check::count("batch", size).map(|()| size),
        (Batch::Block, Some(blocks)) => Ok(blocks.layout().block_len),
        (Batch::Block, None) => {
            Err(Error::unsupported("block steps need a problem made from an operator; use `batch`"))
        }
    }
}
