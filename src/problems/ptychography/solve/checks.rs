//! Gathers the evidence on a scan: whether it pins the object down, and what a fit leaves and predicts.

use super::super::probe::{largest, light};
use super::super::scan::Scan;
use super::estimate::Estimate;
use super::session::Session;
use super::survey::Survey;
use crate::linalg::{norm, quantile, spread};
use crate::solve::evidence::{Coverage, Evidence, Fit, Gap, Part, Pattern, Subject, Support};
use crate::solve::noise::Rho;
use crate::solve::prediction::Prediction;
use crate::{Complex, Noise, Real, Scalar};

/// The windows in the middle of a large scan, which are enough to predict those that are held out.
pub(super) const INNER: usize = 128;

/// A few of the windows in the inner half of those, with any others in the same place.
pub(super) fn held_out(scan: &Scan) -> Vec<usize> {
    const MOST: usize = 12;
    let outwards = scan.outwards();
    let wanted = (scan.count() / 16).clamp(2, MOST);
    let stride = (scan.count().min(INNER) / (2 * wanted)).max(1);
    let corners = Vec::from_iter(
        outwards.iter().skip(1).step_by(stride).take(wanted).map(|&k| scan.corners[k]),
    );
    (0..scan.count()).filter(|&k| corners.contains(&scan.corners[k])).collect()
}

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
        None => Some(Gap::Other(
            "the lit parts of the windows do not overlap in one piece; check the positions' unit",
        )),
        Some(unknowns) => (unknowns >= total.count as usize)
            .then_some(Gap::TooFew { measurements: total.count as usize, unknowns }),
    };
    let uneven = frames_beyond(survey, 2.0);
    // An outlier that misses by half of its amplitude is wrong throughout.
    let mut wrong = frames_beyond(survey, Rho::TAPERED.cutoff());
    wrong.retain(|&k| survey.fits[k].level() > 0.5);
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
        fit: if is_exact { Fit::Exact } else if level.is_finite() { Fit::Noisy } else { Fit::Poor },
        measurements: total.count as usize + survey.outliers.iter().map(Vec::len).sum::<usize>(),
        inliers: total.count as usize,
        level,
        scale: level,
        is_settled: estimate.is_settled || is_exact,
        relative_error: error.filter(|_| pattern.is_none()).map(|error| error.max(T::PRECISION)),
        pattern,
        coverage: Coverage::of(if wrong.is_empty() { Support::Carried } else { Support::Outvoted }, Part::Frames(wrong)),
        // Nothing in a scan's own fit is proof, so it is known from the outset to need a prediction.
        prediction: Some(Prediction::default()),
        ambiguity: is_free_raster.then_some("on an exact grid of positions, a pattern with its period can pass from the probe to the object"),
        ..blank
    }
}

/// The frames whose residuals are `factor` times the typical ones. One must stand out both in its misfit, which is
/// large on any bright frame, and relative to its own light, which is large on any dim one.
fn frames_beyond(survey: &Survey, factor: f64) -> Vec<usize> {
    let misfit = quantile(&mut Vec::from_iter(survey.fits.iter().map(|fit| fit.misfit)), 0.5);
    let level = quantile(&mut Vec::from_iter(survey.fits.iter().map(|fit| fit.level())), 0.5);
    let stands_out = |&k: &usize| {
        survey.fits[k].misfit > factor * misfit && survey.fits[k].level() > factor * level
    };
    (0..survey.fits.len()).filter(stands_out).collect()
}

