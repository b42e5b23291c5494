//! What the fresh samples prove of the point.

use super::findings::Findings;
use super::settings::{MOST_FOR_SUMS, Settings};
use super::streamed::Streamed;
use super::tracker::Tracker;

use crate::linalg::norm;
use crate::solve::evidence::{Evidence, Fit, Gap, Pattern};
use crate::solve::noise::NORMAL_MEDIAN;

use crate::solve::verdict::{Verdict, verdict};
use crate::{NoiseLevel, Scalar, Solution, Status};

/// The quantile of |z| that the search's level is, for a standard normal z.
const LEVEL: f64 = 0.25;

impl<S: Scalar> Tracker<S> {
    /// Whether more samples can change nothing.
    pub fn is_done(&self) -> bool {
        self.findings.is_exact && self.findings.has_passed && self.dissent.samples == 0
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
        let Findings { start, is_exact, has_passed, .. } = self.findings;
        let votes = self.votes.as_ref().filter(|_| !self.is_stuck(settings));
        // A vote that goes against an answer adds to the dissent when it ends.
        let is_in_doubt = self.is_doubted()
            || (votes.is_some_and(|votes| votes.is_in_doubt())
                && !(has_passed && settings.memory.is_none()));
        let is_backed = (has_passed || start.is_some()) && !is_in_doubt;
        let has_answer = is_exact || self.estimate.is_some();
        let is_drifting = !is_exact && settings.memory.is_some() && self.windows > 0;
        let mut evidence = self.findings.evidence(self.reals(), is_linear, error);
        let is_unseen = !is_backed && votes.is_some_and(|votes| votes.is_unseen);
        let unseen = "no recent sample sees a part of the answer; drop the columns that are zero or redundant, \
            and shuffle the samples if they are sorted";
        evidence.gap =
            evidence.gap.or(is_unseen.then_some(Gap::Other(unseen))).filter(|_| has_answer);
        if is_drifting {
            evidence.pattern = Some(Pattern::Other("it rests on the latest samples only"));
            evidence.prediction = Some(self.findings.prediction(self.reals()));
        }
        if has_answer && (is_backed || is_drifting) {
            evidence.fit = if is_exact { Fit::Exact } else { Fit::Noisy };
        }
        evidence
    }

    fn is_doubted(&self) -> bool {
        self.dissent.casts_doubt(self.support(), self.window.locals.len())
    }

    /// Why it is too early to say, if more is known than that.
    fn hindrance(&self, settings: &Settings<S>) -> Option<String> {
        if self.is_doubted() {
            return Some(self.dissent.reason());
        }
        let is_unsteady = self.overturned > 0 || !self.findings.has_passed;
        (is_unsteady && !settings.may_start_again(self.reals())).then(|| {
            format!(
                "fresh samples have not borne the answer out in every direction; supply more, and shuffle them if \
                 they are sorted, as a run must that forgets or has over {MOST_FOR_SUMS} unknowns"
            )
        })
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
        let reason =
            self.hindrance(settings).filter(|_| status == Status::StreamEnded).unwrap_or(reason);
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
