//! One pattern beside its prediction: the gate, the loss, and the factors for the way back.

use super::super::Patterns;
use crate::Real;
use crate::kernels::{logarithm, vectorized};
use crate::solve::noise::{Rho, Variance};
use std::hint::select_unpredictable;

/// The sums that run side by side, so that the loops vectorize.
const LANES: usize = 64;

/// A pixel is an outlier if its amplitude is off by more than `floor`, and by more than `slope`
/// times the amplitude about it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Gate {
    pub floor: f64,
    pub slope: f64,
}

impl Gate {
    pub const OPEN: Gate = Gate { floor: f64::INFINITY, slope: 0.0 };
}

/// Sums over the inliers: twice the loss, and the measured intensity.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    pub misfit: f64,
    pub energy: f64,
}

impl Fit {
    pub fn add(&mut self, other: Fit) {
        self.misfit += other.misfit;
        self.energy += other.energy;
    }

    /// The squared level less what photon noise gives, where a photon in every pixel would add up to `photons`.
    pub fn excess(self, photons: f64) -> f64 {
        self.level().powi(2) - (0.25 * photons / self.energy).min(1.0)
    }

    /// The residuals relative to the signal.
    pub fn level(self) -> f64 {
        Some((self.misfit.max(0.0) / self.energy).sqrt())
            .filter(|level| !level.is_nan())
            .unwrap_or(f64::INFINITY)
    }
}

/// What a frame says of its gain and of the background. Each pair is a way downhill, and the loss's curvature along it.
#[derive(Clone, Copy, Default)]
pub(super) struct Pulls {
    /// In the logarithm of the frame's amplitude.
    pub gain: [f64; 2],
    pub background: [f64; 2],
}

pub(super) struct Detector<T> {
    width: usize,
    len: usize,
    /// The roots of the measurements, with their signs; NaN where masked. A row of zeros lies
    /// before them and after them, for neighbours.
    roots: Vec<T>,
    pub predicted: Vec<T>,
    /// f, for which f·Ψ is the wave's way downhill.
    pub factors: Vec<T>,
}

#[inline(always)]
fn lesser<T: Real>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

/// `b` if `a` is NaN.
#[inline(always)]
fn greater<T: Real>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// A pixel's predicted amplitude, its residual, and the most that the gate lets that be. Hot pixels
/// stand alone, so light that all four neighbours measure widens the gate as if it were predicted.
#[inline(always)]
fn judge<T: Real>(
    predicted: T,
    [own, left, right, up, down]: [T; 5],
    [floor, slope]: [T; 2],
) -> [T; 3] {
    let amplitude = predicted.sqrt();
    let about = greater(lesser(lesser(left, right), lesser(up, down)), amplitude);
    [amplitude, greater(T::zero(), own) - amplitude, greater(slope * about, floor)]
}

impl<T: Real> Detector<T> {
    pub fn new(patterns: &Patterns<'_>) -> Self {
        let width = patterns.shape[1];
        let len = patterns.len();
        let padded = len.next_multiple_of(LANES);
        let mut roots = vec![T::zero(); padded + 2 * width];
        roots[width + len..width + padded].fill(T::nan());
        Detector {
            width,
            len,
            roots,
            predicted: vec![T::zero(); padded + 1],
            factors: vec![T::zero(); padded],
        }
    }

    /// Reads pattern k times `scale` plus `offset`, but for the pixels that are `left_out`. A saturated pixel is left out
    /// too if it is predicted to be saturated.
    pub fn load(
        &mut self,
        patterns: &Patterns<'_>,
        (k, scale, offset): (usize, f64, T),
        left_out: &[u32],
    ) {
        let roots = &mut self.roots[self.width..][..self.len];
        patterns.read(k, (scale, T::nan()), roots);
        // What overflows the type is as gross an outlier at a size whose square does not.
        let most = T::max_value().sqrt();
        vectorized(
            #[inline(always)]
            || {
                roots.iter_mut().for_each(|value| {
                    *value = lesser(most, (*value + offset).abs()).sqrt().copysign(*value + offset)
                })
            },
        );
        let saturation = T::of(patterns.recording.saturation * scale) + offset;
        if saturation.is_finite() {
            let least_root = saturation.sqrt() * T::of(1.0 - 1e-6);
            for (root, &predicted) in roots.iter_mut().zip(&self.predicted) {
                *root =
                    if *root >= least_root && predicted >= saturation { T::nan() } else { *root };
            }
        }
        self.leave_out(left_out);
    }

