//! The full prox-linear subproblem, min (1/m)·Σ wᵢ|cᵢ + ⟨gᵢ, y − x⟩| + r(y) + ‖y − v‖²/(2α).
//!
//! Its dual is smooth on the box |sᵢ| ≤ wᵢ, with y = prox(v − (α/m)·Σ sᵢgᵢ). Accelerated projected
//! ascent takes one parallel pass an iteration, and keeps its multipliers for the next subproblem.

use crate::Regularizer;
use crate::linalg::random;
use crate::linalg::scalar::Element;
use crate::linalg::support::Support;
use crate::linalg::{distance, norm, top_eigenpairs};
use crate::samples::Samples;
use crate::samples::pass::{Visit, each, scan};

const MOST_ITERATIONS: usize = 2000;

pub(super) struct LinearizedSolver<'a, D> {
    data: &'a D,
    regularizer: &'a Regularizer,
    /// Each sample's multiplier, and the one before it.
    multipliers: Vec<[f64; 2]>,

    pub passes: u64,
}

impl<'a, D: Samples> LinearizedSolver<'a, D> {
    pub fn new(data: &'a D, regularizer: &'a Regularizer) -> Self {
        LinearizedSolver { data, regularizer, multipliers: vec![[0.0; 2]; data.count()], passes: 0 }
    }

    /// Writes the minimizer to y. Returns the linearized loss there, and whether y is accurate:
    /// good to about ‖y − x‖², which is what quadratic convergence needs.
    pub fn solve(
        &mut self,
        (x, loss): (&[D::Number], f64),
        centre: &[D::Number],
        step: f64,
        y: &mut [D::Number],
    ) -> (f64, bool) {
        let (data, share) = (self.data, (self.data.count() as f64).recip());

        let (mut sum, mut change) = (x.to_vec(), x.to_vec());
        let [size, padding] = scan(
            data,
            (x, None),
            &mut sum,
            &mut self.multipliers,
            &each(|Visit { local, .. }, s| {
                (s[0], [share * local.prediction.abs(), 0.25 * share * local.gradient_squared])
            }),
        );
        self.passes += 1;
        // Each multiplier's step is scaled by its gradient. Unpadded, the tiny gradients would
        // dominate, and they are where the linearization is worst.
        let smoothness = 1.1 * step * share * self.overlap(x, padding);
        let rounding = 16.0 * D::Number::PRECISION;
        let (mut older_sum, mut older_y, mut streak, mut gap) =
            (sum.clone(), x.to_vec(), 0.0, f64::INFINITY);
        let mut model = loss;
        for _ in 0..MOST_ITERATIONS {
            let momentum = streak / (streak + 3.0);
            Support::All.update(&mut older_sum, &sum, centre, |older, sum, v| {
                v - (sum + (sum - older).times(momentum)).times(step * share)
            });
            y.copy_from_slice(&older_sum);
            self.regularizer.prox(step, y, Support::All);
            Support::All.update(&mut change, y, x, |_, y, x| y - x);
            std::mem::swap(&mut sum, &mut older_sum);
            let [new_model, dual] = scan(
                data,
                (x, Some(&change)),
                &mut sum,
                &mut self.multipliers,
                &each(|Visit { index, local, along }, s| {
                    let weight = data.outer(index).slope(1.0);
                    let (residual, ahead) = (local.value + along, s[0] + momentum * (s[0] - s[1]));
                    let ascent = if residual == 0.0 {
                        0.0
                    } else {
                        residual / (smoothness * (local.gradient_squared + padding))
                    };
                    *s = [(ahead + ascent).clamp(-weight, weight), s[0]];
                    let loss = weight * residual.abs();
                    (s[0], [share * loss, share * (loss - s[0] * residual)])
                }),
            );
            self.passes += 1;
            streak = if dual <= gap { streak + 1.0 } else { 0.5 * streak };
            (model, gap) = (new_model, dual);
            let (length, extent) = (norm(&change), norm(x).max(norm(y)));

            let relative = (length / extent).min(1.0);

            // The gap speaks of the new multipliers, so it holds only if their own point is y too.
            Support::All.update(&mut change, &sum, centre, |_, sum, v| v - sum.times(step * share));
            self.regularizer.prox(step, &mut change, Support::All);
            let drift = distance(y, &older_y).max(distance(y, &change));
            let settled = drift <= 0.01 * relative * length + rounding * extent;
            let stake = (loss - model).abs() + length * length / step;
            if !gap.is_finite()
                || (settled && gap <= stake * (10.0 * relative).min(0.01) + rounding * size)
            {
                return (model, gap.is_finite());
            }
            older_y.copy_from_slice(y);
        }
        (model, false)
    }

    /// The largest eigenvalue of Σ gᵢgᵢᵀ/(‖gᵢ‖² + padding), which limits the ascent's step.
    fn overlap(&mut self, x: &[D::Number], padding: f64) -> f64 {
        let top =
            top_eigenpairs(x.len(), 1, (0.1, 20), &mut random::seeded(0, 0), &mut |v, out| {
                self.passes += 1;
                scan(
                    self.data,
                    (x, Some(v)),
                    out,
                    &mut [],
                    &each(|Visit { local, along, .. }, _| {
                        (
                            if along == 0.0 {
                                0.0
                            } else {
                                along / (local.gradient_squared + padding)
                            },
                            [0.0; 2],
                        )
                    }),
                );
            });
        top[0].0.max(0.5)
    }
}
