//! Frames from a source: read ahead of a pass, and kept as far as the memory allows.
//!
//! Every pass reads every frame once, so no frame is worth more than another. Those that come first are kept for good, and
//! the rest are dropped as soon as they have been served.

use super::halt::Halt;
use super::source::FrameSource;
use super::values::Values;
use crate::errors::Cause;
use crate::linalg::sorted_by;
use crate::{Error, Result};
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

pub(super) type Frame = Arc<Values<'static>>;

/// Reads some frames of one block, which ascend.
type Reader = Box<dyn Fn(&[usize]) -> Result<Vec<Frame>> + Send + Sync>;

pub(super) struct Feed {
    reader: Reader,
    pub is_float: bool,
    /// What stands in for a frame that cannot be read.
    blank: Frame,
    block_len: usize,
    /// The frames that are read ahead, and those that may be kept.
    ahead: usize,
    room: usize,
    halt: Arc<Halt>,
    state: Mutex<State>,
    changed: Condvar,
}

// A source's panic is caught, and ends all reading.
impl RefUnwindSafe for Feed {}

#[derive(Clone)]
enum Slot {
    Absent,
    /// A pass is going to ask for it.
    Wanted,
    Loading,
    /// It is held until it is served.
    Passing(Frame),
    Kept(Frame),
}

struct State {
    slots: Vec<Slot>,
    /// How many are kept, and how many are loading or passing.
    kept: usize,
    passing: usize,
    /// The threads that wait for a frame.
    waiting: usize,
}

impl Feed {
    /// It holds about so many bytes of `memory`.
    pub fn new<S: FrameSource>(source: S, memory: usize, halt: Arc<Halt>) -> Self {
        /// The bytes and the frames that are read ahead, at least. Frames that come in blocks are shuffled only among those,
        /// which must be many for the windows of a batch to lie apart.
        const AHEAD_BYTES: usize = 16 << 20;
        const AHEAD_FRAMES: usize = 16;
        const AHEAD_IN_BLOCKS: usize = 512;
        let [count, height, width] = source.shape();
        let len = height * width;
        let bytes = len * size_of::<S::Value>();
        let block_len = source.block_len().clamp(1, count);
        let least = if block_len > 1 { AHEAD_IN_BLOCKS } else { AHEAD_FRAMES };
        let ahead = (AHEAD_BYTES / bytes).max(least).next_multiple_of(block_len);
        let fitting = memory / bytes;
        let blank = Values::of(vec![S::Value::default(); len].into());
        Feed {
            reader: Box::new(move |frames| read_block(&source, len, frames)),
            is_float: blank.is_float(),
            blank: Arc::new(blank),
            block_len,
            ahead,
            room: if fitting >= count { count } else { fitting.saturating_sub(2 * ahead) },
            halt,
            state: Mutex::new(State {
                slots: vec![Slot::Absent; count],
                kept: 0,
                passing: 0,
                waiting: 0,
            }),
            changed: Condvar::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait<'s>(&self, state: MutexGuard<'s, State>) -> MutexGuard<'s, State> {
        self.changed.wait(state).unwrap_or_else(PoisonError::into_inner)
    }

    /// Frame k. A thread that gets ahead of the reader reads for itself, so that slow decompression is shared by all.
    pub fn frame(&self, k: usize) -> Frame {
        let mut state = self.state();
        loop {
            state = match state.slots[k].clone() {
                Slot::Kept(frame) => return frame,
                Slot::Passing(frame) => {
                    state.slots[k] = Slot::Absent;
                    state.passing -= 1;
                    // The reader is woken for many frames at a time.
                    if state.passing == 3 * self.ahead / 4 {
                        self.changed.notify_all();
                    }
                    return frame;
                }
                Slot::Wanted => self.load(state, k),
                Slot::Loading => {
                    state.waiting += 1;
                    let mut state = self.wait(state);
                    state.waiting -= 1;
                    state
                }
                Slot::Absent => {
                    drop(state);
                    return self.read(&[k]).swap_remove(0);
                }
            };
        }
    }

