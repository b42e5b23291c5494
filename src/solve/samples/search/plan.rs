//! The restarts, as tables.

use super::gate::Gate;
use Start::{
    Central, Flat, Given, Grown, LeastAbsolute, Other, Propagated, Random, Spectral, Subsets,
    Thinned, Warm, Zero,
};
use Weighting::{Balanced, Counts, Trusting, Wary};

/// How far a spectral start believes large and zero measurements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Weighting {
    Balanced,
    /// For few measurements, none of which can be spared.
    Trusting,
    /// For many outliers.
    Wary,
    /// For photon counts, where a zero is information and no fault.
    Counts,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Start {
    Spectral(Weighting),
    /// The same from a random three quarters of the samples, so that no start repeats.
    Thinned(Weighting),
    /// Phase retrieval's expectation propagation, from a random point.
    Propagated,
    /// For a problem with two kinds of start, the one that its data did not suggest.
    Other,
    /// Factors built a column at a time, each from what the fitted ones leave over. That finds
    /// columns too weak to show in a spectral start, and adds none once the fit is exact.
    Grown(Weighting, bool),
    /// All ones: a spectral start is blind where each measurement sees a small part of the signal.
    Flat,
    Random,
    Zero,
    Warm,
    /// Where the problem's own search ended.
    Searched,
    /// The user's own, moved at random so far that the residuals change by this multiple of their size.
    Given(f64),
    /// Regression's S-estimate, from exact fits of small subsets.
    Subsets,
    /// Regression's least absolute deviations.
    LeastAbsolute,
    /// The same without the rows that are far out in a column.
    Central,
}

