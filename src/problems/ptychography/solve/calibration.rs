//! The unknowns of the instrument, which follow a working point: a gain for each frame, and a background.
//!
//! Each is the real part of an entry: the logarithm of the factor on each frame's amplitude, and then the background.

use super::super::scan::Scan;
use super::frames::likeness_order;
use super::session::Session;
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
pub(super) fn restraint(misfit: f64, excess: f64, len: usize) -> f64 {
    const STRENGTH: f64 = 1.5;
    STRENGTH * misfit.max(excess.min(1.0) * len as f64)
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
    /// These two go to the object and the probe, which changes no pattern.
    Mean,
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
    if problem.is_probe_fixed || take == Take::Mean {
        plane.slope = [0.0; 2];
    } else if take == Take::MeanAndSlope && !problem.is_fourier {
        let own = chance_slope(session, survey, calibration, &plane);
        plane.slope = [0, 1].map(|axis| plane.slope[axis] - own[axis]);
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

/// The slope that flickering gains have by chance. Were it all given to the object, that would be tilted by it. So it is
/// estimated from the object's slope, as far as that is no more than chance gives the gains, and the object is otherwise even.
fn chance_slope<T: Real>(
    session: &Session<'_, '_, T>,
    survey: &Survey,
    calibration: Calibration<'_, T>,
    of_gains: &Plane,
) -> [f64; 2] {
    let scan = &session.problem.optics.scan;
    let mut path = scan.winding();
    path.retain(|k| session.used.binary_search(k).is_ok());
    let count = path.len() as f64;
    let mean = |term: &dyn Fn(usize) -> f64| path.iter().map(|&k| term(k)).sum::<f64>() / count;
    let flicker = |k: usize| calibration.log_amplitude(k) - of_gains.at(scan.place(k));
    // The logarithm of the amplitude that each window would let through.
    let passed = |k: usize| 0.5 * survey.pulls[k].gain[1].ln() - flicker(k);
    let plane = Plane::through(scan, &path, |_| 1.0, passed);
    let uneven = |k: usize| passed(k) - plane.at(scan.place(k));
    let variance = mean(&|k| uneven(k).powi(2));
    let of_steps =
        path.windows(2).map(|pair| 0.5 * (uneven(pair[0]) - uneven(pair[1])).powi(2)).sum::<f64>()
            / count;
    // Each is the mean square of a tilt. Windows overlap, and about variance/of_steps of them count as one.
    let by_chance = 2.0 * mean(&|k| flicker(k).powi(2)) / count;
    let seen = mean(&|k| (plane.at(scan.place(k)) - plane.value).powi(2));
    let of_object = (2.0 * variance * (variance / of_steps) / count).max(seen - 3.0 * by_chance);
    let share = by_chance / (by_chance + of_object);
    plane.slope.map(|slope| Some(share * slope).filter(|slope| slope.is_finite()).unwrap_or(0.0))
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

    fn at(&self, place: [f64; 2]) -> f64 {
        self.value
            + (0..2).map(|axis| self.slope[axis] * (place[axis] - self.middle[axis])).sum::<f64>()
    }
}
