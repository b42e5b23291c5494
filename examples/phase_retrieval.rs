//! The step-decay paper's experiment on robust phase retrieval.
//! The calls to the library are in `support/experiment.rs`.

mod support;

fn main() -> std::process::ExitCode {
    support::experiment::main(support::experiment::Task::PhaseRetrieval)
}
