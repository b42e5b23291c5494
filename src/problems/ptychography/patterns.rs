//! A detector's frames, in the type that they were recorded in.

use super::recording::Recording;
use crate::errors::check;
use crate::kernels::vectorized;
use crate::linalg::Store;
use crate::problems::input::Data;
use crate::{Error, Real, Result};
use ndarray::{ArrayView2, ArrayView3, Ix3};
use sealed::Values;
use std::sync::Arc;

/// What a detector records: `u8`, `u16`, `u32`, `u64`, `i16`, `i32`, `i64`, `f32` or `f64`. Sealed.
pub trait Intensity: sealed::Intensity {}

macro_rules! intensities {
    ($($variant:ident: $number:ty),*) => {
        mod sealed {
            use crate::linalg::Store;

            pub trait Intensity: Copy + 'static {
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
            fn borrowed(&self) -> Values<'_> {
                match self {
                    $(Values::$variant(values) => Values::$variant(values.borrowed()),)*
                }
            }

            /// The values from `first` on, as `rule` has them.
            #[inline(always)]
            fn read<T>(&self, first: usize, rule: impl Fn(f64) -> T, out: &mut [T]) {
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

/// The frames of a scan, of shape (frames, height, width), for [`Ptychography`](super::Ptychography).
///
/// They may be [borrowed, owned or shared](crate::problems::input). In row-major order they are never
/// copied or converted, so they may be a view of a memory-mapped file.
///
/// Values that a detector uses as marks need no mask: negative sentinels and the largest integer are
/// left out, and a saturated pixel counts as "at least so much".
#[derive(Clone, Debug)]
pub struct Patterns<'a> {
    values: Values<'a>,
    pub(super) count: usize,
    pub(super) shape: [usize; 2],
    /// Where zero frequency is stored. All indices below have it first.
    origin: [usize; 2],
    /// The pixels that are masked, ascending.
    masked: Vec<u32>,
    /// A bit for each stored value, which is set if its own frame's mask leaves it out.
    frame_masks: Option<Arc<[u64]>>,
    pub(super) recording: Recording,
}

impl<'a> Patterns<'a> {
    /// Frames whose every pixel counts. A diffraction pattern has zero frequency first.
    pub fn new<I: Intensity>(frames: impl Data<'a, I, Ix3>) -> Result<Self> {
        Self::of(frames)?.checked()
    }

    /// Frames of which only the pixels that are `true` in `mask` count. The others may hold anything.
    pub fn masked<I: Intensity>(
        frames: impl Data<'a, I, Ix3>,
        mask: ArrayView2<'_, bool>,
    ) -> Result<Self> {
        let mut patterns = Self::of(frames)?;
        check::size("mask", patterns.shape[0], mask.nrows())?;
        check::size("mask", patterns.shape[1], mask.ncols())?;
        patterns.masked = (0..).zip(mask).filter(|(_, used)| !**used).map(|(at, _)| at).collect();
        check_share(mask.len() - patterns.masked.len(), mask.len())?;
        patterns.checked()
    }

    /// The same with a mask for each frame.
    pub fn masked_by_frame<I: Intensity>(
        frames: impl Data<'a, I, Ix3>,
        masks: ArrayView3<'_, bool>,
    ) -> Result<Self> {
        let mut patterns = Self::of(frames)?;
        let needed = [patterns.count, patterns.shape[0], patterns.shape[1]];
        for (needed, &found) in needed.into_iter().zip(masks.shape()) {
            check::size("mask", needed, found)?;
        }
        check_share(masks.iter().filter(|&&is_good| is_good).count(), masks.len())?;
        let mut bits = vec![0; masks.len().div_ceil(64)];
        for (at, &is_good) in masks.iter().enumerate() {
            bits[at / 64] |= u64::from(!is_good) << (at % 64);
        }
        patterns.frame_masks = Some(bits.into());
        patterns.checked()
    }

    /// Says that the frames and their mask have zero frequency in the middle, as after NumPy's
    /// `fftshift`.
    #[must_use]
    pub fn centred(mut self) -> Self {
        let stored = Vec::from_iter(self.masked.iter().map(|&at| self.stored_index(at as usize)));
        self.origin = self.shape.map(|len| len / 2);
        let back = [0, 1].map(|axis| self.shape[axis] - self.origin[axis]);
        self.masked = stored.into_iter().map(|at| rolled(at, self.shape, back) as u32).collect();
        self.masked.sort_unstable();
        self
    }

    fn of<I: Intensity>(frames: impl Data<'a, I, Ix3>) -> Result<Self> {
        let (values, shape) = frames.store("patterns")?;
        u32::try_from(shape[1] * shape[2]).map_err(|_| Error::overflow("the size of a pattern"))?;
        Ok(Patterns {
            values: I::wrap(values),
            count: shape[0],
            shape: [shape[1], shape[2]],
            origin: [0; 2],
            masked: Vec::new(),
            frame_masks: None,
            recording: Recording::PLAIN,
        })
    }

    fn checked(mut self) -> Result<Self> {
        let mut frame = vec![0.0; self.len()];
        let can_be_bad = matches!(self.values, Values::F32(_) | Values::F64(_));
        for k in (0..self.count).filter(|_| can_be_bad) {
            self.read(k, (1.0, 0.0), &mut frame);
            if let Some((at, value)) = check::first_non_finite(&frame) {
                let index = vec![k, at / self.shape[1], at % self.shape[1]];
                return Err(Error::NonFinite { argument: "patterns", index, value });
            }
        }
        let marked = Recording::marked_pixels(&self);
        self.mask(&marked);
        self.recording = Recording::limits(&self);
        self.recording = Recording::with_noise(&self);
        self.recording.has_marks |= !marked.is_empty();
        Ok(self)
    }

    pub(super) fn borrowed(&self) -> Patterns<'_> {
        Patterns {
            values: self.values.borrowed(),
            masked: self.masked.clone(),
            frame_masks: self.frame_masks.clone(),
            ..*self
        }
    }

    /// Leaves out more pixels of every frame.
    pub(super) fn mask(&mut self, pixels: &[u32]) {
        self.masked.extend(pixels);
        self.masked.sort_unstable();
        self.masked.dedup();
    }

    /// The pixels in a frame.
    pub(super) fn len(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    pub(super) fn is_centred(&self) -> bool {
        self.origin != [0; 2]
    }

    pub(super) fn is_masked(&self, pixel: usize) -> bool {
        self.masked.binary_search(&(pixel as u32)).is_ok()
    }

    pub(super) fn stored_index(&self, pixel: usize) -> usize {
        rolled(pixel, self.shape, self.origin)
    }

    /// Frame k times `scale`, with `filler` in the pixels that are masked or marked.
    pub(super) fn read<T: Real>(&self, k: usize, (scale, filler): (f64, T), out: &mut [T]) {
        let Recording { least, most, .. } = self.recording;
        if least.is_finite() || most.is_finite() {
            self.read_as(
                k,
                filler,
                move |value| {
                    if value < least || value > most { filler } else { T::of(value * scale) }
                },
                out,
            );
        } else {
            self.read_as(k, filler, move |value| T::of(value * scale), out);
        }
        self.masked.iter().for_each(|&at| out[at as usize] = filler);
    }

    fn read_as<T: Real>(&self, k: usize, filler: T, rule: impl Fn(f64) -> T + Copy, out: &mut [T]) {
        let [height, width] = self.shape;
        let [down, across] = self.origin;
        let run = if self.is_centred() { width } else { self.len() };
        vectorized(
            #[inline(always)]
            move || {
                for (i, row) in out[..self.len()].chunks_exact_mut(run).enumerate() {
                    let first = k * self.len() + (i + down) % height * width;
                    let (left, right) = row.split_at_mut(run - across);
                    for (from, part) in [(first + across, left), (first, right)] {
                        self.values.read(from, rule, part);
                        if let Some(bits) = &self.frame_masks {
                            for (at, value) in (from..).zip(part) {
                                *value = if bits[at / 64] >> (at % 64) & 1 == 1 {
                                    filler
                                } else {
                                    *value
                                };
                            }
                        }
                    }
                }
            },
        );
    }

    /// Frame k, with NaN where it is masked and at lone spikes, such as hot pixels and cosmic rays.
    pub(super) fn read_without_spikes(&self, k: usize, out: &mut [f64]) {
        /// A spike is so many times its brighter neighbour in the row, and as many photons more.
        const SPIKE: f64 = 8.0;
        self.read(k, (1.0, f64::NAN), out);
        let noise = self.recording.photon.max(self.recording.read_variance.max(0.0).sqrt());
        let mut before = out[out.len() - 1];
        for at in 0..out.len() {
            let value = out[at];
            let neighbour = before.max(*out.get(at + 1).unwrap_or(&out[0])).abs();
            out[at] = if value > SPIKE * (neighbour + noise) { f64::NAN } else { value };
            before = value;
        }
    }

    /// The mean of some frames without their spikes. It is NaN where none has a value.
    pub(super) fn mean(&self, frames: impl Iterator<Item = usize>) -> Vec<f64> {
        let mut means = vec![0.0; self.len()];
        let mut counts = vec![0.0; self.len()];
        let mut frame = vec![0.0; self.len()];
        for k in frames {
            self.read_without_spikes(k, &mut frame);
            for ((mean, count), value) in means.iter_mut().zip(&mut counts).zip(&frame) {
                *mean += if value.is_nan() { 0.0 } else { *value };
                *count += f64::from(!value.is_nan());
            }
        }
        means.iter().zip(counts).map(|(sum, count)| sum / count).collect()
    }

    /// `mean`, with no negative value, and each gap filled from the nearest values in its row and column.
    pub(super) fn filled_mean(&self, frames: impl Iterator<Item = usize>) -> Vec<f64> {
        let mean = self.mean(frames);
        let nearest =
            along_lines(&mean, self.shape, |last, value| if value.is_nan() { last } else { value });
        let filled = |at: usize| {
            let known = nearest.iter().map(|way| way[at]).filter(|value| !value.is_nan());
            (known.clone().sum::<f64>() / known.count() as f64).max(0.0)
        };
        (0..mean.len()).map(filled).collect()
    }
}

fn check_share(good: usize, all: usize) -> Result<()> {
    let must =
        "mark at least a quarter of the pixels as good; that number is its share. Is it inverted?";
    check::require(4 * good >= all, "mask", good as f64 / all as f64, must)
}

/// Runs `fold` over a frame from its left, right, top and bottom, starting each line at NaN, and keeps what it gives
/// at each pixel.
pub(super) fn along_lines(
    frame: &[f64],
    [height, width]: [usize; 2],
    fold: impl Fn(f64, f64) -> f64,
) -> [Vec<f64>; 4] {
    [0, 1, 2, 3].map(|way| {
        let mut folded = frame.to_vec();
        let mut rows = vec![f64::NAN; height];
        let mut columns = vec![f64::NAN; width];
        for step in 0..frame.len() {
            let at = if way % 2 == 0 { step } else { frame.len() - 1 - step };
            let last = if way < 2 { &mut rows[at / width] } else { &mut columns[at % width] };
            *last = fold(*last, frame[at]);
            folded[at] = *last;
        }
        folded
    })
}

/// A pixel's index after a circular shift of the frame.
pub(super) fn rolled(pixel: usize, [height, width]: [usize; 2], by: [usize; 2]) -> usize {
    (pixel / width + by[0]) % height * width + (pixel % width + by[1]) % width
}
