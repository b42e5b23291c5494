//! A scan's frames in their file, from which the solver reads a few at a time.

use super::array::{ArrayFile, Stored};
use super::layout::Layout;
use super::source::Bytes;
use crate::support::{Outcome, naming};
use sharpopt::ndarray::IxDyn;
use sharpopt::problems::{FrameSource, Intensity};
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

/// `convert` takes a number to the type that it is kept in.
pub struct FrameFile<I, C> {
    path: PathBuf,
    shape: [usize; 3],
    frames: Frames<I>,
    convert: C,
    dark: Vec<I>,
}

enum Frames<I> {
    /// The numbers begin at `start`.
    Bytes { reader: Mutex<Box<dyn Bytes>>, start: u64, layout: Layout },
    #[cfg(feature = "hdf5")]
    Hdf5 { series: super::hdf5::Series, layout: Layout },
    /// A file by columns scatters each frame all over itself, and so is read whole.
    Whole(Vec<I>),
}

impl<I: Intensity, C: Fn(f64) -> I> FrameFile<I, C> {
    /// The `dark` frame is subtracted, unless it is empty.
    pub fn new(file: ArrayFile, shape: [usize; 3], convert: C, dark: Vec<I>) -> Outcome<Self> {
        let path = file.path.clone();
        let frames = match file {
            // `real_as` refuses complex numbers.
            file if file.layout.is_by_columns || file.is_complex() => {
                Frames::Whole(file.real_as::<I, IxDyn>(&convert)?.iter().copied().collect())
            }
            ArrayFile { stored: Stored::Bytes(mut reader), layout, .. } => Frames::Bytes {
                start: reader.stream_position()?,
                reader: Mutex::new(reader),
                layout,
            },
            #[cfg(feature = "hdf5")]
            ArrayFile { stored: Stored::Hdf5(series), layout, .. } => {
                Frames::Hdf5 { series, layout: Layout { is_big_endian: false, ..layout } }
            }
        };
        Ok(FrameFile { path, shape, frames, convert, dark })
    }

    fn read_numbers(&self, frames: Range<usize>, out: &mut [I]) -> Outcome<()> {
        let skipped = frames.start * self.shape[1] * self.shape[2];
        match &self.frames {
            Frames::Bytes { reader, start, layout } => {
                let mut bytes = vec![0; out.len() * layout.width];
                let mut reader = reader.lock().unwrap_or_else(PoisonError::into_inner);
                reader.seek(SeekFrom::Start(start + (skipped * layout.width) as u64))?;
                reader.read_exact(&mut bytes)?;
                drop(reader);
                layout.numbers(&mut bytes, out, &self.convert);
            }
            #[cfg(feature = "hdf5")]
            Frames::Hdf5 { series, layout } => {
                let mut bytes =
                    series.frames(frames.start as u64..frames.end as u64, layout.width)?;
                layout.numbers(&mut bytes, out, &self.convert);
            }
            Frames::Whole(values) => out.copy_from_slice(&values[skipped..][..out.len()]),
        }
        Ok(())
    }
}

impl<I, C> FrameSource for FrameFile<I, C>
where
    I: Intensity + std::ops::SubAssign + Send + Sync,
    C: Fn(f64) -> I + Send + Sync + 'static,
{
    type Value = I;

    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn block_len(&self) -> usize {
        match &self.frames {
            #[cfg(feature = "hdf5")]
            Frames::Hdf5 { series, layout } => series.block_len(layout),
            _ => 1,
        }
    }

    fn read(&self, first: usize, out: &mut [I]) -> Outcome<()> {
        let len = self.shape[1] * self.shape[2];
        let read = self.read_numbers(first..first + out.len() / len, out);
        naming(&self.path, read.map_err(|error| format!("frame {first} cannot be read: {error}")))?;
        for frame in out.chunks_exact_mut(len) {
            frame.iter_mut().zip(&self.dark).for_each(|(value, &dark)| *value -= dark);
        }
        Ok(())
    }
}
