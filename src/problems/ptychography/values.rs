//! A detector's numbers, in the type that they were recorded in.

use crate::linalg::Store;
pub(super) use sealed::Values;

/// What a detector records: `u8`, `u16`, `u32`, `u64`, `i16`, `i32`, `i64`, `f32` or `f64`. Sealed.
pub trait Intensity: sealed::Intensity {}

macro_rules! intensities {
    ($($variant:ident: $number:ty),*) => {
        mod sealed {
            use crate::linalg::Store;

            pub trait Intensity: Copy + Default + 'static {
                fn wrap(values: Store<'_, Self>) -> Values<'_>;
            }

            #[derive(Clone, Debug)]
            pub enum Values<'a> {
                $($variant(Store<'a, $number>)),*
            }
        }

        $(impl Intensity for $number {}

        impl sealed::Intensity for $number {
            fn wrap(values: Store<'_, Self>) -> Values<'_> {
                Values::$variant(values)
            }
        })*

        impl Values<'_> {
            pub(super) fn borrowed(&self) -> Values<'_> {
                match self {
                    $(Values::$variant(values) => Values::$variant(values.borrowed()),)*
                }
            }

            /// The values from `first` on, as `rule` has them.
            #[inline(always)]
            pub(super) fn read<T>(&self, first: usize, rule: impl Fn(f64) -> T, out: &mut [T]) {
                match self {
                    $(Values::$variant(values) => {
                        let pairs = out.iter_mut().zip(&values[first..]);
                        pairs.for_each(|(out, &value)| *out = rule(value as f64));
                    })*
                }
            }
        }
    };
}

intensities!(U8: u8, U16: u16, U32: u32, U64: u64, I16: i16, I32: i32, I64: i64, F32: f32, F64: f64);

impl<'a> Values<'a> {
    pub(super) fn of<I: Intensity>(values: Store<'a, I>) -> Self {
        I::wrap(values)
    }

    /// In single precision, if that loses nothing.
    pub(super) fn narrowed(values: &[f64]) -> Self {
        match values.iter().all(|&value| f64::from(value as f32) == value) {
            true => Values::F32(Vec::from_iter(values.iter().map(|&value| value as f32)).into()),
            false => Values::F64(values.to_vec().into()),
        }
    }

    /// Whether the type has NaN and the infinities.
    pub(super) fn is_float(&self) -> bool {
        matches!(self, Values::F32(_) | Values::F64(_))
    }
}
