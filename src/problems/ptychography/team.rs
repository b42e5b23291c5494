//! The processes that share a scan. Each holds the whole point and takes the same decisions, and they differ only in the
//! frames that they sum over.
//!
//! A process that is stopped, or fails, no longer does as the others do. So a *roll call* of a fixed size comes before every
//! exchange. Wherever each process then is, all learn the same from it, and all skip their exchanges until the solve's end.

use super::halt::Halt;
use super::regions::regions;
use super::scan::places;
use super::source::{Processes, Sharing};
use crate::errors::{Cause, check};
use crate::linalg::scalar::{Element, reals, reals_mut};
use crate::linalg::workers::is_cancelled;
use crate::{Error, Result, Scalar};
use std::hash::{DefaultHasher, Hasher};
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(super) struct Team {
    processes: Box<dyn Processes>,
    pub rank: usize,
    pub count: usize,
    /// The process that reads each frame.
    pub owners: Vec<usize>,
    halt: Arc<Halt>,
    state: Mutex<State>,
}

// After a panic it is only dropped, which tells the others.
impl RefUnwindSafe for Team {}

enum State {
    Working,
    Stopped,
    Failed(Error),
    /// A process has left or cannot be reached, so nothing more may be exchanged.
    Broken(Error),
}

/// What a process says at a roll call.
#[derive(Default)]
struct Word {
    /// Something that all must agree on, such as the length of the exchange.
    tag: u64,
    stops: bool,
    leaves: bool,
    failure: Option<String>,
}

