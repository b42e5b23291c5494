//! What can be held against the best fit only once every start has been tried.

use super::attempts::{Candidate, Scans};
use super::session::{Session, Task};
use super::setup::Setup;
use super::{diagnosis, islands};
use crate::linalg::spread;
use crate::solve::evidence::Gap;
use crate::solve::verdict;
use crate::{Complex, Real, Scalar};

/// The share of the light that saturation may hide, and of the contrast that the light beyond a gap may hold.
const MOSTLY: f64 = 0.5;
const CUT_OFF: f64 = 0.3;

pub(super) fn review<T: Real>(
    task: &Task<'_, '_, T>,
    setup: &Setup<T>,
    scans: &mut Scans<'_, '_, T>,
    best: &mut Candidate<T>,
) where
    Complex<T>: Scalar,
{
    let is_alone = scans.is_alone(best);
    let Candidate { answer, evidence, .. } = best;
    let session = &mut scans.session;
    // Where much light is not measured, a wrong picture predicts the rest well too. Only noise, from two starts, is then proof.
    let is_proven = evidence.pattern.is_none() && evidence.is_confirmed();
    if is_proven && verdict::is_success(evidence) {
        return;
    }
    let fits = verdict::is_success(evidence);
    // A failure that was cut short is the budget's.
    if fits || !task.run.has_ended() {
        evidence.refutation = blame_saturation(session, &answer.x, fits);
    }
    // What little light is left would be no better a witness against the positions.
    if evidence.refutation.is_some() {
        return;
    }
    if is_alone && verdict::is_success(evidence) {
        let reason = "other starts predict well too, and end at other pictures; the scan needs more overlap, fewer masked pixels or a better probe";
        evidence.refutation = Some(reason.into());
    }
    let has_failed = !verdict::is_success(evidence);
    if (has_failed || evidence.pattern.is_some()) && !task.given.optics.scan.is_one_spot() {
        let of_positions = diagnosis::refutation(task, setup, session.probe(&answer.x), has_failed);
        evidence.refutation = of_positions.or(evidence.refutation.take());
    }
    if verdict::is_success(evidence)
        && islands::error_beyond_gaps(session, &answer.x) > CUT_OFF * answer.contrast
    {
        evidence.gap = Some(Gap::Other(
            "masked pixels form a gap that is wider than the beam on the detector, so the phase of the light beyond it is free; use a more divergent probe, or move the detector and scan again",
        ));
    }
}

/// The reason, if saturated pixels take most of the light at x. A point that `fits` also tells how much of it they hide.
fn blame_saturation<T: Real>(
    session: &mut Session<'_, '_, T>,
    x: &[Complex<T>],
    fits: bool,
) -> Option<String>
where
    Complex<T>: Scalar,
{
    /// Enough frames to include a microscope's bright ones.
    const SAMPLED: usize = 256;
    let saturation = session.problem.patterns.recording.saturation * session.passes.scale;
    if !saturation.is_finite() {
        return None;
    }
    let shown = if fits { saturation } else { 0.0 };
    let windows = Vec::from_iter(spread(session.used.len(), SAMPLED).map(|k| session.used[k]));
    let sums = session.passes.inspect(x, &windows, &|detector| {
        let light = detector.predicted.iter().map(|value| value.real_part());
        let lost = light.clone().filter(|&value| value >= saturation).map(|value| value - shown);
        vec![lost.sum(), light.sum()]
    });
    session.spend(windows.len());
    let [lost, all] = [0, 1].map(|part| sums.iter().map(|sums| sums[part]).sum::<f64>());
    let percent = 100.0 * lost / all;
    (lost > MOSTLY * all).then(|| {
        format!("about {percent:.0}% of the light is lost to saturation, and the rest does not prove the picture; look at it, or shorten the exposure")
    })
}
