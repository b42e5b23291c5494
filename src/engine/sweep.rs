//! The hot loop.

use crate::kernels::{self, Simd, WithSimd};
use crate::problem::{Local, Samples};

/// For each sample in turn, x += `rule(i, local)`·∇cᵢ(x). Each update is fused with the next
/// sample's product. Returns the number of steps taken: all, unless the rule returned `None`.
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
        run(simd, self.data, self.state, self.indices, self.x, self.rule)
    }
}

/// Apart from `with_simd`, so that the compiler learns from the arguments that they do not overlap.
#[inline(always)]
fn run<D: Samples>(
    simd: impl Simd,
    data: &D,
    state: &mut D::State,
    indices: &[usize],
    x: &mut [D::Number],
    mut rule: impl FnMut(usize, Local) -> Option<f64>,
) -> usize {
    let Some(&first) = indices.first() else { return 0 };
    let mut local = data.linearize(first, x, state);
    for (done, &i) in indices.iter().enumerate() {
        data.prefetch(&indices[done..], x);
        let Some(multiple) = rule(i, local) else { return done };
        match indices[done + 1..] {
            [next, ahead, ..] | [next @ ahead] => {
                local = data.advance(simd, state, multiple, x, [next, ahead])
            }
            [] => data.add_gradient(state, multiple, x),
        }
    }
    indices.len()
}
