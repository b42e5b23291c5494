//! Fits a model to measurements of which some are grossly wrong: phase retrieval, ptychography, blind deconvolution,
//! curves, regression and low-rank matrices.
//!
//! It is built on stochastic model-based methods for sharp, weakly convex losses, such as [`rmba`], the *restarted
//! model-based algorithm* of [Davis, Drusvyatskiy and Charisopoulos](https://arxiv.org/abs/1907.09547). A loss is *sharp*
//! if it rises at least in proportion to the distance from the answer, and *weakly convex* if adding a quadratic makes it
//! convex. A *recovery problem* is one whose measurements come from a true answer, plus noise and outliers: all here are,
//! but for logistic and quantile regression. A *driver* is one of the published methods.
//!
//! There are two ways in, and both return a [`Solution`]:
//!
//! ```
//! use sharpopt::{RmbaOptions, models::ProxLinear, problems::PhaseRetrieval, rmba, synthetic};
//!
//! let data = synthetic::phase_retrieval::<f64>(20, 160, 0.1, 1)?;
//! let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
//!
//! // With data alone: no start point, step size or outlier rate.
//! let solved = problem.solve()?;
//!
//! // With the step-decay paper's algorithm, on a step size and counts that are estimated.
//! let x0 = problem.initialize(0)?;
//! let options = RmbaOptions::estimated(&problem, x0.view(), 1e-8)?;
//! let published = rmba(&problem, ProxLinear, x0.view(), &options)?;
//!
//! assert!(problem.distance(solved.point.view(), published.point.view())? < 1e-8);
//! # Ok::<(), sharpopt::Error>(())
//! ```
//!
//! | part | where |
//! | --- | --- |
//! | the data and the loss | [`problems`], on arrays, [`operators`] or a [`Stream`] |
//! | how a sample is approximated | [`models`] |
//! | geometric step decay | [`mba`], [`rmba`], [`pmba`], [`epmba`], [`rpmba`], with parameters from [`theory`] |
//! | a driver chosen at run time; rows in their own units | [`Driver`], [`models::named`]; [`Metric`] |
//! | your own curve or shape | [`problems::BatchResiduals`] |
//! | other stochastic methods | [`incremental`], [`aprox`], [`adagrad`], [`dual_averaging`], [`line_search`] |
//! | full-batch methods | [`full_subgradient`], [`full_prox_linear`], [`full_proximal_gradient`], [`stationarity`] |
//! | constraints, penalties, order, batches, observers | [`Options`], [`Regularizer`], [`Order`] |
//! | threads, and cancelling from another thread | [`Options::threads`], [`Options::cancel_flag`] |
//! | samples that you feed, and runs that pause | [`Online`], [`OnlineRmba`], [`Checkpoint`] |
//! | scans beyond memory, or on several processes | `problems::FrameSource`, `problems::Processes` |
//! | test instances | [`synthetic`] |
//!
//! The cargo features `fourier` (coded diffraction, ptychography and convolution) and `sparse` (CSR and CSC features) are on by
//! default. The feature `serde` saves a [`Solution`] or a [`Checkpoint`], and `cli` builds the command `sharpopt`.

/// The manual's code is compiled and run as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/curves.md")]
#[doc = include_str!("../docs/extending.md")]
#[doc = include_str!("../docs/matrices.md")]
#[doc = include_str!("../docs/papers.md")]
#[doc = include_str!("../docs/phase-retrieval.md")]
#[doc = include_str!("../docs/rust.md")]
#[doc = include_str!("../docs/scans.md")]
#[doc = include_str!("../docs/streams.md")]
#[doc = include_str!("../docs/tables.md")]
struct Manual;

mod drivers;
mod engine;
mod errors;
mod kernels;
mod linalg;
pub mod models;
pub mod operators;
pub mod problems;
mod run;
mod samples;
mod solve;
pub mod synthetic;

pub use drivers::{
    AdagradOptions, AproxOptions, Driver, DriverOptions, DualAveragingOptions, EpmbaOptions,
    FullProxLinearOptions, FullProximalGradientOptions, FullSubgradientOptions, IncrementalOptions,
    LineSearchOptions, MbaOptions, OnlineRmba, Output, PmbaOptions, RmbaOptions, RpmbaOptions,
    Stationarity, adagrad, aprox, dual_averaging, epmba, full_prox_linear, full_proximal_gradient,
    full_subgradient, incremental, line_search, mba, pmba, rmba, rpmba, stationarity, theory,
};
pub use engine::Metric;
pub use errors::{Cause, Error, Result};
pub use linalg::random::Generator;
pub use linalg::scalar::{Real, Scalar};
pub use run::checkpoint::Checkpoint;
pub use run::options::Options;
pub use run::progress::Progress;
pub use run::solution::{NoiseLevel, ScanReport, Solution, Stage};
pub use run::status::Status;
pub use samples::problem::{FiniteProblem, Problem};
pub use samples::regularizer::Regularizer;
pub use samples::sampling::Order;
pub use samples::stream::{Source, Stream};
pub use solve::{Noise, Online, Signal, SolveOptions};

pub use num_complex::Complex;
#[cfg(feature = "sparse")]
pub use sprs;
pub use {ndarray, rand};
