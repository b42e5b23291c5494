//! The kernels for a user's model of few unknowns, whose whole Jacobian is kept: a curve or a shape.
//!
//! A *term* is a residual of one or more components, which are inliers or outliers together. The descent is
//! [`marquardt`]'s. A [`search`] lets the loss's scale decay, or fits random [`subsets`], and [`rank`] says which
//! of two fits is the better, with no scale or threshold given.

mod attempts;
mod checks;
mod estimate;
mod growing;
mod loss;
mod marquardt;
mod pattern;
mod rank;
mod search;
mod session;
mod subsets;
mod uncertainty;

pub(crate) use attempts::solve;
pub(crate) use session::{Curve, Problem, Values};

/// Whether the Jacobian of so many residuals is cheap to keep and to factor.
pub(crate) fn affords(residuals: usize, unknowns: usize) -> bool {
    const MOST_UNKNOWNS: usize = 400;
    const MOST_ENTRIES: usize = 1 << 25;
    unknowns <= MOST_UNKNOWNS && residuals.saturating_mul(unknowns) <= MOST_ENTRIES
}
