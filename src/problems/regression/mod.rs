//! Robust linear regression.

mod far_out;
mod frequencies;
mod quantile;
mod solve;
mod steps;
mod subsets;
mod whitening;

use super::input::{Data, Measured};
use super::linear_model::{LinearModel, Response};
use super::methods::{self, recovery_methods, solvable, streamed};
use super::targets::Targets;
use crate::errors::check;
use crate::kernels::dot;
use crate::operators::Rows;
use crate::samples::stream::{Source, Stream};
use crate::{Error, Real, Result, Solution, linalg};
use ndarray::{Array1, ArrayView1, ArrayView2, Ix1, Ix2};

/// Recovers x from bᵢ ≈ ⟨aᵢ, x⟩, some of them grossly wrong. A point is x, and then the
/// [intercept](Self::intercept) if there is one. The drivers minimize the convex
/// (1/m)·Σ |⟨aᵢ, x⟩ − bᵢ|, from the start zero.
///
/// With up to 32 coefficients `solve` gives Yohai's MM-estimate, as R's `lmrob` does: a start that
/// half of the rows cannot fool, whatever their leverage, and then Tukey's bisquare at 95%
/// efficiency. With more, it starts from a gated descent, and again without the rows that are far out in a
/// column; a cluster that is far out only in a combination of columns can fool both.
/// It copies A only to whiten it, and never if it has thousands of rows and few columns.
///
/// ```
/// use sharpopt::{Status, ndarray::array, problems::RobustRegression};
///
/// let hours = array![[1.0], [2.0], [3.0], [4.0], [5.0], [6.0], [7.0], [30.0]];
/// let yields = array![3.1, 4.9, 7.2, 8.8, 11.1, 13.0, 14.9, 2.0];
/// let problem = RobustRegression::<f64>::new(hours.view(), yields.view())?.intercept(true);
/// let fit = problem.solve()?;
/// assert_eq!((fit.status, &fit.outliers[..]), (Status::NoiseFloor, &[7][..]));
/// assert!((fit.point[0] - 2.0).abs() < 2.0 * fit.standard_errors.unwrap()[0]);
/// assert!((problem.predict(fit.point.view(), array![[10.0]].view())?[0] - 21.0).abs() < 0.2);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RobustRegression<'a, T: Real> {
    a: Rows<'a, T>,
    b: Targets<'a, T>,
    intercept: bool,
    /// In `solve` on rows that it has not whitened, none counts as shorter than this: a row may be
    /// short only in the unit of one long column, and then cannot fit as closely as its length asks.
    least_squared_norm: f64,
    drops_dependent: bool,
    /// Where rows are repeated, the user's number for each; otherwise empty.
    origins: Vec<usize>,
    /// In `solve`: whether each row is far out in a column of the user's, or empty if none is.
    far_out: Vec<bool>,
    /// In `solve`'s working form: the rows that every sample must have.
    rare_rows: Vec<usize>,
}

impl<'a, T: Real> RobustRegression<'a, T> {
    /// From an m × d matrix and m responses.
    pub fn new(a: ArrayView2<'a, T>, b: ArrayView1<'a, T>) -> Result<Self> {
        Self::from_data(a, b)
    }

    /// The same from data that may be [owned, shared or weighted](super::input).
    pub fn from_data(a: impl Data<'a, T, Ix2>, b: impl Measured<'a, T, Ix1>) -> Result<Self> {
        let (b, weights) = b.split()?;
        let a = Rows::checked("a", a.store("a")?, weights.as_deref())?;
        let b = Targets::new(a.count(), b, weights)?;
        Ok(Self::of(a, b))
    }

    /// On samples (aᵢ, bᵢ) with rows of length `dim`.
    pub fn stream(dim: usize, source: Source<'a, T>) -> Result<Stream<'a, Self>> {
        check::count("dim", dim).and(check::allocation::<T>("dim", &[dim]))?;
        Ok(Stream::new(Self::buffer(0, dim), source))
    }

    fn buffer(count: usize, dim: usize) -> Self {
        Self::of(Rows::zeros(count, dim), Targets::zeros(count))
    }

    fn of(a: Rows<'a, T>, b: Targets<'a, T>) -> Self {
        RobustRegression {
            a,
            b,
            intercept: false,
            least_squared_norm: 0.0,
            drops_dependent: false,
            origins: Vec::new(),
            far_out: Vec::new(),
            rare_rows: Vec::new(),
        }
    }

    /// Whether to fit an intercept, as a point's last entry; the default is not to.
    #[must_use]
    pub fn intercept(self, fitted: bool) -> Self {
        RobustRegression { intercept: fitted, ..self }
    }

    /// Whether `solve` leaves out each column that the intercept and earlier columns already span, as R does.
    /// The solution lists them as [`dropped`](crate::Solution::dropped). By default it keeps them, and its
    /// status is then `Underdetermined`.
    #[must_use]
    pub fn drop_dependent(self, drop: bool) -> Self {
        RobustRegression { drops_dependent: drop, ..self }
    }

    recovery_methods!(T);

    /// The fit as a small value that predicts new rows, with intervals, and needs none of the data.
    pub fn model(&self, solution: &Solution<T>) -> Result<LinearModel> {
        let is_used = |&i: &usize| {
            let row = self.origins.get(i).unwrap_or(&i);
            self.b.weight(i) > 0.0 && solution.outliers.binary_search(row).is_err()
        };
        let unknowns = self.dim().saturating_sub(solution.dropped.len());
        let freedom = (0..self.b.len()).filter(is_used).count().saturating_sub(unknowns).max(1);
        LinearModel::new(solution, self.a.width(), self.intercept, Response::Number { freedom })
    }

    /// The response that a point predicts for each row of `a`.
    pub fn predict(&self, point: ArrayView1<'_, T>, a: ArrayView2<'_, T>) -> Result<Array1<T>> {
        let (point, rows) = (check::vector("point", self.dim(), point)?, Rows::new("a", a)?);
        check::size("a row of a", self.a.width(), rows.width())?;
        let predictions =
            Vec::from_iter((0..rows.count()).map(|i| self.product(rows.row(i), &point)));
        if linalg::all_finite(&predictions) {
            Ok(predictions.into())
        } else {
            Err(Error::overflow("a prediction"))
        }
    }

    /// The Euclidean distance.
    pub fn distance(&self, x: ArrayView1<'_, T>, y: ArrayView1<'_, T>) -> Result<f64> {
        methods::distance(self.dim(), x, y, linalg::distance)
    }

    #[inline(always)]
    fn product(&self, row: &[T], x: &[T]) -> T {
        let product = dot(row, x);
        if self.intercept { product + x[row.len()] } else { product }
    }
}

impl<T: Real> Stream<'_, RobustRegression<'_, T>> {
    /// Whether to fit an intercept, as a point's last entry; the default is not to.
    #[must_use]
    pub fn intercept(mut self, fitted: bool) -> Self {
        self.shape.intercept = fitted;
        self
    }
}

solvable!(T: Real, RobustRegression<'_, T>);
streamed!(T: Real, RobustRegression<'_, T> {
    const IS_LINEAR: bool = true;
});
