//! Recovers an image from corrupted intensities of its masked transforms.

mod picture;
#[path = "../support/mod.rs"]
mod support;

use image::ImageFormat;
use picture::Picture;
use sharpopt::ndarray::Array1;
use sharpopt::operators::{Hadamard, Operator};
use sharpopt::{
    Complex, Progress, Scalar, SolveOptions, Status, problems::PhaseRetrieval, synthetic,
};
use std::{ops::ControlFlow, path::PathBuf, time::Instant};
use support::{Outcome, naming, output};

/// Measures an image, corrupts the measurements, and recovers it from them alone.
#[derive(clap::Parser)]
#[command(allow_negative_numbers = true)]
struct Arguments {
    /// A PNG or JPEG file [default: a test scene]
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// The number of random masks.
    #[arg(long, default_value_t = 8)]
    masks: usize,
    /// The fraction of the measurements that is corrupted.
    #[arg(long, default_value_t = 0.2)]
    outliers: f64,
    #[arg(long, value_enum, default_value_t = Transform::Hadamard)]
    operator: Transform,
    /// The recovered image. NAME-comparison.png, beside it, shows the original, the start and the result.
    #[arg(long, value_name = "FILE", default_value = "recovered.png")]
    out: PathBuf,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Transform {
    Hadamard,
    #[cfg(feature = "fourier")]
    Fourier,
}

/// A few masks of a short signal tell too little about it, so a tiny image gets a border of noise,
/// which the solver must find as well.
const SHORTEST_SIGNAL: usize = 1024;

fn recover_image(arguments: Arguments) -> Outcome<Status> {
    let format =
        ImageFormat::from_path(&arguments.out).ok().filter(|format| format.writing_enabled());
    let format = naming(&arguments.out, format.ok_or("the name must end in .png or .jpg"))?;
    output::check_writable(&arguments.out)?;
    let original =
        arguments.image.as_deref().map_or_else(|| Ok(Picture::test_scene()), Picture::read)?;
    let (pixels, width) = (original.values.len(), original.values.dim().2);
    let rows = pixels.max(SHORTEST_SIGNAL).div_ceil(width);
    let border = synthetic::unit_vector::<f64>(rows * width - pixels + 1, arguments.seed)?;
    let size = original.values.pow2().sum().sqrt();
    let signal: Array1<f64> = original
        .values
        .iter()
        .copied()
        .chain(border.iter().skip(1).map(|g| size * g.abs()))
        .collect();
    match arguments.operator {
        Transform::Hadamard => {
            let operator = Hadamard::random(signal.len(), arguments.masks, arguments.seed)?;
            recover(&operator, signal, &original, &arguments, format)
        }
        #[cfg(feature = "fourier")]
        Transform::Fourier => {
            let operator = sharpopt::operators::CodedDiffraction::random(
                (rows, width),
                arguments.masks,
                arguments.seed,
            )?;
            recover(&operator, signal.mapv(Complex::from), &original, &arguments, format)
        }
    }
}

fn recover<S: Scalar<Real = f64> + Into<Complex<f64>>>(
    operator: &impl Operator<S>,
    signal: Array1<S>,
    original: &Picture,
    arguments: &Arguments,
    format: ImageFormat,
) -> Outcome<Status> {
    let mut b = operator.apply(signal.view())?.mapv(|u| u.into().norm_sqr());
    let mean = b.mean().unwrap_or_default();
    let corrupted = synthetic::corrupt(&mut b, arguments.outliers, arguments.seed, |value, g| {
        value + mean * (10.0 * g).abs()
    })?
    .len();
    println!("{} unknowns, {} measurements, {corrupted} corrupted", signal.len(), b.len());

    let (bar, mut start) = (support::progress_bar(1050).with_message("finding a start"), None);
    bar.enable_steady_tick(std::time::Duration::from_millis(200));
    let mut watch = |progress: &Progress<S>| {
        start.get_or_insert_with(|| progress.point.to_owned());
        // The bar fills as the residual falls through ten and a half decades.
        let residual = progress.ended.map_or(1.0, |stage| stage.step);
        bar.set_position((-100.0 * residual.log10()) as u64);
        bar.set_message(format!("residual {residual:.0e}"));
        ControlFlow::Continue(())
    };
    let began = Instant::now();
    let problem = PhaseRetrieval::from_operator(operator, b.view())?;
    let solution =
        problem.solve_with(&SolveOptions::new().seed(arguments.seed).observer(&mut watch))?;
    let seconds = began.elapsed().as_secs_f64();
    bar.finish_and_clear();

    let (result, start) = (
        to_picture(&solution.point, original),
        to_picture(start.as_ref().unwrap_or(&solution.point), original),
    );
    let stem = arguments.out.file_stem().unwrap_or_default().to_string_lossy();
    let comparison = arguments.out.with_file_name(format!("{stem}-comparison.png"));
    let all_three = Picture::side_by_side([original, &start, &result]).encode(ImageFormat::Png)?;
    output::write_all(&[(&arguments.out, &result.encode(format)?), (&comparison, &all_three)])?;

    let size = signal.iter().map(|&value| value.into().norm_sqr()).sum::<f64>().sqrt();
    let error = problem.distance(solution.point.view(), signal.view())?
        / if size > 0.0 { size } else { 1.0 };
    println!("wrote {} and {}", arguments.out.display(), comparison.display());
    println!(
        "{:.1} passes for the start and {:.1} after it",
        solution.start_passes,
        solution.passes - solution.start_passes
    );
    println!(
        "status={} error={error:e} passes={:.2} seconds={seconds:.6}",
        solution.status.name(),
        solution.passes
    );
    Ok(solution.status)
}

/// Intensities leave a sign or phase open; light is positive, which settles it.
fn to_picture<S: Copy + Into<Complex<f64>>>(point: &Array1<S>, like: &Picture) -> Picture {
    let turn = Complex::cis(-point.iter().map(|&value| value.into()).sum::<Complex<f64>>().arg());
    like.with_values(point.iter().map(|&value| (value.into() * turn).re))
}

fn main() -> std::process::ExitCode {
    support::run(recover_image)
}
