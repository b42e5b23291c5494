//! A user's residuals that all come from one call.

use super::facts::{Facts, fact_methods};
use super::jacobian::Differences;
use crate::errors::check;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::problems::input::checked_weights;
use crate::solve::curves::{Curve, Values};
use crate::{Cause, Error, Real, Result, Solution, SolveOptions};
use ndarray::ArrayView1;
use std::cell::RefCell;

type Outcome = std::result::Result<(), Box<dyn std::error::Error + Send + Sync>>;
type Function<'a, T> = Box<dyn Fn(&[T], &mut [T]) -> Outcome + 'a>;

/// Fits a model of up to some hundreds of unknowns, from a function that computes all its residuals at once.
/// It needs no gradients, and no threshold for outliers.
///
/// ```
/// use sharpopt::{ndarray::array, problems::BatchResiduals};
///
/// // A decay a·exp(b·t), measured at t = 0..20 with a ripple. Reading 7 is wrong.
/// let mut y = Vec::from_iter((0..20).map(|t| 5.0 * (-0.2 * t as f64).exp() + 0.01 * ((t * t) as f64).sin()));
/// y[7] = 9.0;
/// let problem = BatchResiduals::new(2, y.len(), |x: &[f64], residuals| {
///     for (t, residual) in residuals.iter_mut().enumerate() {
///         *residual = x[0] * (x[1] * t as f64).exp() - y[t];
///     }
///     Ok(())
/// })?;
/// let fit = problem.solve(array![1.0, 0.0].view())?;
/// assert!(fit.status.is_success() && fit.outliers == [7]);
/// assert!((fit.point[1] + 0.2).abs() < 3.0 * fit.standard_errors.unwrap()[1]);
/// # Ok::<(), sharpopt::Error>(())
/// ```
pub struct BatchResiduals<'a, T> {
    dim: usize,
    len: usize,
    components: usize,
    residuals: Function<'a, T>,
    jacobian: Option<Function<'a, T>>,
    facts: Facts,
}

impl<'a, T: Real> BatchResiduals<'a, T> {
    /// For `len` residuals in `dim` unknowns. `residuals(x, out)` writes them all.
    ///
    /// An error that it returns ends the solve, and comes back as [`Error::Callback`]. Where the model is only
    /// undefined, write NaN: away from the start, that makes the solver take a shorter step.
    pub fn new(
        dim: usize,
        len: usize,
        residuals: impl Fn(&[T], &mut [T]) -> Outcome + 'a,
    ) -> Result<Self> {
        check::non_empty("dim", dim).and(check::non_empty("len", len))?;
        check::allocation::<f64>("the Jacobian", &[len, dim])?;
        Ok(BatchResiduals {
            dim,
            len,
            components: 1,
            residuals: Box::new(residuals),
            jacobian: None,
            facts: Facts::default(),
        })
    }

    /// `jacobian(x, out)` writes the `len` × `dim` Jacobian row by row; `out` arrives zeroed. Without it, a
    /// Jacobian takes `dim` more calls of the residuals.
    #[must_use]
    pub fn jacobian(self, jacobian: impl Fn(&[T], &mut [T]) -> Outcome + 'a) -> Self {
        BatchResiduals { jacobian: Some(Box::new(jacobian)), ..self }
    }

    /// Makes each `components` consecutive residuals one vector, such as the miss of a point in the plane. They are
    /// inliers or outliers together, and [`outliers`](Solution::outliers) then numbers the vectors.
    pub fn components(self, components: usize) -> Result<Self> {
        let divides = components > 0 && self.len.is_multiple_of(components);
        check::require(divides, "components", components as f64, "divide the number of residuals")?;
        Ok(BatchResiduals { components, ..self })
    }

    /// Gives each residual, or each vector, a weight: one over its variance, up to a common factor. Zero masks it.
    pub fn weights(mut self, weights: ArrayView1<'_, T>) -> Result<Self> {
        self.facts.weights = Some(checked_weights(weights)?);
        Ok(self)
    }

    fact_methods!(|this: &Self| this.len);

    /// The length of a point.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// As [`Custom::solve`](super::Custom::solve).
    pub fn solve(&self, x0: ArrayView1<'_, T>) -> Result<Solution<T>> {
        self.solve_with(x0, &SolveOptions::new())
    }

    /// [`solve`](Self::solve) with options. A pass is one point at which the residuals are asked for, with or
    /// without the Jacobian.
    pub fn solve_with(
        &self,
        x0: ArrayView1<'_, T>,
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        let start = check::vector("x0", self.dim, x0)?;
        let count = self.len / self.components;
        self.facts
            .weights
            .iter()
            .try_for_each(|weights| check::size("weights", count, weights.len()))?;
        let calls =
            Calls { problem: self, latest: RefCell::default(), differences: RefCell::default() };
        let accuracy =
            if self.jacobian.is_some() { 64.0 * T::PRECISION } else { 4.0 * T::PRECISION.sqrt() };
        self.facts.solve(&calls, [count, self.components], accuracy, &start, options)
    }
}

impl<T> std::fmt::Debug for BatchResiduals<'_, T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} residuals of {} unknowns", self.len, self.dim)
    }
}

struct Calls<'p, 'a, T> {
    problem: &'p BatchResiduals<'a, T>,
    /// The last point and its residuals, from which differences are taken.
    latest: RefCell<[Vec<f64>; 2]>,
    differences: RefCell<Option<Differences>>,
}

impl<T: Real> Calls<'_, '_, T> {
    /// The `width` numbers that a function gives for each component of the terms.
    fn call(&self, function: &Function<'_, T>, x: &[f64], width: usize) -> Result<Vec<f64>> {
        let mut out = vec![T::zero(); self.problem.len * width];
        function(&from_reals(x), &mut out)
            .map_err(|error| Error::Callback { cause: Cause(error.into()) })?;
        Ok(as_reals(&out))
    }

    /// Those of some terms, among numbers of which each component has `width`.
    fn select(&self, all: &[f64], terms: &[usize], width: usize) -> Vec<f64> {
        let width = width * self.problem.components;
        terms.iter().flat_map(|&term| &all[term * width..][..width]).copied().collect()
    }
}

impl<T: Real> Curve for Calls<'_, '_, T> {
    fn values(&self, x: &[f64], terms: &[usize]) -> Result<Values> {
        let all = self.call(&self.problem.residuals, x, 1)?;
        let residuals = self.select(&all, terms, 1);
        self.latest.replace([x.to_vec(), all]);
        Ok(Values { residuals, jacobian: None })
    }

    fn jacobian(&self, x: &[f64], terms: &[usize]) -> Result<Vec<f64>> {
        let BatchResiduals { residuals, jacobian, facts, .. } = self.problem;
        if let Some(jacobian) = jacobian {
            return Ok(self.select(&self.call(jacobian, x, x.len())?, terms, x.len()));
        }
        let function = |x: &[f64]| Ok(self.select(&self.call(residuals, x, 1)?, terms, 1));
        let [point, all] = &*self.latest.borrow();
        let centre = if point == x { self.select(all, terms, 1) } else { function(x)? };
        let mut differences = self.differences.borrow_mut();
        differences
            .get_or_insert_with(|| Differences::new(x.len(), facts.bounds.clone(), T::PRECISION))
            .jacobian(&function, x, &centre)
    }

    fn is_batch(&self) -> bool {
        true
    }
}
