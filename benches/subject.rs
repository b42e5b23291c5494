//! The timings that `benches/compare/run` cannot take from an example.

use clap::Parser;
use ndarray_npy::read_npy;
use sharpopt::ndarray::Array1;
use sharpopt::{MbaOptions, Output, mba, models::ProxLinear, problems::PhaseRetrieval};
use std::{
    error::Error,
    hint::black_box,
    path::{Path, PathBuf},
    time::Instant,
};

#[derive(Parser)]
enum Command {
    /// Nanoseconds for a prox-linear step, and for merely reading a row, on a.npy, b.npy and x0.npy.
    Step { folder: PathBuf, step: f64, steps: usize, repeats: usize },
    /// The first passes of `solve` on patterns.npy, positions.npy and probe.npy: each one's time and
    /// point, and the time of a pass's FFTs alone.
    #[cfg(feature = "fourier")]
    Scan { folder: PathBuf },
    /// The shortest pass of robust PCA at rank 1 on m.npy, and the time of merely reading that.
    Video { folder: PathBuf },
    /// Logistic regression on the CSR arrays indptr.npy, indices.npy and data.npy, and y.npy.
    #[cfg(feature = "sparse")]
    SparseLogistic { folder: PathBuf, width: usize, l1: f64 },
}

/// Touches every number with the widest vectors, as cheaply as can be.
fn read_all(values: &[f64]) -> u64 {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || values.iter().fold(0, |bits, value| bits ^ value.to_bits()),
    )
}

fn step(folder: &Path, step: f64, steps: usize, repeats: usize) -> Result<(), Box<dyn Error>> {
    let a: sharpopt::ndarray::Array2<f64> = read_npy(folder.join("a.npy"))?;
    let (b, x0): (Array1<f64>, Array1<f64>) =
        (read_npy(folder.join("b.npy"))?, read_npy(folder.join("x0.npy"))?);
    let problem = PhaseRetrieval::new(a.view(), b.view())?;
    let (values, passes) = (a.as_slice().ok_or("a.npy must be row-major")?, steps / a.nrows());
    let (mut stepping, mut reading, mut objective) = (f64::MAX, f64::MAX, None);
    for _ in 0..repeats {
        let began = Instant::now();
        let solution = mba(
            &problem,
            ProxLinear,
            x0.view(),
            &MbaOptions::new(step, steps).output(Output::Last),
        )?;
        stepping = stepping.min(began.elapsed().as_secs_f64() / solution.samples as f64);
        objective = solution.objective;

        let began = Instant::now();
        for _ in 0..passes {
            black_box(read_all(black_box(values)));
        }
        reading = reading.min(began.elapsed().as_secs_f64() / (passes * a.nrows()) as f64);
    }
    println!(
        "step={} read={} objective={}",
        1e9 * stepping,
        1e9 * reading,
        objective.unwrap_or(f64::NAN)
    );
    Ok(())
}

#[cfg(feature = "sparse")]
fn sparse_logistic(folder: &Path, width: usize, l1: f64) -> Result<(), Box<dyn Error>> {
    let indices = |name: &str| {
        read_npy::<_, Array1<i64>>(folder.join(name))
            .map(|read| read.iter().map(|&i| i as usize).collect())
    };
    let (data, y): (Array1<f64>, Array1<f64>) =
        (read_npy(folder.join("data.npy"))?, read_npy(folder.join("y.npy"))?);
    let x = sharpopt::sprs::CsMat::new(
        (y.len(), width),
        indices("indptr.npy")?,
        indices("indices.npy")?,
        data.to_vec(),
    );
    let began = Instant::now();
    let solution =
        sharpopt::problems::SparseLogistic::from_sparse(x.view(), y.view())?.l1(l1)?.solve()?;
    let (seconds, nonzeros) = (
        began.elapsed().as_secs_f64(),
        solution.point.iter().filter(|&&weight| weight != 0.0).count(),
    );
    let objective = solution.objective.unwrap_or(f64::NAN);
    println!(
        "status={} objective={objective} nonzeros={nonzeros} passes={} seconds={seconds}",
        solution.status.name(),
        solution.passes
    );
    Ok(())
}

