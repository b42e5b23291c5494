//! The bounded loss of a standardized residual, and the scale that it defines.

use crate::kernels::vectorized;
use crate::linalg::sampled_quantile;

/// ρ(z), whose weight ρ′(z)/z is 1 up to a, is (1 − t)² with t = (z² − a²)/(c² − a²) from there to
/// c, and is 0 beyond. Its methods take z².
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rho {
    /// a², c² − a², and the inverse of that.
    flat: f64,
    taper: f64,
    per_taper: f64,
}

impl Rho {
    /// z²/2.
    pub const SQUARES: Rho = Rho::new(1e150, 2e150);
    /// The likelihood itself wherever noise can reach, so that nothing is lost on the rare count in
    /// a dark pixel.
    pub const TAPERED: Rho = Rho::new(3.0, 5.0);
    /// Tukey's bisquare with 95% efficiency, the standard of regression.
    pub const BISQUARE: Rho = Rho::new(0.0, 4.685061);
    /// Tukey's bisquare whose M-scale breaks down at one half, and is σ for normal noise.
    pub const HIGH_BREAKDOWN: Rho = Rho::new(0.0, 1.547645);
    /// For fitting a variance: narrow enough that outliers a few deviations out cannot widen it
    /// until it takes in the rest of them.
    pub const TRIMMING: Rho = Rho::new(2.0, 3.5);

    const fn new(a: f64, c: f64) -> Self {
        Rho { flat: a * a, taper: c * c - a * a, per_taper: 1.0 / (c * c - a * a) }
    }

    /// 1 − t. NaN gives NaN.
    #[inline(always)]
    fn left(self, squared: f64) -> f64 {
        1.0 - ((squared - self.flat) * self.per_taper).clamp(0.0, 1.0)
    }

    #[inline(always)]
    pub fn loss(self, squared: f64) -> f64 {
        // 1 − (1 − t)³ = t·(1 + left + left²), without cancellation at small t.
        let (left, beyond) = (self.left(squared), (squared - self.flat).clamp(0.0, self.taper));
        0.5 * squared.clamp(0.0, self.flat) + beyond * (1.0 + left + left * left) * (1.0 / 6.0)
    }

    #[inline(always)]
    pub fn weight(self, squared: f64) -> f64 {
        self.left(squared).powi(2)
    }

    /// ρ″(z).
    pub fn bend(self, squared: f64) -> f64 {
        let left = self.left(squared);
        if squared <= self.flat || left == 0.0 {
            left
        } else {
            left * (left - 4.0 * squared / self.taper)
        }
    }

    /// Whether the loss takes the measurement for an outlier: its weight is under a quarter.
    #[inline(always)]
    pub fn rejects(self, squared: f64) -> bool {
        self.left(squared) < 0.5
    }

    /// The weighted mean of z² for a standard normal z.
    pub fn normal_variance(self) -> f64 {
        let squares = (0..200).map(|k| (0.04 * (f64::from(k) + 0.5)).powi(2));
        let masses =
            squares.map(|squared| (self.weight(squared) * (-0.5 * squared).exp(), squared));
        let (mass, moment) =
            masses.fold((0.0, 0.0), |sum, (mass, z)| (sum.0 + mass, sum.1 + mass * z));
        moment / mass
    }
}

/// The s at which the high-breakdown ρ(rᵢ/s), as a fraction of its bound, sums to half of the
/// residuals beyond `freedom`. NaNs are left out. It is zero if too many residuals are.
pub(crate) fn m_scale(residuals: &[f64], freedom: usize, guess: Option<f64>) -> f64 {
    m_scale_of(residuals.len(), |i| residuals[i], freedom, guess)
}

