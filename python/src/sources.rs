//! Python's lazy arrays and MPI communicators, as the library's sources of frames and its processes.

use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use sharpopt::problems::{FrameSource, Intensity, Processes};
use std::error::Error;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

/// The package's `Frames`.
#[derive(FromPyObject)]
pub struct Lazy {
    /// Takes a range of frames to a flat array.
    read: Py<PyAny>,
    shape: [usize; 3],
    block_len: usize,
    pub code: String,
}

pub struct Frames<I> {
    lazy: Lazy,
    /// The frames are first read before any run heeds this.
    cancel_flag: Arc<AtomicBool>,
    value: PhantomData<fn() -> I>,
}

impl<I> Frames<I> {
    pub fn new(lazy: Lazy, cancel_flag: Arc<AtomicBool>) -> Self {
        Frames { lazy, cancel_flag, value: PhantomData }
    }
}

impl<I: Intensity + Element> FrameSource for Frames<I> {
    type Value = I;

    fn shape(&self) -> [usize; 3] {
        self.lazy.shape
    }

    fn block_len(&self) -> usize {
        self.lazy.block_len
    }

    fn read(&self, first: usize, out: &mut [I]) -> Outcome {
        if self.cancel_flag.load(Ordering::Relaxed) {
            return Err("the solve was interrupted".into());
        }
        let count = out.len() / (self.lazy.shape[1] * self.lazy.shape[2]);
        Python::attach(|py| {
            let values: PyReadonlyArray1<'_, I> =
                self.lazy.read.call1(py, (first, first + count))?.extract(py)?;
            out.copy_from_slice(values.as_slice()?);
            Ok(())
        })
    }
}

/// The package's `Ranks`.
#[derive(FromPyObject)]
pub struct Ranks {
    /// Adds up an array in place.
    sum: Py<PyAny>,
    rank: usize,
    count: usize,
}

impl Ranks {
    fn add_up<T: Element + Copy>(&self, values: &mut [T]) -> Outcome {
        Python::attach(|py| {
            let copy = PyArray1::from_slice(py, values);
            self.sum.call1(py, (&copy,))?;
            values.copy_from_slice(copy.readonly().as_slice()?);
            Ok(())
        })
    }
}

impl Processes for Ranks {
    fn count(&self) -> usize {
        self.count
    }

    fn rank(&self) -> usize {
        self.rank
    }

    fn sum(&self, values: &mut [f64]) -> Outcome {
        self.add_up(values)
    }

    fn sum_single(&self, values: &mut [f32]) -> Outcome {
        self.add_up(values)
    }
}
