//! A variance that grows with the prediction, and its deviance.

use crate::kernels::logarithm;

/// V(p) = `constant` + `linear`·p + `quadratic`·p², with a negative p taken as zero.
///
/// The quadratic term is an error of the model more often than noise, and a likelihood that
/// believed it would neglect the bright measurements, which hold the information. So the loss is
/// the deviance under V₀(p) = `constant` + `gain`·p, and V only decides what is an outlier.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Variance {
    pub constant: f64,
    pub linear: f64,
    pub quadratic: f64,
    /// `linear` + `quadratic`·(the mean prediction).
    pub gain: f64,
}

impl Variance {
    pub fn linear(constant: f64, gain: f64) -> Self {
        Variance { constant, linear: gain, quadratic: 0.0, gain }
    }

    /// A prediction is itself uncertain by about `leverage` photons, so no pixel is believed to be
    /// darker than half of that. It also rounds off the likelihood's pole at zero.
    pub fn with_floor(self, leverage: f64, least: f64) -> Self {
        let floor = 0.5 * leverage * self.gain * self.gain;
        Variance { constant: self.constant.max(floor).max(least), ..self }
    }

    /// V(p).
    #[inline(always)]
    pub fn at(&self, prediction: f64) -> f64 {
        let p = prediction.max(0.0);
        self.constant + (self.linear + self.quadratic * p) * p
    }

    /// V₀(p).
    #[inline(always)]
    pub fn working(&self, prediction: f64) -> f64 {
        self.constant + self.gain * prediction.max(0.0)
    }

    /// V(p)/V₀(p).
    #[inline(always)]
    pub fn dispersion(&self, prediction: f64) -> f64 {
        self.at(prediction) / self.working(prediction)
    }

    /// `factor`² times the deviance over the dispersion, to first order in the residual and so with no logarithm.
    /// It still cuts both tails of a count alike.
    #[inline(always)]
    pub fn rough_deviance(&self, residual: f64, prediction: f64, factor: f64) -> f64 {
        let variance = self.at(prediction);
        (factor * residual).powi(2)
            / (variance - self.linear * residual * (1.0 / 3.0)).max(0.5 * variance)
    }

    /// D = 2∫(b − t)/V₀(t) dt from p to b, where `residual` is p − b. It is the squared residual
    /// over the variance if that is constant, and Poisson's deviance for counts.
    #[inline(always)]
    pub fn deviance(&self, residual: f64, prediction: f64) -> f64 {
        if self.gain == 0.0 {
            return residual * residual / self.constant;
        }
        let measured = prediction - residual;
        // Above zero, with y = V₀(b)/V₀(p) − 1: D = (b − p)²/V₀(p) · 2((1 + y)·ln(1 + y) − y)/y².
        let rise = if measured.min(prediction) > 0.0 {
            -residual
        } else {
            measured.max(0.0) - prediction.max(0.0)
        };
        let scaled = rise / self.working(prediction);
        let y = (self.gain * scaled).clamp(f64::EPSILON - 1.0, 1e100);
        // The y that 1 + y rounds to has an exact logarithm, and all but the same shape.
        let rounded = (1.0 + y) - 1.0;
        let shape = if y.abs() < 1e-3 {
            1.0 - y * (1.0 / 3.0 - y * (1.0 / 6.0 - y * 0.1))
        } else {
            2.0 * ((1.0 + rounded) * logarithm(1.0 + y) - rounded) / (rounded * rounded)
        };
        let log = (y + 0.5 * shape * y * y) / (1.0 + y);
        let low_b = measured.min(0.0);
        let low_p = prediction.min(0.0);
        // Below zero the variance is constant.
        let below = ((measured - low_p).powi(2) - (measured - low_b).powi(2)) / self.constant;
        let crossing =
            if low_b.min(low_p) < 0.0 { 2.0 * low_b * log / self.gain + below } else { 0.0 };
        rise * scaled * shape + crossing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deviance_is_the_integral_that_defines_it() {
        let values = [-3.0, -0.2, 0.0, 0.4, 2.0, 2.001, 30.0];
        for variance in
            [Variance::linear(0.5, 2.0), Variance::linear(3.0, 1e-9), Variance::linear(2.0, 0.0)]
        {
            for (b, p) in values.into_iter().flat_map(|b| values.map(|p| (b, p))) {
                let at = |k: i32| p + (b - p) * (f64::from(k) + 0.5) / 2e4;
                let sum: f64 = (0..20_000).map(|k| (b - at(k)) / variance.working(at(k))).sum();
                let integral = 2.0 * sum * (b - p) / 2e4;
                assert!(
                    (variance.deviance(p - b, p) - integral).abs() <= 1e-5 * integral,
                    "{b}, {p}"
                );
            }
        }
    }
}
