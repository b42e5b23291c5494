//! Steps that go through an operator's fast transform.

use super::subproblem::Subproblem;
use super::{Fault, Stepped};
use crate::Error;
use crate::linalg::scalar::Element;
use crate::models::{Form, Sample};
use crate::samples::{Blocks, Samples};

impl<D: Samples> Subproblem<'_, D> {
    /// Moves x to the minimizer for a whole block. The gradients of an orthogonal block are
    /// orthogonal, so its subproblem separates into one scalar step for each sample.
    pub fn solve_block(mut self, block: usize, x: &mut [D::Number]) -> Stepped {
        let data = self.data;
        let Some(blocks) = data.blocks() else { return Ok(()) };
        let layout = blocks.layout();
        let share = self.step / layout.block_len as f64;
        let separates = blocks.separates() && self.regularizer.is_none();
        self.centre(x);
        let (mut fault, mut exact, mut hinges) = (None, None, false);
        let direction = self.anchor.map(|_| &self.work.shift[..]);
        blocks.scan(block, x, direction, &mut self.current.state, |i, local, along| {
            let form =
                self.model.approximate(&Sample { local, outer: data.outer(i), step: share }).0;
            match Fault::check(i, local).and_then(|_| Ok(form.checked()?)) {
                Ok(Form::Hinge(hinge)) if separates || hinge.left == hinge.right => {
                    hinges = true;
                    return hinge.multiple(local.value + along, local.gradient_squared, share);
                }
                Ok(Form::Exact { convexified }) if separates => exact = Some(convexified),
                Ok(_) => fault = Some(inseparable()),
                Err(found) => fault = Some(found),
            }
            0.0
        });
        if let Some(fault) = fault.or((hinges && exact.is_some()).then(inseparable)) {
            return Err(fault);
        }
        if let Some(convexified) = exact {
            let centre = |curvature: f64, x: &mut [D::Number]| {
                let kept = if convexified { (1.0 + share * curvature).recip() } else { 1.0 };
                self.support.update(x, &self.work.shift, &self.work.shift, |x, shift, _| {
                    x + shift.times(kept)
                });
                share * kept
            };
            if !blocks.proximal(block, &mut self.current.state, x, centre) {
                return Err(Error::unsupported(
                    "this problem's blocks have no exact proximal step; use `ProxLinear`",
                )
                .into());
            }
        } else {
            blocks.add(&mut self.current.state, &mut self.work.shift);
            self.finish(x);
        }
        Ok(())
    }

    /// Adds a mini-batch's steps to `shift`, with two transforms for each block that it meets.
    /// If a model is not linear, or a sample not finite, it leaves `shift` at the centre and
    /// returns false.
    pub fn add_linear_models(&mut self, batch: &[usize], x: &[D::Number]) -> bool {
        let data = self.data;
        let Some(blocks) = data.blocks() else { return false };
        let layout = blocks.layout();
        let share = self.step / batch.len() as f64;
        self.work.sorted.copy_from_slice(batch);
        self.work.sorted.sort_unstable();
        let (mut waiting, mut linear) = (&self.work.sorted[..], true);
        while let (Some(&first), true) = (waiting.first(), linear) {
            blocks.scan(
                first / layout.block_len,
                x,
                None,
                &mut self.current.state,
                |i, local, _| {
                    let mut multiple = 0.0;
                    while waiting.first() == Some(&i) {
                        waiting = &waiting[1..];
                        match self
                            .model
                            .approximate(&Sample { local, outer: data.outer(i), step: share })
                            .0
                        {
                            Form::Hinge(hinge)
                                if hinge.is_valid()
                                    && hinge.left == hinge.right
                                    && local.is_finite() =>
                            {
                                multiple -= share * hinge.left;
                            }
                            _ => linear = false,
                        }
                    }
                    multiple
                },
            );
            blocks.add(&mut self.current.state, &mut self.work.shift);
        }
        if !linear {
            self.centre(x);
        }
        linear
    }
}

fn inseparable() -> Fault {
    Error::unsupported("only a linear model has an exact block step with a regularizer or on blocks that are not orthogonal").into()
}
