//! What a solver returns.

use super::status::Status;
use crate::linalg::careful_norm;
use ndarray::{Array1, Array2, ArrayView1};

/// The outcome of any solver.
///
/// With the cargo feature `serde` it can be saved and read back. The saved form has a version, and
/// later releases read every earlier one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution<S> {
    /// The answer, always finite. A problem with several parts says how to split it.
    pub point: Array1<S>,
    /// Why the solver ended.
    pub status: Status,
    /// Why it has that status, and after a failure what to do about it. It names the columns, rows or
    /// frames at fault, counting from zero. It is for people: the wording may change.
    pub reason: String,
    /// The mean loss plus any penalty at `point`; `None` on a stream or if it overflows.
    pub objective: Option<f64>,
    /// From a published method: the objective at its start. Compare it with `objective` to see whether
    /// the run helped. On a stream, compare it with the last [stage's](Stage::objective): both are means over
    /// the run's first 16 to 256 samples, so their difference is far less noisy than either.
    pub start_objective: Option<f64>,
    /// Samples read, repeats included.
    pub samples: u64,
    /// `samples` in passes over the data, the start included; zero on a stream.
    pub passes: f64,
    /// The part of `passes` that `solve` spent on preconditioning and on its first start point.
    pub start_passes: f64,
    /// One record for each stage, epoch or full-batch iteration.
    pub stages: Vec<Stage>,
    /// From `solve` on a recovery problem: the measurements that it treated as outliers, ascending.
    pub outliers: Vec<usize>,
    /// From `solve` on a recovery problem: the root-mean-square residual of the other
    /// measurements, in the measurements' units.
    pub inlier_residual: Option<f64>,
    /// From `solve` on logistic regression: the duality gap, a bound on `objective` minus the optimum.
    pub gap: Option<f64>,
    /// From `solve` on a recovery problem: the noise that the point was fitted under.
    pub noise: Option<NoiseLevel>,
    /// From a successful `solve` on a recovery problem: its estimate of the distance to the true
    /// answer, over the answer's size. It counts noise, and cannot count a wrong model. `None` if
    /// the answer is zero.
    pub relative_error: Option<f64>,
    /// Each unknown's standard error, from a successful `solve` on your own residuals with at most 400 unknowns,
    /// or on regression or unpenalized logistic regression with at most 1,024.
    pub standard_errors: Option<Array1<f64>>,
    /// R, where the covariance is RᵀR. It keeps the digits that correlated unknowns lose in the product.
    pub(crate) covariance_root: Option<Array2<f64>>,
    /// The columns that `drop_dependent` left out, ascending. Their coefficients and errors are zero.
    pub dropped: Vec<usize>,
    /// From `solve` on an operator: the unknowns that none of its blocks sees. They are zero.
    pub unlit: Vec<usize>,
    /// From `solve` on a scan: what it found of the frames and the instrument.
    pub scan: Option<ScanReport>,
}

/// What `solve` found of a scan. It predicts frame k as `gains[k]` times the object's pattern, plus the `background`.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ScanReport {
    /// Each frame's misfit: ‖√predicted − √measured‖ over the larger of the two's own norms.
    pub residuals: Vec<f64>,
    /// The frames that the answer does not rest on, ascending.
    pub left_out: Vec<usize>,
    /// The beam's strength in each frame. All are one unless it flickers.
    pub gains: Vec<f64>,
    /// What every pixel measures beside the pattern, in the frames' units.
    pub background: f64,
    /// The matrix that takes a given position, as (row, column), to the one that was used.
    pub orientation: [[f64; 2]; 2],
    /// The misfit on a few frames that a second search never saw, if one was made.
    pub held_out_misfit: Option<f64>,
    /// Each correction that was made, as a sentence for people.
    pub corrections: Vec<String>,
}

/// The noise of a measurement of weight one whose prediction is p, in the measurements' units. Its
/// variance is `read`² + `gain`·p + (`relative`·p)², with a negative p taken as zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NoiseLevel {
    /// The root of that variance's mean over the measurements.
    pub deviation: f64,
    /// The standard deviation of the noise that does not depend on brightness.
    pub read: f64,
    /// What one photon adds to a measurement: 1 for plain counts.
    pub gain: f64,
    /// The error that is proportional to the prediction, as of a model that is slightly off.
    pub relative: f64,
}

impl<S> Solution<S> {
    /// The covariance matrix of the unknowns, where there are [standard errors](Self::standard_errors).
    pub fn covariance(&self) -> Option<Array2<f64>> {
        let covariance = self.covariance_root.as_ref().map(|root| root.t().dot(root));
        covariance.filter(|covariance| covariance.sum().is_finite())
    }

    /// Takes the errors from a root of the covariance. A failure has none.
    pub(crate) fn set_errors(&mut self, root: Option<Array2<f64>>) {
        let root = root.filter(|root| self.status.is_success() && root.abs().sum().is_finite());
        let length = |column: ArrayView1<'_, f64>| careful_norm(column.iter().copied());
        self.standard_errors =
            root.as_ref().map(|root| root.columns().into_iter().map(length).collect());
        self.covariance_root = root;
    }
    pub(crate) fn new(point: Vec<S>, status: Status, samples: u64, count: Option<usize>) -> Self {
        Solution {
            point: point.into(),
            status,
            reason: status.meaning().into(),
            objective: None,
            start_objective: None,
            samples,
            passes: count.map_or(0.0, |count| samples as f64 / count as f64),
            start_passes: 0.0,
            stages: Vec::new(),
            outliers: Vec::new(),
            inlier_residual: None,
            gap: None,
            noise: None,
            relative_error: None,
            standard_errors: None,
            covariance_root: None,
            dropped: Vec::new(),
            unlit: Vec::new(),
            scan: None,
        }
    }
}

/// The record of one stage.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// Its step size. `solve` on a recovery problem has none, and repeats `residual` here.
    pub step: f64,
    /// From `solve` on a recovery problem: the typical residual relative to the signal. Plot it
    /// against `samples` to see the convergence.
    pub residual: Option<f64>,
    /// Samples read from the start of the run to the end of this stage.
    pub samples: u64,
    /// The objective, where the method computes it anyway or is [asked to](crate::Options::stage_objectives).
    pub objective: Option<f64>,
}
