//! `solve` on a stream: an [`Online`] that is fed from the stream's source.

use super::start::Stops;
use super::{Online, SelfStarting, Streamed, settings};
use crate::errors::check;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::Element;
use crate::linalg::workers::is_cancelled;
use crate::run::progress::Trace;
use crate::{Progress, Result, Scalar, Solution, SolveOptions, Status, Stream};
use ndarray::{Array1, Array2, ArrayView1, s};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The default budget: for each unknown, and at least.
const SAMPLES: u64 = 10_000;
const FEWEST: u64 = 1_000_000;
/// A stage is recorded each time that the samples have grown by this fraction, which keeps the record small.
const STAGE: f64 = 0.05;

impl<D: SelfStarting> Stream<'_, D> {
    /// Recovers the answer with no start point, step size or outlier rate.
    ///
    /// It holds the first 12 samples an unknown, or up to 32 times as many if those do not suffice, but no
    /// more than 2²⁵ numbers. It starts from their solution, and from then on needs O(d) memory, or O(d²) for up to 256 unknowns. It stops once fresh samples fit to the tolerance in every direction. Under
    /// noise it improves until [its budget](SolveOptions::max_samples) or the stream ends.
    ///
    /// ```
    /// use sharpopt::{Status, problems::PhaseRetrieval, synthetic};
    ///
    /// let signal = synthetic::unit_vector::<f64>(50, 1)?;
    /// let stream = PhaseRetrieval::stream(50, synthetic::phase_retrieval_source(signal.view(), 0.2)?)?;
    /// let solution = stream.solve()?;
    /// assert_eq!(solution.status, Status::Converged);
    /// assert!((solution.point.abs() - signal.abs()).abs().sum() < 1e-10);
    /// # Ok::<(), sharpopt::Error>(())
    /// ```
    pub fn solve(&self) -> Result<Solution<D::Number>> {
        self.solve_with(&SolveOptions::new())
    }

    /// [`solve`](Self::solve) with options. `max_passes` bounds only the start.
    pub fn solve_with(&self, options: &SolveOptions<'_, D::Number>) -> Result<Solution<D::Number>> {
        self.solve_online(options)
    }

    /// A start point for any driver, from the samples that `solve` would hold.
    pub fn initialize(&self, seed: u64) -> Result<Array1<D::Number>> {
        let mut online = Online::new(self, &SolveOptions::new())?;
        let mut reader = Reader::new(self, !seed);
        // One more sample would set off the whole solve.
        reader.feed(&mut online, settings::room(&self.shape) - 1, None)?;
        let held = online.state.held.problem(&self.shape);
        check::non_empty("the stream", online.state.held.len())?;
        held.map_or_else(|| Ok(online.point()), |held| held.initialize_held(seed))
    }
}

