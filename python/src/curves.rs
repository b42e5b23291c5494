//! Residuals that a Python function computes.

use crate::options::solve_options;
use crate::record::Record;
use crate::task::Call;
use crate::watch::Watch;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use sharpopt::ndarray::Ix1;
use sharpopt::problems::BatchResiduals;

type Outcome = Result<(), Box<dyn std::error::Error + Send + Sync>>;

/// The function returns a flat array, whose length Python has checked.
fn calling<'a>(
    function: &'a Py<PyAny>,
    watch: &'a Watch,
) -> impl Fn(&[f64], &mut [f64]) -> Outcome + 'a {
    move |x, out| {
        let outcome = watch.attempt(|py| {
            let values: PyReadonlyArray1<'_, f64> =
                function.bind(py).call1((PyArray1::from_slice(py, x),))?.extract()?;
            out.copy_from_slice(values.as_slice()?);
            Ok(())
        });
        outcome.ok_or_else(|| "the watch has the exception".into())
    }
}

/// It stays on the caller's thread, where the function expects to be called and notices Ctrl-C by itself.
pub fn batch_residuals(Call { data, options: given, .. }: Call<'_, '_>) -> PyResult<Record> {
    let residuals: Py<PyAny> = data.required("residuals")?;
    let jacobian: Option<Py<PyAny>> = data.optional("jacobian")?;
    let start = data.array::<f64, Ix1>("x0")?.as_array().to_owned();
    let len = data.required("len")?;
    let components = data.required("components")?;
    let weights = data.vector::<f64>("weights")?;
    let measurements = data.vector::<f64>("measurements")?;
    let bounds = data.vector::<f64>("lower")?.zip(data.vector::<f64>("upper")?);
    let options = solve_options::<f64>(&given)?;
    let watch = Watch::new(&given, true)?;
    given.finish()?;
    let work = || {
        let mut problem = BatchResiduals::new(start.len(), len, calling(&residuals, &watch))?
            .components(components)?;
        if let Some(jacobian) = &jacobian {
            problem = problem.jacobian(calling(jacobian, &watch));
        }
        if let Some(weights) = weights {
            problem = problem.weights(weights.view())?;
        }
        if let Some(measurements) = measurements {
            problem = problem.measurements(measurements.view())?;
        }
        if let Some((lower, upper)) = bounds {
            problem = problem.bounds(lower.view(), upper.view())?;
        }
        let solution = watch.over(options, |options| problem.solve_with(start.view(), options))?;
        Ok(Record::default().with_solution(solution))
    };
    watch.run(data.py(), Box::new(work))
}
