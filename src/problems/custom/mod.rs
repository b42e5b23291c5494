//! A user's own problem.

mod batch;
mod differences;
mod facts;
mod jacobian;
mod samples;
mod solve;
mod stream;
mod vector_step;
mod vectors;

pub use batch::BatchResiduals;
pub use differences::check_subgradient;
pub use stream::RowTerms;
pub use vectors::VectorResiduals;

use super::input::checked_weights;
use super::methods::basic_methods;
use crate::errors::check;
use crate::{Error, Real, Result};
use facts::{Facts, fact_methods};
use ndarray::ArrayView1;
use std::marker::PhantomData;

/// The terms of your own finite sum. For a closure, see [`terms_from_fn`].
pub trait Terms<T>: Sync {
    /// The length of a point.
    fn dim(&self) -> usize;
    /// The number of terms.
    fn count(&self) -> usize;
    /// Returns term `i` at `x`, and writes a subgradient to `gradient`, which arrives zeroed.
    fn evaluate(&self, i: usize, x: &[T], gradient: &mut [T]) -> T;
}

macro_rules! terms_behind {
    ($($pointer:ty),*) => {$(
        impl<T, F: Terms<T> + ?Sized> Terms<T> for $pointer {
            fn dim(&self) -> usize {
                (**self).dim()
            }

            fn count(&self) -> usize {
                (**self).count()
            }

            fn evaluate(&self, i: usize, x: &[T], gradient: &mut [T]) -> T {
                (**self).evaluate(i, x, gradient)
            }
        }
    )*};
}

terms_behind!(&F, Box<F>);

/// [`Terms`] from a closure with the arguments of [`Terms::evaluate`].
pub fn terms_from_fn<T: Real>(
    dim: usize,
    count: usize,
    evaluate: impl Fn(usize, &[T], &mut [T]) -> T + Sync,
) -> impl Terms<T> {
    struct Closure<F>(usize, usize, F);

    impl<T, F: Fn(usize, &[T], &mut [T]) -> T + Sync> Terms<T> for Closure<F> {
        fn dim(&self) -> usize {
            self.0
        }

        fn count(&self) -> usize {
            self.1
        }

        fn evaluate(&self, i: usize, x: &[T], gradient: &mut [T]) -> T {
            (self.2)(i, x, gradient)
        }
    }

    Closure(dim, count, evaluate)
}

/// Your own problem, for every driver.
///
/// A term that is NaN or infinite is an [`Error::BadSample`], unless the iterate has grown a
/// thousandfold, which is divergence.
///
/// ```
/// use sharpopt::problems::{Custom, terms_from_fn};
/// use sharpopt::ndarray::array;
///
/// // Fit y = a·exp(b·t) to 40 points, of which every fifth is wrong.
/// let y = |i: usize| if i % 5 == 0 { 9.0 } else { 2.0 * (-0.05 * i as f64).exp() };
/// let problem = Custom::residual(terms_from_fn(2, 40, |i, x: &[f64], gradient| {
///     let t = i as f64 / 20.0;
///     let decay = (x[1] * t).exp();
///     gradient.copy_from_slice(&[decay, x[0] * t * decay]);
///     x[0] * decay - y(i)
/// }))?;
/// let fit = problem.solve(array![1.0, 0.0].view())?.point;
/// assert!((fit[0] - 2.0).abs() < 1e-9 && (fit[1] + 1.0).abs() < 1e-9);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Custom<T, F> {
    terms: F,
    sizes: (usize, usize),
    is_residual: bool,
    facts: Facts,
    curvature: Option<f64>,
    /// The coordinates that each term touches, ascending, if they are few.
    supports: Option<Vec<Vec<usize>>>,
    number: PhantomData<T>,
}

impl<T: Real, F: Terms<T>> Custom<T, F> {
    /// Minimizes the mean of the terms. It takes the subgradient and clipped models.
    pub fn loss(terms: F) -> Result<Self> {
        Self::of(terms, false)
    }

    /// Minimizes the mean absolute value of smooth terms. It takes every model, and `solve`.
    pub fn residual(terms: F) -> Result<Self> {
        Self::of(terms, true)
    }

    fn of(terms: F, is_residual: bool) -> Result<Self> {
        let (dim, count) = (terms.dim(), terms.count());
        check::non_empty("dim", dim).and(check::non_empty("count", count))?;
        check::allocation::<T>("dim", &[dim]).and(check::allocation::<f64>("count", &[count]))?;
        Ok(Custom {
            terms,
            sizes: (dim, count),
            is_residual,
            facts: Facts::default(),
            curvature: None,
            supports: None,
            number: PhantomData,
        })
    }

    /// Gives a bound η on the norm of every residual's Hessian, which the proximal models need.
    pub fn weak_convexity(self, bound: f64) -> Result<Self> {
        check::non_negative("weak_convexity", bound)
            .map(|()| Custom { curvature: Some(bound), ..self })
    }

    /// Says that term i reads only the coordinates that `support(i, coordinates)` pushes, so that a step
    /// costs only as much as those. The rest of its point may be stale, and the rest of its gradient is ignored.
    pub fn sparse(self, support: impl Fn(usize, &mut Vec<usize>)) -> Result<Self> {
        check::allocation::<Vec<usize>>("count", &[self.sizes.1])?;
        let listed = |i: usize| {
            let mut listed = Vec::new();
            support(i, &mut listed);
            tidy(&mut listed, self.sizes.0)
                .map(|()| listed)
                .map_err(|error| error.numbered(i as u64))
        };
        Ok(Custom { supports: Some((0..self.sizes.1).map(listed).collect::<Result<_>>()?), ..self })
    }

    /// Gives each [residual](Self::residual) a weight, as [`Weighted`](super::input::Weighted) does.
    /// A term of weight zero is never evaluated.
    pub fn weights(mut self, weights: ArrayView1<'_, T>) -> Result<Self> {
        if !self.is_residual {
            return Err(Error::unsupported(
                "only residuals take weights; multiply a loss by its own",
            ));
        }
        check::size("weights", self.sizes.1, weights.len())?;
        self.facts.weights = Some(checked_weights(weights)?);
        Ok(self)
    }

    fact_methods!(|this: &Self| this.sizes.1);
    basic_methods!(T);
}

/// Sorts a support and drops its repeats.
fn tidy(support: &mut Vec<usize>, dim: usize) -> Result<()> {
    support.sort_unstable();
    support.dedup();
    match support.last() {
        Some(&last) if last >= dim => {
            Err(Error::bad_sample(0, "support's coordinate beyond the point", last as f64))
        }
        _ => Ok(()),
    }
}
