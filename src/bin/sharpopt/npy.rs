//! Arrays as the bytes of NumPy's .npy files, version 1.

use sharpopt::Complex;
use sharpopt::ndarray::{ArrayRef, Dimension};
use std::fmt::LowerExp;

/// A number that can be written.
pub trait Element: Copy + LowerExp {
    /// NumPy's name for the type.
    const DESCRIPTOR: &str;

    fn append_to(self, bytes: &mut Vec<u8>);
}

macro_rules! elements {
    ($($real:ty: $descriptor:literal $(, complex $complex:literal)?;)*) => {$(
        impl Element for $real {
            const DESCRIPTOR: &str = $descriptor;

            fn append_to(self, bytes: &mut Vec<u8>) {
                bytes.extend(self.to_le_bytes());
            }
        }

        $(impl Element for Complex<$real> {
            const DESCRIPTOR: &str = $complex;

            fn append_to(self, bytes: &mut Vec<u8>) {
                self.re.append_to(bytes);
                self.im.append_to(bytes);
            }
        })?
    )*};
}

elements! {
    f32: "<f4", complex "<c8";
    f64: "<f8", complex "<c16";
    i64: "<i8";
}

pub fn bytes<T: Element, D: Dimension>(array: &ArrayRef<T, D>) -> Vec<u8> {
    /// The magic string and the version. The header's length follows, in two bytes.
    const START: &[u8] = b"\x93NUMPY\x01\x00";
    /// The numbers begin at a multiple of this.
    const ALIGNMENT: usize = 64;
    let shape = String::from_iter(array.shape().iter().map(|len| format!("{len},")));
    let fields =
        format!("'descr': '{}', 'fortran_order': False, 'shape': ({shape})", T::DESCRIPTOR);
    let prefix = START.len() + 2;
    let width = (prefix + fields.len() + "{}\n".len()).next_multiple_of(ALIGNMENT) - prefix - 1;
    let header = format!("{:width$}\n", format!("{{{fields}}}"));
    let mut bytes = [START, &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat();
    bytes.reserve(array.len() * size_of::<T>());
    array.iter().for_each(|value| value.append_to(&mut bytes));
    bytes
}
