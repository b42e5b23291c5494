//! The loops over fresh samples: the only part that is generic over the problem.

use super::settings::Settings;
use super::streamed::Streamed;
use super::tracker::Tracker;
use super::window::Window;
use crate::engine::sweep;
use crate::linalg::{add_scaled, inner};
use crate::samples::intake::Chunk;
use crate::samples::{Local, Samples};
use crate::{Error, Result, Scalar};
use std::ops::Range;

/// Room for one sample.
pub(super) struct Scratch<D: Samples> {
    pub state: D::State,
    raw_gradient: Vec<D::Number>,
    gradient: Vec<D::Number>,
}

impl<D: Samples> Scratch<D> {
    pub fn new(shape: &D) -> Self {
        Scratch { state: shape.state(), raw_gradient: Vec::new(), gradient: Vec::new() }
    }
}

pub(super) fn unusable(number: u64, local: Local) -> Error {
    let (part, value) = local.fault();
    Error::bad_sample(number, part, value)
}

impl<S: Scalar> Tracker<S> {
    /// Steps on some of a chunk's samples, up to the window's end at most.
    pub fn take<D: Streamed<Number = S>>(
        &mut self,
        chunk: &Chunk<'_, D>,
        slots: Range<usize>,
        settings: &Settings<S>,
        scratch: &mut Scratch<D>,
    ) -> Result<()> {
        let Chunk { data, indices, measurements, first, .. } = *chunk;
        let now = &indices[slots.clone()];
        let rejects = settings.reject_outliers;
        let taken = match &self.estimate {
            Some(estimate) => {
                self.step_through(data, now, estimate.rule(rejects), rejects, scratch)
            }
            None => self.step_through(data, now, self.search.rule(rejects), rejects, scratch),
        };
        if let Some(&slot) = now.get(taken) {
            return Err(unusable(first + slot as u64, self.load(data, slot, scratch)));
        }
        self.window.measurements.extend_from_slice(&measurements[slots]);
        if self.until_window_ends() == 0 {
            self.end_window::<D>(settings)?;
            self.begin_window(data, settings);
        }
        Ok(())
    }

    /// Fills the window from the held samples, with no step.
    pub fn prime<D: Samples<Number = S>>(&mut self, held: &D, settings: &Settings<S>) {
        let mut scratch = Scratch::new(held);
        let len = Window::len_for(self.reals());
        let locals =
            crate::linalg::spread(held.count(), len).map(|i| self.load(held, i, &mut scratch));
        self.window.locals = locals.filter(Local::is_finite).collect();
        self.set_bound(settings);
        self.search.has_stalled_on(&self.window, self.x.len() * S::PARTS);
    }

    /// Linearizes sample i. If there is a whitening, it leaves the whitened gradient in the scratch.
    fn load<D: Samples<Number = S>>(&self, data: &D, i: usize, scratch: &mut Scratch<D>) -> Local {
        let Scratch { state, raw_gradient, gradient } = scratch;
        let local = data.linearize(i, &self.x, state);
        let Some(whitening) = &self.whitening else { return local };
        gradient.clear();
        gradient.resize(self.x.len(), S::zero());
        data.add_gradient(state, 1.0, gradient);
        raw_gradient.clone_from(gradient);
        whitening.whiten_gradient(gradient);
        Local { gradient_squared: inner(gradient, gradient), ..local }
    }

    /// Returns how many samples it took: all, up to one that is not finite.
    fn step_through<D: Samples<Number = S>>(
        &mut self,
        data: &D,
        indices: &[usize],
        rule: impl Fn(Local) -> f64 + Copy,
        rejects: bool,
        scratch: &mut Scratch<D>,
    ) -> usize {
        if self.whitening.is_none() && self.votes.is_none() {
            let locals = &mut self.window.locals;
            let first = locals.len();
            locals.resize(first + indices.len(), Local::default());
            let slots = &mut locals[first..];
            let offset = indices[0];
            return sweep(
                data,
                &mut scratch.state,
                indices,
                &mut self.x,
                #[inline(always)]
                move |i, local| {
                    slots[i - offset] = local;
                    local.is_finite().then(|| rule(local))
                },
            );
        }
        indices
            .iter()
            .take_while(|&&i| self.step_with_care(data, i, (&rule, rejects), scratch))
            .count()
    }

    /// One step that is whitened, or voted on.
    fn step_with_care<D: Samples<Number = S>>(
        &mut self,
        data: &D,
        i: usize,
        (rule, rejects): (&dyn Fn(Local) -> f64, bool),
        scratch: &mut Scratch<D>,
    ) -> bool {
        let local = self.load(data, i, scratch);
        if !local.is_finite() {
            return false;
        }
        self.window.locals.push(local);
        let fits = self.is_fitted(&local, rejects);
        let multiple = rule(local);
        let Scratch { state, raw_gradient, gradient } = scratch;
        if let Some(whitening) = &self.whitening {
            if let Some(votes) = &mut self.votes {
                votes.cast_on_axes(raw_gradient, fits);
                add_scaled(
                    votes.cast(local, fits, inner(gradient, &votes.probe)),
                    gradient,
                    &mut votes.probe,
                );
            }
            if multiple != 0.0 {
                whitening.restore(gradient);
                add_scaled(multiple, gradient, &mut self.x);
            }
        } else if let Some(votes) = &mut self.votes {
            let along = data.dot_gradient(state, &votes.probe);
            data.add_gradient(state, votes.cast(local, fits, along), &mut votes.probe);
            data.add_gradient(state, multiple, &mut self.x);
        }
        true
    }
}