impl Start {
    pub fn is_random(self) -> bool {
        matches!(self, Thinned(_) | Grown(_, true) | Propagated | Random)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Attempt {
    pub start: Start,
    /// First an ungated descent on Huber's loss, whose kink is this multiple of the mean residual.
    pub smoothing: Option<f64>,
    /// Then a gated one.
    pub gate: Option<Gate>,
    /// Whether its end is good for nothing but an exact fit.
    pub exact_only: bool,
}

/// Nearly least squares, which has the fewest local minima. It bears a tenth of gross outliers.
const SQUARES: f64 = 10.0;
/// It bears a third, and does not mistake the ones among mostly zero counts for them.
const HUBER: f64 = 3.0;
/// Its kink shrinks until the loss is the absolute one.
const ABSOLUTE: f64 = 1.5;

const fn plain(start: Start) -> Attempt {
    Attempt { start, smoothing: None, gate: None, exact_only: false }
}

const fn gated(start: Start, gate: Gate) -> Attempt {
    Attempt { gate: Some(gate), ..plain(start) }
}

const fn smooth(start: Start, width: f64) -> Attempt {
    Attempt { smoothing: Some(width), ..plain(start) }
}

/// The convex loss leaves no group of measurements behind, and the gate then finishes exactly.
const fn both(start: Start) -> Attempt {
    Attempt { gate: Some(Gate::STANDARD), ..smooth(start, ABSOLUTE) }
}

pub(crate) const VECTORS: &[Attempt] = &[
    gated(Spectral(Balanced), Gate::FIRST),
    gated(Spectral(Trusting), Gate::LAX),
    gated(Spectral(Wary), Gate::STRICT),
    smooth(Spectral(Counts), HUBER),
    gated(Thinned(Balanced), Gate::ANNEALED),
    smooth(Flat, SQUARES),
    smooth(Thinned(Counts), HUBER),
    gated(Other, Gate::STANDARD),
    both(Random),
    gated(Thinned(Wary), Gate::LAX),
    gated(Thinned(Balanced), Gate::STRICT),
    smooth(Random, SQUARES),
    gated(Thinned(Trusting), Gate::ANNEALED),
    gated(Thinned(Wary), Gate::STANDARD),
    gated(Thinned(Trusting), Gate::STRICT),
    both(Random),
    gated(Thinned(Wary), Gate::ANNEALED),
    gated(Thinned(Balanced), Gate::STANDARD),
    gated(Thinned(Trusting), Gate::LAX),
    gated(Thinned(Balanced), Gate::ANNEALED),
];

/// Phase retrieval.
pub(crate) const INTENSITIES: &[Attempt] = &[
    gated(Spectral(Balanced), Gate::FIRST),
    gated(Propagated, Gate::STRICT),
    gated(Flat, Gate::FIRST),
    smooth(Flat, SQUARES),
    smooth(Spectral(Counts), HUBER),
    gated(Spectral(Trusting), Gate::LAX),
    gated(Spectral(Wary), Gate::STRICT),
    gated(Propagated, Gate::STANDARD),
    gated(Thinned(Balanced), Gate::ANNEALED),
    smooth(Thinned(Counts), HUBER),
    gated(Other, Gate::STANDARD),
    gated(Propagated, Gate::STRICT),
    both(Random),
    gated(Propagated, Gate::LAX),
    smooth(Random, SQUARES),
    gated(Thinned(Trusting), Gate::ANNEALED),
    gated(Propagated, Gate::STANDARD),
    both(Random),
];
/// What comes first where random-like measurements are few, so that a spectral start is slow or blind.
pub(crate) const THIN: Attempt = gated(Propagated, Gate::FIRST);

/// Counts of a few photons, whose zeros a gate would take for the truth.
pub(crate) const LOW_COUNTS: &[Attempt] = &[
    smooth(Spectral(Counts), HUBER),
    smooth(Thinned(Counts), HUBER),
    gated(Spectral(Balanced), Gate::FIRST),
    smooth(Flat, SQUARES),
    gated(Spectral(Trusting), Gate::LAX),
    smooth(Thinned(Counts), SQUARES),
    both(Random),
    smooth(Thinned(Counts), HUBER),
    gated(Other, Gate::STANDARD),
    smooth(Random, SQUARES),
    gated(Thinned(Balanced), Gate::ANNEALED),
    smooth(Random, HUBER),
    gated(Thinned(Wary), Gate::STRICT),
    both(Thinned(Counts)),
];

pub(crate) const LOW_RANK: &[Attempt] = &[
    gated(Spectral(Balanced), Gate::FIRST),
    gated(Grown(Balanced, false), Gate::FIRST),
    both(Spectral(Trusting)),
    gated(Grown(Wary, false), Gate::LAX),
    smooth(Spectral(Counts), HUBER),
    gated(Thinned(Balanced), Gate::ANNEALED),
    gated(Grown(Balanced, true), Gate::ANNEALED),
    smooth(Random, SQUARES),
    gated(Grown(Trusting, true), Gate::STANDARD),
    both(Random),
    gated(Thinned(Balanced), Gate::STRICT),
    gated(Grown(Balanced, true), Gate::STRICT),
    smooth(Thinned(Counts), HUBER),
    both(Random),
    gated(Thinned(Wary), Gate::LAX),
];

/// A user's residuals. The first three attempts leave the start as it is.
pub(crate) const FROM_GIVEN: &[Attempt] = &[
    gated(Given(0.0), Gate::FIRST),
    smooth(Given(0.0), HUBER),
    both(Given(0.0)),
    smooth(Given(0.3), HUBER),
    gated(Given(1.0), Gate::LAX),
    gated(Given(0.0), Gate::ANNEALED),
    both(Given(2.0)),
    gated(Given(1.0), Gate::STRICT),
    smooth(Given(4.0), SQUARES),
    gated(Given(8.0), Gate::LAX),
];

/// Regression with few coefficients.
pub(crate) const SUBSETS: &[Attempt] = &[
    Attempt { exact_only: true, ..gated(Zero, Gate::BRIEF) },
    plain(Subsets),
    plain(LeastAbsolute),
];
/// The same with so many rows that a sample of them is the better search.
pub(crate) const SAMPLED_SUBSETS: &[Attempt] = &[plain(Subsets), plain(LeastAbsolute)];
/// What is left if the fit of a sample of the rows fails on them all.
pub(crate) const AFTER_A_SAMPLE: &[Attempt] = &[plain(LeastAbsolute)];
/// Regression with many coefficients, where no subset is free of outliers.
pub(crate) const MANY_COEFFICIENTS: &[Attempt] = &[
    gated(Zero, Gate::FIRST),
    plain(LeastAbsolute),
    gated(Zero, Gate::STRICT),
    gated(Zero, Gate::ANNEALED),
];
/// The same where some rows are far out in a column.
pub(crate) const FAR_OUT_ROWS: &[Attempt] = &[
    gated(Zero, Gate::FIRST),
    plain(Central),
    plain(LeastAbsolute),
    gated(Zero, Gate::STRICT),
    gated(Zero, Gate::ANNEALED),
];
/// Regression that rejects nothing.
pub(crate) const CONVEX: &[Attempt] = &[plain(Zero)];

pub(crate) const DUE_WARM: Attempt = plain(Warm);
pub(crate) const SEARCHED: Attempt = plain(Start::Searched);

/// A warm start comes first. It returns in other ways, since cold starts may never get there and
/// a noise floor needs a second witness.
pub(crate) fn with_warm_start(plan: &[Attempt], is_linear: bool) -> Vec<Attempt> {
    let first = Attempt { exact_only: is_linear, ..gated(Warm, Gate::FIRST) };
    let mut attempts = [&[first], plan].concat();
    for (at, attempt) in
        [(3, smooth(Warm, HUBER)), (4, gated(Warm, Gate::ANNEALED)), (7, gated(Warm, Gate::STRICT))]
    {
        attempts.insert(at.min(attempts.len()), Attempt { exact_only: is_linear, ..attempt });
    }
    // A linear problem's noisy fit comes from its own starts, unless the user's leads to a tighter one.
    attempts.splice(2.min(attempts.len())..2.min(attempts.len()), is_linear.then_some(DUE_WARM));
    attempts
}
