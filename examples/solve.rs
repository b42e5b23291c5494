//! The command `sharpopt`, for running from a checkout with no cargo feature to name.

include!("../src/bin/sharpopt/command.rs");
