//! What the samples have shown so far. It is kept in a checkpoint.

use super::window::Window;
use crate::Status;
use crate::run::tape::{Tape, Taped, pass, pass_status};
use crate::solve::evidence::{Evidence, Gap, Pattern, Subject};
use crate::solve::prediction::Prediction;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Findings {
    /// The success of the held samples, for as long as fresh ones do not gainsay it, and its error.
    pub start: Option<Status>,
    pub start_error: f64,
    /// Whether the held samples had several distant answers.
    pub is_ambiguous: bool,
    /// Whether most fresh samples fit to the tolerance.
    pub is_exact: bool,
    /// Whether a vote has passed.
    pub has_passed: bool,
    /// The median error of the point's predictions, and of a constant's.
    pub errors: [f64; 2],
}

impl Findings {
    pub fn new(start: Status, error: Option<f64>, is_ambiguous: bool) -> Self {
        Findings {
            start: Some(start).filter(|start| start.is_success()),
            start_error: error.unwrap_or(0.0),
            is_ambiguous,
            is_exact: start == Status::Converged,
            ..Findings::default()
        }
    }

    /// What they say of a point of so many `reals`, whose relative `error` is known. Its fit is left poor.
    pub fn evidence(&self, reals: usize, is_linear: bool, error: f64) -> Evidence {
        let is_misfit = self.start == Some(Status::Fitted);
        let ambiguity = "the first samples fit several distant answers, and later ones are not kept to tell them apart; begin again on shuffled samples";
        Evidence {
            subject: Subject::Stream,
            gap: self.is_ambiguous.then_some(Gap::Other(ambiguity)),
            is_settled: true,
            is_significant: true,
            pattern: is_misfit.then_some(Pattern::Other("the first samples left more than noise")),
            relative_error: Some(error),
            is_unimodal: is_linear,
            confirmations: usize::from(self.start.is_some()),
            prediction: Some(if is_misfit { Prediction::USEFUL } else { self.prediction(reals) }),
            ..Evidence::default()
        }
    }

    /// How fresh samples were predicted. The share is of a window's median errors, and is known to about
    /// one over the root of its length.
    pub fn prediction(&self, reals: usize) -> Prediction {
        let [own, constant] = self.errors;
        let share = 1.0 - (own / constant).powi(2);
        let certainty = share * (Window::len_for(reals) as f64).sqrt();
        Prediction { share, certainty, signal: certainty, is_saturated: false }
    }

    pub fn revoke(&mut self) {
        self.start = None;
        self.has_passed = false;
    }

    pub fn compare(&mut self, errors: [f64; 2]) {
        // Noise is averaged, but an error that is falling fast is taken as it is.
        let share =
            if self.errors == [0.0; 2] || errors[0] < 0.25 * self.errors[0] { 1.0 } else { 0.5 };
        self.errors
            .iter_mut()
            .zip(errors)
            .for_each(|(mean, error)| *mean += share * (error - *mean));
    }
}

impl Taped for Findings {
    fn pass(&mut self, tape: &mut Tape) {
        let [own, constant] = &mut self.errors;
        pass_status(&mut self.start, tape);
        pass!(tape: self.start_error, self.is_ambiguous, self.is_exact, self.has_passed, *own, *constant);
    }
}
