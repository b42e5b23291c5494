//! The options of every `solve`.

use crate::options::Options;
use crate::{Result, Scalar, check};
use ndarray::ArrayView1;

#[derive(Clone, Debug)]
pub struct Solve<S> {
    tolerance: Option<f64>,
    passes: usize,
    /// A copy, or the error that making one gave.
    warm_start: Option<Result<Vec<S>>>,
}

/// The options of a problem's `solve_with`. None needs to be set.
pub type SolveOptions<'a, S> = Options<'a, S, Solve<S>>;

impl<S: Scalar> Default for SolveOptions<'_, S> {
    fn default() -> Self {
        Options::of(Solve { tolerance: None, passes: 5000, warm_start: None })
    }
}

impl<S: Scalar> SolveOptions<'_, S> {
    /// The defaults, which `solve()` uses.
    pub fn new() -> Self {
        Self::default()
    }

    /// For a recovery problem, the inliers' residual relative to the signal, which the error follows
    /// closely; the default is the type's epsilon to the power 2/3, about 4e-11 for `f64`.
    /// For logistic regression, the duality gap relative to the objective; the default is 1e-6.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.method.tolerance = Some(tolerance);
        self
    }

    /// The budget in passes over the data; the default is 5,000. The first start point and the
    /// final check of the answer are always completed.
    #[must_use]
    pub fn max_passes(mut self, passes: usize) -> Self {
        self.method.passes = passes;
        self
    }

    /// Begins at `point` and not at the problem's own start.
    #[must_use]
    pub fn warm_start(mut self, point: ArrayView1<'_, S>) -> Self {
        self.method.warm_start = Some(check::row_major("warm_start", point).map(Vec::from));
        self
    }
}

impl<S: Scalar> Solve<S> {
    pub(crate) fn tolerance(&self, default: f64) -> Result<f64> {
        let tolerance = self.tolerance.unwrap_or(default);
        check::fraction("tolerance", tolerance).map(|()| tolerance)
    }

    /// The budget in samples.
    pub(crate) fn budget(&self, count: usize) -> Result<u64> {
        check::count("max_passes", self.passes)?;
        Ok((self.passes as u64).saturating_mul(count as u64).min(check::MAX_WORK))
    }

    pub(crate) fn warm_start(&self, dim: usize) -> Result<Option<Vec<S>>> {
        let Some(point) = self.warm_start.clone().transpose()? else { return Ok(None) };
        check::vector("warm_start", dim, point[..].into())?;
        Ok(Some(point))
    }
}
