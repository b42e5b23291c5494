//! The unknowns of the instrument, which follow a working point: a gain for each frame, and a background.
//!
//! Each is the real part of an entry: the logarithm of the factor on each frame's amplitude, and then the background.

use super::super::scan::Scan;
use super::frames::likeness_order;
use super::session::Session;
use super::slope::{self, Slope};
use super::survey::Survey;
use crate::linalg::scalar::Element;
use crate::linalg::{Way, quantile};
use crate::{Complex, Real, Scalar};

/// The share of the misfit that gains, or a background, must remove to be kept.
const WORTHWHILE: f64 = 0.02;
/// The penalty on the squared logarithm of a frame's amplitude, for its `misfit`, where the model's error leaves the share `excess` of the
/// light unexplained in frames of `len` pixels.
/// A gain thus moves only once the fit is close, and takes up nothing that the object could. A dim frame's is held as firmly as a
/// bright one's, or it would give way to whatever the bright ones ask of the object.
/// One that is all but dark is held by the worth of a photon, which is `quantum`.
pub(super) fn restraint(misfit: f64, excess: f64, len: usize, quantum: f64) -> f64 {
    const STRENGTH: f64 = 1.5;
    STRENGTH * misfit.max(excess.min(1.0) * len as f64).max(quantum)
}

#[derive(Clone, Copy)]
pub(super) struct Calibration<'x, T>(&'x [Complex<T>]);

impl<'x, T: Real> Calibration<'x, T> {
    pub fn of(scan: &Scan, x: &'x [Complex<T>]) -> Self {
        Calibration(&x[x.len() - scan.count() - 1..])
    }

    pub fn log_amplitude(self, k: usize) -> f64 {
        self.0[k].re.real_part()
    }

    /// The factor on window k's intensities.
    pub fn gain(self, k: usize) -> f64 {
        (2.0 * self.log_amplitude(k)).exp()
    }

    pub fn background(self) -> f64 {
        self.0[self.0.len() - 1].re.real_part()
    }
}

/// Whether the frames' brightness jumps from one window to its neighbour by more than the noise or the object explain.
/// A smooth change is left to the object, from which it cannot be told.
pub(super) fn has_flicker<T: Real>(
    session: &Session<'_, '_, T>,
    x: &[Complex<T>],
    survey: &Survey,
) -> bool {
    /// What noise alone gives for each frame, in its variance; and the least flicker that counts.
    const CHANCE: f64 = 4.0;
    const SLIGHT: f64 = 1e-3;
    let scan = &session.problem.optics.scan;
    let calibration = Calibration::of(scan, x);
    let light = |k: usize| survey.pulls[k].gain[1];
    let wanted = |k: usize| {
        let restraint = survey.restraints[k];
        (light(k) * calibration.log_amplitude(k) + survey.pulls[k].gain[0]) / (light(k) + restraint)
    };
    let mut path = likeness_order(session.problem);
    path.retain(|k| session.used.binary_search(k).is_ok() && wanted(*k).is_finite());
    let plane = Plane::through(scan, &path, light, wanted);
    let level = |k: usize| wanted(k) - plane.at(scan.place(k));
    let mut gained = 0.0;
    let mut total = 0.0;
    for pair in path.windows(2) {
        let weight = light(pair[0]).min(light(pair[1]));
        gained += 0.5 * weight * (level(pair[0]) - level(pair[1])).powi(2);
        total += weight;
    }
    let by_chance = CHANCE * path.len() as f64 / survey.total.count;
    gained > (WORTHWHILE + by_chance) * survey.total.fit.misfit && gained > SLIGHT * SLIGHT * total
}

/// Zeroes a background that explains next to nothing of any frame's residual, where all are `shrunk` since the survey.
pub(super) fn drop_slight_background<T: Real>(
    session: &Session<'_, '_, T>,
    x: &mut [Complex<T>],
    survey: &Survey,
    shrunk: f64,
) {
    let background = Calibration::of(&session.problem.optics.scan, x).background();
    let share = |&k: &usize| {
        survey.pulls[k].background[1] * (background / shrunk).powi(2) / survey.fits[k].misfit
    };
    if quantile(&mut Vec::from_iter(session.used.iter().map(share)), 0.75) < WORTHWHILE {
        x[x.len() - 1] = Complex::default();
    }
}

/// How much of the gains is taken from them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Take {
    /// They go to the object and the probe, which changes no pattern.
    MeanAndSlope,
    /// The same, and the rest is dropped.
    All,
}

