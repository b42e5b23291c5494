//! Errors as one line, and the exit status.

use super::terminal::printable;
use clap::Parser;
use sharpopt::Status;
use std::fmt::Display;
use std::path::Path;
use std::process::ExitCode;

pub type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Parses the arguments and runs `body`. The exit status is 0 for a good end, 1 for a solve that
/// did not converge, and 2 for bad input, which gets one line on standard error.
pub fn run<Arguments: Parser>(body: impl FnOnce(Arguments) -> Outcome<Status>) -> ExitCode {
    let outcome = match Arguments::try_parse() {
        Ok(arguments) => body(arguments),
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => {
            let text = error.to_string();
            Err(text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().into())
        }
    };
    match outcome {
        Ok(status) if status.is_success() => ExitCode::SUCCESS,
        Ok(_) => ExitCode::from(1),
        Err(error) => {
            eprintln!(
                "error: {}",
                printable(&error.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
            );
            ExitCode::from(2)
        }
    }
}

/// Puts a file's name before an error.
pub fn naming<T>(path: &Path, result: Result<T, impl Display>) -> Outcome<T> {
    result.map_err(|error| format!("{}: {error}", path.display()).into())
}
