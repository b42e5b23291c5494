//! The kernels for data that are a list of samples, each with a residual and its gradient.
//!
//! All of it works on real `f64` coordinates through the trait object of [`recovery`], so it is compiled
//! once; only [`typed`] is generic.

mod attempts;
mod candidate;
mod checks;
mod conclusion;
mod coordinates;
mod estimate;
mod geometry;
mod loss;
mod metric;
mod minimize;
mod preconditioner;
mod recovery;
mod search;
mod session;
mod steps;
mod survey;
mod trend;
mod typed;

pub(crate) use attempts::{best_candidate, first_start, solve};
pub(crate) use candidate::Candidate;
pub(crate) use coordinates::{ColumnMap, Coordinates, Diagonal};
pub(crate) use estimate::MOST_FOR_SUBSETS;
pub(crate) use geometry::{Geometry, Symmetry};
pub(crate) use metric::FactorMetric;
pub(crate) use recovery::{Given, Recovery, Searched, StartRequest};
pub(crate) use search::gate::{Gate, Scaled, gradient_ratio};
pub(crate) use search::plan::{self, Start, Weighting};
pub(crate) use steps::{Pass, Record, Steps};
pub(crate) use typed::{Recoverable, Typed, plain_steps, scaled_steps};
