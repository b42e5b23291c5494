//! The verdict: whether the scan pins the object down, and whether a fit predicts what it never saw.

use super::super::probe::{largest, light};
use super::super::scan::Scan;
use super::estimate::Estimate;
use super::session::Session;
use crate::{Complex, Real, Scalar, Status};

/// The best that searches from a flat object showed, with some patterns left out.
#[derive(Clone, Copy, Default)]
pub(super) struct Witness {
    /// The correlation of those patterns with the predictions, once a featureless object's are taken
    /// from both.
    correlation: f64,
    /// One less the residual on them, relative to the signal.
    closeness: f64,
    /// The latest independent object's relative distance from the answer's.
    distance: Option<f64>,
}

/// Objects beyond this distance are different minima, whatever their errors and their residuals.
const VAGUE: f64 = 0.35;

/// The windows in the middle of a large scan, which are enough to predict those that are held out.
pub(super) const INNER: usize = 128;

/// A few of the windows in the inner half of those, with any others in the same place.
pub(super) fn held_out(scan: &Scan) -> Vec<usize> {
    const MOST: usize = 12;
    let (outwards, wanted) = (scan.outwards(), (scan.count() / 16).clamp(2, MOST));
    let stride = (scan.count().min(INNER) / (2 * wanted)).max(1);
    let corners = Vec::from_iter(
        outwards.iter().skip(1).step_by(stride).take(wanted).map(|&k| scan.corners[k]),
    );
    (0..scan.count()).filter(|&k| corners.contains(&scan.corners[k])).collect()
}

impl Witness {
    /// Takes in the end of one more search.
    pub fn hear<T: Real>(
        &mut self,
        session: &mut Session<'_, T>,
        x: &[Complex<T>],
        best: &Estimate<T>,
        held_out: &[usize],
    ) where
        Complex<T>: Scalar,
    {
        /// The pixels of a pattern that are compared.
        const SAMPLED: usize = 4096;
        let problem = session.problem;
        let pixels = Vec::from_iter(crate::linalg::spread(problem.patterns.len(), SAMPLED));
        // Each pattern's measured and predicted amplitudes; NaN where they do not count.
        let mut pairs = session.passes.inspect(x, held_out, |k, detector| {
            let pair = |&at: &usize| match (
                detector.roots()[at].real_part(),
                best.survey.outliers[k].binary_search(&(at as u32)),
            ) {
                (root, Err(_)) if !root.is_nan() => {
                    [root.max(0.0), detector.predicted[at].real_part().sqrt()]
                }
                _ => [f64::NAN; 2],
            };
            Vec::from_iter(pixels.iter().map(pair))
        });
        session.spend(held_out.len());
        let total = |pairs: &[Vec<[f64; 2]>], term: fn([f64; 2]) -> f64| {
            pairs
                .iter()
                .flatten()
                .map(|&pair| term(pair))
                .filter(|term| !term.is_nan())
                .sum::<f64>()
        };
        let level =
            (total(&pairs, |[b, p]| (b - p).powi(2)) / total(&pairs, |[b, _]| b * b)).sqrt();
        // A featureless object gives even images in the microscope, and one pattern in the far field.
        if problem.is_fourier {
            pairs.iter_mut().for_each(|image| centre(image.iter_mut().collect()));
        } else {
            (0..pixels.len())
                .for_each(|at| centre(pairs.iter_mut().map(|pattern| &mut pattern[at]).collect()));
        }
        let sizes = total(&pairs, |[b, _]| b * b) * total(&pairs, |[_, p]| p * p);
        let correlation = total(&pairs, |[b, p]| b * p) / sizes.sqrt();
        self.correlation = self.correlation.max(correlation);
        self.closeness = self.closeness.max(1.0 - level);
    }

    /// Takes the end of an independent start, if there was one.
    pub fn compare<T: Real>(
        &mut self,
        session: &Session<'_, T>,
        x: Option<&[Complex<T>]>,
        best: &Estimate<T>,
    ) where
        Complex<T>: Scalar,
    {
        let all = Vec::from_iter(0..session.problem.patterns.count);
        self.distance = x.filter(|_| best.is_noise).map(|x| distance(session, [x, &best.x], &all));
    }

    /// Whether a fit halved the squared error of a featureless object.
    fn predicts(&self, best: &Estimate<impl Real>) -> bool {
        /// An object that is featureless itself is predicted well when it is predicted so closely.
        const CLOSELY: f64 = 0.99;
        self.correlation.powi(2) >= 0.5 || (best.is_exact && self.closeness >= CLOSELY)
    }

