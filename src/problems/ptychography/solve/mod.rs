//! The kernels of `solve` for a scan. They keep nothing for each measurement, and work in the probe's own
//! precision.

mod attempts;
mod brightness;
mod calibration;
mod checks;
mod choice;
mod detector;
mod diagnosis;
mod estimate;
mod frames;
mod held_out;
mod islands;
mod leds;
mod merge;
mod minimize;
mod orientation;
mod passes;
mod pilot;
mod prior;
mod resolution;
mod review;
mod search;
mod session;
mod setup;
mod slope;
mod snapshots;
mod summary;
mod survey;
mod workspace;

pub use resolution::Resolution;

use super::Ptychography;
use super::probe::{largest, orthogonalize};
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::{Way, max_abs, scale};
use crate::problems::Solvable;
use crate::solve::report::{self, Summary};
use crate::solve::{Run, restarts};
use crate::{Complex, Error, Real, Result, Scalar, Solution, SolveOptions, Status};
use attempts::Scans;

use super::team::fingerprint;
use ndarray::{Array1, ArrayView1};
use session::{Task, Units, flat_start};
use setup::Setup;
use snapshots::{Offer, Snapshots};
use std::time::Duration;

impl<T: Real> Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    /// Recovers the object and the probe: no step size, pass count or outlier rate. Check the
    /// solution's [`Status`](crate::Status) before you use its point.
    pub fn solve(&self) -> Result<Solution<Complex<T>>> {
        self.solve_with(&SolveOptions::new())
    }

    /// [`solve`](Self::solve) with [options](SolveOptions). Outliers are numbered as the patterns
    /// are stored.
    pub fn solve_with(
        &self,
        options: &SolveOptions<'_, Complex<T>>,
    ) -> Result<Solution<Complex<T>>> {
        self.conclude(self.solve_here(options, None))
    }

    /// [`solve_with`](Self::solve_with), which hands `save` its best point so far whenever an `interval` has passed, and at the end. Should the
    /// solve be killed, give that point to another as its [`warm_start`](SolveOptions::warm_start). Of several processes, only the first saves.
    pub fn solve_with_snapshots(
        &self,
        options: &SolveOptions<'_, Complex<T>>,
        interval: Duration,
        save: &mut (dyn FnMut(ArrayView1<'_, Complex<T>>) + Send),
    ) -> Result<Solution<Complex<T>>> {
        let snapshots = Snapshots::new(&mut *save, interval);
        let saves = self.patterns.storage.team().is_none_or(|team| team.rank == 0);
        let solution = self.conclude(self.solve_here(options, saves.then_some(&snapshots)))?;
        if saves {
            save(solution.point.view());
        }
        Ok(solution)
    }

    /// Gives every process the same solution, or the same error.
    fn conclude(&self, outcome: Result<Solution<Complex<T>>>) -> Result<Solution<Complex<T>>> {
        let storage = &self.patterns.storage;
        let Some(team) = storage.team() else { return storage.conclude(outcome) };
        if let Ok(solution) = &outcome {
            if solution.status == Status::Stopped {
                storage.stop_all();
            }
            team.agree(&[fingerprint(&solution.point.to_vec()), solution.status as u64]);
        }
        let (solution, was_stopped) = team.conclude_or_stop(outcome)?;
        if !was_stopped {
            return Ok(solution);
        }
        // Each was at a place of its own in the work.
        let mut point = solution.point.to_vec();
        let mut samples = vec![solution.samples as f64];
        team.copy_first(&mut point);
        team.copy_first(&mut samples);
        let count = self.patterns.count * self.patterns.len();
        Ok(Solution::new(point, Status::Stopped, samples[0] as u64, Some(count)))
    }

    fn solve_here(
        &self,
        options: &SolveOptions<'_, Complex<T>>,
        snapshots: Option<&dyn Offer<T>>,
    ) -> Result<Solution<Complex<T>>> {
        if self.is_probe_fixed
            && self.optics.scan.modes > self.given_modes
            && !options.method.has_warm_start()
        {
            return Err(Error::unsupported(
                "each mode of a fixed probe must be given, as the probe or in a warm start",
            ));
        }
        options.method.refuse_minority()?;
        check::allocation::<[Complex<T>; 7]>("solve's workspace", &[self.dim()])?;
        let given_start = options.method.given_start();
        let warm_start =
            given_start.map(|point| self.open("warm_start", point.into())).transpose()?;
        let mut settings = options.settings(given_start.map_or(self.dim(), <[_]>::len))?;
        settings.warm_start = None;
        let run = Run::new(options, self.dim(), self.patterns.count * self.patterns.len())?;
        let task = Task { given: self, settings: &settings, run: &run };
        let _heeding = self.patterns.storage.heed();
        if let Some(team) = self.patterns.storage.team() {
            let start = fingerprint(given_start.unwrap_or_default());
            team.agree(&[
                fingerprint(&self.guess),
                start,
                self.dim() as u64,
                settings.seed,
                run.budget(),
            ]);
        }

        let warm_setup = warm_start.as_ref().map(|start| {
            let probe = start.problem.optics.scan.parts(&start.x)[1];
            let probe = if max_abs(probe) > 0.0 && !self.is_fourier { probe } else { &self.guess };
            Setup {
                arrangement: start.arrangement.clone(),
                probe: probe.to_vec(),
                ..Setup::as_given(self)
            }
        });
        // The pilots leave half of the budget.
        let setup = run.within(run.budget() / 2, || choice::choose(&task, warm_setup));
        let start_passes =
            run.samples() as f64 / (self.patterns.count * self.patterns.len()) as f64;
        let problem = setup.problem(self, &self.all_frames())?;
        let mut session = setup.session(&task, &problem, &[])?;
        session.snapshots = snapshots;
        let mut scans = Scans::new(session, warm_start.map(|start| start.x));
        let mut best = restarts::best_fit(&mut scans, &run);
        review::review(&task, &setup, &mut scans, &mut best);

        let session = &scans.session;
        let mut x = best.answer.x;
        let survey = best.answer.survey.as_ref();
        let found = survey.map(|survey| summary::report(session, &setup, &x, survey));
        let summary =
            survey.map_or_else(Summary::default, |survey| summary::residuals(session, survey));
        fix_free_choices(&problem, &mut x);
        let mut solution = report::solution(
            &run,
            session.exported(x),
            &best.evidence,
            summary,
            session.units.intensity,
        )?;
        solution.start_passes = start_passes;
        if let Some((mut scan, grave)) = found {
            let doubt = if solution.status.is_success() { "" } else { ", perhaps wrongly" };
            scan.corrections[..grave]
                .iter()
                .for_each(|done| solution.reason += &format!(". It {done}{doubt}"));
            scan.held_out_misfit = scans.held_out_misfit;
            solution.scan = Some(scan);
        }
        Ok(solution)
    }

    /// A flat object under the given probe, at the patterns' brightness: a start for any driver. It
    /// draws nothing at random.
    pub fn initialize(&self, _seed: u64) -> Result<Array1<Complex<T>>> {
        self.patterns.storage.conclude(balanced_start(self)).map(Array1::from)
    }
}

impl<T: Real> Solvable for Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    fn solve_with(&self, options: &SolveOptions<'_, Complex<T>>) -> Result<Solution<Complex<T>>> {
        Ptychography::solve_with(self, options)
    }
}

