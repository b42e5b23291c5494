//! The problems: data, loss, initializer, distance and `solve`.
//!
//! Constructors validate their arrays and borrow them; only data that is not row-major is copied.
//! Each problem's `from_data` also takes [owned or shared data, and weights](input).
//! A point is always one flat vector. Each problem says what it holds, and has methods to split and
//! join its parts.

mod blind_deconvolution;
mod closed_forms;
mod conditioning;
mod covariance;
mod custom;
mod dependent;
mod entries;
pub mod input;
mod isotropy;
mod linear_model;
mod logistic;
mod matrix_sensing;
mod methods;
mod phase_retrieval;
#[cfg(feature = "fourier")]
mod ptychography;
mod regression;
mod spectral;
mod targets;
mod task;
mod whitening;

pub use blind_deconvolution::BlindDeconvolution;
#[cfg(feature = "fourier")]
pub use blind_deconvolution::Subspace;
pub use covariance::Covariance;
pub use custom::{
    BatchResiduals, Custom, RowTerms, Terms, VectorResiduals, check_subgradient, terms_from_fn,
};
pub use entries::{
    Factorization, LowRank, LowRankFit, LowRankModel, MatrixCompletion, NonNegativeFactorization,
    RobustPca, SparseNonNegative,
};
pub use linear_model::LinearModel;
pub use logistic::{Label, SparseLogistic};
pub use matrix_sensing::MatrixSensing;
pub use methods::{Solvable, procrustes_distance};
pub use phase_retrieval::PhaseRetrieval;
#[cfg(feature = "fourier")]
pub use ptychography::{
    Beamline, FrameSource, Intensity, Microscope, Patterns, Processes, Ptychography, Reading,
    Resolution,
};
pub use regression::RobustRegression;
