//! The number types, and numerical tools that know nothing of problems or models.

mod basis;
mod cholesky;
mod damping;
mod dense;
mod factors;
#[cfg(feature = "fourier")]
mod fft;
mod independent;
mod interior_point;
mod jacobi;
mod krylov;
mod lanczos;
mod lbfgs;
mod parallel;
mod quantile;
mod quantile_regression;
pub(crate) mod random;
mod root;
pub(crate) mod scalar;
mod sorting;
mod store;
mod student;
pub(crate) mod support;
mod tall;
mod vector;
pub(crate) mod workers;

pub(crate) use basis::{Basis, Units};
pub(crate) use cholesky::Cholesky;
pub(crate) use damping::Damping;
pub(crate) use dense::{Qr, Svd, procrustes, solve_positive, symmetric_eigen, symmetric_function};
pub(crate) use factors::{Factors, gram, widen};
#[cfg(feature = "fourier")]
pub(crate) use fft::{Fft2, STRIP, Way};
pub(crate) use independent::IndependentRows;
pub(crate) use jacobi::diagonalize;
pub(crate) use krylov::conjugate_gradients;
pub(crate) use lanczos::top_eigenpairs;
pub(crate) use lbfgs::{Lbfgs, Objective, Step};
pub(crate) use parallel::{parallel_map, part_len, sum_parts};
pub(crate) use quantile::{quantile, sampled_quantile, spread, spread_index};
pub(crate) use quantile_regression::quantile_regression;
pub(crate) use root::decreasing_root;
pub(crate) use sorting::{ascending, sort, sorted_by};
pub(crate) use store::Store;
pub(crate) use student::student_quantile;
pub(crate) use tall::{Tall, scaled_rows};
pub(crate) use vector::{
    add_product, add_scaled, all_finite, careful_norm, distance, distance_up_to_phase, inner,
    max_abs, norm, outer_product_distance, power_of_two_near, scale,
};
