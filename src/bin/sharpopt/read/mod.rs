//! The files that people have: arrays, tables, lists of entries and LIBSVM text.

pub mod array;
#[cfg(all(feature = "hdf5", feature = "fourier"))]
pub mod cxi;
pub mod design;
pub mod entries;
#[cfg(feature = "fourier")]
pub mod frames;
mod grid;
#[cfg(feature = "hdf5")]
mod hdf5;
mod header;
mod layout;
#[cfg(feature = "sparse")]
pub mod libsvm;
mod npy;
mod numbers;
mod source;
mod text;
mod totals;

/// The most numbers in an array that is read, or that is made from a small file.
const MOST_READ: u64 = 1 << 32;
pub const MOST_MADE: usize = 1 << 28;
/// The most in a scan, which is read a few frames at a time.
const MOST_STORED: u64 = 1 << 44;
/// The most bytes that are held as they come: of text, a pipe, or a member of an archive.
const MOST_BYTES: u64 = 1 << 32;

#[cfg(not(feature = "hdf5"))]
pub const NEEDS_HDF5: &str =
    "HDF5 and CXI files need the cargo feature `hdf5`: install with --features cli,hdf5";

/// Numbers by their value, and then the rest by the alphabet.
fn sort_labels(labels: &mut [&str]) {
    // The bits of a number, turned so that they sort as it does.
    let rank = |value: f64| if value < 0.0 { !value.to_bits() } else { value.to_bits() | 1 << 63 };
    labels.sort_by_cached_key(|label| {
        (label.parse().map_or(u64::MAX, rank), label.to_lowercase(), label.to_owned())
    });
}

/// Tools that keep labels among floats write 7 as 7.0.
fn canonical(label: &str) -> &str {
    label
        .strip_suffix(".0")
        .filter(|whole| whole.bytes().all(|byte| byte.is_ascii_digit()))
        .unwrap_or(label)
}
