//! What the command shares with the examples.

mod bar;
mod exit;
pub mod output;
pub mod terminal;

pub use bar::progress_bar;
pub use exit::{Outcome, naming, run};