pub(super) fn level_gains<T: Real>(
    session: &Session<'_, '_, T>,
    survey: &Survey,
    x: &mut [Complex<T>],
    take: Take,
) where
    Complex<T>: Scalar,
{
    let Session { problem, used, .. } = session;
    let scan = &problem.optics.scan;
    let calibration = Calibration::of(scan, x);
    // Bright frames count for more, at the brightness that they would have with no gain.
    let weight = |k: usize| survey.pulls[k].gain[1] / calibration.gain(k);
    let mut plane = Plane::through(scan, used, weight, |k| calibration.log_amplitude(k));
    if problem.is_probe_fixed {
        plane.slope = [0.0; 2];
    } else if take == Take::MeanAndSlope {
        let slopes = plane.slopes(scan, used, weight, |k| calibration.log_amplitude(k));
        plane.slope = slope::misplaced(session, x, slopes);
    }
    if !(plane.value + plane.slope[0] + plane.slope[1]).is_finite() {
        return;
    }
    let (point, gains) = x.split_at_mut(problem.dim());
    let [object, probe, _] = scan.parts_mut(point);
    let half = scan.window.map(|len| 0.5 * len as f64);
    for (at, z) in object.iter_mut().enumerate() {
        let pixel = [at / scan.object[1], at % scan.object[1]];
        *z = z.times(
            plane.at([0, 1].map(|axis| scan.origin[axis] + pixel[axis] as f64 - half[axis])).exp(),
        );
    }
    problem.optics.convert(Way::Back, probe);
    for (at, z) in probe.iter_mut().enumerate() {
        let pixel = [at / scan.window[1] % scan.window[0], at % scan.window[1]];
        *z = z.times(
            (0..2)
                .map(|axis| plane.slope[axis] * (half[axis] - pixel[axis] as f64))
                .sum::<f64>()
                .exp(),
        );
    }
    problem.optics.convert(Way::There, probe);
    for (k, gain) in gains[..scan.count()].iter_mut().enumerate() {
        let is_kept = take != Take::All && used.binary_search(&k).is_ok();
        *gain = Element::of(if is_kept { gain.real_part() - plane.at(scan.place(k)) } else { 0.0 });
    }
}

/// A linear function of the position.
struct Plane {
    middle: [f64; 2],
    value: f64,
    slope: [f64; 2],
}

impl Plane {
    /// By weighted least squares.
    fn through(
        scan: &Scan,
        windows: &[usize],
        weight: impl Fn(usize) -> f64,
        value: impl Fn(usize) -> f64,
    ) -> Self {
        let total: f64 = windows.iter().map(|&k| weight(k)).sum();
        let mean = |term: &dyn Fn(usize) -> f64| {
            windows.iter().map(|&k| weight(k) * term(k)).sum::<f64>() / total
        };
        let middle = [0, 1].map(|axis| mean(&|k| scan.place(k)[axis]));
        let offset = |k: usize, axis: usize| scan.place(k)[axis] - middle[axis];
        // A pixel is added to each spread, so that a scan along a line has no slope across it.
        let [first, second] = [0, 1].map(|axis| 1.0 + mean(&|k| offset(k, axis).powi(2)));
        let mixed = mean(&|k| offset(k, 0) * offset(k, 1));
        let moments = [0, 1].map(|axis| mean(&|k| offset(k, axis) * value(k)));
        let slope =
            [second * moments[0] - mixed * moments[1], first * moments[1] - mixed * moments[0]];
        Plane {
            middle,
            value: mean(&value),
            slope: slope.map(|part| part / (first * second - mixed * mixed)),
        }
    }

    /// Its slopes, where the values' scatter about it is independent from window to window.
    fn slopes(
        &self,
        scan: &Scan,
        windows: &[usize],
        weight: impl Fn(usize) -> f64,
        value: impl Fn(usize) -> f64,
    ) -> [Slope; 2] {
        let sum = |term: &dyn Fn(usize) -> f64| windows.iter().map(|&k| term(k)).sum::<f64>();
        let scatter = sum(&|k| (value(k) - self.at(scan.place(k))).powi(2)) / windows.len() as f64;
        [0, 1].map(|axis| {
            let offset = |k: usize| scan.place(k)[axis] - self.middle[axis];
            let spread = sum(&|k| weight(k) * (1.0 + offset(k).powi(2)));
            let variance = scatter * sum(&|k| (weight(k) * offset(k) / spread).powi(2));
            Slope { value: self.slope[axis], variance }
        })
    }

    fn at(&self, place: [f64; 2]) -> f64 {
        self.value
            + (0..2).map(|axis| self.slope[axis] * (place[axis] - self.middle[axis])).sum::<f64>()
    }
}
