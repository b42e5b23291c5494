//! A start by expectation propagation (VAMP: Rangan, Schniter and Fletcher), which needs fewer measurements than a spectral one.
//!
//! Two beliefs about z = Ax are passed to and fro. The measurements' side knows each |zᵢ|, unless that is an outlier. The
//! matrix's side knows that z lies in its range. Each tells the other only what that did not already say, as a mean and one
//! variance for all entries. An iteration is one pass.

use super::PhaseRetrieval;
use crate::Scalar;
use crate::linalg::scalar::{Element, reals};
use crate::linalg::{
    Cholesky, Tall, add_scaled, all_finite, inner, quantile, random, sampled_quantile, scale,
    spread,
};
use crate::samples::Samples;
use crate::solve::samples::{StartRequest, Symmetry};
use std::f64::consts::PI;

const MOST_PASSES: usize = 300;
/// It gives up if the variance has not fallen by a tenth in so many passes.
const PATIENCE: usize = 60;
/// Below this share of the signal's variance the basin is found. It goes on, until noise shows.
const CLOSE: f64 = 2e-4;
/// The share of its last message that the measurements' side keeps, before that and after; and the most of its variance that it may leave.
const DAMPING: [f64; 2] = [0.25, 0.07];
const MOST_KEPT: f64 = 0.98;
/// The bins of the outliers' histogram, which begin with equal counts.
const BINS: usize = 12;
/// The first guesses: the outliers' share, and the share of the power that the random point holds. That is so small that the
/// signal emerges from it before the iteration grows sure of anything.
const FIRST_OUTLIERS: f64 = 0.35;
const FIRST_POWER: f64 = 1e-8;
/// Until the signal emerges, a histogram fits every measurement. So the outliers' share is made to fade in each pass, by this
/// times the least share of inliers.
const FADING: f64 = 0.1;

/// What is kept of one measurement between passes.
#[derive(Clone, Copy)]
struct Entry<S> {
    /// From the matrix's side, and to it.
    received: S,
    sent: S,
    /// The mean of zᵢ, given what was received and the measurement.
    mean: S,
    /// For a row of unit length; NaN if it says nothing.
    amplitude: f64,
    bin: u8,
}

/// Sums over the measurements' beliefs.
#[derive(Clone, Copy, Default)]
struct Totals {
    variance: f64,
    power: f64,
    /// Σ(y − |received|)² over the inliers.
    misfit: f64,
    outliers: [f64; BINS],
}

impl Totals {
    /// Whether the inliers fit better, and not for being fewer.
    fn improves_on(&self, before: &Totals, count: usize) -> bool {
        let disowned = self.outliers.iter().sum::<f64>() - before.outliers.iter().sum::<f64>();
        self.misfit < 0.85 * before.misfit && disowned < 0.01 * count as f64
    }
}

impl std::ops::AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.variance += other.variance;
        self.power += other.power;
        self.misfit += other.misfit;
        self.outliers.iter_mut().zip(other.outliers).for_each(|(own, other)| *own += other);
    }
}

