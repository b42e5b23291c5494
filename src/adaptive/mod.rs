//! The tuning-free driver behind every recovery problem's `solve`.
//!
//! An attempt takes a start point, descends by gated prox-linear passes, and weighs the evidence.
//! If the descent stalls, least squares on the inliers either finishes it or shows a noise floor.
//! Failing that, the next attempt uses another start and another gate.

mod conditioning;
mod coordinates;
mod descent;
mod evidence;
mod gate;
mod least_squares;
mod metric;
mod options;
mod search;
mod start;

pub(crate) use conditioning::Conditioned;
pub(crate) use coordinates::Coordinates;
pub use options::SolveOptions;
pub(crate) use search::solve;
pub(crate) use start::initialize;

use crate::linalg::{Factors, distance_up_to_phase, norm};
use crate::problem::{Local, Samples};
use crate::random::Generator;
use crate::scalar::Element;

/// What the driver asks for when it wants a start point.
pub(crate) struct StartRequest<'a> {
    /// 0 for the best guess; later ones should differ from it.
    pub attempt: usize,
    /// How many columns of the factors to fill; the rest are zero.
    pub rank: usize,
    /// What earlier columns leave of each measurement, if the start is to be a further column.
    pub unexplained: Option<&'a [f64]>,
    pub rng: &'a mut Generator,
    /// To be raised by the passes that the start takes.
    pub passes: &'a mut u64,
}

/// A sum of absolute residuals, scaled so that its answer is of order one, that `solve` can work on.
pub(crate) trait Recoverable: Samples + Sized {
    /// A start point. If `QUADRATIC`, only its direction matters.
    fn start(&self, request: StartRequest<'_>) -> Vec<Self::Number>;

    /// The size of measurement i's row, to which its noise is taken to be proportional.
    fn row_scale(&self, _i: usize) -> f64 {
        1.0
    }

    /// Whether doubling a point multiplies its predictions by four.
    const QUADRATIC: bool = true;

    /// The same zeros in a form that is better to descend on, if there is one.
    fn search_form(&self) -> Option<Self> {
        None
    }

    /// Sample i's residual in the problem's own form, given the sample in this one.
    #[inline(always)]
    fn own_residual(&self, _i: usize, local: Local) -> f64 {
        local.value
    }

    fn factors(&self) -> Option<Factors> {
        None
    }

    /// The columns of each factor; a vector counts as one.
    fn column_count(&self) -> usize {
        self.factors().map_or(1, |factors| factors.rank)
    }

    /// For a matrix entry: its row of U and its row of V, with V's rows numbered after U's.
    fn factor_rows(&self, _i: usize) -> Option<[usize; 2]> {
        None
    }

    /// The dimension of the set of distinct answers.
    fn freedom(&self, rank: usize) -> usize {
        let parts = Self::Number::PARTS;
        self.factors()
            .map_or(self.variables() * parts - (parts - 1), |factors| factors.freedom(rank))
    }

    /// The relative distance between two answers, whatever symmetry relates their points.
    fn separation(&self, x: &[Self::Number], y: &[Self::Number]) -> f64 {
        match self.factors() {
            Some(factors) => factors.distance(x, y) / factors.magnitude(x),
            None => distance_up_to_phase(x, y) / norm(x),
        }
    }

    /// Turns an answer into the form that the problem demands, if that takes a last step.
    fn constrain(&self, _x: &mut [Self::Number], _rng: &mut Generator) -> bool {
        false
    }
}
