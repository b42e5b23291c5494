//! Preconditioned L-BFGS, a step at a time. Source: Nocedal and Wright, *Numerical optimization*, 7.2.

use super::{add_scaled, all_finite, inner, norm, scale};
use crate::linalg::scalar::Scalar;
use std::collections::VecDeque;

/// The fraction of the predicted decrease that a step must achieve.
const ARMIJO: f64 = 1e-4;
const MOST_TRIALS: usize = 40;

pub(crate) trait Objective<S> {
    /// Returns the value at x, and writes the gradient.
    fn evaluate(&mut self, x: &[S], gradient: &mut [S]) -> f64;
    /// Applies the inverse of a matrix that resembles the Hessian.
    fn precondition(&self, v: &mut [S]);
    /// The relative rounding of the value.
    fn precision(&self) -> f64;
    fn has_ended(&self) -> bool;

    /// How far to go along a preconditioned gradient, while no secant gives the preconditioner its size.
    fn first_length(&mut self, _x: &[S], _gradient: &[S], _direction: &[S]) -> f64 {
        1.0
    }
    /// Moves x into the feasible set.
    fn project(&self, _x: &mut [S]) {}
    /// Zeroes v where a bound holds x against the gradient.
    fn hold(&self, _x: &[S], _gradient: &[S], _v: &mut [S]) {}
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Step {
    /// With its length, as a fraction of the one that was proposed.
    Taken(f64),
    /// None was worth trying.
    Needless,
    /// None that was tried went downhill.
    Failed,
    /// The run has ended, or the numbers have overflowed.
    Impossible,
}

/// A step s, the change of gradient y that it made, and 1/⟨s, y⟩.
struct Secant<S> {
    step: Vec<S>,
    change: Vec<S>,
    inverse: f64,
}

/// Beside x it keeps three copies of the point, and two for each secant beyond the first.
pub(crate) struct Lbfgs<S> {
    pub value: f64,
    gradient: Vec<S>,
    /// The latest first.
    secants: VecDeque<Secant<S>>,
    most_secants: usize,
    /// ⟨s, y⟩/⟨y, M⁻¹y⟩ of the latest, which gives the preconditioner M its size.
    size: f64,
    spares: Vec<Vec<S>>,
}

impl<S: Scalar> Lbfgs<S> {
    pub fn new(most_secants: usize) -> Self {
        let (gradient, secants, spares) = Default::default();
        Lbfgs { value: f64::NAN, gradient, secants, most_secants, size: 1.0, spares }
    }

    /// Begins on an objective. The secants of an earlier one are kept.
    pub fn begin(&mut self, objective: &mut dyn Objective<S>, x: &[S]) {
        self.gradient.resize(x.len(), S::zero());
        self.value = objective.evaluate(x, &mut self.gradient);
    }

    /// Drops the secants, and says whether there were any.
    pub fn forget(&mut self) -> bool {
        !std::mem::take(&mut self.secants).is_empty()
    }

    fn copy_of(&mut self, values: &[S]) -> Vec<S> {
        let mut copy = self.spares.pop().unwrap_or_default();
        values.clone_into(&mut copy);
        copy
    }

    /// The estimate of the inverse Hessian times the gradient, by the two loops.
    fn uphill(&mut self, objective: &mut dyn Objective<S>, x: &[S]) -> Vec<S> {
        let mut v = self.spares.pop().unwrap_or_default();
        v.clone_from(&self.gradient);
        objective.hold(x, &self.gradient, &mut v);
        let shares = Vec::from_iter(self.secants.iter().map(|secant| {
            let share = secant.inverse * inner(&secant.step, &v);
            add_scaled(-share, &secant.change, &mut v);
            share
        }));
        objective.precondition(&mut v);
        scale(if shares.is_empty() { 1.0 } else { self.size }, &mut v);
        for (secant, share) in self.secants.iter().zip(shares).rev() {
            add_scaled(share - secant.inverse * inner(&secant.change, &v), &secant.step, &mut v);
        }
        objective.hold(x, &self.gradient, &mut v);
        if self.secants.is_empty() {
            scale(objective.first_length(x, &self.gradient, &v), &mut v);
        }
        v
    }

