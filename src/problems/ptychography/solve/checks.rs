//! Gathers the evidence on a scan: whether it pins the object down, and what a fit leaves and predicts.

use super::super::probe::{largest, light};
use super::brightness::Brightness;
use super::estimate::Estimate;
use super::held_out::Comparison;
use super::session::{Session, flat_start};
use super::survey::Survey;
use crate::linalg::{inner, quantile};
use crate::solve::evidence::{Coverage, Evidence, Fit, Gap, Part, Pattern, Subject, Support};
use crate::solve::noise::Rho;
use crate::solve::prediction::Prediction;
use crate::{Complex, Noise, Real, Scalar};

/// An object whose contrast is below this share of its amplitude has no features to get right.
pub(super) const FEATURELESS: f64 = 0.01;

/// The share of the frames that may be left out for fitting badly.
const MOST_DISOWNED: f64 = 0.125;

pub(super) fn evidence<T: Real>(session: &Session<'_, '_, T>, estimate: &Estimate<T>) -> Evidence
where
    Complex<T>: Scalar,
{
    let blank = Evidence { subject: Subject::Scan, level: f64::INFINITY, ..Evidence::default() };
    let Some(survey) = &estimate.survey else { return blank };
    let problem = session.problem;
    let total = &survey.total;
    let level = total.fit.level();
    let is_exact = level <= session.settings.tolerance;
    let unknowns = unknowns(session, &estimate.x);
    let gap = match unknowns {
        _ if session.units.intensity == 0.0 => {
            Some(Gap::Other("the patterns are dark; check the file and the mask"))
        }
        _ if problem.is_far() && problem.optics.scan.is_one_spot() => {
            Some(Gap::Other("the positions all lie within one pixel; check their unit"))
        }
        None => Some(Gap::Other(
            "the lit parts of the windows do not overlap in one piece; check the positions' unit",
        )),
        Some(unknowns) => (unknowns >= total.count as usize)
            .then_some(Gap::TooFew { measurements: total.count as usize, unknowns }),
    };
    let uneven = frames_beyond(survey, 2.0);
    // An outlier that misses by half of its amplitude is wrong throughout. Those that are still used lie together.
    let mut wrong = frames_beyond(survey, Rho::TAPERED.cutoff());
    wrong.retain(|&k| survey.fits[k].level() > 0.5);
    // A flooded frame has bent the object to itself, so it is wrong if it stands out at all.
    let roots = Vec::from_iter(survey.fits.iter().map(|fit| fit.energy.sqrt()));
    let brightness = Brightness::of(problem, roots);
    wrong.extend(uneven.iter().filter(|&&k| brightness.is_flooded(k)));
    wrong.sort_unstable();
    wrong.dedup();
    let windows = survey.fits.len();
    let left_out = Vec::from_iter(
        (0..windows)
            .filter(|k| survey.used.binary_search(k).is_err() && !session.barred.contains(k)),
    );
    // A fit cannot look good by disowning frames, but for those that are plainly blank or flooded.
    let lit = left_out.iter().filter(|&&k| !brightness.is_unlike(k)).count();
    let judged = windows - session.barred.len();
    if 2 * left_out.len() > judged || lit as f64 > MOST_DISOWNED * judged as f64 {
        wrong = left_out;
    }
    let pattern = match () {
        () if is_exact => None,
        () if !uneven.is_empty() && estimate.deviance.is_none() => {
            Some(Pattern::Uneven(Part::Frames(uneven)))
        }
        () if !survey.is_white() => Some(Pattern::Neighbours),
        () => (estimate.deviance.is_none() || !is_within_noise(session, survey))
            .then_some(Pattern::Excess),
    };
    // A count's root has a quarter of its dispersion for variance, and amplitudes see half of a change in the wave.
    let squares =
        if is_exact { total.fit.misfit } else { 0.25 * total.count * survey.dispersion() };
    let error = unknowns.map(|unknowns| {
        (2.0 * unknowns as f64 * squares / (total.count - unknowns as f64) / total.fit.energy)
            .sqrt()
    });
    let is_free_raster = !problem.is_probe_fixed && problem.optics.scan.is_raster();
    Evidence {
        gap,
        fit: if is_exact {
            Fit::Exact
        } else if level.is_finite() {
            Fit::Noisy
        } else {
            Fit::Poor
        },
        measurements: total.count as usize
            + survey.used.iter().map(|&k| survey.outliers[k].len()).sum::<usize>(),
        inliers: total.count as usize,
        level,
        scale: level,
        is_settled: estimate.is_settled || is_exact,
        relative_error: error.filter(|_| pattern.is_none()).map(|error| error.max(T::PRECISION)),
        pattern,
        coverage: Coverage::of(
            if wrong.is_empty() { Support::Carried } else { Support::Outvoted },
            Part::Frames(wrong),
        ),
        // Nothing in a scan's own fit is proof, so it is known from the outset to need a prediction.
        prediction: Some(Prediction::default()),
        ambiguity: match () {
            () if is_free_raster => Some(
                "on an exact grid of positions, a pattern with its period can pass from the probe to the object",
            ),
            () if estimate.has_gains && !problem.is_probe_fixed => Some(
                "a slope of the amplitude across the scan can pass from the frames' gains to the object",
            ),
            () => None,
        },
        ..blank
    }
}

