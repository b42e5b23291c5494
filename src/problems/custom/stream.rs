//! A user's own problem on a stream.

use super::tidy;
use super::{Custom, Terms};
use crate::errors::check;
use crate::linalg::inner;
use crate::samples::buffer::Buffer;
use crate::solve::Streamed;
use crate::{Real, Result, Solution, SolveOptions, Source, Stream};
use ndarray::ArrayView1;
use std::marker::PhantomData;
use std::sync::Arc;

type Term<'a, T> = dyn Fn(&[T], T, &[T], &mut [T]) -> T + Send + Sync + 'a;
type Support<'a, T> = dyn Fn(&[T], &mut Vec<usize>) + Send + Sync + 'a;

/// The [`Terms`] of a stream's latest samples. It is only ever named, in the type that
/// [`Custom::residual_stream`] returns.
#[derive(Clone)]
pub struct RowTerms<'a, T> {
    dim: usize,
    row_len: usize,
    rows: Vec<T>,
    measurements: Vec<T>,
    term: Arc<Term<'a, T>>,
    support: Option<Arc<Support<'a, T>>>,
}

impl<T> std::fmt::Debug for RowTerms<'_, T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "terms of {} unknowns and rows of {}", self.dim, self.row_len)
    }
}

impl<T: Real> Terms<T> for RowTerms<'_, T> {
    fn dim(&self) -> usize {
        self.dim
    }

    fn count(&self) -> usize {
        self.measurements.len()
    }

    fn evaluate(&self, i: usize, x: &[T], gradient: &mut [T]) -> T {
        (self.term)(
            &self.rows[i * self.row_len..][..self.row_len],
            self.measurements[i],
            x,
            gradient,
        )
    }
}

impl<'a, T: Real> Custom<T, RowTerms<'a, T>> {
    /// [`residual`](Self::residual) on a stream of rows of length `row_len`, with `dim` unknowns.
    /// `term(row, measurement, x, gradient)` returns a sample's residual at x and writes its gradient, which
    /// arrives zeroed.
    ///
    /// ```
    /// use sharpopt::{Source, Status, ndarray::array, problems::Custom, rand::RngExt};
    ///
    /// // Readings of 2·exp(−t), of which a fifth are wrong.
    /// let source = Source::generator(|rng, t: &mut [f64]| {
    ///     t[0] = rng.random_range(0.0..2.0);
    ///     Some(if rng.random_bool(0.2) { 9.0 } else { 2.0 * (-t[0]).exp() })
    /// });
    /// let stream = Custom::residual_stream(2, 1, source, |t, y, x, gradient| {
    ///     let decay = (x[1] * t[0]).exp();
    ///     gradient.copy_from_slice(&[decay, x[0] * t[0] * decay]);
    ///     x[0] * decay - y
    /// })?;
    /// let fit = stream.solve(array![1.0, 0.0].view())?;
    /// assert_eq!(fit.status, Status::Converged);
    /// assert!((fit.point - array![2.0, -1.0]).abs().sum() < 1e-9);
    /// # Ok::<(), sharpopt::Error>(())
    /// ```
    pub fn residual_stream(
        dim: usize,
        row_len: usize,
        source: Source<'a, T>,
        term: impl Fn(&[T], T, &[T], &mut [T]) -> T + Send + Sync + 'a,
    ) -> Result<Stream<'a, Self>> {
        check::count("dim", dim).and(check::count("row_len", row_len))?;
        check::allocation::<T>("dim", &[dim]).and(check::allocation::<T>("row_len", &[row_len]))?;
        let terms = RowTerms {
            dim,
            row_len,
            rows: Vec::new(),
            measurements: Vec::new(),
            term: Arc::new(term),
            support: None,
        };
        let shape = Custom {
            terms,
            sizes: (dim, 0),
            is_residual: true,
            facts: Default::default(),
            curvature: None,
            supports: None,
            number: PhantomData,
        };
        Ok(Stream::new(shape, source))
    }

    /// [`loss`](Self::loss) on a stream, with the arguments of [`residual_stream`](Self::residual_stream).
    pub fn loss_stream(
        dim: usize,
        row_len: usize,
        source: Source<'a, T>,
        term: impl Fn(&[T], T, &[T], &mut [T]) -> T + Send + Sync + 'a,
    ) -> Result<Stream<'a, Self>> {
        let mut stream = Self::residual_stream(dim, row_len, source, term)?;
        stream.shape.is_residual = false;
        Ok(stream)
    }
}

impl<'a, T: Real> Stream<'_, Custom<T, RowTerms<'a, T>>> {
    /// As [`Custom::weak_convexity`].
    pub fn weak_convexity(mut self, bound: f64) -> Result<Self> {
        self.shape = self.shape.weak_convexity(bound)?;
        Ok(self)
    }

    /// As [`Custom::sparse`]: `support(row, coordinates)` pushes those that the row's term reads.
    #[must_use]
    pub fn sparse(mut self, support: impl Fn(&[T], &mut Vec<usize>) + Send + Sync + 'a) -> Self {
        self.shape.terms.support = Some(Arc::new(support));
        self.shape.supports = Some(Vec::new());
        self
    }

    /// The built-in streams' `solve`, from your start point. It needs residuals.
    pub fn solve(&self, x0: ArrayView1<'_, T>) -> Result<Solution<T>> {
        self.solve_with(x0, &SolveOptions::new())
    }

    /// [`solve`](Self::solve) with options, of which `x0` is the warm start.
    pub fn solve_with(
        &self,
        x0: ArrayView1<'_, T>,
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        check::vector("x0", self.shape.dim(), x0.view())?;
        self.solve_online(&options.clone().warm_start(x0))
    }
}

impl<T: Real> Buffer for Custom<T, RowTerms<'_, T>> {
    fn name(&self) -> String {
        format!("custom {}", if self.is_residual { "residuals" } else { "losses" })
    }

    fn sample_len(&self) -> usize {
        self.terms.row_len
    }

    fn with_room(&self, count: usize) -> Self {
        let mut buffer = self.clone();
        buffer.terms.rows.resize(count * self.terms.row_len, T::zero());
        buffer.terms.measurements.resize(count, T::zero());
        buffer.supports.iter_mut().for_each(|supports| supports.resize(count, Vec::new()));
        Custom { sizes: (self.sizes.0, count), ..buffer }
    }

    fn store(&mut self, slot: usize, row: &[T], measurement: f64) -> Result<f64> {
        let squared_norm = inner(row, row);
        self.terms.rows[slot * row.len()..][..row.len()].copy_from_slice(row);
        self.terms.measurements[slot] = T::of(measurement);
        if let (Some(support), Some(supports), true) =
            (&self.terms.support, &mut self.supports, squared_norm.is_finite())
        {
            supports[slot].clear();
            support(row, &mut supports[slot]);
            // A refused sample must leave no coordinate behind that is out of range.
            tidy(&mut supports[slot], self.sizes.0).inspect_err(|_| supports[slot].clear())?;
        }
        Ok(squared_norm)
    }
}

impl<T: Real> Streamed for Custom<T, RowTerms<'_, T>> {
    fn solve_held(&self, options: &SolveOptions<'_, T>) -> Result<Solution<T>> {
        let x0 = options.method.warm_start(self.dim())?.unwrap_or_default();
        self.solve_with(x0[..].into(), options)
    }
}
