//! Which of two fits is the better, with no scale given.
//!
//! Suppose that a fit had nothing to do with the data, and left residuals anywhere within R. Some j of n terms of k
//! components would then lie within r about C(n, j)·C(j, p)·(r/R)^(k(j − p)) times, for p of them come free.
//! The least such *number of false alarms*, over j, is the fit's score.
//!
//! Source: Moisan and Stival, *A probabilistic criterion to detect rigid point matches between two images*, 2004.

use super::estimate::{Estimate, least_deviation};
use super::loss::widening;
use super::pattern::has_smooth_outliers;
use super::session::Session;
use super::uncertainty::Uncertainty;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{careful_norm, quantile, sort};
use crate::solve::noise::ln_choices;
use ndarray::Array1;

/// The logarithm of the odds by which a score must be better to decide.
const DECISIVE: f64 = 6.0;

#[derive(Clone, Copy)]
pub(super) struct Score {
    pub ln_false_alarms: f64,
    /// The noise that its inliers have.
    pub deviation: f64,
}

/// R, from the terms' lengths under a fit.
pub(super) fn reach(sizes: &[f64]) -> f64 {
    1.5 * quantile(&mut sizes.to_vec(), 0.9)
}

/// Of terms with these lengths, none of which counts as below `least`.
pub(super) fn score(
    session: &Session<'_, '_>,
    mut sizes: Vec<f64>,
    reach: f64,
    least: f64,
) -> Score {
    /// The largest of the inliers lies about so many deviations out.
    const LARGEST: f64 = 2.5;
    let components = session.problem.components;
    let count = sizes.len();
    let free = session.subset_len();
    let fewest =
        ((session.settings.least_inlier_share * count as f64).ceil() as usize).max(free + 1);
    if is_cancelled() {
        return Score { ln_false_alarms: 0.0, deviation: reach };
    }
    sort(&mut sizes);
    let scores = (fewest..=count).map(|inliers| {
        let largest = sizes[inliers - 1].max(least);
        let choices =
            ln_choices(count as f64, inliers as f64) + ln_choices(inliers as f64, free as f64);
        let closeness = (largest / reach.max(least)).ln().min(0.0);
        Score {
            ln_false_alarms: choices
                + (components * inliers - session.freedom()) as f64 * closeness,
            deviation: largest / (LARGEST * widening(components).sqrt()),
        }
    });
    let best = scores.min_by(|a, b| a.ln_false_alarms.total_cmp(&b.ln_false_alarms));
    let none = Score { ln_false_alarms: 0.0, deviation: sizes.last().copied().unwrap_or(0.0) };
    best.filter(|best| best.ln_false_alarms < 0.0).unwrap_or(none)
}

/// The score of some residuals and then of the `best` fit's, on the terms where they differ. The rest, such
/// as a peak's flat tails, cannot tell the two apart.
pub(super) fn scores(
    session: &Session<'_, '_>,
    residuals: &Array1<f64>,
    best: &Array1<f64>,
    least: f64,
) -> [Score; 2] {
    let differences = session.sizes(&(residuals - best));
    let typical = careful_norm(differences.iter().copied()) / (differences.len() as f64).sqrt();
    // A fit that runs off on a few terms must not hide the rest.
    let slight = 0.02 * typical.min(reach(&session.sizes(best)).max(reach(&differences)));
    let [own, other] = [residuals, best].map(|residuals| {
        let sizes = session.sizes(residuals).into_iter().zip(&differences);
        Vec::from_iter(sizes.filter(|(_, difference)| **difference > slight).map(|(size, _)| size))
    });
    // The looser fit shows how large residuals are by chance.
    let [own_low, other_low] = [&own, &other]
        .map(|sizes| quantile(&mut sizes.clone(), session.settings.least_inlier_share));
    let reach = reach(if own_low > other_low { &own } else { &other });
    [own, other].map(|sizes| score(session, sizes, reach, least))
}

/// By how much `new` is the better fit, as a logarithm of odds. Where the scores do not decide, it is the
/// difference in the noisier one's loss.
pub(super) fn advantage(session: &Session<'_, '_>, new: &Estimate, best: &Estimate) -> f64 {
    /// What it costs to spend an unknown on a single term, beyond what that term costs as an outlier.
    const UNCHECKED: f64 = 2.0;
    if is_cancelled() {
        return 0.0;
    }
    let fits = [new, best];
    let uncertainties = fits.map(|estimate| Uncertainty::new(session, estimate));
    let unchecked = uncertainties.each_ref().map(Uncertainty::unchecked);
    // A fit gets no credit for a term that it fits only by bending to it.
    let [own, other] =
        [0, 1].map(|k| {
            let pairs =
                fits[k].point.residuals.iter().zip(&fits[1 - k].point.residuals).zip(&unchecked[k]);
            Array1::from_iter(pairs.map(|((own, other), &is_unchecked)| {
                if is_unchecked { own.abs().max(other.abs()) } else { *own }
            }))
        });
    let least = least_deviation(session, &new.point).min(least_deviation(session, &best.point));
    let [own_score, other_score] =
        scores(session, &own, &other, least).map(|score| score.ln_false_alarms);
    let lead = other_score - own_score;
    let tight = usize::from(new.deviation > best.deviation);
    let loss = fits[1 - tight].loss;
    let is_decisive = lead.abs() > DECISIVE || own_score.max(other_score) < -3.0 * DECISIVE;
    if session.settings.reject_outliers
        && loss.variance.gain == 0.0
        && is_decisive
        && !has_smooth_outliers(session, fits[tight], &uncertainties[tight].whitened)
    {
        return lead;
    }
    let cost = |residuals: &Array1<f64>, unchecked: &[bool]| {
        let spent = unchecked
            .iter()
            .filter(|&&is_unchecked| is_unchecked && session.settings.reject_outliers)
            .count();
        loss.value(session, &session.terms, residuals) + UNCHECKED * spent as f64
    };
    cost(&other, &unchecked[1]) - cost(&own, &unchecked[0])
}

/// Whether two fits predict the same to within their error, as those do that a symmetry relates.
pub(super) fn agree(session: &Session<'_, '_>, new: &Estimate, best: &Estimate) -> bool {
    let [own, other] = [new, best]
        .map(|estimate| estimate.loss.roots(session, &session.terms, &estimate.point.residuals));
    let gaps =
        (&new.point.residuals - &best.point.residuals).into_iter().zip(own.iter().zip(&other));
    let squares: f64 = gaps.map(|(gap, (own, other))| (gap * own.max(*other)).powi(2)).sum();
    let is_exact = best.deviation <= least_deviation(session, &best.point);
    // An exact fit's error is its tolerance on each term.
    let allowed = if is_exact { best.point.residuals.len() } else { session.freedom() };
    squares <= allowed as f64 && (0.5..2.0).contains(&(new.deviation / best.deviation))
}
