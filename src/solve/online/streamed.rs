//! What a problem supplies to be solved as a stream.

use crate::samples::buffer::Buffer;
use crate::{Result, Solution, SolveOptions};
use ndarray::Array1;

/// A problem that `solve` takes as a stream.
pub trait Streamed: Buffer {
    /// Whether its residuals are linear, so that it has no local minima.
    const IS_LINEAR: bool = false;
    /// Whether its measurements are intensities, whose noise may grow with them.
    const HAS_INTENSITIES: bool = false;

    /// The finite problem's own `solve_with`.
    fn solve_held(
        &self,
        options: &SolveOptions<'_, Self::Number>,
    ) -> Result<Solution<Self::Number>>;

    /// What the point's error is divided by, to give the answer's relative error.
    fn size(&self, x: &[Self::Number]) -> f64 {
        crate::linalg::norm(x)
    }

    /// The direction at x in which no prediction changes, if there is one.
    fn symmetry(&self, _x: &[Self::Number]) -> Option<Vec<Self::Number>> {
        None
    }
}

/// One that needs no start point.
pub trait SelfStarting: Streamed {
    /// The finite problem's own `initialize`.
    fn initialize_held(&self, seed: u64) -> Result<Array1<Self::Number>>;
}
