//! Model-based steps: picks the cheapest exact way to take each.

use super::lazy::Lazy;
use super::subproblem::{Subproblem, Workspace};
use super::{Current, Metric, Stepped, Stepper, sweep_model};
use crate::Regularizer;
use crate::kernels::{Aligned, vectorized};
use crate::linalg::scalar::{Element, reals, reals_mut};
use crate::linalg::support::Support;
use crate::models::{Model, Sample};
use crate::run::options::Batch;
use crate::samples::Samples;
use std::sync::Arc;

/// What stays fixed through one stage.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Schedule {
    /// Step k, from 1, has size `step`·k^−`power`.
    pub step: f64,
    pub power: f64,
    /// The weight ρ of (ρ/2)‖y − y₀‖², where y₀ is the stage's start. Needs a constant step.
    pub anchor_weight: f64,
    pub averaging: Averaging,
}

/// Which mean of the iterates is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Averaging {
    #[default]
    None,
    /// Of every iterate but the start.
    Uniform,
    /// Of every iterate, weighted by the size of the step from it.
    ByStep,
}

/// How far a stage has got.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub taken: u64,
    /// The weighted sum of the iterates, as reals, and the sum of the weights; empty unless averaging.
    pub totals: Vec<f64>,
    pub mass: f64,
}

impl Schedule {
    #[inline(always)]
    pub fn size(&self, taken: u64) -> f64 {
        if self.power == 0.0 {
            self.step
        } else {
            self.step * ((taken + 1) as f64).powf(-self.power)
        }
    }
}

pub(crate) struct ModelSteps<D: Samples, M> {
    model: M,
    regularizer: Regularizer,
    batch: Batch,
    pub schedule: Schedule,
    pub tally: Tally,
    current: Current<D>,
    workspace: Workspace<D::Number>,
    aligned: Aligned<D::Number>,
    anchor: Vec<D::Number>,
    lazy: Option<Lazy>,
}

impl<D: Samples, M: Model> ModelSteps<D, M> {
    pub fn new(
        data: &D,
        model: M,
        regularizer: &Regularizer,
        batch: Batch,
        metric: Option<Arc<Metric>>,
    ) -> Self {
        let touched = data.sparse().filter(|_| regularizer.is_separable() && metric.is_none());
        ModelSteps {
            model,
            regularizer: regularizer.clone(),
            batch,
            schedule: Schedule::default(),
            tally: Tally::default(),
            current: Current::new(data, metric),
            workspace: Workspace::new(data.variables(), batch.draws()),
            aligned: Aligned::default(),
            anchor: Vec::new(),
            lazy: touched.map(|_| Lazy::new(data.variables(), regularizer.penalty())),
        }
    }

    /// Leaves no coordinate behind, so that there is nothing to settle.
    pub fn eager(self) -> Self {
        ModelSteps { lazy: None, ..self }
    }

    /// Starts a stage at x.
    pub fn begin(&mut self, schedule: Schedule, x: &[D::Number]) {
        self.schedule = schedule;
        self.anchor.clear();
        if schedule.anchor_weight > 0.0 {
            self.anchor.extend_from_slice(x);
        }
        let Tally { taken, totals, mass } = &mut self.tally;
        (*taken, *mass) = (0, f64::from(schedule.averaging == Averaging::ByStep));
        totals.clear();
        if schedule.averaging != Averaging::None {
            totals.extend(reals(x).iter().map(|x| *mass * x.real_part()));
        }
    }

    /// Replaces x by the mean of the stage's iterates, if that was kept and is finite.
    pub fn take_average(&self, x: &mut [D::Number]) {
        let means = self.tally.totals.iter().map(|total| Element::of(total / self.tally.mass));
        if means.clone().all(num_traits::Float::is_finite) {
            reals_mut(x).iter_mut().zip(means).for_each(|(x, mean)| *x = mean);
        }
    }

    /// Fused steps, for as long as the model is a hinge. Returns how many.
    fn plain_steps(&mut self, data: &D, indices: &[usize], x: &mut [D::Number]) -> usize {
        let schedule = self.schedule;
        let mut taken = self.tally.taken;
        let outer = data.outers();
        let done = sweep_model(
            data,
            &mut self.current.state,
            indices,
            x,
            &self.model,
            #[inline(always)]
            move |i, local| {
                let step = schedule.size(taken);
                taken += 1;
                local.is_finite().then(|| Sample { local, outer: outer(i), step })
            },
        );
        self.tally.taken += done as u64;
        done
    }

    fn general_step(&mut self, data: &D, batch: &[usize], x: &mut [D::Number]) -> Stepped {
        // The anchor's quadratic and the step's merge into one, about a centre between them.
        let size = self.schedule.size(self.tally.taken);
        let step = if self.anchor.is_empty() {
            size
        } else {
            (size.recip() + self.schedule.anchor_weight).recip()
        };
        let pull = step * self.schedule.anchor_weight;
        let support = match &mut self.lazy {
            Some(lazy) => {
                Support::Only(lazy.touch(data, batch, x, &self.anchor, &mut self.tally.totals))
            }
            None => Support::All,
        };
        let subproblem = Subproblem {
            data,
            model: &self.model,
            regularizer: &self.regularizer,
            step,
            anchor: (!self.anchor.is_empty()).then_some((pull, &self.anchor[..])),
            support,
            current: &mut self.current,
            work: &mut self.workspace,
        };
        let kept = match self.batch {
            Batch::Samples(_) => subproblem.solve(batch, x)?,
            Batch::Block => subproblem.solve_block(batch[0], x).map(|()| 1.0)?,
        };
        let Tally { taken, totals, mass } = &mut self.tally;
        *taken += 1;
        let weight = match self.schedule.averaging {
            Averaging::ByStep => self.schedule.size(*taken) / self.schedule.step,
            Averaging::None | Averaging::Uniform => 1.0,
        };
        *mass += weight;
        match &mut self.lazy {
            Some(lazy) => lazy.record([kept * step, kept * pull, weight], x, &self.anchor, totals),
            None => vectorized(
                #[inline(always)]
                || {
                    totals
                        .iter_mut()
                        .zip(reals(x))
                        .for_each(|(total, x)| *total += weight * x.real_part())
                },
            ),
        }
        Ok(())
    }
}

impl<D: Samples, M: Model> Stepper<D> for ModelSteps<D, M> {
    fn step_through(&mut self, data: &D, indices: &[usize], x: &mut [D::Number]) -> Stepped {
        let is_plain = self.batch == Batch::Samples(1)
            && self.regularizer.is_none()
            && self.current.metric.is_none()
            && self.anchor.is_empty()
            && self.tally.totals.is_empty();
        // What the fused loop declines, faults included, the general step deals with.
        let done = if !is_plain {
            0
        } else if data.sparse().is_some() {
            self.plain_steps(data, indices, x)
        } else {
            // A dense step rewrites all of x, which is faster where no store straddles a cache line.
            let mut aligned = std::mem::take(&mut self.aligned);
            aligned.set_len(x.len());
            aligned.copy_from_slice(x);
            let done = self.plain_steps(data, indices, &mut aligned);
            x.copy_from_slice(&aligned);
            self.aligned = aligned;
            done
        };
        let size = self.batch.draws();
        (done..indices.len()).step_by(size).try_for_each(|first| {
            data.prefetch(&indices[first..], x);
            self.general_step(data, &indices[first..first + size], x)
        })
    }

    fn settle(&mut self, x: &mut [D::Number]) {
        if let Some(lazy) = &mut self.lazy {
            lazy.flush(x, &self.anchor, &mut self.tally.totals);
        }
    }
}