/// The frames whose residuals are more than noise, and `factor` times the typical ones. One must stand out both in its misfit, which is
/// large on any bright frame, and relative to its own light, which is large on any dim one.
fn frames_beyond(survey: &Survey, factor: f64) -> Vec<usize> {
    let fits = survey.used.iter().map(|&k| survey.fits[k]);
    let misfit = quantile(&mut Vec::from_iter(fits.clone().map(|fit| fit.misfit)), 0.5);
    let level = quantile(&mut Vec::from_iter(fits.map(|fit| fit.level())), 0.5);
    let stands_out = |&k: &usize| {
        let fit = survey.fits[k];
        survey.excess[k] > 0.0 && fit.misfit > factor * misfit && fit.level() > factor * level
    };
    survey.used.iter().copied().filter(stands_out).collect()
}

fn is_within_noise<T: Real>(session: &Session<'_, '_, T>, survey: &Survey) -> bool {
    /// The factor by which the scatter may exceed the noise, and the standard errors for one pattern.
    const EXCESS: f64 = 1.1;
    const WORST: f64 = 8.0;
    let total = &survey.total;
    let scale = session.passes.scale;
    match session.settings.noise {
        // Under read noise the size of a photon is known only roughly, or not at all.
        Noise::Unknown if session.read_variance != 0.0 => {
            session.quantum.powi(2) < session.read_variance
                || survey.is_nearly_poisson(session.quantum)
        }
        Noise::Unknown => survey.dispersion() <= EXCESS * session.quantum && survey.worst <= WORST,
        Noise::Known { read, gain } => {
            total.scatter
                <= EXCESS * scale * (scale * read * read * total.count + gain * total.fit.energy)
        }
        Noise::Poisson | Noise::Gaussian => true,
    }
}

/// The real numbers that the lit pixels hold, or `None` if those do not link the windows.
fn unknowns<T: Real>(session: &Session<'_, '_, T>, x: &[Complex<T>]) -> Option<usize>
where
    Complex<T>: Scalar,
{
    /// The share of the probe's peak intensity at which a pixel is lit.
    const LIT: f64 = 1e-3;
    let scan = &session.problem.optics.scan;
    let light = light(&session.probe(x), scan.window_len());
    let least = T::of(LIT * largest(light.iter().copied()));
    let lit = Vec::from_iter(light.iter().map(|&value| value > least));
    let free_modes = if session.problem.is_probe_fixed { 0 } else { scan.modes };
    let of_probe = free_modes * lit.iter().filter(|&&lit| lit).count();
    Some(2 * (scan.linked_area(&session.used, &lit)? + of_probe + scan.lens()[2]))
}

/// How a point predicts the held-out frames as a whole.
pub(super) fn prediction(frames: &[Comparison]) -> Prediction {
    let own = Vec::from_iter(frames.iter().flat_map(|frame| &frame.own).copied());
    let mut trivial = Vec::from_iter(frames.iter().flat_map(|frame| &frame.trivial).copied());
    // An object that is featureless itself has nothing to beat, and is predicted well when it is predicted closely.
    let least = FEATURELESS * FEATURELESS * frames.iter().map(|frame| frame.energy).sum::<f64>();
    if inner(&trivial, &trivial) < least {
        trivial.fill((least / own.len() as f64).sqrt());
    }
    let mut prediction = Prediction::of(&own, &trivial, false);
    // No model could remove the photons' noise.
    let noise = frames.iter().map(|frame| frame.noise).sum::<f64>();
    // Noise that exceeds the residuals was overrated.
    if noise <= 1.1 * inner(&own, &own) {
        prediction.share /= (1.0 - noise / inner(&trivial, &trivial)).max(0.1);
    }
    prediction
}

/// The relative distance between two points' objects in the `chosen` windows. The second is the reference. A shift by a part
/// of a pixel is costly to take out, and is left in if they are `near` enough with it.
pub(super) fn distance<T: Real>(
    session: &Session<'_, '_, T>,
    points: [&[Complex<T>]; 2],
    chosen: &[usize],
    near: f64,
) -> f64
where
    Complex<T>: Scalar,
{
    let problem = session.problem;
    let probes = points.map(|x| session.probe(x));
    let lit = [0, 1].map(|k| (problem.optics.scan.parts(points[k])[0], &probes[k][..]));
    let error = problem.object_error(lit, chosen);
    if error > near { problem.least_error(lit, chosen) } else { error }
}

/// The relative distance of a point's object from a flat one.
pub(super) fn contrast<T: Real>(
    session: &Session<'_, '_, T>,
    x: &[Complex<T>],
    chosen: &[usize],
) -> f64
where
    Complex<T>: Scalar,
{
    let scan = &session.problem.optics.scan;
    let mut flat = flat_start(session.problem);
    scan.parts_mut(&mut flat)[1].copy_from_slice(scan.parts(x)[1]);
    distance(session, [&flat, x], chosen, f64::INFINITY)
}
