//! The kernels for a matrix's own entries: robust regressions of its rows and columns in turn.
//!
//! [`selection`] searches, and chooses the rank, offsets and shrinkage on held-out entries. The estimate
//! is a [`descent`] on all of them. A banded pattern of entries takes [`projection`] for both, columns in their
//! own units make a [`table`], and sparse non-negative ones are [`counts`]. All of it works in `f64`, and is compiled once.

mod attempts;
mod checks;
mod counts;
mod descent;
mod entries;
mod line;
mod listed;
mod model;
mod profile;
mod projection;
mod selection;
mod session;
mod table;
mod units;
mod whole;

pub(crate) use attempts::{Answer, Candidate, best_candidate};
pub(crate) use counts::{Counts, descend_by_coordinates};
pub(crate) use entries::{Entries, Entry};
pub(crate) use profile::Profile;
pub(crate) use session::Request;
