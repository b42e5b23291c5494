//! How an array's numbers are laid out as bytes.

use crate::support::Outcome;

pub struct Layout {
    pub shape: Vec<usize>,
    pub is_by_columns: bool,
    /// NumPy's letter: f, c, i, u or b.
    pub kind: char,
    /// The bytes in one real number.
    pub width: usize,
    pub is_big_endian: bool,
}

impl Layout {
    /// `None` if it overflows.
    pub fn bytes(&self) -> Option<u64> {
        let item = self.width as u64 * if self.kind == 'c' { 2 } else { 1 };
        self.shape.iter().try_fold(item, |bytes, &len| bytes.checked_mul(len as u64))
    }

    /// The layout of its bytes and then another's, if they differ only in their first axis.
    #[cfg(feature = "hdf5")]
    pub fn followed_by(mut self, next: Layout) -> Option<Layout> {
        let is_alike = (self.kind, self.width, self.is_big_endian, self.shape.get(1..)?)
            == (next.kind, next.width, next.is_big_endian, next.shape.get(1..)?);
        self.shape[0] = self.shape[0].checked_add(next.shape[0])?;
        is_alike.then_some(self)
    }

    /// It may have the `most` numbers, which is a power of two.
    pub fn check_size(&self, most: u64) -> Outcome<()> {
        match self.bytes() {
            Some(0) => Err(format!("the array, of shape {:?}, is empty", self.shape).into()),
            Some(bytes) if bytes / self.width as u64 <= most => Ok(()),
            _ => Err(format!(
                "its shape {:?} is over the limit of 2^{} numbers",
                self.shape,
                most.ilog2()
            )
            .into()),
        }
    }

    /// The same for many, with a loop of its own for each type that detectors write.
    #[cfg(feature = "fourier")]
    pub fn numbers<T>(&self, bytes: &mut [u8], out: &mut [T], convert: impl Fn(f64) -> T) {
        macro_rules! each {
            ($number:ty) => {
                for (out, bytes) in out.iter_mut().zip(bytes.as_chunks().0) {
                    *out = convert(<$number>::from_le_bytes(*bytes).into());
                }
            };
        }
        match (self.is_big_endian, self.kind, self.width) {
            (false, 'u', 1) => each!(u8),
            (false, 'u', 2) => each!(u16),
            (false, 'u', 4) => each!(u32),
            (false, 'i', 2) => each!(i16),
            (false, 'i', 4) => each!(i32),
            (false, 'f', 4) => each!(f32),
            _ => out
                .iter_mut()
                .zip(bytes.chunks_exact_mut(self.width))
                .for_each(|(out, bytes)| *out = convert(self.number(bytes))),
        }
    }

    /// The real number in `width` bytes.
    pub fn number(&self, bytes: &mut [u8]) -> f64 {
        if self.is_big_endian {
            bytes.reverse();
        }
        let bits = integer(bytes);
        let unused = 64 - 8 * self.width;
        match (self.kind, self.width) {
            ('f', 2) => half_precision(bits),
            ('f' | 'c', 4) => f64::from(f32::from_bits(bits as u32)),
            ('f' | 'c', _) => f64::from_bits(bits),
            ('i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        }
    }
}

/// IEEE's binary16: a sign, five bits of exponent and ten of fraction.
fn half_precision(bits: u64) -> f64 {
    let (exponent, fraction) = ((bits >> 10 & 31) as i32, (bits & 1023) as f64 / 1024.0);
    let size = match exponent {
        0 => fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

pub fn integer(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}
