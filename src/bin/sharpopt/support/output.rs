//! Output files that appear whole or not at all.

use super::{Outcome, naming};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Refuses, before any work is done, a path that could not be written.
pub fn check_writable(path: &Path) -> Outcome<()> {
    if path.is_dir() {
        return naming(path, Err("is a directory"));
    }
    Draft::new(path, &[]).map(drop)
}

/// Writes every file, and only then puts them in place.
pub fn write_all(files: &[(&Path, &[u8])]) -> Outcome<()> {
    let drafts: Vec<Draft> =
        files.iter().map(|(path, bytes)| Draft::new(path, bytes)).collect::<Outcome<_>>()?;
    for (draft, (path, bytes)) in drafts.iter().zip(files) {
        let placed = match &draft.temporary {
            Some(temporary) => fs::rename(temporary, &draft.target),
            None => fs::write(path, bytes),
        };
        naming(path, placed)?;
    }
    Ok(())
}

struct Draft {
    target: PathBuf,
    /// `None` for a device or a pipe, which must be written to and not replaced.
    temporary: Option<PathBuf>,
}

impl Draft {
    fn new(path: &Path, bytes: &[u8]) -> Outcome<Self> {
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if path.exists() && !path.is_file() {
            return Ok(Draft { target, temporary: None });
        }
        let temporary = PathBuf::from(format!("{}.{}.part", target.display(), std::process::id()));
        let draft = Draft { target, temporary: Some(temporary.clone()) };
        let write = |mut file: fs::File| {
            // A file that is replaced stays as private as it was.
            if let Ok(old) = fs::metadata(&draft.target) {
                file.set_permissions(old.permissions())?;
            }
            file.write_all(bytes)?;
            // Should the machine fail, the name must not lead to half a file. Not every file system can promise that.
            let _ = file.sync_data();
            Ok::<(), std::io::Error>(())
        };
        naming(path, fs::File::create(temporary).and_then(write)).map(|()| draft)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // Already gone if it was put in place.
        let _ = self.temporary.as_ref().map(fs::remove_file);
    }
}
