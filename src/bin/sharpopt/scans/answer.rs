//! Solves a scan, and writes what was asked for.

use super::{picture, snapshot};
use crate::arguments::Scan;
use crate::console::note;
use crate::encode;
use crate::job::Job;
use crate::npy::Element;
use crate::support::{Outcome, progress_bar};
use serde_json::json;
use sharpopt::ndarray::{Array, ArrayD, Axis, Dimension};
use sharpopt::problems::Ptychography;
use sharpopt::{Complex, Progress, Real, Scalar, ScanReport, Solution, SolveOptions, Status};
use std::ops::ControlFlow;
use std::path::Path;

pub struct Outputs<'a> {
    pub scan: &'a Scan,
    pub probe: Option<&'a Path>,
    pub positions: Option<&'a Path>,
}

/// `pixel` gives the height and width of a pixel in metres, if they are known, from the object's shape.
pub fn solve<T: Real + Into<f64>>(
    job: &mut Job<'_>,
    problem: &Ptychography<'_, T>,
    outputs: &Outputs<'_>,
    pixel: impl Fn((usize, usize)) -> Option<(f64, f64)>,
) -> Outcome<Status>
where
    Complex<T>: Scalar + Element,
{
    let solution = with_progress(job, problem, outputs.scan)?;
    let (object, probe) = problem.split(solution.point.view())?;
    let pixel = pixel(object.dim());
    if let Some(report) = &solution.scan {
        describe(job, report);
    }
    if let Some((height, width)) = pixel {
        let mut sizes = Vec::from([height, width].map(picture::length));
        sizes.dedup();
        job.findings.push(format!(
            "the object has {} × {} pixels of {}",
            object.nrows(),
            object.ncols(),
            sizes.join(" × ")
        ));
        job.choices.push(("pixel_size", json!([height, width])));
    }
    if outputs.scan.resolution {
        measure_resolution(job, problem, &solution, pixel.map(|(height, width)| height.max(width)));
    }
    job.finish_files(solution, |solution| {
        let object = widened(object);
        let mut probe: ArrayD<_> = widened(probe).into_dyn();
        if probe.len_of(Axis(0)) == 1 {
            probe = probe.remove_axis(Axis(0));
        }
        let mut files = Vec::new();
        if let Some(path) = &outputs.scan.out {
            files.push(encode::array(path, &object)?);
        }
        if let Some(path) = outputs.probe {
            files.push(encode::array(path, &probe)?);
        }
        if let Some(path) = outputs.positions {
            files.push(encode::array(path, &problem.positions(solution.point.view())?)?);
        }
        if let Some(path) = &outputs.scan.picture {
            files.push((path, picture::amplitude_and_phase(&object, pixel)?));
        }
        Ok(files)
    })
}

fn with_progress<T: Real>(
    job: &Job<'_>,
    problem: &Ptychography<'_, T>,
    scan: &Scan,
) -> Outcome<Solution<Complex<T>>>
where
    Complex<T>: Scalar + Element,
{
    /// The stages of a typical solve. No one knows how many are left, so the bar slows as it fills.
    const TYPICAL: u64 = 20;
    let bar = progress_bar(100);
    let mut show = |progress: &Progress<'_, Complex<T>>| {
        if let Some(residual) = progress.ended.and_then(|stage| stage.residual) {
            let stage = progress.stage as u64 + 1;
            bar.set_position(100 * stage / (stage + TYPICAL));
            bar.set_message(format!("pass {stage}, misfit {residual:.3e}"));
        }
        ControlFlow::Continue(())
    };
    if job.arguments.method.driver.is_some() || (bar.is_hidden() && scan.snapshot.is_none()) {
        return crate::drivers::solve(job, problem, |seed| problem.initialize(seed));
    }
    let mut options = job.options();
    if let Some(path) = scan.snapshot.as_deref().filter(|path| scan.resume && path.exists()) {
        options = options.warm_start(snapshot::read(path, problem)?.view());
        note(format!("starting from {}", path.display()));
    }
    // An observer costs a copy of the point.
    let observed = (!bar.is_hidden()).then(|| options.clone().observer(&mut show));
    let solve = |options: &SolveOptions<'_, Complex<T>>| match &scan.snapshot {
        // A full disk is no reason to lose the solve.
        Some(path) => problem.solve_with_snapshots(options, scan.snapshot_every, &mut |point| {
            snapshot::write(path, problem, point)
                .unwrap_or_else(|error| note(format!("no snapshot was saved: {error}")))
        }),
        None => problem.solve_with(options),
    };
    let solution = observed.as_ref().map_or_else(|| solve(&options), solve);
    bar.finish_and_clear();
    Ok(solution?)
}

fn describe(job: &mut Job<'_>, report: &ScanReport) {
    job.findings.extend(report.corrections.iter().cloned());
    job.findings.extend(
        report
            .held_out_misfit
            .map(|misfit| format!("misfit {misfit:.3} on frames that a second search never saw")),
    );
    job.details.extend([
        ("corrections", json!(report.corrections)),
        ("residuals", json!(report.residuals)),
        ("left_out", json!(report.left_out)),
        ("gains", json!(report.gains)),
        ("background", json!(report.background)),
        ("orientation", json!(report.orientation)),
        ("held_out_misfit", json!(report.held_out_misfit)),
    ]);
}

/// A resolution that cannot be measured is no reason to lose the answer.
fn measure_resolution<T: Real>(
    job: &mut Job<'_>,
    problem: &Ptychography<'_, T>,
    solution: &Solution<Complex<T>>,
    pixel: Option<f64>,
) where
    Complex<T>: Scalar,
{
    let resolution = match problem.resolution_with(solution, &job.options()) {
        Ok(resolution) => resolution,
        Err(error) => return note(error.to_string()),
    };
    let pixels = resolution.half_period;
    let metres = pixel.map(|size| size * pixels);
    let length = metres.map_or(String::new(), |metres| format!(", or {}", picture::length(metres)));
    let limit = if pixels <= 1.0 { "; the pixels limit it, not the data" } else { "" };
    job.findings.push(format!(
        "resolution, as a half-period at the half-bit threshold: {pixels:.2} pixels{length}{limit}"
    ));
    let rings = json!({"half_period": pixels, "metres": metres, "frequencies": resolution.frequencies, "correlations": resolution.correlations});
    job.details.push(("resolution", rings));
}

fn widened<T: Copy + Into<f64>, D: Dimension>(
    array: Array<Complex<T>, D>,
) -> Array<Complex<f64>, D> {
    array.mapv(|z| Complex::new(z.re.into(), z.im.into()))
}
