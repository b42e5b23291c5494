//! Student's t distribution.

use std::f64::consts::FRAC_PI_2;

/// The t that |T| stays below with the chance `level`, for so many degrees of `freedom`.
///
/// With T = √ν·tan θ, the density of θ is proportional to cos^(ν−1) θ. That is integrated, and the level bisected.
pub(crate) fn student_quantile(level: f64, freedom: f64) -> f64 {
    const INTERVALS: u32 = 1000;
    // The density is below 1e-30 beyond this.
    let end = FRAC_PI_2.min(12.0 / freedom.sqrt());
    let density = |angle: f64| (1.0 + angle.tan().powi(2)).powf(0.5 - 0.5 * freedom);
    let tail = |from: f64| {
        let step = (end - from) / f64::from(INTERVALS);
        // Simpson's rule, but for its constant factor.
        let weight =
            |k: u32| if k.is_multiple_of(INTERVALS) { 1.0 } else { f64::from(2 + 2 * (k % 2)) };
        step * (0..=INTERVALS).map(|k| weight(k) * density(from + step * f64::from(k))).sum::<f64>()
    };
    let wanted = (1.0 - level) * tail(0.0);
    let mut low = 0.0;
    let mut high = end;
    for _ in 0..50 {
        let middle = 0.5 * (low + high);
        *(if tail(middle) > wanted { &mut low } else { &mut high }) = middle;
    }
    freedom.sqrt() * low.tan()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_match_the_tables() {
        let rows = [
            (0.95, 1.0, 12.706205),
            (0.99, 2.0, 9.924843),
            (0.95, 17.0, 2.109816),
            (0.5, 100.0, 0.676951),
            (0.95, 1e8, 1.959964),
        ];
        for (level, freedom, expected) in rows {
            assert!((student_quantile(level, freedom) - expected).abs() < 2e-6, "{freedom}");
        }
    }
}
