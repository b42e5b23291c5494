//! How much better one model predicts held-out measurements than another.

use super::noise::{Rho, Trimming, deviation};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Prediction {
    /// The share of the other model's loss that is removed.
    pub share: f64,
    /// The same gain in its own standard errors.
    pub certainty: f64,
    /// The same for a small step from the other model towards this one. It shows a signal sooner, for the
    /// noise that this model has fitted does not count against it.
    pub signal: f64,
    /// Whether a richer model of its kind is known to predict little better.
    pub is_saturated: bool,
}

impl Prediction {
    /// The least that is useful. Chance reaches four standard errors once in 30,000 times.
    pub const USEFUL: Prediction =
        Prediction { share: 0.5, certainty: 4.0, signal: 4.0, is_saturated: false };

    /// From both models' residuals. With `is_robust`, a residual costs no more than the least
    /// outlier of the better model does. So a measurement that a model disowns counts against it,
    /// but only if the other model explains it.
    pub fn of(own: &[f64], other: &[f64], is_robust: bool) -> Self {
        let noise = |residuals| deviation(residuals, Trimming::of(true), 0.0, 0.01);
        let bound = match is_robust {
            true => Rho::TAPERED.cutoff() * noise(own).min(noise(other)),
            false => f64::INFINITY,
        };
        let bounded = |residual: &f64| residual.abs().min(bound).copysign(*residual);
        let pairs = own.iter().map(bounded).zip(other.iter().map(bounded));
        let gains = pairs.clone().map(|(own, other)| other * other - own * own);
        let slopes = pairs.clone().map(|(own, other)| other * (other - own));
        let explained = pairs.filter(|(own, other)| own.abs().min(other.abs()) < bound);
        let share =
            gains.clone().sum::<f64>() / explained.map(|(_, other)| other * other).sum::<f64>();
        Prediction {
            share,
            certainty: in_standard_errors(gains),
            signal: in_standard_errors(slopes),
            is_saturated: false,
        }
    }

    /// Whether it beats the other model, and has a signal that chance cannot explain.
    pub fn is_beyond_chance(&self) -> bool {
        self.share > 0.0 && self.signal >= Self::USEFUL.signal
    }

    /// Whether it removes half of a trivial model's loss. Where a richer model does little better, as on
    /// ratings, the rest is noise that nothing could remove, and a smaller share will do. Where the model
    /// `is_too_plain`, it must halve the error itself.
    pub fn is_useful(&self, is_too_plain: bool) -> bool {
        let least = match () {
            () if self.is_saturated => 0.15,
            () if is_too_plain => 0.75,
            () => Self::USEFUL.share,
        };
        self.certainty >= Self::USEFUL.certainty && self.share >= least
    }
}

/// The sum of some terms over its standard error.
fn in_standard_errors(terms: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let sum: f64 = terms.clone().sum();
    let mean = sum / terms.len() as f64;
    sum / terms.map(|term| (term - mean).powi(2)).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_fit_disowns_counts_against_it_only_if_the_other_model_explains_it() {
        let ripple = Vec::from_iter((0..1000).map(|i| f64::from(i).sin()));
        let wide = Vec::from_iter(ripple.iter().map(|r| 2.0 * r));
        let spoilt = |residuals: &[f64]| [&[1e9; 300], &residuals[300..]].concat();
        assert!((Prediction::of(&ripple, &wide, true).share - 0.75).abs() < 1e-9);
        assert!((Prediction::of(&spoilt(&ripple), &spoilt(&wide), true).share - 0.75).abs() < 1e-9);
        assert!(Prediction::of(&spoilt(&ripple), &wide, true).share < 0.0);
    }
}
