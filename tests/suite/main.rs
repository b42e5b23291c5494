//! The tests that use the crate from outside, in one binary to keep the build short.

mod awkward;
mod bad_input;
#[cfg(feature = "fourier")]
mod convolution;
mod curves;
mod desk;
mod drivers;
mod estimated;
mod examples;
#[cfg(feature = "fourier")]
mod faults;
// The benchmark `streams` draws more designs than the tests do.
#[allow(dead_code)]
mod feeds;
mod files;
// The benchmark `curves` reads more of a fit than the tests do.
#[allow(dead_code)]
mod fits;
mod full_batch;
#[cfg(all(feature = "hdf5", feature = "fourier"))]
mod hdf5;
mod hostile;
// The benchmark `intervals` reads more than the tests do.
#[allow(dead_code)]
mod intervals;
#[cfg(feature = "fourier")]
mod large;
mod logistic;
mod matrices;
mod methods;
mod metrics;
mod misread;
mod noise;
mod npy;
mod online;
mod operators;
mod orders;
mod own_terms;
mod papers;
#[cfg(feature = "serde")]
mod paused;
#[cfg(feature = "fourier")]
mod ptychography;
mod public_api;
mod reasons;
#[cfg(feature = "fourier")]
mod recorded;
mod regression;
#[cfg(feature = "serde")]
mod saved;
#[cfg(feature = "fourier")]
mod scans;
mod scenarios;
mod solve;
mod steps;
mod streams;
mod structure;
mod support;
mod tables;
