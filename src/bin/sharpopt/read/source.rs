//! The bytes behind a name: a file, a pipe, or a member of an .npz archive.

use super::MOST_BYTES;
use crate::support::Outcome;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub trait Bytes: Read + Seek + Send {}

impl<T: Read + Seek + Send> Bytes for T {}

/// A pipe can be read only once, and may hold an archive that several flags name.
static PIPES: Mutex<BTreeMap<PathBuf, Arc<[u8]>>> = Mutex::new(BTreeMap::new());

/// `-` is standard input.
pub fn open(path: &Path) -> Outcome<Box<dyn Bytes>> {
    if path.is_file() {
        return Ok(Box::new(BufReader::new(File::open(path)?)));
    } else if path.is_dir() {
        return Err("is a directory".into());
    }
    let mut pipes = PIPES.lock().map_err(|error| error.to_string())?;
    if !pipes.contains_key(path) {
        let bytes = if path == Path::new("-") {
            read_all(std::io::stdin())?
        } else {
            read_all(File::open(path)?)?
        };
        pipes.insert(path.to_owned(), bytes.into());
    }
    Ok(Box::new(Cursor::new(pipes[path].clone())))
}

pub fn length(bytes: &mut dyn Bytes) -> Outcome<u64> {
    let length = bytes.seek(SeekFrom::End(0))?;
    bytes.rewind()?;
    Ok(length)
}

/// The buffer grows only as data arrive.
pub fn read_all(reader: impl Read) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    within_limit(bytes.len() as u64).map(|()| bytes)
}

pub fn within_limit(bytes: u64) -> Outcome<()> {
    if bytes > MOST_BYTES {
        return Err(
            "it is over the limit of 4 GiB for text, pipes and archives; use a .npy file".into()
        );
    }
    Ok(())
}

/// The file itself or, if it is an archive, its array named `flag` or its only one. FILE:NAME names
/// another.
pub fn array(path: &Path, flag: &str) -> Outcome<Box<dyn Bytes>> {
    let named = path.to_str().and_then(|both| both.rsplit_once(':'));
    let named =
        named.filter(|(file, _)| !path.exists() && (Path::new(file).exists() || *file == "-"));
    let (mut bytes, mut start) =
        (open(named.map_or(path, |(file, _)| Path::new(file)))?, Vec::new());
    bytes.by_ref().take(2).read_to_end(&mut start)?;
    bytes.rewind()?;
    if start != b"PK" {
        return if named.is_some() {
            Err("only an .npz file has named arrays".into())
        } else {
            Ok(bytes)
        };
    }
    let damaged = |error| format!("the .npz archive is damaged or cut short: {error}");
    let mut archive = zip::ZipArchive::new(bytes).map_err(damaged)?;
    let count = archive.len();
    let name_of = |k| Ok(archive.by_index_raw(k)?.name().trim_end_matches(".npy").to_owned());
    let names: Vec<String> = (0..count).map(name_of).collect::<Result<_, _>>().map_err(damaged)?;
    let wanted = named.map_or(flag, |(_, name)| name);
    let found = names.iter().position(|name| name == wanted);
    let found = found.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(wanted)));
    let Some(found) = found.or((names.len() == 1 && named.is_none()).then_some(0)) else {
        let names = names.join(", ");
        return Err(format!(
            "it has no array `{wanted}`, only: {names}; choose one with FILE:NAME"
        )
        .into());
    };
    let member = archive.by_index(found).map_err(damaged)?;
    let size = member.size();
    within_limit(size)?;
    // One byte more than it claims is enough to fail its checksum or its shape.
    Ok(Box::new(Cursor::new(read_all(member.take(size + 1))?)))
}

/// The HDF5 file that FILE or FILE:/NAME stands for, and that name.
pub fn in_hdf5(path: &Path) -> Option<(&Path, Option<&str>)> {
    let text = path.to_str().unwrap_or_default();
    let splits =
        text.match_indices(':').map(|(at, _)| (Path::new(&text[..at]), Some(&text[at + 1..])));
    let (file, name) = [(path, None)].into_iter().chain(splits).find(|(file, _)| file.is_file())?;
    let mut bytes = File::open(file).ok()?;
    // The signature may follow a block of the user's, as in MATLAB's files.
    let is_signed = [0, 512, 1024, 2048, 4096].into_iter().any(|offset| {
        let mut signature = [0; 8];
        bytes.seek(SeekFrom::Start(offset)).and_then(|_| bytes.read_exact(&mut signature)).is_ok()
            && signature == *b"\x89HDF\r\n\x1a\n"
    });
    is_signed.then_some((file, name))
}
