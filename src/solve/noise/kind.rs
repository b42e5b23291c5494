//! What the user knows of the noise.

/// What is known of the noise. A measurement of weight w whose prediction is p has variance
/// (read² + gain·p + (relative·p)²)/w, and [`NoiseLevel`](crate::NoiseLevel) reports those three.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Noise {
    /// Fit all three to the residuals where the measurements are intensities, as in phase retrieval
    /// and covariance estimation. Elsewhere it is `Gaussian`.
    #[default]
    Unknown,
    /// A constant variance, whose size is fitted.
    Gaussian,
    /// Photon counts in any unit: the gain and the read noise are fitted.
    Poisson,
    /// Nothing is fitted. Residuals that exceed this noise make the status `Fitted` at best.
    Known {
        /// The standard deviation of the noise that does not depend on brightness.
        read: f64,
        /// What one photon adds to a measurement: 1 for plain counts, and 0 for constant noise.
        gain: f64,
    },
}

impl Noise {
    /// How many of the variance's terms are fitted. Known noise is fitted too, to check it.
    pub(crate) fn terms(self, are_intensities: bool) -> usize {
        match self {
            Noise::Unknown if are_intensities => 3,
            Noise::Unknown | Noise::Gaussian | Noise::Known { gain: 0.0, .. } => 1,
            Noise::Poisson | Noise::Known { .. } => 2,
        }
    }

    /// Whether the user says that the variance depends on the prediction.
    pub(crate) fn needs_brightness(self) -> bool {
        self.terms(false) > 1
    }
}