impl<S: Scalar> PhaseRetrieval<'_, S> {
    /// `None` if the rows cannot be made orthonormal.
    pub(super) fn propagated_start(&self, request: &mut StartRequest<'_, '_>) -> Option<Vec<S>> {
        let count = self.count();
        let length =
            |i: usize| if request.weight(i) > 0.0 { self.a.row_gain(i).sqrt() } else { 0.0 };
        let amplitude = |i: usize| {
            Some(self.b.get(i).sqrt() / length(i)).filter(|y| y.is_normal()).unwrap_or(f64::NAN)
        };
        let unit = sampled_quantile(count, 0.25, amplitude);
        let mut sample = Vec::from_iter(
            spread(count, 4096).map(|i| amplitude(i) / unit).filter(|y| !y.is_nan()),
        );
        let edges: [f64; BINS + 1] =
            std::array::from_fn(|k| quantile(&mut sample, k as f64 / BINS as f64));
        let entry = |i: usize| {
            let amplitude = amplitude(i) / unit;
            let bin = edges[1..BINS].partition_point(|&edge| edge <= amplitude) as u8;
            Entry {
                received: S::zero(),
                sent: S::zero(),
                mean: S::zero(),
                amplitude: amplitude.clamp(0.0, 1e6),
                bin,
            }
        };
        let mut entries = Vec::new();
        entries.try_reserve_exact(count).ok()?;
        entries.extend((0..count).map(entry));
        let inverse_gram = self.inverse_gram(request)?;
        let is_real_signal = S::PARTS == 2 && self.symmetry == Symmetry::Sign;
        // The share of all z that the range holds.
        let range = self.dim() as f64 / count as f64 * if is_real_signal { 0.5 } else { 1.0 };
        // A normal z whose modulus has a lower quartile of one has this variance.
        let mut power = if S::PARTS == 2 { 3.48 } else { 9.85 };
        let mut outliers = [FIRST_OUTLIERS / BINS as f64; BINS];

        let mut x: Vec<S> = random::normals(request.rng, self.dim());
        scale((FIRST_POWER * power * self.dim() as f64 / inner(&x, &x)).sqrt(), &mut x);
        // `projected` is the point whose image is nearest to what was sent.
        let mut projected = vec![S::zero(); self.dim()];
        let mut echo = 0.0;
        let mut variance = power;
        let mut sent_variance = f64::NAN;
        let mut best = (f64::INFINITY, 0);
        let mut pulled = x.clone();
        let mut before =
            Totals { misfit: f64::INFINITY, outliers: [f64::INFINITY; BINS], ..Totals::default() };
        for pass in 0..MOST_PASSES {
            if request.run.has_ended()
                || pass > best.1 + PATIENCE
                || variance < (0.1 * request.settings.tolerance).powi(2) * power
            {
                break;
            }
            let inliers = 1.0 - outliers.iter().sum::<f64>();
            let odds: [f64; BINS] = std::array::from_fn(|k| {
                outliers[k] / (edges[k + 1] - edges[k]).max(1e-9) / inliers
            });
            let believe = |entry: &mut Entry<S>, product: S, totals: &mut Totals| {
                entry.received = (product - entry.sent.times(echo)).times((1.0 - echo).recip());
                entry.believe(variance, odds[usize::from(entry.bin)], totals);
                entry.mean
            };
            let totals = self.a.round_trip(&x, &mut entries, &believe, &mut pulled);
            request.run.spend(1);
            let is_close = variance < CLOSE * power;
            if is_close && !totals.improves_on(&std::mem::replace(&mut before, totals), count) {
                break;
            }
            inverse_gram(&mut pulled);
            let fading = 1.0 - FADING * request.settings.least_inlier_share;
            outliers = totals.outliers.map(|total| fading * total / count as f64);
            power = totals.power / count as f64;

            // Sent = (mean − kept·received)/(1 − kept), damped; and the same of its projection.
            let kept = (totals.variance / (count as f64 * variance)).min(MOST_KEPT);
            let old = if pass == 0 { 0.0 } else { DAMPING[usize::from(is_close)] };
            let new = (1.0 - old) / (1.0 - kept);
            for entry in &mut entries {
                entry.sent =
                    entry.sent.times(old) + (entry.mean - entry.received.times(kept)).times(new);
            }
            scale(old + new * kept * echo / (1.0 - echo), &mut projected);
            add_scaled(-new * kept / (1.0 - echo), &x, &mut projected);
            add_scaled(new, &pulled, &mut projected);
            projected.iter_mut().filter(|_| is_real_signal).for_each(|z| *z = S::of(z.real_part()));
            sent_variance =
                new * kept * variance + if pass == 0 { 0.0 } else { old * sent_variance };

            let trust = power / (power + range * sent_variance);
            x.copy_from_slice(&projected);
            scale(trust, &mut x);
            echo = trust * range;
            variance = sent_variance * echo / (1.0 - echo);
            if variance < 0.9 * best.0 {
                best = (variance, pass);
            }
        }
        scale(unit, &mut x);
        Some(x).filter(|x| all_finite(x))
    }

    /// Applies the inverse of AᴴA for rows of unit length. An operator's columns are taken to be orthogonal and alike.
    #[allow(clippy::type_complexity)]
    fn inverse_gram(&self, request: &mut StartRequest<'_, '_>) -> Option<Box<dyn Fn(&mut [S])>> {
        const MOST_DENSE: usize = 1500;
        let dim = self.dim();
        let Some(rows) = self.a.rows() else {
            let probe: Vec<S> = random::normals(request.rng, dim);
            let mut image = probe.clone();
            self.a.sandwich(&vec![1.0; self.count()], &self.a, &probe, &mut image);
            request.run.spend(1);
            let inverse = inner(&probe, &probe) / inner(&probe, &image);
            return Some(Box::new(move |v| scale(inverse, v)));
        };
        if dim > MOST_DENSE {
            return None;
        }
        let factor = |i: usize| {
            Some(rows.squared_norm(i).sqrt().recip())
                .filter(|factor| factor.is_finite())
                .unwrap_or(0.0)
        };
        let fill = |indices: &[usize], out: &mut [f64]| {
            for (&i, out) in indices.iter().zip(out.chunks_exact_mut(S::PARTS * dim)) {
                let factor = factor(i);
                out.iter_mut()
                    .zip(reals(rows.row(i)))
                    .for_each(|(out, value)| *out = factor * value.real_part());
            }
        };
        let parts = Tall { count: self.count(), width: S::PARTS * dim, fill: &fill }.gram(None);
        request.run.spend(1);
        let is_real_signal = self.symmetry == Symmetry::Sign;
        let entry = |at: usize| {
            let [j, k] = [at / dim, at % dim].map(|index| S::PARTS * index);
            match S::PARTS {
                1 => S::of(parts[[j, k]]),
                _ => S::from_parts(
                    parts[[j, k]] + parts[[j + 1, k + 1]],
                    if is_real_signal { 0.0 } else { parts[[j, k + 1]] - parts[[j + 1, k]] },
                ),
            }
        };
        let factor = Cholesky::new((0..dim * dim).map(entry).collect(), dim, 1e-4)?;
        Some(Box::new(move |v| factor.solve(v)))
    }
}

