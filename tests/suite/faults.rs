//! The faults of real instruments, planted in simulated scans. `benches/faults.rs` tabulates them.

use crate::scans::{Beam, Field, Simulation, diffract, filtered};
use rand_distr::{Distribution, Poisson, StandardNormal};
use sharpopt::ndarray::{Array2, Array3, Axis, array, s};
use sharpopt::problems::{Patterns, Ptychography};
use sharpopt::rand::seq::index::sample;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Complex, Generator, Result, Solution};
use std::f64::consts::PI;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Five frames have no beam.
    Blank,
    /// The columns of the positions are negated.
    Mirrored,
    /// The flux varies by 30%.
    Flux,
    /// Five counts in every pixel.
    Background,
    /// The brightest 12% of the pixels are clipped.
    Saturated,
    /// The microscope's shifts have errors of half a pixel.
    Leds,
    /// Five frames were taken elsewhere.
    Misplaced,
    /// Rows and columns of the positions are swapped, and one is negated.
    Turned,
    /// A disc and its holder hide the middle of the detector.
    Beamstop,
    /// A gap of −1 and a gap of 2³² − 1 cover a sixth of the detector.
    Gaps,
    /// No guess is given.
    NoProbe,
}

use Fault::*;

pub const FAULTS: [Fault; 11] = [
    Blank, Mirrored, Flux, Background, Saturated, Leds, Misplaced, Turned, Beamstop, Gaps, NoProbe,
];

impl Fault {
    pub fn suits(self, beam: Beam) -> bool {
        match self {
            Leds => beam == Beam::Pupil,
            Beamstop | NoProbe => beam != Beam::Pupil,
            _ => true,
        }
    }
}

/// A scan as it was recorded, beside the truth.
pub struct Recorded {
    pub truth: Simulation,
    pub counts: Array3<f64>,
    pub positions: Array2<f64>,
    /// The frames that are blank or misplaced, ascending.
    pub bad_frames: Vec<usize>,
    has_guess: bool,
}

impl Recorded {
    /// With a mean of so many `photons` a pixel.
    pub fn new(truth: &Simulation, photons: f64, faults: &[Fault], seed: u64) -> Self {
        let rng = &mut Generator::seed_from_u64(!seed);
        let has = |fault: Fault| faults.contains(&fault);
        let (count, height, width) = truth.patterns.dim();
        let mut means = &truth.patterns * (photons / truth.patterns.mean().unwrap());
        let mut bad_frames = Vec::new();
        for (at, k) in sample(rng, count, 10).into_iter().enumerate() {
            let other = means.index_axis(Axis(0), (k + count / 2) % count).to_owned();
            if has(if at < 5 { Blank } else { Misplaced }) {
                means.index_axis_mut(Axis(0), k).assign(&(other * f64::from(at >= 5)));
                bad_frames.push(k);
            }
        }
        bad_frames.sort_unstable();
        for mut frame in means.outer_iter_mut().filter(|_| has(Flux)) {
            frame *= (1.0 + 0.3 * rng.sample::<f64, _>(StandardNormal)).max(0.2);
        }
        for ((_, i, j), mean) in means.indexed_iter_mut().filter(|_| has(Beamstop)) {
            let [down, across] = [(i, height), (j, width)]
                .map(|(at, len)| (at as f64 / len as f64 + 0.5).fract() - 0.5);
            if down.hypot(across) < 0.04 || (down > 0.0 && across.abs() < 0.017) {
                *mean = 0.0;
            }
        }
        means += 5.0 * f64::from(has(Background));
        let mut counts = means.mapv(|mean| Poisson::new(mean).map_or(0.0, |law| law.sample(rng)));
        if has(Saturated) {
            let mut sorted = Vec::from_iter(counts.iter().copied());
            sorted.sort_unstable_by(f64::total_cmp);
            let most = sorted[sorted.len() * 88 / 100].max(3.0);
            counts.mapv_inplace(|count| count.min(most));
        }
        if has(Gaps) {
            counts.slice_mut(s![.., height / 6..height / 4, ..]).fill(-1.0);
            counts.slice_mut(s![.., .., 3 * width / 4..5 * width / 6]).fill(f64::from(u32::MAX));
        }
        let mut positions = truth.positions.clone();
        if has(Leds) {
            let reach = positions.round().abs().fold(0.0, |most, &at| at.max(most));
            positions.mapv_inplace(|at| {
                (at.round() + 0.5 * rng.sample::<f64, _>(StandardNormal)).clamp(-reach, reach)
            });
        }
        if has(Turned) {
            positions.invert_axis(Axis(1));
        }
        if has(Mirrored) != has(Turned) {
            positions.column_mut(1).mapv_inplace(|at| -at);
        }
        Recorded { truth: truth.clone(), counts, positions, bad_frames, has_guess: !has(NoProbe) }
    }