    /// Moves x downhill, unless the slope promises less than `least_gain`.
    pub fn step(
        &mut self,
        objective: &mut dyn Objective<S>,
        x: &mut Vec<S>,
        least_gain: f64,
    ) -> Step {
        if objective.has_ended() || !(self.value.is_finite() && all_finite(&self.gradient)) {
            return Step::Impossible;
        }
        let uphill = self.uphill(objective, x);
        let gain = inner(&self.gradient, &uphill);
        let shortest =
            f64::max(least_gain / gain, 0.5 * objective.precision() * norm(x) / norm(&uphill));
        if !(gain > 0.0 && gain.is_finite() && shortest < 1.0) {
            return if gain.is_finite() { Step::Needless } else { Step::Impossible };
        }
        // The oldest secant is no longer needed, and its room serves the trials.
        if self.secants.len() == self.most_secants {
            self.spares
                .extend(self.secants.pop_back().into_iter().flat_map(|old| [old.step, old.change]));
        }
        let mut trial = self.copy_of(x);
        let mut gradient = self.copy_of(x);
        let mut length = 1.0;
        for _ in 0..MOST_TRIALS {
            add_scaled(-length, &uphill, &mut trial);
            objective.project(&mut trial);
            let value = objective.evaluate(&trial, &mut gradient);
            let is_lower = value < self.value - ARMIJO * length * gain;
            // Close to the minimum the value has too few digits, and the slope decides.
            let is_flatter = inner(&gradient, &uphill).abs() < 0.9 * gain
                && value <= self.value * (1.0 + 1e3 * objective.precision());
            if objective.has_ended() && !is_lower {
                return Step::Impossible;
            } else if (is_lower || is_flatter) && all_finite(&gradient) {
                self.value = value;
                let old_x = std::mem::replace(x, trial);
                let old_gradient = std::mem::replace(&mut self.gradient, gradient);
                self.spares.push(uphill);
                self.learn(objective, x, old_x, old_gradient);
                return Step::Taken(length);
            }
            // The minimum of the parabola through what is known. NaN gives the least factor.
            let excess = value - self.value + length * gain;
            length *= f64::max(0.5 * length * gain / excess, 0.05).min(0.5);
            if length <= shortest {
                break;
            }
            trial.copy_from_slice(x);
        }
        Step::Failed
    }

    /// Keeps the secant from the old point and gradient, if it has positive curvature.
    fn learn(
        &mut self,
        objective: &dyn Objective<S>,
        x: &[S],
        mut step: Vec<S>,
        mut change: Vec<S>,
    ) {
        // Both come out with their signs reversed, which cancels in every use.
        add_scaled(-1.0, x, &mut step);
        add_scaled(-1.0, &self.gradient, &mut change);
        let curvature = inner(&step, &change);
        let mut scaled = self.copy_of(&change);
        objective.precondition(&mut scaled);
        let size = curvature / inner(&change, &scaled);
        self.spares.push(scaled);
        if curvature > 0.0 && size.is_normal() && curvature.is_normal() {
            self.secants.push_front(Secant { step, change, inverse: curvature.recip() });
            self.size = size;
        } else {
            self.spares.extend([step, change]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Rosenbrock;

    impl Objective<f64> for Rosenbrock {
        fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
            let valley = x[1] - x[0] * x[0];
            gradient.copy_from_slice(&[2.0 * (x[0] - 1.0) - 400.0 * x[0] * valley, 200.0 * valley]);
            (x[0] - 1.0).powi(2) + 100.0 * valley * valley
        }
        fn precondition(&self, _: &mut [f64]) {}
        fn precision(&self) -> f64 {
            f64::EPSILON
        }
        fn has_ended(&self) -> bool {
            false
        }
    }

    #[test]
    fn it_follows_a_curved_valley_to_its_minimum() {
        let mut x = vec![-1.2, 1.0];
        let mut lbfgs = Lbfgs::new(5);
        lbfgs.begin(&mut Rosenbrock, &x);
        let steps = (0..1000)
            .take_while(|_| matches!(lbfgs.step(&mut Rosenbrock, &mut x, 1e-25), Step::Taken(_)));
        assert!(steps.count() < 1000 && crate::linalg::distance(&x, &[1.0, 1.0]) < 1e-9);
    }
}
