//! A problem as `solve` sees it: passes over real `f64` coordinates, and a few facts.

use super::search::plan::{Attempt, Start};
use super::{Coordinates, Geometry, Steps};
use crate::Generator;
use crate::linalg::Factors;
use crate::samples::Local;
use crate::samples::pass::{Rule, Slot};
use crate::solve::evidence::Gap;
use crate::solve::{Run, Settings};

/// What a problem is asked for.
pub(crate) struct StartRequest<'a, 'r> {
    pub start: Start,
    /// How many columns of the factors to fill; the rest are zero.
    pub columns: usize,
    /// The residual of each measurement, first in its slot, if the start is to be a further column.
    pub residuals: Option<&'a [Slot]>,
    pub weights: Option<&'a [f64]>,
    pub settings: &'a Settings,
    pub rng: &'a mut Generator,
    /// To be charged with what the start reads.
    pub run: &'a Run<'r>,
}

impl StartRequest<'_, '_> {
    pub fn weight(&self, i: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[i])
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// The real numbers in a point.
    pub unknowns: usize,
    /// The real numbers in one of the user's unknowns.
    pub parts: usize,
    pub count: usize,
    /// The samples that come from one transform; 1 without an operator.
    pub block_len: usize,
    /// About how many numbers a sample's share of a pass reads.
    pub sample_cost: usize,
    /// The machine epsilon of the data's type.
    pub precision: f64,
}

/// The residuals cᵢ of a problem that is scaled so that its answer is of order one.
pub(crate) trait Residuals: Sync {
    fn shape(&self) -> Shape;
    /// [`pass::scan`](crate::samples::pass::scan).
    fn scan(
        &self,
        at: (&[f64], Option<&[f64]>),
        out: &mut [f64],
        slots: &mut [Slot],
        rule: &Rule<'_>,
    ) -> [f64; 2];
    /// [`pass::subsample`](crate::samples::pass::subsample).
    fn subsample(&self, x: &[f64], wanted: usize, visit: &mut dyn FnMut(usize, Local)) -> u64;
    /// Writes each listed sample's gradient at x times its factor, one after another.
    fn gradients(&self, x: &[f64], indices: &[usize], factors: &[f64], out: &mut [f64]);
    /// The size of measurement i's row: about its prediction at a point of unit length.
    fn row_scale(&self, i: usize) -> f64;
    /// Sample i's residual in the problem's own form, given the sample in this one.
    fn own_residual(&self, i: usize, local: Local) -> f64;
    /// A start point. For a quadratic problem, only its direction matters.
    fn start(&self, request: StartRequest<'_, '_>) -> Vec<f64>;
    /// Gated steps on the samples whose weight is not zero.
    fn steps<'s>(&'s self, weights: Option<&[f64]>) -> Box<dyn Steps + 's>;
}

/// The rows `factor(i)`·∇cᵢ(x) of a Jacobian, for a [`Tall`](crate::linalg::Tall).
pub(super) fn jacobian_rows(
    form: &dyn Residuals,
    x: &[f64],
    factor: impl Fn(usize) -> f64 + Sync,
) -> impl Fn(&[usize], &mut [f64]) + Sync {
    move |indices, out| {
        form.gradients(x, indices, &Vec::from_iter(indices.iter().map(|&i| factor(i))), out)
    }
}

/// Takes the factors, their point, the data's precision and a generator.
pub(crate) type Refactor = fn(Factors, &mut [f64], f64, &mut Generator);

/// An exact fit that a problem's own search has found.
pub(crate) struct Searched {
    /// In working coordinates.
    pub point: Vec<f64>,
    /// Whether the measurements that it fits are known to leave no direction free.
    pub is_pinned: bool,
}

/// A user's own start.
#[derive(Clone, Copy)]
pub(crate) struct Given<'a> {
    /// In the user's coordinates.
    pub point: &'a [f64],
    /// The size of the smaller residuals there, which stands in for the measurements' spread.
    pub residual_size: f64,
}

pub(crate) struct Recovery<'a> {
    pub residuals: &'a dyn Residuals,
    /// The same zeros in a form that is better to descend on, or else `residuals` again.
    pub search_form: &'a dyn Residuals,
    pub weights: Option<&'a [f64]>,
    /// Whether the predictions are linear in the point.
    pub is_linear: bool,
    /// Whether they are squared norms, whose noise may grow with them.
    pub are_intensities: bool,
    pub geometry: Geometry<'a>,
    /// The same for the user's points, which may have more coordinates.
    pub user_geometry: Geometry<'a>,
    pub coordinates: Coordinates<'a>,
    pub plan: &'a [Attempt],
    /// Whether the rows are isotropic and unstructured, so that any majority of them has full rank.
    pub generic: bool,
    /// Whether they are stored, and have no zeros or repeated values that could make groups of them.
    pub continuous: bool,
    /// How the rows leave the answer open, whatever is measured.
    pub gap: Option<Gap>,
    /// For a problem that shows only its residuals, and not its measurements.
    pub given: Option<Given<'a>>,
    /// What a problem's own search has done already.
    pub searched: Option<&'a Searched>,
    /// Whether every coordinate is kept at or above zero.
    pub non_negative: bool,
    /// For a problem that is searched without its constraint: moves an answer to a non-negative
    /// point with the same predictions, or as near as can be.
    pub into_orthant: Option<Refactor>,
}

impl<'a> Recovery<'a> {
    /// A problem with one form, of which nothing more is known.
    pub fn new(
        residuals: &'a dyn Residuals,
        weights: Option<&'a [f64]>,
        geometry: Geometry<'a>,
        coordinates: Coordinates<'a>,
    ) -> Self {
        Recovery {
            residuals,
            search_form: residuals,
            weights,
            is_linear: false,
            are_intensities: false,
            plan: geometry.plan(),
            geometry,
            user_geometry: geometry,
            coordinates,
            generic: false,
            continuous: false,
            gap: None,
            given: None,
            searched: None,
            non_negative: false,
            into_orthant: None,
        }
    }

    /// Whether the Jacobian's Gram matrix is cheap, in itself or beside a solve: a matrix product
    /// does many times more in a second than a pass, so `width` columns cost only tens of passes.
    pub fn affords_jacobian(&self, width: usize) -> bool {
        const TRIFLING_WORK: f64 = 3e7;
        let Shape { unknowns, count, block_len, sample_cost, .. } = self.residuals.shape();
        let per_sample = unknowns as f64 * unknowns.max(block_len) as f64;
        count as f64 * per_sample <= TRIFLING_WORK
            || (block_len == 1 && unknowns <= width && unknowns <= 2 * sample_cost)
    }
}
