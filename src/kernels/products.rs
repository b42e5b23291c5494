//! Products entry by entry.

use super::lanes::{split, split_mut};
use super::{CACHE_LINE, Lanes, Simd, WithSimd, dispatch_for};

/// out = a·b. The other two forms are flags, which combine.
pub(crate) const PLAIN: u8 = 0;
/// With conj(a) for a.
pub(crate) const CONJUGATE: u8 = 1;
/// With += for =. The product is rounded first, so that adding it later gives the same bits.
pub(crate) const ADD: u8 = 2;

/// `a` and `b` are at least as long as `out`.
#[inline]
pub(crate) fn multiply<const FORM: u8, S: Lanes>(a: &[S], b: &[S], out: &mut [S]) {
    let len = out.len();
    // With no remainder and no final sum, the widest registers win at any length.
    let bytes =
        if size_of_val(out).is_multiple_of(CACHE_LINE) { usize::MAX } else { size_of_val(out) };
    dispatch_for(bytes, Products::<FORM, S> { a: &a[..len], b: &b[..len], out });
}

struct Products<'a, const FORM: u8, S> {
    a: &'a [S],
    b: &'a [S],
    out: &'a mut [S],
}

impl<const FORM: u8, S: Lanes> WithSimd for Products<'_, FORM, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) {
        let (conjugates, adds) = (FORM & CONJUGATE != 0, FORM & ADD != 0);
        let ((a, a_rest), (b, b_rest)) = (split::<S, I>(self.a), split::<S, I>(self.b));
        let ((out, out_rest), zero) = (split_mut::<S, I>(self.out), S::splat(simd, S::zero()));
        for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
            let terms = [a, b, zero];
            let product =
                if conjugates { S::conjugate_fused(simd, terms) } else { S::fused(simd, terms) };
            *out = if adds { S::plus(simd, *out, product) } else { product };
        }
        for ((out, &a), &b) in out_rest.iter_mut().zip(a_rest).zip(b_rest) {
            *out = if conjugates { a.conjugate() } else { a } * b
                + if adds { *out } else { S::zero() };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use num_complex::Complex;

    #[test]
    fn every_instruction_set_multiplies_as_scalars_do() {
        let [a, b] = [1.0, -3.0].map(|k: f32| {
            Vec::from_iter((0..19u8).map(|j| Complex::new(f32::from(j), k + f32::from(j % 4))))
        });
        for arch in crate::kernels::available() {
            let mut out = a.clone();
            arch.dispatch(Products::<PLAIN, _> { a: &a, b: &b, out: &mut out });
            arch.dispatch(Products::<{ CONJUGATE | ADD }, _> { a: &a, b: &b, out: &mut out });
            assert!((0..19).all(|j| out[j] == (a[j] + a[j].conj()) * b[j]));
        }
    }
}
