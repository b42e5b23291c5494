//! A user's residuals that are vectors, under the Euclidean norm.

use super::facts::{Facts, fact_methods};
use super::vector_step::{Dual, Subproblem};
use super::{Custom, terms_from_fn};
use crate::errors::check;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::linalg::{add_scaled, inner, norm};
use crate::problems::methods::{basic_methods, lacks};
use crate::samples::{Local, Outer, Samples};
use crate::solve::curves::{self, Curve, Values};
use crate::{Real, Regularizer, Result, Solution, SolveOptions};
use ndarray::ArrayView1;
use std::marker::PhantomData;

/// Minimizes the mean of ‖cᵢ(x)‖ for your own smooth vectors cᵢ, such as the misses of points in the plane.
///
/// It takes the subgradient and clipped models, and `ProxLinear` on single samples, whose step
/// minimizes ‖c + J(y − x)‖ for the Jacobian J.
///
/// ```
/// use sharpopt::problems::VectorResiduals;
/// use sharpopt::{RmbaOptions, models::ProxLinear, ndarray::array, rmba};
///
/// // The geometric median of four points is where the diagonals cross.
/// let points = [[0.0, 0.0], [4.0, 0.0], [3.0, 3.0], [0.0, 4.0]];
/// let problem = VectorResiduals::new(2, 4, 2, |i, x: &[f64], miss, jacobian| {
///     miss.copy_from_slice(&[x[0] - points[i][0], x[1] - points[i][1]]);
///     jacobian.copy_from_slice(&[1.0, 0.0, 0.0, 1.0]);
/// })?;
/// let options = RmbaOptions::new(1.0, 10_000, 15).order(sharpopt::Order::Cyclic);
/// let median = rmba(&problem, ProxLinear, array![1.0, 0.0].view(), &options)?.point;
/// assert!((median - array![2.0, 2.0]).abs().sum() < 1e-2);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct VectorResiduals<T, F> {
    evaluate: F,
    dim: usize,
    count: usize,
    len: usize,
    facts: Facts,
    number: PhantomData<T>,
}

impl<T: Real, F: Fn(usize, &[T], &mut [T], &mut [T]) + Sync> VectorResiduals<T, F> {
    /// For `count` residuals of length `len`, in `dim` unknowns. `evaluate(i, x, residual, jacobian)` writes
    /// cᵢ(x) and its `len` × `dim` Jacobian, row by row. Both arrive zeroed.
    pub fn new(dim: usize, count: usize, len: usize, evaluate: F) -> Result<Self> {
        check::non_empty("dim", dim)
            .and(check::non_empty("count", count))
            .and(check::non_empty("len", len))?;
        check::allocation::<f64>("len", &[len, dim.max(len)])
            .and(check::allocation::<f64>("count", &[count, len]))?;
        Ok(VectorResiduals {
            evaluate,
            dim,
            count,
            len,
            facts: Facts::default(),
            number: PhantomData,
        })
    }

    fact_methods!(|this: &Self| this.count * this.len);
    basic_methods!(T);

    /// As [`Custom::solve`]. A residual's entries are inliers or outliers together, up to 400 unknowns.
    pub fn solve(&self, x0: ArrayView1<'_, T>) -> Result<Solution<T>> {
        self.solve_with(x0, &SolveOptions::new())
    }

