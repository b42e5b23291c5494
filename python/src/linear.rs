//! Regression and logistic regression.

use crate::arguments::{refusal, view, weighted};
use crate::models::LinearModel;
use crate::record::Record;
use crate::recovery::Measurements;
use crate::task::{Call, Float, Methods, recovery_methods};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use sharpopt::ndarray::{Array1, ArrayView1, Ix1, Ix2};
use sharpopt::problems::{RobustRegression, SparseLogistic};
use sharpopt::sprs::CsMatView;
use sharpopt::{Result, Solution, SolveOptions};

impl<T: Float> Methods for RobustRegression<'_, T> {
    recovery_methods!(T);

    fn parts(&self, solution: &Solution<T>) -> Result<Record> {
        Ok(Record::default().with("model", LinearModel(self.model(solution)?)))
    }
}

impl<T: Float> Methods for SparseLogistic<'_, T> {
    fn start(&self, _: &SolveOptions<'_, T>) -> Result<Array1<T>> {
        Ok(Array1::zeros(self.dim()))
    }

    fn loss(&self, x: ArrayView1<'_, T>) -> Result<f64> {
        self.objective(x)
    }

    fn apart(&self, _: ArrayView1<'_, T>, _: ArrayView1<'_, T>) -> Result<f64> {
        unreachable!("Python takes a Euclidean distance itself")
    }

    fn parts(&self, solution: &Solution<T>) -> Result<Record> {
        Ok(Record::default().with("model", LinearModel(self.model(solution)?)))
    }
}

pub fn regression<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let rows = call.data.array::<T, Ix2>("a")?;
    let measured = Measurements::<T>::of(&call.data)?;
    let frequencies = call.data.vector::<T>("frequencies")?;
    let intercept = call.data.flag("intercept")?;
    let drop_dependent = call.data.flag("drop_dependent")?;
    let level: Option<f64> = call.options.optional("level")?;
    let a = rows.as_array();
    let b = measured.values.as_array();
    let weights = view(&measured.weights);
    call.run(a.len(), |task, watch| {
        let mut problem = weighted!(b, weights, RobustRegression::from_data(a, b))?
            .intercept(intercept)
            .drop_dependent(drop_dependent);
        if let Some(frequencies) = frequencies {
            problem = problem.frequencies(frequencies.view())?;
        }
        match level {
            Some(level) => problem
                .describe(watch.over(task.solve_options(), |options| {
                    problem.solve_quantile(level, options)
                })?),
            None => task.on(&problem, watch),
        }
    })
}

/// SciPy's compressed rows: the shape, where each row starts, and each entry's column and value.
#[derive(FromPyObject)]
pub struct Compressed<Indices, Values> {
    shape: (usize, usize),
    starts: Indices,
    columns: Indices,
    values: Values,
}

pub type SparseRows<'py, T> = Compressed<PyReadonlyArray1<'py, usize>, PyReadonlyArray1<'py, T>>;

impl<T: Float> SparseRows<'_, T> {
    pub fn view(&self, name: &str) -> PyResult<CsMatView<'_, T>> {
        let Compressed { shape, starts, columns, values } = self;
        let matrix =
            CsMatView::try_new(*shape, starts.as_slice()?, columns.as_slice()?, values.as_slice()?);
        matrix
            .map_err(|(.., error)| refusal(format!("`{name}` is no sound sparse matrix: {error}")))
    }
}

pub fn logistic<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let dense: Option<PyReadonlyArray2<'_, T>> = call.data.optional("x")?;
    let sparse: Option<SparseRows<'_, T>> = call.data.optional("sparse")?;
    let labels = call.data.array::<bool, Ix1>("y")?;
    let weights = call.data.vector::<T>("weights")?;
    let l1 = call.data.required("l1")?;
    let l2 = call.data.required("l2")?;
    let intercept = call.data.flag("intercept")?;
    let drop_dependent = call.data.flag("drop_dependent")?;
    let dense = view(&dense);
    let sparse = sparse.as_ref().map(|rows| rows.view("x")).transpose()?;
    let y = labels.as_array();
    call.run(dense.map_or(usize::MAX, |x| x.len()), |task, watch| {
        let mut problem = match sparse {
            Some(x) => SparseLogistic::from_sparse(x, y)?,
            None => SparseLogistic::new(dense.expect("Python gives the features in one form"), y)?,
        };
        if let Some(weights) = weights {
            problem = problem.sample_weights(weights.view())?;
        }
        task.on(&problem.l1(l1)?.l2(l2)?.intercept(intercept).drop_dependent(drop_dependent), watch)
    })
}
