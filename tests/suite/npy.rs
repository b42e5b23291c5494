//! NumPy's files, written and read apart from the command's own code.

use sharpopt::Complex;
use sharpopt::ndarray::{Array, ArrayD, ArrayRef, Dimension};

pub trait Number: Copy {
    const KIND: char;

    fn to_bytes(self) -> Vec<u8>;
    fn from_bytes(bytes: &[u8]) -> Self;
}

macro_rules! numbers {
    ($($kind:literal: $($number:ty),*;)*) => {$($(
        impl Number for $number {
            const KIND: char = $kind;

            fn to_bytes(self) -> Vec<u8> {
                self.to_le_bytes().into()
            }

            fn from_bytes(bytes: &[u8]) -> Self {
                Self::from_le_bytes(bytes.try_into().unwrap())
            }
        }
    )*)*};
}

numbers! {
    'f': f32, f64;
    'i': i8, i16, i32, i64;
    'u': u8, u16, u32, u64;
}

impl Number for bool {
    const KIND: char = 'b';

    fn to_bytes(self) -> Vec<u8> {
        vec![self.into()]
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        bytes[0] != 0
    }
}

impl<T: Number> Number for Complex<T> {
    const KIND: char = 'c';

    fn to_bytes(self) -> Vec<u8> {
        [self.re.to_bytes(), self.im.to_bytes()].concat()
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        let (re, im) = bytes.split_at(size_of::<T>());
        Complex::new(T::from_bytes(re), T::from_bytes(im))
    }
}

fn descriptor<T: Number>() -> String {
    format!("{}{}{}", if size_of::<T>() == 1 { '|' } else { '<' }, T::KIND, size_of::<T>())
}

/// As `numpy.save` writes it: by columns if it is stored so.
pub fn write<T: Number, D: Dimension>(array: &ArrayRef<T, D>) -> Vec<u8> {
    let is_by_columns = !array.is_standard_layout() && array.t().is_standard_layout();
    let (order, stored) = if is_by_columns { ("True", array.t()) } else { ("False", array.view()) };
    let lens = Vec::from_iter(array.shape().iter().map(usize::to_string)).join(", ");
    let shape = format!("({lens}{})", if array.ndim() == 1 { "," } else { "" });
    let descriptor = descriptor::<T>();
    let header =
        format!("{{'descr': '{descriptor}', 'fortran_order': {order}, 'shape': {shape}, }}");
    let mut bytes = [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat();
    bytes.extend(stored.iter().flat_map(|value| value.to_bytes()));
    bytes
}

/// An array that the command wrote.
pub trait Read {
    fn read(bytes: &[u8]) -> Self;
}

impl<T: Number, D: Dimension> Read for Array<T, D> {
    fn read(bytes: &[u8]) -> Self {
        let rest = bytes.strip_prefix(b"\x93NUMPY\x01\x00").unwrap();
        let (header, data) = rest[2..].split_at(u16::from_bytes(&rest[..2]).into());
        assert!(header.ends_with(b"\n") && (bytes.len() - data.len()).is_multiple_of(64));
        let start =
            format!("{{'descr': '{}', 'fortran_order': False, 'shape': (", descriptor::<T>());
        let header = str::from_utf8(header).unwrap().trim_end();
        let shape = header.strip_prefix(&start).unwrap().strip_suffix(")}").unwrap();
        let shape = Vec::from_iter(shape.split_terminator(',').map(|len| len.parse().unwrap()));
        let values = data.chunks(size_of::<T>()).map(T::from_bytes).collect();
        ArrayD::from_shape_vec(shape, values).unwrap().into_dimensionality().unwrap()
    }
}
