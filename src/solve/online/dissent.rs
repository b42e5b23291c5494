//! New samples that do not fit, weighed against the earlier ones that did.
//!
//! They may be a burst of outliers, or the signal may have jumped. Only their number can tell.

use crate::run::tape::{Tape, Taped, pass};

/// A window dissents below this share of samples that fit, for its own share is uncertain by 0.04.
pub(super) const LOST: f64 = 0.4;

/// The samples of the latest windows that dissented, less those of the windows that agreed since.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Dissent {
    pub samples: u64,
}

impl Dissent {
    pub fn add(&mut self, samples: u64) {
        self.samples = self.samples.saturating_add(samples);
    }

    pub fn answer(&mut self, samples: u64) {
        self.samples = self.samples.saturating_sub(samples);
    }

    /// Whether it is too much for a success, beside so many samples in `support`. The `pending` ones, which
    /// have not been judged yet, are expected to go on with it.
    pub fn casts_doubt(self, support: u64, pending: usize) -> bool {
        self.samples > 0 && self.samples.saturating_add(pending as u64) > support / 16
    }

    /// Whether another signal is followed, if one fits the new samples better.
    pub fn may_prevail(self, support: u64) -> bool {
        self.samples > support / 4
    }

    /// What to say of it, where it keeps a stream from success.
    pub fn reason(self) -> String {
        format!(
            "about {} of the latest samples do not fit the answer of the earlier ones, which is kept; \
             more samples will show whether they are outliers or the signal has jumped",
            self.samples
        )
    }
}

impl Taped for Dissent {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.samples);
    }
}

/// Whether the measurements stand still for a while. They would fit a constant exactly, by no merit of it.
/// With one unknown that can be the model.
pub(super) fn is_stuck(measurements: &[f64], unknowns: usize) -> bool {
    /// A quarter of the shortest window: fewer cannot outvote the rest.
    const RUN: usize = 64;
    let mut runs = measurements.chunk_by(|first, second| first == second);
    unknowns > 1 && runs.any(|run| run.len() >= RUN)
}