    /// Whether a second start ended within the noise of the answer, and predicted beyond chance.
    fn agrees(&self, best: &Estimate<impl Real>) -> bool {
        /// The witness has its own error, and has not seen every pattern.
        const ERRORS: f64 = 2.0;
        const BEYOND_CHANCE: f64 = 0.1;
        let is_close = |(distance, error): (f64, f64)| distance <= VAGUE.min(ERRORS * error);
        self.correlation >= BEYOND_CHANCE
            && self.distance.zip(expected_error(best)).is_some_and(is_close)
    }

    /// Whether there is no reason for another start. `is_repeated` says that one ended as the best did.
    pub fn confirms(&self, best: &Estimate<impl Real>, is_repeated: bool) -> bool {
        if best.is_noise {
            self.agrees(best)
        } else {
            self.predicts(best) && (best.is_exact || is_repeated)
        }
    }
}

/// Whether two points hold the same object in the `chosen` windows. Equal residuals do not show that:
/// the ways to mix an object with its twin all fit about as well.
pub(super) fn is_alike<T: Real>(
    session: &Session<'_, T>,
    points: [&[Complex<T>]; 2],
    chosen: &[usize],
) -> bool
where
    Complex<T>: Scalar,
{
    distance(session, points, chosen) <= VAGUE
}

fn distance<T: Real>(session: &Session<'_, T>, points: [&[Complex<T>]; 2], chosen: &[usize]) -> f64
where
    Complex<T>: Scalar,
{
    let (problem, probes) = (session.problem, points.map(|x| session.probe(x)));
    problem.object_error(
        [0, 1].map(|k| (problem.optics.scan.parts(points[k])[0], &probes[k][..])),
        chosen,
    )
}

/// Subtracts their mean from the pairs.
fn centre(pairs: Vec<&mut [f64; 2]>) {
    let known = Vec::from_iter(pairs.into_iter().filter(|pair| !pair[0].is_nan()));
    let means =
        [0, 1].map(|side| known.iter().map(|pair| pair[side]).sum::<f64>() / known.len() as f64);
    known.into_iter().for_each(|pair| *pair = [pair[0] - means[0], pair[1] - means[1]]);
}

/// The real numbers that the lit pixels hold, or `None` if the scan cannot determine them.
pub(super) fn unknowns<T: Real>(
    session: &Session<'_, T>,
    x: &[Complex<T>],
    inliers: f64,
) -> Option<f64>
where
    Complex<T>: Scalar,
{
    /// The share of the probe's peak intensity at which a pixel is lit.
    const LIT: f64 = 1e-3;
    let (problem, scan) = (session.problem, &session.problem.optics.scan);
    let light = light(&session.probe(x), scan.window_len());
    let least = T::of(LIT * largest(light.iter().copied()));
    let lit = Vec::from_iter(light.iter().map(|&value| value > least));
    let of_probe = if problem.is_probe_fixed {
        0
    } else {
        scan.modes * lit.iter().filter(|&&lit| lit).count()
    };
    let unknowns = 2.0 * (scan.linked_area(&lit)? + of_probe + scan.lens()[2]) as f64;
    (unknowns < inliers).then_some(unknowns)
}

/// The relative error that the residuals imply. Amplitudes see half of a change in the wave.
pub(super) fn expected_error(best: &Estimate<impl Real>) -> Option<f64> {
    let (total, unknowns) = (&best.survey.total, best.unknowns?);
    // A count's root has a quarter of its dispersion for variance.
    let squares = if best.is_noise {
        0.25 * total.count * best.survey.dispersion()
    } else {
        total.fit.misfit
    };
    Some((2.0 * unknowns * squares / (total.count - unknowns) / total.fit.energy).sqrt())
}

pub(super) fn status<T: Real>(
    session: &Session<'_, T>,
    best: &Estimate<T>,
    witness: &Witness,
) -> Status {
    let (problem, agrees) = (session.problem, witness.agrees(best));
    let is_pinned = problem.is_probe_fixed || !problem.optics.scan.is_raster();
    let status = match () {
        () if best.unknowns.is_none() => Status::Underdetermined,
        () if !(best.settled && (agrees || witness.predicts(best))) => Status::Stalled,
        () if is_pinned && best.is_exact => Status::Converged,
        () if is_pinned && agrees => Status::NoiseFloor,
        () => Status::Fitted,
    };
    if status.is_success() { status } else { session.end.unwrap_or(status) }
}
