//! All products between a few short vectors.

use super::ARCH;
use super::lanes::{Lanes, split, width};
use pulp::{Simd, WithSimd};

/// Vectors on each side of a tile, whose products share their loads.
const TILE: usize = 4;

/// Adds Σ aᵢbᵢ to `gram[j·n + k]` for k ≤ j, where a and b are vectors j and k of the n that lie
/// `stride` apart in `vectors`. Each holds `len` numbers and then zeros to a whole cache line.
pub(crate) fn add_gram<S: Lanes>(vectors: &[S], (len, stride): (usize, usize), gram: &mut [S]) {
    ARCH.dispatch(Gram { vectors, len, stride, gram })
}

struct Gram<'a, S> {
    vectors: &'a [S],
    len: usize,
    stride: usize,
    gram: &'a mut [S],
}

impl<S: Lanes> WithSimd for Gram<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) {
        // AVX-512 has twice the registers.
        if size_of::<S::Vector<I>>() == 64 {
            self.by_tiles::<I, 6>(simd)
        } else {
            self.by_tiles::<I, TILE>(simd)
        }
    }
}

impl<S: Lanes> Gram<'_, S> {
    #[inline(always)]
    fn by_tiles<I: Simd, const HEIGHT: usize>(self, simd: I) {
        let n = self.vectors.len() / self.stride;
        let registers = self.len.div_ceil(width::<S, I>());
        // Past the last vector a tile repeats it, and those products are dropped.
        let vector =
            |j: usize| &split::<S, I>(&self.vectors[j.min(n - 1) * self.stride..]).0[..registers];
        for top in (0..n).step_by(HEIGHT) {
            let mut rows = [vector(top); HEIGHT];
            for (j, row) in rows.iter_mut().enumerate() {
                *row = vector(top + j);
            }
            for left in (0..n.min(top + HEIGHT)).step_by(TILE) {
                let columns = [vector(left), vector(left + 1), vector(left + 2), vector(left + 3)];
                let mut sums = [[S::splat(simd, S::zero()); TILE]; HEIGHT];
                for at in 0..registers {
                    for j in 0..HEIGHT {
                        for k in 0..TILE {
                            sums[j][k] = S::fused(simd, [rows[j][at], columns[k][at], sums[j][k]]);
                        }
                    }
                }
                for (j, sums) in (top..n).zip(sums) {
                    for (k, sum) in (left..=j).zip(sums) {
                        self.gram[j * n + k] += S::total(simd, sum);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn every_instruction_set_matches_plain_loops() {
        let (n, len, stride) = (7, 21, 32);
        let mut vectors = random::normals::<f64>(&mut random::seeded(3, 0), n * stride);
        vectors.chunks_mut(stride).for_each(|vector| vector[len..].fill(0.0));
        for path in crate::kernels::available() {
            let mut gram = vec![1.0; n * n];
            path.dispatch(Gram { vectors: &vectors, len, stride, gram: &mut gram });
            for (j, k) in (0..n * n).map(|at| (at / n, at % n)) {
                let product: f64 =
                    (0..len).map(|i| vectors[j * stride + i] * vectors[k * stride + i]).sum();
                assert!(
                    (gram[j * n + k] - 1.0 - if k <= j { product } else { 0.0 }).abs() < 1e-13,
                    "{path:?}"
                );
            }
        }
    }
}
