#![doc = include_str!("../README.md")]

mod adaptive;
mod check;
mod drivers;
mod engine;
mod error;
mod kernels;
mod linalg;
pub mod models;
pub mod operators;
mod options;
mod pass;
mod problem;
pub mod problems;
mod progress;
mod random;
mod regularizer;
mod sampling;
mod scalar;
mod solution;
mod stream;
mod support;
pub mod synthetic;

pub use adaptive::SolveOptions;
pub use drivers::*;
pub use error::{Error, Result};
pub use options::Options;
pub use problem::{FiniteProblem, Problem};
pub use progress::Progress;
pub use random::Generator;
pub use regularizer::Regularizer;
pub use sampling::Order;
pub use scalar::{Real, Scalar};
pub use solution::{Solution, Stage, Status};
pub use stream::{Source, Stream};

pub use num_complex::Complex;
#[cfg(feature = "sparse")]
pub use sprs;
pub use {ndarray, rand};
