//! The frames that may have to be left out: blank ones, wrong ones, and a microscope's that are half lit.

use super::super::{Patterns, Ptychography};

use super::session::Session;
use super::survey::Survey;

use crate::linalg::{quantile, spread};
use crate::{Complex, Real, Scalar};

/// A frame with so many times less light than its like, or more, is suspect.
const UNLIKE: f64 = 5.0;

/// The windows in an order in which neighbours should be alike: along a winding path or, in the microscope, by the
/// angle of the light.
pub(super) fn likeness_order<T: Real>(problem: &Ptychography<'_, T>) -> Vec<usize> {
    let scan = &problem.optics.scan;
    if problem.is_fourier { scan.outwards_from([0.0; 2]) } else { scan.winding() }
}

/// For each window, the median of the `value` over the nine that are nearest in an `order`.
fn local_medians(order: &[usize], value: impl Fn(usize) -> f64) -> Vec<f64> {
    const PATCH: usize = 9;
    let mut medians = vec![0.0; order.len()];
    for (at, &k) in order.iter().enumerate() {
        let first = at.saturating_sub(PATCH / 2).min(order.len().saturating_sub(PATCH));
        let mut patch =
            Vec::from_iter(order[first..].iter().take(PATCH).map(|&other| value(other)));
        medians[k] = quantile(&mut patch, 0.5);
    }
    medians
}

/// Each frame's summed amplitude, among which a few hot pixels weigh little.
pub(super) fn summed_roots(patterns: &Patterns<'_>) -> Vec<f64> {
    const SAMPLED: usize = 4096;
    let pixels = Vec::from_iter(spread(patterns.len(), SAMPLED));
    patterns.map_frames(|frame| pixels.iter().map(|&at| frame[at].max(0.0).sqrt()).sum())
}

/// The frames that are far dimmer or brighter than the usual one. They are blank or flooded, unless the specimen is opaque
/// there, or scatters into that LED's direction.
pub(super) fn unlike<T: Real>(problem: &Ptychography<'_, T>, roots: &[f64]) -> Vec<usize> {
    let usual = usual_roots(problem, roots);
    let is_dim = |k: usize| UNLIKE.sqrt() * roots[k] < usual[k];
    let flooded = if problem.is_fourier { Vec::new() } else { flooded(problem, roots) };
    (0..roots.len()).filter(|&k| is_dim(k) || flooded.binary_search(&k).is_ok()).collect()
}

/// The frames that are far brighter than the usual one.
pub(super) fn flooded<T: Real>(problem: &Ptychography<'_, T>, roots: &[f64]) -> Vec<usize> {
    let usual = usual_roots(problem, roots);
    (0..roots.len()).filter(|&k| usual[k] > 0.0 && roots[k] > UNLIKE.sqrt() * usual[k]).collect()
}

fn usual_roots<T: Real>(problem: &Ptychography<'_, T>, roots: &[f64]) -> Vec<f64> {
    match problem.is_fourier {
        true => local_medians(&likeness_order(problem), |k| roots[k]),
        false => vec![quantile(&mut roots.to_vec(), 0.5); roots.len()],
    }
}

/// The images whose LED lies at the pupil's edge, and that are dimmer than those well inside. An LED has a width, so these are
/// only partly bright-field, which no coherent model fits. Within a pixel of the edge, rounding may put any on the wrong side.
pub(super) fn half_lit<T: Real>(problem: &Ptychography<'_, T>, roots: &[f64]) -> Vec<usize>
where
    Complex<T>: Scalar,
{
    /// In the aperture's radius; and in the inner images' amplitude.
    const WITHIN: f64 = 0.15;
    const FULLY_LIT: f64 = 0.85;
    if !problem.is_fourier {
        return Vec::new();
    }
    let scan = &problem.optics.scan;
    let aperture = problem.aperture();
    let radius = |k: usize| {
        (0..2).map(|axis| scan.place(k)[axis].powi(2) / aperture[axis]).sum::<f64>().sqrt()
    };
    let inner = (0..scan.count()).filter(|&k| radius(k) < 1.0 - WITHIN);
    let bright = quantile(&mut Vec::from_iter(inner.map(|k| roots[k])), 0.5);
    (0..scan.count())
        .filter(|&k| {
            let from_edge = (radius(k) - 1.0).abs();
            from_edge * aperture[0].min(aperture[1]).sqrt() < 1.0
                || (from_edge < WITHIN && roots[k] < FULLY_LIT * bright)
        })
        .collect()
}

/// The windows that a settled fit should rest on. A wrong frame stands out from its neighbours, whereas a flaw in the object
/// spoils all that overlap it. It must stand out both in its misfit, which is large on any bright frame, and relative
/// to its own light, which is large on any dim one.
pub(super) fn sound<T: Real>(session: &Session<'_, '_, T>, survey: &Survey) -> Vec<usize> {
    /// The factor on the residuals, and the least that is wrong.
    const STANDS_OUT: f64 = 2.0;
    const SLIGHT: f64 = 0.01;
    let scan = &session.problem.optics.scan;
    let is_used = |k: usize| session.used.binary_search(&k).is_ok();
    let order = likeness_order(session.problem);
    // Frames that are out already set no standard.
    let standard = |value: &dyn Fn(usize) -> f64| {
        let usual = quantile(&mut Vec::from_iter(session.used.iter().map(|&k| value(k))), 0.5);
        local_medians(&order, |k| if is_used(k) { value(k) } else { usual })
    };
    let misfits = standard(&|k| survey.fits[k].misfit.sqrt());
    let residuals = standard(&|k| survey.residuals[k]);
    let is_wrong = |k: usize| {
        // A frame that is out has no gain of its own, and is excused for one that is plausible.
        let [pull, light] = survey.pulls[k].gain;
        let is_excused = session.fits_gains
            && !is_used(k)
            && (1.0 + pull / light).ln().abs() < UNLIKE.ln() / 2.0;
        let share = if is_excused {
            (1.0 - pull * pull / (light * survey.fits[k].misfit)).max(0.0).sqrt()
        } else {
            1.0
        };
        let least = (STANDS_OUT * residuals[k]).clamp(SLIGHT, 0.9);
        share * survey.fits[k].misfit.sqrt() > STANDS_OUT * misfits[k]
            && share * survey.residuals[k] > least
    };
    (0..scan.count()).filter(|&k| !(is_wrong(k) || session.barred.contains(&k))).collect()
}