impl Team {
    /// For a scan of this `shape`.
    pub fn new(sharing: Sharing<'_>, shape: [usize; 3], halt: Arc<Halt>) -> Result<Self> {
        let Sharing { processes, positions } = sharing;
        let rank = processes.rank();
        let count = processes.count();
        check::require(rank < count, "rank", rank as f64, "be less than the count of processes")?;
        let mut team = Team {
            processes,
            rank,
            count,
            owners: Vec::new(),
            halt,
            state: Mutex::new(State::Working),
        };
        let listed = check::size("positions", shape[0], positions.nrows())
            .and(places("positions", positions));
        let listed = team.conclude(listed)?;
        team.agree(&[
            fingerprint(listed.as_flattened()),
            fingerprint(&shape.map(|len| len as f64)),
        ]);
        team.conclude(Ok(()))?;
        team.owners = regions(&listed, count);
        Ok(team)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Replaces each value by its sum over the processes, unless the run has ended.
    pub fn sum<S: Scalar>(&self, values: &mut [S]) {
        if self.roll_call(self.word(values.len() as u64)) {
            self.add_up(values);
        }
    }

    /// Joins lists, each of which is empty but on one process. There are none if the run has ended.
    pub fn gather(&self, lists: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let mut lens = Vec::from_iter(lists.iter().map(|list| list.len() as f64));
        self.sum(&mut lens);
        let mut joined = Vec::new();
        for (list, &len) in lists.into_iter().zip(&lens) {
            let end = joined.len() + len as usize;
            joined.extend(list);
            joined.resize(end, 0.0);
        }
        self.sum(&mut joined);
        let mut rest = &joined[..];
        let next = |&len: &f64| rest.split_off(..len as usize).map(<[f64]>::to_vec);
        lens.iter().take_while(|_| !self.halt.is_raised()).filter_map(next).collect()
    }

    /// Fails unless all have the same `fingerprints`.
    pub fn agree(&self, fingerprints: &[u64]) {
        let mut hasher = DefaultHasher::new();
        fingerprints.iter().for_each(|&part| hasher.write_u64(part));
        self.roll_call(self.word(hasher.finish()));
    }

    /// Ends some work that all have done, with the same error on all or on none. Says with its `outcome` whether it was
    /// stopped.
    pub fn conclude_or_stop<R>(&self, outcome: Result<R>) -> Result<(R, bool)> {
        let mut word = self.word(0);
        word.failure = word.failure.or(outcome.as_ref().err().map(Error::to_string));
        let failure = word.failure.clone();
        self.roll_call(word);
        let was_stopped = matches!(*self.state(), State::Stopped);
        if was_stopped {
            // One may have failed since.
            *self.state() = State::Working;
            self.roll_call(Word { failure, ..Word::default() });
        }
        self.halt.lower();
        let state = &mut *self.state();
        match state {
            State::Broken(error) => Err(error.clone()),
            _ => match std::mem::replace(state, State::Working) {
                State::Failed(error) => Err(error),
                _ => outcome.map(|result| (result, was_stopped)),
            },
        }
    }

    pub fn conclude<R>(&self, outcome: Result<R>) -> Result<R> {
        self.conclude_or_stop(outcome).map(|(result, _)| result)
    }

    /// Gives all the first process's `values`. It follows a conclusion, which no process skips, so it needs no roll call.
    pub fn copy_first<S: Scalar>(&self, values: &mut Vec<S>) {
        values.truncate(if self.rank == 0 { values.len() } else { 0 });
        let mut len = [values.len() as f64];
        self.add_up(&mut len);
        values.resize(len[0] as usize, S::zero());
        self.add_up(values);
    }

    fn word(&self, tag: u64) -> Word {
        Word {
            tag,
            stops: is_cancelled() || self.halt.is_raised(),
            leaves: false,
            failure: self.halt.check().err().map(|error| error.to_string()),
        }
    }

    /// Whether all go on.
    fn roll_call(&self, word: Word) -> bool {
        if matches!(*self.state(), State::Working) {
            let heard = self.hear(word).unwrap_or_else(State::Broken);
            *self.state() = heard;
        }
        let goes_on = matches!(*self.state(), State::Working);
        if !goes_on {
            self.halt.raise();
        }
        goes_on
    }

    fn hear(&self, word: Word) -> Result<State> {
        // Sums of such squares are exact.
        let tag = (word.tag % (1 << 18)) as f64;
        let mut call =
            [word.stops.into(), word.leaves.into(), word.failure.is_some().into(), tag, tag * tag];
        self.transfer(&mut call)?;
        let [stopped, left, failed, tags, squares] = call;
        if failed > 0.0 {
            let error = self.first_failure(word.failure)?;
            return Ok(if left > 0.0 { State::Broken(error) } else { State::Failed(error) });
        }
        let mean = (tags / self.count as f64).round();
        Ok(match () {
            () if stopped > 0.0 => State::Stopped,
            () if mean * self.count as f64 == tags && mean * tags == squares => State::Working,
            () => State::Failed(Error::unsupported(
                "the processes disagree; give all the same scan and options, and run them on one kind of processor",
            )),
        })
    }

    fn first_failure(&self, own: Option<String>) -> Result<Error> {
        let mut lens = vec![0.0; self.count];
        lens[self.rank] = own.as_ref().map_or(0.0, |message| 1.0 + message.len() as f64);
        self.transfer(&mut lens)?;
        let rank = lens.iter().position(|&len| len > 0.0).unwrap_or(0);
        let mut bytes = Vec::from_iter(
            own.filter(|_| rank == self.rank).unwrap_or_default().bytes().map(f64::from),
        );
        bytes.resize((lens[rank] - 1.0) as usize, 0.0);
        self.transfer(&mut bytes)?;
        let bytes = Vec::from_iter(bytes.into_iter().map(|byte| byte as u8));
        Ok(Error::Process { rank, message: String::from_utf8_lossy(&bytes).into() })
    }

    fn add_up<S: Scalar>(&self, values: &mut [S]) {
        let is_broken = matches!(*self.state(), State::Broken(_));
        if !is_broken && let Err(error) = self.transfer(values) {
            *self.state() = State::Broken(error);
            self.halt.raise();
        }
    }

    fn transfer<S: Scalar>(&self, values: &mut [S]) -> Result<()> {
        /// The numbers in one message, which bounds any copy that is made of it.
        const LONGEST: usize = 1 << 20;
        for part in reals_mut(values).chunks_mut(LONGEST) {
            let sent = match size_of::<S::Real>() {
                4 => self.processes.sum_single(bytemuck::cast_slice_mut(part)),
                _ => self.processes.sum(bytemuck::cast_slice_mut(part)),
            };
            sent.map_err(|error| Error::Callback { cause: Cause(error.into()) })?;
        }
        Ok(())
    }
}

/// Tells the others, who may be waiting for this one.
impl Drop for Team {
    fn drop(&mut self) {
        if !matches!(*self.state(), State::Broken(_)) {
            let failure = Some("it has left the scan, perhaps for an error of its own".into());
            let _ = self.hear(Word { leaves: true, failure, ..Word::default() });
        }
    }
}

/// A hash of the numbers' bits.
pub(super) fn fingerprint<S: Scalar>(values: &[S]) -> u64 {
    let mut hasher = DefaultHasher::new();
    reals(values).iter().for_each(|value| hasher.write_u64(value.real_part().to_bits()));
    hasher.finish()
}
