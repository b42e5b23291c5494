//! Robust phase retrieval, real and complex.

mod propagation;
mod solve;
mod steps;

use super::input::{Measured, Sensing};
use super::methods::{self, recovery_methods, solvable, streamed};
use super::targets::Targets;
use crate::errors::check;
use crate::linalg::scalar::as_reals;
use crate::operators::{Measurements, Operator, Rows};
use crate::samples::stream::{Source, Stream};
use crate::solve::Signal;
use crate::solve::samples::{Geometry, Symmetry};
use crate::{Result, Scalar};
use ndarray::{ArrayView1, ArrayView2, Ix1};

/// Recovers x, up to a sign or a global phase, from intensities bᵢ ≈ |(Ax)ᵢ|², some of them grossly
/// wrong. The loss is (1/m)·Σ ||(Ax)ᵢ|² − bᵢ|, and a point is x.
///
/// The start is the top eigenvector of Σ T(bᵢ)·aᵢaᵢᴴ for a bounded weight T, found without forming
/// the matrix. `solve` descends on the amplitudes √bᵢ, and copies A only to whiten rows that are
/// far from isotropic. For a real or non-negative signal, give it the option
/// [`signal`](crate::SolveOptions::signal). For a complex signal under real measurements, convert A
/// to complex or wrap its operator in [`Complexified`](crate::operators::Complexified); the answer
/// is then x or its conjugate.
///
/// ```
/// use sharpopt::{Status, problems::PhaseRetrieval, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(50, 400, 0.2, 1)?;
/// let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
/// let solution = problem.solve()?;
/// assert_eq!(solution.status, Status::Converged);
/// assert_eq!(solution.outliers, data.outliers);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PhaseRetrieval<'a, S: Scalar> {
    a: Measurements<'a, S>,
    b: Targets<'a, S::Real>,
    /// Whether the residual is |(Ax)ᵢ| − √bᵢ, as in `solve`'s descent.
    on_amplitudes: bool,
    /// In `solve`'s working form: what its start must respect.
    symmetry: Symmetry,
}

impl<'a, S: Scalar> PhaseRetrieval<'a, S> {
    /// From an m × d matrix and m intensities, which may be negative.
    pub fn new(a: ArrayView2<'a, S>, b: ArrayView1<'a, S::Real>) -> Result<Self> {
        Self::from_data(a, b)
    }

    /// From a fast transform. Give the drivers [`blocks`](crate::Options::blocks) or a large
    /// [`batch`](crate::Options::batch): a single row costs a whole transform.
    pub fn from_operator(a: &'a impl Operator<S>, b: ArrayView1<'a, S::Real>) -> Result<Self> {
        Self::from_data(a, b)
    }

    /// From a matrix or an operator and intensities that may be [owned, shared or
    /// weighted](super::input).
    pub fn from_data(a: impl Sensing<'a, S>, b: impl Measured<'a, S::Real, Ix1>) -> Result<Self> {
        let (b, weights) = b.split()?;
        let a = a.read("a", weights.as_deref())?;
        Ok(Self::of(Targets::new(a.count(), b, weights)?, a))
    }

    /// On samples (aᵢ, bᵢ) with rows of length `dim`.
    pub fn stream(dim: usize, source: Source<'a, S>) -> Result<Stream<'a, Self>> {
        check::count("dim", dim).and(check::allocation::<S>("dim", &[dim]))?;
        Ok(Stream::new(Self::buffer(0, dim), source))
    }

    fn of(b: Targets<'a, S::Real>, a: Measurements<'a, S>) -> Self {
        PhaseRetrieval { a, b, on_amplitudes: false, symmetry: Symmetry::None }
    }

    fn buffer(count: usize, dim: usize) -> Self {
        Self::of(Targets::zeros(count), Measurements::Dense(Rows::zeros(count, dim)))
    }

    /// The residuals |(Ax)ᵢ|, whose prox-linear steps project onto the null space of each row.
    pub(super) fn homogeneous(rows: &'a Rows<'_, S>) -> Self {
        let problem = Self::of(Targets::zeros(rows.count()), Measurements::Dense(rows.borrowed()));
        PhaseRetrieval { on_amplitudes: true, ..problem }
    }

    recovery_methods!(S);

    /// The distance from `x` to the nearest of ±`y`, or of e^(iθ)·`y` if they are complex. If they
    /// are complex and A is real, the conjugate of `y` counts too.
    pub fn distance(&self, x: ArrayView1<'_, S>, y: ArrayView1<'_, S>) -> Result<f64> {
        let geometry = Geometry::Vector(self.symmetry_of(Signal::Any));
        methods::distance(self.dim(), x, y, |x, y| geometry.distance(&as_reals(x), &as_reals(y)))
    }

    fn symmetry_of(&self, signal: Signal) -> Symmetry {
        match signal {
            Signal::Any if S::PARTS == 2 && self.a.is_real() => Symmetry::PhaseAndConjugation,
            Signal::Any if S::PARTS == 2 => Symmetry::Phase,
            _ => Symmetry::Sign,
        }
    }
}

solvable!(S: Scalar, PhaseRetrieval<'_, S>);
streamed!(S: Scalar, PhaseRetrieval<'_, S> {
    const HAS_INTENSITIES: bool = true;

    fn symmetry(&self, x: &[S]) -> Option<Vec<S>> {
        (S::PARTS == 2).then(|| x.iter().map(|&z| z * S::from_parts(0.0, 1.0)).collect())
    }
});
