//! The fast Walsh–Hadamard transform.

use super::ARCH;
use super::lanes::{Lanes, split, split_mut, width};
use pulp::{Simd, WithSimd};

/// Stretches of this many bytes are finished while they sit in the first-level cache.
const LEAF_BYTES: usize = 16 << 10;
/// The most numbers that any register holds.
const MAX_WIDTH: usize = 16;

/// x ← Hx, with Hᵢⱼ = (−1)^popcount(i & j). The length must be a power of two.
pub(crate) fn walsh_hadamard<S: Lanes>(x: &mut [S]) {
    ARCH.dispatch(Transform(x))
}

struct Transform<'a, S>(&'a mut [S]);

impl<S: Lanes> WithSimd for Transform<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) {
        let (x, lanes) = (self.0, width::<S, I>());
        if x.len() < lanes {
            return butterflies::<S, pulp::Scalar>(pulp::Scalar, x, 1);
        }
        let mut signs = [S::zero(); MAX_WIDTH * MAX_WIDTH];
        for (k, sign) in signs[..lanes * lanes].iter_mut().enumerate() {
            let even = ((k / lanes) & (k % lanes)).count_ones() % 2 == 0;
            *sign = if even { S::one() } else { -S::one() };
        }
        let columns = split::<S, I>(&signs[..lanes * lanes]).0;

        let leaf = x.len().min(LEAF_BYTES / size_of::<S>());
        for end in (leaf..=x.len()).step_by(leaf) {
            // Within a register the transform is a small matrix product, which needs no shuffles.
            for chunk in x[end - leaf..end].chunks_exact_mut(lanes) {
                let mut sum = S::splat(simd, S::zero());
                for k in 0..lanes {
                    sum = S::fused(simd, [columns[k], S::splat(simd, chunk[k]), sum]);
                }
                split_mut::<S, I>(chunk).0[0] = sum;
            }
            butterflies::<S, I>(simd, &mut x[end - leaf..end], lanes);
            // Merge depth first, so that each merge finds its parts in the nearest cache.
            let mut done = leaf;
            while done < x.len() {
                let merged = x.len().min(8 * done);
                if end % merged != 0 {
                    break;
                }
                butterflies::<S, I>(simd, &mut x[end - merged..end], done);
                done = merged;
            }
        }
    }
}

/// Finishes the transform of `x`, whose stretches of length `done` are transformed already.
#[inline(always)]
fn butterflies<S: Lanes, I: Simd>(simd: I, x: &mut [S], done: usize) {
    let x = split_mut::<S, I>(x).0;
    let mut stride = done / width::<S, I>();
    while stride < x.len() {
        stride *= match x.len() / stride {
            2 => sweep::<S, I, 2>(simd, x, stride),
            4 => sweep::<S, I, 4>(simd, x, stride),
            _ => sweep::<S, I, 8>(simd, x, stride),
        };
    }
}

/// Applies log₂ `RADIX` stages in registers, and returns `RADIX`.
#[inline(always)]
fn sweep<S: Lanes, I: Simd, const RADIX: usize>(
    simd: I,
    x: &mut [S::Vector<I>],
    stride: usize,
) -> usize {
    for group in x.chunks_exact_mut(RADIX * stride) {
        for j in 0..stride {
            let mut v = [group[j]; RADIX];
            for k in 1..RADIX {
                v[k] = group[j + k * stride];
            }
            for half in [1, 2, 4] {
                for k in 0..RADIX {
                    if half < RADIX && k & half == 0 {
                        let (p, q) = (v[k], v[k + half]);
                        (v[k], v[k + half]) = (S::plus(simd, p, q), S::minus(simd, p, q));
                    }
                }
            }
            for k in 0..RADIX {
                group[j + k * stride] = v[k];
            }
        }
    }
    RADIX
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Scalar;
    use crate::linalg::random;

    fn matches_definition<S: Scalar>() {
        for power in 0..=17 {
            let n = 1usize << power;
            let x = random::normals::<S>(&mut random::seeded(2, power), n);
            for path in crate::kernels::available() {
                let mut y = x.clone();
                path.dispatch(Transform(&mut y));
                for i in (0..n).step_by(n / 23 + 1) {
                    let sign =
                        |j: usize| if (i & j).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
                    let row: f64 = (0..n).map(|j| sign(j) * x[j].real_part()).sum();
                    let error = (y[i].real_part() - row).abs();
                    assert!(error <= 4.0 * S::PRECISION * n as f64, "{path:?}, n = {n}, row {i}");
                }
            }
        }
    }

    #[test]
    fn every_instruction_set_matches_the_matrix() {
        matches_definition::<f32>();
        matches_definition::<f64>();
    }
}
