//! The public methods that problems share. They are inherent, so that users import no trait.

use crate::errors::check;
use crate::linalg::{Factors, max_abs, procrustes, widen};
use crate::samples::Samples;
use crate::samples::pass;
use crate::solve::SolveOptions;

use crate::FiniteProblem;
use crate::{Error, Result, Scalar, Solution};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

pub(super) fn objective<D: Samples>(data: &D, x: ArrayView1<'_, D::Number>) -> Result<f64> {
    let x = check::vector("x", data.variables(), x)?;
    let regularizer =
        crate::Regularizer::none().with_own::<D::Number>(data.regularizer(), x.len())?;
    let objective = pass::objective(data, &regularizer, &x, max_abs(&x))?;
    if objective.is_finite() { Ok(objective) } else { Err(Error::overflow("the objective")) }
}

/// `measure` of two checked points.
pub(super) fn distance<S: Scalar>(
    dim: usize,
    x: ArrayView1<'_, S>,
    y: ArrayView1<'_, S>,
    measure: impl Fn(&[S], &[S]) -> f64,
) -> Result<f64> {
    let distance = measure(&check::vector("x", dim, x)?, &check::vector("y", dim, y)?);
    if distance.is_finite() { Ok(distance) } else { Err(Error::overflow("the distance")) }
}

/// Procrustes' distance: the least ‖UΩ − V‖ in the Frobenius norm over orthogonal Ω. It is the papers'
/// measure for the factors of UUᵀ, which a problem's `split` gives.
pub fn procrustes_distance<T: crate::Real>(
    u: ArrayView2<'_, T>,
    v: ArrayView2<'_, T>,
) -> Result<f64> {
    check::size("rows of v", u.nrows(), v.nrows()).and(check::size(
        "columns of v",
        u.ncols(),
        v.ncols(),
    ))?;
    check::finite("u", &check::row_major("u", u.view())?, u.shape())?;
    check::finite("v", &check::row_major("v", v.view())?, v.shape())?;
    check::allocation::<[f64; 16]>("the rank's square", &[u.ncols(), u.ncols()])?;
    let distance = procrustes(&widen(u), &widen(v));
    if distance.is_finite() { Ok(distance) } else { Err(Error::overflow("the distance")) }
}

pub(super) fn split<S: Scalar>(factors: Factors, x: ArrayView1<'_, S>) -> Result<[Array2<S>; 2]> {
    let x = check::vector("x", factors.len(), x)?;
    Ok(factors.views(&x).map(|view| view.as_standard_layout().into_owned()))
}

/// A symmetric matrix's V is not read.
pub(super) fn join<S: Scalar>(
    factors: Factors,
    u: ArrayView2<'_, S>,
    v: ArrayView2<'_, S>,
) -> Result<Array1<S>> {
    let right = if factors.right == 0 { factors.left } else { factors.right };
    check::size("rows of u", factors.left, u.nrows()).and(check::size(
        "columns of u",
        factors.rank,
        u.ncols(),
    ))?;
    check::size("rows of v", right, v.nrows()).and(check::size(
        "columns of v",
        factors.rank,
        v.ncols(),
    ))?;
    Ok(factors
        .build(|row, k| if row < factors.left { u[[row, k]] } else { v[[row - factors.left, k]] })
        .into())
}

/// The problems that `solve` needs no start point for, which is all but [`Custom`](super::Custom).
/// It is for code that is generic over them: each has the same methods of its own. Sealed.
pub trait Solvable: FiniteProblem {
    /// The problem's own `solve_with`.
    fn solve_with(
        &self,
        options: &SolveOptions<'_, Self::Scalar>,
    ) -> Result<Solution<Self::Scalar>>;

    /// The problem's own `solve`.
    fn solve(&self) -> Result<Solution<Self::Scalar>> {
        self.solve_with(&SolveOptions::new())
    }
}

macro_rules! basic_methods {
    ($number:ty) => {
        /// The length of a point.
        pub fn dim(&self) -> usize {
            $crate::samples::Samples::variables(self)
        }

        /// The mean loss at `x`, plus the problem's own penalty if it has one.
        pub fn objective(&self, x: ndarray::ArrayView1<'_, $number>) -> $crate::Result<f64> {
            $crate::problems::methods::objective(self, x)
        }
    };
}

