//! The outliers at a point, and the statistics of the other residuals.

use super::detector::{Detector, Fit};
use super::session::Session;
use crate::{Complex, Real, Scalar};
use std::hint::select_unpredictable;

/// Sums over inliers, with b measured, p predicted and r = √b − √p.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    pub count: f64,
    pub fit: Fit,
    /// Σ(b − p)² and Σp².
    pub scatter: f64,
    pub brightness: f64,
    /// With e = (b − p)/√(p + 1): Σe², Σ of e times the next e, and Σ of that product's square.
    standardized: [f64; 3],
    /// Σ|r|, outliers included.
    pub absolute: f64,
}

pub(super) struct Survey {
    pub outliers: Vec<Vec<u32>>,
    pub fits: Vec<Fit>,
    pub total: Sums,
    /// The most by which one pattern's Σ(b − p)²/Σb exceeds a photon's, in its own standard errors.
    pub worst: f64,
}

impl Survey {
    /// Takes a pass. `level` is about the residual's.
    pub fn new<T: Real>(session: &mut Session<'_, '_, T>, x: &[Complex<T>], level: f64) -> Self
    where
        Complex<T>: Scalar,
    {
        let all = Vec::from_iter(0..session.problem.patterns.count);
        let least = session.least_gate(level);
        let seen = session.passes.inspect(x, &all, |_, detector| {
            let gate = detector.settled_gate(least);
            let outliers = detector.outliers(gate);
            (Sums::of(detector, &outliers), outliers)
        });
        session.spend(all.len());
        let mut total = Sums::default();
        let mut worst = 0.0f64;
        let quantum = session.quantum;
        for (own, _) in &seen {
            // Poisson's (b − p)² has a variance of 2p² + p.
            let deviation = quantum * (2.0 * own.brightness + quantum * own.fit.energy).sqrt();
            worst = worst.max((own.scatter - quantum * own.fit.energy) / deviation);
            total.add(own);
        }
        Survey {
            fits: seen.iter().map(|(own, _)| own.fit).collect(),
            outliers: seen.into_iter().map(|(_, outliers)| outliers).collect(),
            total,
            worst,
        }
    }

    /// The residual's level on some of the patterns.
    pub fn level_on(&self, patterns: &[usize]) -> f64 {
        let mut total = Fit::default();
        patterns.iter().for_each(|&k| total.add(self.fits[k]));
        total.level()
    }

    /// Σ(b − p)²/Σb: under Poisson's law, what a photon adds.
    pub fn dispersion(&self) -> f64 {
        self.total.scatter / self.total.fit.energy
    }

    /// Whether the scatter may be pure noise, where a photon adds `quantum`.
    pub fn is_nearly_poisson(&self, quantum: f64) -> bool {
        /// An amplitude fit is biased at a few photons, which adds to the scatter.
        const EXCESS: f64 = 1.5;
        self.dispersion() <= EXCESS * quantum
    }

    /// Whether neighbouring residuals are as unrelated as noise would leave them.
    pub fn is_white(&self) -> bool {
        /// A correlation that matters, and standard errors that chance does not reach.
        const SLIGHT: f64 = 0.02;
        const SURE: f64 = 4.0;
        let [squares, products, variance] = self.total.standardized;
        products <= SLIGHT * squares + SURE * variance.sqrt()
    }
}

impl Sums {
    /// Masks the `outliers` in the detector.
    fn of<T: Real>(detector: &mut Detector<T>, outliers: &[u32]) -> Self {
        let residual = |&at: &u32| {
            (detector.roots()[at as usize].max(T::zero()) - detector.predicted[at as usize].sqrt())
                .modulus()
        };
        let of_outliers: f64 = outliers.iter().map(residual).sum();
        detector.leave_out(outliers);
        let [count, misfit, energy, absolute, scatter, brightness, squares, products, variance] =
            detector.sums(
                #[inline(always)]
                |[root, next_root], [p, next_p]| {
                    let known = |value: T| select_unpredictable(value.is_nan(), T::zero(), value);
                    let b = root * root.abs();
                    let seen = select_unpredictable(root.is_nan(), T::zero(), T::one());
                    let residual =
                        known(select_unpredictable(root < T::zero(), T::zero(), root) - p.sqrt());
                    let excess = known(b - p);
                    let next_excess = known(next_root * next_root.abs() - next_p);
                    let weight = (p + T::one()).recip();
                    let next_weight = (next_p + T::one()).recip();
                    let product = excess * next_excess * (weight * next_weight).sqrt();
                    let squared = excess * excess;
                    [
                        seen,
                        residual * residual,
                        known(b.abs()),
                        residual.abs(),
                        squared,
                        seen * p * p,
                        squared * weight,
                        product,
                        product * product,
                    ]
                },
            );
        Sums {
            count,
            fit: Fit { misfit, energy },
            scatter,
            brightness,
            standardized: [squares, products, variance],
            absolute: absolute + of_outliers,
        }
    }

    fn add(&mut self, other: &Sums) {
        self.fit.add(other.fit);
        self.count += other.count;
        self.absolute += other.absolute;
        self.scatter += other.scatter;
        self.brightness += other.brightness;
        self.standardized.iter_mut().zip(other.standardized).for_each(|(sum, term)| *sum += term);
    }
}
