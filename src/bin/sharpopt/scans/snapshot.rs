//! The .npz file that a long solve writes as it goes, and can start again from. Python writes and reads the same.

use crate::npy::{self, Element};
use crate::read::array::ArrayFile;
use crate::support::{Outcome, naming, output};
use sharpopt::ndarray::{Array1, ArrayView1, Ix1, IxDyn, arr0};
use sharpopt::problems::Ptychography;
use sharpopt::{Complex, Real, Scalar};
use std::io::{Cursor, Write};
use std::path::Path;
use zip::write::SimpleFileOptions;

const VERSION: i64 = 1;

pub fn write<T: Real>(
    path: &Path,
    problem: &Ptychography<'_, T>,
    point: ArrayView1<'_, Complex<T>>,
) -> Outcome<()>
where
    Complex<T>: Scalar + Element,
{
    let (object, probe) = problem.split(point)?;
    let options = SimpleFileOptions::default()
        .compression_method(zip::CompressionMethod::Stored)
        .large_file(true);
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    macro_rules! add {
        ($name:literal, $array:expr) => {
            archive.start_file(concat!($name, ".npy"), options)?;
            archive.write_all(&npy::bytes(&$array))?;
        };
    }
    add!("version", arr0(VERSION));
    add!("object", object);
    add!("probe", probe);
    add!("positions", problem.positions(point)?);
    add!("point", point);
    output::write_all(&[(path, archive.finish()?.get_ref())])
}

pub fn read<T: Real>(path: &Path, problem: &Ptychography<'_, T>) -> Outcome<Array1<Complex<T>>>
where
    Complex<T>: Scalar,
{
    let version = ArrayFile::open(path, "version")?.real::<IxDyn>()?;
    if version.ndim() > 0 || version.first() != Some(&(VERSION as f64)) {
        return naming(path, Err(format!("it is not a snapshot of version {VERSION}")));
    }
    let narrowed = |part: f64| T::from(part).unwrap_or(T::nan());
    let point = ArrayFile::open(path, "point")?
        .complex::<Ix1>()?
        .mapv(|z| Complex::new(narrowed(z.re), narrowed(z.im)));
    let fits = problem
        .positions(point.view())
        .map_err(|_| "it is a snapshot of another scan, or of other settings of --modes and --refine-positions");
    naming(path, fits).map(|_| point)
}