fn fix_free_choices<T: Real>(problem: &Ptychography<'_, T>, x: &mut [Complex<T>])
where
    Complex<T>: Scalar,
{
    let [_, probe, corrections] = problem.optics.scan.parts_mut(x);
    if problem.is_probe_fixed {
        return;
    }
    // In the far field a shift of the probe and of every position cancel. The given positions say which is meant.
    if problem.is_far() && !corrections.is_empty() {
        let mean = corrections.iter().map(|z| z.convert::<Complex<f64>>()).sum::<Complex<f64>>()
            / corrections.len() as f64;
        corrections.iter_mut().for_each(|z| *z -= mean.convert::<Complex<T>>());
        problem.optics.convert(Way::Back, probe);
        problem.optics.shift([mean.re, mean.im], probe);
        problem.optics.convert(Way::There, probe);
    }
    orthogonalize(probe, problem.patterns.len());
}

/// The start in the user's units. A free probe and its object have the same peak, so that one step
/// size suits both.
fn balanced_start<T: Real>(problem: &Ptychography<'_, T>) -> Result<Vec<Complex<T>>>
where
    Complex<T>: Scalar,
{
    let mut x = flat_start(problem);
    x.truncate(problem.dim());
    Units::new(problem, &problem.all_frames()).export(problem, &mut x);
    let [object, probe, _] = problem.optics.scan.parts_mut(&mut x);
    let peaks = [&*object, probe].map(|part| largest(part.iter().map(|z| z.norm())));
    let ratio = (peaks[1] / peaks[0]).sqrt();
    if !problem.is_probe_fixed && ratio.is_normal() {
        scale(ratio, object);
        scale(ratio.recip(), probe);
    }
    report::checked(x)
}
