//! What the examples share: argument handling, files and progress bars.

// Each example compiles this module for itself and uses only part of it.
#![allow(dead_code)]

pub mod experiment;
pub mod mnist;
#[path = "../../src/bin/sharpopt/support/mod.rs"]
mod shared;

#[allow(unused_imports)]
pub use shared::{Outcome, naming, output, progress_bar};

use sharpopt::Status;
use std::process::ExitCode;

/// [`shared::run`], which also explains a failure on standard error.
pub fn run<Arguments: clap::Parser>(body: impl FnOnce(Arguments) -> Outcome<Status>) -> ExitCode {
    shared::run(|arguments| {
        let status = body(arguments)?;
        if !status.is_success() {
            eprintln!("{status}");
        }
        Ok(status)
    })
}
