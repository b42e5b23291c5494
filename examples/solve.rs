//! `solve()` on your own .npy files.

mod support;

use ndarray_npy::WritableElement;
use sharpopt::ndarray::{Array, Array2, Dimension};
use sharpopt::problems::*;
use sharpopt::{Error, Scalar, Solution, SolveOptions, Status};
use std::path::{Path, PathBuf};
use std::time::Instant;
use support::npy::{self, Npy};
use support::{Outcome, naming, output};

/// Solves a problem given as .npy files, and writes the answer as float64 or complex128.
#[derive(clap::Parser)]
#[command(arg_required_else_help = false)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The relative residual to reach [default: 4e-11, or 1e-6 for float32 files]; for `logistic`,
    /// the duality gap relative to the objective [default: 1e-6]
    #[arg(long, global = true, allow_negative_numbers = true)]
    tol: Option<f64>,
    /// The budget in passes over the data [default: 5000]
    #[arg(long, global = true)]
    max_passes: Option<usize>,
    #[arg(long, global = true, default_value_t = 0)]
    seed: u64,
}

#[derive(clap::Subcommand)]
enum Command {
    /// x from b ≈ |Ax|², where A (m × d) is real or complex.
    PhaseRetrieval(Measured),
    /// x and y from b ≈ (Lx)·(Ry).
    BlindDeconvolution {
        #[arg(long)]
        l: PathBuf,
        #[arg(long)]
        r: PathBuf,
        #[arg(long)]
        b: PathBuf,
        #[arg(long)]
        out_x: PathBuf,
        #[arg(long)]
        out_y: PathBuf,
    },
    /// The factor U from bᵢ ≈ ‖Uᵀaᵢ‖², where A is m × d.
    Covariance(Ranked<Measured>),
    /// The factor U from bᵢ ≈ ⟨Aᵢ, UUᵀ⟩, where A is m × n × n.
    MatrixSensing(Ranked<Measured>),
    /// The low-rank matrix from M, whose missing entries are NaN.
    MatrixCompletion(Ranked<Matrix>),
    /// The low-rank part of M.
    RobustPca(Ranked<Matrix>),
    /// x from b ≈ Ax.
    Regression(Measured),
    /// The weights and then the intercept of penalized logistic regression.
    #[command(allow_negative_numbers = true)]
    Logistic {
        #[arg(long)]
        x: PathBuf,
        #[arg(long)]
        y: PathBuf,
        #[arg(long)]
        l1: f64,
        #[arg(long, default_value_t = 0.0)]
        l2: f64,
        #[arg(long)]
        out: PathBuf,
    },
}

#[derive(clap::Args)]
struct Measured {
    #[arg(long)]
    a: PathBuf,
    #[arg(long)]
    b: PathBuf,
    #[arg(long)]
    out: PathBuf,
}

#[derive(clap::Args)]
struct Matrix {
    #[arg(long)]
    m: PathBuf,
    #[arg(long)]
    out: PathBuf,
}

#[derive(clap::Args)]
struct Ranked<Files: clap::Args> {
    #[command(flatten)]
    files: Files,
    #[arg(long)]
    rank: usize,
}

/// One command's files and clock.
struct Job<'a> {
    arguments: &'a Arguments,
    /// The library's name for each input, and its file.
    inputs: Vec<(&'static str, &'a Path)>,
    single_precision: bool,
    began: Instant,
}

impl<'a> Job<'a> {
    fn open(&mut self, name: &'static str, path: &'a Path) -> Outcome<Npy> {
        let file = Npy::open(path)?;
        self.single_precision |= file.is_single_precision();
        self.inputs.push((name, path));
        Ok(file)
    }

    /// Starts the clock and builds the problem. A complaint about an input names its file.
    fn build<P>(&mut self, build: impl FnOnce() -> sharpopt::Result<P>) -> Outcome<P> {
        self.began = Instant::now();
        build().or_else(|error| {
            let blamed = match &error {
                Error::NonFinite { argument, .. }
                | Error::Shape { argument, .. }
                | Error::Empty { argument, .. }
                | Error::Invalid { argument, .. } => argument,
                _ => "",
            };
            let input =
                self.inputs.iter().find(|(name, _)| *name == blamed).unwrap_or(&self.inputs[0]);
            if matches!(blamed, "l1" | "l2") {
                Err(error.into())
            } else {
                naming(input.1, Err(error))
            }
        })
    }

