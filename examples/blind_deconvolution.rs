//! The step-decay paper's experiment on robust blind deconvolution.
//! The calls to the library are in `support/experiment.rs`.

mod support;

use support::experiment::{Experiment, Task};

/// Runs the step-decay paper's experiment on robust blind deconvolution.
#[derive(clap::Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    #[command(flatten)]
    experiment: Experiment,
}

fn main() -> std::process::ExitCode {
    support::run(|Arguments { experiment }| experiment.print(Task::BlindDeconvolution))
}
