//! How a failed read, or another process, ends a solve from far below it.

use crate::linalg::workers::{Scope, also_heed};
use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

#[derive(Debug, Default)]
pub(super) struct Halt {
    flag: Arc<AtomicBool>,
    /// It is never cleared, for zeros have stood in for the frames that could not be read.
    failure: OnceLock<Error>,
}

impl Halt {
    /// Has the run on this thread count as cancelled while this is raised.
    pub fn heed(&self) -> Scope {
        also_heed(self.flag.clone())
    }

    pub fn raise(&self) {
        self.flag.store(true, Ordering::Relaxed);
    }

    /// For the next solve, unless there has been a failure.
    pub fn lower(&self) {
        self.flag.store(self.failure.get().is_some(), Ordering::Relaxed);
    }

    pub fn is_raised(&self) -> bool {
        self.flag.load(Ordering::Relaxed)
    }

    pub fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.raise();
    }

    /// The first failure.
    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }
}