fn is_within_noise<T: Real>(session: &Session<'_, '_, T>, survey: &Survey) -> bool {
    /// The factor by which the scatter may exceed the noise, and the standard errors for one pattern.
    const EXCESS: f64 = 1.1;
    const WORST: f64 = 8.0;
    let total = &survey.total;
    let scale = session.passes.scale;
    match session.settings.noise {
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
    Some(2 * (scan.linked_area(&lit)? + of_probe + scan.lens()[2]))
}

/// How x predicts the amplitudes of the `held_out` patterns, beside a featureless object. That gives even
/// images in the microscope, and in the far field the mean of the `seen` patterns. The gate keeps the `outliers`
/// few, so that leaving them out cannot make a fit look good.
pub(super) fn predict<T: Real>(
    session: &mut Session<'_, '_, T>,
    x: &[Complex<T>],
    [held_out, seen]: [&[usize]; 2],
    outliers: &[Vec<u32>],
) -> Prediction
where
    Complex<T>: Scalar,
{
    /// The pixels of a pattern that are compared, and the patterns in the mean.
    const SAMPLED: usize = 4096;
    const AVERAGED: usize = 64;
    /// The share of the amplitude that is closely.
    const FEATURELESS: f64 = 0.01;
    let problem = session.problem;
    let pixels = Vec::from_iter(spread(problem.patterns.len(), SAMPLED));
    let mut frame = vec![0.0; problem.patterns.len()];
    let mut measured = |k: usize| {
        problem.patterns.read(k, (session.passes.scale, f64::NAN), &mut frame);
        outliers[k].iter().for_each(|&at| frame[at as usize] = f64::NAN);
        Vec::from_iter(pixels.iter().map(|&at| frame[at]))
    };
    let others = Vec::from_iter(seen.iter().take(AVERAGED).map(|&k| measured(k)));
    let mean_pattern =
        Vec::from_iter((0..pixels.len()).map(|at| mean(others.iter().map(|pattern| pattern[at]))));
    let patterns = Vec::from_iter(held_out.iter().map(|&k| measured(k)));
    let predictions = session.passes.inspect(x, held_out, |_, detector| {
        Vec::from_iter(pixels.iter().map(|&at| detector.predicted[at].real_part()))
    });
    session.spend(held_out.len());
    // Anscombe's offset gives counts of any brightness the same variance.
    let root = |intensity: f64| (intensity.clamp(0.0, f64::MAX) + 0.375 * session.quantum).sqrt();
    let [mut own, mut trivial] = [Vec::new(), Vec::new()];
    let mut energy = 0.0;
    for (pattern, predicted) in patterns.iter().zip(predictions) {
        let even = mean(pattern.iter().map(|&measured| root(measured)));
        // The microscope's trivial model is told each image's brightness, so ours is too.
        let misses = pattern
            .iter()
            .zip(&predicted)
            .map(|(&measured, &predicted)| root(measured) - root(predicted));
        let offset = if problem.is_fourier { mean(misses) } else { 0.0 };
        for at in (0..pixels.len()).filter(|&at| !(pattern[at] + mean_pattern[at]).is_nan()) {
            own.push(root(pattern[at]) - root(predicted[at]) - offset);
            trivial.push(
                root(pattern[at]) - if problem.is_fourier { even } else { root(mean_pattern[at]) },
            );
            energy += pattern[at].abs();
        }
    }
    // An object that is featureless itself has nothing to beat, and is predicted well when it is predicted closely.
    let least = (FEATURELESS * FEATURELESS * energy / own.len() as f64).sqrt();
    if norm(&trivial) < least * (own.len() as f64).sqrt() {
        trivial.fill(least);
    }
    Prediction::of(&own, &trivial, false)
}

/// The mean of the values that are not NaN.
fn mean(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let known = values.filter(|value| !value.is_nan());
    known.clone().sum::<f64>() / known.count() as f64
}

/// The relative distance between two points' objects in the `chosen` windows. The second is the reference.
pub(super) fn distance<T: Real>(
    session: &Session<'_, '_, T>,
    points: [&[Complex<T>]; 2],
    chosen: &[usize],
) -> f64
where
    Complex<T>: Scalar,
{
    let problem = session.problem;
    let probes = points.map(|x| session.probe(x));
    problem.object_error(
        [0, 1].map(|k| (problem.optics.scan.parts(points[k])[0], &probes[k][..])),
        chosen,
    )
}