    fn options<S: Scalar>(&self) -> SolveOptions<'static, S> {
        let Arguments { tol, max_passes, seed, .. } = *self.arguments;
        let mut options = SolveOptions::new().seed(seed);
        // Single-precision data cannot fit better than its own rounding.
        if let Some(tolerance) = tol.or(self.single_precision.then_some(1e-6)) {
            options = options.tolerance(tolerance);
        }
        if let Some(passes) = max_passes { options.max_passes(passes) } else { options }
    }

    /// Stops the clock, writes the arrays that `answer` makes, and prints the result.
    fn finish<S, T: WritableElement, D: Dimension, const N: usize>(
        &self,
        solution: Solution<S>,
        paths: [&Path; N],
        answer: impl FnOnce(&Solution<S>) -> sharpopt::Result<[Array<T, D>; N]>,
    ) -> Outcome<Status> {
        let seconds = self.began.elapsed().as_secs_f64();
        let contents: Vec<Vec<u8>> =
            answer(&solution)?.iter().map(npy::encode).collect::<Outcome<_>>()?;
        output::write_all(
            &paths
                .into_iter()
                .zip(&contents)
                .map(|(path, bytes)| (path, &bytes[..]))
                .collect::<Vec<_>>(),
        )?;
        if let (Some(gap), Some(objective)) = (solution.gap, solution.objective) {
            println!("objective {objective}, duality gap {gap:.1e}");
        } else if let Some(residual) = solution.inlier_residual {
            println!(
                "{} outliers; the rest have root-mean-square residual {residual:.1e}",
                solution.outliers.len()
            );
        }
        println!(
            "status={} passes={:.2} seconds={seconds:.6}",
            solution.status.name(),
            solution.passes
        );
        Ok(solution.status)
    }

    fn finish_point<S: Scalar + WritableElement>(
        &self,
        solution: Solution<S>,
        out: &Path,
    ) -> Outcome<Status> {
        self.finish(solution, [out], |solution| Ok([solution.point.clone()]))
    }

    fn phase_retrieval<S: Scalar<Real = f64> + WritableElement>(
        &mut self,
        a: Array2<S>,
        files: &'a Measured,
    ) -> Outcome<Status> {
        let b = self.open("b", &files.b)?.vector()?;
        let problem = self.build(|| PhaseRetrieval::new(a.view(), b.view()))?;
        self.finish_point(problem.solve_with(&self.options())?, &files.out)
    }

    fn factorize<Kind>(&self, problem: Factorization<f64, Kind>, out: &Path) -> Outcome<Status> {
        self.finish(problem.solve_with(&self.options())?, [out], |solution| {
            Ok([problem.matrix(solution.point.view())?])
        })
    }

    fn run(&mut self) -> Outcome<Status> {
        match &self.arguments.command {
            Command::PhaseRetrieval(files) => match self.open("a", &files.a)? {
                a if a.is_complex() => self.phase_retrieval(a.complex()?, files),
                a => self.phase_retrieval(a.real()?, files),
            },
            Command::BlindDeconvolution { l, r, b, out_x, out_y } => {
                let (l, r, b) = (
                    self.open("l", l)?.real()?,
                    self.open("r", r)?.real()?,
                    self.open("b", b)?.vector()?,
                );
                let problem =
                    self.build(|| BlindDeconvolution::new(l.view(), r.view(), b.view()))?;
                self.finish(problem.solve_with(&self.options())?, [out_x, out_y], |solution| {
                    problem.split(solution.point.view()).map(Into::into)
                })
            }
            Command::Covariance(Ranked { files, rank }) => {
                let (a, b) =
                    (self.open("a", &files.a)?.real()?, self.open("b", &files.b)?.vector()?);
                let problem = self.build(|| Covariance::new(a.view(), b.view(), *rank))?;
                self.finish(problem.solve_with(&self.options())?, [&files.out], |solution| {
                    Ok([problem.split(solution.point.view())?])
                })
            }
            Command::MatrixSensing(Ranked { files, rank }) => {
                let (a, b) =
                    (self.open("a", &files.a)?.real()?, self.open("b", &files.b)?.vector()?);
                let problem = self.build(|| MatrixSensing::new(a.view(), b.view(), *rank))?;
                self.finish(problem.solve_with(&self.options())?, [&files.out], |solution| {
                    Ok([problem.split(solution.point.view())?])
                })
            }
            Command::MatrixCompletion(Ranked { files, rank }) => {
                let matrix = self.open("m", &files.m)?.real()?;
                let problem =
                    self.build(|| MatrixCompletion::from_incomplete(matrix.view(), *rank))?;
                self.factorize(problem, &files.out)
            }
            Command::RobustPca(Ranked { files, rank }) => {
                let matrix = self.open("m", &files.m)?.real()?;
                let problem = self.build(|| RobustPca::new(matrix.view(), *rank))?;
                self.factorize(problem, &files.out)
            }
            Command::Regression(files) => {
                let (a, b) =
                    (self.open("a", &files.a)?.real()?, self.open("b", &files.b)?.vector()?);
                let problem = self.build(|| RobustRegression::new(a.view(), b.view()))?;
                self.finish_point(problem.solve_with(&self.options())?, &files.out)
            }
            Command::Logistic { x, y, l1, l2, out } => {
                let (x, y) = (self.open("x", x)?.real()?, self.open("y", y)?.vector()?);
                let problem =
                    self.build(|| SparseLogistic::new(x.view(), y.view())?.l1(*l1)?.l2(*l2))?;
                self.finish_point(problem.solve_with(&self.options())?, out)
            }
        }
    }
}

impl Command {
    fn outputs(&self) -> Vec<&Path> {
        match self {
            Self::BlindDeconvolution { out_x, out_y, .. } => vec![out_x, out_y],
            Self::PhaseRetrieval(files)
            | Self::Regression(files)
            | Self::Covariance(Ranked { files, .. })
            | Self::MatrixSensing(Ranked { files, .. }) => vec![&files.out],
            Self::MatrixCompletion(Ranked { files, .. })
            | Self::RobustPca(Ranked { files, .. }) => vec![&files.out],
            Self::Logistic { out, .. } => vec![out],
        }
    }
}

fn main() -> std::process::ExitCode {
    support::run(|arguments: Arguments| {
        let outputs = arguments.command.outputs();
        if let [first, second] = outputs[..]
            && std::path::absolute(first)? == std::path::absolute(second)?
        {
            return naming(first, Err("it is given for both outputs"));
        }
        outputs.into_iter().try_for_each(output::check_writable)?;
        Job {
            arguments: &arguments,
            inputs: Vec::new(),
            single_precision: false,
            began: Instant::now(),
        }
        .run()
    })
}
