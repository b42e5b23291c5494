//! The verdict: what the residuals at a point prove. It never changes the point.

mod coverage;
mod holdout;
mod residuals;
mod rows;
mod votes;

pub(super) use coverage::{Coverage, NEGLIGIBLE};
pub(super) use votes::Support;

use super::candidate::{Candidate, Fit, NoisyFit};
use super::estimate::{Estimate, Uncertainty};
use super::recovery::Family;
use super::report::Summary;
use super::search::Attempt;
use super::session::Session;
use super::survey::{Survey, ln_choices, may_be_exact};
use crate::Status;

pub(super) fn poor(session: &Session<'_>, x: Vec<f64>, survey: &Survey) -> Candidate {
    /// With no noise to judge by, outliers lie beyond this multiple of the median distance.
    const FAR: f64 = 5.0;
    let near =
        |slot: &[f64; 2]| slot[0] <= FAR * survey.median || !session.settings.reject_outliers;
    let summary = Summary::new(
        session,
        |i| survey.residual(i),
        &Vec::from_iter(survey.slots.iter().map(near)),
    );
    Candidate {
        x,
        level: survey.level(),
        summary,
        fit: Fit::Poor,
        coverage: Coverage::default(),
        witnesses: 1,
    }
}

/// The verdict on a point at which measurements fit exactly, if enough of them do.
pub(super) fn exact(session: &mut Session<'_>, x: &[f64], survey: &Survey) -> Option<Candidate> {
    /// The inliers' distances reach to about this multiple of the median.
    const SPREAD: f64 = 8.0;
    let (inliers, freedom, tolerance) =
        (survey.fitting(), session.freedom(), session.settings.tolerance);
    let fitted = inliers.iter().filter(|&&inlier| inlier).count();
    let (is_spotless, is_quadratic) =
        (fitted == survey.informative, session.family().is_quadratic());
    if fitted == 0 || !(is_spotless || session.settings.reject_outliers) {
        return None;
    }
    let lacking = |support| Coverage { support, ..Coverage::default() };
    let coverage = if survey.median <= survey.goal && 2 * fitted > survey.informative {
        let closeness =
            (SPREAD * tolerance * survey.median / survey.goal).max(session.shape.precision);
        if survey.is_significant(fitted, (freedom, is_quadratic), closeness) {
            Coverage::of(session, x, (&survey.slots, &inliers), true)
        } else if is_spotless || is_quadratic {
            lacking(Support::Unproven)
        } else {
            // With few rows for each coefficient, any fit through some of them has a majority.
            return None;
        }
    } else if is_quadratic
        && survey.is_significant(
            fitted.saturating_sub(survey.dark),
            (freedom, true),
            SPREAD * tolerance,
        )
    {
        // No noise would spare so many, so the rest are outliers and too many.
        lacking(Support::Outvoted)
    } else {
        return None;
    };
    let summary = Summary::new(session, |i| survey.residual(i), &inliers);
    Some(Candidate {
        x: x.to_vec(),
        level: survey.inlier_level(),
        summary,
        fit: Fit::Exact(fitted),
        coverage,
        witnesses: 1,
    })
}

/// The verdict on an estimate.
pub(super) fn judge(session: &mut Session<'_>, estimate: Estimate) -> Candidate {
    // A regression may have millions of rows, and is spared the pass and the memory.
    let is_surveyed = session.family() != Family::Linear || may_be_exact(session, &estimate.x);
    let survey = is_surveyed.then(|| Survey::new(session, &estimate.x));
    if let Some(candidate) = survey.as_ref().and_then(|survey| exact(session, &estimate.x, survey))
    {
        return candidate;
    }
    let (level, distinct) =
        survey.map_or((f64::INFINITY, 1.0), |survey| (survey.level(), survey.distinct));
    let give_up = |session: &mut Session<'_>, x: Vec<f64>| {
        let survey = Survey::new(session, &x);
        poor(session, x, &survey)
    };
    let informative = estimate.slots.iter().filter(|slot| !slot[0].is_nan()).count();
    let is_inlier = |(i, slot): (usize, &[f64; 2])| {
        !slot[0].is_nan() && !estimate.loss.rho.rejects(estimate.loss.squared(i, *slot))
    };
    let inliers: Vec<bool> = estimate.slots.iter().enumerate().map(is_inlier).collect();
    let [kept, count, freedom] =
        [inliers.iter().filter(|&&inlier| inlier).count(), informative, session.freedom()]
            .map(|n| n as f64);
    let can_fit_noise = session.family().is_quadratic();
    let gain = if can_fit_noise {
        residuals::gain_over_trivial(session, &estimate, &inliers)
    } else {
        f64::INFINITY
    };
    if !(2.0 * kept > count && kept > freedom && gain > 1.0 && estimate.value.is_finite()) {
        return give_up(session, estimate.x);
    }
    // Twice the log likelihood ratio, against the most that noise allows: about (e·m/f)^f patterns of
    // signs, each with f numbers to fit, for each choice of inliers. The margin is ten nats.
    let (distinct, patterns) = (kept * distinct, freedom * (1.0 + (count / freedom).ln()));
    let chance = 2.0 * (patterns + ln_choices(count, kept) + 10.0) + freedom;
    let significant = !can_fit_noise || (distinct - freedom) * gain.ln() > chance;
    let is_noise =
        !estimate.exceeds_known && residuals::look_like_noise(session, &estimate, &inliers);
    let coverage = if is_noise {
        Coverage::of(session, &estimate.x, (&estimate.slots, &inliers), false)
    } else {
        Coverage::default()
    };
    let uncertainty = Uncertainty::of(session, &estimate);
    if session.family().is_quadratic()
        && !(..session.magnitude(&estimate.x)).contains(&uncertainty.error)
    {
        return give_up(session, estimate.x);
    }
    let mut summary = Summary::new(session, |i| estimate.slots[i][0], &inliers);
    summary.noise = Some(estimate.noise_level());
    let Estimate { x, loss, value, settled, .. } = estimate;
    let fit =
        Fit::Noisy(Box::new(NoisyFit { loss, value, settled, is_noise, significant, uncertainty }));
    Candidate { x, level, summary, fit, coverage, witnesses: 1 }
}

/// The status of the best candidate, which `origin` found.
pub(super) fn status(session: &mut Session<'_>, best: &Candidate, origin: &Attempt) -> Status {
    let by_support = match (best.coverage.support, best.coverage.spiky) {
        (Support::Outvoted, false) => Some(Status::Stalled),
        (Support::Narrow | Support::Carried, false) => None,
        _ => Some(Status::Underdetermined),
    };
    let status = match &best.fit {
        Fit::Poor => Status::Stalled,
        Fit::Exact(_) => by_support.unwrap_or(Status::Converged),
        Fit::Noisy(fit) if !fit.settled => Status::Stalled,
        Fit::Noisy(fit) => {
            let is_floor =
                fit.is_noise && (best.witnesses > 1 || session.family() == Family::Linear);
            match by_support.filter(|_| fit.is_noise) {
                Some(failure) => failure,
                None if is_floor
                    && (fit.significant || holdout::finds_signal(session, best, origin)) =>
                {
                    Status::NoiseFloor
                }
                None if !is_floor && holdout::predicts_well(session, best, origin) => {
                    Status::Fitted
                }
                None => Status::Stalled,
            }
        }
    };
    if status.is_success() { status } else { session.end.unwrap_or(status) }
}