    /// From the latest factors, where the prediction includes a constant `floor`.
    pub fn pulls(&self, floor: f64) -> Pulls {
        /// In a mean intensity of one: it bounds the curvature where no light is predicted.
        const DARKEST: f64 = 1e-12;
        let lanes = vectorized(
            #[inline(always)]
            || {
                let mut sums = [[T::zero(); LANES]; 4];
                let floor = T::of(floor);
                let [own, predicted, factors] =
                    [self.neighbours()[0], &self.predicted, &self.factors]
                        .map(|values| values.as_chunks::<LANES>().0);
                for ((own, predicted), factors) in own.iter().zip(predicted).zip(factors) {
                    for j in 0..LANES {
                        let seen = select_unpredictable(own[j].is_nan(), T::zero(), T::one());
                        let light = seen * (predicted[j] - floor);
                        let inverse = seen / (predicted[j] + T::of(DARKEST));
                        let terms = [
                            factors[j] * light,
                            light * light * inverse,
                            factors[j] * predicted[j] * inverse,
                            inverse,
                        ];
                        (0..4).for_each(|k| sums[k][j] += terms[k]);
                    }
                }
                sums
            },
        );
        let [along, light, total, inverse] =
            lanes.map(|lanes| lanes.iter().map(|sum| sum.real_part()).sum::<f64>());
        Pulls { gain: [along, light], background: [0.5 * total, 0.25 * inverse] }
    }

    pub fn leave_out(&mut self, pixels: &[u32]) {
        pixels.iter().for_each(|&at| self.roots[self.width + at as usize] = T::nan());
    }

    /// The sums of the `terms` of each pixel's root and prediction, each given with the next pixel's.
    #[inline(always)]
    pub fn sums<const N: usize>(&self, terms: impl Fn([T; 2], [T; 2]) -> [T; N]) -> [f64; N] {
        let lanes = vectorized(
            #[inline(always)]
            || {
                let mut sums = [[T::zero(); LANES]; N];
                let [own, _, next, ..] = self.neighbours();
                let [own, next, predicted, following] =
                    [own, next, &self.predicted, &self.predicted[1..]]
                        .map(|values| values.as_chunks::<LANES>().0);
                for (((own, next), predicted), following) in
                    own.iter().zip(next).zip(predicted).zip(following)
                {
                    for j in 0..LANES {
                        let terms = terms([own[j], next[j]], [predicted[j], following[j]]);
                        (0..N).for_each(|k| sums[k][j] += terms[k]);
                    }
                }
                sums
            },
        );
        lanes.map(|lanes| lanes.iter().map(|sum| sum.real_part()).sum())
    }

    pub fn roots(&self) -> &[T] {
        &self.roots[self.width..][..self.len]
    }

    #[inline(always)]
    fn neighbours(&self) -> [&[T]; 5] {
        let width = self.width;
        [width, width - 1, width + 1, 0, 2 * width]
            .map(|from| &self.roots[from..][..self.predicted.len() - 1])
    }

    /// The amplitude loss within `gate`, and the gate that its residuals call for.
    pub fn gated(&mut self, gate: Gate) -> (Fit, Gate) {
        /// A deviation, in mean absolute residuals. It is 1.25 for normal noise, but a model that is off leaves
        /// long tails, and rejecting those would spoil its predictions.
        const DEVIATION: f64 = 2.9;
        /// However poor the fit, a pixel that is stuck is not let in, for the probe would learn it.
        const STEEPEST: f64 = 1.25;
        let mut factors = std::mem::take(&mut self.factors);

        let sums = vectorized(
            #[inline(always)]
            || {
                let mut sums = [[T::zero(); LANES]; 6];
                let limits = [T::of(gate.floor), T::of(gate.slope)];
                let tiny = T::min_positive_value().sqrt();
                let predicted = self.predicted.as_chunks::<LANES>().0;
                let factors = factors.as_chunks_mut::<LANES>().0;
                let [own, left, right, up, down] =
                    self.neighbours().map(|roots| &roots.as_chunks::<LANES>().0[..predicted.len()]);
                for (at, (predicted, factors)) in predicted.iter().zip(factors).enumerate() {
                    let roots = [&own[at], &left[at], &right[at], &up[at], &down[at]];
                    // Nothing else can point into a local array, which lets the loop vectorize.
                    let mut found = [T::zero(); LANES];
                    for j in 0..LANES {
                        let about =
                            [roots[0][j], roots[1][j], roots[2][j], roots[3][j], roots[4][j]];
                        let [amplitude, residual, limit] = judge(predicted[j], about, limits);
                        let size = residual.abs();
                        let zero = T::zero();
                        let seen = if size >= zero { T::one() } else { zero };
                        let [kept, root] = [
                            select_unpredictable(size <= limit, residual, zero),
                            select_unpredictable(size <= limit, about[0], zero),
                        ];
                        let clipped = greater(lesser(limit, size), zero);
                        found[j] = kept / (amplitude + tiny);
                        let terms = [
                            kept * kept,
                            root * root,
                            seen,
                            clipped,
                            clipped * amplitude,
                            predicted[j],
                        ];
                        for k in 0..6 {
                            sums[k][j] += terms[k];
                        }
                    }
                    *factors = found;
                }
                sums
            },
        );
        self.factors = factors;
        let [misfit, energy, seen, sizes, moment, light] =
            sums.map(|lanes| lanes.iter().map(|sum| sum.real_part()).sum::<f64>());
        // The residuals are clipped to the gate, so it closes on any outliers that are under 1/width of the pixels.
        let width = Rho::TAPERED.cutoff() * DEVIATION;
        let slope = if light > 0.0 { STEEPEST.min(width * moment / light) } else { 0.0 };
        (Fit { misfit, energy }, Gate { floor: width * sizes / seen, slope })
    }

