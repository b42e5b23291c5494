//! One line's step: a small robust regression on the other factor.

use crate::kernels::{Simd, WithSimd, dispatch_for};

use crate::solve::noise::{Psi, Rho};

/// Close to the absolute loss: a wider one is carried off by a quarter of outliers on one side.
pub(super) const HUBER: Rho = Rho::Huber { kink: 0.7 };

/// A line's scale s follows the mean of min(|r|, s) over this, which for normal noise makes it the standard
/// deviation. It can grow by half in a sweep, so a line that lags is not left behind.
pub(super) const CLIPPED_MEAN: f64 = 0.63;

#[inline(always)]
pub(super) fn clipped(residual: f64, scale: f64) -> f64 {
    residual.abs().min(scale) * (1.0 / CLIPPED_MEAN)
}

/// The loss's slope at a vector of scales.
#[derive(Clone, Copy)]
pub(super) struct Shape<V> {
    pub psi: Psi<V>,
    pub scale: V,
}

impl<V: Copy> Shape<V> {
    #[inline(always)]
    pub fn splat<I: Simd<f64s = V>>(simd: I, psi: Psi<f64>, scale: f64) -> Self {
        let Psi { reach, top, fall } = psi;
        let psi = Psi {
            reach: simd.splat_f64s(reach),
            top: simd.splat_f64s(top),
            fall: simd.splat_f64s(fall),
        };
        Shape { psi, scale: simd.splat_f64s(scale) }
    }

    /// [`Psi::at`] the residuals. Their clipped sizes are added to `sizes`.
    #[inline(always)]
    pub fn pull<I: Simd<f64s = V>>(self, simd: I, residuals: V, sizes: &mut V) -> V {
        let Psi { reach, top, fall } = self.psi;
        *sizes = simd.add_f64s(*sizes, simd.min_f64s(simd.abs_f64s(residuals), self.scale));
        let held = simd.max_f64s(simd.min_f64s(residuals, reach), simd.neg_f64s(reach));
        let left = simd.negate_mul_add_e_f64s(fall, simd.mul_f64s(held, held), top);
        let left = simd.min_f64s(left, simd.splat_f64s(1.0));
        simd.mul_f64s(held, simd.mul_f64s(left, left))
    }
}

/// Writes ψ of each residual, and returns the sum of their [`clipped`] sizes.
#[inline]
pub(super) fn pulls(psi: Psi<f64>, scale: f64, residuals: &[f64], out: &mut [f64]) -> f64 {
    dispatch_for(size_of_val(out), Pulls { psi, scale, residuals, out })
}

struct Pulls<'a> {
    psi: Psi<f64>,
    scale: f64,
    residuals: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for Pulls<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) -> f64 {
        let Pulls { psi, scale, residuals, out } = self;
        let (vectors, rest) = I::as_simd_f64s(residuals);
        let (out, out_rest) = I::as_mut_simd_f64s(out);
        let shape = Shape::splat(simd, psi, scale);
        let mut sizes = simd.splat_f64s(0.0);
        for (out, &residual) in out.iter_mut().zip(vectors) {
            *out = shape.pull(simd, residual, &mut sizes);
        }
        let mut total = simd.reduce_sum_f64s(sizes) / CLIPPED_MEAN;
        for (out, &residual) in out_rest.iter_mut().zip(rest) {
            *out = psi.at(residual);
            total += clipped(residual, scale);
        }
        total
    }
}

/// How the lines of one side are stepped.
pub(super) struct Rule {
    /// The slope of the loss, and that of the lines which are astray.
    pub slopes: [Psi<f64>; 2],
    /// No line's scale is below this.
    pub noise: f64,
    /// A line whose scale is above this has not found its basin. It keeps Huber's loss, for a wide
    /// taper would leave it content between its inliers and its outliers.
    pub astray: f64,
    /// Each column's penalty is ½·ridge·(value − centre)². An infinite ridge holds the column still.
    pub ridge: Vec<f64>,
    pub centre: Vec<f64>,
    pub non_negative: bool,
}

