//! Seeded random numbers.

use crate::linalg::scalar::Scalar;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// The portable generator behind every seed, which a stream's closure also draws from.
pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;

/// The generator of one independent `purpose` of a seed.
pub(crate) fn seeded(seed: u64, purpose: u64) -> Generator {
    let mixed: u64 = Generator::seed_from_u64(seed).random();
    Generator::seed_from_u64(mixed ^ purpose.wrapping_mul(0xD6E8_FEB8_6659_FD93))
}

/// Uniform on `0..count`, drawn as a `u64` so that the pointer width does not matter.
#[inline(always)]
pub(crate) fn index(rng: &mut Generator, count: usize) -> usize {
    // The high half of a product: no division, no loop, and a bias of only count/2⁶⁴.
    ((u128::from(rng.next_u64()) * count as u128) >> 64) as usize
}

pub(crate) fn shuffle<T>(rng: &mut Generator, items: &mut [T]) {
    for last in (1..items.len()).rev() {
        items.swap(last, index(rng, last + 1));
    }
}

/// A standard normal number, E|z|² = 1.
#[inline]
pub(crate) fn normal<S: Scalar>(rng: &mut Generator) -> S {
    let re = rng.sample(StandardNormal);
    if S::PARTS == 1 {
        return S::of(re);
    }
    S::from_parts(re, rng.sample(StandardNormal)).times(std::f64::consts::FRAC_1_SQRT_2)
}

pub(crate) fn normals<S: Scalar>(rng: &mut Generator, len: usize) -> Vec<S> {
    (0..len).map(|_| normal(rng)).collect()
}
