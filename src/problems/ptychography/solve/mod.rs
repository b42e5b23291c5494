//! The kernels of `solve` for a scan. They keep nothing for each measurement, and work in the probe's own
//! precision.

mod attempts;
mod checks;
mod detector;
mod estimate;
mod minimize;
mod passes;
mod prior;
mod search;
mod session;
mod survey;

use super::Ptychography;
use super::probe::{largest, orthogonalize};
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::scale;
use crate::problems::Solvable;
use crate::solve::report::{self, Summary};
use crate::solve::{Run, restarts};
use crate::{Complex, Error, Noise, NoiseLevel, Real, Result, Scalar, Solution, SolveOptions};
use attempts::Scans;
use ndarray::Array1;
use session::{Session, Units};
use survey::Survey;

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
        if self.is_probe_fixed && self.optics.scan.modes > 1 && !options.method.has_warm_start() {
            return Err(Error::unsupported(
                "a fixed probe has one mode, unless a warm start gives more",
            ));
        }
        options.method.refuse_minority()?;
        check::allocation::<[Complex<T>; 7]>("solve's workspace", &[self.dim()])?;
        let settings = options.settings(self.dim())?;
        let run = Run::new(options, self.dim(), self.patterns.count * self.patterns.len())?;
        let mut scans = Scans::new(Session::new(self, &settings, &run)?);
        let best = restarts::best_fit(&mut scans, &run);
        let session = &scans.session;
        let summary =
            best.answer.survey.map_or_else(Summary::default, |survey| summarize(session, &survey));
        report::solution(
            &run,
            exported(session, best.answer.x),
            &best.evidence,
            summary,
            session.units.intensity,
        )
    }

    /// A flat object under the given probe, at the patterns' brightness: a start for any driver. It
    /// draws nothing at random.
    pub fn initialize(&self, _seed: u64) -> Result<Array1<Complex<T>>> {
        balanced_start(self).map(Array1::from)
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

/// The point in the user's units, with its free choices fixed.
fn exported<T: Real>(session: &Session<'_, '_, T>, mut x: Vec<Complex<T>>) -> Vec<Complex<T>>
where
    Complex<T>: Scalar,
{
    let problem = session.problem;
    session.units.export(problem, &mut x);
    let [_, probe, corrections] = problem.optics.scan.parts_mut(&mut x);
    if !problem.is_probe_fixed {
        // A shift of the probe and of every position cancel. The given positions say which is meant.
        if !corrections.is_empty() {
            let mean =
                corrections.iter().map(|z| z.convert::<Complex<f64>>()).sum::<Complex<f64>>()
                    / corrections.len() as f64;
            corrections.iter_mut().for_each(|z| *z -= mean.convert::<Complex<T>>());
            problem.optics.shift([mean.re, mean.im], probe);
        }
        orthogonalize(probe, problem.patterns.len());
    }
    x
}

fn summarize<T: Real>(session: &Session<'_, '_, T>, survey: &Survey) -> Summary {
    let patterns = &session.problem.patterns;
    let unit = session.units.intensity;
    let mut outliers = Vec::new();
    for (k, pixels) in survey.outliers.iter().enumerate() {
        outliers.extend(
            pixels.iter().map(|&at| k * patterns.len() + patterns.stored_index(at as usize)),
        );
    }
    outliers.sort_unstable();
    let deviation = (survey.total.scatter / survey.total.count).sqrt();
    let noise = match session.settings.noise {
        Noise::Known { read, gain } => {
            NoiseLevel { deviation, read: read / unit, gain: gain / unit, relative: 0.0 }
        }
        Noise::Gaussian => NoiseLevel { deviation, read: deviation, ..Default::default() },
        Noise::Unknown | Noise::Poisson => {
            NoiseLevel { deviation, gain: survey.dispersion(), ..Default::default() }
        }
    };
    // The objective is of amplitudes, whose unit is the root of the patterns'.
    let objective = survey.total.absolute / (patterns.count * patterns.len()) as f64 / unit.sqrt();
    Summary {
        outliers,
        objective: Some(if unit > 0.0 { objective } else { 0.0 }),
        inlier_residual: Some(deviation),
        noise: Some(noise),
    }
}

/// The start in the user's units. A free probe and its object have the same peak, so that one step
/// size suits both.
fn balanced_start<T: Real>(problem: &Ptychography<'_, T>) -> Result<Vec<Complex<T>>>
where
    Complex<T>: Scalar,
{
    let (units, mut x) = Units::start(problem);
    units.export(problem, &mut x);
    let [object, probe, _] = problem.optics.scan.parts_mut(&mut x);
    let peaks = [&*object, probe].map(|part| largest(part.iter().map(|z| z.norm())));
    let ratio = (peaks[1] / peaks[0]).sqrt();
    if !problem.is_probe_fixed && ratio.is_normal() {
        scale(ratio, object);
        scale(ratio.recip(), probe);
    }
    report::checked(x)
}
