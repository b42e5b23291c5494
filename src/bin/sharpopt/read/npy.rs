//! NumPy's arrays, of any real or complex type, byte order and memory order.

use super::MOST_READ;
use super::source::{self, Bytes};
use crate::support::{Outcome, naming};
use ndarray_npy::npy::header::Header;
use sharpopt::Complex;
use sharpopt::ndarray::{Array, Array1, ArrayD, Dimension, IxDyn, ShapeBuilder};
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};

/// A file whose header has been checked against its length.
pub struct Npy {
    path: PathBuf,
    reader: Box<dyn Bytes>,
    header: Header,
    /// NumPy's letter: f, c, i, u or b.
    kind: char,
    /// The bytes in one real number.
    width: usize,
    big_endian: bool,
}

impl Npy {
    /// `flag` is its name in an archive.
    pub fn open(path: &Path, flag: &str) -> Outcome<Self> {
        naming(path, Self::parse(path, flag))
    }

    fn parse(path: &Path, flag: &str) -> Outcome<Self> {
        /// NumPy itself refuses a header of over 10,000 bytes.
        const LONGEST_HEADER: u64 = 1 << 16;
        let (mut reader, mut start) = (source::array(path, flag)?, [0; 12]);
        let length = source::length(&mut *reader)?;
        if length < 12 {
            return Err(if length == 0 {
                "the file is empty"
            } else {
                "the file is too short to be .npy"
            }
            .into());
        }
        reader.read_exact(&mut start)?;
        if !start.starts_with(b"\x93NUMPY") {
            return Err("not a .npy or .npz file; write it with numpy.save".into());
        }
        let prefix = if start[6] == 1 { 10 } else { 12 };
        let header_length = prefix as u64 + integer(&start[8..prefix]);
        if header_length > length {
            return Err("the header is longer than the file; is it truncated?".into());
        }
        reader.rewind()?;
        let mut text = vec![0; header_length.min(LONGEST_HEADER) as usize];
        reader.read_exact(&mut text)?;
        // Python 2 wrote its long integers as 120L.
        for at in prefix + 1..text.len() {
            if text[at] == b'L' && text[at - 1].is_ascii_digit() {
                text[at] = b' ';
            }
        }
        let header = Header::from_reader(&mut &text[..]).map_err(|_| "the header is damaged")?;
        let descriptor = header.type_descriptor.as_string().map_or("structured", String::as_str);
        let (kind, width) = match descriptor.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            b"c8" => ('c', 4),
            b"c16" => ('c', 8),
            &([kind @ b'f', width @ (b'2' | b'4' | b'8')]
            | [kind @ b'b', width @ b'1']
            | [kind @ (b'i' | b'u'), width @ (b'1' | b'2' | b'4' | b'8')]) => {
                (char::from(kind), usize::from(width - b'0'))
            }
            [b'O', ..] => return Err("it holds Python objects, as rows of unequal length or mixed types give; save it as float64".into()),
            [b'U' | b'S', ..] => return Err("it holds text, and not numbers; save it as float64".into()),
            _ => {
                return Err(
                    format!("its type {descriptor} is not supported; save it as float64").into()
                );
            }
        };
        let item = width as u64 * if kind == 'c' { 2 } else { 1 };
        let claimed =
            header.shape.iter().try_fold(item, |bytes, &len| bytes.checked_mul(len as u64));
        let held = length - reader.stream_position()?;
        match claimed {
            Some(0) => Err(format!("the array, of shape {:?}, is empty", header.shape).into()),
            Some(claimed) if claimed <= held && claimed / width as u64 > MOST_READ => {
                Err(format!("its shape {:?} is over the limit of 2³² numbers", header.shape).into())
            }
            Some(claimed) if claimed <= held => Ok(Npy {
                path: path.to_owned(),
                big_endian: descriptor.starts_with('>'),
                reader,
                header,
                kind,
                width,
            }),
            _ => Err(format!(
                "the header claims shape {:?}, more than the {held} bytes that follow it",
                header.shape
            )
            .into()),
        }
    }

    pub fn is_complex(&self) -> bool {
        self.kind == 'c'
    }

    pub fn is_single_precision(&self) -> bool {
        matches!(self.kind, 'f' | 'c') && self.width <= 4
    }

    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    #[cfg(feature = "fourier")]
    /// NumPy's letter for the kind of number, and the bytes in a real one.
    pub fn number_type(&self) -> (char, usize) {
        (self.kind, self.width)
    }

    /// A real array with the dimensions of `D`.
    pub fn real<D: Dimension>(self) -> Outcome<Array<f64, D>> {
        self.real_as(|value| value)
    }

    /// The same in another type, with no copy in `f64` on the way.
    pub fn real_as<T: Clone, D: Dimension>(self, convert: fn(f64) -> T) -> Outcome<Array<T, D>> {
        if self.is_complex() {
            return naming(&self.path, Err("it is complex, and real numbers are needed"));
        }
        self.read(1, |parts| convert(parts[0]))
    }

    pub fn complex<D: Dimension>(self) -> Outcome<Array<Complex<f64>, D>> {
        let parts = if self.is_complex() { 2 } else { 1 };
        self.read(parts, |parts| Complex::new(parts[0], parts[1]))
    }

    /// A real vector, which may be stored as a row or a column.
    pub fn vector(self) -> Outcome<Array1<f64>> {
        self.flattened().real()
    }

    /// A single row or column, as a vector.
    pub fn flattened(mut self) -> Self {
        if let [len, 1] | [1, len] = self.header.shape[..] {
            self.header.shape = vec![len];
        }
        self
    }

    fn read<T: Clone, D: Dimension>(
        mut self,
        parts: usize,
        make: impl Fn([f64; 2]) -> T,
    ) -> Outcome<Array<T, D>> {
        let shape = self.header.shape.clone();
        if let Some(needed) = D::NDIM.filter(|&needed| needed != shape.len()) {
            return naming(
                &self.path,
                Err(format!("its shape is {shape:?}, and a {needed}-dimensional array is needed")),
            );
        }
        let mut values = Vec::new();
        naming(&self.path, values.try_reserve_exact(shape.iter().product()))?;
        for _ in 0..shape.iter().product() {
            let mut numbers = [0.0; 2];
            for number in &mut numbers[..parts] {
                let read = self.number();
                *number = naming(&self.path, read)?;
            }
            values.push(make(numbers));
        }
        let array =
            ArrayD::from_shape_vec(IxDyn(&shape).set_f(self.header.layout.is_fortran()), values)?;
        Ok(array.into_dimensionality()?)
    }

    fn number(&mut self) -> std::io::Result<f64> {
        let bytes = &mut [0; 8][..self.width];
        self.reader.read_exact(bytes)?;
        if self.big_endian {
            bytes.reverse();
        }
        let (bits, unused) = (integer(bytes), 64 - 8 * self.width);
        Ok(match (self.kind, self.width) {
            ('f', 2) => half_precision(bits),
            ('f' | 'c', 4) => f64::from(f32::from_bits(bits as u32)),
            ('f' | 'c', _) => f64::from_bits(bits),
            ('i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        })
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

fn integer(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}
