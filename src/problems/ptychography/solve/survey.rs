//! The outliers at a point, and the statistics of the other residuals.

use super::calibration::{Calibration, restraint};
use super::detector::{Detector, Fit, Pulls};
use super::session::Session;
use crate::{Complex, Real, Scalar};
use std::hint::select_unpredictable;

/// The factor by which pure noise may seem to exceed itself: an amplitude fit is biased at a few photons.
const NEARLY: f64 = 1.5;

/// Sums over inliers, with b measured, p predicted and r = √b − √p.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    pub count: f64,
    pub fit: Fit,
    /// Σb, Σp, Σ(b − p)² and Σp².
    pub measured: f64,
    pub predicted: f64,
    pub scatter: f64,
    pub brightness: f64,
    /// With e = (b − p)/√(p + 1): Σe², Σ of e times the next e, and Σ of that product's square.
    standardized: [f64; 3],
    /// Σ|r|, outliers included.
    pub absolute: f64,
}

/// The lists have an entry for each window. The totals are of those that were used.
pub(super) struct Survey {
    pub used: Vec<usize>,
    pub outliers: Vec<Vec<u32>>,
    pub fits: Vec<Fit>,
    /// The residuals relative to the measured light, or to the predicted if that is more.
    pub residuals: Vec<f64>,
    /// The share of the scatter that the detector's noise cannot explain.
    pub excess: Vec<f64>,
    pub pulls: Vec<Pulls>,
    /// The penalty on each gain.
    pub restraints: Vec<f64>,
    pub total: Sums,
    /// The variance of a pixel whose mean is zero.
    read_variance: f64,
    /// The most by which one pattern's Σ(b − p)²/Σb exceeds a photon's, in its own standard errors.
    pub worst: f64,
}

struct Seen {
    sums: Sums,
    pulls: Pulls,
    outliers: Vec<u32>,
}

impl Seen {
    /// As a list, which can pass between processes.
    fn numbers<T: Real>(detector: &mut Detector<T>, outliers: &[u32], background: f64) -> Vec<f64> {
        let sums = Sums::numbers(detector, outliers);
        let Pulls { gain, background } = detector.pulls(background);
        sums.into_iter()
            .chain(gain)
            .chain(background)
            .chain(outliers.iter().map(|&at| at.into()))
            .collect()
    }

    fn of(numbers: &[f64]) -> Self {
        let (sums, rest) = numbers.split_first_chunk().expect("the sums come first");
        Seen {
            sums: Sums::of(*sums),
            pulls: Pulls { gain: [rest[0], rest[1]], background: [rest[2], rest[3]] },
            outliers: rest[4..].iter().map(|&at| at as u32).collect(),
        }
    }
}

impl Survey {
    /// Takes a pass. `level` is about the residual's.
    pub fn new<T: Real>(session: &mut Session<'_, '_, T>, x: &[Complex<T>], level: f64) -> Self
    where
        Complex<T>: Scalar,
    {
        let scan = &session.problem.optics.scan;
        let all = Vec::from_iter(0..scan.count());
        let least = session.least_gate(level);
        let background = Calibration::of(scan, x).background();
        let seen = session.passes.inspect(x, &all, &|detector| {
            let gate = detector.settled_gate(least);
            let outliers = detector.outliers(gate);
            Seen::numbers(detector, &outliers, background)
        });
        let seen = Vec::from_iter(seen.into_iter().map(|numbers| Seen::of(&numbers)));
        session.spend(all.len());
        let mut total = Sums::default();
        let mut worst = 0.0f64;
        let Session { quantum, read_variance, .. } = *session;
        for Seen { sums: own, .. } in session.used.iter().filter_map(|&k| seen.get(k)) {
            // With v = read variance + quantum·p, a count's (b − p)² has a mean of v and a variance of 2v² + quantum³·p.
            let photons = quantum * own.measured;
            let squares = quantum * quantum * own.brightness
                + read_variance * (2.0 * photons + read_variance * own.count);
            let deviation = (2.0 * squares + quantum * quantum * photons).sqrt();
            worst = worst.max((own.scatter - read_variance * own.count - photons) / deviation);
            total.add(own);
        }
        let residual = |own: &Sums| {
            Fit { energy: own.fit.energy.max(own.predicted), ..own.fit }.level().min(2.0)
        };
        let excess = |own: &Sums| {
            let noise = read_variance * own.count + quantum * own.measured.max(own.predicted);
            (1.0 - NEARLY * noise.max(0.0) / own.scatter).max(0.0)
        };
        Survey {
            used: session.used.clone(),
            fits: seen.iter().map(|own| own.sums.fit).collect(),
            residuals: seen.iter().map(|own| residual(&own.sums)).collect(),
            excess: seen.iter().map(|own| excess(&own.sums)).collect(),
            pulls: seen.iter().map(|own| own.pulls).collect(),
            restraints: seen
                .iter()
                .map(|own| {
                    restraint(
                        own.sums.fit.misfit,
                        total.fit.excess(quantum * total.count),
                        scan.window_len(),
                        quantum,
                    )
                })
                .collect(),
            outliers: seen.into_iter().map(|own| own.outliers).collect(),
            total,
            read_variance,
            worst,
        }
    }

    /// The residual's level on some of the patterns.
    pub fn level_on(&self, patterns: &[usize]) -> f64 {
        let mut total = Fit::default();
        patterns.iter().for_each(|&k| total.add(self.fits[k]));
        total.level()
    }

    /// Σ(b − p)²/Σb, less the read noise: under Poisson's law, what a photon adds.
    pub fn dispersion(&self) -> f64 {
        (self.total.scatter - self.read_variance * self.total.count).max(0.0)
            / self.total.measured.abs()
    }

    /// Whether the scatter may be pure noise, where a photon adds `quantum`.
    pub fn is_nearly_poisson(&self, quantum: f64) -> bool {
        self.dispersion() <= NEARLY * quantum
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
    /// What `of` takes. It masks the `outliers` in the detector.
    fn numbers<T: Real>(detector: &mut Detector<T>, outliers: &[u32]) -> [f64; 11] {
        let residual = |&at: &u32| {
            (detector.roots()[at as usize].max(T::zero()) - detector.predicted[at as usize].sqrt())
                .modulus()
        };
        let of_outliers: f64 = outliers.iter().map(residual).sum();
        detector.leave_out(outliers);
        let mut sums = detector.sums(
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
                    known(b),
                    seen * p,
                    squared,
                    seen * p * p,
                    squared * weight,
                    product,
                    product * product,
                ]
            },
        );
        sums[3] += of_outliers;
        sums
    }

    fn of(numbers: [f64; 11]) -> Self {
        let [
            count,
            misfit,
            energy,
            absolute,
            measured,
            predicted,
            scatter,
            brightness,
            standardized @ ..,
        ] = numbers;
        Sums {
            count,
            fit: Fit { misfit, energy },
            measured,
            predicted,
            scatter,
            brightness,
            standardized,
            absolute,
        }
    }

    fn add(&mut self, other: &Sums) {
        self.fit.add(other.fit);
        self.count += other.count;
        self.absolute += other.absolute;
        self.measured += other.measured;
        self.predicted += other.predicted;
        self.scatter += other.scatter;
        self.brightness += other.brightness;
        self.standardized.iter_mut().zip(other.standardized).for_each(|(sum, term)| *sum += term);
    }
}
