//! The frames that a fit shows to be wrong.

use super::super::Ptychography;
use super::brightness::UNLIKE;
use super::session::Session;
use super::survey::Survey;
use crate::Real;
use crate::linalg::quantile;

/// The windows in an order in which neighbours should be alike: along a winding path or, in the microscope, by the
/// angle of the light.
pub(super) fn likeness_order<T: Real>(problem: &Ptychography<'_, T>) -> Vec<usize> {
    let scan = &problem.optics.scan;
    if problem.is_fourier { scan.outwards_from([0.0; 2]) } else { scan.winding() }
}

/// For each window, the median of the `value` over the nine that are nearest in an `order`.
pub(super) fn local_medians(order: &[usize], value: impl Fn(usize) -> f64) -> Vec<f64> {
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
    // Noise alone makes a dim frame's relative residual large, and would hide a wrong frame among dim ones.
    let beyond_noise = |k: usize| survey.residuals[k] * survey.excess[k].sqrt();
    let residuals = standard(&beyond_noise);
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
            && share * beyond_noise(k) > least
    };
    (0..scan.count()).filter(|&k| !(is_wrong(k) || session.barred.contains(&k))).collect()
}
