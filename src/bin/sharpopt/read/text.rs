//! A text file in any encoding, with any line ends, gzipped or not.

use super::source;
use crate::arguments::TextFlags;
use crate::console::note;
use crate::support::Outcome;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;
use std::path::Path;

/// Its lines end in `\n`.
pub fn read(path: &Path, flags: &TextFlags) -> Outcome<String> {
    let mut file = source::open(path)?;
    source::within_limit(source::length(&mut *file)?)?;
    let mut bytes = source::read_all(file)?;
    if bytes.starts_with(&[0x1f, 0x8b]) {
        // Measured first, for a small file can unpack to more than memory holds.
        let unpacked = || flate2::read::MultiGzDecoder::new(&bytes[..]);
        source::within_limit(std::io::copy(
            &mut unpacked().take(super::MOST_BYTES + 1),
            &mut std::io::sink(),
        )?)?;
        bytes = source::read_all(unpacked())?;
    }
    match &bytes[..] {
        [] => return Err("the file is empty".into()),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err("it is a spreadsheet or an archive, and not text; save it as CSV".into());
        }
        [0x93, b'N', b'U', b'M', ..] => return Err("it is a .npy array, and not text".into()),
        _ => {}
    }
    let mut text = decode(&bytes, path, flags)?;
    drop(bytes);
    // Joined files keep their byte-order marks, and DOS ends a file with control-Z.
    for (old, new) in
        [("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\u{feff}", ""), ("\u{200b}", "")]
    {
        if text.contains(old) {
            text = text.replace(old, new);
        }
    }
    text.truncate(text.trim_end_matches(['\u{1a}', '\0']).len());
    match text.find('\0') {
        Some(at) => Err(format!(
            "line {} holds a zero byte, so this is not text; save it as UTF-8",
            line_at(text.as_bytes(), at)
        )
        .into()),
        None => Ok(text),
    }
}

fn line_at(bytes: &[u8], at: usize) -> usize {
    1 + bytes[..at].iter().filter(|&&byte| byte == b'\n').count()
}

/// A stray byte must not turn every other accent into two letters.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let accents =
        |chunk: &std::str::Utf8Chunk<'_>| chunk.valid().chars().filter(|c| !c.is_ascii()).count();
    bytes.utf8_chunks().map(|chunk| accents(&chunk)).sum::<usize>()
        >= bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}

fn decode(bytes: &[u8], path: &Path, flags: &TextFlags) -> Outcome<String> {
    let unknown =
        |label: &String| format!("--encoding {label} is not known; try windows-1252 or shift_jis");
    let given = flags
        .encoding
        .as_ref()
        .map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)));
    // Digits and separators in UTF-16 have a zero in every other byte.
    let is_zero_at = |side: usize| {
        4 * bytes.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len()
    };
    let encoding = match (given.transpose()?, std::str::from_utf8(bytes)) {
        (Some(given), _) => given,
        _ if is_zero_at(1) => UTF_16LE,
        _ if is_zero_at(0) => UTF_16BE,
        (_, Err(error)) if Encoding::for_bom(bytes).is_none() && !is_mostly_utf8(bytes) => {
            let line = line_at(bytes, error.valid_up_to());
            note(format!(
                "{}: line {line} is not UTF-8, so names are read as windows-1252; --encoding gives another",
                path.display()
            ));
            WINDOWS_1252
        }
        _ => UTF_8,
    };
    let (text, encoding, is_malformed) = encoding.decode(bytes);
    match text.find(char::REPLACEMENT_CHARACTER).filter(|_| is_malformed) {
        Some(at) => Err(format!(
            "line {} is not valid {}; mend it, or give --encoding",
            line_at(text.as_bytes(), at),
            encoding.name()
        )
        .into()),
        None => Ok(text.into_owned()),
    }
}
