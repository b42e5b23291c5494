//! From the end of one search to a candidate: the estimate, its evidence, and the repairs that asks for.

use super::candidate::Candidate;
use super::checks::{self, NEGLIGIBLE};
use super::estimate::{estimate, under};
use super::search::{self, Found, plan::Start};
use super::session::Session;
use super::survey::Survey;
use crate::solve::evidence::{Fit, Pattern, Support};

/// Without `is_worth`, the point is examined as it stands.
pub(super) fn conclude_and_mend(
    session: &mut Session<'_, '_>,
    found: Found,
    is_worth: bool,
) -> Candidate {
    let first = conclude(session, found, is_worth);
    let mended = with_rows_refitted(session, first);
    without_spare_components(session, mended)
}

fn conclude(
    session: &mut Session<'_, '_>,
    Found { x, survey, .. }: Found,
    is_worth: bool,
) -> Candidate {
    if session.run.is_stopped() {
        return checks::stopped(session, x);
    }
    let is_worth = is_worth && !session.run.has_ended();
    let survey = survey.or_else(|| (!is_worth).then(|| Survey::new(session, &x)));
    if let Some(survey) = survey.filter(|survey| survey.is_settled() || !is_worth) {
        match checks::exact(session, &x, &survey) {
            Some(candidate) => return candidate,
            None if !is_worth => return checks::poor(session, x, &survey),
            None => {}
        }
    }
    let x = search::beyond_stretches(session, x);
    let estimate = estimate(session, x);
    checks::examine(session, estimate)
}

/// What makes one exact fit better than another; `None` for any other fit.
fn merit(candidate: &Candidate) -> Option<(bool, usize, Support)> {
    let evidence = &candidate.evidence;
    (evidence.fit == Fit::Exact).then_some((
        !evidence.coverage.is_spiky,
        evidence.inliers,
        evidence.coverage.support,
    ))
}

/// Fits a matrix's outvoted rows afresh, for as long as that does better.
fn with_rows_refitted(session: &mut Session<'_, '_>, mut best: Candidate) -> Candidate {
    /// Rows, then the columns that they misled, and once more.
    const ROUNDS: usize = 3;
    for _ in 0..ROUNDS {
        if merit(&best).is_none_or(|(.., support)| support == Support::Carried)
            || session.run.has_ended()
        {
            break;
        }
        let Some(x) = search::refit_rows(session, &best.answer.x) else { break };
        let found = Found::at(session, x);
        let mended = conclude(session, found, true);
        if merit(&mended) <= merit(&best) {
            break;
        }
        best = mended;
    }
    best
}

/// A spare column can leave a faint component on entries that no inlier sees. It goes, if the
/// answer fits as many measurements without it.
fn without_spare_components(session: &mut Session<'_, '_>, best: Candidate) -> Candidate {
    let geometry = session.problem.geometry;
    let x = &best.answer.x;
    if merit(&best).is_none() || geometry.low_rank().is_none() || session.run.has_ended() {
        return best;
    }
    let pruned = geometry.without_negligible(x, NEGLIGIBLE);
    if geometry.distance(x, &pruned) <= session.settings.tolerance * geometry.magnitude(x) {
        return best;
    }
    let estimate = estimate(session, pruned);
    let new = checks::examine(session, estimate);
    let new = with_rows_refitted(session, new);
    let is_as_sound = new.evidence.coverage.support >= best.evidence.coverage.support;
    if is_as_sound && merit(&new) >= merit(&best) { new } else { best }
}

/// A success must beat what the user had without solving: a start, or the zero of a linear problem.
pub(super) fn no_worse_than_given(session: &mut Session<'_, '_>, mut best: Candidate) -> Candidate {
    let problem = session.problem;
    let starts = [
        session.settings.warm_start.as_ref().map(|_| Start::Warm),
        problem.given.map(|_| Start::Given(0.0)),
        problem.is_linear.then_some(Start::Zero),
    ];
    for start in starts.into_iter().flatten() {
        let Some((loss, value)) = best.answer.loss.as_ref().filter(|_| !session.run.has_ended())
        else {
            break;
        };
        let x = search::start(session, start);
        // A sample is enough to dismiss a point that is far worse.
        let mut terms = Vec::new();
        session.subsample(problem.residuals, &x, 4096, &mut |i, local| {
            terms.push(loss.term(i, [local.value, local.prediction]));
        });
        let is_near = terms.iter().sum::<f64>() / terms.len() as f64
            <= 2.0 * value / session.unmasked() as f64;
        if is_near
            && loss.evaluate(session, problem.residuals, &x, 1.0, (&mut [], &mut [])) < *value
        {
            let estimate = under(session, loss, x, false);
            let mut lower = checks::examine(session, estimate);
            if session.distance(&lower.answer.x, &best.answer.x)
                <= best.radius * session.magnitude(&best.answer.x)
            {
                lower.evidence.confirmations = best.evidence.confirmations;
            }
            best = lower;
        }
    }
    best
}

/// Imposes a constraint that the search ignored. The free answer's evidence carries over if the
/// constrained one fits as well.
pub(super) fn into_orthant(session: &mut Session<'_, '_>, free: Candidate) -> Candidate {
    /// How much the residuals may grow.
    const AS_WELL: f64 = 1.2;
    let Some((refactor, factors)) =
        session.problem.into_orthant.zip(session.problem.geometry.low_rank())
    else {
        return free;
    };
    let Candidate { mut answer, evidence: free, .. } = free;
    refactor(factors, &mut answer.x, session.shape.precision, &mut session.rng);
    session.non_negative = true;
    let found = Found::at(session, answer.x);
    let mut bound = conclude(session, found, free.level < 1.0);
    let evidence = &mut bound.evidence;
    evidence.coverage.lower_to(free.coverage.support, &free.coverage.part);
    evidence.confirmations = free.confirmations;
    // The free answer's error also spans the other minima that were found.
    if evidence.fit == Fit::Noisy {
        evidence.relative_error =
            evidence.relative_error.zip(free.relative_error).map(|(own, free)| own.max(free));
    }
    if evidence.level > AS_WELL * free.level {
        evidence.pattern = Some(Pattern::Component);
    }
    bound
}