impl Rule {
    #[inline(always)]
    pub fn psi_at(&self, scale: f64) -> Psi<f64> {
        self.slopes[usize::from(scale > self.astray)].scaled(scale)
    }

    /// Adds the penalty to the lower triangle of a line's Gram matrix, and factors that in place as
    /// LDLᵀ, with 1/D on the diagonal. Under the constraint it is only made whole.
    pub fn prepare(&self, gram: &mut [f64]) {
        /// Keeps a direction that no entry sees where it is.
        const DAMPING: f64 = 1e-12;
        let width = self.ridge.len();
        for (k, ridge) in self.ridge.iter().enumerate() {
            gram[k * (width + 1)] += DAMPING * gram[k * (width + 1)] + ridge + f64::MIN_POSITIVE;
        }
        for i in 0..width {
            let (above, row) = gram.split_at_mut(i * width);
            for j in 0..i {
                if self.non_negative {
                    above[j * width + i] = row[j];
                } else {
                    row[j] -=
                        row[..j].iter().zip(&above[j * width..]).map(|(a, b)| a * b).sum::<f64>();
                }
            }
            for j in (0..i).filter(|_| !self.non_negative) {
                let factor = row[j] * above[j * (width + 1)];
                row[i] -= factor * row[j];
                row[j] = factor;
            }
            row[i] = if row[i] > 0.0 { row[i].recip() } else { 0.0 };
        }
    }

    /// Moves a line downhill, given its prepared matrix and its entries' Σψ·partner. That becomes the step.
    #[inline]
    pub fn step(&self, matrix: &[f64], pull: &mut [f64], line: &mut [f64]) {
        let width = line.len();
        for k in (0..width).filter(|&k| self.ridge[k].is_finite()) {
            pull[k] -= self.ridge[k] * (line[k] - self.centre[k]);
        }
        if self.non_negative {
            // One round of coordinate descent, each step of which changes the later pulls.
            for (k, row) in matrix.chunks_exact(width).enumerate() {
                let step = (pull[k] * row[k]).max(-line[k]);
                pull[k] = step;
                pull[k + 1..]
                    .iter_mut()
                    .zip(&row[k + 1..])
                    .for_each(|(pull, coupling)| *pull -= coupling * step);
            }
        } else {
            for (i, row) in matrix.chunks_exact(width.max(1)).enumerate() {
                pull[i] -= row[..i].iter().zip(&*pull).map(|(a, b)| a * b).sum::<f64>();
            }
            (0..width).for_each(|i| pull[i] *= matrix[i * (width + 1)]);
            for (i, row) in matrix.chunks_exact(width.max(1)).enumerate().rev() {
                let known = pull[i];
                pull[..i].iter_mut().zip(row).for_each(|(pull, factor)| *pull -= factor * known);
            }
        }
        line.iter_mut().zip(&*pull).for_each(|(value, step)| *value += step);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stepped(ridge: [f64; 3], non_negative: bool) -> [f64; 3] {
        let rule = Rule {
            slopes: [Rho::SQUARES.psi(); 2],
            noise: 1.0,
            astray: 1.0,
            ridge: ridge.into(),
            centre: vec![0.0; 3],
            non_negative,
        };
        let mut gram = [4.0, 0.0, 0.0, 2.0, 5.0, 0.0, 1.0, 3.0, 6.0];
        let mut line = [0.0; 3];
        rule.prepare(&mut gram);
        rule.step(&gram, &mut [3.0, 1.0, 13.0], &mut line);
        line.map(|value| (value * 1e6).round() / 1e6)
    }

    #[test]
    fn a_step_solves_the_normal_equations_of_the_columns_that_may_move() {
        assert_eq!(stepped([0.0; 3], false), [1.0, -2.0, 3.0]);
        assert_eq!(stepped([0.0, f64::INFINITY, 1.0], false), [0.296296, 0.0, 1.814815]);
        assert_eq!(stepped([0.0; 3], true), [0.75, 0.0, 2.041667]);
    }
}
