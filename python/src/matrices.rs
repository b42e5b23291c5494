//! Low-rank fits of a matrix's entries.

use crate::arguments::{Arguments, view, weighted};
use crate::linear::SparseRows;
use crate::models::LowRankModel;
use crate::record::Record;
use crate::task::{Call, Float, Methods, Task, recovery_methods};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use sharpopt::ndarray::ArrayView2;
use sharpopt::problems::{
    Factorization, LowRank, LowRankFit, MatrixCompletion, NonNegativeFactorization, RobustPca,
    SparseNonNegative,
};
use sharpopt::sprs::CsMatView;
use sharpopt::{Result, Solution};

impl<T: Float, Kind> Methods for Factorization<'_, T, Kind> {
    recovery_methods!(T);

    fn parts(&self, solution: &Solution<T>) -> Result<Record> {
        let (u, v) = self.split(solution.point.view())?;
        Ok(Record::default()
            .with("rank", u.ncols())
            .with("has_offsets", false)
            .with_array("u", u)
            .with_array("v", v)
            .with("row_model", LowRankModel(self.row_model(solution)?))
            .with("column_model", LowRankModel(self.column_model(solution)?)))
    }
}

fn describe<T: Float>(fit: LowRankFit<T>) -> Record {
    Record::default()
        .with("row_model", LowRankModel(fit.row_model()))
        .with("column_model", LowRankModel(fit.column_model()))
        .with("rank", fit.rank)
        .with("has_offsets", fit.has_offsets)
        .with_array("u", fit.u)
        .with_array("v", fit.v)
        .with_solution(fit.solution)
}

/// A matrix with its weights, or else a list of entries.
struct Given<'py, T: Float> {
    matrix: Option<PyReadonlyArray2<'py, T>>,
    weights: Option<PyReadonlyArray2<'py, T>>,
    sparse: Option<SparseRows<'py, T>>,
}

#[derive(Clone, Copy)]
struct Views<'a, T> {
    matrix: ArrayView2<'a, T>,
    weights: Option<ArrayView2<'a, T>>,
    sparse: Option<CsMatView<'a, T>>,
    numbers: usize,
}

impl<'py, T: Float> Given<'py, T> {
    fn of(data: &Arguments<'py>) -> PyResult<Self> {
        Ok(Given {
            matrix: data.optional("matrix")?,
            weights: data.optional("weights")?,
            sparse: data.optional("sparse")?,
        })
    }

    /// A pass over a matrix costs the rank's square for each entry, so even a small one is not brief work.
    fn views(&self) -> PyResult<Views<'_, T>> {
        let matrix = view(&self.matrix).unwrap_or_else(|| ArrayView2::from(&[[]; 0]));
        let sparse = self.sparse.as_ref().map(|rows| rows.view("matrix")).transpose()?;
        Ok(Views {
            matrix,
            weights: view(&self.weights),
            sparse,
            numbers: sparse.map_or(100 * matrix.len(), |_| usize::MAX),
        })
    }
}

fn entries<T: Float>(sparse: CsMatView<'_, T>) -> impl Iterator<Item = (usize, usize, T)> {
    sparse.into_iter().map(|(&value, (row, column))| (row, column, value))
}

pub fn completion<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let given = Given::<T>::of(&call.data)?;
    let Views { matrix, weights, sparse, numbers } = given.views()?;
    let rank = call.data.required("rank")?;
    call.run(numbers, |task, watch| {
        let problem = match sparse {
            Some(sparse) => MatrixCompletion::new(sparse.shape(), entries(sparse), rank)?,
            None => weighted!(matrix, weights, MatrixCompletion::from_data(matrix, rank))?,
        };
        task.on(&problem, watch)
    })
}

pub fn robust_pca<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let given = Given::<T>::of(&call.data)?;
    let Views { matrix, weights, numbers, .. } = given.views()?;
    let rank = call.data.required("rank")?;
    let is_symmetric = call.data.flag("symmetric")?;
    call.run(numbers, |task, watch| {
        let problem = weighted!(matrix, weights, RobustPca::from_incomplete(matrix, rank))?;
        task.on(&if is_symmetric { problem.into_symmetric()? } else { problem }, watch)
    })
}

pub fn non_negative<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let given = Given::<T>::of(&call.data)?;
    let Views { matrix, weights, numbers, .. } = given.views()?;
    let rank = call.data.required("rank")?;
    call.run(numbers, |task, watch| {
        task.on(
            &weighted!(matrix, weights, NonNegativeFactorization::from_incomplete(matrix, rank))?,
            watch,
        )
    })
}

pub fn low_rank<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let given = Given::<T>::of(&call.data)?;
    let Views { matrix, weights, sparse, numbers } = given.views()?;
    call.run(numbers, |task: Task<T>, watch| {
        let problem = match sparse {
            Some(sparse) => LowRank::new(sparse.shape(), entries(sparse))?,
            None => weighted!(matrix, weights, LowRank::from_data(matrix))?,
        };
        watch.over(task.solve_options(), |options| problem.solve_with(options)).map(describe)
    })
}

pub fn sparse_non_negative<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let rows: SparseRows<'_, T> = call.data.required("sparse")?;
    let sparse = rows.view("matrix")?;
    let rank = call.data.required("rank")?;
    call.run(usize::MAX, |task: Task<T>, watch| {
        let problem = SparseNonNegative::from_sparse(sparse, rank)?;
        watch.over(task.solve_options(), |options| problem.solve_with(options)).map(describe)
    })
}
