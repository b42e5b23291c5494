//! A beamline's scan, from its flags and its CXI file.

use super::frames::{Detector, Frames};
use crate::arguments::{Geometry, Ptychography};
use crate::job::Job;
use crate::read::array::ArrayFile;
use crate::support::Outcome;
use sharpopt::ndarray::Array2;
use sharpopt::problems::Beamline;
use std::path::Path;

pub struct Recorded {
    pub frames: Frames,
    /// In metres if there is a beamline, and otherwise in pixels.
    pub positions: Array2<f64>,
    pub beamline: Option<Beamline>,
}

/// What a CXI file gives, of all that no flag does.
#[derive(Default)]
struct FromFile {
    patterns: Option<ArrayFile>,
    detector: Detector,
    positions: Option<Array2<f64>>,
    wavelength: Option<f64>,
    distance: Option<f64>,
    pixel_size: Option<(f64, f64)>,
}

impl Recorded {
    pub fn read<'a>(job: &mut Job<'a>, files: &'a Ptychography) -> Outcome<Self> {
        let mut known = FromFile::default();
        if let Some(path) = &files.cxi {
            job.note_text(path);
            known = from_cxi(path, files)?;
        }
        let beamline = beamline(&files.geometry, &known, files.cxi.is_some())?;
        let patterns = match &files.patterns {
            Some(path) => job.open("patterns", path)?,
            None => known.patterns.ok_or("give --patterns or --cxi")?,
        };
        let frames = Frames::read(job, patterns, &files.scan, known.detector)?;
        let positions = match (&files.positions, known.positions.zip(files.cxi.as_deref())) {
            (Some(path), _) => frames.positions(job, "positions", path)?,
            (None, Some((positions, path))) => {
                crate::support::naming(path, frames.check_count(positions))?
            }
            (None, None) => frames.raster("--scan-step", &files.scan_step)?,
        };
        Ok(Recorded { frames, positions, beamline })
    }
}

#[cfg(feature = "hdf5")]
fn from_cxi(path: &Path, files: &Ptychography) -> Outcome<FromFile> {
    let cxi = crate::read::cxi::Cxi::open(path)?;
    let flags = &files.geometry;
    let has_wavelength = flags.wavelength.or(flags.energy).or(flags.voltage).is_some();
    let has_positions = files.positions.is_some() || !files.scan_step.is_empty();
    Ok(FromFile {
        patterns: files.patterns.is_none().then(|| cxi.patterns()).transpose()?,
        detector: Detector { mask: cxi.mask()?, dark: cxi.dark()? },
        positions: (!has_positions).then(|| cxi.positions()).transpose()?,
        wavelength: if has_wavelength { None } else { cxi.wavelength()? },
        distance: if flags.distance.is_some() { None } else { cxi.distance()? },
        pixel_size: if flags.pixel_size.is_some() { None } else { cxi.pixel_size()? },
    })
}

#[cfg(not(feature = "hdf5"))]
fn from_cxi(_: &Path, _: &Ptychography) -> Outcome<FromFile> {
    Err(crate::read::NEEDS_HDF5.into())
}

fn beamline(flags: &Geometry, known: &FromFile, is_needed: bool) -> Outcome<Option<Beamline>> {
    for (flag, value) in
        [("energy", flags.energy), ("voltage", flags.voltage), ("pixel-angle", flags.pixel_angle)]
    {
        if value.is_some_and(|value| !(value > 0.0 && value.is_finite())) {
            return Err(format!("--{flag} must be positive and finite").into());
        }
    }
    let of_energy = flags
        .energy
        .map(Beamline::photon_wavelength)
        .or(flags.voltage.map(Beamline::electron_wavelength));
    let wavelength = flags.wavelength.or(of_energy).or(known.wavelength);
    // An angle is a size at a distance of one.
    let distance = flags.pixel_angle.map(|_| 1.0).or(flags.distance).or(known.distance);
    let pixel_size =
        flags.pixel_angle.or(flags.pixel_size).map(|size| (size, size)).or(known.pixel_size);
    let beamline = match (wavelength, distance, pixel_size) {
        (Some(wavelength), Some(distance), Some(pixel_size)) => {
            Beamline::new(wavelength, distance, pixel_size)?
        }
        (None, None, None) if !is_needed && flags.focus_distance.is_none() => return Ok(None),
        (None, ..) => {
            return Err(
                "the geometry lacks a wavelength; give --wavelength, --energy or --voltage".into(),
            );
        }
        (_, None, _) => {
            return Err(
                "the geometry lacks the detector's distance; give --distance or --pixel-angle"
                    .into(),
            );
        }
        (.., None) => {
            return Err("the geometry lacks the size of a pixel; give --pixel-size".into());
        }
    };
    Ok(Some(
        flags.focus_distance.map_or(Ok(beamline), |distance| beamline.focus_distance(distance))?,
    ))
}