    pub fn problem(&self) -> Result<Ptychography<'_, f32>> {
        let patterns = Patterns::new(self.counts.view())?;
        let guess = self.truth.guess.mapv(|z| Complex::new(z.re as f32, z.im as f32));
        match self.truth.beam {
            Beam::Pupil => Ptychography::fourier(patterns, self.positions.view(), guess.view()),
            _ if self.has_guess => Ptychography::new(patterns, self.positions.view(), guess.view()),
            _ => Ptychography::without_probe(patterns, self.positions.view()),
        }
    }

    /// The error of the object, or of its twin if the positions came out negated, over the object's contrast.
    pub fn error(&self, solution: &Solution<Complex<f32>>) -> Result<f64> {
        let recorded = self.problem()?;
        let (object, probe) = recorded.split(solution.point.view())?;
        let widened = |z: Complex<f32>| Complex::new(f64::from(z.re), f64::from(z.im));
        let mut object = object.mapv(widened);
        let mut probe = probe.mapv(widened);
        let centred = |positions: &Array2<f64>| positions - positions.mean_axis(Axis(0)).unwrap();
        if (centred(&recorded.positions(solution.point.view())?) * centred(&self.truth.positions))
            .sum()
            < 0.0
        {
            if self.truth.beam != Beam::Pupil {
                object = object.slice(s![..;-1, ..;-1]).to_owned();
                probe = probe.slice(s![.., ..;-1, ..;-1]).to_owned();
            }
            object.mapv_inplace(|z| z.conj());
            probe.mapv_inplace(|z| z.conj());
        }
        if object.dim() != self.truth.object.dim() {
            return Ok(f64::INFINITY);
        }
        let problem = self.truth.problem()?;
        let truth = self.truth.truth()?;
        let flat = problem
            .join(Field::ones(object.dim()).view(), self.truth.probe.view().insert_axis(Axis(0)))?;
        let contrast = problem.distance(flat.view(), truth.view())?;
        Ok(problem.distance(problem.join(object.view(), probe.view())?.view(), truth.view())?
            / contrast)
    }
}

/// 4D-STEM of a sheet of light and heavy atoms, with pixels of 0.2 Å and steps of about 0.5 Å. The probe's radius grows with
/// the `defocus`, in pixels. The guess is in focus.
pub fn atoms((width, side): (usize, usize), defocus: f64, seed: u64) -> Simulation {
    const APERTURE: f64 = 0.18;
    let rng = &mut Generator::seed_from_u64(seed);
    let positions = Array2::from_shape_fn((side * side, 2), |(k, axis)| {
        2.43 * [k / side, k % side][axis] as f64
    });
    let size = width + (2.43 * (side - 1) as f64).ceil() as usize;
    let mut phase = Array2::<f64>::zeros((size, size));
    for cell in 0..(size / 12 + 1).pow(2) {
        let corner = [cell / (size / 12 + 1), cell % (size / 12 + 1)].map(|at| 14.0 * at as f64);
        for (offset, height) in [(0.0, 0.6), (6.5, 0.3)] {
            let [row, column] = corner.map(|at| at + offset + rng.random_range(-0.7..0.7));
            for ((i, j), phase) in phase.indexed_iter_mut() {
                *phase += height
                    * (-((i as f64 - row).powi(2) + (j as f64 - column).powi(2)) / 4.5).exp();
            }
        }
    }
    let point =
        Field::from_shape_fn((width, width), |at| f64::from(at == (width / 2, width / 2)).into());
    let lens = |defocus: f64| {
        filtered(&point, |u, v| {
            Complex::from_polar(
                f64::from(u.hypot(v) < APERTURE),
                -PI * defocus / APERTURE * (u * u + v * v),
            )
        })
    };
    let object = phase.mapv(Complex::cis);
    let probe = lens(defocus);
    Simulation {
        patterns: diffract(&object, &probe, &positions),
        beam: Beam::Disc,
        object,
        probe,
        guess: lens(0.0),
        positions,
    }
}

impl Recorded {
    /// As a detector stores it that gives 150 for each electron, with so much `read` noise.
    pub fn amplified(mut self, read: f64, seed: u64) -> Self {
        let rng = &mut Generator::seed_from_u64(seed);
        self.counts
            .mapv_inplace(|count| 150.0 * count + read * rng.sample::<f64, _>(StandardNormal));
        self
    }

    pub fn rotated(mut self, degrees: f64) -> Self {
        let (sine, cosine) = degrees.to_radians().sin_cos();
        self.positions = self.positions.dot(&array![[cosine, sine], [-sine, cosine]]);
        self
    }
}
