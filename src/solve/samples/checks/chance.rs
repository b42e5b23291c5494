//! What chance could explain of a fit.

use crate::linalg::sort;
use crate::solve::noise::{lattice_step, ln_choices, may_be_ties};
use crate::solve::samples::session::Session;
use crate::solve::samples::survey::Survey;

/// Whether so close a fit of so many samples is beyond chance. A wrong point fits each sample beyond
/// its unknowns with probability about `closeness`, and there is a candidate for each choice of inliers,
/// and of their signs if the problem loses those.
pub(super) fn is_surely_exact(
    session: &Session<'_, '_>,
    survey: &Survey,
    inliers: usize,
    closeness: f64,
) -> bool {
    /// The odds, in nats, against a chance fit.
    const MARGIN: f64 = 7.0;
    let fitted = inliers as f64 * survey.distinct;
    let signs = if session.is_quadratic() { fitted * std::f64::consts::LN_2 } else { 0.0 };
    let candidates = ln_choices(survey.informative as f64 * survey.distinct, fitted) + signs;
    (fitted - session.freedom() as f64 - 0.5) * -closeness.min(1.0).ln() > candidates + MARGIN
}

/// The step to which a regression's responses are rounded, if that could explain why so many are `fitted` exactly.
pub(super) fn tie_step(
    session: &Session<'_, '_>,
    x: &[f64],
    fitted: usize,
    misses: impl Iterator<Item = f64>,
) -> Option<f64> {
    if !session.problem.is_linear || fitted == session.unmasked() {
        return None;
    }
    let mut values = Vec::new();
    session.subsample(session.problem.residuals, x, 256, &mut |_, local| {
        values.push(local.prediction - local.value)
    });
    lattice_step(values, session.freedom())
        .filter(|&step| may_be_ties(step, fitted, session.freedom(), misses))
}

/// Whether a quadratic problem's `gain` over a trivial model, on `kept` of `count` samples, is more than
/// noise allows. There are about (e·m/f)^f patterns of signs, each with f numbers to fit, for each choice
/// of inliers.
pub(super) fn is_surely_signal(
    session: &Session<'_, '_>,
    [kept, count]: [f64; 2],
    distinct: f64,
    gain: f64,
) -> bool {
    const MARGIN: f64 = 10.0;
    let freedom = session.freedom() as f64;
    let patterns = freedom * (1.0 + (count / freedom).ln());
    // Both sides are twice a log likelihood ratio.
    (kept * distinct - freedom) * gain.ln()
        > 2.0 * (patterns + ln_choices(count, kept) + MARGIN) + freedom
}

/// The one value that the given `share` of the inliers at x measure, though the model could tell them apart,
/// if there is one. A constant matrix is a fair answer, and a user's residuals hide what they measure.
pub(super) fn stuck_value(
    session: &Session<'_, '_>,
    x: &[f64],
    inliers: &[bool],
    share: f64,
) -> Option<f64> {
    let problem = session.problem;
    if session.freedom() == 1 || problem.given.is_some() || problem.geometry.entries().is_some() {
        return None;
    }
    let mut values = Vec::new();
    let mut rounding = 0.0f64;
    session.subsample(problem.residuals, x, 256, &mut |i, local| {
        if inliers[i] {
            values.push(local.prediction - local.value);
            rounding = rounding.max(8.0 * f64::EPSILON * local.prediction.abs());
        }
    });
    sort(&mut values);
    let ties = Vec::from_iter(values.chunk_by(|low, high| high - low <= rounding));
    let most = ties.iter().max_by_key(|tie| tie.len())?;
    // Counts and marks tie all over, and a sensor that sticks only once.
    let is_alone = 2 * (ties.len() - 1) >= values.len() - most.len();
    (is_alone && most.len() as f64 >= share * values.len() as f64)
        .then_some(if most[0].abs() <= rounding { 0.0 } else { most[0] })
}
