//! An array in a file, of any real or complex type, byte order and memory order.

use super::layout::Layout;
use super::npy;
use super::source::{self, Bytes};
use crate::support::{Outcome, naming};
use sharpopt::Complex;
use sharpopt::ndarray::{Array, Array1, ArrayD, Dimension, IxDyn, ShapeBuilder};
use std::io::Read;
use std::path::{Path, PathBuf};

pub struct ArrayFile {
    pub(super) path: PathBuf,
    pub(super) stored: Stored,
    pub(super) layout: Layout,
}

pub(super) enum Stored {
    /// At the first number, and known to hold them all.
    Bytes(Box<dyn Bytes>),
    #[cfg(feature = "hdf5")]
    Hdf5(super::hdf5::Series),
}

impl ArrayFile {
    /// `flag` is its name in an archive.
    pub fn open(path: &Path, flag: &str) -> Outcome<Self> {
        let opened = match source::in_hdf5(path) {
            #[cfg(feature = "hdf5")]
            Some((file, name)) => super::hdf5::array(file, name, flag)
                .map(|(series, layout)| (Stored::Hdf5(series), layout)),
            #[cfg(not(feature = "hdf5"))]
            Some(_) => Err(super::NEEDS_HDF5.into()),
            None => source::array(path, flag)
                .and_then(npy::parse)
                .map(|(bytes, layout)| (Stored::Bytes(bytes), layout)),
        };
        let (stored, layout) = naming(path, opened)?;
        Ok(ArrayFile { path: path.to_owned(), stored, layout })
    }

    /// An error that names the file.
    #[cfg(feature = "fourier")]
    pub fn complain<T>(&self, message: String) -> Outcome<T> {
        naming(&self.path, Err(message))
    }

    pub fn is_complex(&self) -> bool {
        self.layout.kind == 'c'
    }

    pub fn is_single_precision(&self) -> bool {
        matches!(self.layout.kind, 'f' | 'c') && self.layout.width <= 4
    }

    pub fn shape(&self) -> &[usize] {
        &self.layout.shape
    }

    #[cfg(feature = "fourier")]
    /// NumPy's letter for the kind of number, and the bytes in a real one.
    pub fn number_type(&self) -> (char, usize) {
        (self.layout.kind, self.layout.width)
    }

    /// A real array with the dimensions of `D`.
    pub fn real<D: Dimension>(self) -> Outcome<Array<f64, D>> {
        self.real_as(|value| value)
    }

    /// The same in another type, with no copy in `f64` on the way.
    pub fn real_as<T: Clone, D: Dimension>(
        self,
        convert: impl Fn(f64) -> T,
    ) -> Outcome<Array<T, D>> {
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
        if let [len, 1] | [1, len] = self.layout.shape[..] {
            self.layout.shape = vec![len];
        }
        self
    }

    fn read<T: Clone, D: Dimension>(
        self,
        parts: usize,
        make: impl Fn([f64; 2]) -> T,
    ) -> Outcome<Array<T, D>> {
        let shape = self.layout.shape.clone();
        if let Some(needed) = D::NDIM.filter(|&needed| needed != shape.len()) {
            return naming(
                &self.path,
                Err(format!("its shape is {shape:?}, and a {needed}-dimensional array is needed")),
            );
        }
        naming(&self.path, self.layout.check_size(super::MOST_READ))?;
        let mut reader = naming(&self.path, self.stored.reader(&self.layout))?;
        let mut values = Vec::new();
        naming(&self.path, values.try_reserve_exact(shape.iter().product()))?;
        for _ in 0..shape.iter().product() {
            let mut numbers = [0.0; 2];
            for number in &mut numbers[..parts] {
                let bytes = &mut [0; 8][..self.layout.width];
                naming(&self.path, reader.read_exact(bytes))?;
                *number = self.layout.number(bytes);
            }
            values.push(make(numbers));
        }
        let array = ArrayD::from_shape_vec(IxDyn(&shape).set_f(self.layout.is_by_columns), values)?;
        Ok(array.into_dimensionality()?)
    }
}

impl Stored {
    #[cfg_attr(not(feature = "hdf5"), expect(unused_variables))]
    fn reader(self, layout: &Layout) -> Outcome<Box<dyn Bytes>> {
        match self {
            Stored::Bytes(bytes) => Ok(bytes),
            #[cfg(feature = "hdf5")]
            Stored::Hdf5(series) => Ok(Box::new(std::io::Cursor::new(series.bytes(layout)?))),
        }
    }
}
