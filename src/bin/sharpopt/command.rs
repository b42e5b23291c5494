// The command, which the binary `sharpopt` and the example `solve` both include.

mod arguments;
mod console;
mod drivers;
mod encode;
mod job;
mod linear;
mod logistic;
mod matrices;
mod npy;
mod predictions;
mod read;
mod regression;
mod report;
#[cfg(feature = "fourier")]
mod scans;
mod support;

use arguments::{Arguments, Command, Ranked};
use drivers::Number;
use job::{Job, build};
use npy::Element;
use read::array::ArrayFile;
use sharpopt::Status;
use sharpopt::ndarray::{Array, Array2, Array3, Ix1, Ix2};
use sharpopt::problems::*;
use std::path::Path;
use support::{Outcome, naming, output};

fn phase_retrieval<'a, S: Number<Real = f64> + Element>(
    job: &mut Job<'a>,
    a: Array2<S>,
    (b, out): (&'a Path, &Path),
) -> Outcome<Status> {
    let problem = build!(job, job.measured(b)?, |b| PhaseRetrieval::from_data(a, b))?;
    job.finish_point(drivers::solve(job, &problem, |seed| problem.initialize(seed))?, out)
}

#[cfg(feature = "fourier")]
fn coded_diffraction<'a>(
    job: &mut Job<'a>,
    masks: &'a Path,
    (b, out): (&'a Path, &Path),
) -> Outcome<Status> {
    let masks = job.open("masks", masks)?.complex::<sharpopt::ndarray::Ix3>()?;
    let (patterns, weights) = (job.open("b", b)?.real()?, job.weights(ArrayFile::real)?);
    let flatten = |name: &str, array: Array3<f64>| -> Outcome<sharpopt::ndarray::Array1<f64>> {
        if array.dim() != masks.dim() {
            return Err(format!(
                "{name} has shape {:?}, and the masks have {:?}",
                array.shape(),
                masks.shape()
            )
            .into());
        }
        Ok(array.iter().copied().collect())
    };
    let measured = (
        naming(b, flatten("b", patterns))?,
        weights.map(|weights| flatten("--weights", weights)).transpose()?,
    );
    let operator = job.build(|| sharpopt::operators::CodedDiffraction::new_2d(masks.view()))?;
    let problem = build!(job, measured, |b| PhaseRetrieval::from_data(&operator, b))?;
    job.finish(drivers::solve(job, &problem, |seed| problem.initialize(seed))?, [out], |solution| {
        let (_, height, width) = masks.dim();
        Ok([Array2::from_shape_fn((height, width), |(i, j)| solution.point[i * width + j])])
    })
}

#[cfg(not(feature = "fourier"))]
fn coded_diffraction(_: &mut Job<'_>, _: &Path, _: (&Path, &Path)) -> Outcome<Status> {
    Err("--masks needs the cargo feature `fourier`".into())
}

type Reader<S, D> = fn(ArrayFile) -> Outcome<Array<S, D>>;

fn blind_deconvolution<S: Number<Real = f64> + Element>(
    job: &mut Job<'_>,
    [l, r, b]: [ArrayFile; 3],
    (matrix, vector): (Reader<S, Ix2>, Reader<S, Ix1>),
    outs: [&Path; 2],
) -> Outcome<Status> {
    let (l, r, measured) =
        (matrix(l)?, matrix(r)?, (vector(b.flattened())?, job.weights(ArrayFile::vector)?));
    let problem = build!(job, measured, |b| BlindDeconvolution::from_data(l, r, b))?;
    job.finish(drivers::solve(job, &problem, |seed| problem.initialize(seed))?, outs, |solution| {
        problem.split(solution.point.view()).map(Into::into)
    })
}

fn run(arguments: &Arguments) -> Outcome<Status> {
    let job = &mut Job::new(arguments);
    match &arguments.command {
        Command::PhaseRetrieval { a, masks, b, out } => match (a, masks) {
            (Some(a), _) => match job.open("a", a)? {
                a if a.is_complex() => phase_retrieval(job, a.complex()?, (b, out)),
                a => phase_retrieval(job, a.real()?, (b, out)),
            },
            (_, Some(masks)) => coded_diffraction(job, masks, (b, out)),
            _ => Err("give --a or --masks".into()),
        },
        Command::BlindDeconvolution { l, r, b, out_x, out_y } => {
            let (files, outs) =
                ([job.open("l", l)?, job.open("r", r)?, job.open("b", b)?], [&**out_x, out_y]);
            if files.iter().any(ArrayFile::is_complex) {
                blind_deconvolution(job, files, (ArrayFile::complex, ArrayFile::complex), outs)
            } else {
                blind_deconvolution(job, files, (ArrayFile::real, ArrayFile::real), outs)
            }
        }
        #[cfg(feature = "fourier")]
        Command::Ptychography(files) => scans::beamline(job, files),
        #[cfg(feature = "fourier")]
        Command::FourierPtychography(files) => scans::microscope(job, files),
        #[cfg(not(feature = "fourier"))]
        Command::Ptychography(_) | Command::FourierPtychography(_) => {
            Err("ptychography needs the cargo feature `fourier`".into())
        }
        Command::Covariance(Ranked { files, rank }) => {
            let a: Array2<f64> = job.open("a", &files.a)?.real()?;
            let problem =
                build!(job, job.measured(&files.b)?, |b| Covariance::from_data(a, b, *rank))?;
            job.finish(
                drivers::solve(job, &problem, |seed| problem.initialize(seed))?,
                [&files.out],
                |solution| Ok([problem.split(solution.point.view())?]),
            )
        }
        Command::MatrixSensing(Ranked { files, rank }) => {
            let a: Array3<f64> = job.open("a", &files.a)?.real()?;
            let problem =
                build!(job, job.measured(&files.b)?, |b| MatrixSensing::from_data(a, b, *rank))?;
            job.finish(
                drivers::solve(job, &problem, |seed| problem.initialize(seed))?,
                [&files.out],
                |solution| Ok([problem.split(solution.point.view())?]),
            )
        }
        Command::MatrixCompletion(files) | Command::RobustPca(files) | Command::Nmf(files) => {
            matrices::solve(job, files)
        }
        Command::Regression(files) => regression::solve(job, files),
        Command::Logistic(files) => logistic::solve(job, files),
    }
}

fn main() -> std::process::ExitCode {
    support::run(|arguments: Arguments| {
        drivers::check(&arguments.method, &arguments.command)?;
        let mut outputs = arguments.command.outputs();
        outputs.extend(arguments.report.as_deref());
        let places = outputs.iter().map(std::path::absolute).collect::<Result<Vec<_>, _>>()?;
        if let Some(twice) = (0..places.len()).find(|&k| places[..k].contains(&places[k])) {
            return naming(outputs[twice], Err("it is given for both outputs"));
        }
        outputs.into_iter().try_for_each(output::check_writable)?;
        run(&arguments)
    })
}
