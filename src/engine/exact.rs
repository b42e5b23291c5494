//! The proximal models' step: the problem's closed form, or an iteration that needs only ∇c.
//!
//! Let y(s) minimize s·c(y) + r(y) + ‖y − v‖²/(2α). It is unique while |s|·αη < 1, and c(y(s)) falls
//! as s grows. The step is y(s) at the root, or at s = ±1 if there is none between.

use super::subproblem::{Subproblem, Workspace};
use super::{Fault, Stepped};
use crate::Error;
use crate::linalg::decreasing_root;
use crate::linalg::scalar::Element;
use crate::samples::{Local, Samples};

const MOST_ITERATIONS: usize = 20_000;

impl<D: Samples> Subproblem<'_, D> {
    /// Expects sample i linearized at x, and the centre in `shift`.
    pub fn solve_exact(
        mut self,
        i: usize,
        local: Local,
        convexified: bool,
        x: &mut [D::Number],
    ) -> Result<f64, Fault> {
        let Some(curvature) = self.current.curvature(self.data) else {
            return Err(Error::unsupported(
                "the proximal models need the weak convexity; set it with `Custom::weak_convexity`",
            )
            .into());
        };
        let kept = if convexified { (1.0 + self.step * curvature).recip() } else { 1.0 };
        self.step *= kept;
        let (support, Workspace { shift: centre, trial, .. }) = (self.support, &mut *self.work);
        support.update(centre, x, x, |shift, x, _| x + shift.times(kept));
        support.update(trial, centre, centre, |_, centre, _| centre);
        let closed = self.regularizer.is_none()
            && self.current.metric.is_none()
            && self.data.proximal(&mut self.current.state, self.step, trial);
        if !closed {
            self.search(i, local, curvature, convexified)?;
        }
        support.update(x, &self.work.trial, &self.work.trial, |_, y, _| y);
        Ok(kept)
    }

    /// Leaves the step in `trial`.
    fn search(&mut self, i: usize, local: Local, curvature: f64, convexified: bool) -> Stepped {
        let limit = if convexified { 1.0 } else { (0.999 / (self.step * curvature)).min(1.0) };
        let noise = 4.0 * D::Number::PRECISION * (local.prediction.abs() + local.value.abs());
        let reach = self.step * local.gradient_squared;
        let mut residual = |s: f64| {
            let value = self.minimize_lagrangian(i, s, curvature);
            if value.abs() <= noise { 0.0 } else { value }
        };
        // Widen the bracket from the linearized guess, because |s| near its limit is slow to evaluate.
        let at_zero = residual(0.0);
        let mut end = (1.5 * at_zero.abs() / reach).max(1e-30).min(0.5 * limit);
        while end < limit && residual(end.copysign(at_zero)) * at_zero > 0.0 {
            end =
                if end > 0.99 * limit { limit } else { (4.0 * end).min(0.75 * limit + 0.25 * end) };
        }
        let root = decreasing_root(-end, end, &mut residual);
        residual(root);
        if limit < 1.0 && root.abs() == limit {
            return Err(Error::unsupported(
                "this proximal point subproblem is not convex; lower the step or use `Proximal`",
            )
            .into());
        }
        Ok(())
    }

    /// Moves `trial` to y(s) by accelerated proximal gradient steps, and returns c there.
    fn minimize_lagrangian(&mut self, i: usize, s: f64, curvature: f64) -> f64 {
        let Self { data, regularizer, step, support, .. } = *self;
        let Workspace { shift: centre, trial: y, gradient: next, spare: ahead, .. } = self.work;
        let bend = s.abs() * step * curvature;
        let root_of_conditioning = ((1.0 - bend).max(0.0) / (1.0 + bend)).sqrt();
        let most_momentum = (1.0 - root_of_conditioning) / (1.0 + root_of_conditioning);
        support.update(ahead, y, y, |_, y, _| y);
        let mut streak = 0.0;
        for _ in 0..MOST_ITERATIONS {
            self.current.linearize(data, i, ahead);
            support.update(next, centre, ahead, |_, v, z| v + (z - v).times(bend / (1.0 + bend)));
            self.current.add_direction(data, -s * step / (1.0 + bend), next);
            regularizer.prox(step / (1.0 + bend), next, support);
            let (mut moved, mut size, mut agreement) = (0.0, 0.0, 0.0);
            support.for_each(y.len(), |j| {
                moved += (next[j] - ahead[j]).squared();
                size += next[j].squared() + centre[j].squared();
                agreement += (next[j] - ahead[j]).inner(next[j] - y[j]);
            });
            streak = if agreement > 0.0 { streak + 1.0 } else { 0.0 };
            let momentum = most_momentum.min(streak / (streak + 3.0));
            support.update(ahead, next, y, |_, next, y| next + (next - y).times(momentum));
            std::mem::swap(y, next);
            if moved.is_nan() || moved <= 4.0 * D::Number::PRECISION.powi(2) * size {
                break;
            }
        }
        data.linearize(i, y, &mut self.current.state).value
    }
}
