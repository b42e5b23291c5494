//! Fits a [`Variance`] to residuals among which there are outliers.

use super::{NORMAL_MEDIAN, Trimming, Variance, deviation};
use crate::linalg::{inner, quantile, solve_positive};
use crate::run::tape::{Tape, Taped, pass};

const FEWEST_PHOTONS: f64 = 3.0;
const MOST_ITERATIONS: usize = 40;

#[derive(Clone, Copy)]
pub(crate) struct Observation {
    pub residual: f64,
    pub prediction: f64,
    pub weight: f64,
}

/// Regresses the squared residuals on the first `terms` powers of the prediction, with coefficients
/// that are not negative. Each is weighted by 1/V², as a variance's own error demands, and trimmed.
///
/// The iteration begins above the noise and comes down, because a count of zero lies close to a dim
/// prediction, and from below the counts of one would stay outliers for good.
///
/// `leverage` is the unknowns for each measurement, and `least` the variance of rounding.
pub(crate) fn polynomial(
    observations: &[Observation],
    terms: usize,
    trimming: Trimming,
    leverage: f64,
    least: f64,
) -> Variance {
    let count = observations.len() as f64;
    let mean = observations.iter().map(|o| o.prediction.max(0.0)).sum::<f64>() / count;
    if terms == 1 || !mean.is_normal() {
        let residuals = Vec::from_iter(observations.iter().map(|o| o.residual * o.weight.sqrt()));
        return Variance::linear(
            deviation(&residuals, trimming, leverage, 1e-6).powi(2).max(least),
            0.0,
        );
    }
    let typical = |per: &dyn Fn(f64) -> f64| {
        let ratios = observations.iter().map(|o| o.weight * o.residual.powi(2) / per(o.prediction));
        let mut ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_finite()).collect();
        quantile(&mut ratios, trimming.first_level(leverage)) / NORMAL_MEDIAN.powi(2)
    };
    let gain = typical(&|prediction| prediction.max(0.0));
    let mut variance = Variance::linear(typical(&|_| 1.0), gain).with_floor(leverage, least);

    for _ in 0..MOST_ITERATIONS {
        let mut round = Round::new(variance, mean);
        observations.iter().for_each(|&observation| round.add(observation, trimming));
        let new = round.fit(terms, leverage * count, trimming);
        let old = std::mem::replace(&mut variance, new.with_floor(leverage, least));
        let change = |p: f64| (variance.at(p) / old.at(p) - 1.0).abs();
        if change(mean).max(0.1 * change(0.0)) < 2e-3 {
            break;
        }
    }
    variance
}

/// One iteration of that regression, which keeps no observation.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Round {
    /// It sets the weights and the trimming.
    variance: Variance,
    /// The mean prediction, which is the powers' unit.
    mean: f64,
    normal: [[f64; 3]; 3],
    moments: [f64; 3],
    kept: f64,
}

impl Round {
    pub fn new(variance: Variance, mean: f64) -> Self {
        Round { variance, mean, ..Round::default() }
    }

    #[inline]
    pub fn add(
        &mut self,
        Observation { residual, prediction, weight }: Observation,
        trimming: Trimming,
    ) {
        let Round { variance, mean, .. } = *self;
        let squared =
            weight * variance.deviance(residual, prediction) / variance.dispersion(prediction);
        let share = trimming.rho.weight(squared);
        let inverse = variance.at(prediction).recip();
        if share > 0.0 {
            let p = prediction.max(0.0) / mean;
            let powers = [1.0, p, p * p].map(|power| power * variance.at(mean) * inverse);
            for j in 0..3 {
                self.moments[j] += share * powers[j] * weight * residual * residual * inverse;
                (0..=j).for_each(|k| self.normal[j][k] += share * powers[j] * powers[k]);
            }
            self.kept += share;
        }
    }

    /// The point has `spent` so many of the observations' degrees of freedom.
    pub fn fit(&self, terms: usize, spent: f64, trimming: Trimming) -> Variance {
        let Round { variance, mean, ref normal, moments, kept } = *self;
        let unshrunk =
            variance.at(mean) * kept / (kept - spent).max(0.5) / trimming.normal_variance;
        // Below a few photons, the fit's own leverage on the dark pixels would pass for a square term.
        let terms = if FEWEST_PHOTONS * variance.gain > mean { terms.min(2) } else { terms };
        let [constant, linear, quadratic] =
            non_negative_fit(normal, moments, terms).map(|c| c * unshrunk);
        let linear = linear / mean;
        let quadratic = quadratic / (mean * mean);
        Variance { constant, linear, quadratic, gain: linear + quadratic * mean }
    }
}

impl Taped for Round {
    fn pass(&mut self, tape: &mut Tape) {
        let Variance { constant, linear, quadratic, gain } = &mut self.variance;
        pass!(tape: *constant, *linear, *quadratic, *gain, self.mean, self.kept);
        self.normal.iter_mut().flatten().chain(&mut self.moments).for_each(|sum| sum.pass(tape));
    }
}

/// Least squares in up to three coefficients that are not negative, by trying each support.
fn non_negative_fit(normal: &[[f64; 3]; 3], moments: [f64; 3], terms: usize) -> [f64; 3] {
    let fits = (1..1usize << terms).filter_map(|support| {
        let used = |j: usize| support >> j & 1 == 1;
        let entry =
            |j: usize, k: usize| if used(j) && used(k) { normal[j][k] } else { f64::from(j == k) };
        let moments = Vec::from_iter((0..3).map(|j| if used(j) { moments[j] } else { 0.0 }));
        let matrix: [f64; 9] = std::array::from_fn(|at| entry(at / 3, at % 3));
        let fit: [f64; 3] = solve_positive(&matrix, moments)?.try_into().ok()?;
        fit.iter().all(|&c| (0.0..f64::INFINITY).contains(&c)).then_some(fit)
    });
    let explained = |fit: &[f64; 3]| inner(fit, &moments);
    fits.max_by(|a, b| explained(a).total_cmp(&explained(b))).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn read_noise_gain_and_model_error_are_found_among_outliers() {
        let rng = &mut random::seeded(2, 0);
        let truth = |p: f64| 9.0 + 2.0 * p + 0.0025 * p * p;
        let observations = Vec::from_iter((0..20_000).map(|i| {
            let prediction = 10f64.powf(f64::from(i) / 4000.0 - 1.0) + 10.0;
            let noise = truth(prediction).sqrt() * random::normal::<f64>(rng);
            Observation { residual: if i % 5 == 0 { -1e5 } else { noise }, prediction, weight: 1.0 }
        }));
        let found = polynomial(&observations, 3, Trimming::of(true), 0.0, 0.0);
        for p in [10.0, 100.0, 1e4] {
            assert!((found.at(p) / truth(p) - 1.0).abs() < 0.1, "{found:?}");
        }
    }
}
