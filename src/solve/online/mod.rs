//! `solve` on samples that arrive one by one. The first are held and solved as finite data, which
//! gives the [`start`]. From there a [`tracker`] steps on each sample and keeps none.

mod estimate;
mod findings;
mod report;
mod search;
mod settings;
mod start;
mod steps;
mod stream;
mod streamed;
mod tracker;
mod variance;
mod votes;
mod whitening;
mod window;

use crate::linalg::workers::Workers;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::buffer::Buffer;
use crate::samples::held::Held;
use crate::samples::intake::{Batch, Chunk, Intake};
use crate::{Checkpoint, Error, Result, Scalar, Solution, SolveOptions, Stream};
use ndarray::{Array1, ArrayView1, ArrayView2};
use settings::Settings;
use start::{Control, Quota, Stops};
pub(crate) use streamed::{SelfStarting, Streamed};
use tracker::Tracker;

const METHOD: &str = "solve";
const CHANGED: &str = "a sample's support must be the same each time that it is asked for";

/// [`Stream::solve`] on samples that you feed it. It uses every one, never stops, and can be asked for
/// its answer at any time or [paused](Checkpoint). The bits do not depend on how the batches are cut.
///
/// ```
/// use sharpopt::{Online, SolveOptions, Source, Status, ndarray::Axis, problems::PhaseRetrieval, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(20, 4000, 0.2, 1)?;
/// let mut solver = Online::new(&PhaseRetrieval::stream(20, Source::fed())?, &SolveOptions::new())?;
/// for (a, b) in data.a.axis_chunks_iter(Axis(0), 100).zip(data.b.axis_chunks_iter(Axis(0), 100)) {
///     solver.feed(a, b)?;
/// }
/// assert_eq!(solver.solution().status, Status::Converged);
/// assert!((solver.point().abs() - data.signal.abs()).abs().sum() < 1e-10);
/// # Ok::<(), sharpopt::Error>(())
/// ```
pub struct Online<D: Streamed> {
    intake: Intake<D>,
    scratch: steps::Scratch<D>,
    state: State<D::Number>,
    workers: Workers,
}

#[derive(Clone)]
struct State<S: Scalar> {
    settings: Settings<S>,
    samples: u64,
    /// Empty once there is a tracker.
    held: Held<S>,
    quota: Quota,
    tracker: Option<Tracker<S>>,
}

impl<D: Streamed> Online<D> {
    /// For the stream's problem; its own source is never read. A [`Custom`](crate::problems::Custom)
    /// one needs a [`warm_start`](SolveOptions::warm_start). The observer, the cancel flag and `max_samples` play no
    /// part, and a checkpoint does not hold the threads.
    pub fn new(stream: &Stream<'_, D>, options: &SolveOptions<'_, D::Number>) -> Result<Self> {
        let settings = Settings::new(&stream.shape, options)?;
        drop(options.run.enter()?);
        let workers = Workers { cancel_flag: None, ..options.run.workers };
        Ok(Online { workers, ..Self::of(&stream.shape, State::new(&stream.shape, settings)) })
    }

    /// Goes on from a checkpoint of the same problem, with the options that it holds.
    pub fn resume(stream: &Stream<'_, D>, checkpoint: &Checkpoint) -> Result<Self> {
        let shape = &stream.shape;
        let dim = stream.shape.variables();
        let mut state = State::new(shape, Settings::default());
        checkpoint.restore(
            (METHOD, shape),
            &mut state,
            |State { settings, held, quota, tracker, .. }| {
                held.rows.len() == held.len() * shape.sample_len()
                    && held.len() < quota.count
                    && settings.warm_start.as_ref().is_none_or(|x| x.len() == dim)
                    && tracker.as_ref().is_none_or(|tracker| tracker.fits(dim))
            },
        )?;
        Ok(Self::of(shape, state))
    }

    fn of(shape: &D, state: State<D::Number>) -> Self {
        Online {
            intake: Intake::new(shape),
            scratch: steps::Scratch::new(shape),
            state,
            workers: Workers::default(),
        }
    }

