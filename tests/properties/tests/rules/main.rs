//! The rules of evidence.
