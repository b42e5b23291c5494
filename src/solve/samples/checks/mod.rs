//! Gathers the evidence on a point. It never changes the point.

mod chance;
mod coverage;
mod holdout;
mod residuals;
mod rows;
mod sandwich;
mod uncertainty;

pub(super) use coverage::{NEGLIGIBLE, sees_everything};
pub(super) use holdout::predict_held_out;

use super::candidate::{Answer, Candidate};
use super::estimate::Estimate;
use super::session::Session;
use super::survey::{Survey, may_be_exact};
use crate::NoiseLevel;
use crate::linalg::workers::is_cancelled;
use crate::solve::evidence::{Coverage, Evidence, Fit, Gap, Part, Subject, Support};
use crate::solve::noise::rounding_step;
use crate::solve::restarts::{ALIKE, SMALL};
use uncertainty::Uncertainty;

/// What holds of the problem, at any point.
pub(super) fn blank(session: &Session<'_, '_>) -> Evidence {
    let problem = session.problem;
    let too_few = Gap::TooFew { measurements: session.unmasked(), unknowns: session.freedom() };
    let subject = match problem.geometry.low_rank() {
        Some(_) => Subject::Matrix,
        None if problem.given.is_some() => Subject::Residuals,
        None => Subject::Samples,
    };
    Evidence {
        subject,
        gap: (session.unmasked() <= session.freedom()).then_some(too_few).or(problem.gap.clone()),
        is_unimodal: problem.is_linear,
        ..Evidence::default()
    }
}

pub(super) fn poor(session: &Session<'_, '_>, x: Vec<f64>, survey: &Survey) -> Candidate {
    /// With no noise to judge by, outliers lie beyond this multiple of the median distance.
    const FAR: f64 = 5.0;
    let is_near =
        |slot: &[f64; 2]| slot[0] <= FAR * survey.median || !session.settings.reject_outliers;
    let inliers = Vec::from_iter(survey.slots.iter().map(is_near));
    let answer = Answer::new(session, x, |i| survey.residual(i), &inliers);
    Candidate {
        answer,
        evidence: Evidence { level: survey.level(), ..blank(session) },
        radius: f64::NAN,
    }
}

/// A point at which measurements fit exactly, if more of them do than chance or rounding explain.
pub(super) fn exact(
    session: &mut Session<'_, '_>,
    x: &[f64],
    survey: &Survey,
) -> Option<Candidate> {
    /// The inliers' distances reach to about this multiple of the median.
    const SPREAD: f64 = 8.0;
    /// Exact answers are the same to this multiple of the tolerance, or far apart.
    const AGREEMENT: f64 = 1e4;
    let tolerance = session.settings.tolerance;
    let inliers = survey.fitting();
    let fitted = inliers.iter().filter(|&&inlier| inlier).count();
    let is_spotless = fitted == survey.informative;
    if fitted == 0 || !(is_spotless || session.settings.reject_outliers) {
        return None;
    }
    let misses = (0..inliers.len()).filter(|&i| !inliers[i]).map(|i| survey.residual(i));
    if let Some(step) = chance::tie_step(session, x, fitted, misses.clone()) {
        session.resolution = step;
        return None;
    }
    let lacking = |support| Coverage::of(support, Part::Unnamed);
    let closeness = (SPREAD * tolerance * survey.median / survey.goal).max(session.shape.precision);
    let coverage =
        if !(survey.median <= survey.goal && session.is_enough(fitted, survey.informative)) {
            // No noise would spare so many, so the rest are outliers and too many.
            let lit = fitted.saturating_sub(survey.dark);
            let is_sure = session.is_quadratic()
                && chance::is_surely_exact(session, survey, lit, SPREAD * tolerance);
            is_sure.then(|| lacking(Support::Outvoted))?
        } else if !chance::is_surely_exact(session, survey, fitted, closeness) {
            // With few rows for each coefficient, any fit through some of them has a majority.
            (is_spotless || session.is_quadratic()).then(|| lacking(Support::Unproven))?
        } else {
            let is_stuck = !is_spotless && chance::stuck_value(session, x, &inliers, 1.0).is_some();
            if let Some(step) = rounding_step(misses, is_stuck) {
                session.resolution = step;
                return None;
            }
            match is_stuck {
                true => lacking(Support::Stuck),
                false => coverage::of(session, x, &survey.slots, &inliers, true),
            }
        };
    let mut answer = Answer::new(session, x.to_vec(), |i| survey.residual(i), &inliers);
    answer.summary.noise = answer.summary.inlier_residual.map(|read| NoiseLevel {
        deviation: read,
        read,
        ..Default::default()
    });
    let level = survey.inlier_level();
    let evidence = Evidence {
        fit: Fit::Exact,
        measurements: survey.informative,
        inliers: fitted,
        level,
        is_settled: true,
        is_significant: true,
        coverage,
        relative_error: Some(
            level.max(session.shape.precision) * session.problem.coordinates.magnification,
        ),
        ..blank(session)
    };
    Some(Candidate { answer, evidence, radius: (AGREEMENT * tolerance).min(0.01) })
}

