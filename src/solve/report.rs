//! The best candidate as a [`Solution`], in the user's units and number type.

use super::Run;
use super::evidence::{Evidence, Subject};
use super::verdict::{Verdict, verdict};
use crate::linalg::all_finite;
use crate::{Error, NoiseLevel, Result, Scalar, Solution, Status};

/// What a solution reports of the residuals, in the working units.
#[derive(Default)]
pub(crate) struct Summary {
    pub outliers: Vec<usize>,
    pub objective: Option<f64>,
    pub inlier_residual: Option<f64>,
    pub noise: Option<NoiseLevel>,
}

pub(crate) fn checked<S: Scalar>(point: Vec<S>) -> Result<Vec<S>> {
    let overflow = || Error::overflow("the answer, for the data's number type,");
    Some(point).filter(|point| all_finite(point)).ok_or_else(overflow)
}

/// The user's measurements are `unit` times the working ones.
pub(crate) fn solution<S: Scalar>(
    run: &Run<'_>,
    point: Vec<S>,
    evidence: &Evidence,
    summary: Summary,
    unit: f64,
) -> Result<Solution<S>> {
    let named = Evidence { names: run.names.to_vec(), ..evidence.clone() };
    let Verdict { status, reason } = verdict(&named, run.end());
    let in_units = |value: Option<f64>| Some(unit * value?).filter(|value| value.is_finite());
    let noise = summary.noise.map(|NoiseLevel { deviation, read, gain, relative }| NoiseLevel {
        deviation: unit * deviation,
        read: unit * read,
        gain: unit * gain,
        relative,
    });
    // What a matrix's model leaves beyond noise is mostly of low rank, and so is wholly missed by the formula.
    let has_error = status.is_success()
        && evidence.ambiguity.is_none()
        && (status != Status::Fitted || evidence.subject != Subject::Matrix)
        && point.iter().any(|value| !value.is_zero());
    Ok(Solution {
        reason,
        outliers: summary.outliers,
        objective: in_units(summary.objective),
        inlier_residual: in_units(summary.inlier_residual),
        noise: noise.filter(|noise| (noise.deviation + noise.gain + noise.relative).is_finite()),
        relative_error: evidence.relative_error.filter(|error| has_error && error.is_finite()),
        ..run.solution(checked(point)?, status)
    })
}
