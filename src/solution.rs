//! What a solver returns.

use ndarray::Array1;
use std::fmt;

/// The outcome of any solver.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution<S> {
    /// The answer, always finite. A problem with several parts says how to split it.
    pub point: Array1<S>,
    /// Why the solver ended.
    pub status: Status,
    /// The mean loss plus any penalty at `point`; `None` on a stream or if it overflows.
    pub objective: Option<f64>,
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
}

impl<S> Solution<S> {
    pub(crate) fn new(point: Vec<S>, status: Status, samples: u64, count: Option<usize>) -> Self {
        Solution {
            point: point.into(),
            status,
            objective: None,
            samples,
            passes: count.map_or(0.0, |count| samples as f64 / count as f64),
            start_passes: 0.0,
            stages: Vec::new(),
            outliers: Vec::new(),
            inlier_residual: None,
            gap: None,
        }
    }
}

/// The record of one stage.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// Its step size. In `solve` on a recovery problem: the residual level relative to the signal.
    pub step: f64,
    /// Samples read from the start of the run to the end of this stage.
    pub samples: u64,
    /// The objective, where the method computes it anyway.
    pub objective: Option<f64>,
}

/// Why a solver ended. `Display` gives the name and a remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// A published method ran its whole schedule. That says nothing about accuracy.
    Completed,
    /// The tolerance was met, on evidence that can be checked: a majority of the measurements fit
    /// and pin the answer down, the duality gap is small, or the point is stationary.
    Converged,
    /// Progress ended at a residual that is small beside the signal, and the point was refined by
    /// least squares on the inliers.
    NoiseFloor,
    /// The budget ran out first.
    BudgetExhausted,
    /// Progress ended without an acceptable answer.
    Stalled,
    /// The measurements that fit do not determine the answer.
    Underdetermined,
    /// The objective has no finite minimizer.
    NoFiniteOptimum,
    /// The iterates blew up; the point is the last one known to be finite.
    Diverged,
    /// No trial of an ensemble had a majority near it; the point is the trial with most neighbours.
    NoMajority,
    /// The stream ran dry.
    StreamEnded,
    /// The observer stopped the run.
    Stopped,
}

impl Status {
    /// Whether the run came to a good end: `Completed`, `Converged` or `NoiseFloor`.
    pub fn is_success(self) -> bool {
        matches!(self, Status::Completed | Status::Converged | Status::NoiseFloor)
    }

    /// A stable name in snake case, for scripts.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Status::Completed => ("completed", "the whole schedule ran"),
            Status::Converged => ("converged", "the tolerance was met"),
            Status::NoiseFloor => ("noise_floor", "the inliers fit down to their noise"),
            Status::BudgetExhausted => {
                ("budget_exhausted", "raise the budget or loosen the tolerance")
            }
            Status::Stalled => (
                "stalled",
                "progress ended without an acceptable fit; add measurements, check the model and \
                 the rank, loosen the tolerance or give a warm start",
            ),
            Status::Underdetermined => (
                "underdetermined",
                "the measurements that fit do not pin the answer down; add independent ones, drop \
                 unknowns that none of them sees, or lower the rank",
            ),
            Status::NoFiniteOptimum => (
                "no_finite_optimum",
                "the classes are separable, so no finite optimum exists; add a penalty",
            ),
            Status::Diverged => {
                ("diverged", "lower the step size or use a clipped or prox-linear model")
            }
            Status::NoMajority => {
                ("no_majority", "the trials disagree; raise the inner count or the radius")
            }
            Status::StreamEnded => ("stream_ended", "supply more samples or plan fewer steps"),
            Status::Stopped => ("stopped", "the observer stopped the run"),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, remedy) = self.words();
        write!(formatter, "{name}: {remedy}")
    }
}
