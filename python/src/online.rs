//! A stream that Python feeds.

use crate::arguments::{Arguments, refusal};
use crate::models::to_text;
use crate::options::solve_options;
use crate::record::Record;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sharpopt::problems::{BlindDeconvolution, PhaseRetrieval, RobustRegression};
use sharpopt::{Checkpoint, Complex, Source};
use std::sync::{Mutex, MutexGuard};

/// The library's `Online` of any problem.
trait Fed: Send {
    fn take(
        &mut self,
        rows: &Bound<'_, PyAny>,
        measurements: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<()>;
    fn answer(&mut self) -> Record;
    fn pause(&self) -> Checkpoint;
}

macro_rules! fed {
    ($($problem:ident<$number:ty>),*) => {$(
        impl Fed for sharpopt::Online<$problem<'static, $number>> {
            fn take(&mut self, rows: &Bound<'_, PyAny>, measurements: PyReadonlyArray1<'_, f64>) -> PyResult<()> {
                let array: PyReadonlyArray2<'_, $number> = rows.extract()?;
                let batch = array.as_array();
                let measurements = measurements.as_array();
                rows.py().detach(|| self.feed(batch, measurements)).map_err(refusal)
            }

            fn answer(&mut self) -> Record {
                Record::default().with_solution(self.solution())
            }

            fn pause(&self) -> Checkpoint {
                self.checkpoint()
            }
        }
    )*};
}

fed!(
    RobustRegression<f64>,
    PhaseRetrieval<f64>,
    PhaseRetrieval<Complex<f64>>,
    BlindDeconvolution<f64>
);

#[pyclass(frozen, module = "sharpopt._native")]
pub struct Online(Mutex<Box<dyn Fed>>);

impl Online {
    /// Waiting for it while holding the interpreter's lock could deadlock, and the samples would have no order.
    fn state(&self) -> PyResult<MutexGuard<'_, Box<dyn Fed>>> {
        self.0
            .try_lock()
            .map_err(|_| PyRuntimeError::new_err("another thread is using this `Online`"))
    }
}

#[pymethods]
impl Online {
    #[new]
    fn new(
        stream: &Bound<'_, PyDict>,
        options: &Bound<'_, PyDict>,
        checkpoint: Option<&str>,
    ) -> PyResult<Self> {
        let stream = Arguments::of(stream)?;
        let given = Arguments::of(options)?;
        let checkpoint: Option<Checkpoint> = checkpoint
            .map(serde_json::from_str)
            .transpose()
            .map_err(|error| refusal(format!("`checkpoint`: {error}")))?;
        macro_rules! begin {
            ($stream:expr) => {{
                let stream = $stream.map_err(refusal)?;
                let online = match &checkpoint {
                    Some(checkpoint) => sharpopt::Online::resume(&stream, checkpoint),
                    None => sharpopt::Online::new(&stream, &solve_options(&given)?),
                };
                Box::new(online.map_err(refusal)?)
            }};
        }
        let dim = stream.required("dim")?;
        let intercept = stream.flag("intercept")?;
        let online: Box<dyn Fed> = match stream.required::<String>("problem")?.as_str() {
            "RobustRegression" => begin!(
                RobustRegression::<f64>::stream(dim, Source::fed())
                    .map(|stream| stream.intercept(intercept))
            ),
            "BlindDeconvolution" => begin!(BlindDeconvolution::<f64>::stream(
                dim,
                stream.required("right_dim")?,
                Source::fed()
            )),
            _ if stream.flag("is_complex")? => {
                begin!(PhaseRetrieval::<Complex<f64>>::stream(dim, Source::fed()))
            }
            _ => begin!(PhaseRetrieval::<f64>::stream(dim, Source::fed())),
        };
        given.finish()?;
        Ok(Online(Mutex::new(online)))
    }

    fn feed(
        &self,
        rows: &Bound<'_, PyAny>,
        measurements: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<()> {
        self.state()?.take(rows, measurements)
    }

    fn solution<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let mut state = self.state()?;
        let online = &mut **state;
        py.detach(|| online.answer()).into_dict(py)
    }

    fn checkpoint(&self) -> PyResult<String> {
        to_text(&self.state()?.pause())
    }
}