/// Needs a method `prepare(task)` that runs the task on the problem's working form. `$count` gives
/// the measurements of that form, if they are not the problem's samples.
macro_rules! recovery_methods {
    ($number:ty) => {
        $crate::problems::methods::recovery_methods!($number, $crate::samples::Samples::count);
    };
    ($number:ty, $count:expr) => {
        $crate::problems::methods::basic_methods!($number);

        /// Recovers the answer from the data alone: no start point, step size or outlier rate.
        /// Check the solution's [`Status`](crate::Status) before you use its point.
        pub fn solve(&self) -> $crate::Result<$crate::Solution<$number>> {
            self.solve_with(&$crate::SolveOptions::new())
        }

        /// [`solve`](Self::solve) with [options](crate::SolveOptions), such as the noise. Stage 0 of
        /// the record is the start point, and each later stage is a pass or a refinement.
        pub fn solve_with(
            &self,
            options: &$crate::SolveOptions<'_, $number>,
        ) -> $crate::Result<$crate::Solution<$number>> {
            let task = $crate::problems::task::Task::new(options, self.dim(), $count(self))?;
            let mut solution = self.prepare(&task)?;
            // The observer may have stopped the run before its first pass.
            if solution.stages.is_empty() && !$crate::linalg::workers::is_cancelled() {
                solution.objective =
                    solution.objective.or(self.objective(solution.point.view()).ok());
            }
            Ok(solution)
        }

        /// The outlier-robust start point that `solve` begins at, for use with any driver.
        pub fn initialize(&self, seed: u64) -> $crate::Result<ndarray::Array1<$number>> {
            self.initialize_with(&$crate::SolveOptions::new().seed(seed))
        }

        /// [`initialize`](Self::initialize) with the seed, the threads and the cancel flag of these options.
        pub fn initialize_with(
            &self,
            options: &$crate::SolveOptions<'_, $number>,
        ) -> $crate::Result<ndarray::Array1<$number>> {
            let mut task = $crate::problems::task::Task::new(options, self.dim(), $count(self))?;
            task.is_start_only = true;
            Ok(self.prepare(&task)?.point)
        }
    };
}

/// Needs a field `shape: Factors`.
macro_rules! product_distance {
    ($number:ty) => {
        /// The Frobenius distance between the matrices that two points stand for, which ignores how
        /// each is split into factors. It is accurate to rounding, and never forms the matrices.
        pub fn distance(
            &self,
            x: ndarray::ArrayView1<'_, $number>,
            y: ndarray::ArrayView1<'_, $number>,
        ) -> $crate::Result<f64> {
            $crate::problems::methods::distance(self.shape.len(), x, y, |x, y| {
                self.shape.distance(x, y)
            })
        }
    };
}

/// Needs a field `shape: Factors` of a symmetric matrix.
macro_rules! symmetric_factor_methods {
    ($number:ty) => {
        $crate::problems::methods::product_distance!($number);

        /// The factor U that a point holds, with `rank` columns.
        pub fn split(
            &self,
            x: ndarray::ArrayView1<'_, $number>,
        ) -> $crate::Result<ndarray::Array2<$number>> {
            $crate::problems::methods::split(self.shape, x).map(|[u, _]| u)
        }

        /// The point that holds the factor `u`.
        pub fn join(
            &self,
            u: ndarray::ArrayView2<'_, $number>,
        ) -> $crate::Result<ndarray::Array1<$number>> {
            $crate::problems::methods::join(self.shape, u.view(), u.view())
        }
    };
}

/// Implements [`Solvable`] by a problem's own `solve_with`.
macro_rules! solvable {
    ($number:ident: $bound:ident, $problem:ty $(, $other:ident)?) => {
        impl<$number: $crate::$bound $(, $other)?> $crate::problems::Solvable for $problem {
            fn solve_with(
                &self,
                options: &$crate::SolveOptions<'_, $number>,
            ) -> $crate::Result<$crate::Solution<$number>> {
                <$problem>::solve_with(self, options)
            }
        }
    };
}

/// Implements the traits of a stream's `solve` by the finite problem's, with any further items given.
macro_rules! streamed {
    ($number:ident: $bound:ident, $problem:ty { $($item:item)* }) => {
        impl<$number: $crate::$bound> $crate::solve::Streamed for $problem {
            fn solve_held(&self, options: &$crate::SolveOptions<'_, $number>) -> $crate::Result<$crate::Solution<$number>> {
                self.solve_with(options)
            }

            $($item)*
        }

        impl<$number: $crate::$bound> $crate::solve::SelfStarting for $problem {
            fn initialize_held(&self, seed: u64) -> $crate::Result<ndarray::Array1<$number>> {
                self.initialize(seed)
            }
        }
    };
}

/// The capabilities that a problem lacks.
macro_rules! lacks {
    ($($capability:ident),*) => { $($crate::problems::methods::lacks!(@$capability);)* };
    (@blocks) => { $crate::problems::methods::lacks!(@blocks, $crate::samples::Blocks<Self>); };
    (@sparse) => { $crate::problems::methods::lacks!(@sparse, $crate::samples::Sparse); };
    (@fused) => { $crate::problems::methods::lacks!(@fused, $crate::samples::Fused<Self>); };
    (@$method:ident, $capability:path) => {
        fn $method(&self) -> Option<impl $capability> {
            None::<$crate::samples::Absent>
        }
    };
}

pub(super) use {
    basic_methods, lacks, product_distance, recovery_methods, solvable, streamed,
    symmetric_factor_methods,
};
