//! `solve()` on every recovery problem: one solver of three steps.
//!
//! 1. A *search* finds the basin. It is heuristic, and nothing is promised of it.
//! 2. The *estimate* minimizes a robust loss under a [`noise`] model.
//! 3. The [`verdict`] says what the [`evidence`] proves, and never changes the point.
//!
//! [`restarts`] repeats them within one [`run`]. Each kind of data supplies the kernels of the first two:
//! [`samples`], [`curves`], [`matrices`], and the scans beside their optics. [`online`] takes the evidence from a stream.

pub(crate) mod curves;
pub(crate) mod evidence;
pub(crate) mod matrices;
pub(crate) mod noise;
mod online;
mod options;
pub(crate) mod prediction;
pub(crate) mod report;
pub(crate) mod restarts;
mod run;
pub(crate) mod samples;
pub(crate) mod verdict;
mod votes;

pub use noise::Noise;
pub use online::Online;
pub(crate) use online::{SelfStarting, Streamed};
pub(crate) use options::{Settings, Solve};
pub use options::{Signal, SolveOptions};
pub(crate) use run::Run;
