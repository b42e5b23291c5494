//! The header of NumPy's .npy files.

use super::layout::{Layout, integer};
use super::source::{self, Bytes};
use crate::support::Outcome;
use ndarray_npy::npy::header::Header;
use std::io::{Read, Seek};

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
    // Python 2 wrote its long integers as 120L.
    for at in prefix + 1..text.len() {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    let header = Header::from_reader(&mut &text[..]).map_err(|_| "the header is damaged")?;
    let descriptor = header.type_descriptor.as_string().map_or("structured", String::as_str);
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

    let layout = Layout {
        kind,
        width,
        is_big_endian: descriptor.starts_with('>'),
        is_by_columns: header.layout.is_fortran(),
        shape: header.shape.clone(),
    };
    let held = length - reader.stream_position()?;
    if layout.bytes().is_none_or(|claimed| claimed > held) {
        return Err(format!(
            "the header claims shape {:?}, more than the {held} bytes that follow it",
            header.shape
        )
        .into());
    }
    layout.check_size(super::MOST_STORED)?;
    Ok((reader, layout))
}
