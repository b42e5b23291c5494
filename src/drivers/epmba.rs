//! Algorithm 4 of the step-decay paper.

use super::inner_loop::Output;
use super::inner_loop::Staged;
use super::pmba::Pmba;
use super::run::Run;
use crate::errors::check;
use crate::linalg::parallel_map;
use crate::linalg::random;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled, Settings};
use crate::run::progress::Trace;
use crate::samples::Access;
use crate::{Metric, Problem, Result, Solution, Status};
use ndarray::ArrayView1;
use rand::RngExt;

#[derive(Clone, Copy, Debug)]
pub struct Epmba {
    pub(super) trial: Pmba,
    pub(super) trials: usize,
    pub(super) radius: f64,
}

impl Regularized for Epmba {}
impl Sampled for Epmba {}
impl Batched for Epmba {}

impl Staged for Epmba {
    fn output(&mut self) -> &mut Output {
        &mut self.trial.0.output
    }
}

/// The options of [`epmba`].
pub type EpmbaOptions<'a, S> = Options<'a, S, Epmba>;

impl<S> EpmbaOptions<'_, S> {
    /// [`pmba`](crate::pmba)'s α, K and ρ, then the number of trials M and the radius ε.
    pub fn new(step: f64, inner: usize, anchor_weight: f64, trials: usize, radius: f64) -> Self {
        Options::of(Epmba { trial: Pmba::new(step, inner, anchor_weight), trials, radius })
    }
}

/// The ensemble of M independent [`pmba`](crate::pmba) runs, in parallel. It returns the first that
/// has more than M/2 of them, itself included, within 2ε, or else says [`Status::NoMajority`].
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, algorithm 4.
pub fn epmba<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &EpmbaOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    let method = options.method;
    let run = Run::new(problem, x0, &options.run)?;
    let mut trace = method.trace(&run, options, 1)?;
    let mut x = run.start.clone();
    let end = method.stage(&run, &model, &options.run, &mut x, &mut trace)?;
    run.finish(x, end, trace)
}

impl Epmba {
    /// Checks the parameters, and plans `stages` stages.
    pub(super) fn trace<'o, P: Problem, Method>(
        self,
        run: &Run<'_, P>,
        options: &'o Options<'_, P::Scalar, Method>,
        stages: usize,
    ) -> Result<Trace<'o, P::Scalar>> {
        self.trial.validate()?;
        check::count("trials", self.trials)?;
        check::positive("radius", self.radius)?;
        // Each trial keeps its point and some words about it.
        check::allocation::<P::Scalar>("trials", &[self.trials, run.start.len() + 32])?;
        run.trace(options, &[stages, self.trials, self.trial.0.inner.saturating_add(1)])
    }

    /// Moves x to the winner of one ensemble. `Some(status)` if the run must end.
    pub(super) fn stage<P: Problem>(
        self,
        run: &Run<'_, P>,
        model: &impl Model,
        settings: &Settings,
        x: &mut [P::Scalar],
        trace: &mut Trace<'_, P::Scalar>,
    ) -> Result<Option<Status>> {
        let mut seeds = random::seeded(settings.seed, 2 + trace.stages.len() as u64);
        let seeds: Vec<u64> = (0..self.trials).map(|_| seeds.random()).collect();
        let first = seeds[0];
        let trial = |seed: u64| {
            let (mut y, mut trace) = (x.to_vec(), Trace::silent(0));
            let end = self.trial.run(
                run,
                model,
                &Settings { seed, keeps_samples: seed == first, ..settings.clone() },
                &mut y,
                &mut trace,
            )?;
            Ok((y, end, trace))
        };
        let trials: Vec<_> = if run.problem.access() == Access::Shared {
            seeds.into_iter().map(trial).collect::<Result<_>>()?
        } else {
            parallel_map(seeds, trial).into_iter().collect::<Result<_>>()?
        };
        trace.samples += trials.iter().map(|trial| trial.2.samples).sum::<u64>();
        trace.has_run_off =
            2 * trials.iter().filter(|trial| trial.2.has_run_off).count() > self.trials;
        for end in [Status::Stopped, Status::StreamEnded] {
            if trials.iter().any(|trial| trial.1 == Some(end)) {
                return Ok(Some(end));
            }
        }
        let points: Vec<_> =
            trials.iter().filter(|trial| trial.1.is_none()).map(|trial| &trial.0).collect();
        if 2 * points.len() <= self.trials {
            return Ok(Some(Status::Diverged));
        }
        let mut most = 0;
        for point in &points {
            let near = points
                .iter()
                .filter(|other| {
                    Metric::distance(settings.metric.as_deref(), point, other) <= 2.0 * self.radius
                })
                .count();
            if near > most {
                most = near;
                x.copy_from_slice(point);
            }
            if 2 * near > self.trials {
                return Ok(run.end_stage(settings, (x, self.trial.0.step), trace));
            }
        }
        Ok(Some(Status::NoMajority))
    }
}
