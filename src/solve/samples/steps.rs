//! What a gated descent asks of a problem.

use super::FactorMetric;
use super::search::gate::{Gate, Scaled};
use crate::linalg::random::{self, Generator};
use crate::samples::Local;

/// A problem's inner loop.
pub(crate) trait Steps {
    /// Takes a gated step for each listed sample, or block, and records its distance.
    fn take(&mut self, x: &mut [f64], units: &[usize], pass: &Pass<'_>, record: &mut Record);

    /// How many samples must be measured before the first pass.
    fn needs_measured(&self) -> usize {
        1024
    }

    /// Orders a pass, and learns what it can from the distances in the last.
    fn prepare(&mut self, order: &mut [usize], _: (&Record, usize), rng: &mut Generator) {
        random::shuffle(rng, order);
    }
}

/// What the steps are taken with.
pub(crate) struct Pass<'a> {
    pub gate: Gate,
    /// The gate's Q.
    pub quantile: f64,
    pub metric: Option<&'a FactorMetric>,
}

/// What a pass learns.
pub(crate) struct Record {
    /// Each sample's distance when it was last met.
    pub distances: Vec<f64>,
    pub tally: Tally,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub signal: f64,
    pub informative: usize,
}

impl Tally {
    #[inline(always)]
    pub fn add(&mut self, local: Local, distance: &mut f64) -> Scaled {
        let sample = Scaled::new(local);
        *distance = sample.distance;
        self.signal += sample.signal;
        self.informative += usize::from(!sample.distance.is_nan());
        sample
    }
}
