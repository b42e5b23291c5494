//! Roots of monotone functions.

/// The point of `[low, high]` where a non-increasing `f` crosses zero, or the nearer end if it
/// does not. The search begins at the admissible point nearest zero, and the result has full
/// relative precision, so roots like 1e-16 come out right.
pub(crate) fn decreasing_root(low: f64, high: f64, mut f: impl FnMut(f64) -> f64) -> f64 {
    let start = 0.0f64.max(low).min(high);
    let at_start = f(start);
    let end = if at_start > 0.0 { high } else { low };
    if at_start == 0.0 || at_start.is_nan() || end == start {
        return start;
    }
    let at_end = f(end);
    if at_end == 0.0 || (at_end > 0.0) == (at_start > 0.0) {
        return end;
    }
    // Secant steps through the two newest points, guarded by the bracket [best, other].
    let (mut best, mut other, mut previous) = ((start, at_start), (end, at_end), (end, at_end));
    let mut moves = [f64::INFINITY; 2];
    for _ in 0..200 {
        if other.1.abs() < best.1.abs() {
            (previous, best, other) = (best, other, best);
        }
        let half = 0.5 * (other.0 - best.0);
        let least = 2.0 * f64::EPSILON * best.0.abs() + f64::MIN_POSITIVE;
        if best.1 == 0.0 || half.abs() <= least {
            break;
        }
        let secant = (previous.0 - best.0) * (best.1 / (best.1 - previous.1));
        let trusted = (0.0..1.5).contains(&(secant / half)) && secant.abs() < 0.5 * moves[0];
        let step = if trusted { secant.abs().max(least).copysign(half) } else { half };
        moves = [if trusted { moves[1] } else { step.abs() }, step.abs()];
        previous = best;
        best = (best.0 + step, f(best.0 + step));
        if (best.1 > 0.0) == (other.1 > 0.0) {
            other = previous;
        }
    }
    best.0
}
