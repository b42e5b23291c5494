//! Predictions of measurements that a fit has never seen. The fit is made afresh from its start,
//! because the basin of the full fit was chosen with their help.

use super::residuals::{Prediction, Trivial, gain};
use crate::linalg::{inner, norm, random};
use crate::solve::candidate::Candidate;
use crate::solve::estimate::estimate;
use crate::solve::minimize::{NoLoss, evaluate};
use crate::solve::recovery::Family;
use crate::solve::search::{Attempt, search};
use crate::solve::session::Session;

/// The measurements are dealt into this many parts, which are held out in turn.
const FOLDS: usize = 8;

/// Holds out one fold after another, until `decide` has seen enough of the inliers' predictions.
fn cross_validate(
    session: &mut Session<'_>,
    (best, origin): (&Candidate, &Attempt),
    decide: &dyn Fn(&[Prediction], usize) -> Option<bool>,
) -> bool {
    let (count, given) = (session.shape.count, session.weights.clone());
    let mut folds = Vec::from_iter((0..count).map(|i| (i % FOLDS) as u8));
    random::shuffle(&mut session.rng, &mut folds);
    let (mut held_out, mut slots) = (Vec::new(), vec![[0.0; 2]; count]);
    for fold in 0..FOLDS {
        let is_held = |i: usize| usize::from(folds[i]) == fold;
        session.weights =
            Some((0..count).map(|i| if is_held(i) { 0.0 } else { session.weight(i) }).collect());
        let found = search(session, origin, 0.0);
        let x = estimate(session, found.x).x;
        session.weights.clone_from(&given);
        if session.end.is_some() {
            break;
        }
        evaluate(session, session.problem.residuals, &x, (&NoLoss, 1.0), (&mut [], &mut slots));
        let is_used = |&i: &usize| {
            is_held(i)
                && slots[i][0].is_finite()
                && best.summary.outliers.binary_search(&i).is_err()
        };
        held_out.extend((0..count).filter(is_used).map(|i| Prediction::new(session, i, slots[i])));
        if let Some(decision) = decide(&held_out, fold + 1) {
            return decision;
        }
    }
    false
}

/// Whether held-out measurements rise and fall with their predictions, beyond chance and beyond
/// what the sizes of their rows explain.
pub(super) fn finds_signal(session: &mut Session<'_>, best: &Candidate, origin: &Attempt) -> bool {
    /// In standard deviations. The folds share data, so this has more margin than it seems to need.
    const PROOF: f64 = 4.5;
    cross_validate(session, (best, origin), &|all, folds| {
        let parts: [fn(&Prediction) -> f64; 3] =
            [|one| one.measured, |one| one.predicted, |one| one.row_scale];
        let [measured, predicted, sizes] =
            parts.map(|part| centred_ranks(all.iter().map(part).collect()));
        let correlation = |a: &[f64], b: &[f64]| {
            Some(inner(a, b) / (norm(a) * norm(b))).filter(|c| c.is_finite()).unwrap_or(0.0)
        };
        let [first, second] = [&measured, &predicted].map(|ranks| correlation(ranks, &sizes));
        // Spearman's correlation, given the sizes.
        let partial = (correlation(&measured, &predicted) - first * second)
            / ((1.0 - first * first) * (1.0 - second * second)).sqrt();
        let score = partial * (all.len() as f64).sqrt();
        // The score grows as the root of the folds; give up once it is far behind.
        let on_course = PROOF * (folds as f64 / FOLDS as f64).sqrt() - 1.5;
        if score > PROOF {
            Some(true)
        } else {
            (score.is_nan() || score < on_course).then_some(false)
        }
    })
}

/// Whether held-out measurements are predicted with at most half the error of a trivial model.
pub(super) fn predicts_well(session: &mut Session<'_>, best: &Candidate, origin: &Attempt) -> bool {
    const GAIN: f64 = 4.0;
    /// Enough predictions to know their error to a tenth.
    const ENOUGH: usize = 200;
    const FEWEST: usize = 16;
    let Some(fit) = best.noisy().filter(|_| session.family() != Family::Unknown) else {
        return false;
    };
    let trivial = Trivial::richest(session);
    cross_validate(session, (best, origin), &|all, folds| {
        let is_good = gain(all, &fit.loss.variance, trivial) >= GAIN;
        let is_last = all.len() >= ENOUGH || folds == FOLDS;
        (all.len() >= FEWEST && (is_last || !is_good)).then_some(is_good)
    })
}

/// Each value's rank less the mean rank. Equal values share theirs.
fn centred_ranks(values: Vec<f64>) -> Vec<f64> {
    let mut sorted = values.clone();
    sorted.sort_unstable_by(f64::total_cmp);
    let rank = |&value: &f64| {
        sorted.partition_point(|&v| v < value) + sorted.partition_point(|&v| v <= value)
    };
    values.iter().map(|value| rank(value) as f64 - values.len() as f64).collect()
}
