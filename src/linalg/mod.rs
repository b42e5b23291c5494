//! Small numerical tools that know nothing of problems or models.

mod cholesky;
mod eigen;
mod factors;
mod lanczos;
mod parallel;
mod quantile;
mod root;
mod vector;

pub(crate) use cholesky::Cholesky;
pub(crate) use eigen::{symmetric_eigen, symmetric_function};
pub(crate) use factors::{Factors, gram, widen};
pub(crate) use lanczos::top_eigenpairs;
pub(crate) use parallel::{parallel_map, part_len, sum_parts};
pub(crate) use quantile::{quantile, sampled_quantile};
pub(crate) use root::decreasing_root;
pub(crate) use vector::{
    add_scaled, all_finite, careful_norm, distance, distance_up_to_phase, inner, max_abs, norm,
    power_of_two_near, scale,
};
