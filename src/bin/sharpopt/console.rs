//! What the command prints. Results go to standard output, and notes to standard error.

use crate::support::terminal::printable;
use std::io::Write;
use std::sync::{Mutex, PoisonError};

/// They wait for the result, so that bad input gets its one line and no more.
static NOTES: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Says aloud what was guessed or left out.
pub fn note(text: impl Into<String>) {
    let mut notes = NOTES.lock().unwrap_or_else(PoisonError::into_inner);
    notes.push(text.into().replace('\n', " "));
}

/// A reader that has left, as `head` does, is no reason to lose the answer.
pub fn print(text: &str) {
    let _ = writeln!(std::io::stdout(), "{}", printable(text));
}

/// Prints the notes so far, and then `text`, to standard error.
pub fn remark(text: &str) {
    let notes = std::mem::take(&mut *NOTES.lock().unwrap_or_else(PoisonError::into_inner));
    for line in notes.iter().map(String::as_str).chain([text]) {
        let _ = writeln!(std::io::stderr(), "{}", printable(line));
    }
}
