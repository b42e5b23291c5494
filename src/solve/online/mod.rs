//! `solve` on samples that arrive one by one. The first are held and solved as finite data, which gives the
//! [`start`]. From there a [`follower`] takes each sample and keeps none, until too many [`dissent`].

mod block;
mod dissent;
mod estimate;
mod findings;
mod follower;
mod report;
mod search;
mod settings;
mod start;
mod steps;
mod stream;
mod streamed;
mod sums;
mod tracker;
mod variance;
mod votes;

mod window;

use crate::linalg::all_finite;
use crate::linalg::workers::Workers;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::buffer::Buffer;
use crate::samples::held::Held;
use crate::samples::intake::{Batch, Chunk, Intake};
use crate::{Checkpoint, Error, Result, Scalar, Solution, SolveOptions, Stream};
use follower::{CHANGED, Follower};
use ndarray::{Array1, ArrayView1, ArrayView2};
use settings::Settings;
use start::{Control, Quota, Stops};
pub(crate) use streamed::{SelfStarting, Streamed};

const METHOD: &str = "solve";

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
    /// The first samples, or later ones that challenge the follower.
    held: Held<S>,
    quota: Quota,
    follower: Option<Follower<S>>,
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

        let mut state = State::new(shape, Settings::default());
        checkpoint.restore((METHOD, shape), &mut state, |state| state.fits(shape))?;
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
        // The held samples may be many, and are copied only if this batch could do more than add to them.
        let held = self.state.held.len();
        let only_adds = self.state.follower.is_none() && rows.nrows() < self.state.until_news();
        let copy = (!only_adds).then(|| self.state.clone());
        let samples = self.state.samples;
        let taken = self.take((rows.view(), measurements.view()), None);
        let is_finite = |this: &Self| all_finite(&this.state.rough_point(&this.intake.buffer));
        taken
            .and_then(|()| {
                is_finite(self).then_some(()).ok_or_else(|| Error::overflow("the iterate"))
            })
            .map_err(|error| {
                self.state.held.truncate(held, self.intake.buffer.sample_len());
                self.state.samples = samples;
                copy.into_iter().for_each(|copy| self.state = copy);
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
        intake.for_each(batch, state.samples, &mut |chunk| state.take(chunk, scratch, &control))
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
        let State { settings, samples, held, follower, .. } = &self.state;
        let solution = match follower {
            Some(follower) => follower.solution(&self.intake.buffer, settings),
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
            follower: None,
        }
    }

    fn fits(&self, shape: &impl Buffer) -> bool {
        self.settings.fits(shape.variables())
            && self.samples < u64::MAX / 2
            && self.held.fits(shape.sample_len())
            && self.quota.fits(shape)
            && self.held.len() < self.quota.count
            && self.follower.as_ref().is_none_or(|follower| follower.fits(shape))
    }

    /// Whether the next samples are held: for the start, or for a challenge to the follower.
    fn is_holding(&self) -> bool {
        self.follower.as_ref().is_none_or(|follower| {
            let (dissent, support) = follower.standing();
            dissent.may_prevail(support)
        })
    }

    /// The samples until it may next have something new to say.
    fn until_news(&self) -> usize {
        let until_solved =
            if self.is_holding() { self.quota.count - self.held.len() } else { usize::MAX };
        self.follower.as_ref().map_or(usize::MAX, Follower::until_news).min(until_solved)
    }

    fn take<D: Streamed<Number = S>>(
        &mut self,
        chunk: Chunk<'_, D>,
        scratch: &mut steps::Scratch<D>,
        control: &Control<'_, S>,
    ) -> Result<()> {
        let mut taken = 0;
        while taken < chunk.indices.len() {
            let slots = taken..chunk.indices.len().min(taken + self.until_news());
            taken = slots.end;
            if self.is_holding() {
                self.settings.hold(&chunk, slots.clone(), &mut self.held, scratch)?;
            }
            if let Some(follower) = &mut self.follower {
                follower.take(&chunk, slots, &self.settings, scratch)?;
            }
            if self.held.len() == self.quota.count {
                self.solve_held(chunk.data, control)?;
            }
            if self.held.len() > 0 && !self.is_holding() {
                self.held = Held::default();
                self.quota = Quota::new(chunk.data);
            }
        }
        self.samples += chunk.indices.len() as u64;
        Ok(())
    }

    fn solve_held<D: Streamed<Number = S>>(
        &mut self,
        shape: &D,
        control: &Control<'_, S>,
    ) -> Result<()> {
        let State { settings, held, quota, follower, .. } = self;
        let data = held.problem(shape).ok_or_else(|| Error::unsupported(CHANGED))?;
        let found = match follower {
            Some(follower) => {
                quota.challenge(&data, &held.measurements, follower, settings, control)
            }
            None => quota.settle(&data, &held.measurements, settings, control),
        };
        if found.is_some() || held.len() >= quota.count {
            *held = Held::default();
            *quota = Quota::new(shape);
        }
        *follower = found.or(follower.take());
        Ok(())
    }

    /// The point, unless that takes a solve.
    fn rough_point(&self, shape: &impl Buffer<Number = S>) -> Vec<S> {
        self.follower.as_ref().map_or_else(|| self.settings.first_point(shape), Follower::point)
    }
}

impl<S: Scalar> Taped for State<S> {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.settings, self.samples, self.held, self.quota);
        Follower::pass(&mut self.follower, tape);
    }
}

impl<D: Streamed> std::fmt::Debug for Online<D> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Online after {} samples", self.state.samples)
    }
}
