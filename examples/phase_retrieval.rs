//! The step-decay paper's experiment on robust phase retrieval.
//! The calls to the library are in `support/experiment.rs`.

mod support;

use support::experiment::{Experiment, Task};

/// Runs the step-decay paper's experiment on robust phase retrieval.
#[derive(clap::Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    #[command(flatten)]
    experiment: Experiment,
}

fn main() -> std::process::ExitCode {
    support::run(|Arguments { experiment }| experiment.print(Task::PhaseRetrieval))
}
