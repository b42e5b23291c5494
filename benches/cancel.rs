//! How soon a large solve returns once another thread cancels it, at moments spread over the whole solve.
//!
//! `cargo bench --bench cancel`

use sharpopt::ndarray::{Array2, Array3};
use sharpopt::problems::{Patterns, Ptychography, RobustPca, RobustRegression};
use sharpopt::{Complex, Result, Scalar, Solution, SolveOptions, Status, synthetic};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const MOMENTS: u32 = 12;
const LONGEST_RUN: Duration = Duration::from_secs(5);

/// The time from the flag's being set to the return, unless the solve ended first.
fn latency<S: Scalar>(
    solve: &impl Fn(&SolveOptions<'_, S>) -> Result<Solution<S>>,
    wait: Duration,
) -> Result<Option<Duration>> {
    let flag = Arc::new(AtomicBool::new(false));
    let options = SolveOptions::new().threads(1).cancel_flag(flag.clone());
    let canceller = std::thread::spawn(move || {
        std::thread::sleep(wait);
        flag.store(true, Ordering::Relaxed);
        Instant::now()
    });
    let status = solve(&options)?.status;
    let returned = Instant::now();
    let cancelled = canceller.join().expect("it only sleeps");
    Ok((status == Status::Stopped).then(|| returned - cancelled))
}

fn report<S: Scalar>(
    case: &str,
    solve: impl Fn(&SolveOptions<'_, S>) -> Result<Solution<S>>,
) -> Result<()> {
    let began = Instant::now();
    solve(&SolveOptions::new().threads(1).max_passes(100))?;
    let whole = began.elapsed().min(LONGEST_RUN);
    let latencies = (0..MOMENTS).map(|moment| latency(&solve, whole * moment / MOMENTS));
    let longest = latencies.collect::<Result<Vec<_>>>()?.into_iter().flatten().max();
    println!(
        "| {case} | {:.2} | {:.3} |",
        whole.as_secs_f64(),
        longest.map_or(f64::NAN, |time| time.as_secs_f64())
    );
    Ok(())
}

fn main() -> Result<()> {
    println!(
        "| case | seconds that the moments span | most seconds to return |\n| --- | --- | --- |"
    );
    let noise = synthetic::gaussian::<f64>(27_648, 600, 1)?;
    let a = Array2::from_shape_fn((20_000, 600), |(i, j)| noise[[i, j]] + 0.7 * noise[[i + 1, 0]]);
    let b =
        a.sum_axis(sharpopt::ndarray::Axis(1)) + synthetic::regression::<f64>(1, 20_000, 0.1, 2)?.b;
    let regression = RobustRegression::new(a.view(), b.view())?;
    report("regression, 20,000 × 600, correlated", |options| regression.solve_with(options))?;

    let is_covered = |pixel: usize, frame: usize| pixel.abs_diff(130 * frame) < 1500;
    let video = Array2::from_shape_fn((27_648, 199), |(i, j)| {
        if is_covered(i, j) { 255.0 } else { 120.0 + 40.0 * noise[[i, 599]] + 3.0 * noise[[i, j]] }
    });
    let pca = RobustPca::new(video.view(), 1)?;
    report("video, 27,648 × 199", |options| pca.solve_with(options))?;

    // The time to stop does not depend on what the patterns show, so they are a blurred spot with noise.
    let from_origin = |at: usize| at.min(128 - at) as f64;
    let patterns = Array3::from_shape_fn((529, 128, 128), |(k, i, j)| {
        (1e4 * (-from_origin(i).hypot(from_origin(j)) / 4.0).exp()
            * (1.0 + 0.2 * noise[[128 * i + j, k]]).powi(2)) as u16
    });
    let positions = Array2::from_shape_fn((529, 2), |(k, axis)| {
        20.0 * [k / 23, k % 23][axis] as f64 + noise[[k, axis]]
    });
    let probe = Array2::from_shape_fn((128, 128), |(i, j)| {
        Complex::from((-(i as f32 - 64.0).hypot(j as f32 - 64.0) / 20.0).exp())
    });
    let scan = Ptychography::new(Patterns::new(patterns.view())?, positions.view(), probe.view())?;
    report("scan, 529 × 128 × 128", |options| scan.solve_with(options))
}
