//! The number types.

#[cfg(feature = "fourier")]
use super::fft::Planned;
use crate::kernels::Lanes;
use num_complex::Complex;
use std::fmt::Debug;

/// What a point is made of: `f32`, `f64`, or a [`Complex`] of either. Sealed.
///
/// Options, residuals and objectives are `f64` whatever the data's type.
pub trait Scalar: Element + Debug + Send + Sync {
    /// The type itself, or the type of its real and imaginary parts.
    type Real: Real;
}

/// `f32` or `f64`. Sealed.
pub trait Real:
    Scalar<Real = Self> + Default + num_traits::Float + ndarray::ScalarOperand + Planned
{
}

/// Without the feature there are no FFTs to plan.
#[cfg(not(feature = "fourier"))]
pub trait Planned {}

#[cfg(not(feature = "fourier"))]
impl<T> Planned for T {}

/// The arithmetic that real and complex numbers share.
pub trait Element: Lanes {
    /// The same kind of number in double precision.
    type Wide: Scalar;
    /// Real numbers in one value.
    const PARTS: usize;
    /// The machine epsilon.
    const PRECISION: f64;
    /// re + i·im; a real type drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;
    /// Re z.
    fn real_part(self) -> f64;
    /// Im z.
    fn imaginary_part(self) -> f64;
    /// Re(conj(self)·other).
    fn inner(self, other: Self) -> f64;
    /// The product with a real number, rounded once.
    fn times(self, factor: f64) -> Self;

    /// The nearest value to a real number.
    #[inline(always)]
    fn of(value: f64) -> Self {
        Self::from_parts(value, 0.0)
    }
    /// The same number in another type.
    #[inline(always)]
    fn convert<T: Element>(self) -> T {
        T::from_parts(self.real_part(), self.imaginary_part())
    }
    /// |z|².
    #[inline(always)]
    fn squared(self) -> f64 {
        self.inner(self)
    }
    /// |z|.
    #[inline(always)]
    fn modulus(self) -> f64 {
        if Self::PARTS == 1 { self.real_part().abs() } else { self.squared().sqrt() }
    }
}

macro_rules! scalars {
    ($real:ty) => {
        impl Real for $real {}
        impl Scalar for $real {
            type Real = $real;
        }
        impl Scalar for Complex<$real> {
            type Real = $real;
        }
        impl Element for $real {
            type Wide = f64;
            const PARTS: usize = 1;
            const PRECISION: f64 = <$real>::EPSILON as f64;
            #[inline(always)]
            fn from_parts(re: f64, _: f64) -> Self {
                re as $real
            }
            #[inline(always)]
            fn real_part(self) -> f64 {
                f64::from(self)
            }
            #[inline(always)]
            fn imaginary_part(self) -> f64 {
                0.0
            }
            #[inline(always)]
            fn inner(self, other: Self) -> f64 {
                f64::from(self) * f64::from(other)
            }
            #[inline(always)]
            fn times(self, factor: f64) -> Self {
                (f64::from(self) * factor) as $real
            }
        }
        impl Element for Complex<$real> {
            type Wide = Complex<f64>;
            const PARTS: usize = 2;
            const PRECISION: f64 = <$real>::EPSILON as f64;
            #[inline(always)]
            fn from_parts(re: f64, im: f64) -> Self {
                Complex::new(re as $real, im as $real)
            }
            #[inline(always)]
            fn real_part(self) -> f64 {
                f64::from(self.re)
            }
            #[inline(always)]
            fn imaginary_part(self) -> f64 {
                f64::from(self.im)
            }
            #[inline(always)]
            fn inner(self, other: Self) -> f64 {
                self.re.inner(other.re) + self.im.inner(other.im)
            }
            #[inline(always)]
            fn times(self, factor: f64) -> Self {
                Complex::new(self.re.times(factor), self.im.times(factor))
            }
        }
    };
}

scalars!(f32);
scalars!(f64);

/// The same memory as real numbers, complex parts interleaved.
#[inline(always)]
pub(crate) fn reals<S: Scalar>(values: &[S]) -> &[S::Real] {
    bytemuck::cast_slice(values)
}

/// [`reals`] for writing.
#[inline(always)]
pub(crate) fn reals_mut<S: Scalar>(values: &mut [S]) -> &mut [S::Real] {
    bytemuck::cast_slice_mut(values)
}

/// A point's real and imaginary parts, interleaved.
pub(crate) fn as_reals<S: Scalar>(x: &[S]) -> Vec<f64> {
    reals(x).iter().map(|part| part.real_part()).collect()
}

/// The inverse of [`as_reals`].
pub(crate) fn from_reals<S: Scalar>(x: &[f64]) -> Vec<S> {
    let mut typed = vec![S::zero(); x.len() / S::PARTS];
    reals_mut(&mut typed).iter_mut().zip(x).for_each(|(part, &x)| *part = Element::of(x));
    typed
}