    /// `gated`, from an open gate until it has stopped closing. It is never narrower than `least`.
    pub fn settled_gate(&mut self, least: f64) -> Gate {
        const MOST_ROUNDS: usize = 40;
        let mut gate = Gate::OPEN;
        for _ in 0..MOST_ROUNDS {
            let next = self.gated(gate).1.at_least(least);
            let has_closed = next.floor < 0.9 * gate.floor || next.slope < 0.9 * gate.slope;
            gate = next;
            if !has_closed {
                break;
            }
        }
        gate
    }

    /// The pixels beyond a gate.
    pub fn outliers(&self, gate: Gate) -> Vec<u32> {
        let [own, left, right, up, down] = self.neighbours();
        let limits = [T::of(gate.floor), T::of(gate.slope)];
        let mut outliers = Vec::new();
        let mut excess = [T::zero(); LANES];
        for first in (0..self.len).step_by(LANES) {
            let p = &self.predicted[first..][..LANES];
            let own = &own[first..][..LANES];
            let left = &left[first..][..LANES];
            let right = &right[first..][..LANES];
            let up = &up[first..][..LANES];
            let down = &down[first..][..LANES];
            let is_any = vectorized(
                #[inline(always)]
                || {
                    for j in 0..LANES {
                        let [_, residual, limit] =
                            judge(p[j], [own[j], left[j], right[j], up[j], down[j]], limits);
                        excess[j] = residual.abs() - limit;
                    }
                    excess.iter().fold(false, |is_any, &excess| is_any | (excess > T::zero()))
                },
            );
            if is_any {
                outliers.extend(
                    (first as u32..)
                        .zip(excess)
                        .filter(|(_, excess)| *excess > T::zero())
                        .map(|(at, _)| at),
                );
            }
        }
        outliers.shrink_to_fit();
        outliers
    }

    /// The loss over all the pixels that were loaded: the deviance under a `variance`, or with none ½(√p − √b)².
    pub fn compare(&mut self, variance: Option<Variance>) -> Fit {
        let Some(variance) = variance else { return self.gated(Gate::OPEN).0 };
        // At a brightness of one, this makes it the amplitude loss to second order.
        let size = 0.5 * variance.at(1.0);
        let constant = variance.constant;
        if variance.gain == 0.0 {
            return self.under(
                #[inline(always)]
                |b, p| [(b - p) * (b - p) / constant, (b - p) / constant],
                size,
            );
        }
        // V = constant + p, and is the constant below zero.
        self.under(
            #[inline(always)]
            |b, p| {
                let above = b.max(0.0);
                let below = b.min(0.0);
                let ratio = (p + constant) / (above + constant);
                let log = logarithm(ratio);
                let half = (above + constant) * (ratio - 1.0 - log) - below * log;
                [2.0 * half + below * (below * constant.recip()), (b - p) / (p + constant)]
            },
            size,
        )
    }

    /// `size` times a `law` that takes a measured and a predicted intensity to their deviance and (b − p)/V(p).
    #[inline(always)]
    fn under(&mut self, law: impl Fn(f64, f64) -> [f64; 2], size: f64) -> Fit {
        const WIDE: usize = 16;
        let roots = self.roots[self.width..].as_chunks::<WIDE>().0;
        let predicted = self.predicted.as_chunks::<WIDE>().0;
        let factors = self.factors.as_chunks_mut::<WIDE>().0;
        let lanes = vectorized(
            #[inline(always)]
            || {
                let mut sums = [[0.0; WIDE]; 2];
                for ((roots, predicted), factors) in roots.iter().zip(predicted).zip(factors) {
                    let mut found = [T::zero(); WIDE];
                    for j in 0..WIDE {
                        let root = roots[j].real_part();
                        let known = |value: f64| select_unpredictable(root.is_nan(), 0.0, value);
                        let [deviance, factor] = law(root * root.abs(), predicted[j].real_part());
                        sums[0][j] += known(deviance);
                        sums[1][j] += known(root * root);
                        found[j] = T::of(size * known(factor));
                    }
                    *factors = found;
                }
                sums
            },
        );
        let [deviance, energy] = lanes.map(|lanes| lanes.iter().sum::<f64>());
        Fit { misfit: 0.5 * size * deviance, energy }
    }
}

impl Gate {
    pub fn at_least(self, floor: f64) -> Self {
        Gate { floor: self.floor.max(floor), ..self }
    }
}
