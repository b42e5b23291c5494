//! The estimate: the minimum of a loss over the inliers, which are chosen afresh as it falls.

use super::calibration::{Take, drop_slight_background, has_flicker, level_gains};
use super::checks::FEATURELESS;
use super::frames;
use super::minimize::{Goal, minimize};
use super::session::{Session, flat_start};
use super::survey::Survey;
use crate::linalg::workers::is_cancelled;
use crate::solve::noise::Variance;
use crate::{Complex, Noise, Real, Scalar};

/// The inliers and the weights are renewed once the residual has fallen to this fraction.
const RENEWAL: f64 = 0.03;
/// The fraction of the loss that an iteration must gain, where the residual is this large.
const LEAST_GAIN: f64 = 2e-3;
const LOOSE_FIT: f64 = 0.1;
/// The most times that the frames or the gains are chosen anew.
const MOST_REVISIONS: usize = 6;

pub(super) struct Estimate<T> {
    pub x: Vec<Complex<T>>,
    /// `None` if the run was cancelled.
    pub survey: Option<Survey>,
    /// Whether the point is a minimum of the loss.
    pub is_settled: bool,
    /// The residual's level under the noise's likelihood, if that was the loss.
    pub deviance: Option<f64>,
    pub has_gains: bool,
    /// How near an independent start has come to its object, as a share of that object's contrast.
    pub nearest: f64,
    pub contrast: f64,
}

/// Takes a point, and about its residual's level.
pub(super) fn estimate<T: Real>(
    session: &mut Session<'_, '_, T>,
    x: Vec<Complex<T>>,
    mut level: f64,
) -> Estimate<T>
where
    Complex<T>: Scalar,
{
    let tolerance = session.settings.tolerance;
    let mut estimate = Estimate {
        x,
        survey: None,
        is_settled: false,
        deviance: None,
        has_gains: false,
        nearest: f64::INFINITY,
        contrast: FEATURELESS,
    };
    let mut revisions = 0;
    // The level that the last descent on amplitudes began at.
    let mut before = 0.0;
    while !is_cancelled() {
        let survey = Survey::new(session, &estimate.x, level);
        level = survey.total.fit.level();
        let variance = likelihood(session, &survey);
        // Amplitudes that fell far may have kept outliers, and a first fit may show that the noise is photons'.
        estimate.is_settled &=
            estimate.deviance.is_some() || (level >= 0.9 * before && variance.is_none());
        let is_done = estimate.is_settled || level <= tolerance;
        let cannot_go_on = !level.is_finite() || session.run.has_ended() || is_cancelled();
        if is_done
            && !cannot_go_on
            && revisions < MOST_REVISIONS
            && revise(session, &mut estimate.x, &survey)
        {
            revisions += 1;
            estimate.is_settled = false;
            continue;
        } else if is_done || cannot_go_on {
            estimate.has_gains = session.fits_gains;
            if session.fits_gains && !is_cancelled() {
                level_gains(session, &survey, &mut estimate.x, Take::MeanAndSlope);
            }
            estimate.survey = Some(survey).filter(|_| !is_cancelled());
            break;
        }
        if session.fits_gains && before == 0.0 {
            level_gains(session, &survey, &mut estimate.x, Take::MeanAndSlope);
        }
        // A likelihood is near its minimum only when what is left to gain is small beside the noise that the
        // unknowns absorb. A model that is off has no such scale: the closer its fit, the more patience it earns.
        let absorbed = ((2 * estimate.x.len()) as f64 / survey.total.count).min(1.0);
        let goal = match variance {
            Some(_) => Goal { level: 0.0, least_gain: 0.5 * LEAST_GAIN * absorbed },
            None => Goal {
                level: (RENEWAL * level).max(0.5 * tolerance),
                least_gain: LEAST_GAIN * (level / LOOSE_FIT).powi(2).clamp(0.003, 1.0),
            },
        };
        before = level;
        (level, estimate.is_settled) = minimize(session, &mut estimate.x, variance, &survey, goal);
        estimate.deviance = variance.map(|_| level);
        drop_slight_background(session, &mut estimate.x, &survey, level / before);
    }
    estimate
}

/// Leaves out the frames that are wrong, takes back those that are not, and has gains only if the beam flickers. Returns
/// whether anything changed.
fn revise<T: Real>(session: &mut Session<'_, '_, T>, x: &mut [Complex<T>], survey: &Survey) -> bool
where
    Complex<T>: Scalar,
{
    let flickers = has_flicker(session, x, survey);
    // A frame can be judged only once it has its gain.
    if flickers && !session.fits_gains {
        session.fits_gains = true;
        return true;
    }
    let sound =
        if session.settings.reject_outliers { frames::sound(session, survey) } else { Vec::new() };
    if sound != session.used && !sound.is_empty() {
        let dropped = Vec::from_iter(
            session.used.iter().copied().filter(|k| sound.binary_search(k).is_err()),
        );
        session.used = sound;
        forget(session, x, &dropped);
        level_gains(session, survey, x, Take::MeanAndSlope);
        return true;
    }
    if session.fits_gains && !flickers {
        level_gains(session, survey, x, Take::All);
    }
    std::mem::replace(&mut session.fits_gains, flickers) != flickers
}

/// Flattens the object where `dropped` windows gave it nearly all its light, for nothing is left to undo what they put there.
fn forget<T: Real>(session: &Session<'_, '_, T>, x: &mut [Complex<T>], dropped: &[usize])
where
    Complex<T>: Scalar,
{
    /// The share of their light below which the others count as giving none.
    const FAINT: f64 = 0.01;
    let scan = &session.problem.optics.scan;
    let [light, _] = session.light(x);
    let [lost, kept] = [dropped, &session.used].map(|windows| {
        let mut totals = vec![T::zero(); scan.lens()[0]];
        scan.illuminate(windows, &light, &mut totals, |total, _| total);
        totals
    });
    let flat = flat_start(session.problem);
    (0..lost.len())
        .filter(|&at| kept[at] < T::of(FAINT) * lost[at])
        .for_each(|at| x[at] = flat[at]);
}

/// Where the model is off, a likelihood would trust the dimmest pixels most, and amplitudes predict
/// better. So it is used only for a noise that is stated, or that the counts bear out.
fn likelihood<T: Real>(session: &Session<'_, '_, T>, survey: &Survey) -> Option<Variance> {
    /// In photons: it bounds the pull of a count where none is predicted.
    const BACKGROUND: f64 = 0.02;
    // Only the ratio of the constant to the gain matters.
    let offset = match session.settings.noise {
        Noise::Unknown if survey.is_nearly_poisson(session.quantum) => {
            BACKGROUND * session.quantum + session.read_variance.max(0.0) / session.quantum
        }
        // Amplitudes would take read noise for light.
        Noise::Unknown if session.read_variance > 0.0 && survey.is_white() => {
            session.read_variance / survey.dispersion()
        }
        Noise::Unknown => return None,
        Noise::Poisson => {
            BACKGROUND * survey.dispersion()
                + (session.read_variance / survey.dispersion()).max(0.0)
        }
        Noise::Gaussian | Noise::Known { gain: 0.0, .. } => {
            return Some(Variance::linear(1.0, 0.0));
        }
        Noise::Known { read, gain } => {
            session.passes.scale * (read * read / gain + BACKGROUND * gain)
        }
    };
    Some(Variance::linear(offset.clamp(f64::MIN_POSITIVE.sqrt(), f64::MAX.sqrt()), 1.0))
}
