//! What the fresh samples prove of the point.

use super::findings::Findings;
use super::settings::Settings;
use super::streamed::Streamed;
use super::tracker::Tracker;
use super::window::Window;
use crate::linalg::norm;
use crate::solve::evidence::{Evidence, Fit, Gap, Pattern, Subject};
use crate::solve::noise::NORMAL_MEDIAN;
use crate::solve::prediction::Prediction;
use crate::solve::verdict::{Verdict, verdict};
use crate::{NoiseLevel, Scalar, Solution, Status};

/// The quantile of |z| that the search's level is, for a standard normal z.
const LEVEL: f64 = 0.25;

impl<S: Scalar> Tracker<S> {
    /// Whether more samples can change nothing.
    pub fn is_done(&self) -> bool {
        self.findings.is_exact && self.findings.has_passed
    }

    /// The error relative to the signal, for plots.
    pub fn level(&self) -> f64 {
        self.error() / norm(&self.x).max(f64::MIN_POSITIVE)
    }

    /// The distance to the answer.
    fn error(&self) -> f64 {
        let magnification =
            self.whitening.as_ref().map_or(1.0, |whitening| whitening.magnification);
        match &self.estimate {
            Some(estimate) => (magnification * estimate.noise_error()).max(estimate.shown_error()),
            None => magnification * self.search.level / LEVEL * (self.reals() as f64).sqrt(),
        }
    }

    /// The fit is poor for as long as it is too early to say.
    fn evidence(&self, settings: &Settings<S>, is_linear: bool, error: f64) -> Evidence {
        let Findings { start, is_ambiguous, is_exact, has_passed, errors: [own, constant], .. } =
            self.findings;
        let votes = self.votes.as_ref().filter(|_| !self.is_stuck(settings));
        let is_backed =
            (has_passed || start.is_some()) && !votes.is_some_and(|votes| votes.is_in_doubt());
        let has_answer = is_exact || self.estimate.is_some();
        let is_drifting = !is_exact && settings.memory.is_some() && self.windows > 0;
        let gap = match () {
            () if is_ambiguous => {
                Some("the first samples fit several distant answers; add some that tell them apart")
            }
            () if !is_backed && votes.is_some_and(|votes| votes.is_unseen) => Some(
                "no sample sees a part of the answer; drop the columns that are zero or redundant",
            ),
            () => None,
        };
        let pattern = match start {
            _ if is_drifting => Some("it rests on the latest samples only"),
            Some(Status::Fitted) => Some("the first samples left more than noise"),
            _ => None,
        };
        // The share is of a window's median errors, and is known to about one over the root of its length.
        let share = 1.0 - (own / constant).powi(2);
        let certainty = share * (Window::len_for(self.reals()) as f64).sqrt();
        let fresh = Prediction { share, certainty, signal: certainty, is_saturated: false };
        Evidence {
            subject: Subject::Stream,
            gap: gap.filter(|_| has_answer).map(Gap::Other),
            fit: match () {
                () if !(has_answer && (is_backed || is_drifting)) => Fit::Poor,
                () if is_exact => Fit::Exact,
                () => Fit::Noisy,
            },
            is_settled: true,
            is_significant: true,
            pattern: pattern.map(Pattern::Other),
            relative_error: Some(error),
            is_unimodal: is_linear,
            confirmations: usize::from(start.is_some()),
            prediction: Some(if start == Some(Status::Fitted) && !is_drifting {
                Prediction::USEFUL
            } else {
                fresh
            }),
            ..Evidence::default()
        }
    }

    pub fn solution<D: Streamed<Number = S>>(
        &self,
        shape: &D,
        settings: &Settings<S>,
    ) -> Solution<S> {
        let point = self.point();
        // Until a vote has passed, some direction may be no better than the start left it.
        let unproven = if self.findings.has_passed { 0.0 } else { self.findings.start_error };
        let error = (self.error() / shape.size(&point)).max(unproven).max(S::PRECISION);
        let evidence = self.evidence(settings, D::IS_LINEAR, error);
        let Verdict { status, reason } =
            verdict(&evidence, (evidence.fit == Fit::Poor).then_some(Status::StreamEnded));
        let exact = self.findings.errors[0] / NORMAL_MEDIAN;
        let noise = match &self.estimate {
            Some(estimate) => self.variance.noise(estimate.scale),
            None => NoiseLevel { deviation: exact, read: exact, ..NoiseLevel::default() },
        };
        Solution {
            relative_error: Some(error).filter(|error| status.is_success() && error.is_finite()),
            noise: Some(noise).filter(|_| status.is_success()),
            inlier_residual: Some(noise.deviation),
            reason,
            ..Solution::new(point, status, 0, None)
        }
    }
}
