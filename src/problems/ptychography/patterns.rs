//! A detector's frames, with their masks and marks.

use super::recording::{Recording, SAMPLED};
use super::source::{FrameSource, Reading};
use super::storage::Storage;
use super::values::{Intensity, Values};
use crate::errors::check;
use crate::kernels::vectorized;
use crate::linalg::workers::{Workers, is_cancelled};
use crate::linalg::{parallel_map, spread};
use crate::problems::input::Data;
use crate::{Error, Real, Result};
use ndarray::{ArrayView2, ArrayView3, Axis, Ix3};
use std::sync::Arc;

/// The frames of a scan, of shape (frames, height, width), for [`Ptychography`](super::Ptychography).
///
/// They may be [borrowed, owned or shared](crate::problems::input). In row-major order they are never
/// copied or converted, so they may be a view of a memory-mapped file. Any other that is larger than memory is [read from a source](Self::read_from).
///
/// Values that a detector uses as marks need no mask: negative sentinels and the largest integer are
/// left out, and a saturated pixel counts as "at least so much".
#[derive(Clone, Debug)]
pub struct Patterns<'a> {
    pub(super) storage: Storage<'a>,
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
        Self::of(frames)?.with_mask(mask)?.checked()
    }

    /// The same with a mask for each frame.
    pub fn masked_by_frame<I: Intensity>(
        frames: impl Data<'a, I, Ix3>,
        masks: ArrayView3<'_, bool>,
    ) -> Result<Self> {
        Self::of(frames)?.with_frame_masks(masks)?.checked()
    }

    /// Frames that are read from a `source` as they are needed. The answer is the one that they would give in memory, to the
    /// bit, unless they are read in blocks and do not all fit, or are shared among processes.
    pub fn read_from(source: impl FrameSource, reading: Reading<'_>) -> Result<Self> {
        let Reading { memory, masks, sharing } = reading;
        let shape = source.shape();
        let storage = Storage::of_source(source, memory, sharing)?;
        let patterns = Self::stored(storage.clone(), shape);
        let masked = match masks {
            Some(masks) if masks.len_of(Axis(0)) == 1 => {
                patterns.with_mask(masks.index_axis(Axis(0), 0))
            }
            Some(masks) => patterns.with_frame_masks(masks),
            None => Ok(patterns),
        };
        storage.conclude(masked.and_then(Self::checked))
    }

    fn with_mask(mut self, mask: ArrayView2<'_, bool>) -> Result<Self> {
        check::size("mask", self.shape[0], mask.nrows())?;
        check::size("mask", self.shape[1], mask.ncols())?;
        self.masked = (0..).zip(mask).filter(|(_, used)| !**used).map(|(at, _)| at).collect();
        check_share(mask.len() - self.masked.len(), mask.len())?;
        Ok(self)
    }

    fn with_frame_masks(mut self, masks: ArrayView3<'_, bool>) -> Result<Self> {
        let needed = [self.count, self.shape[0], self.shape[1]];
        for (needed, &found) in needed.into_iter().zip(masks.shape()) {
            check::size("mask", needed, found)?;
        }
        check_share(masks.iter().filter(|&&is_good| is_good).count(), masks.len())?;
        let mut bits = vec![0; masks.len().div_ceil(64)];
        for (at, &is_good) in masks.iter().enumerate() {
            bits[at / 64] |= u64::from(!is_good) << (at % 64);
        }
        self.frame_masks = Some(bits.into());
        Ok(self)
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
        let shape = [shape[0], shape[1], shape[2]];
        check_shape(shape)?;
        Ok(Self::stored(Storage::Held(Values::of(values)), shape))
    }

    fn stored(storage: Storage<'a>, [count, height, width]: [usize; 3]) -> Self {
        Patterns {
            storage,
            count,
            shape: [height, width],
            origin: [0; 2],
            masked: Vec::new(),
            frame_masks: None,
            recording: Recording::PLAIN,
        }
    }

    fn checked(mut self) -> Result<Self> {
        if self.storage.is_float() {
            self.check_finite()?;
        }
        let mut sample = self.excerpt(spread(self.count, SAMPLED));
        let marked = Recording::marked_pixels(&sample);
        sample.mask(&marked);
        sample.recording = Recording::limits(&sample);
        self.recording = Recording::with_noise(&sample);
        self.recording.has_marks |= !marked.is_empty();
        self.mask(&marked);
        Ok(self)
    }

    fn check_finite(&self) -> Result<()> {
        // No option has yet said which threads may be used.
        let _scope = Workers { threads: Some(1), ..Workers::default() }.enter();
        let _heeding = self.storage.heed();
        let flaws = self.map_frames(|frame| check::first_non_finite(frame).is_some().into());
        let Some(k) = flaws.iter().position(|&flaw| flaw > 0.0) else { return Ok(()) };
        let mut frame = vec![0.0; self.len()];
        self.excerpt([k].into_iter()).read(k, (1.0, 0.0), &mut frame);
        check::first_non_finite(&frame).map_or(Ok(()), |(at, value)| {
            let index = vec![k, at / self.shape[1], at % self.shape[1]];
            Err(Error::NonFinite { argument: "patterns", index, value })
        })
    }

    /// A number for each frame, which is zero where it is masked. It takes a pass.
    pub(super) fn map_frames(&self, measure: impl Fn(&[f64]) -> f64 + Sync) -> Vec<f64> {
        /// The frames in a job, and the jobs that are handed out at once.
        const JOB: usize = 16;
        const JOBS: usize = 32;
        let own = self.storage.own(&Vec::from_iter(0..self.count));
        let job = |frames: &[usize]| {
            let mut frame = vec![0.0; self.len()];
            Vec::from_iter(frames.iter().take_while(|_| !is_cancelled()).map(|&k| {
                self.read(k, (1.0, 0.0), &mut frame);
                (k, measure(&frame))
            }))
        };
        let mut numbers = vec![0.0; self.count];
        self.storage.reading_ahead(&own, || {
            for stretch in own.chunks(JOB * JOBS).take_while(|_| !is_cancelled()) {
                let measured = parallel_map(stretch.chunks(JOB).collect(), job);
                measured.into_iter().flatten().for_each(|(k, number)| numbers[k] = number);
            }
        });
        self.storage.sum(&mut numbers);
        numbers
    }

    pub(super) fn borrowed(&self) -> Patterns<'_> {
        self.with_storage(self.storage.borrowed())
    }

    /// Patterns of which only these `frames` may be read, but in any order and by any process.
    pub(super) fn excerpt(&self, frames: impl Iterator<Item = usize>) -> Patterns<'_> {
        self.with_storage(self.storage.excerpt(frames.collect(), self.len()))
    }

    fn with_storage<'s>(&self, storage: Storage<'s>) -> Patterns<'s> {
        Patterns {
            storage,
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
        self.storage.with_frame(k, self.len(), |values, start| {
            vectorized(
                #[inline(always)]
                move || {
                    for (i, row) in out[..self.len()].chunks_exact_mut(run).enumerate() {
                        let first = (i + down) % height * width;
                        let (left, right) = row.split_at_mut(run - across);
                        for (from, part) in [(first + across, left), (first, right)] {
                            values.read(start + from, rule, part);
                            if let Some(bits) = &self.frame_masks {
                                for (at, value) in (k * self.len() + from..).zip(part) {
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
            )
        });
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
        let frames = Vec::from_iter(frames);
        let excerpt = self.excerpt(frames.iter().copied());
        for k in frames {
            excerpt.read_without_spikes(k, &mut frame);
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

pub(super) fn check_shape([count, height, width]: [usize; 3]) -> Result<()> {
    check::non_empty("patterns", count.min(height).min(width))?;
    let len = height.checked_mul(width).filter(|&len| u32::try_from(len).is_ok());
    let len = len.ok_or_else(|| Error::overflow("the size of a pattern"))?;
    check::work(&[count, len])?;
    // What is kept for each frame, and for each pixel of one.
    check::allocation::<[f64; 16]>("patterns", &[count.max(len)]).map(drop)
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
