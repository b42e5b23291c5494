//! The prox-linear step on a vector residual: the y that minimizes ‖c + J(y − x)‖ + r(y) + ‖y − v‖²/(2α).
//!
//! It is y(u) = prox(v − αJᵀu) at the u of the unit ball that maximizes the concave dual, whose gradient is
//! c + J(y(u) − x). The prox is affine on pieces, with a diagonal slope D, and on each piece the dual is a
//! quadratic with the Hessian −αJDJᵀ. Newton's method maximizes that over the ball, and goes towards the
//! maximizer for as long as the dual rises. Once it is on the right piece it is exact.

use crate::linalg::support::Support;
use crate::linalg::{
    add_scaled, careful_norm, decreasing_root, diagonalize, distance, inner, norm,
};
use crate::{Real, Regularizer};

/// A few are enough, but for a ball constraint, whose prox is curved.
const MOST_ITERATIONS: usize = 200;

/// c, J by rows, x, α and r.
pub(super) struct Subproblem<'a, T> {
    pub residual: &'a [T],
    pub jacobian: &'a [T],
    pub x: &'a [T],
    pub step: f64,
    pub regularizer: &'a Regularizer,
}

/// The room for a step, so that none allocates.
pub(super) struct Dual<T> {
    u: Vec<f64>,
    newton: Vec<f64>,
    trial: Vec<f64>,
    /// At the last u that was evaluated: v − αJᵀu, its prox y, and the dual's gradient.
    before: Vec<T>,
    y: Vec<T>,
    gradient: Vec<f64>,
    /// The Hessian's eigenvalues, on a diagonal, and its eigenvectors.
    values: Vec<f64>,
    axes: Vec<f64>,
}

impl<T: Real> Dual<T> {
    /// For residuals of length `len` in `dim` unknowns.
    pub fn new(len: usize, dim: usize) -> Self {
        let [u, newton, trial, gradient, values, axes] =
            [len, len, len, len, len * len, len * len].map(|len| vec![0.0; len]);
        Dual {
            u,
            newton,
            trial,
            before: vec![T::zero(); dim],
            y: vec![T::zero(); dim],
            gradient,
            values,
            axes,
        }
    }

    /// Replaces the centre v by the step.
    pub fn solve(&mut self, problem: &Subproblem<'_, T>, v: &mut [T]) {
        self.u.fill(0.0);
        self.evaluate(problem, v, 0.0);
        for _ in 0..MOST_ITERATIONS {
            self.aim(problem);
            let length = match problem.regularizer.is_none() {
                true => 1.0,
                false => decreasing_root(0.0, 1.0, |length| self.evaluate(problem, v, length)),
            };
            self.evaluate(problem, v, length);
            let moved = distance(&self.u, &self.trial);
            self.u.copy_from_slice(&self.trial);
            if problem.regularizer.is_none()
                || moved.is_nan()
                || moved <= 4.0 * T::PRECISION * norm(&self.u)
            {
                break;
            }
        }
        v.copy_from_slice(&self.y);
    }

    /// Goes that part of the way from u to Newton's point, and returns the dual's slope along the way there.
    fn evaluate(&mut self, problem: &Subproblem<'_, T>, v: &[T], length: f64) -> f64 {
        let rows = problem.jacobian.chunks_exact(v.len());
        self.before.copy_from_slice(v);
        for (k, row) in rows.clone().enumerate() {
            self.trial[k] = if length == 0.0 {
                self.u[k]
            } else {
                self.u[k] + length * (self.newton[k] - self.u[k])
            };
            add_scaled(-problem.step * self.trial[k], row, &mut self.before);
        }
        self.y.copy_from_slice(&self.before);
        problem.regularizer.prox(problem.step, &mut self.y, Support::All);
        let mut slope = 0.0;
        for (k, row) in rows.enumerate() {
            let moves = self.y.iter().zip(problem.x).map(|(y, x)| y.real_part() - x.real_part());
            let change: f64 = row.iter().zip(moves).map(|(entry, by)| entry.real_part() * by).sum();
            self.gradient[k] = problem.residual[k].real_part() + change;
            slope += self.gradient[k] * (self.newton[k] - self.u[k]);
        }
        slope
    }

    /// Finds Newton's point from u, which was evaluated last.
    fn aim(&mut self, problem: &Subproblem<'_, T>) {
        let Dual { u, newton, trial: pull, before, y, gradient, values, axes } = self;
        let len = u.len();
        values.fill(0.0);
        for j in 0..y.len() {
            let slope = problem.step * problem.regularizer.prox_slope(problem.step, j, before, y);
            let entry = |k: usize| problem.jacobian[k * y.len() + j].real_part();
            values
                .iter_mut()
                .enumerate()
                .for_each(|(at, sum)| *sum += slope * entry(at / len) * entry(at % len));
        }
        diagonalize(values, axes, len);
        let stiffness = |a: usize| values[a * (len + 1)].max(0.0);
        let axis = |a: usize| &axes[a * len..][..len];
        (0..len)
            .for_each(|a| pull[a] = inner(axis(a), gradient) + stiffness(a) * inner(axis(a), u));
        // Along the axes the maximizer is pull/(stiffness + λ), for the least λ ≥ 0 that keeps it in the ball.
        let along = |a: usize, shift: f64| {
            if pull[a] == 0.0 { 0.0 } else { pull[a] / (stiffness(a) + shift) }
        };
        let shift = decreasing_root(0.0, norm(pull), |shift| {
            1.0 - careful_norm((0..len).map(|a| along(a, shift))).recip()
        });
        newton.fill(0.0);
        (0..len).for_each(|a| add_scaled(along(a, shift), axis(a), newton));
    }
}
