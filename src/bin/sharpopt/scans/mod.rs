//! The two commands of ptychography.

mod answer;
mod frames;
mod picture;
mod recorded;
mod snapshot;

use crate::arguments;
use crate::console::note;
use crate::job::Job;
use crate::support::{Outcome, naming};
use answer::Outputs;
use frames::Frames;
use recorded::Recorded;
use sharpopt::ndarray::{Array2, Array3, Axis, Ix2, IxDyn};
use sharpopt::problems::{Microscope, Ptychography};
use sharpopt::{Complex, Real, Scalar, Status};
use std::path::Path;

/// The work is in double precision only where the frames are, or the tolerance needs it.
fn needs_double(job: &Job<'_>, frames: &Frames) -> bool {
    frames.is_double || job.arguments.tol.is_some_and(|tolerance| tolerance < 1e-5)
}

fn narrowed(z: Complex<f64>) -> Complex<f32> {
    Complex::new(z.re as f32, z.im as f32)
}

pub fn beamline<'a>(job: &mut Job<'a>, files: &'a arguments::Ptychography) -> Outcome<Status> {
    let recorded = Recorded::read(job, files)?;
    let probe = files.probe.as_deref().map(|path| modes(job, path)).transpose()?;
    match needs_double(job, &recorded.frames) {
        true => solve_scan(job, files, recorded, probe),
        false => solve_scan(job, files, recorded, probe.map(|probe| probe.mapv(narrowed))),
    }
}

fn modes<'a>(job: &mut Job<'a>, path: &'a Path) -> Outcome<Array3<Complex<f64>>> {
    let probe = job.open_setting("probe", path)?.complex::<IxDyn>()?;
    let wrong = format!(
        "its shape is {:?}, and height × width or modes × height × width is needed",
        probe.shape()
    );
    let probe = if probe.ndim() == 2 { probe.insert_axis(Axis(0)) } else { probe };
    naming(path, probe.into_dimensionality().map_err(|_| wrong))
}

fn solve_scan<T: Real + Into<f64>>(
    job: &mut Job<'_>,
    files: &arguments::Ptychography,
    recorded: Recorded,
    probe: Option<Array3<Complex<T>>>,
) -> Outcome<Status>
where
    Complex<T>: Scalar + crate::npy::Element,
{
    let Recorded { frames, positions, beamline } = recorded;
    let shape = frames.shape;
    let patterns = if files.centred { frames.patterns.centred() } else { frames.patterns };
    let problem = job.build(|| {
        let mut problem = match (&beamline, &probe) {
            (Some(beamline), _) => beamline.scan(patterns, positions.view())?,
            (None, Some(probe)) => {
                Ptychography::new(patterns, positions.view(), probe.index_axis(Axis(0), 0))?
            }
            (None, None) => Ptychography::without_probe(patterns, positions.view())?,
        };
        if let Some(probe) = &probe {
            problem = problem.probe(probe.view())?;
        }
        if let Some(modes) = files.modes {
            problem = problem.modes(modes)?;
        }
        problem.fixed_probe(files.fixed_probe).refine_positions(files.refine_positions)
    });
    let in_words = |error: Box<dyn std::error::Error + Send + Sync>| {
        let error = error.to_string().replace("`centred`", "--centred");
        error.replace(
            "be in pixels,",
            if beamline.is_some() {
                "be in metres,"
            } else {
                "be in pixels, or in metres with the geometry,"
            },
        )
    };
    let problem = problem.map_err(in_words)?;
    if let Some(beamline) = beamline {
        let is_near = beamline.is_near_field(shape);
        job.choices.push(("near_field", is_near.into()));
        if files.geometry.focus_distance.is_some() && !is_near {
            note("so near the focus, the scan is in the far field");
        }
    }
    let pixel = beamline.map(|beamline| beamline.object_pixel(shape));
    let outputs = Outputs {
        scan: &files.scan,
        probe: files.out_probe.as_deref(),
        positions: files.out_positions.as_deref(),
    };
    answer::solve(job, &problem, &outputs, |_| pixel)
}

pub fn microscope<'a>(
    job: &mut Job<'a>,
    files: &'a arguments::FourierPtychography,
) -> Outcome<Status> {
    let images = job.open("images", &files.images)?;
    let frames = Frames::read(job, images, &files.scan, Default::default())?;
    let shape = frames.shape;
    let pixel = files.pixel_size.map(|size| size / files.magnification);
    let microscope = match (files.wavelength, files.aperture, pixel) {
        (Some(wavelength), Some(aperture), Some(pixel)) => {
            Some(Microscope::new(wavelength, aperture, pixel)?)
        }
        _ => None,
    };
    let shifts = match (&files.shifts, microscope.zip(files.led_distance)) {
        (Some(path), _) => frames.positions(job, "shifts", path)?,
        (None, Some((microscope, distance))) => {
            let leds = match &files.leds {
                Some(path) => frames.positions(job, "leds", path)?,
                None => centred(frames.raster("--led-step", files.led_step.as_slice())?),
            };
            microscope.shifts(leds.view(), distance, shape)?
        }
        (None, None) => return Err("give --shifts, or the LEDs and the geometry".into()),
    };
    let pupil = match (&files.pupil, microscope) {
        (Some(path), _) => job.open_setting("pupil", path)?.complex::<Ix2>()?,
        (None, Some(microscope)) => microscope.pupil(shape)?,
        (None, None) => return Err("give --pupil, or the geometry".into()),
    };
    let outputs = Outputs {
        scan: &files.scan,
        probe: files.out_pupil.as_deref(),
        positions: files.out_shifts.as_deref(),
    };
    // The object covers an image's field with more pixels.
    let finer = |object: (usize, usize)| {
        pixel.map(|size| size * shape.0 as f64 / object.0 as f64).map(|size| (size, size))
    };
    if needs_double(job, &frames) {
        let problem =
            job.build(|| Ptychography::fourier(frames.patterns, shifts.view(), pupil.view()))?;
        answer::solve(job, &problem.fixed_probe(files.fixed_pupil), &outputs, finer)
    } else {
        let pupil = pupil.mapv(narrowed);
        let problem =
            job.build(|| Ptychography::fourier(frames.patterns, shifts.view(), pupil.view()))?;
        answer::solve(job, &problem.fixed_probe(files.fixed_pupil), &outputs, finer)
    }
}

fn centred(raster: Array2<f64>) -> Array2<f64> {
    &raster - raster.sum_axis(Axis(0)) / raster.nrows() as f64
}