#[cfg(feature = "fourier")]
fn scan(folder: &Path) -> Result<(), Box<dyn Error>> {
    use sharpopt::ndarray::{Array2, Array3};
    use sharpopt::problems::{Patterns, Ptychography};
    use sharpopt::{Complex, Progress, SolveOptions};
    const STAGES: usize = 10;
    let patterns: Array3<u16> = read_npy(folder.join("patterns.npy"))?;
    let positions: Array2<f64> = read_npy(folder.join("positions.npy"))?;
    let probe: Array2<Complex<f32>> = read_npy(folder.join("probe.npy"))?;
    let (began, mut stages) = (Instant::now(), Vec::new());
    let problem =
        Ptychography::new(Patterns::new(patterns.view())?, positions.view(), probe.view())?;
    let mut keep = |progress: &Progress<'_, _>| {
        stages.extend(
            progress.ended.map(|_| (began.elapsed().as_secs_f64(), progress.point.to_owned())),
        );
        if stages.len() < STAGES {
            std::ops::ControlFlow::Continue(())
        } else {
            std::ops::ControlFlow::Break(())
        }
    };
    problem.solve_with(&SolveOptions::new().observer(&mut keep))?;
    // A square pattern at a fractional position takes four transforms, here of one array in the cache.
    let side = probe.nrows();
    let [mut field, mut other] = [(); 2].map(|()| vec![Complex::<f32>::ONE; side * side]);
    let (fft, mut ffts) = (rustfft::FftPlanner::new().plan_fft_forward(side), f64::MAX);
    let mut scratch = vec![Complex::ZERO; fft.get_inplace_scratch_len()];
    for _ in 0..5 {
        let began = Instant::now();
        for _ in 0..4 * positions.nrows() {
            let [from, to] = [&mut field[..], &mut other[..]];
            fft.process_with_scratch(from, &mut scratch);
            for (tile, j) in (0..side).step_by(8).flat_map(|tile| (0..side).map(move |j| (tile, j)))
            {
                let row = &mut to[j * side..][tile..side.min(tile + 8)];
                row.iter_mut()
                    .zip(from[tile * side + j..].iter().step_by(side))
                    .for_each(|(out, z)| *out = *z);
            }
            fft.process_with_scratch(black_box(to), &mut scratch);
            field.fill(Complex::ONE);
        }
        ffts = ffts.min(began.elapsed().as_secs_f64());
    }
    for (k, (seconds, point)) in stages.iter().enumerate() {
        let (object, probe) = problem.split(point.view())?;
        ndarray_npy::write_npy(folder.join(format!("object{k}.npy")), &object)?;
        ndarray_npy::write_npy(folder.join(format!("probe{k}.npy")), &probe)?;
        print!("at{k}={seconds} ");
    }
    let pass = stages.windows(2).map(|pair| pair[1].0 - pair[0].0).fold(f64::MAX, f64::min);
    println!("stages={} pass={pass} ffts={ffts}", stages.len());
    Ok(())
}

fn video(folder: &Path) -> Result<(), Box<dyn Error>> {
    let matrix: sharpopt::ndarray::Array2<f64> = read_npy(folder.join("m.npy"))?;
    let (values, mut last) = (matrix.as_slice().ok_or("m.npy must be row-major")?, None::<Instant>);
    let (mut pass, mut read) = (f64::MAX, f64::MAX);
    let mut time = |progress: &sharpopt::Progress<'_, f64>| {
        if progress.ended.is_none() {
            return std::ops::ControlFlow::Continue(());
        }
        pass = pass.min(last.map_or(f64::MAX, |last| last.elapsed().as_secs_f64()));
        let began = Instant::now();
        black_box(read_all(black_box(values)));
        (read, last) = (read.min(began.elapsed().as_secs_f64()), Some(Instant::now()));
        std::ops::ControlFlow::Continue(())
    };
    sharpopt::problems::RobustPca::new(matrix.view(), 1)?
        .solve_with(&sharpopt::SolveOptions::new().observer(&mut time))?;
    println!("pass={pass} read={read}");
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> =
        std::env::args().filter(|argument| argument != "--bench").collect();
    if arguments.len() == 1 {
        println!("run benches/compare/run");
        return Ok(());
    }
    match Command::parse_from(arguments) {
        Command::Step { folder, step: size, steps, repeats } => step(&folder, size, steps, repeats),
        #[cfg(feature = "fourier")]
        Command::Scan { folder } => scan(&folder),
        Command::Video { folder } => video(&folder),
        #[cfg(feature = "sparse")]
        Command::SparseLogistic { folder, width, l1 } => sparse_logistic(&folder, width, l1),
    }
}