    /// Reads the wanted frames of k's block, without the lock.
    fn load<'s>(&'s self, mut state: MutexGuard<'s, State>, k: usize) -> MutexGuard<'s, State> {
        let first = k - k % self.block_len;
        let block = first..state.slots.len().min(first + self.block_len);
        let claimed = Vec::from_iter(block.filter(|&k| matches!(state.slots[k], Slot::Wanted)));
        claimed.iter().for_each(|&k| state.slots[k] = Slot::Loading);
        state.passing += claimed.len();
        drop(state);
        let frames = self.read(&claimed);
        let mut state = self.state();
        for (k, frame) in claimed.into_iter().zip(frames) {
            let is_kept = state.kept < self.room;
            state.kept += usize::from(is_kept);
            state.passing -= usize::from(is_kept);
            state.slots[k] = if is_kept { Slot::Kept(frame) } else { Slot::Passing(frame) };
        }
        if state.waiting > 0 || state.kept < self.room {
            self.changed.notify_all();
        }
        state
    }

    fn read(&self, frames: &[usize]) -> Vec<Frame> {
        self.halt.check().and_then(|()| (self.reader)(frames)).unwrap_or_else(|error| {
            self.halt.fail(error);
            vec![self.blank.clone(); frames.len()]
        })
    }

    /// Runs a `pass` that asks for each of these frames once, in about this `order`, while another thread reads them.
    pub fn reading_ahead<R>(&self, order: &[usize], pass: impl FnOnce() -> R) -> R {
        let mut state = self.state();
        let missing = Vec::from_iter(
            order.iter().copied().filter(|&k| matches!(state.slots[k], Slot::Absent)),
        );
        missing.iter().for_each(|&k| state.slots[k] = Slot::Wanted);
        drop(state);
        let _leftovers = Release { feed: self, frames: &missing };
        std::thread::scope(|scope| {
            let _ends_the_reader = Release { feed: self, frames: &missing };
            if !missing.is_empty() {
                // If no thread can be had, the pass reads for itself.
                let _ = std::thread::Builder::new()
                    .spawn_scoped(scope, || self.read_in_order(&missing));
            }
            pass()
        })
    }

    fn read_in_order(&self, order: &[usize]) {
        let mut state = self.state();
        for &k in order {
            while matches!(state.slots[k], Slot::Wanted) {
                state =
                    if state.passing < self.ahead { self.load(state, k) } else { self.wait(state) };
            }
        }
    }

    /// Sorts shuffled `frames` so that a pass reads each block once: a few blocks at a time, whose frames stay shuffled.
    /// Returns how many frames are then mixed.
    pub fn group_by_blocks(&self, frames: &mut [usize]) -> usize {
        if self.block_len == 1 || frames.len() <= self.room {
            return frames.len();
        }
        let mut groups = HashMap::new();
        for &k in &*frames {
            let next = groups.len() / (self.ahead / self.block_len);
            groups.entry(k / self.block_len).or_insert(next);
        }
        frames
            .copy_from_slice(&sorted_by(frames.to_vec(), |k| groups[&(k / self.block_len)] as f64));
        frames.len() / groups.len().div_ceil(self.ahead / self.block_len)
    }
}

/// Gives up the frames that a pass wanted and did not take, even if it panics.
struct Release<'f> {
    feed: &'f Feed,
    frames: &'f [usize],
}

impl Drop for Release<'_> {
    fn drop(&mut self) {
        let mut state = self.feed.state();
        for &k in self.frames {
            state.passing -= usize::from(matches!(state.slots[k], Slot::Passing(_)));
            if matches!(state.slots[k], Slot::Wanted | Slot::Passing(_)) {
                state.slots[k] = Slot::Absent;
            }
        }
        self.feed.changed.notify_all();
    }
}

fn read_block<S: FrameSource>(source: &S, len: usize, frames: &[usize]) -> Result<Vec<Frame>> {
    let first = frames[0];
    let mut block = vec![S::Value::default(); (frames[frames.len() - 1] + 1 - first) * len];
    catch_unwind(AssertUnwindSafe(|| source.read(first, &mut block)))
        .unwrap_or_else(|_| Err("the source of the frames panicked".into()))
        .map_err(|error| Error::Callback { cause: Cause(error.into()) })?;
    let frame = |values: Vec<S::Value>| Arc::new(Values::of(values.into()));
    Ok(match frames {
        [_] => vec![frame(block)],
        _ => frames.iter().map(|k| frame(block[(k - first) * len..][..len].to_vec())).collect(),
    })
}
