//! A probe's modes and its intensity.

use crate::kernels::{dot, vectorized};
use crate::linalg::scalar::Element;
use crate::linalg::{norm, scale};
use crate::{Complex, Real, Scalar};

/// Σ|Pₘ|² at each of a window's `len` pixels.
pub(super) fn light<T: Real>(probe: &[Complex<T>], len: usize) -> Vec<T> {
    let mut light = Vec::from_iter(probe[..len].iter().map(Complex::norm_sqr));
    for mode in probe.chunks_exact(len).skip(1) {
        light.iter_mut().zip(mode).for_each(|(sum, z)| *sum += z.norm_sqr());
    }
    light
}

pub(super) fn largest<T: Real>(values: impl Iterator<Item = T>) -> f64 {
    values.fold(T::zero(), |most, value| if value > most { value } else { most }).real_part()
}

/// The largest squared modulus in some runs of pixels.
pub(super) fn peak<'z, T: Real>(runs: impl Iterator<Item = &'z [Complex<T>]>) -> f64 {
    const LANES: usize = 16;
    let lanes = vectorized(
        #[inline(always)]
        || {
            let mut lanes = [T::zero(); LANES];
            let mut raise = |pixels: &[Complex<T>]| {
                for (most, z) in lanes.iter_mut().zip(pixels) {
                    *most = if z.norm_sqr() > *most { z.norm_sqr() } else { *most };
                }
            };
            for run in runs {
                let (whole, rest) = run.as_chunks::<LANES>();
                whole.iter().for_each(|pixels| raise(pixels));
                raise(rest);
            }
            lanes
        },
    );
    largest(lanes.into_iter())
}

/// The centre of the light, as (line, place).
pub(super) fn centroid<T: Real>(probe: &[Complex<T>], [lines, len]: [usize; 2]) -> [f64; 2] {
    let mut sums = [0.0; 3];
    for (at, value) in light(probe, lines * len).into_iter().enumerate() {
        let terms = [(at / len) as f64, (at % len) as f64, 1.0];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term * value.real_part());
    }
    [sums[0] / sums[2], sums[1] / sums[2]]
}

/// Adds a quadratic phase, which reaches `phase` at the light's root-mean-square radius.
pub(super) fn defocus<T: Real>(probe: &mut [Complex<T>], window: [usize; 2], phase: f64)
where
    Complex<T>: Scalar,
{
    let centre = centroid(probe, window);
    let squared = |at: usize| {
        ((at / window[1] % window[0]) as f64 - centre[0]).powi(2)
            + ((at % window[1]) as f64 - centre[1]).powi(2)
    };
    let spread = probe.iter().enumerate().map(|(at, z)| z.squared() * squared(at)).sum::<f64>()
        / norm(probe).powi(2);
    for (at, z) in probe.iter_mut().enumerate().filter(|_| spread > 0.0) {
        *z *= Complex::cis(phase * squared(at) / spread).convert::<Complex<T>>();
    }
}

/// The probe that gives the same far-field patterns at negated positions: each mode turned by half a circle about the
/// window's middle, and conjugated.
pub(super) fn twin<T: Real>(probe: &[Complex<T>], len: usize) -> Vec<Complex<T>> {
    probe.chunks_exact(len).flat_map(|mode| mode.iter().rev().map(Complex::conj)).collect()
}

/// The size of two modes' inner product, over the product of their sizes.
pub(super) fn likeness<T: Real>(first: &[Complex<T>], second: &[Complex<T>]) -> f64
where
    Complex<T>: Scalar,
{
    let [first_size, second_size] = [first, second].map(norm);
    let term = |(a, b): (&Complex<T>, &Complex<T>)| {
        (a.convert::<Complex<f64>>() / first_size).conj()
            * (b.convert::<Complex<f64>>() / second_size)
    };
    first.iter().zip(second).map(term).sum::<Complex<f64>>().norm()
}

/// Whether a mode's phase rises away from its centre, as behind a focus.
pub(super) fn is_diverging<T: Real>(mode: &[Complex<T>], window: [usize; 2]) -> bool {
    let centre = centroid(mode, window);
    let outflow = |at: usize| {
        let step = |stride: usize| (mode[at - stride].conj() * mode[at]).im.real_part();
        step(window[1]) * ((at / window[1]) as f64 - centre[0])
            + step(1) * ((at % window[1]) as f64 - centre[1])
    };
    (window[1]..mode.len()).map(outflow).sum::<f64>() >= 0.0
}

/// Appends faint modes up to `modes`: the first times powers of the coordinates, which is what
/// vibration and an extended source add to a beam.
pub(super) fn add_modes<T: Real>(probe: &mut Vec<Complex<T>>, window: [usize; 2], modes: usize)
where
    Complex<T>: Scalar,
{
    /// A new mode's amplitude beside the first.
    const FAINT: f64 = 0.15;
    let (len, centre) = (window[0] * window[1], centroid(probe, window));
    probe.truncate(modes * len);
    let powers =
        (0..).flat_map(|degree: i32| (0..=degree).map(move |first| [first, degree - first]));
    for powers in powers.take(modes).skip(probe.len() / len) {
        let factor = |at: usize| {
            let place = [at / window[1], at % window[1]];
            (0..2)
                .map(|axis| {
                    ((place[axis] as f64 - centre[axis]) / window[axis] as f64).powi(powers[axis])
                })
                .product::<f64>()
        };
        let mut mode = Vec::from_iter((0..len).map(|at| probe[at].times(factor(at))));
        let ratio = FAINT * norm(&probe[..len]) / norm(&mode);
        scale(if ratio.is_finite() { ratio } else { 0.0 }, &mut mode);
        probe.extend(mode);
    }
}

/// Mixes the modes, which changes no pattern, until they are orthogonal and the strongest is first.
pub(super) fn orthogonalize<T: Real>(probe: &mut [Complex<T>], len: usize)
where
    Complex<T>: Scalar,
{
    /// Jacobi's rotations converge quadratically.
    const SWEEPS: usize = 8;
    let modes = probe.len() / len;
    let pairs = (0..modes).flat_map(|first| (first + 1..modes).map(move |second| (first, second)));
    for (first, second) in pairs.cycle().take(SWEEPS * modes * (modes - 1) / 2) {
        let (a, b) = probe.split_at_mut(second * len);
        let (a, b) = (&mut a[first * len..][..len], &mut b[..len]);
        let overlap: Complex<f64> = dot(&Vec::from_iter(a.iter().map(Complex::conj)), b).convert();
        let angle = 0.5 * f64::atan2(2.0 * overlap.norm(), norm(a).powi(2) - norm(b).powi(2));
        let sine: Complex<T> = Complex::from_polar(angle.sin(), -overlap.arg()).convert();
        for (a, b) in a.iter_mut().zip(b) {
            (*a, *b) = (a.times(angle.cos()) + *b * sine, b.times(angle.cos()) - *a * sine.conj());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn orthogonal_modes_give_the_same_light_and_come_strongest_first() {
        let mut probe: Vec<Complex<f64>> = random::normals(&mut random::seeded(2, 0), 18);
        let before = light(&probe, 6);
        orthogonalize(&mut probe, 6);
        assert!(light(&probe, 6).iter().zip(before).all(|(a, b)| (a - b).abs() < 1e-12));
        for [a, b] in [[0, 6], [0, 12], [6, 12]].map(|pair| pair.map(|at| &probe[at..at + 6])) {
            assert!(
                a.iter().zip(b).map(|(a, b)| a.conj() * b).sum::<Complex<f64>>().norm() < 1e-12
            );
            assert!(norm(a) > norm(b));
        }
    }
}
