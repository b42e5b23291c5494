//! What every command does: read files, set options, and write the result.

use crate::arguments::{Arguments, NoiseKind};
use crate::console;
use crate::encode;
use crate::npy::Element;
use crate::read::array::ArrayFile;
use crate::report;
use crate::support::{Outcome, naming, output};

use sharpopt::ndarray::{Array, Array1, Dimension};
use sharpopt::{Error, Noise, Scalar, Solution, SolveOptions, Status};
use std::path::Path;
use std::time::Instant;

/// Builds a problem from `b`, which stands for the measurements with their weights if they have any.
macro_rules! build {
    ($job:expr, $measured:expr, |$b:ident| $problem:expr) => {
        match $measured {
            ($b, None) => $job.build(|| $problem),
            (values, Some(weights)) => {
                let $b = sharpopt::problems::input::Weighted(values, weights);
                $job.build(|| $problem)
            }
        }
    };
}

pub(crate) use build;

struct Input<'a> {
    flag: &'static str,
    path: &'a Path,
    /// Empty for text.
    shape: Vec<usize>,
}

/// One command's files and clock.
pub struct Job<'a> {
    pub arguments: &'a Arguments,
    inputs: Vec<Input<'a>>,
    single_precision: bool,
    began: Instant,
    /// What the solver chose, for the report. Those that are one value also end the last line.
    pub choices: Vec<(&'static str, serde_json::Value)>,
    /// More for the report alone.
    pub details: Vec<(&'static str, serde_json::Value)>,
    /// What the unknowns are called, if the files say.
    pub names: Vec<String>,
    /// Lines of the result in words.
    pub findings: Vec<String>,
    /// Text for standard output. The findings then give way to it, and go to standard error.
    pub predictions: Option<Vec<u8>>,
}

impl<'a> Job<'a> {
    pub fn new(arguments: &'a Arguments) -> Self {
        Job {
            arguments,
            inputs: Vec::new(),
            single_precision: false,
            began: Instant::now(),
            choices: Vec::new(),
            details: Vec::new(),
            names: Vec::new(),
            findings: Vec::new(),
            predictions: None,
        }
    }

    /// The weights, read by `read`. Their precision is not the data's.
    pub fn weights<D: Dimension>(
        &mut self,
        read: fn(ArrayFile) -> Outcome<Array<f64, D>>,
    ) -> Outcome<Option<Array<f64, D>>> {
        let Some(path) = &self.arguments.weights else { return Ok(None) };
        read(self.open_setting("weights", path)?).map(Some)
    }

    /// The measurements in a file, with their weights if there are any.
    pub fn measured(&mut self, path: &'a Path) -> Outcome<(Array1<f64>, Option<Array1<f64>>)> {
        Ok((self.open("b", path)?.vector()?, self.weights(ArrayFile::vector)?))
    }

    /// Opens a file whose rounding does not limit the fit.
    pub fn open_setting(&mut self, flag: &'static str, path: &'a Path) -> Outcome<ArrayFile> {
        let file = ArrayFile::open(path, flag)?;
        self.inputs.push(Input { flag, path, shape: file.shape().to_vec() });
        Ok(file)
    }

    /// Notes a file that is not one array, for the library's complaints to name.
    pub fn note_text(&mut self, path: &'a Path) {
        self.inputs.push(Input { flag: "", path, shape: Vec::new() });
    }

    pub fn open(&mut self, name: &'static str, path: &'a Path) -> Outcome<ArrayFile> {
        let file = self.open_setting(name, path)?;
        self.single_precision |= file.is_single_precision();
        Ok(file)
    }

    /// Starts the clock and builds the problem. A complaint about an input names its file.
    pub fn build<P>(&mut self, build: impl FnOnce() -> sharpopt::Result<P>) -> Outcome<P> {
        self.began = Instant::now();
        build().or_else(|error| {
            // A file that could not be read has named itself.
if let Error::Callback { cause, .. } = error {
    return Err(cause.to_string().into());
}
let blamed = match &error {
                Error::NonFinite { argument, .. }
                | Error::Shape { argument, .. }
                | Error::Empty { argument, .. }
                | Error::Invalid { argument, .. } => argument.trim_start_matches("sample_"),
                _ => "",
            };
            let blamed = if blamed == "frequencies" { "weights" } else { blamed };
if let Some(input) = self.transposed(&error) {
                let Input { path, shape, .. } = input;
                return naming(path, Err(format!("its shape {shape:?} looks transposed; it needs a row for each measurement, but {error}")));
            }
            let input = self.inputs.iter().find(|input| input.flag == blamed).unwrap_or(&self.inputs[0]);
            if matches!(blamed, "l1" | "l2" | "modes") { Err(error.into()) } else { naming(input.path, Err(error)) }
        })
    }

    /// The matrix whose two sizes are those that disagree.
    fn transposed(&self, error: &Error) -> Option<&Input<'a>> {
        let &Error::Shape { argument, expected, found, .. } = error else { return None };
        // The blamed input has the size that was found, and the one that it was held against has the other.
        let is_turned = |input: &&Input<'_>| {
            input.shape
                == if input.flag == argument { [found, expected] } else { [expected, found] }
        };
        self.inputs
            .iter()
            .filter(|input| {
                !matches!(input.flag, "weights" | "m" | "b" | "y") && !argument.ends_with("weights")
            })
            .find(is_turned)
    }

    pub fn options<S: Scalar>(&self) -> SolveOptions<'static, S> {
        let Arguments { tol, max_passes, seed, noise, no_outliers, .. } = *self.arguments;
        let mut options =
            SolveOptions::new().names(&self.names).seed(seed).reject_outliers(!no_outliers).noise(
                match noise {
                    None => Noise::Unknown,
                    Some(NoiseKind::Gaussian) => Noise::Gaussian,
                    Some(NoiseKind::Poisson) => Noise::Poisson,
                },
            );
        // Single-precision data cannot fit better than its own rounding.
        let is_rounded = self.single_precision && size_of::<S::Real>() == size_of::<f64>();
        if let Some(tolerance) = tol.or(is_rounded.then_some(1e-6)) {
            options = options.tolerance(tolerance);
        }
        if let Some(threads) = self.arguments.threads {
            options = options.threads(threads);
        }
        if let Some(passes) = max_passes { options.max_passes(passes) } else { options }
    }

    /// Stops the clock, writes the arrays that `answer` makes, and prints the result.
    pub fn finish<S, T: Element, D: Dimension, const N: usize>(
        &self,
        solution: Solution<S>,
        paths: [&Path; N],
        answer: impl FnOnce(&Solution<S>) -> sharpopt::Result<[Array<T, D>; N]>,
    ) -> Outcome<Status> {
        self.finish_files(solution, |solution| {
            paths
                .into_iter()
                .zip(answer(solution)?)
                .map(|(path, array)| encode::array(path, &array))
                .collect()
        })
    }

    /// The same for files of any kind.
    pub fn finish_files<'p, S>(
        &self,
        solution: Solution<S>,
        answer: impl FnOnce(&Solution<S>) -> Outcome<Vec<(&'p Path, Vec<u8>)>>,
    ) -> Outcome<Status> {
        let seconds = self.began.elapsed().as_secs_f64();
        let mut files = answer(&solution)?;
        if let Some(path) = &self.arguments.report {
            files.push((
                path,
                report::json(&solution, &[&self.choices[..], &self.details].concat())?,
            ));
        }
        output::write_all(&Vec::from_iter(files.iter().map(|(path, bytes)| (*path, &bytes[..]))))?;
        let findings = [self.findings.clone(), report::summary(&solution)].concat();
        match &self.predictions {
            Some(text) => {
                findings.into_iter().for_each(console::note);
                console::print(String::from_utf8_lossy(text).trim_end());
            }
            None => findings.iter().for_each(|line| console::print(line)),
        }
        console::remark(&format!("{}: {}", solution.status.name(), solution.reason));
        let single = self.choices.iter().filter(|(_, value)| !value.is_array());
        let choices = String::from_iter(single.map(|(key, value)| format!(" {key}={value}")));
        let status = solution.status.name();
        console::print(&format!(
            "status={status} passes={:.2} seconds={seconds:.6}{choices}",
            solution.passes
        ));
        Ok(solution.status)
    }

    pub fn finish_point<S: Scalar + Element>(
        &self,
        solution: Solution<S>,
        out: &Path,
    ) -> Outcome<Status> {
        self.finish(solution, [out], |solution| Ok([solution.point.clone()]))
    }
}
