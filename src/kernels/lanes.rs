//! One spelling of the vector instructions for all four number types.

use bytemuck::Pod;
use num_complex::Complex;
use num_traits::NumAssign;
use pulp::Simd;
use std::ops::Neg;

/// A number that fills vector registers.
pub trait Lanes: Pod + NumAssign + Neg<Output = Self> {
    /// A register full of `Self`.
    type Vector<I: Simd>: Pod;
    /// The complex conjugate; the identity on reals.
    fn conjugate(self) -> Self;
    /// `value` in every lane.
    fn splat<I: Simd>(simd: I, value: Self) -> Self::Vector<I>;
    /// a + b.
    fn plus<I: Simd>(simd: I, a: Self::Vector<I>, b: Self::Vector<I>) -> Self::Vector<I>;
    /// a − b.
    fn minus<I: Simd>(simd: I, a: Self::Vector<I>, b: Self::Vector<I>) -> Self::Vector<I>;
    /// a·b + c.
    fn fused<I: Simd>(simd: I, abc: [Self::Vector<I>; 3]) -> Self::Vector<I>;
    /// conj(a)·b + c.
    fn conjugate_fused<I: Simd>(simd: I, abc: [Self::Vector<I>; 3]) -> Self::Vector<I>;
    /// The sum of the lanes.
    fn total<I: Simd>(simd: I, a: Self::Vector<I>) -> Self;
}

macro_rules! lanes {
    ($number:ty, $vector:ident, $conjugate:expr,
     $splat:ident, $add:ident, $sub:ident, $fused:ident, $conjugate_fused:ident, $sum:ident) => {
        impl Lanes for $number {
            type Vector<I: Simd> = I::$vector;
            #[inline(always)]
            fn conjugate(self) -> Self {
                $conjugate(self)
            }
            #[inline(always)]
            fn splat<I: Simd>(simd: I, value: Self) -> I::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn plus<I: Simd>(simd: I, a: I::$vector, b: I::$vector) -> I::$vector {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn minus<I: Simd>(simd: I, a: I::$vector, b: I::$vector) -> I::$vector {
                simd.$sub(a, b)
            }
            #[inline(always)]
            fn fused<I: Simd>(simd: I, [a, b, c]: [I::$vector; 3]) -> I::$vector {
                simd.$fused(a, b, c)
            }
            #[inline(always)]
            fn conjugate_fused<I: Simd>(simd: I, [a, b, c]: [I::$vector; 3]) -> I::$vector {
                simd.$conjugate_fused(a, b, c)
            }
            #[inline(always)]
            fn total<I: Simd>(simd: I, a: I::$vector) -> Self {
                simd.$sum(a)
            }
        }
    };
}

lanes! { f32, f32s, |x| x,
splat_f32s, add_f32s, sub_f32s, mul_add_e_f32s, mul_add_e_f32s, reduce_sum_f32s }
lanes! { f64, f64s, |x| x,
splat_f64s, add_f64s, sub_f64s, mul_add_e_f64s, mul_add_e_f64s, reduce_sum_f64s }
lanes! { Complex<f32>, c32s, |z: Self| z.conj(),
splat_c32s, add_c32s, sub_c32s, mul_add_e_c32s, conj_mul_add_e_c32s, reduce_sum_c32s }
lanes! { Complex<f64>, c64s, |z: Self| z.conj(),
splat_c64s, add_c64s, sub_c64s, mul_add_e_c64s, conj_mul_add_e_c64s, reduce_sum_c64s }

/// How many numbers one register holds.
#[inline(always)]
pub(super) const fn width<S: Lanes, I: Simd>() -> usize {
    size_of::<S::Vector<I>>() / size_of::<S>()
}

/// `values` as whole registers and a remainder.
#[inline(always)]
pub(super) fn split<S: Lanes, I: Simd>(values: &[S]) -> (&[S::Vector<I>], &[S]) {
    let (head, tail) = values.split_at(values.len() - values.len() % width::<S, I>());
    (bytemuck::cast_slice(head), tail)
}

/// [`split`] for writing.
#[inline(always)]
pub(super) fn split_mut<S: Lanes, I: Simd>(values: &mut [S]) -> (&mut [S::Vector<I>], &mut [S]) {
    let (head, tail) = values.split_at_mut(values.len() - values.len() % width::<S, I>());
    (bytemuck::cast_slice_mut(head), tail)
}