    /// Takes in rows and their measurements. A batch with an unusable sample is refused whole, and
    /// changes nothing. That costs a copy of the state for each batch, so feed dozens of rows at a time.
    pub fn feed(
        &mut self,
        rows: ArrayView2<'_, D::Number>,
        measurements: ArrayView1<'_, <D::Number as Scalar>::Real>,
    ) -> Result<()> {
        let State { samples, quota, .. } = &self.state;
        let held = self.state.held.len();
        let before = (*samples, *quota, self.state.tracker.clone());
        self.take((rows.view(), measurements.view()), None).map_err(|error| {
            self.state.held.truncate(held, self.intake.buffer.sample_len());
            (self.state.samples, self.state.quota, self.state.tracker) = before;
            error.at(&self.state.rough_point(&self.intake.buffer))
        })
    }

    /// `feed`, but an error leaves a part of the batch taken.
    fn take(
        &mut self,
        batch: Batch<'_, D::Number>,
        stops: Option<&Stops<'_, D::Number>>,
    ) -> Result<()> {
        let Online { intake, scratch, state, workers } = self;
        let control = Control { workers, stops };
        intake.for_each(batch, state.samples, &mut |chunk| state.take(chunk, scratch, &control))?;
        if state.tracker.is_some() {
            state.held = Held::default();
        }
        Ok(())
    }

    /// The samples that it has been fed.
    pub fn samples(&self) -> u64 {
        self.state.samples
    }

    /// The [`solution`](Self::solution)'s point.
    pub fn point(&self) -> Array1<D::Number> {
        self.solution().point
    }

    /// The answer so far, with its status, noise and error. `StreamEnded` means that more samples are
    /// needed. While the first samples are still held, each call solves them anew.
    pub fn solution(&self) -> Solution<D::Number> {
        self.solution_unless(None)
    }

    fn solution_unless(&self, stops: Option<&Stops<'_, D::Number>>) -> Solution<D::Number> {
        let control = Control { workers: &self.workers, stops };
        let State { settings, samples, held, tracker, .. } = &self.state;
        let solution = match tracker {
            Some(tracker) => tracker.solution::<D>(&self.intake.buffer, settings),
            None => settings.solve(
                &self.intake.buffer,
                held.problem(&self.intake.buffer).as_ref(),
                &control,
            ),
        };
        Solution { samples: *samples, ..solution }
    }

    /// All that is needed to [`resume`](Self::resume).
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint::new(METHOD, &self.intake.buffer, &mut self.state.clone())
    }
}

impl<S: Scalar> State<S> {
    fn new(shape: &impl Buffer, settings: Settings<S>) -> Self {
        State {
            settings,
            samples: 0,
            held: Held::default(),
            quota: Quota::new(shape),
            tracker: None,
        }
    }

    /// The samples until it may next have something new to say.
    fn until_news(&self) -> usize {
        self.tracker
            .as_ref()
            .map_or_else(|| self.quota.count - self.held.len(), Tracker::until_window_ends)
    }

    fn take<D: Streamed<Number = S>>(
        &mut self,
        chunk: Chunk<'_, D>,
        scratch: &mut steps::Scratch<D>,
        control: &Control<'_, S>,
    ) -> Result<()> {
        let mut taken = 0;
        let data = chunk.data;
        while self.tracker.is_none() && taken < chunk.indices.len() {
            let slots = taken..chunk.indices.len().min(taken + self.until_news());
            taken = slots.end;
            self.settings.hold(&chunk, slots, &mut self.held, scratch)?;
            if self.until_news() == 0 {
                let held = self.held.problem(data).ok_or_else(|| Error::unsupported(CHANGED))?;
                self.tracker = self.quota.settle(&held, &self.settings, control);
            }
        }
        if let Some(tracker) = &mut self.tracker {
            tracker.take(&chunk, taken, &self.settings, scratch)?;
        }
        self.samples += chunk.indices.len() as u64;
        Ok(())
    }

    /// The point, unless that takes a solve.
    fn rough_point(&self, shape: &impl Buffer<Number = S>) -> Vec<S> {
        self.tracker.as_ref().map_or_else(|| self.settings.first_point(shape), Tracker::point)
    }
}

impl<S: Scalar> Taped for State<S> {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.settings, self.samples, self.held, self.quota, self.tracker);
    }
}

impl<D: Streamed> std::fmt::Debug for Online<D> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Online after {} samples", self.state.samples)
    }
}
