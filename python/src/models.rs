//! Fitted models, which are pickled in the library's own saved form.

use crate::arguments::refusal;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use sharpopt::problems;

pub fn to_text(value: &impl serde::Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(refusal)
}

#[pyclass(frozen, module = "sharpopt._native")]
pub struct LinearModel(pub problems::LinearModel);

#[pymethods]
impl LinearModel {
    #[new]
    fn new(saved: &str) -> PyResult<Self> {
        serde_json::from_str(saved).map(LinearModel).map_err(refusal)
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        Ok((to_text(&self.0)?,))
    }

    fn predict<'py>(
        &self,
        rows: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(self.0.predict(rows.as_array()).map_err(refusal)?.into_pyarray(rows.py()))
    }

    fn coefficient_intervals<'py>(
        &self,
        py: Python<'py>,
        level: f64,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        Ok(self.0.coefficient_intervals(level).map_err(refusal)?.into_pyarray(py))
    }

    fn intervals<'py>(
        &self,
        rows: PyReadonlyArray2<'py, f64>,
        level: f64,
        with_noise: bool,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let intervals = match with_noise {
            true => self.0.prediction_intervals(rows.as_array(), level),
            false => self.0.confidence_intervals(rows.as_array(), level),
        };
        Ok(intervals.map_err(refusal)?.into_pyarray(rows.py()))
    }
}

#[pyclass(frozen, module = "sharpopt._native")]
pub struct LowRankModel(pub problems::LowRankModel);

#[pymethods]
impl LowRankModel {
    #[new]
    fn new(saved: &str) -> PyResult<Self> {
        serde_json::from_str(saved).map(LowRankModel).map_err(refusal)
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        Ok((to_text(&self.0)?,))
    }

    fn basis<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        self.0.basis().to_pyarray(py)
    }

    fn apply<'py>(
        &self,
        method: &str,
        rows: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let py = rows.py();
        let rows = rows.as_array();
        let mapped = py.detach(|| match method {
            "project" => self.0.project(rows),
            "reconstruct" => self.0.reconstruct(rows),
            "complete" => self.0.complete(rows),
            _ => self.0.clean(rows),
        });
        Ok(mapped.map_err(refusal)?.into_pyarray(py))
    }
}
