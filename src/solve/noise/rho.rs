//! The robust loss of a standardized residual z.

/// ρ(z). Its methods take z².
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rho {
    /// The weight ρ′(z)/z is 1 up to a, is (1 − t)² with t = (z² − a²)/(c² − a²) from there to c, and
    /// is 0 beyond. The fields are a² and c² − a².
    Tapered { flat: f64, taper: f64 },
    /// Huber's, whose slope stops growing at the kink. It is convex, and so good for finding the basin.
    Huber { kink: f64 },
}

/// The slope ψ = ρ′ at one scale, in the residuals' own units and in a form for vector code:
/// with h the residual clamped to ±`reach`, ψ = h·min(1, `top` − `fall`·h²)².
#[derive(Clone, Copy)]
pub(crate) struct Psi<V> {
    pub reach: V,
    pub top: V,
    pub fall: V,
}

impl Psi<f64> {
    #[inline(always)]
    pub fn scaled(self, scale: f64) -> Self {
        Psi { reach: self.reach * scale, fall: self.fall / (scale * scale), ..self }
    }

    #[inline(always)]
    pub fn at(self, residual: f64) -> f64 {
        let held = residual.min(self.reach).max(-self.reach);
        held * (self.top - self.fall * held * held).min(1.0).powi(2)
    }
}

/// Huber's loss is flat from so many kinks on, or a gross outlier would swamp the digits of a sum.
const FAR: f64 = 1e6;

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
        Rho::Tapered { flat: a * a, taper: c * c - a * a }
    }

    /// 1 − t. NaN gives NaN.
    #[inline(always)]
    pub(super) fn left(self, squared: f64) -> f64 {
        let Rho::Tapered { flat, taper } = self else { return 1.0 };
        1.0 - ((squared - flat) * taper.recip()).clamp(0.0, 1.0)
    }

    #[inline(always)]
    pub fn loss(self, squared: f64) -> f64 {
        match self {
            Rho::Tapered { flat, taper } => {
                // 1 − (1 − t)³ = t·(1 + left + left²), without cancellation at small t.
                let left = self.left(squared);
                let beyond = (squared - flat).clamp(0.0, taper);
                0.5 * squared.clamp(0.0, flat) + beyond * (1.0 + left + left * left) * (1.0 / 6.0)
            }
            Rho::Huber { kink } => {
                let size = squared.sqrt().clamp(0.0, FAR * kink);
                size.min(kink) * (size - 0.5 * size.min(kink))
            }
        }
    }

    /// ρ′(z)/z.
    #[inline(always)]
    pub fn weight(self, squared: f64) -> f64 {
        match self {
            Rho::Tapered { .. } => self.left(squared).powi(2),
            Rho::Huber { kink } if squared > (FAR * kink).powi(2) => 0.0,
            Rho::Huber { kink } => (kink / squared.sqrt()).min(1.0),
        }
    }

    /// ρ″(z).
    pub fn bend(self, squared: f64) -> f64 {
        let left = self.left(squared);
        match self {
            Rho::Tapered { flat, taper } if squared > flat && left > 0.0 => {
                left * (left - 4.0 * squared / taper)
            }
            Rho::Tapered { .. } => left,
            Rho::Huber { kink } => f64::from(squared <= kink * kink),
        }
    }

    /// At a scale of one.
    pub fn psi(self) -> Psi<f64> {
        match self {
            Rho::Tapered { flat, taper } => {
                Psi { reach: (flat + taper).sqrt(), top: 1.0 + flat / taper, fall: taper.recip() }
            }
            Rho::Huber { kink } => Psi { reach: kink, top: 1.0, fall: 0.0 },
        }
    }

    /// The z from which a measurement is an outlier: its weight is under a quarter.
    pub fn cutoff(self) -> f64 {
        match self {
            Rho::Tapered { flat, taper } => (flat + 0.5 * taper).sqrt(),
            Rho::Huber { kink } => 4.0 * kink,
        }
    }

    /// Whether z lies beyond the cutoff.
    #[inline(always)]
    pub fn rejects(self, squared: f64) -> bool {
        self.weight(squared) < 0.25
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weight_and_bend_are_the_derivatives_of_the_loss() {
        for rho in [Rho::SQUARES, Rho::TAPERED, Rho::BISQUARE, Rho::Huber { kink: 0.7 }] {
            for z in [0.3, 2.0, 3.5, 4.6, 7.0] {
                let [below, at, above] = [z - 1e-4, z, z + 1e-4].map(|z: f64| rho.loss(z * z));
                assert!(((above - below) / 2e-4 - z * rho.weight(z * z)).abs() < 1e-7);
                assert!(((above - 2.0 * at + below) / 1e-8 - rho.bend(z * z)).abs() < 1e-5);
                assert!(
                    (rho.psi().scaled(2.0).at(-2.0 * z) + 2.0 * z * rho.weight(z * z)).abs()
                        < 1e-12
                );
                assert_eq!(rho.rejects(z * z), z > rho.cutoff());
            }
        }
    }
}
