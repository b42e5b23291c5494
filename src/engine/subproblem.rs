//! One exact step with any regularizer, anchor and mini-batch, through its dual.
//!
//! With centre v, step α and B samples, the minimizer is prox(v − (α/B)·Σ sᵢgᵢ), where each
//! multiplier sᵢ is a slope of sample i's model at the minimizer. Given the others, sᵢ is the root
//! of a monotone function of one variable, so a single sample needs one root and a batch needs
//! sweeps of them.

use super::{Current, Fault, Stepped};
use crate::linalg::scalar::Element;
use crate::linalg::support::Support;
use crate::models::{Form, Model, Sample};
use crate::samples::{Local, Samples};
use crate::{Error, Regularizer, Scalar};

const MOST_SWEEPS: usize = 1000;

/// Full-length vectors, of which only the support is meaningful.
pub(super) struct Workspace<S> {
    /// The centre minus x, and then the step before the regularizer acts.
    pub shift: Vec<S>,
    pub gradient: Vec<S>,
    pub trial: Vec<S>,
    pub spare: Vec<S>,
    pub multipliers: Vec<f64>,
    pub sorted: Vec<usize>,
}

impl<S: Scalar> Workspace<S> {
    pub fn new(dim: usize, batch: usize) -> Self {
        let [shift, gradient, trial, spare] = [(); 4].map(|()| vec![S::zero(); dim]);
        Workspace {
            shift,
            gradient,
            trial,
            spare,
            multipliers: vec![0.0; batch],
            sorted: vec![0; batch],
        }
    }
}

pub(super) struct Subproblem<'a, D: Samples> {
    pub data: &'a D,
    pub model: &'a dyn Model,
    pub regularizer: &'a Regularizer,
    pub step: f64,
    /// The centre lies this fraction of the way from x to this point.
    pub anchor: Option<(f64, &'a [D::Number])>,
    pub support: Support<'a>,
    pub current: &'a mut Current<D>,
    pub work: &'a mut Workspace<D::Number>,
}

impl<D: Samples> Subproblem<'_, D> {
    /// Moves x to the minimizer; on a fault x is unchanged. Returns the fraction of the step size
    /// that is left once a proximal model has added its own quadratic.
    pub fn solve(mut self, batch: &[usize], x: &mut [D::Number]) -> Result<f64, Fault> {
        if let &[i] = batch {
            return self.solve_single(i, x);
        }
        self.centre(x);
        if self.data.blocks().is_none() || !self.add_linear_models(batch, x) {
            self.ascend(batch, x)?;
        }
        self.finish(x);
        Ok(1.0)
    }

    fn solve_single(mut self, i: usize, x: &mut [D::Number]) -> Result<f64, Fault> {
        let (local, form) = self.approximate(i, x, self.step)?;
        if let (Some(slope), None) = (form.constant_slope(), self.anchor) {
            self.current.add_direction(self.data, -self.step * slope, x);
            self.regularizer.prox(self.step, x, self.support);
            return Ok(1.0);
        }
        self.centre(x);
        if let Form::Exact { convexified } = form {
            return self.solve_exact(i, local, convexified, x);
        }
        if form == Form::Norm {
            let centre = &mut self.work.shift;
            self.support.update(centre, x, x, |shift, x, _| x + shift);
            self.data.prox_linear(
                &mut self.current.state,
                (x, self.step, self.regularizer),
                centre,
            );
            x.copy_from_slice(centre);
            return Ok(1.0);
        }
        self.update_multiplier(local, form, 0.0, self.step, x);
        self.finish(x);
        Ok(1.0)
    }

    fn approximate(
        &mut self,
        i: usize,
        x: &[D::Number],
        step: f64,
    ) -> Result<(Local, Form), Fault> {
        let local = Fault::check(i, self.current.linearize(self.data, i, x))?;
        Ok((
            local,
            self.model
                .approximate(&Sample { local, outer: self.data.outer(i), step })
                .0
                .checked()?,
        ))
    }

    pub fn centre(&mut self, x: &[D::Number]) {
        let (pull, anchor) = self.anchor.unwrap_or((0.0, x));
        self.support
            .update(&mut self.work.shift, x, anchor, |_, x, anchor| (anchor - x).times(pull));
    }

    pub fn finish(&self, x: &mut [D::Number]) {
        self.support.update(x, &self.work.shift, &self.work.shift, |x, shift, _| x + shift);
        self.regularizer.prox(self.step, x, self.support);
    }

    fn ascend(&mut self, batch: &[usize], x: &[D::Number]) -> Stepped {
        let share = self.step / batch.len() as f64;
        self.work.multipliers.fill(0.0);
        let mut first_movement = 0.0;
        for sweep in 0..MOST_SWEEPS {
            let (mut movement, mut all_linear) = (0.0, true);
            for (slot, &i) in batch.iter().enumerate() {
                let (local, form) = self.approximate(i, x, share)?;
                if !form.is_scalar() {
                    return Err(Error::unsupported(
                        "the proximal models, and a vector's prox-linear one, have no exact mini-batch step; use `Clipped`",
                    )
                    .into());
                }
                let old = self.work.multipliers[slot];
                let new = self.update_multiplier(local, form, old, share, x);
                self.work.multipliers[slot] = new;
                movement += (new - old).powi(2) * local.gradient_squared;
                all_linear &= form.constant_slope().is_some();
            }
            if sweep == 0 {
                first_movement = movement;
            }
            if all_linear || movement <= (16.0 * D::Number::PRECISION).powi(2) * first_movement {
                break;
            }
        }
        Ok(())
    }

    /// Solves for the current sample's multiplier, of which `shift` holds `old` so far, and updates
    /// `shift`. `share` is α/B.
    fn update_multiplier(
        &mut self,
        local: Local,
        form: Form,
        old: f64,
        share: f64,
        x: &[D::Number],
    ) -> f64 {
        let Self { data, regularizer, step, support, .. } = *self;
        let Workspace { shift, gradient, trial, .. } = self.work;
        let state = &self.current.state;
        let new = if let Some(slope) = form.constant_slope() {
            slope
        } else if regularizer.is_none() {
            let reach = share * local.gradient_squared;
            let base = local.value + data.dot_gradient(state, shift) + old * reach;
            match form {
                Form::Hinge(hinge) if share > 0.0 => {
                    -hinge.multiple(base, local.gradient_squared, share) / share
                }
                _ => form.multiplier(|s| base - s * reach),
            }
        } else {
            support.map(gradient, |_, _| Element::of(0.0));
            data.add_gradient(state, 1.0, gradient);
            form.multiplier(|s| {
                support.update(trial, shift, gradient, |_, shift, g| {
                    shift + g.times(share * (old - s))
                });
                support.update(trial, x, x, |moved, x, _| x + moved);
                regularizer.prox(step, trial, support);
                support.update(trial, x, x, |y, x, _| y - x);
                local.value + data.dot_gradient(state, trial)
            })
        };
        self.current.add_direction(data, share * (old - new), shift);
        new
    }
}
