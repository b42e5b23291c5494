//! Robust scales of residuals.

use super::Rho;
use crate::kernels::vectorized;
use crate::linalg::sampled_quantile;
use std::sync::LazyLock;

/// The median of |z| for a standard normal z.
pub(crate) const NORMAL_MEDIAN: f64 = 0.6745;
/// The sums that run side by side, so that the loops vectorize.
const LANES: usize = 8;

/// How little a variance's fit believes a large residual.
#[derive(Clone, Copy)]
pub(crate) struct Trimming {
    pub rho: Rho,
    /// What that leaves of a standard normal number's variance.
    pub normal_variance: f64,
    /// The share of the residuals that are surely inliers, from whose largest a fit comes down.
    pub inlier_share: f64,
}

impl Trimming {
    /// The quantile that a fit begins from. It lies above the residuals that the point has taken for itself.
    pub fn first_level(self, leverage: f64) -> f64 {
        self.inlier_share * (1.0 + leverage.min(0.8))
    }

    pub fn of(reject_outliers: bool) -> Self {
        static NORMAL: LazyLock<f64> = LazyLock::new(|| Rho::TRIMMING.normal_variance());
        match reject_outliers {
            true => Trimming { rho: Rho::TRIMMING, normal_variance: *NORMAL, inlier_share: 0.5 },
            false => Trimming { rho: Rho::SQUARES, normal_variance: 1.0, inlier_share: 0.5 },
        }
    }
}

/// The inliers' standard deviation, where a fit has spent the share `leverage` of the residuals' freedom.
/// The iteration ends at a relative change below `accuracy`.
pub(crate) fn deviation(
    residuals: &[f64],
    trimming: Trimming,
    leverage: f64,
    accuracy: f64,
) -> f64 {
    let level = if trimming.rho == Rho::SQUARES { 1.0 } else { trimming.first_level(leverage) };
    let mut scale =
        sampled_quantile(residuals.len(), level, |i| residuals[i].abs()) / NORMAL_MEDIAN;
    for _ in 0..40 {
        let [kept, moment] = sums(residuals, scale, |squared| {
            let weight = trimming.rho.weight(squared);
            [weight, weight * squared]
        });
        let free = (kept - leverage * residuals.len() as f64).max(0.5);
        let factor = (moment / free / trimming.normal_variance).sqrt();
        scale *= if scale.is_normal() { factor } else { 1.0 };
        if !scale.is_normal() || (factor - 1.0).abs() < accuracy {
            break;
        }
    }
    scale
}

/// The sums of two `terms` of each (r/`scale`)². NaNs are left out.
#[inline(always)]
fn sums(residuals: &[f64], scale: f64, terms: impl Fn(f64) -> [f64; 2]) -> [f64; 2] {
    let (chunks, rest) = residuals.as_chunks::<LANES>();
    let mut last = [f64::NAN; LANES];
    last[..rest.len()].copy_from_slice(rest);
    let inverse = scale.recip();
    vectorized(
        #[inline(always)]
        || {
            let mut sums = [[0.0; LANES]; 2];
            for chunk in chunks.iter().chain([&last]) {
                for k in 0..LANES {
                    let squared = (chunk[k] * inverse).powi(2).clamp(0.0, f64::MAX);
                    let [first, second] = if squared.is_nan() { [0.0; 2] } else { terms(squared) };
                    sums[0][k] += first;
                    sums[1][k] += second;
                }
            }
            sums.map(|lanes| lanes.iter().sum())
        },
    )
}

/// The s at which the high-breakdown ρ(rᵢ/s), as a fraction of its bound, sums to half of the
/// residuals beyond `freedom`. NaNs are left out. It is zero if too many residuals are.
pub(crate) fn m_scale(residuals: &[f64], freedom: usize, guess: Option<f64>) -> f64 {
    m_scale_of(residuals.len(), |i| residuals[i], freedom, guess)
}

/// [`m_scale`] of residuals that are too many to copy.
pub(crate) fn m_scale_of(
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
    let mut reach = 1.0;
    let mut last = 0.0;
    let mut batch = Vec::with_capacity(count.min(BATCH));
    for _ in 0..200 {
        let mut sum = 0.0;
        let mut rate = 0.0;
        for first in (0..count).step_by(BATCH) {
            batch.clear();
            batch.extend((first..count.min(first + BATCH)).map(&residual));
            // ρ as a fraction of its bound, and the rate at which that falls with ln s.
            let part = sums(&batch, scale, |squared| {
                let left = Rho::HIGH_BREAKDOWN.left(squared);
                [1.0 - left * left * left, 6.0 * left * left * (1.0 - left)]
            });
            sum += part[0];
            rate += part[1];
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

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

    #[test]
    fn the_deviation_is_that_of_the_inliers() {
        let noise = random::normals::<f64>(&mut random::seeded(1, 0), 40_000);
        let spoilt = [&[1e300; 10_000], &noise[10_000..]].concat();
        assert!((deviation(&spoilt, Trimming::of(true), 0.0, 1e-6) - 1.0).abs() < 0.02);
        assert!((deviation(&[3.0, -4.0], Trimming::of(false), 0.5, 1e-6) - 5.0).abs() < 1e-12);
    }
}