/// [`m_scale`] of residuals that are too many to copy.
pub(in crate::solve) fn m_scale_of(
    count: usize,
    residual: impl Fn(usize) -> f64,
    freedom: usize,
    guess: Option<f64>,
) -> f64 {
    const BATCH: usize = 1024;
    let known = (0..count).filter(|&i| !residual(i).is_nan()).count();
    let nonzero = (0..count).filter(|&i| residual(i).abs() > 0.0).count();
    let target = 0.5 * known.saturating_sub(freedom) as f64;
    if nonzero as f64 <= target || target == 0.0 {
        return 0.0;
    }
    let mut scale = guess.filter(|guess| guess.is_normal()).unwrap_or_else(|| {
        let size = |i: usize| Some(residual(i).abs()).filter(|&r| r > 0.0).unwrap_or(f64::NAN);
        sampled_quantile(count, 0.5, size).max(f64::MIN_POSITIVE)
    });
    // Newton's method on ln s, whose steps are limited by a reach that halves at each overshoot.
    let (mut reach, mut last, mut batch) = (1.0, 0.0, Vec::with_capacity(count.min(BATCH)));
    for _ in 0..200 {
        let inverse = scale.recip();
        let (mut sum, mut rate) = (0.0, 0.0);
        for first in (0..count).step_by(BATCH) {
            batch.clear();
            batch.extend((first..count.min(first + BATCH)).map(&residual));
            let part = vectorized(
                #[inline(always)]
                || sums(&batch, inverse),
            );
            (sum, rate) = (sum + part.0, rate + part.1);
        }
        reach *= if (sum - target) * last < 0.0 { 0.5 } else { 1.2 };
        last = if sum == target { 0.0 } else { ((sum - target) / rate).clamp(-reach, reach) };
        scale *= last.exp();
        // What is left after a step is about its square.
        if last.abs() < 1e-5 {
            break;
        }
    }
    scale
}

/// Σ ρ(r·`inverse`) as a fraction of ρ's bound, and the rate at which that falls with ln s.
#[inline(always)]
fn sums(residuals: &[f64], inverse: f64) -> (f64, f64) {
    const LANES: usize = 8;
    let (mut sums, mut rates) = ([0.0; LANES], [0.0; LANES]);
    let (chunks, rest) = residuals.as_chunks::<LANES>();
    let mut last = [0.0; LANES];
    last[..rest.len()].copy_from_slice(rest);
    for chunk in chunks.iter().chain([&last]) {
        for k in 0..LANES {
            let left = Rho::HIGH_BREAKDOWN.left((chunk[k] * inverse).powi(2));
            let left = if left.is_nan() { 1.0 } else { left };
            sums[k] += 1.0 - left * left * left;
            rates[k] += 6.0 * left * left * (1.0 - left);
        }
    }
    (sums.iter().sum(), rates.iter().sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn weight_and_bend_are_the_derivatives_of_the_loss() {
        for rho in [Rho::SQUARES, Rho::TAPERED, Rho::BISQUARE] {
            for z in [0.3, 2.0, 3.5, 4.6, 7.0] {
                let [below, at, above] = [z - 1e-4, z, z + 1e-4].map(|z: f64| rho.loss(z * z));
                assert!(((above - below) / 2e-4 - z * rho.weight(z * z)).abs() < 1e-7);
                assert!(((above - 2.0 * at + below) / 1e-8 - rho.bend(z * z)).abs() < 1e-5);
            }
        }
    }

    #[test]
    fn the_m_scale_is_the_deviation_of_normal_noise_and_survives_huge_outliers() {
        let noise = random::normals::<f64>(&mut random::seeded(1, 0), 40_000);
        assert!(
            (m_scale(&Vec::from_iter(noise.iter().map(|r| 3e-9 * r)), 0, Some(1.0)) / 3e-9 - 1.0)
                .abs()
                < 0.02
        );
        assert!(m_scale(&[&[1e300; 450], &noise[..550]].concat(), 0, None) < 6.0);
        assert_eq!(m_scale(&[1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], 1, None), 0.0);
    }
}
