//! The search: a start, then smooth or gated descent. Nothing is promised of where it ends.

mod descent;
pub(super) mod gate;
pub(crate) mod plan;
mod refit;
mod smooth;
mod start;
mod stretches;

pub(super) use refit::refit_rows;
pub(super) use start::{next_column, start};
pub(super) use stretches::beyond_stretches;

use super::session::Session;
use super::survey::{Survey, may_be_exact};
use descent::Descent;
use plan::{Attempt, Start};

/// The checks of one descent, after which it counts as stalled.
const MOST_SURVEYS: usize = 8;

/// Where a search ended.
pub(super) struct Found {
    pub x: Vec<f64>,
    /// The gated descent's residual relative to the signal; zero if there was none.
    pub level: f64,
    /// The survey at x, if it shows an exact fit.
    pub survey: Option<Survey>,
}

impl Found {
    /// A point that was not reached by a descent.
    pub fn at(session: &mut Session<'_, '_>, x: Vec<f64>) -> Self {
        let survey = Some(Survey::new(session, &x)).filter(Survey::is_settled);
        Found { x, level: 0.0, survey }
    }
}

/// Runs one attempt. A gated descent ends early near the level `enough`, where an earlier one
/// stalled on noise.
pub(super) fn search(session: &mut Session<'_, '_>, attempt: &Attempt, enough: f64) -> Found {
    let mut x = start(session, attempt.start);
    if !session.run.has_reported() && (attempt.gate.is_none() || attempt.smoothing.is_some()) {
        session.report(&x, f64::INFINITY);
    }
    if let Some(width) = attempt.smoothing {
        x = smooth::descend(session, x, width);
    }
    let Some(gate) = attempt.gate else {
        // A start that is an exact fit already has nothing to gain, and no noise to fit.
        let is_fit = matches!(
            attempt.start,
            Start::Subsets | Start::LeastAbsolute | Start::Central | Start::Searched
        ) && may_be_exact(session, &x);
        let survey = is_fit.then(|| Survey::new(session, &x)).filter(Survey::is_settled);
        return Found { x, level: 0.0, survey };
    };
    let mut descent = Descent::new(session, &x, session.columns);
    if !session.run.has_reported() {
        session.report(&x, descent.level);
    }
    // Whitening magnifies the error on the way back, so aim lower by as much.
    let tolerance = session.settings.tolerance;
    let rounding = 8.0 * session.shape.precision;
    let aim = tolerance.min((tolerance / session.problem.coordinates.magnification).max(rounding));
    // A shift of a regression's responses loosens any tolerance but rounding, which few
    // coefficients reach in a pass or two more.
    let aim =
        if attempt.exact_only && session.settings.tolerance_is_default { rounding } else { aim };
    let mut target = aim;
    for _ in 0..MOST_SURVEYS {
        if !descent.run(session, &mut x, gate, (target, enough)) {
            break;
        }
        let survey = Survey::new(session, &x);
        if survey.is_settled() && survey.median <= 2.0 * aim * survey.signal {
            return Found { x, level: descent.level, survey: Some(survey) };
        }
        target *= if descent.level <= target { 0.1 } else { 1.0 };
        target = target.min(survey.goal / survey.signal);
    }
    Found { x, level: descent.level, survey: None }
}
