//! Noise that grows with the signal, as most instruments' does. Under one variance for all, the brightest points would pass for outliers.

use super::estimate::{Estimate, least_deviation};
use super::session::Session;
use crate::Noise;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{ascending, inner, norm};
use crate::solve::noise::{Observation, Trimming, Variance, polynomial};

/// Chance makes ranks correlate by so many standard errors once in 700 times.
const BEYOND_CHANCE: f64 = 3.0;
/// The least factor on the variance from the dimmest prediction to the brightest that matters.
const MATERIAL: f64 = 9.0;

/// The noise in the user's units, and the weight that it gives each term.
pub(super) struct Growing {
    pub variance: Variance,
    pub weights: Vec<f64>,
}

/// Whether the user has left the noise open, and has said what was measured.
pub(super) fn is_possible(session: &Session<'_, '_>, estimate: &Estimate) -> bool {
    let problem = session.problem;
    let is_open = session.settings.noise == Noise::Unknown
        && session.settings.reject_outliers
        && problem.weights.is_none();
    is_open
        && problem.measurements.is_some()
        && problem.components == 1
        && !problem.is_linear
        && estimate.loss.variance.gain == 0.0
}

/// `None` unless the residuals, with any weights taken off, clearly grow with the predictions' size.
pub(super) fn noise(session: &Session<'_, '_>, estimate: &Estimate) -> Option<Growing> {
    let observe = |(&term, &residual): (&usize, &f64)| {
        let seen = session.observed(term, residual);
        Observation {
            residual: seen.residual * seen.prediction.signum(),
            prediction: seen.prediction.abs(),
            weight: 1.0,
        }
    };
    let all = Vec::from_iter(session.terms.iter().zip(&estimate.point.residuals).map(observe));
    let sizes = centred_ranks(&all, |seen| seen.residual.abs());
    if is_cancelled() {
        return None;
    }
    // Ranks show a rise throughout, and roots one that is only in a narrow peak.
    let mean_root = all.iter().map(|seen| seen.prediction.sqrt()).sum::<f64>() / all.len() as f64;
    let scores = [
        centred_ranks(&all, |seen| seen.prediction),
        all.iter().map(|seen| seen.prediction.sqrt() - mean_root).collect(),
    ];
    let correlation = scores
        .iter()
        .map(|score| inner(&sizes, score) / (norm(&sizes) * norm(score)))
        .fold(0.0, f64::max);
    if correlation * (all.len() as f64).sqrt() < BEYOND_CHANCE {
        return None;
    }
    let leverage = session.freedom() as f64 / all.len() as f64;
    let fitted = polynomial(
        &all,
        3,
        Trimming::of(true),
        leverage,
        least_deviation(session, &estimate.point).powi(2),
    );
    let variances = Vec::from_iter(all.iter().map(|seen| fitted.at(seen.prediction)));
    let least = variances.iter().copied().fold(f64::INFINITY, f64::min);
    let most = variances.iter().copied().fold(0.0, f64::max);
    let mean = variances.iter().sum::<f64>() / all.len() as f64;
    // At a weight of one, the noise has its mean variance.
    let variance = Variance {
        constant: fitted.constant * session.unit.powi(2),
        linear: fitted.linear * session.unit,
        ..fitted
    };
    let weights = Vec::from_iter(variances.iter().map(|own| mean / own));
    (most > MATERIAL * least && weights.iter().all(|weight| weight.is_normal()))
        .then_some(Growing { variance, weights })
}

/// Ties share their mean rank.
fn centred_ranks(all: &[Observation], key: impl Fn(&Observation) -> f64) -> Vec<f64> {
    let order = ascending(&Vec::from_iter(all.iter().map(&key)));
    let mut ranks = vec![0.0; all.len()];
    let mut below = 0.0;
    for tied in order.chunk_by(|&i, &j| key(&all[i]) == key(&all[j])) {
        tied.iter().for_each(|&i| ranks[i] = below + 0.5 * (tied.len() as f64 - all.len() as f64));
        below += tied.len() as f64;
    }
    ranks
}
