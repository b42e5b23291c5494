//! The header of NumPy's .npy files.

use super::layout::{Layout, integer};
use super::source::{self, Bytes};
use crate::support::Outcome;
use std::io::{Read, Seek};

/// A dictionary in Python's syntax, such as `{'descr': '<f8', 'fortran_order': False, 'shape': (3, 4), }`.
struct Header<'t> {
    descriptor: &'t str,
    is_by_columns: bool,
    shape: Vec<usize>,
}

impl<'t> Header<'t> {
    fn parse(text: &'t str) -> Option<Self> {
        const QUOTES: [char; 2] = ['\'', '"'];
        let entries = text.trim().strip_prefix('{')?.strip_suffix('}')?;
        // The text from a key's value on.
        let after = |key: &str| {
            entries.match_indices(key).find_map(|(at, _)| {
                let rest = entries[at + key.len()..].strip_prefix(QUOTES)?;
                Some(rest.trim_start().strip_prefix(':')?.trim_start())
            })
        };
        let descriptor = match after("descr")? {
            fields if fields.starts_with('[') => "structured",
            name => name.strip_prefix(QUOTES)?.split_once(QUOTES)?.0,
        };
        let order = after("fortran_order")?.split(',').next()?.trim_end();
        let is_by_columns = ["False", "True"].iter().position(|word| *word == order)? == 1;
        let lens = after("shape")?.strip_prefix('(')?.split_once(')')?.0.trim();
        // Python 2 wrote its long integers as 120L.
        let shape =
            lens.split_terminator(',').map(|len| len.trim().trim_end_matches('L').parse().ok());
        Some(Header { descriptor, is_by_columns, shape: shape.collect::<Option<_>>()? })
    }
}

/// Checks the header against the file's length, and leaves the reader at the first number.
pub fn parse(mut reader: Box<dyn Bytes>) -> Outcome<(Box<dyn Bytes>, Layout)> {
    /// NumPy itself refuses a header of over 10,000 bytes.
    const LONGEST_HEADER: u64 = 1 << 16;
    let mut start = [0; 12];
    let length = source::length(&mut *reader)?;
    if length < 12 {
        return Err(if length == 0 {
            "the file is empty"
        } else {
            "the file is too short to be .npy"
        }
        .into());
    }
    reader.read_exact(&mut start)?;
    if !start.starts_with(b"\x93NUMPY") {
        return Err("not a .npy, .npz or HDF5 file; write it with numpy.save".into());
    }
    let prefix = if start[6] == 1 { 10 } else { 12 };
    let header_length = prefix as u64 + integer(&start[8..prefix]);
    if header_length > length {
        return Err("the header is longer than the file; is it truncated?".into());
    }
    reader.rewind()?;
    let mut text = vec![0; header_length.min(LONGEST_HEADER) as usize];
    reader.read_exact(&mut text)?;
    let text = String::from_utf8_lossy(&text[prefix..]);
    let header = Header::parse(&text).filter(|_| header_length <= LONGEST_HEADER);
    let Header { descriptor, is_by_columns, shape } = header.ok_or("the header is damaged")?;
    let (kind, width) = match descriptor.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            b"c8" => ('c', 4),
            b"c16" => ('c', 8),
            &([kind @ b'f', width @ (b'2' | b'4' | b'8')]
            | [kind @ b'b', width @ b'1']
            | [kind @ (b'i' | b'u'), width @ (b'1' | b'2' | b'4' | b'8')]) => {
                (char::from(kind), usize::from(width - b'0'))
            }
            [b'O', ..] => return Err("it holds Python objects, as rows of unequal length or mixed types give; save it as float64".into()),
            [b'U' | b'S', ..] => return Err("it holds text, and not numbers; save it as float64".into()),
            _ => {
                return Err(
                    format!("its type {descriptor} is not supported; save it as float64").into()
                );
            }
        };

    let layout =
        Layout { kind, width, is_big_endian: descriptor.starts_with('>'), is_by_columns, shape };
    let held = length - reader.stream_position()?;
    if layout.bytes().is_none_or(|claimed| claimed > held) {
        return Err(format!(
            "the header claims shape {:?}, more than the {held} bytes that follow it",
            layout.shape
        )
        .into());
    }
    layout.check_size(super::MOST_STORED)?;
    Ok((reader, layout))
}
