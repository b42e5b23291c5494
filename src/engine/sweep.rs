//! The hot loop.

use crate::problem::{Local, Samples};

/// For each sample in turn, x += `rule(i, local)`·∇cᵢ(x). Each update is fused with the next
/// sample's product. Returns the number of steps taken: all, unless the rule returned `None`.
#[inline(always)]
pub(crate) fn sweep<D: Samples>(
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
                local = data.advance(state, multiple, x, [next, ahead])
            }
            [] => data.add_gradient(state, multiple, x),
        }
    }
    indices.len()
}
