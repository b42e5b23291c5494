//! The command `sharpopt`: `solve()` on your own files.

include!("command.rs");
