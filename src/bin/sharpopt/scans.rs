//! The two commands of ptychography.

use crate::arguments::{self, Scan};
use crate::encode;
use crate::job::Job;
use crate::picture;
use crate::read::npy::Npy;
use crate::support::{Outcome, progress_bar};
use sharpopt::ndarray::{Array, Array2, ArrayD, Axis, Dimension, Ix2};
use sharpopt::problems::{Intensity, Patterns, Ptychography};
use sharpopt::{Complex, Progress, Real, Scalar, Status};
use std::ops::ControlFlow;
use std::path::Path;

/// Evaluates `$body` with `$probe` in the precision of the work: double only where the frames are,
/// or the tolerance needs it.
macro_rules! in_precision {
    ($job:expr, $is_double:expr, |$probe:ident| $body:expr) => {
        if $is_double || $job.arguments.tol.is_some_and(|tolerance| tolerance < 1e-5) {
            $body
        } else {
            let $probe = $probe.mapv(|z| Complex::new(z.re as f32, z.im as f32));
            $body
        }
    };
}

pub fn far_field<'a>(job: &mut Job<'a>, files: &'a arguments::Ptychography) -> Outcome<Status> {
    let (patterns, is_double) = frames(job, ("patterns", &files.patterns), &files.scan)?;
    let patterns = if files.centred { patterns.centred() } else { patterns };
    let positions = job.open_setting("positions", &files.positions)?.real::<Ix2>()?;
    let probe = job.open_setting("probe", &files.probe)?.complex::<Ix2>()?;
    in_precision!(job, is_double, |probe| {
        let problem = job.build(|| {
            let problem = Ptychography::new(patterns, positions.view(), probe.view())?;
            problem
                .fixed_probe(files.fixed_probe)
                .modes(files.modes)?
                .refine_positions(files.refine_positions)
        });
        let problem =
            problem.map_err(|error| error.to_string().replace("`centred`", "--centred"))?;
        solve(job, &problem, &files.scan, (&files.out_probe, files.out_positions.as_deref()))
    })
}

pub fn microscope<'a>(
    job: &mut Job<'a>,
    files: &'a arguments::FourierPtychography,
) -> Outcome<Status> {
    let (images, is_double) = frames(job, ("images", &files.images), &files.scan)?;
    let shifts = job.open_setting("shifts", &files.shifts)?.real::<Ix2>()?;
    let pupil = job.open_setting("pupil", &files.pupil)?.complex::<Ix2>()?;
    in_precision!(job, is_double, |pupil| {
        let problem = job.build(|| Ptychography::fourier(images, shifts.view(), pupil.view()))?;
        solve(job, &problem.fixed_probe(files.fixed_pupil), &files.scan, (&files.out_pupil, None))
    })
}

/// The frames in no wider a type than the file's, and whether that is `f64`.
fn frames<'a>(
    job: &mut Job<'a>,
    (flag, path): (&'static str, &'a Path),
    scan: &'a Scan,
) -> Outcome<(Patterns<'static>, bool)> {
    fn read<I: Intensity>(
        job: &mut Job<'_>,
        (file, mask): (Npy, Option<Array2<bool>>),
        convert: fn(f64) -> I,
    ) -> Outcome<Patterns<'static>> {
        let frames = file.real_as(convert)?;
        job.build(|| match mask {
            Some(mask) => Patterns::masked(frames, mask.view()),
            None => Patterns::new(frames),
        })
    }
    if job.arguments.weights.is_some() {
        return Err("a scan takes no --weights; give the detector's bad pixels with --mask".into());
    }
    let file = job.open(flag, path)?;
    let mask = scan
        .mask
        .as_deref()
        .map(|path| job.open_setting("mask", path)?.real_as(|value| value.abs() > 0.0));
    let (number_type, files) = (file.number_type(), (file, mask.transpose()?));
    let patterns = match number_type {
        ('u', 1 | 2) => read(job, files, |value| value as u16),
        ('u', 4) => read(job, files, |value| value as u32),
        ('i', 1 | 2 | 4) => read(job, files, |value| value as i32),
        ('f', 2 | 4) => read(job, files, |value| value as f32),
        _ => read(job, files, |value| value),
    };
    Ok((patterns?, number_type == ('f', 8)))
}

fn solve<T: Real + Into<f64>>(
    job: &Job<'_>,
    problem: &Ptychography<'_, T>,
    scan: &Scan,
    (out_probe, out_positions): (&Path, Option<&Path>),
) -> Outcome<Status>
where
    Complex<T>: Scalar,
{
    /// The stages of a typical solve. No one knows how many are left, so the bar slows as it fills.
    const TYPICAL: u64 = 20;
    let bar = progress_bar(100);
    let mut show = |progress: &Progress<'_, Complex<T>>| {
        let (stage, residual) =
            (progress.stage as u64 + 1, progress.ended.and_then(|stage| stage.residual));
        bar.set_position(100 * stage / (stage + TYPICAL));
        bar.set_message(format!("pass {stage}, misfit {:.3e}", residual.unwrap_or(f64::NAN)));
        ControlFlow::Continue(())
    };
    // An observer costs a copy of the point.
    let solution = match bar.is_hidden() || job.arguments.method.driver.is_some() {
        true => crate::drivers::solve(job, problem, |seed| problem.initialize(seed))?,
        false => problem.solve_with(&job.options().observer(&mut show))?,
    };
    bar.finish_and_clear();
    job.finish_files(solution, |solution| {
        let (object, probe) = problem.split(solution.point.view())?;
        let (object, mut probe): (_, ArrayD<_>) = (widened(object), widened(probe).into_dyn());
        if probe.len_of(Axis(0)) == 1 {
            probe = probe.remove_axis(Axis(0));
        }
        let mut files = vec![encode::array(&scan.out, &object)?, encode::array(out_probe, &probe)?];
        if let Some(path) = out_positions {
            files.push(encode::array(path, &problem.positions(solution.point.view())?)?);
        }
        if let Some(path) = &scan.picture {
            files.push((path, picture::amplitude_and_phase(&object)?));
        }
        Ok(files)
    })
}

fn widened<T: Copy + Into<f64>, D: Dimension>(
    array: Array<Complex<T>, D>,
) -> Array<Complex<f64>, D> {
    array.mapv(|z| Complex::new(z.re.into(), z.im.into()))
}
