//! The preconditioner for factored problems, which makes their rate independent of the true
//! matrix's condition number: a gradient in U is multiplied by (VᵀV + λI)⁻¹, and likewise for V.
//!
//! Source: Tong, Ma and Chi's scaled subgradient method. The damping λ follows the residual, so
//! that columns which are still noise, or which the matrix does not need, stay tame.

use crate::Scalar;
use crate::linalg::{Factors, add_scaled, gram, symmetric_function};

pub(crate) struct FactorMetric {
    factors: Factors,
    /// Row-major r × r matrices, for the gradient in U and in V.
    scalings: [Vec<f64>; 2],
}

impl FactorMetric {
    /// `level` is the relative residual, which sets the damping.
    pub fn at(factors: Factors, x: &[f64], level: f64) -> Self {
        let [left, right] = factors.views(x);
        let scalings = [right, left].map(|other| {
            let gram = gram(other);
            let size = gram.diag().sum().max(f64::MIN_POSITIVE.sqrt());
            let damping = size / factors.rank as f64 * level;
            symmetric_function(&gram, |value| size / (value.max(0.0) + damping))
                .into_iter()
                .collect()
        });
        FactorMetric { factors, scalings }
    }

    /// The scaled gradient, or without a metric the gradient itself.
    pub fn applied(metric: Option<&Self>, gradient: &[f64]) -> Vec<f64> {
        let mut scaled = gradient.to_vec();
        metric.inspect(|metric| metric.apply(gradient, &mut scaled));
        scaled
    }

    /// Scales one row of a factor that is stored by row; V's rows are numbered after U's.
    #[inline]
    pub fn apply_row<S: Scalar>(&self, row: usize, gradient: &[S], scaled: &mut [S]) {
        let scaling = &self.scalings[usize::from(row >= self.factors.left)];
        for (out, weights) in scaled.iter_mut().zip(scaling.chunks_exact(self.factors.rank)) {
            *out =
                S::of(weights.iter().zip(gradient).map(|(weight, g)| weight * g.real_part()).sum());
        }
    }

    /// Scales a whole gradient. Only a symmetric problem stores its factor by column.
    pub fn apply<S: Scalar>(&self, gradient: &[S], scaled: &mut [S]) {
        let Factors { rank, left, by_column, .. } = self.factors;
        if !by_column {
            let rows = gradient.chunks_exact(rank).zip(scaled.chunks_exact_mut(rank));
            return rows
                .enumerate()
                .for_each(|(row, (gradient, scaled))| self.apply_row(row, gradient, scaled));
        }
        scaled.fill(S::zero());
        for (out, weights) in scaled.chunks_exact_mut(left).zip(self.scalings[0].chunks_exact(rank))
        {
            weights
                .iter()
                .zip(gradient.chunks_exact(left))
                .for_each(|(&weight, column)| add_scaled(weight, column, out));
        }
    }
}
