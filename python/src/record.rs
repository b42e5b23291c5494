//! Results that are gathered without the interpreter's lock, and become a dictionary with it.

use numpy::{Element, IntoPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sharpopt::ndarray::{Array, Array1, Dimension};
use sharpopt::{Solution, Stage};

type Field = Box<dyn FnOnce(Python<'_>) -> PyResult<Py<PyAny>> + Send>;

#[derive(Default)]
pub struct Record(Vec<(&'static str, Field)>);

impl Record {
    pub fn with(
        mut self,
        name: &'static str,
        value: impl for<'py> IntoPyObject<'py> + Send + 'static,
    ) -> Self {
        self.0.push((name, Box::new(move |py| value.into_py_any(py))));
        self
    }

    /// NumPy takes the array over, with no copy.
    pub fn with_array<S: Element + 'static, D: Dimension + 'static>(
        mut self,
        name: &'static str,
        array: impl Into<Option<Array<S, D>>>,
    ) -> Self {
        let array = array.into();
        self.0.push((
            name,
            Box::new(move |py| array.map(|array| array.into_pyarray(py)).into_py_any(py)),
        ));
        self
    }

    pub fn with_indices(self, name: &'static str, indices: &[usize]) -> Self {
        self.with_array(name, Array1::from_iter(indices.iter().map(|&index| index as isize)))
    }

    pub fn with_record(mut self, name: &'static str, record: Option<Record>) -> Self {
        self.0.push((
            name,
            Box::new(move |py| {
                record.map(|record| record.into_dict(py)).transpose()?.into_py_any(py)
            }),
        ));
        self
    }

    /// Adds the fields of Python's `Solution`.
    pub fn with_solution<S: Element + 'static>(self, solution: Solution<S>) -> Self {
        let numbers = |stage: &Stage| {
            [
                stage.step,
                stage.residual.unwrap_or(f64::NAN),
                stage.samples as f64,
                stage.objective.unwrap_or(f64::NAN),
            ]
        };
        self.with_array("covariance", solution.covariance())
            .with_array("stages", Array1::from_iter(solution.stages.iter().flat_map(numbers)))
            .with_indices("outliers", &solution.outliers)
            .with_indices("dropped", &solution.dropped)
            .with_indices("unlit", &solution.unlit)
            .with_array("point", solution.point)
            .with_array("standard_errors", solution.standard_errors)
            .with("status", solution.status.name())
            .with("success", solution.status.is_success())
            .with("reason", solution.reason)
            .with("objective", solution.objective)
            .with("start_objective", solution.start_objective)
            .with("samples", solution.samples)
            .with("passes", solution.passes)
            .with("inlier_residual", solution.inlier_residual)
            .with("gap", solution.gap)
            .with(
                "noise",
                solution
                    .noise
                    .map(|noise| [noise.deviation, noise.read, noise.gain, noise.relative]),
            )
            .with("relative_error", solution.relative_error)
    }

    pub fn into_dict(self, py: Python<'_>) -> PyResult<Bound<'_, PyDict>> {
        let dict = PyDict::new(py);
        for (name, field) in self.0 {
            dict.set_item(name, field(py)?)?;
        }
        Ok(dict)
    }
}
