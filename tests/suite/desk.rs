//! Runs the examples as a user does, in a folder of their own.

use crate::npy;
use sharpopt::ndarray::{ArrayRef, Dimension};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::{env, fs};

/// Where the examples are. Cargo is asked to build them, for a test command may not have, and
/// binaries from an earlier build would test earlier code.
static BINARIES: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let profile = if folder.with_file_name("").ends_with("release") { "release" } else { "test" };
    let features = [
        ("fourier", cfg!(feature = "fourier")),
        ("sparse", cfg!(feature = "sparse")),
        ("serde", cfg!(feature = "serde")),
        ("hdf5", cfg!(feature = "hdf5")),
        ("cli", cfg!(feature = "cli")),
    ];
    let features =
        Vec::from_iter(features.iter().filter(|feature| feature.1).map(|feature| feature.0))
            .join(",");
    let mut build = Command::new(env!("CARGO"));
    build.args([
        "build",
        "--quiet",
        "--examples",
        "--profile",
        profile,
        "--no-default-features",
        "--features",
        &features,
    ]);
    // Cargo's own variables would make build scripts look stale.
    env::vars()
        .filter(|(name, _)| name.starts_with("CARGO_PKG") || name.starts_with("CARGO_MANIFEST"))
        .for_each(|(name, _)| _ = build.env_remove(name));
    let is_default = features.starts_with("fourier,sparse");
    assert!(build.args(is_default.then_some("--features=default")).status().unwrap().success());
    folder
});

/// An empty folder to run in.
pub struct Desk(pub PathBuf);

impl Desk {
    pub fn new(name: &str) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&folder).unwrap();
        Desk(folder)
    }

    pub fn save<T: npy::Number, D: Dimension>(&self, name: &str, array: &ArrayRef<T, D>) {
        self.write(name, npy::write(array));
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.join(name), bytes).unwrap();
    }

    pub fn load<T: npy::Read>(&self, name: &str) -> T {
        T::read(&fs::read(self.0.join(name)).unwrap())
    }

    /// A line that ends in `< FILE` gets that file through a pipe.
    pub fn output(&self, line: &str) -> (Option<i32>, String, String) {
        let (line, input) = line.split_once(" < ").map_or((line, Vec::new()), |(line, file)| {
            (line, fs::read(self.0.join(file)).unwrap())
        });
        let mut words = line.split(' ');
        let mut command = Command::new(BINARIES.join(words.next().unwrap()));
        command
            .args(words)
            .current_dir(&self.0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        std::io::Write::write_all(&mut child.stdin.take().unwrap(), &input).unwrap();
        let output = child.wait_with_output().unwrap();
        (
            output.status.code(),
            String::from_utf8(output.stdout).unwrap(),
            String::from_utf8(output.stderr).unwrap(),
        )
    }

    /// The last line's pairs, after checking the exit status and the keys.
    pub fn run(&self, line: &str, status: i32, keys: &str) -> HashMap<String, String> {
        let (code, printed, complaint) = self.output(line);
        assert_eq!(code, Some(status), "{line}: {complaint}");
        let pairs: Vec<_> = printed
            .lines()
            .last()
            .unwrap()
            .split(' ')
            .map(|pair| pair.split_once('=').unwrap())
            .collect();
        assert_eq!(pairs.iter().map(|pair| pair.0).collect::<Vec<_>>().join(" "), keys);
        pairs.into_iter().map(|(key, value)| (key.into(), value.into())).collect()
    }

    pub fn solve(&self, line: &str) {
        assert_eq!(
            self.run(&format!("solve {line}"), 0, "status passes seconds")["status"],
            "converged"
        );
    }

    /// Exit status 2, one line that names the culprit, and no file left behind.
    pub fn refuses(&self, line: &str, culprit: &str) {
        let files = || fs::read_dir(&self.0).unwrap().count();
        let (before, (code, _, complaint)) = (files(), self.output(line));
        assert!(
            code == Some(2) && complaint.lines().count() == 1 && complaint.contains(culprit),
            "{line}: {code:?} {complaint}"
        );
        assert_eq!(files(), before);
    }
}

pub fn number(pairs: &HashMap<String, String>, key: &str) -> f64 {
    pairs[key].parse().unwrap()
}
