//! What every solver takes and gives: its options, its progress and its solution.

pub(crate) mod checkpoint;
pub(crate) mod options;
pub(crate) mod progress;
#[cfg(feature = "serde")]
pub(crate) mod saved;
pub(crate) mod solution;
pub(crate) mod status;
pub(crate) mod tape;