/// The evidence on an estimate.
pub(super) fn examine(session: &mut Session<'_, '_>, estimate: Estimate) -> Candidate {
    if session.run.is_stopped() {
        return stopped(session, estimate.x);
    }
    // A regression may have millions of rows, and is spared the pass and the memory.
    let is_surveyed = !session.problem.is_linear || may_be_exact(session, &estimate.x);
    let survey = is_surveyed.then(|| Survey::new(session, &estimate.x));
    if let Some(candidate) = survey.as_ref().and_then(|survey| exact(session, &estimate.x, survey))
    {
        return candidate;
    }
    let Estimate { x, slots, loss, .. } = &estimate;
    let is_inlier = |i: usize| loss.is_inlier(i, slots[i]);
    let inliers = Vec::from_iter((0..slots.len()).map(is_inlier));
    let kept = inliers.iter().filter(|&&inlier| inlier).count();
    let measurements = slots.iter().filter(|slot| !slot[0].is_nan()).count();
    // Only a quadratic problem can fit much of pure noise. A linear one holds the trivial model.
    let gain =
        session.is_quadratic().then(|| residuals::gain_over_trivial(session, &estimate, &inliers));
    let has_majority = session.is_enough(kept, measurements) && kept > session.freedom();
    if !(has_majority && gain.is_none_or(|gain| gain > 1.0) && estimate.value.is_finite()) {
        let survey = survey.unwrap_or_else(|| Survey::new(session, x));
        return poor(session, estimate.x, &survey);
    }
    let level = survey.as_ref().map_or(f64::INFINITY, Survey::level);
    let distinct = survey.map_or(1.0, |survey| survey.distinct);
    let counts = [kept as f64, measurements as f64];
    let pattern = residuals::pattern(session, &estimate, &inliers);
    let mut coverage = match pattern {
        None => coverage::of(session, x, slots, &inliers, false),
        Some(_) => Coverage::default(),
    };
    // A quadratic model can bend to a stuck majority and call the misfit noise. Zeros are common in the dark.
    if session.is_quadratic()
        && chance::stuck_value(session, x, &inliers, 0.5).is_some_and(|value| value != 0.0)
    {
        coverage.lower_to(Support::Stuck, &Part::Unnamed);
    }
    let Uncertainty { radius, relative_error, covariance_root } =
        Uncertainty::of(session, &estimate, kept, &coverage.disputed);
    // A part that only just has its majority may rest on outliers that passed for noise.
    let relative_error =
        relative_error.filter(|_| session.problem.is_linear || coverage.support != Support::Narrow);
    coverage.has_rivals |= pattern.is_some() || has_many_minima(session, radius);
    let noise = estimate.noise_level();
    let evidence = Evidence {
        fit: Fit::Noisy,
        measurements,
        inliers: kept,
        level,
        scale: estimate.scale(session, noise.deviation),
        is_settled: estimate.settled,
        is_significant: gain
            .is_none_or(|gain| chance::is_surely_signal(session, counts, distinct, gain)),
        pattern,
        coverage,
        relative_error,
        ..blank(session)
    };
    let mut answer = Answer::new(session, estimate.x, |i| estimate.slots[i][0], &inliers);
    answer.summary.noise = Some(noise);
    answer.loss = Some((estimate.loss, estimate.value));
    answer.covariance_root = covariance_root;
    Candidate {
        answer,
        evidence,
        radius: if relative_error.is_some() { radius } else { radius.min(ALIKE) },
    }
}

/// The point of a run that was stopped. It gets one pass for its residuals, unless the run was cancelled.
pub(super) fn stopped(session: &mut Session<'_, '_>, x: Vec<f64>) -> Candidate {
    if !is_cancelled() {
        let survey = Survey::new(session, &x);
        return poor(session, x, &survey);
    }
    let evidence = Evidence { level: f64::INFINITY, ..blank(session) };
    Candidate { answer: Answer { x, ..Answer::default() }, evidence, radius: f64::NAN }
}

/// Whether a noisy fit with this relative `error` is likely to be one minimum of several.
fn has_many_minima(session: &Session<'_, '_>, error: f64) -> bool {
    /// For each unknown of a quadratic problem.
    const FEW_MEASUREMENTS: usize = 4;
    let is_thin = session.unmasked() < FEW_MEASUREMENTS * session.freedom() || error > ALIKE;
    match session.problem.is_linear {
        // On few rows, least absolute deviations may be exact where the subsets saw noise.
        true => session.shape.count <= SMALL,
        false => is_thin || session.problem.given.is_some(),
    }
}
