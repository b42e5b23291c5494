//! The proximal steps of the two kinds of quadratic residual.
//!
//! Each minimizes |c(y)| + ‖y − v‖²/(2α). With y(s) the minimizer of s·c(y) + ‖y − v‖²/(2α), c(y(s))
//! falls as s grows, so the step is y(1), y(−1) or the root between.

use crate::linalg::decreasing_root;

/// For c = ‖u‖² − b, where u is a linear image of y with squared gain n, and `stiffness` = 2αn.
/// Returns ‖u(step)‖/‖u(v)‖ − 1; infinite if u(v) = 0 is not a minimizer, which needs a stiffness of 1.
pub(super) fn squared_norm_growth(squared_norm: f64, b: f64, stiffness: f64) -> f64 {
    if squared_norm >= b * (1.0 + stiffness).powi(2) || b <= 0.0 {
        -stiffness / (1.0 + stiffness)
    } else if stiffness < 1.0 && squared_norm <= b * (1.0 - stiffness).powi(2) {
        stiffness / (1.0 - stiffness)
    } else {
        (b - squared_norm) / (squared_norm + b.sqrt() * squared_norm.sqrt())
    }
}

/// For c = ⟨u, w⟩ − b, where u and w are images of y with unit gain. The sum u + w and the
/// difference u − w decouple: they are divided by 1 + αs and 1 − αs.
///
/// Takes ‖u + w‖², ‖u − w‖² and c at v, and returns the growth, less one, of the sum and of the
/// difference.
pub(super) fn bilinear_growth(sum: f64, difference: f64, residual: f64, step: f64) -> (f64, f64) {
    let limit = step.min(1.0 - f64::EPSILON);
    let lost = |size: f64, t: f64| size * t * (2.0 + t) / (1.0 + t).powi(2);
    let t =
        decreasing_root(-limit, limit, |t| 4.0 * residual - lost(sum, t) + lost(difference, -t));
    let (mut sum_growth, mut difference_growth) = (-t / (1.0 + t), t / (1.0 - t));
    // Near a pole the root has too few digits for the growing part; c = 0 gives it directly.
    if t.abs() > 0.5 && (t.abs() < step || step >= 1.0) {
        if t < 0.0 && sum > 0.0 {
            sum_growth =
                (1.0 - (4.0 * residual + lost(difference, -t)) / sum).max(1.0).sqrt() - 1.0;
        } else if t > 0.0 && difference > 0.0 {
            difference_growth =
                (1.0 + (4.0 * residual - lost(sum, t)) / difference).max(1.0).sqrt() - 1.0;
        }
    }
    (sum_growth, difference_growth)
}
