//! What chance could explain of a fit.

use crate::linalg::quantile;
use crate::solve::samples::session::Session;
use crate::solve::samples::survey::Survey;

/// About the logarithm of the number of ways to choose `chosen` of `count`.
fn ln_choices(count: f64, chosen: f64) -> f64 {
    let entropy = |part: f64| if part > 0.0 { -part * (part / count).ln() } else { 0.0 };
    entropy(chosen) + entropy(count - chosen)
}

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
    values.sort_unstable_by(f64::total_cmp);
    let ties = Vec::from_iter(values.chunk_by(|low, high| high - low <= rounding));
    let most = ties.iter().max_by_key(|tie| tie.len())?;
    // Counts and marks tie all over, and a sensor that sticks only once.
    let is_alone = 2 * (ties.len() - 1) >= values.len() - most.len();
    (is_alone && most.len() as f64 >= share * values.len() as f64)
        .then_some(if most[0].abs() <= rounding { 0.0 } else { most[0] })
}

/// The step of a lattice that the measurements lie on, if an exact fit misses most of the rest by a single
/// step. Those are then no outliers, and the inliers are ties. A lone miss of one size could as well be an
/// offset, so it takes two sizes or signs, unless the fit `is_stuck`.
pub(super) fn rounding_step(survey: &Survey, inliers: &[bool], is_stuck: bool) -> Option<f64> {
    /// Wide enough for single precision, and too narrow for chance.
    const SLACK: f64 = 1e-3;
    /// Fewer misses of one step could be outliers that happen to be alike.
    const FEWEST: usize = 4;
    let misses = (0..inliers.len()).filter(|&i| !inliers[i]).map(|i| survey.residual(i));
    let misses = Vec::from_iter(misses.filter(|miss| !miss.is_nan()).take(1024));
    let step = quantile(&mut Vec::from_iter(misses.iter().map(|miss| miss.abs())), 0.0);
    let count =
        |steps: f64| misses.iter().filter(|&miss| (miss / step - steps).abs() < SLACK).count();
    let is_varied = count(1.0).max(count(-1.0)) < misses.len();
    let is_lattice = misses.iter().all(|miss| (miss / step - (miss / step).round()).abs() < SLACK);
    let is_near = 2 * (count(1.0) + count(-1.0)) >= misses.len().max(2 * FEWEST);
    (is_near && (count(1.0).min(count(-1.0)) > 0 || (is_lattice && (is_varied || is_stuck))))
        .then_some(step)
}
