//! Where a scan's frames are: in memory or at a source, and on one process or on several.

use super::feed::{Feed, Frame};
use super::halt::Halt;
use super::source::{FrameSource, Sharing};
use super::team::Team;
use super::values::Values;
use crate::linalg::workers::{Scope, is_cancelled};
use crate::{Result, Scalar};

use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
pub(super) enum Storage<'a> {
    Held(Values<'a>),
    Source(Arc<Source>),
    /// Copies of a few frames of a source, which every process has. Each comes with its number, and those ascend.
    Excerpt(Arc<[(usize, Frame)]>),
}

pub(super) struct Source {
    feed: Feed,
    team: Option<Team>,
    halt: Arc<Halt>,
}

impl Storage<'_> {
    pub fn of_source(
        source: impl FrameSource,
        memory: usize,
        sharing: Option<Sharing<'_>>,
    ) -> Result<Self> {
        let halt = Arc::<Halt>::default();
        let shape = source.shape();
        let team = sharing.map(|sharing| Team::new(sharing, shape, halt.clone())).transpose()?;
        super::patterns::check_shape(shape)?;
        let team = team.filter(|team| team.count > 1);
        Ok(Storage::Source(Arc::new(Source {
            feed: Feed::new(source, memory, halt.clone()),
            team,
            halt,
        })))
    }

    fn source(&self) -> Option<&Source> {
        match self {
            Storage::Source(source) => Some(source),
            _ => None,
        }
    }

    pub fn team(&self) -> Option<&Team> {
        self.source()?.team.as_ref()
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Storage::Held(values) if values.is_float())
            || self.source().is_some_and(|source| source.feed.is_float)
    }

    pub fn borrowed(&self) -> Storage<'_> {
        match self {
            Storage::Held(values) => Storage::Held(values.borrowed()),
            other => other.clone(),
        }
    }

    /// Shows `look` some values, and where in them frame k begins. A frame has `len` pixels.
    pub fn with_frame(&self, k: usize, len: usize, look: impl FnOnce(&Values<'_>, usize)) {
        let frame = match self {
            Storage::Held(_) => None,
            Storage::Source(source) => Some(source.feed.frame(k)),
            // One is missing only if the run has ended.
            Storage::Excerpt(frames) => {
                Some(frames.binary_search_by_key(&k, |frame| frame.0).map_or_else(
                    |_| Arc::new(Values::narrowed(&vec![0.0; len])),
                    |at| frames[at].1.clone(),
                ))
            }
        };
        match (self, &frame) {
            (Storage::Held(values), _) => look(values, k * len),
            (_, frame) => look(frame.as_ref().expect("only held frames are not fetched"), 0),
        }
    }

    /// Some `frames` of `len` pixels, which can then be read in any order and by any process. All must ask together.
    pub fn excerpt(&self, mut wanted: Vec<usize>, len: usize) -> Storage<'_> {
        let Some(Source { feed, team, .. }) = self.source() else { return self.borrowed() };
        wanted.sort_unstable();
        wanted.dedup();
        let fetch = |&k: &usize| {
            let own = self.owns(k).then(|| feed.frame(k));
            let mut values = vec![0.0; if team.is_some() { len } else { 0 }];
            own.as_ref().inspect(|frame| frame.read(0, |value| value, &mut values));
            self.sum(&mut values);
            (k, own.unwrap_or_else(|| Arc::new(Values::narrowed(&values))))
        };
        let fetch_all = || wanted.iter().take_while(|_| !is_cancelled()).map(fetch).collect();
        Storage::Excerpt(feed.reading_ahead(&self.own(&wanted), fetch_all))
    }

    /// Whether it is this process that reads frame k.
    pub fn owns(&self, k: usize) -> bool {
        self.team().is_none_or(|team| team.owners[k] == team.rank)
    }

    pub fn own(&self, frames: &[usize]) -> Vec<usize> {
        frames.iter().copied().filter(|&k| self.owns(k)).collect()
    }

    /// The most of these `frames` that one process reads.
    pub fn largest_share(&self, frames: &[usize]) -> usize {
        let Some(team) = self.team() else { return frames.len() };
        let mut shares = vec![0; team.count];
        frames.iter().for_each(|&k| shares[team.owners[k]] += 1);
        shares.into_iter().fold(0, usize::max)
    }

    /// Adds up `values` over the processes.
    pub fn sum<S: Scalar>(&self, values: &mut [S]) {
        self.team().inspect(|team| team.sum(values));
    }

    /// Runs a `pass` that reads each of these frames once, in about this `order`.
    pub fn reading_ahead<R>(&self, order: &[usize], pass: impl FnOnce() -> R) -> R {
        match self.source() {
            Some(source) => source.feed.reading_ahead(order, pass),
            None => pass(),
        }
    }

    /// Makes a shuffled order one that is quick to read. Returns how many frames are still mixed with each other.
    pub fn group_by_blocks(&self, frames: &mut [usize]) -> usize {
        self.source().map_or(frames.len(), |source| source.feed.group_by_blocks(frames))
    }

    /// Has a failed read, or another process, cancel the run on this thread.
    pub fn heed(&self) -> Option<Scope> {
        self.source().map(|source| source.halt.heed())
    }

    /// Stops the other processes too.
    pub fn stop_all(&self) {
        self.source().filter(|source| source.team.is_some()).inspect(|source| source.halt.raise());
    }

    /// The error of a read that has failed.
    pub fn check(&self) -> Result<()> {
        self.source().map_or(Ok(()), |source| source.halt.check())
    }

    /// The `outcome` of some work, unless a read or another process has failed in it.
    pub fn conclude<R>(&self, outcome: Result<R>) -> Result<R> {
        match self.team() {
            Some(team) => team.conclude(outcome),
            None => self.check().and(outcome),
        }
    }
}

impl fmt::Debug for Storage<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Storage::Held(values) => values.fmt(formatter),
            _ => formatter.write_str("FrameSource"),
        }
    }
}
