//! The step-decay paper's experiment on robust blind deconvolution.
//! The calls to the library are in `support/experiment.rs`.

mod support;

fn main() -> std::process::ExitCode {
    support::experiment::main(support::experiment::Task::BlindDeconvolution)
}
