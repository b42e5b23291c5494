//! A user's own problem.

use super::methods::basic_methods;
use crate::adaptive::{self, Coordinates, Recoverable, StartRequest};
use crate::linalg::{add_scaled, inner, max_abs, norm};
use crate::problem::{Local, Outer, Samples};
use crate::{Error, Real, Result, Solution, SolveOptions, check, random};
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
    outer: Outer,
    curvature: Option<f64>,
    number: PhantomData<T>,
}

impl<T: Real, F: Terms<T>> Custom<T, F> {
    /// Minimizes the mean of the terms. It takes the subgradient and clipped models.
    pub fn loss(terms: F) -> Result<Self> {
        Self::of(terms, Outer::Identity)
    }

    /// Minimizes the mean absolute value of smooth terms. It takes every model, and `solve`.
    pub fn residual(terms: F) -> Result<Self> {
        Self::of(terms, Outer::Absolute)
    }

    fn of(terms: F, outer: Outer) -> Result<Self> {
        let (dim, count) = (terms.dim(), terms.count());
        check::non_empty("dim", dim).and(check::non_empty("count", count))?;
        check::allocation::<T>("dim", &[dim]).and(check::allocation::<f64>("count", &[count]))?;
        Ok(Custom { terms, sizes: (dim, count), outer, curvature: None, number: PhantomData })
    }

    /// Gives a bound η on the norm of every residual's Hessian, which the proximal models need.
    pub fn weak_convexity(self, bound: f64) -> Result<Self> {
        check::non_negative("weak_convexity", bound)
            .map(|()| Custom { curvature: Some(bound), ..self })
    }

    basic_methods!(T);

    /// The tuning-free driver of the built-in problems, from your start point. It needs
    /// [residuals](Self::residual), most of which vanish at an isolated answer other than zero, and
    /// it works best when the unknowns have similar scales.
    pub fn solve(&self, x0: ArrayView1<'_, T>) -> Result<Solution<T>> {
        self.solve_with(x0, &SolveOptions::new())
    }

    /// [`solve`](Self::solve) with options. Restarts perturb `x0`.
    pub fn solve_with(
        &self,
        x0: ArrayView1<'_, T>,
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        if self.outer != Outer::Absolute {
            return Err(Error::unsupported(
                "`solve` needs residuals; use `Custom::residual`, or a driver such as `aprox`",
            ));
        }
        let start = check::vector("x0", self.dim(), x0)?;
        let started =
            Custom::residual(Started { terms: &self.terms, sizes: self.sizes, start: &start })?;
        adaptive::solve(&started, &Coordinates::new(1.0, 1, &[]), options)
    }
}

/// Terms that know where to begin.
struct Started<'a, T, F> {
    terms: &'a F,
    sizes: (usize, usize),
    start: &'a [T],
}

impl<T: Real, F: Terms<T>> Terms<T> for Started<'_, T, F> {
    fn dim(&self) -> usize {
        self.sizes.0
    }

    fn count(&self) -> usize {
        self.sizes.1
    }

    fn evaluate(&self, i: usize, x: &[T], gradient: &mut [T]) -> T {
        self.terms.evaluate(i, x, gradient)
    }
}

impl<T: Real, F: Terms<T>> Recoverable for Custom<T, Started<'_, T, F>> {
    const QUADRATIC: bool = false;

    fn start(&self, request: StartRequest<'_>) -> Vec<T> {
        let mut x = self.terms.start.to_vec();
        let spread = 0.25 * (request.attempt / 4) as f64 * norm(&x) / (x.len() as f64).sqrt();
        add_scaled(spread, &random::normals(request.rng, x.len()), &mut x);
        x
    }
}

impl<T: Real, F: Terms<T>> Samples for Custom<T, F> {
    type Number = T;
    type State = Vec<T>;
    const USER_CODE: bool = true;

    fn variables(&self) -> usize {
        self.sizes.0
    }

    fn count(&self) -> usize {
        self.sizes.1
    }

    fn state(&self) -> Vec<T> {
        vec![T::zero(); self.sizes.0]
    }

    fn linearize(&self, i: usize, x: &[T], gradient: &mut Vec<T>) -> Local {
        gradient.fill(T::zero());
        let value = self.terms.evaluate(i, x, gradient).real_part();
        // The first-order stand-in for a prediction, which only the user could tell from the data.
        let prediction = if self.outer == Outer::Absolute { inner(gradient, x) } else { value };
        Local { value, gradient_squared: inner(gradient, gradient), prediction }
    }

    fn add_gradient(&self, gradient: &Vec<T>, t: f64, y: &mut [T]) {
        add_scaled(t, gradient, y);
    }

    fn dot_gradient(&self, gradient: &Vec<T>, v: &[T]) -> f64 {
        inner(gradient, v)
    }

    fn curvature(&self, _: &Vec<T>) -> Option<f64> {
        self.curvature
    }

    fn outer(&self, _: usize) -> Outer {
        self.outer
    }
}

/// Compares the terms' subgradients at `x` with central differences, and names the first
/// disagreement in an [`Error::Subgradient`]. Choose an `x` at which no term has a kink.
///
/// It checks up to 64 terms and 256 coordinates, evenly spread, each with steps of several sizes.
pub fn check_subgradient<T: Real>(terms: &impl Terms<T>, x: ArrayView1<'_, T>) -> Result<()> {
    let (dim, count) = (terms.dim(), terms.count());
    check::non_empty("count", count)?;
    let mut x = check::vector("x", dim, x)?.into_owned();
    let (mut gradient, mut unused) = (x.clone(), x.clone());
    let size = Some(max_abs(&x)).filter(|&size| size > 0.0).unwrap_or(1.0);
    for index in (0..count).step_by(count.div_ceil(64)) {
        gradient.fill(T::zero());
        let value = terms.evaluate(index, &x, &mut gradient).real_part();
        if let Some(bad) = check::first_non_finite(&gradient)
            .map(|(_, bad)| bad)
            .or(Some(value).filter(|value| !value.is_finite()))
        {
            return Err(Error::bad_sample(index as u64, "value or gradient", bad).at(&x));
        }
        for coordinate in (0..dim).step_by(dim.div_ceil(256)) {
            let (given, centre, mut estimated) =
                (gradient[coordinate].real_part(), x[coordinate], f64::NAN);
            let own_size = if centre.is_zero() { size } else { centre.modulus() };
            let agrees = [0.01 * own_size, own_size, size].into_iter().any(|scale| {
                let [(high, above), (low, below)] = [1.0, -1.0].map(|sign| {
                    x[coordinate] = centre + T::of(sign * scale * T::PRECISION.cbrt());
                    unused.fill(T::zero());
                    (x[coordinate].real_part(), terms.evaluate(index, &x, &mut unused).real_part())
                });
                estimated = (above - below) / (high - low);
                let rounding =
                    8.0 * T::PRECISION * (value.abs() + norm(&gradient) * size) / (high - low);
                (estimated - given).abs()
                    <= T::PRECISION.powf(0.3) * given.abs()
                        + rounding.min(0.01 * max_abs(&gradient))
            });
            x[coordinate] = centre;
            if !agrees {
                return Err(Error::Subgradient { index, coordinate, given, estimated });
            }
        }
    }
    Ok(())
}
