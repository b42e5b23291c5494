//! The hot loop.

use crate::kernels::{self, Simd, WithSimd};
use crate::problem::{Local, Samples};

/// For each sample in turn, x += `rule(i, local)`·∇cᵢ(x). Each update is fused with the next
/// sample's product. Returns the number of steps taken: all, unless the rule returned `None`.
/// The samples must not be an operator's.
#[inline]
pub(crate) fn sweep<D: Samples>(
    data: &D,
    state: &mut D::State,
    indices: &[usize],
    x: &mut [D::Number],
    rule: impl FnMut(usize, Local) -> Option<f64>,
) -> usize {
    kernels::dispatch_for(
        data.row_len() * size_of::<D::Number>(),
        Sweep { data, state, indices, x, rule },
    )
}

struct Sweep<'a, D: Samples, Rule> {
    data: &'a D,
    state: &'a mut D::State,
    indices: &'a [usize],
    x: &'a mut [D::Number],
    rule: Rule,
}

impl<D: Samples, Rule: FnMut(usize, Local) -> Option<f64>> WithSimd for Sweep<'_, D, Rule> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) -> usize {
        let Sweep { data, state, indices, x, mut rule } = self;
        let Some(&(mut current)) = indices.first() else { return 0 };
        let mut local = data.linearize(current, x, state);
        let mut advance = data.advance(simd, state);
        for (done, &next) in indices[1..].iter().enumerate() {
            data.prefetch(&indices[done..], x);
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
