//! The geometry of scans.

use crate::arguments::{Arguments, refusal};
use crate::record::Record;
use crate::task::Call;
use pyo3::prelude::*;
use sharpopt::ndarray::Ix2;
use sharpopt::problems::{Beamline, Microscope};

/// `None` if the data have no geometry.
pub fn beamline(data: &Arguments<'_>) -> PyResult<Option<Beamline>> {
    let Some(wavelength) = data.optional("wavelength")? else { return Ok(None) };
    let beamline =
        Beamline::new(wavelength, data.required("distance")?, data.required("pixel_size")?)
            .map_err(refusal)?;
    let focused = data
        .optional("focus_distance")?
        .map_or(Ok(beamline), |distance| beamline.focus_distance(distance));
    focused.map(Some).map_err(refusal)
}

pub fn beamline_facts(Call { data, task, .. }: Call<'_, '_>) -> PyResult<Record> {
    let record = Record::default();
    Ok(match task {
        "photon_wavelength" => {
            record.with("value", Beamline::photon_wavelength(data.required("electronvolts")?))
        }
        "electron_wavelength" => {
            record.with("value", Beamline::electron_wavelength(data.required("volts")?))
        }
        _ => {
            let shape = data.required("shape")?;
            record.with("value", beamline(&data)?.map(|beamline| beamline.object_pixel(shape)))
        }
    })
}

pub fn microscope(Call { data, task, .. }: Call<'_, '_>) -> PyResult<Record> {
    let microscope = Microscope::new(
        data.required("wavelength")?,
        data.required("aperture")?,
        data.required("pixel_size")?,
    )
    .map_err(refusal)?;
    let shape = data.required("shape")?;
    if task == "pupil" {
        return Ok(
            Record::default().with_array("value", microscope.pupil::<f64>(shape).map_err(refusal)?)
        );
    }
    let shifts = microscope.shifts(
        data.array::<f64, Ix2>("leds")?.as_array(),
        data.required("distance")?,
        shape,
    );
    Ok(Record::default().with_array("value", shifts.map_err(refusal)?))
}