impl<S: Scalar> Entry<S> {
    /// Sets the mean, where the received one has this `variance`, and outliers have the density `odds` at its amplitude
    /// for each inlier.
    #[inline]
    fn believe(&mut self, variance: f64, odds: f64, totals: &mut Totals) {
        let size = self.received.modulus();
        let y = self.amplitude;
        // An inlier's density at y, and one less the mean cosine of its phase's angle to the received one's.
        let [density, spread] = if y.is_nan() {
            [0.0; 2]
        } else if S::PARTS == 1 {
            let far = (-2.0 * y * size / variance).exp();
            [
                (-0.5 * (y - size).powi(2) / variance).exp() * (1.0 + far)
                    / (2.0 * PI * variance).sqrt(),
                2.0 * far / (1.0 + far),
            ]
        } else {
            // Close forms of exp(−κ)·I₀(κ) and I₁(κ)/I₀(κ), which are right at both ends.
            let sharpness = 2.0 * y * size / variance;
            let bessel = ((1.0 + 0.9 * sharpness)
                / (1.0 + sharpness * (2.9 + 0.9 * 2.0 * PI * sharpness)))
                .sqrt();
            let extra = 0.25 + 2.0 / (1.0 + 0.35 * sharpness);
            let root = (sharpness * sharpness + extra).sqrt();
            let spread = (0.5 + extra / (root + sharpness)) / (0.5 + root);
            [2.0 * y / variance * (-(y - size).powi(2) / variance).exp() * bessel, spread]
        };
        let inlier = if y.is_nan() {
            0.0
        } else if odds > 0.0 {
            density / (density + odds)
        } else {
            1.0
        };
        let y = if y.is_nan() { 0.0 } else { y };
        let pulled = y * (1.0 - spread);
        let modulus = inlier * pulled + (1.0 - inlier) * size;
        let left = inlier * y * y * spread * (2.0 - spread)
            + (1.0 - inlier) * (variance + inlier * (pulled - size).powi(2));
        self.mean = self.received.times(if size > 0.0 { modulus / size } else { 0.0 });
        totals.power += modulus * modulus + left;
        totals.variance += left;
        totals.misfit += inlier * (y - size).powi(2);
        totals.outliers[usize::from(self.bin)] +=
            if self.amplitude.is_nan() { 0.0 } else { 1.0 - inlier };
    }
}
