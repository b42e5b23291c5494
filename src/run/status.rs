//! Why a solver ended.

use crate::{Error, Result};
use std::fmt;
use std::str::FromStr;

/// Why a solver ended. `Display` gives the name and what it means in general, and
/// [`Solution::reason`](crate::Solution::reason) what it means for one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// A published method ran its whole schedule, or to its target. That proves nothing about accuracy.
    Completed,
    /// The tolerance was met, on evidence that can be checked: most measurements fit and no part of
    /// the answer is outvoted, the duality gap is small, or the point is stationary.
    Converged,
    /// The robust loss is at a minimum and the residuals are noise, however large. If the problem
    /// has local minima, a second start agrees. The point is good to about its `relative_error`.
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
    /// The observer or the [cancel flag](crate::Options::cancel_flag) stopped the run.
    Stopped,
    /// The robust loss is at a minimum and the model leaves more than noise, as on any real
    /// instrument. It predicts measurements left out of the fit far better than a trivial model
    /// does. That is a promise about the predictions, and not about the point.
    Fitted,
}

impl Status {
    /// A checkpoint stores a position in this list, so add only to its end.
    pub(crate) const ALL: [Status; 12] = {
        use Status::*;
        [
            Completed,
            Converged,
            NoiseFloor,
            Fitted,
            BudgetExhausted,
            Stalled,
            Underdetermined,
            NoFiniteOptimum,
            Diverged,
            NoMajority,
            StreamEnded,
            Stopped,
        ]
    };

    /// Whether the run came to a good end: `Completed`, `Converged`, `NoiseFloor` or `Fitted`.
    pub fn is_success(self) -> bool {
        matches!(self, Status::Completed | Status::Converged | Status::NoiseFloor | Status::Fitted)
    }

    /// A stable name in snake case, for scripts.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// The reason of a solver that knows no more than the status.
    pub(crate) fn meaning(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Status::Completed => ("completed", "the whole schedule ran"),
            Status::Converged => ("converged", "the tolerance was met"),
            Status::NoiseFloor => ("noise_floor", "the inliers fit down to their noise"),
            Status::Fitted => ("fitted", "the model leaves more than noise, but predicts well"),
            Status::BudgetExhausted => {
                ("budget_exhausted", "the budget ran out; raise it, or loosen the tolerance")
            }
            Status::Stalled => ("stalled", "progress ended without an acceptable answer"),
            Status::Underdetermined => ("underdetermined", "the data do not pin the answer down"),
            Status::NoFiniteOptimum => (
                "no_finite_optimum",
                "the classes are separable, so no finite optimum exists; add a penalty",
            ),
            Status::Diverged => (
                "diverged",
                "the iterates blew up; lower the step size, or use the prox-linear model if this was the subgradient one",
            ),
            Status::NoMajority => {
                ("no_majority", "the trials disagree; raise the inner count or the radius")
            }
            Status::StreamEnded => {
                ("stream_ended", "the stream ran dry; supply more samples or plan fewer steps")
            }
            Status::Stopped => ("stopped", "the observer or the cancel flag stopped the run"),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, remedy) = self.words();
        write!(formatter, "{name}: {remedy}")
    }
}

/// The inverse of [`Status::name`].
impl FromStr for Status {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Status::ALL
            .into_iter()
            .find(|status| status.name() == name)
            .ok_or_else(|| Error::UnknownName { kind: "status", name: name.to_owned() })
    }
}
