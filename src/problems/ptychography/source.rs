//! What a user supplies for a scan that is larger than memory, or than one machine.

use super::Intensity;
use ndarray::{ArrayView2, ArrayView3};
use std::error::Error;

/// Frames that are read as they are needed, for [`Patterns::read_from`](super::Patterns::read_from).
///
/// ```
/// use sharpopt::problems::{FrameSource, Patterns, Reading};
/// use std::error::Error;
///
/// /// Frame k holds k in every pixel.
/// struct Ramp;
///
/// impl FrameSource for Ramp {
///     type Value = u16;
///
///     fn shape(&self) -> [usize; 3] {
///         [1000, 64, 64]
///     }
///
///     fn read(&self, first: usize, out: &mut [u16]) -> Result<(), Box<dyn Error + Send + Sync>> {
///         for (k, frame) in (first..).zip(out.chunks_mut(64 * 64)) {
///             frame.fill(k.try_into()?);
///         }
///         Ok(())
///     }
/// }
///
/// let patterns = Patterns::read_from(Ramp, Reading::new().memory(1 << 20))?;
/// # Ok::<(), sharpopt::Error>(())
/// ```
pub trait FrameSource: Send + Sync + 'static {
    /// The type in which frames are read and kept.
    type Value: Intensity;

    /// The number of frames, and their height and width.
    fn shape(&self) -> [usize; 3];

    /// How many frames are stored together, as in one compressed chunk. They are then read together.
    fn block_len(&self) -> usize {
        1
    }

    /// Fills `out` with as many whole frames as it holds, from number `first` on, in row-major order. Several threads
    /// may call it at once. An error ends the solve, and comes back as [`Error::Callback`](crate::Error::Callback).
    fn read(
        &self,
        first: usize,
        out: &mut [Self::Value],
    ) -> Result<(), Box<dyn Error + Send + Sync>>;
}

/// Processes that share a scan, such as the ranks of an MPI communicator. See [`Reading::among`].
///
/// Each method is called by one thread at a time, but not always by the same one.
pub trait Processes: Send + Sync + 'static {
    /// How many there are.
    fn count(&self) -> usize;

    /// This one's number, from zero.
    fn rank(&self) -> usize;

    /// Waits for the others, and replaces each value by its sum over them all, as `MPI_Allreduce` does in place. Every
    /// process must get the same bits.
    fn sum(&self, values: &mut [f64]) -> Result<(), Box<dyn Error + Send + Sync>>;

    /// The same in single precision. Supply it to halve the traffic of a scan in `f32`.
    fn sum_single(&self, values: &mut [f32]) -> Result<(), Box<dyn Error + Send + Sync>> {
        let mut wide = Vec::from_iter(values.iter().map(|&value| f64::from(value)));
        self.sum(&mut wide)?;
        values.iter_mut().zip(wide).for_each(|(value, sum)| *value = sum as f32);
        Ok(())
    }
}

/// How a [`FrameSource`] is read. Nothing needs to be set.
#[must_use]
pub struct Reading<'a> {
    pub(super) memory: usize,
    pub(super) masks: Option<ArrayView3<'a, bool>>,
    pub(super) sharing: Option<Sharing<'a>>,
}

pub(super) struct Sharing<'a> {
    pub processes: Box<dyn Processes>,
    pub positions: ArrayView2<'a, f64>,
}

impl Default for Reading<'_> {
    fn default() -> Self {
        Reading { memory: 512 << 20, masks: None, sharing: None }
    }
}

impl<'a> Reading<'a> {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The bytes of frames that a process holds; the default is 512 MiB. Frames that do not fit are read again in every
    /// pass. Reading ahead takes a part of this, and takes 32 MiB or some blocks even if it is less.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.memory = bytes;
        self
    }

    /// `true` at the pixels that count. Its first axis has length one, or has a mask for each frame.
    pub fn masks(mut self, masks: ArrayView3<'a, bool>) -> Self {
        self.masks = Some(masks);
        self
    }

    /// Divides the scan among `processes`. Each reads only the frames of one compact region of the `positions`, which
    /// may be in any unit.
    ///
    /// Every process must then make the same calls with the same arguments: to read the patterns, to build the problem, to
    /// solve it, and to drop it. All get the same solution. If one is stopped, all are; if one fails, all get the same
    /// [`Error::Process`](crate::Error::Process). One that drops its patterns early gives the others that error too.
    pub fn among(mut self, processes: impl Processes, positions: ArrayView2<'a, f64>) -> Self {
        self.sharing = Some(Sharing { processes: Box::new(processes), positions });
        self
    }
}
