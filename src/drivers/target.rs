//! Whether a run has reached the accuracy that was asked for, in the user's own coordinates.

use super::gauge::Gauge;
use super::probe::{Outcome, Probe};
use crate::errors::check;
use crate::linalg::scalar::as_reals;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Samples;
use crate::{Metric, Regularizer, Result, Scalar};

/// Residuals understate a distance along a flat direction, by this factor until a probe knows better.
const MARGIN: f64 = 3.0;
/// A probe may take as many samples as so many stages, and so many more for each unknown. A direction that
/// needs longer is too flat for the run to have crossed.
const PROBED_STAGES: u64 = 32;
const PROBED_PER_UNKNOWN: u64 = 400;

/// The reason of a run that has met such a direction.
pub(super) const TOO_FLAT: &str = "the residuals are small, but the loss is too flat in some direction for them to \
    vouch for the accuracy; centre and scale the columns, or work in a metric. If the rows are sorted, shuffle them";

#[derive(Clone, Debug, Default)]
pub(super) struct Target {
    accuracy: f64,
    /// The stages that may still be repeated.
    pub repeats_left: usize,
    /// A sample's part in a step.
    pub share: f64,
    /// Whether most losses are zero at the answer, so that they show a miss.
    pub can_be_seen: bool,
    /// The last stage's output, its distance to the solutions, and how far that stage moved.
    point: Vec<f64>,
    distance: f64,
    moved: f64,
    /// The probe's σ; zero until that has vanished.
    flatness: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Finding {
    Reached,
    /// The gauge needs more samples, for its probe.
    Probing,
    TooFlat,
    /// Only samples that do not fit see a part of the point. This step size would fit them.
    ShutOut(f64),
    /// The point is still on its way, or has come to hover short of the target.
    Travelling,
    Hovering,
}

impl Target {
    pub fn new<D: Samples>(
        accuracy: f64,
        data: &D,
        regularizer: &Regularizer,
        start: &[D::Number],
    ) -> Result<Self> {
        check::positive("accuracy", accuracy)?;
        let can_be_seen =
            data.outer(0).is_absolute() && regularizer.penalty() == Default::default();
        Ok(Target { accuracy, can_be_seen, point: as_reals(start), ..Target::default() })
    }

    pub fn fits(&self, reals: usize) -> bool {
        self.point.len() == reals && self.accuracy > 0.0
    }

    /// The most samples that a probe takes, after stages of so many.
    pub fn most_probed(stage_samples: u64, reals: usize) -> u64 {
        PROBED_STAGES
            .saturating_mul(stage_samples)
            .saturating_add(PROBED_PER_UNKNOWN * reals as u64)
    }

    /// After a stage of so many samples that ended at x, or after a round of the gauge's probe.
    pub fn assess<S: Scalar>(
        &mut self,
        x: &[S],
        gauge: &mut Gauge,
        stage_samples: u64,
        metric: Option<&Metric>,
        may_be_gated: bool,
    ) -> Finding {
        let point = as_reals(x);
        if let Some(probe) = &mut gauge.probe {
            match probe.end_round(S::PRECISION) {
                Some(Outcome::Vanished(flatness)) => self.flatness = flatness,
                Some(Outcome::ShutOut(step)) => {
                    gauge.probe = None;
                    return Finding::ShutOut(step);
                }
                None if probe.samples < Self::most_probed(stage_samples, point.len()) => {
                    return Finding::Probing;
                }
                None => return Finding::TooFlat,
            }
            gauge.probe = None;
        } else {
            let left = gauge.distance(point.len());
            let size = Metric::distance(metric, &point, &vec![0.0; point.len()]);
            let rounding = 8.0 * S::PRECISION * size * (stage_samples as f64).sqrt();
            self.moved = Metric::distance(metric, &point, &self.point);
            // A part that only a minority of the samples sees can be on its way while the rest hovers.
            let is_travelling = self.moved > 2.0 * (self.distance + left) + rounding;
            self.point = point;
            self.distance = left;
            if is_travelling {
                return Finding::Travelling;
            }
        }
        let margin = if self.flatness > 0.0 { MARGIN.max(1.5 / self.flatness) } else { MARGIN };
        let magnification = metric.map_or(1.0, Metric::most_magnification);
        let bound = margin * (self.distance + self.moved) * magnification;
        if bound.is_nan() || bound > self.accuracy {
            return Finding::Hovering;
        } else if self.flatness > 0.0 || !self.can_be_seen {
            return Finding::Reached;
        }
        let reach = if may_be_gated { self.accuracy / magnification } else { f64::INFINITY };
        gauge.probe = Some(Probe::new(self.point.len(), metric, reach));
        Finding::Probing
    }

    pub fn pass_extension(&mut self, tape: &mut Tape) {
        pass!(tape: self.moved, self.flatness);
    }
}

impl Taped for Target {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.accuracy, self.repeats_left, self.share, self.can_be_seen, self.point, self.distance);
    }
}
