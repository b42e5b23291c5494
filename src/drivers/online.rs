//! RMBA as a value that is fed its samples.

use super::RmbaOptions;
use super::gauge::Gauging;
use super::restarts::Restarts;
use super::run::Run;
use crate::engine::{Averaging, Current, Fault, Metric, ModelSteps, Schedule, Stepper, Tally};
use crate::linalg::all_finite;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::Element;
use crate::models::Model;
use crate::run::options::Batch;
use crate::run::tape::{Tape, Taped, pass, pass_status};
use crate::samples::buffer::Buffer;
use crate::samples::intake::{Chunk, Intake};
use crate::samples::pass::blame;
use crate::{Checkpoint, Error, Output, Regularizer, Result, Scalar, Solution, Status, Stream};
use ndarray::{Array1, ArrayView1, ArrayView2};
use std::sync::Arc;

const METHOD: &str = "rmba";

/// [`rmba`](crate::rmba) on samples that you feed it. It gives the bits of `rmba` on a stream of the
/// same samples, however they are cut into batches, and can be [paused](Checkpoint).
///
/// It uses every sample: once the schedule has ended it goes on at the last step size. It takes no
/// mini-batches and calls no observer. With a penalty, an average or a proximal model, a step on sparse
/// terms costs as much as a dense one.
///
/// ```
/// use sharpopt::{OnlineRmba, RmbaOptions, Source, models::ProxLinear, ndarray::Array1};
/// use sharpopt::{problems::RobustRegression, synthetic};
///
/// let data = synthetic::regression::<f64>(5, 20_000, 0.1, 1)?;
/// let (stream, x0) = (RobustRegression::stream(5, Source::fed())?, Array1::zeros(5));
/// let mut run = OnlineRmba::new(&stream, ProxLinear, x0.view(), &RmbaOptions::new(0.05, 1000, 30))?;
/// run.feed(data.a.view(), data.b.view())?;
/// assert!((run.point() - data.signal).abs().sum() < 1e-6);
/// # Ok::<(), sharpopt::Error>(())
/// ```
pub struct OnlineRmba<D: Buffer, M> {
    intake: Intake<D>,
    steps: ModelSteps<D, M>,
    regularizer: Regularizer,
    state: State<D::Number>,
    rng: Generator,
}

#[derive(Clone)]
struct State<S> {
    x: Vec<S>,
    restarts: Restarts,
    seed: u64,
    samples: u64,
    /// The stages that have begun.
    stages: u64,
    /// What is left of this one: steps, and then samples for the gauge.
    steps_left: u64,
    gauged_left: u64,
    metric: Option<Arc<Metric>>,
    end: Option<Status>,
}

impl<D: Buffer, M: Model> OnlineRmba<D, M> {
    /// Begins at `x0` on the stream's problem. The stream's own source is never read.
    pub fn new(
        stream: &Stream<'_, D>,
        model: M,
        x0: ArrayView1<'_, D::Number>,
        options: &RmbaOptions<'_, D::Number>,
    ) -> Result<Self> {
        if options.run.batch != Batch::Samples(1) {
            return Err(Error::unsupported(
                "`OnlineRmba` takes one sample a step; use `rmba` on a stream",
            ));
        }
        let run = Run::new(stream, x0, &options.run)?;
        let restarts = Restarts::new(options.method, &run, &options.run)?;
        run.trace(
            options,
            &[restarts.most_stages(), options.method.sizes.inner.saturating_add(1)],
        )?;
        let state = State {
            x: run.start.clone(),
            restarts,
            seed: options.run.seed,
            metric: options.run.metric.clone(),
            ..State::empty()
        };
        let mut this = Self::of(stream, model, run.regularizer.clone(), state);
        let OnlineRmba { steps, state, rng, .. } = &mut this;
        state.begin_stage(steps, rng);
        state.settle(steps, rng);
        Ok(this)
    }