impl<D: Streamed> Stream<'_, D> {
    pub(crate) fn solve_online(
        &self,
        options: &SolveOptions<'_, D::Number>,
    ) -> Result<Solution<D::Number>> {
        let mut online = Online::new(self, options)?;
        let mut reader = Reader::new(self, options.run.seed);
        let budget = options
            .method
            .most_samples(SAMPLES.saturating_mul(self.shape.variables() as u64).max(FEWEST))?;
        let _scope = options.run.enter()?;
        online.workers = options.run.workers.clone();
        let mut trace = Trace::new(&options.observer, budget);
        let mut end = None;
        // The observer also sees the solve of the held samples, as a part of the first stage.
        let read = AtomicU64::new(0);
        let is_stopped = AtomicBool::new(false);
        let forward = options.observer.watch().map(|watch| {
            let read = &read;
            let is_stopped = &is_stopped;
            move |point: ArrayView1<'_, D::Number>| {
                let progress =
                    Progress { point, samples: read.load(Relaxed), budget, stage: 0, ended: None };
                is_stopped.store(is_stopped.load(Relaxed) || watch.stops(&progress), Relaxed);
                is_stopped.load(Relaxed)
            }
        });
        let stops = forward.as_ref().map(|forward| forward as &Stops<'_, D::Number>);
        while end.is_none() {
            let wanted = (budget - trace.samples).min(online.state.until_news() as u64);
            read.store(trace.samples + wanted, Relaxed);
            let is_supplied = reader.feed(&mut online, wanted as usize, stops)?;
            trace.samples = online.state.samples;
            let follower = online.state.follower.as_ref();
            if is_stopped.load(Relaxed) || is_cancelled() {
                end = Some(Status::Stopped);
                break;
            }
            end = match () {
                () if follower.is_some_and(|follower| follower.is_done(&online.state.settings)) => {
                    Some(Status::Converged)
                }
                () if !is_supplied => Some(Status::StreamEnded),
                () => (trace.samples == budget).then_some(Status::BudgetExhausted),
            };
            let Some(follower) = follower else {
                end = end.or_else(|| trace.tick(&online.state.rough_point(&self.shape)));
                continue;
            };
            let recorded = trace.stages.last().map_or(0, |stage| stage.samples);
            if end.is_some() || (trace.samples - recorded) as f64 >= STAGE * recorded as f64 {
                end = trace.end_pass(&follower.point(), follower.level()).or(end);
            } else if trace.until_report() == 0 {
                end = trace.tick(&follower.point());
            }
        }
        read.store(trace.samples, Relaxed);
        is_stopped.store(end == Some(Status::Stopped), Relaxed);
        let mut solution = online.solution_unless(stops);
        if let Some(end) = end.filter(|&end| {
            end == Status::Stopped
                || (end != solution.status && solution.status == Status::StreamEnded)
        }) {
            // A stream that ended too soon may have said why.
            if end == Status::Stopped || solution.reason == solution.status.meaning() {
                solution.reason = end.meaning().into();
            }
            solution.status = end;
        }
        Ok(Solution { stages: trace.stages, ..solution })
    }
}

struct Reader<'s, 'a, D: Streamed> {
    stream: &'s Stream<'a, D>,
    rng: Generator,
    rows: Array2<D::Number>,
    measurements: Array1<<D::Number as Scalar>::Real>,
}

impl<'s, 'a, D: Streamed> Reader<'s, 'a, D> {
    const ROOM: usize = 16;

    fn new(stream: &'s Stream<'a, D>, seed: u64) -> Self {
        let rows = Array2::from_elem((Self::ROOM, stream.shape.sample_len()), Element::of(0.0));
        let measurements = Array1::from_elem(Self::ROOM, Element::of(0.0));
        Reader { stream, rng: random::seeded(seed, 1), rows, measurements }
    }

    /// Feeds so many samples, and says whether the stream had them.
    fn feed(
        &mut self,
        online: &mut Online<D>,
        mut count: usize,
        stops: Option<&Stops<'_, D::Number>>,
    ) -> Result<bool> {
        while count > 0 && !is_cancelled() {
            let wanted = count.min(Self::ROOM);
            let len = self.rows.ncols();
            let mut drawn = 0;
            let mut fault = Ok(());
            for row in self
                .rows
                .as_slice_mut()
                .expect("it is row-major")
                .chunks_exact_mut(len)
                .take(wanted)
            {
                match self.stream.draw(&mut self.rng, row) {
                    Ok(Some(measurement)) => self.measurements[drawn] = Element::of(measurement),
                    Ok(None) => break,
                    Err(error) => {
                        fault = Err(error.numbered(online.state.samples + drawn as u64));
                        break;
                    }
                }
                drawn += 1;
            }
            let fed = online.take(
                (self.rows.slice(s![..drawn, ..]), self.measurements.slice(s![..drawn])),
                stops,
            );
            fed.and(fault)
                .map_err(|error| error.at(&online.state.rough_point(&self.stream.shape)))?;
            if drawn < wanted {
                return Ok(false);
            }
            count -= wanted;
        }
        Ok(true)
    }
}
