//! Loops over the coordinates that a step touches.

use crate::kernels::vectorized;

/// A set of coordinates.
#[derive(Clone, Copy)]
pub enum Support<'a> {
    All,
    Only(&'a [usize]),
}

impl Support<'_> {
    /// out[j] = f(out[j], a[j], b[j]) on the support.
    #[inline(always)]
    pub(crate) fn update<T: Copy>(self, out: &mut [T], a: &[T], b: &[T], f: impl Fn(T, T, T) -> T) {
        match self {
            Support::All => vectorized(
                #[inline(always)]
                || out.iter_mut().zip(a).zip(b).for_each(|((out, &a), &b)| *out = f(*out, a, b)),
            ),
            Support::Only(indices) => indices.iter().for_each(|&j| out[j] = f(out[j], a[j], b[j])),
        }
    }

    /// out[j] = f(j, out[j]) on the part of the support that `out` reaches.
    #[inline(always)]
    pub(crate) fn map<T: Copy>(self, out: &mut [T], f: impl Fn(usize, T) -> T) {
        match self {
            Support::All => vectorized(
                #[inline(always)]
                || out.iter_mut().enumerate().for_each(|(j, out)| *out = f(j, *out)),
            ),
            Support::Only(indices) => {
                for &j in indices {
                    if let Some(out) = out.get_mut(j) {
                        *out = f(j, *out);
                    }
                }
            }
        }
    }

    pub(crate) fn for_each(self, len: usize, mut visit: impl FnMut(usize)) {
        match self {
            Support::All => (0..len).for_each(visit),
            Support::Only(indices) => indices.iter().for_each(|&j| visit(j)),
        }
    }
}