    /// Goes on from a checkpoint of the same problem, with the options that it holds.
    pub fn resume(stream: &Stream<'_, D>, model: M, checkpoint: &Checkpoint) -> Result<Self> {
        let (mut saved, dim) = (
            Saved(State::empty(), Tally::default(), Regularizer::none()),
            stream.shape.variables(),
        );
        let reals = dim * D::Number::PARTS;
        checkpoint.restore(
            (METHOD, &stream.shape),
            &mut saved,
            |Saved(state, tally, regularizer)| {
                let is_valid = regularizer.with_own::<D::Number>(Regularizer::none(), dim).is_ok();
                is_valid
                    && (regularizer.is_none() || state.metric.is_none())
                    && state.fits(dim)
                    && tally.taken < u64::MAX / 2
                    && [0, reals].contains(&tally.totals.len())
            },
        )?;
        let Saved(state, tally, regularizer) = saved;
        let mut this = Self::of(stream, model, regularizer, state);
        let stage = this.state.restarts.stage;
        if stage.output == Output::Random {
            (0..this.state.stages).for_each(|_| _ = stage.count(&mut this.rng));
        }
        (this.steps.schedule, this.steps.tally) = (this.state.schedule(), tally);
        Ok(this)
    }

    fn of(
        stream: &Stream<'_, D>,
        model: M,
        regularizer: Regularizer,
        state: State<D::Number>,
    ) -> Self {
        let steps = ModelSteps::new(
            &stream.shape,
            model,
            &regularizer,
            Batch::Samples(1),
            state.metric.clone(),
        )
        .eager();
        let (intake, rng) = (Intake::new(&stream.shape), random::seeded(state.seed, 0));
        OnlineRmba { intake, steps, regularizer, state, rng }
    }

    /// Takes a step for each row and its measurement. A batch with an unusable sample, or on which the
    /// iterate overflows, is refused whole and changes nothing.
    pub fn feed(
        &mut self,
        rows: ArrayView2<'_, D::Number>,
        measurements: ArrayView1<'_, <D::Number as Scalar>::Real>,
    ) -> Result<()> {
        let OnlineRmba { intake, steps, state, rng, .. } = self;
        let before = (state.clone(), rng.clone(), steps.schedule, steps.tally.clone());
        let batch = (rows.view(), measurements.view());
        let mut fed =
            intake.for_each(batch, state.samples, &mut |chunk| state.take(chunk, steps, rng));
        if fed.is_ok() && !all_finite(&state.x) {
            fed = Err(overflow());
        }
        if fed.is_err() {
            (*state, *rng, steps.schedule, steps.tally) = before;
        }
        fed.map_err(|error| error.at(&state.x))
    }

    /// The samples that it has been fed.
    pub fn samples(&self) -> u64 {
        self.state.samples
    }

    /// The current iterate.
    pub fn point(&self) -> Array1<D::Number> {
        self.state.x.clone().into()
    }

    /// The point, the samples fed, and how the schedule ended: `StreamEnded` if it has not yet.
    pub fn solution(&self) -> Solution<D::Number> {
        let State { x, end, samples, restarts, .. } = &self.state;
        let status = end.unwrap_or(Status::StreamEnded);
        Solution {
            reason: restarts.reason(status).into(),
            ..Solution::new(x.clone(), status, *samples, None)
        }
    }

    /// All that is needed to [`resume`](Self::resume).
    pub fn checkpoint(&self) -> Checkpoint {
        let mut saved =
            Saved(self.state.clone(), self.steps.tally.clone(), self.regularizer.clone());
        Checkpoint::new(METHOD, &self.intake.buffer, &mut saved)
    }
}

fn overflow() -> Error {
    Error::overflow("the iterate, at this step size,")
}

impl<S: Scalar> State<S> {
    fn empty() -> Self {
        State {
            x: Vec::new(),
            restarts: Restarts::default(),
            seed: 0,
            samples: 0,
            stages: 0,
            steps_left: 0,
            gauged_left: 0,
            metric: None,
            end: None,
        }
    }

