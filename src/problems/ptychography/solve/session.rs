//! A scan within a run, and its working units.

use super::super::Ptychography;
use super::super::arrangement::Arrangement;
use super::super::probe::light;
use super::passes::Passes;
use super::snapshots::Offer;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::{Element, as_reals};
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Way, max_abs, norm, parallel_map, scale, spread};
use crate::solve::noise::Rho;
use crate::solve::{Run, Settings};
use crate::{Complex, Error, Noise, Real, Result, Scalar};

/// The working point has a flat object of one, under a probe that gives an intensity of about one.
pub(super) struct Units {
    /// The user's object and probe are these times the working ones.
    factors: [f64; 2],
    /// The same of the patterns; zero if they are dark.
    pub intensity: f64,
}

impl Units {
    /// From those of the `used` patterns that are in the middle of the scan.
    pub fn new<T: Real>(problem: &Ptychography<'_, T>, used: &[usize]) -> Self
    where
        Complex<T>: Scalar,
    {
        const SAMPLED: usize = 16;
        let scan = &problem.optics.scan;
        // Only the image whose window is on the axis is sure to be bright.
        let middle = scan
            .outwards_from(problem.middle())
            .into_iter()
            .filter(|k| used.binary_search(k).is_ok());
        let frames =
            middle.take(if problem.is_fourier { 1 } else { SAMPLED }).map(|k| scan.frames[k]);
        let intensity: f64 = problem
            .patterns
            .filled_mean(frames)
            .iter()
            .map(|value| value / scan.window_len() as f64)
            .sum();
        // A probe that is refined freely takes the patterns' scale; otherwise the object does.
        let of_probe = if problem.is_probe_fixed || problem.is_fourier {
            working_guess(problem).1
        } else {
            intensity.sqrt()
        };
        let of_object = if intensity > 0.0 { intensity.sqrt() / of_probe } else { 0.0 };
        Units { factors: [of_object, of_probe], intensity }
    }

    /// The user's point, in place.
    pub fn export<T: Real>(&self, problem: &Ptychography<'_, T>, x: &mut [Complex<T>])
    where
        Complex<T>: Scalar,
    {
        let [object, probe, _] = problem.optics.scan.parts_mut(x);
        problem.optics.convert(Way::Back, probe);
        scale(self.factors[0], object);
        scale(self.factors[1], probe);
    }

    /// The working point, in place.
    pub fn import<T: Real>(&self, problem: &Ptychography<'_, T>, x: &mut [Complex<T>])
    where
        Complex<T>: Scalar,
    {
        let [object, probe, _] = problem.optics.scan.parts_mut(x);
        scale(self.factors[0].recip(), object);
        scale(self.factors[1].recip(), probe);
        problem.restrict(probe);
        problem.optics.convert(Way::There, probe);
    }
}

/// The guess in the working unit, and that unit.
fn working_guess<T: Real>(problem: &Ptychography<'_, T>) -> (Vec<Complex<T>>, f64)
where
    Complex<T>: Scalar,
{
    let most = max_abs(&problem.guess);
    let of_unit_size =
        |z: &Complex<T>| Complex::from_parts(z.real_part() / most, z.imaginary_part() / most);
    let mut probe: Vec<Complex<T>> = problem.guess.iter().map(of_unit_size).collect();
    let size = if problem.is_fourier {
        1.0
    } else {
        norm(&probe) / (problem.patterns.len() as f64).sqrt()
    };
    scale(size.recip(), &mut probe);
    (probe, most * size)
}

/// The working start: a flat object under the guess, with even gains and no background.
pub(super) fn flat_start<T: Real>(problem: &Ptychography<'_, T>) -> Vec<Complex<T>>
where
    Complex<T>: Scalar,
{
    let scan = &problem.optics.scan;
    let mut x = vec![Complex::default(); problem.dim() + scan.count() + 1];
    let [object, probe, _] = scan.parts_mut(&mut x);
    if problem.is_fourier {
        let centre = scan.object.map(|len| len / 2);
        object[centre[0] * scan.object[1] + centre[1]] =
            Element::of((scan.window_len() as f64).sqrt());
    } else {
        object.fill(Element::of(1.0));
    }
    probe.copy_from_slice(&working_guess(problem).0);
    problem.optics.convert(Way::There, probe);
    x
}

/// The user's problem, and the run that solves it.
pub(super) struct Task<'a, 'r, T: Real> {
    pub given: &'a Ptychography<'a, T>,
    pub settings: &'a Settings,
    pub run: &'a Run<'r>,
}

pub(super) struct Session<'a, 'r, T: Real> {
    /// The user's problem, as it is arranged here.
    pub problem: &'a Ptychography<'a, T>,
    given: &'a Ptychography<'a, T>,
    arrangement: Arrangement,
    pub settings: &'a Settings,
    pub run: &'a Run<'r>,
    /// The windows that the fit rests on, ascending; and those that it never may.
    pub used: Vec<usize>,
    pub barred: Vec<usize>,
    pub fits_gains: bool,
    /// Whether a search fits it. An estimate always does.
    pub fits_background: bool,
    pub passes: Passes<'a, T>,
    pub units: Units,
    /// What one photon adds to a working pattern, if the values show it; zero otherwise.
    pub quantum: f64,
    /// The variance of a working pattern where its mean is zero.
    pub read_variance: f64,
    /// No amplitude within this of its prediction is an outlier.
    noise_gate: f64,
    pub rng: Generator,
    /// Who is offered each stage's point, while that is the best so far.
    pub snapshots: Option<&'a dyn Offer<T>>,
}

impl<'a, 'r, T: Real> Session<'a, 'r, T>
where
    Complex<T>: Scalar,
{
    /// The `problem` is the task's in that `arrangement`.
    pub fn new(
        task: &Task<'a, 'r, T>,
        problem: &'a Ptychography<'a, T>,
        arrangement: &Arrangement,
        used: Vec<usize>,
    ) -> Result<Self> {
        let Task { given, settings, run } = *task;
        let units = Units::new(problem, &used);
        let scale = if units.intensity > 0.0 { units.intensity.recip() } else { 1.0 };
        if !(scale.is_normal() && units.factors.iter().all(|factor| T::of(*factor).is_finite())) {
            return Err(Error::overflow("the patterns' scale, for the probe's number type,"));
        }
        let quantum = scale * problem.patterns.recording.photon;
        let read_variance = scale * (scale * problem.patterns.recording.read_variance);
        let of_noise = if let Noise::Known { read, gain } = settings.noise {
            quantum.max(scale * gain.max(read))
        } else {
            quantum.max(read_variance.max(0.0).sqrt())
        };
        // A count's root has a deviation of a half. That is doubled, for a real detector is never quite dark.
        let least = Rho::TAPERED.cutoff() * of_noise.sqrt();
        let noise_gate = if settings.reject_outliers { least } else { f64::INFINITY };
        let passes = Passes::new(problem, scale);
        Ok(Session {
            problem,
            given,
            arrangement: arrangement.clone(),
            used,
            barred: Vec::new(),
            fits_gains: false,
            fits_background: false,
            read_variance,
            settings,
            run,
            passes,
            units,
            quantum,
            noise_gate,
            rng: random::seeded(settings.seed, 0),
            snapshots: None,
        })
    }

    /// The narrowest gate at a residual's `level`. It closes more slowly than the residual falls, so that
    /// only what is gross is left out while the fit is still on its way.
    pub fn least_gate(&self, level: f64) -> f64 {
        level.clamp(self.settings.tolerance, 1.0).sqrt().max(self.noise_gate)
    }

    pub fn spend(&self, patterns: usize) {
        self.run.spend_samples((patterns * self.problem.patterns.len()) as u64);
        self.pass_on_stop();
    }

    /// An observer stops only its own process's run.
    fn pass_on_stop(&self) {
        if self.run.is_stopped() {
            self.given.patterns.storage.stop_all();
        }
    }

    /// Ends a stage at x, whose residual relative to the signal is `level`.
    pub fn report(&self, x: &[Complex<T>], level: f64) {
        let point = || self.exported(x[..self.problem.dim()].to_vec());
        // A pass that was cut short may have stood zeros in for frames.
        if let Some(snapshots) = self.snapshots.filter(|_| !is_cancelled()) {
            snapshots.offer(&point);
        }
        self.run.report(level, || as_reals(&point()));
        self.pass_on_stop();
    }

    /// A working point as one of the user's problem.
    pub fn exported(&self, mut x: Vec<Complex<T>>) -> Vec<Complex<T>> {
        x.truncate(self.problem.dim());
        self.units.export(self.problem, &mut x);
        self.given.seal(&self.arrangement, &mut x);
        x
    }

    /// A working point's probe in real space.
    pub fn probe(&self, x: &[Complex<T>]) -> Vec<Complex<T>> {
        let mut probe = self.problem.optics.scan.parts(x)[1].to_vec();
        self.problem.optics.convert(Way::Back, &mut probe);
        probe
    }

    /// The probe's intensity at each pixel of a window: the mean and the most, over a sample of its shifts.
    pub fn light(&self, x: &[Complex<T>]) -> [Vec<T>; 2] {
        const SAMPLED: usize = 8;
        let optics = &self.problem.optics;
        let scan = &self.problem.optics.scan;
        if !optics.subpixel {
            return [(); 2].map(|()| light(scan.parts(x)[1], scan.window_len()));
        }
        let mut wave = optics.wave();
        let chosen = spread(scan.count(), SAMPLED);
        let share = T::of((chosen.len() as f64).recip());
        let [mut mean, mut most] = [(); 2].map(|()| vec![T::zero(); scan.window_len()]);
        for k in chosen {
            optics.forward(k, scan.parts(x), &mut wave);
            for ((mean, most), own) in
                mean.iter_mut().zip(&mut most).zip(light(&wave.shifted, scan.window_len()))
            {
                *mean += share * own;
                *most = if own > *most { own } else { *most };
            }
        }
        [mean, most]
    }

    /// For each position, one over the curvature of the loss in it, from the object's slopes.
    pub fn position_weights(&self, x: &[Complex<T>], light: &[T]) -> Vec<f64> {
        let scan = &self.problem.optics.scan;
        let object = self.problem.optics.scan.parts(x)[0];
        let bend = |k: usize| {
            let mut total = T::zero();
            for line in (1..scan.window[0]).step_by(4) {
                let [own, before] = [line, line - 1].map(|line| &object[scan.line(k, line)]);
                for at in 1..own.len() {
                    total += light[line * own.len() + at]
                        * ((own[at] - own[at - 1]).norm_sqr() + (own[at] - before[at]).norm_sqr());
                }
            }
            total.real_part()
        };
        /// The windows in a job.
        const JOB: usize = 64;
        let storage = &self.problem.patterns.storage;
        let mut bends = vec![0.0; scan.lens()[2]];
        parallel_map(
            (0..).step_by(JOB).zip(bends.chunks_mut(JOB)).collect(),
            |(first, bends): (usize, &mut [f64])| {
                (first..)
                    .zip(bends)
                    .filter(|(k, _)| storage.owns(*k))
                    .for_each(|(k, own)| *own = bend(k))
            },
        );
        if scan.refines {
            storage.sum(&mut bends);
        }
        // A window without features says little of its position, and is not to be thrown about.
        let damping = 0.3 * bends.iter().sum::<f64>() / bends.len() as f64;
        bends
            .iter()
            .map(|bend| {
                Some((bend + damping).recip()).filter(|weight| weight.is_finite()).unwrap_or(0.0)
            })
            .collect()
    }
}
