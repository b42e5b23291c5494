//! The tests that use the crate from outside, in one binary to keep the build short.

mod bad_input;
mod drivers;
mod examples;
mod full_batch;
mod hostile;
mod logistic;
mod methods;
mod operators;
mod public_api;
mod scenarios;
mod solve;
mod steps;
mod support;