    /// [`solve`](Self::solve) with options.
    pub fn solve_with(
        &self,
        x0: ArrayView1<'_, T>,
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        let Facts { bounds, measurements, .. } = &self.facts;
        if curves::affords(self.count * self.len, self.dim)
            || bounds.is_some()
            || measurements.is_some()
        {
            let start = check::vector("x0", self.dim, x0)?;
            return self.facts.solve(
                self,
                [self.count, self.len],
                64.0 * T::PRECISION,
                &start,
                options,
            );
        }
        let entries = terms_from_fn(self.dim, self.count * self.len, |entry, x, gradient| {
            let mut all = vec![T::zero(); self.len * (1 + self.dim)];
            let (residual, jacobian) = all.split_at_mut(self.len);
            (self.evaluate)(entry / self.len, x, residual, jacobian);
            gradient.copy_from_slice(&jacobian[entry % self.len * self.dim..][..self.dim]);
            residual[entry % self.len]
        });
        let mut solution =
            Custom::residual(entries)?.solve_with(x0, options).map_err(|error| match error {
                crate::Error::BadSample { index, .. } => error.numbered(index / self.len as u64),
                other => other,
            })?;
        solution.outliers.iter_mut().for_each(|entry| *entry /= self.len);
        solution.outliers.dedup();
        Ok(Solution { objective: self.objective(solution.point.view()).ok(), ..solution })
    }
}

impl<T: Real, F: Fn(usize, &[T], &mut [T], &mut [T])> Curve for VectorResiduals<T, F> {
    fn values(&self, x: &[f64], terms: &[usize]) -> Result<Values> {
        let x = from_reals(x);
        let mut residuals = vec![T::zero(); terms.len() * self.len];
        let mut jacobian = vec![T::zero(); residuals.len() * self.dim];
        let outputs = residuals
            .chunks_exact_mut(self.len)
            .zip(jacobian.chunks_exact_mut(self.len * self.dim));
        terms
            .iter()
            .zip(outputs)
            .for_each(|(&term, (residual, rows))| (self.evaluate)(term, &x, residual, rows));
        Ok(Values { residuals: as_reals(&residuals), jacobian: Some(as_reals(&jacobian)) })
    }
}

pub struct State<T> {
    residual: Vec<T>,
    jacobian: Vec<T>,
    /// The norm's gradient.
    gradient: Vec<T>,
    dual: Dual<T>,
}

impl<T: Real, F: Fn(usize, &[T], &mut [T], &mut [T]) + Sync> Samples for VectorResiduals<T, F> {
    type Number = T;
    type State = State<T>;
    const USER_CODE: bool = true;

    fn variables(&self) -> usize {
        self.dim
    }

    fn count(&self) -> usize {
        self.count
    }

    fn state(&self) -> State<T> {
        let [residual, jacobian, gradient] =
            [self.len, self.len * self.dim, self.dim].map(|len| vec![T::zero(); len]);
        State { residual, jacobian, gradient, dual: Dual::new(self.len, self.dim) }
    }

    fn regularizer(&self) -> Regularizer {
        self.facts.regularizer()
    }

    fn outer(&self, _: usize) -> Outer {
        Outer::Norm
    }

    fn linearize(
        &self,
        i: usize,
        x: &[T],
        State { residual, jacobian, gradient, .. }: &mut State<T>,
    ) -> Local {
        [&mut *residual, jacobian, gradient].into_iter().for_each(|values| values.fill(T::zero()));
        (self.evaluate)(i, x, residual, jacobian);
        let value = norm(residual);
        let share = |k: usize| if value > 0.0 { residual[k].real_part() / value } else { 0.0 };
        jacobian
            .chunks_exact(self.dim)
            .enumerate()
            .for_each(|(k, row)| add_scaled(share(k), row, gradient));
        Local { value, gradient_squared: inner(gradient, gradient), prediction: inner(gradient, x) }
    }

    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [T]) {
        add_scaled(t, &state.gradient, y);
    }

    fn dot_gradient(&self, state: &State<T>, v: &[T]) -> f64 {
        inner(&state.gradient, v)
    }

    fn curvature(&self, _: &State<T>) -> Option<f64> {
        None
    }

    fn prox_linear(
        &self,
        state: &mut State<T>,
        (x, step, regularizer): (&[T], f64, &Regularizer),
        v: &mut [T],
    ) {
        let State { residual, jacobian, dual, .. } = state;
        dual.solve(&Subproblem { residual, jacobian, x, step, regularizer }, v);
    }

    lacks!(blocks, sparse, fused);
}
