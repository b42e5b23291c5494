//! Whether, in every direction, most of the fresh samples that see it fit. It takes one vector.
//!
//! A random probe z shrinks along the gradient of each sample that fits, and grows as much along that of
//! each that does not. So it vanishes if the fitting samples prevail everywhere, and otherwise turns to
//! a direction in which they do not. Votes are counted along it as it goes.

use crate::Scalar;
use crate::kernels::Aligned;
use crate::linalg::random;
use crate::linalg::scalar::{Element, reals_mut};
use crate::linalg::{add_scaled, inner, quantile};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;
use rand::RngExt;

/// ‖z‖² at which it has vanished. Its entries begin near one, so a direction that it should have kept
/// escapes about once in four hundred times, and a coordinate's never.
const VANISHED: f64 = 1e-5;
/// ‖z‖² at which it has grown with no votes against. Outliers then lean on one direction, as far-out
/// rows do, and it begins again without growing.
const SWOLLEN: f64 = 1e14;
/// A sample sees z if its squared cosine is this fraction of a random direction's.
const SEEN: f64 = 0.01;
/// The logarithms of the odds against chance at which a lead of misfits raises doubt, and is proof.
const DOUBT: f64 = 10.0;
const PROOF: f64 = 25.0;

#[derive(Clone)]
pub(super) struct Votes<S: Scalar> {
    pub probe: Aligned<S>,
    squared: f64,
    grows: bool,
    /// The factor along a fitting sample's gradient.
    factor: f64,
    /// The distances of the misfits that no fitting sample has answered.
    against: Vec<f64>,
    /// The logarithm of the odds that each of those adds.
    odds: f64,
    pub samples: u64,
    /// ‖z‖² and the samples when those last doubled.
    mark: f64,
    marked: u64,
    /// Whether z has stayed as it was since the doubling before: no sample sees it.
    pub is_unseen: bool,
    /// For each unknown, by how many the misfits that see it outnumber the fits. On rows that the whitening no longer
    /// suits z turns too slowly, and a group's own unknown is the likeliest to be outvoted.
    pub leads: Vec<f64>,
}

pub(super) enum Outcome {
    Open,
    Passed,
    /// With the typical distance of the samples that outvote the point.
    Outvoted(f64),
}

impl<S: Scalar> Default for Votes<S> {
    fn default() -> Self {
        let (probe, against) = Default::default();
        Votes {
            probe,
            squared: 0.0,
            grows: true,
            factor: 1.0,
            against,
            odds: 0.0,
            samples: 0,
            mark: 0.0,
            marked: 0,
            is_unseen: false,
            leads: Vec::new(),
        }
    }
}

impl<S: Scalar> Votes<S> {
    pub fn new(dim: usize, seed: u64) -> Self {
        let mut probe = Aligned::zeros(dim);
        let rng = &mut random::seeded(seed, 0x707e);
        let sign = |is_up: bool| if is_up { 1.0 } else { -1.0 };
        reals_mut(&mut probe)
            .fill_with(|| Element::of(sign(rng.random()) * rng.random_range(0.5..1.5)));
        Votes { probe, ..Self::default() }
    }

    /// Prepares for a window in which a fraction `share` of the samples will fit. No sample shrinks
    /// z by more than `most`. The problem's `symmetry` is no direction at all.
    pub fn prepare(&mut self, share: f64, most: f64, symmetry: Option<&[S]>) {
        // On dense rows z shrinks fastest at a factor of (misfits/fits)^¼.
        let factor = ((1.0 - share) / share).powf(0.25).clamp(0.5, 0.95);
        (self.factor, self.odds) = (factor.max(1.0 - most), -4.0 * factor.ln());
        if let Some(direction) =
            symmetry.filter(|direction| inner(direction, direction).is_normal())
        {
            add_scaled(
                -inner(direction, &self.probe) / inner(direction, direction),
                direction,
                &mut self.probe,
            );
        }
        self.squared = inner(&self.probe, &self.probe);
    }

    /// Counts a sample whose gradient has the product `along` with z. Returns the multiple of it to add to z.
    #[inline]
    pub fn cast(&mut self, local: Local, fits: bool, along: f64) -> f64 {
        if local.gradient_squared == 0.0 || self.lead() >= PROOF {
            return 0.0;
        }
        let ratio = along / local.gradient_squared;
        if ratio * along * (self.probe.len() * S::PARTS) as f64 > SEEN * self.squared {
            if fits {
                self.against.pop();
            } else {
                self.against.push(local.value.abs() / local.gradient_squared.sqrt());
            }
        }
        let grows = self.grows && self.squared < SWOLLEN;
        let factor = if fits {
            self.factor
        } else if grows {
            self.factor.recip()
        } else {
            1.0
        };
        self.squared += (factor * factor - 1.0) * ratio * along;
        (factor - 1.0) * ratio
    }

    /// Counts a sample on each unknown that its `gradient` sees.
    pub fn cast_on_axes(&mut self, gradient: &[S], fits: bool) {
        self.leads.resize(gradient.len(), 0.0);
        let vote = if fits { -1.0 } else { 1.0 };
        self.leads
            .iter_mut()
            .zip(gradient)
            .for_each(|(lead, entry)| *lead += if entry.is_zero() { 0.0 } else { vote });
    }

    /// Whether it could be a vote on a point of length `dim`.
    pub fn fits(&self, dim: usize) -> bool {
        self.probe.len() == dim && self.samples.max(self.marked) < u64::MAX / 4
    }

    fn lead(&self) -> f64 {
        self.odds * self.against.len() as f64
    }

    pub fn is_in_doubt(&self) -> bool {
        self.lead() >= DOUBT
    }

    /// Ends a window of `len` samples.
    pub fn count(&mut self, len: usize, seed: u64) -> Outcome {
        self.samples += len as u64;
        let on_axis = self.leads.iter().any(|lead| self.odds * lead >= PROOF);
        if self.lead() >= PROOF || on_axis {
            return Outcome::Outvoted(quantile(&mut self.against, 0.5));
        } else if self.squared <= VANISHED && !self.is_in_doubt() {
            return Outcome::Passed;
        } else if self.squared >= 0.01 * SWOLLEN && !self.is_in_doubt() {
            *self = Votes { grows: false, ..Self::new(self.probe.len(), seed) };
        } else if self.samples >= 2 * self.marked {
            self.is_unseen = (self.squared / self.mark - 1.0).abs() < 1e-3
                && self.samples > 100 * self.probe.len() as u64;
            self.mark = self.squared;
            self.marked = self.samples;
        }
        Outcome::Open
    }
}

impl<S: Scalar> Taped for Votes<S> {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.probe, self.squared, self.grows, self.factor, self.against, self.odds);
        pass!(tape: self.samples, self.mark, self.marked, self.is_unseen);
    }
}
