//! The hot loop.

use crate::kernels::{self, Simd, WithSimd};
use crate::models::{Form, Model, Sample};
use crate::samples::{Fused, Local, Samples};

/// The multiple of its gradient that a model's step on one sample adds, with no regularizer and no anchor.
/// `None` unless the model is a hinge.
#[inline(always)]
pub(crate) fn plain_multiple(model: &impl Model, sample: &Sample) -> Option<f64> {
    let Form::Hinge(hinge) = model.approximate(sample).0 else { return None };
    hinge
        .is_valid()
        .then(|| hinge.multiple(sample.local.value, sample.local.gradient_squared, sample.step))
}

/// Such a step on each sample in turn, with the loss and the step size that `describe` gives it. Returns
/// the number of steps taken, which end where either returns `None`.
#[inline(always)]
pub(crate) fn sweep_model<D: Samples>(
    data: &D,
    state: &mut D::State,
    indices: &[usize],
    x: &mut [D::Number],
    model: &impl Model,
    mut describe: impl FnMut(usize, Local) -> Option<Sample>,
) -> usize {
    sweep(
        data,
        state,
        indices,
        x,
        #[inline(always)]
        move |i, local| plain_multiple(model, &describe(i, local)?),
    )
}

/// For each sample in turn, x += `rule(i, local)`·∇cᵢ(x). Where rows are stored, each update is fused
/// with the next sample's product. Returns the number of steps taken: all, unless the rule returned
/// `None`.
#[inline]
pub(crate) fn sweep<D: Samples>(
    data: &D,
    state: &mut D::State,
    indices: &[usize],
    x: &mut [D::Number],
    mut rule: impl FnMut(usize, Local) -> Option<f64>,
) -> usize {
    if let Some(rows) = data.fused() {
        let bytes = rows.row_len() * size_of::<D::Number>();
        return kernels::dispatch_for(bytes, Sweep { data, rows, state, indices, x, rule });
    }
    for (done, &i) in indices.iter().enumerate() {
        data.prefetch(&indices[done..], x);
        let Some(multiple) = rule(i, data.linearize(i, x, state)) else { return done };
        data.add_gradient(state, multiple, x);
    }
    indices.len()
}

struct Sweep<'a, D: Samples, Rows, Rule> {
    data: &'a D,
    rows: Rows,
    state: &'a mut D::State,
    indices: &'a [usize],
    x: &'a mut [D::Number],
    rule: Rule,
}

impl<D: Samples, Rows: Fused<D>, Rule: FnMut(usize, Local) -> Option<f64>> WithSimd
    for Sweep<'_, D, Rows, Rule>
{
    type Output = usize;

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) -> usize {
        let Sweep { data, rows, state, indices, x, mut rule } = self;
        let Some(&(mut current)) = indices.first() else { return 0 };
        let mut local = data.linearize(current, x, state);
        let mut advance = rows.advance(simd, state);
        for (done, &next) in indices[1..].iter().enumerate() {
            let Some(multiple) = rule(current, local) else { return done };
            local = advance(multiple, x, [next, indices.get(done + 2).copied().unwrap_or(next)]);
            current = next;
        }
        drop(advance);
        let Some(multiple) = rule(current, local) else { return indices.len() - 1 };
        data.add_gradient(state, multiple, x);
        indices.len()
    }
}
