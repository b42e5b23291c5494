//! The module `sharpopt._native`, which only the package's own Python calls.
//!
//! A problem lives in Python, as its arrays. Each call borrows those, builds the library's problem, does one
//! task on it without the interpreter's lock, and returns a dictionary.

mod arguments;
mod curves;
mod linear;
mod matrices;
mod models;
mod online;
mod optics;
mod options;
mod record;
mod recovery;
mod scans;
mod sources;
mod task;
mod watch;

use arguments::Arguments;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sharpopt::Complex;
use task::Call;

/// Does a `task` on the problem of that `kind`, whose points have the NumPy type `dtype`.
#[pyfunction]
fn call<'py>(
    kind: &str,
    dtype: &str,
    data: &Bound<'py, PyDict>,
    task: &str,
    options: &Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyDict>> {
    let call = Call { data: Arguments::of(data)?, task, options: Arguments::of(options)? };
    macro_rules! by_type {
        ($($name:literal => $function:expr),*) => {
            match dtype {
                $($name => $function(call),)*
                _ => Err(PyTypeError::new_err(format!("{kind} takes no data of type {dtype}"))),
            }
        };
    }
    macro_rules! real {
        ($module:ident::$function:ident) => {
            by_type!("float32" => $module::$function::<f32>, "float64" => $module::$function::<f64>)
        };
    }
    macro_rules! any {
        ($function:ident) => {
            by_type!(
                "float32" => recovery::$function::<f32>, "float64" => recovery::$function::<f64>,
                "complex64" => recovery::$function::<Complex<f32>>, "complex128" => recovery::$function::<Complex<f64>>
            )
        };
    }
    let record = match kind {
        "PhaseRetrieval" => any!(phase_retrieval),
        "BlindDeconvolution" => any!(blind_deconvolution),
        "Operator" => any!(operator),
        "Convolution" => {
            by_type!("complex64" => recovery::convolution::<f32>, "complex128" => recovery::convolution::<f64>)
        }
        "Covariance" => real!(recovery::covariance),
        "MatrixSensing" => real!(recovery::matrix_sensing),
        "RobustRegression" => real!(linear::regression),
        "SparseLogistic" => real!(linear::logistic),
        "MatrixCompletion" => real!(matrices::completion),
        "RobustPca" => real!(matrices::robust_pca),
        "NonNegativeFactorization" => real!(matrices::non_negative),
        "LowRank" => real!(matrices::low_rank),
        "SparseNonNegative" => real!(matrices::sparse_non_negative),
        "Ptychography" => {
            by_type!("complex64" => scans::scan::<f32>, "complex128" => scans::scan::<f64>)
        }
        "BatchResiduals" => curves::batch_residuals(call),
        "Beamline" => optics::beamline_facts(call),
        "Microscope" => optics::microscope(call),
        _ => Err(PyTypeError::new_err(format!("there is no problem {kind}"))),
    };
    record?.into_dict(data.py())
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(call, module)?)?;
    module.add_class::<models::LinearModel>()?;
    module.add_class::<models::LowRankModel>()?;
    module.add_class::<online::Online>()?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
