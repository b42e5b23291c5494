//! Gauss–Newton on a chosen set of samples.

use super::Recoverable;
use super::metric::Metric;
use crate::linalg::{add_scaled, all_finite, inner, norm, sampled_quantile, scale};
use crate::pass::{Visit, scan};
use crate::scalar::Element;
use crate::support::Support;

/// Inliers lie within this many standard deviations.
const INLIER_WIDTH: f64 = 3.5;

/// Σ (cᵢ/row scaleᵢ)² over the inliers.
pub(super) struct LeastSquares<'a, D> {
    data: &'a D,
    pub inliers: Vec<bool>,
    pub passes: u64,
}

impl<'a, D: Recoverable> LeastSquares<'a, D> {
    pub fn new(data: &'a D, inliers: Vec<bool>) -> Self {
        LeastSquares { data, inliers, passes: 0 }
    }

    fn weight(data: &D, i: usize) -> f64 {
        Some(data.row_scale(i).recip()).filter(|weight| weight.is_finite()).unwrap_or(0.0)
    }

    /// Chooses as inliers the samples that look like one normal population around zero at x.
    /// Returns its standard deviation over the mean size of a prediction.
    pub fn select(&mut self, x: &[D::Number], freedom: usize) -> f64 {
        let (data, mut residuals) = (self.data, vec![0.0; self.inliers.len()]);
        let [signal, informative] =
            scan(data, (x, None), &mut [], &mut residuals, |Visit { index, local, .. }, slot| {
                let weight = Self::weight(data, index);
                *slot = if weight > 0.0 { (local.value * weight).abs() } else { f64::NAN };
                (0.0, [local.prediction.abs() * weight, f64::from(weight > 0.0)])
            });
        self.passes += 1;
        let level = super::gate::quantile_level(freedom, residuals.len());
        let mut deviation =
            sampled_quantile(residuals.len(), level, |i| residuals[i]) / (1.25 * level);
        for _ in 0..8 {
            let within = residuals.iter().copied().filter(|&r| r <= INLIER_WIDTH * deviation);
            let (count, squares) =
                within.fold((0, 0.0), |(count, squares), r| (count + 1, squares + r * r));
            deviation = (squares / usize::saturating_sub(count, freedom).max(1) as f64).sqrt();
        }
        self.inliers
            .iter_mut()
            .zip(residuals)
            .for_each(|(inlier, r)| *inlier = r <= INLIER_WIDTH * deviation);
        deviation * informative / signal
    }

    /// One Gauss–Newton step, of at most `passes` passes. Returns its relative length.
    pub fn step(&mut self, x: &mut [D::Number], level: f64, passes: u64) -> f64 {
        let (data, mut gradient) = (self.data, x.to_vec());
        scan(
            data,
            (x, None),
            &mut gradient,
            &mut self.inliers,
            |Visit { index, local, .. }, &mut inlier| {
                let weight = Self::weight(data, index);
                (if inlier { -local.value * weight * weight } else { 0.0 }, [0.0; 2])
            },
        );
        self.passes += 1;
        let mut moved = self.solve_normal(x, gradient, level, (1e-3, passes));
        let length = norm(&moved) / norm(x);
        add_scaled(1.0, x, &mut moved);
        if all_finite(&moved) {
            x.copy_from_slice(&moved);
        }
        length
    }

    /// Whether the inliers' Jacobian at x is blind to nothing but the problem's symmetries: a random
    /// direction loses all that they see, and what is left must not change the answer.
    pub fn has_full_rank(&mut self, x: &[D::Number], mut direction: Vec<D::Number>) -> bool {
        let precision = D::Number::PRECISION;
        let (before, mut image) = (norm(&direction), x.to_vec());
        self.apply_normal(x, &direction, &mut image);
        // Damping at full strength: a column that has shrunk to nothing is not an unknown to pin down.
        let seen = self.solve_normal(x, image, 1e-2, (precision.powf(0.6), 400));
        add_scaled(-1.0, &seen, &mut direction);
        let left = norm(&direction);
        if left <= precision.powf(0.3) * before.min(100.0) {
            return true;
        }
        let nudge = precision.powf(0.3);
        scale(nudge * norm(x) / left, &mut direction);
        add_scaled(1.0, x, &mut direction);
        self.data.separation(x, &direction) <= precision.powf(0.2) * nudge
    }

    /// out = JᵀW²J·v.
    fn apply_normal(&mut self, x: &[D::Number], v: &[D::Number], out: &mut [D::Number]) {
        let data = self.data;
        scan(
            data,
            (x, Some(v)),
            out,
            &mut self.inliers,
            |Visit { index, along, .. }, &mut inlier| {
                let weight = Self::weight(data, index);
                (if inlier { along * weight * weight } else { 0.0 }, [0.0; 2])
            },
        );
        self.passes += 1;
    }

    /// Preconditioned conjugate gradients for JᵀW²J·z = `residual`.
    fn solve_normal(
        &mut self,
        x: &[D::Number],
        mut residual: Vec<D::Number>,
        level: f64,
        (tolerance, passes): (f64, u64),
    ) -> Vec<D::Number> {
        let metric = Metric::at(self.data.factors(), x, level);
        let [mut solution, mut direction, mut work] =
            [(); 3].map(|()| vec![Element::of(0.0); x.len()]);
        let (mut energy, mut goal) = (f64::INFINITY, None);
        for _ in 0..passes {
            match &metric {
                Some(metric) => metric.apply(&residual, &mut work),
                None => work.copy_from_slice(&residual),
            }
            let previous = std::mem::replace(&mut energy, inner(&residual, &work));
            if !(energy > *goal.get_or_insert(tolerance * tolerance * energy) && energy.is_finite())
            {
                break;
            }
            Support::All.update(&mut direction, &work, &work, |old, new, _| {
                new + old.times(energy / previous)
            });
            self.apply_normal(x, &direction, &mut work);
            let length = energy / inner(&direction, &work);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(length, &direction, &mut solution);
            add_scaled(-length, &work, &mut residual);
        }
        solution
    }
}
