//! A scan in the CXI format (Maia, 2012), which is HDF5 with fixed names and SI units.

use super::array::ArrayFile;
use super::hdf5;
use crate::support::{Outcome, naming};
use rust_hdf5::{H5File, Hdf5Error};
use sharpopt::ndarray::{Array2, ArrayD, IxDyn, array};
use sharpopt::problems::Beamline;
use std::path::{Path, PathBuf};

const DETECTOR: &str = "instrument_1/detector_1";
const JOULES_IN_AN_ELECTRONVOLT: f64 = 1.602_176_634e-19;

pub struct Cxi {
    path: PathBuf,
    file: H5File,
}

impl Cxi {
    pub fn open(path: &Path) -> Outcome<Self> {
        naming(path, std::fs::metadata(path))?;
        Ok(Cxi { path: path.to_owned(), file: naming(path, hdf5::open(path))? })
    }

    /// The first of some names that the file's first entry has. One whose link is broken counts, so that it is reported.
    fn find(&self, names: &[&str]) -> Option<String> {
        let mut whole = names.iter().map(|name| format!("/entry_1/{name}"));
        whole.find(|name| !matches!(self.file.dataset(name), Err(Hdf5Error::NotFound(_))))
    }

    fn array(&self, names: &[&str]) -> Outcome<Option<ArrayFile>> {
        let open = |name: String| {
            ArrayFile::open(Path::new(&format!("{}:{name}", self.path.display())), "")
        };
        self.find(names).map(open).transpose()
    }

    /// In metres or joules, whichever unit its attribute names.
    fn quantity(&self, names: &[&str]) -> Outcome<Option<ArrayD<f64>>> {
        let (Some(name), Some(values)) = (self.find(names), self.array(names)?) else {
            return Ok(None);
        };
        let unit = self.file.dataset(&name)?.attr("units").and_then(|unit| unit.read_string());
        let factor = match unit.as_deref().unwrap_or("").trim() {
            "" | "m" | "J" => 1.0,
            "cm" => 1e-2,
            "mm" => 1e-3,
            "um" | "µm" | "μm" => 1e-6,
            "nm" => 1e-9,
            "A" | "Å" | "angstrom" => 1e-10,
            "eV" => JOULES_IN_AN_ELECTRONVOLT,
            "keV" => 1e3 * JOULES_IN_AN_ELECTRONVOLT,
            other => {
                return naming(
                    &self.path,
                    Err(format!("{name} has the unit `{other}`; CXI's are metres and joules")),
                );
            }
        };
        Ok(Some(values.real::<IxDyn>()? * factor))
    }

    fn number(&self, name: &str) -> Outcome<Option<f64>> {
        Ok(self.quantity(&[name])?.and_then(|values| values.mean()))
    }

    pub fn patterns(&self) -> Outcome<ArrayFile> {
        let found = self.array(&["data_1/data", &format!("{DETECTOR}/data")])?;
        naming(&self.path, found.ok_or("it has no /entry_1/data_1/data; name its arrays with --patterns FILE:/NAME and --positions"))
    }

    /// What the detector reads with no beam: one frame, or several.
    pub fn dark(&self) -> Outcome<Option<ArrayFile>> {
        self.array(&[&format!("{DETECTOR}/data_dark")])
    }

    /// True at the good pixels. Each of CXI's bits marks a fault, but for the one that says that a pixel has signal.
    pub fn mask(&self) -> Outcome<Option<ArrayD<bool>>> {
        let found = self.array(&[&format!("{DETECTOR}/mask"), "data_1/mask"])?;
        found.map(|mask| mask.real_as(|bits| bits as i64 & !0x1000 == 0)).transpose()
    }

    pub fn wavelength(&self) -> Outcome<Option<f64>> {
        if let Some(wavelength) = self.number("instrument_1/source_1/wavelength")? {
            return Ok(Some(wavelength));
        }
        let energy = self.number("instrument_1/source_1/energy")?;
        if energy.is_some_and(|joules| joules > 1e-9) {
            return naming(
                &self.path,
                Err("its energy is not in joules, as CXI has it; give --energy in electronvolts"),
            );
        }
        Ok(energy.map(|joules| Beamline::photon_wavelength(joules / JOULES_IN_AN_ELECTRONVOLT)))
    }

    pub fn distance(&self) -> Outcome<Option<f64>> {
        let corner = self.quantity(&[&format!("{DETECTOR}/corner_position")])?;
        let depth = corner.and_then(|corner| corner.iter().nth(2).copied());
        Ok(self.number(&format!("{DETECTOR}/distance"))?.or(depth))
    }

    /// The steps from one row to the next and from one column to the next, as rows of (x, y, z).
    fn basis(&self) -> Outcome<Option<Array2<f64>>> {
        let Some(basis) = self.quantity(&[&format!("{DETECTOR}/basis_vectors")])? else {
            return Ok(None);
        };
        match basis.shape() {
            [3, 2] => Ok(Some(basis.reversed_axes().into_dimensionality()?)),
            [2, 3] => Ok(Some(basis.into_dimensionality()?)),
            other => naming(
                &self.path,
                Err(format!("its basis_vectors have shape {other:?}, and 3 × 2 is needed")),
            ),
        }
    }

    /// A pixel's height and width.
    pub fn pixel_size(&self) -> Outcome<Option<(f64, f64)>> {
        let lengths = self
            .basis()?
            .map(|basis| [0, 1].map(|axis| basis.row(axis).pow2().sum().sqrt()).into());
        let height = self.number(&format!("{DETECTOR}/y_pixel_size"))?;
        let width = self.number(&format!("{DETECTOR}/x_pixel_size"))?;
        Ok(height.zip(width).or(lengths))
    }

    /// The probe's place on the specimen, along the frames' rows and columns. CXI lists the specimen's own translation.
    pub fn positions(&self) -> Outcome<Array2<f64>> {
        let names = [
            "data_1/translation",
            "sample_1/geometry_1/translation",
            &format!("{DETECTOR}/translation"),
        ];
        let mut translation = naming(
            &self.path,
            self.quantity(&names)?.ok_or("it has no /entry_1/data_1/translation; give --positions"),
        )?;
        if matches!(translation.shape(), [3, count] if *count > 3) {
            translation = translation.reversed_axes();
        }
        let Some(&axes @ (2 | 3)) = translation.shape().last() else {
            return naming(
                &self.path,
                Err(format!(
                    "its translation has shape {:?}, and needs x, y and z for each frame",
                    translation.shape()
                )),
            );
        };
        let translation = translation.to_shape((translation.len() / axes, axes))?;
        let basis = self.basis()?.unwrap_or(array![[0.0, -1.0, 0.0], [-1.0, 0.0, 0.0]]);
        Ok(Array2::from_shape_fn((translation.nrows(), 2), |(k, axis)| {
            let along: f64 = translation
                .row(k)
                .iter()
                .zip(basis.row(axis))
                .map(|(moved, step)| moved * step)
                .sum();
            -along / basis.row(axis).pow2().sum().sqrt()
        }))
    }
}