    /// Whether a run on points of length `dim` could have come to it.
    fn fits(&self, dim: usize) -> bool {
        /// Resuming draws each stage's length again, and so many take a second.
        const MOST_STAGES: u64 = 1 << 28;
        let stage = self.restarts.stage;
        // Stages that take no sample are all over before a run is first paused.
        let is_idle = stage.output == Output::Random
            && stage.inner == 0
            && self.restarts.gauged_samples() == 0;
        self.x.len() == dim
            && all_finite(&self.x)
            && self.restarts.fits(dim * S::PARTS)
            && self.metric.as_ref().is_none_or(|metric| metric.fits(dim * S::PARTS))
            && (stage.output != Output::Random || self.stages <= MOST_STAGES)
            && self.stages.max(self.samples) < u64::MAX / 2
            && self.gauged_left <= self.restarts.gauged_samples() as u64
            && match self.end {
                Some(_) => self.steps_left > u64::MAX / 2,
                None => {
                    !is_idle
                        && self.steps_left <= stage.inner as u64 + 1
                        && self.steps_left + self.gauged_left > 0
                }
            }
    }

    fn schedule(&self) -> Schedule {
        let schedule = self.restarts.stage.schedule();
        if self.end.is_some() {
            Schedule { averaging: Averaging::None, ..schedule }
        } else {
            schedule
        }
    }

    fn begin_stage<D: Buffer<Number = S>>(
        &mut self,
        steps: &mut ModelSteps<D, impl Model>,
        rng: &mut Generator,
    ) {
        let takes_steps = self.end.is_some() || self.restarts.takes_steps();
        self.stages += u64::from(takes_steps);
        self.steps_left = match self.end {
            Some(_) => u64::MAX,
            None if takes_steps => self.restarts.stage.count(rng),
            None => 0,
        };
        self.gauged_left = self.restarts.gauged_samples() as u64;
        steps.begin(self.schedule(), &self.x);
    }

    /// Moves on from stages that need no more samples.
    fn settle<D: Buffer<Number = S>>(
        &mut self,
        steps: &mut ModelSteps<D, impl Model>,
        rng: &mut Generator,
    ) {
        while self.steps_left == 0 && self.gauged_left == 0 {
            self.end = self.restarts.advance(&self.x, self.metric.as_deref());
            self.begin_stage(steps, rng);
        }
    }

    fn take<D: Buffer<Number = S>>(
        &mut self,
        Chunk { data, mut indices, first, .. }: Chunk<'_, D>,
        steps: &mut ModelSteps<D, impl Model>,
        rng: &mut Generator,
    ) -> Result<()> {
        while !indices.is_empty() {
            let is_stepping = self.steps_left > 0;
            let left = if is_stepping { &mut self.steps_left } else { &mut self.gauged_left };
            let now;
            (now, indices) = indices.split_at((*left).min(indices.len() as u64) as usize);
            (*left, self.samples) = (*left - now.len() as u64, self.samples + now.len() as u64);
            let stepped = if is_stepping {
                steps.step_through(data, now, &mut self.x)
            } else {
                let current = Current::new(data, self.metric.clone());
                Gauging { gauge: &mut self.restarts.gauge, current, are_blocks: false }
                    .step_through(data, now, &mut self.x)
            };
            match stepped {
                Ok(()) if is_stepping && self.steps_left == 0 => steps.take_average(&mut self.x),
                Ok(()) => {}
                Err(Fault::Refused(error)) => return Err(error),
                Err(Fault::NotFinite(slot, local)) => {
                    let blamed = blame::<D>(slot, local, &self.x, f64::INFINITY);
                    return blamed
                        .map_err(|error| error.numbered(first + slot as u64))
                        .and(Err(overflow()));
                }
            }
            self.settle(steps, rng);
        }
        Ok(())
    }
}

struct Saved<S>(State<S>, Tally, Regularizer);

impl<S: Scalar> Taped for Saved<S> {
    fn pass(&mut self, tape: &mut Tape) {
        let Saved(
            State { x, restarts, seed, samples, stages, steps_left, gauged_left, metric, end },
            tally,
            regularizer,
        ) = self;
        tape.scalars(x);
        pass!(tape: *restarts, *seed, *samples, *stages, *steps_left, *gauged_left, restarts.gauge);
        pass_status(end, tape);
        pass!(tape: tally.taken, tally.totals, tally.mass, *regularizer);
        tape.extension(|tape| {
            Metric::pass(metric, S::PARTS, tape);
            restarts.pass_extension(tape);
        });
    }
}

impl<D: Buffer, M> std::fmt::Debug for OnlineRmba<D, M> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "OnlineRmba after {} samples", self.state.samples)
    }
}
