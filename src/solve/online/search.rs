//! Gated steps, which converge linearly for as long as the residuals are not noise.

use super::window::Window;
use crate::engine::quantile_rule::quantile_level;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;
use crate::solve::samples::{Gate, Scaled};

/// The level must fall by this factor within so many samples for each unknown, or so many windows.
const PROGRESS: f64 = 0.8;
const PATIENCE: usize = 16;
const FEWEST_WINDOWS: usize = 4;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Search {
    /// A low quantile of the last window's distances.
    pub level: f64,
    /// The distance within which a sample fits to the tolerance.
    pub bound: f64,
    /// The gate is never narrower than for this level, which falls by `cooling` in each window.
    heat: f64,
    cooling: f64,
    /// The level at the last progress, and the samples since.
    best: f64,
    idle: usize,
}

impl Search {
    /// The rule for a sample's multiple of its gradient.
    #[inline(always)]
    pub fn rule(&self, reject_outliers: bool) -> impl Fn(Local) -> f64 + Copy + use<> {
        let quantile =
            if reject_outliers { self.level.max(self.heat).max(self.bound) } else { 1e100 };
        #[inline(always)]
        move |local| Gate::STANDARD.multiple(Scaled::new(local), quantile)
    }

    #[inline(always)]
    pub fn fits(&self, local: &Local) -> bool {
        local.value.abs() <= self.bound * local.gradient_squared.sqrt()
    }

    /// Takes the level from a window, and says whether it has stopped falling.
    pub fn has_stalled_on(&mut self, window: &Window, reals: usize) -> bool {
        self.level = window.quantile(quantile_level(0, 1), |&local| Scaled::new(local).distance);
        self.heat *= self.cooling;
        self.idle += window.locals.len();
        if self.level < PROGRESS * self.best
            || self.best == 0.0
            || self.heat > self.level.max(self.bound)
        {
            self.best = self.level.max(f64::MIN_POSITIVE);
            self.idle = 0;
        }
        self.idle >= (PATIENCE * reals).max(FEWEST_WINDOWS * window.locals.len())
    }

    /// Counts progress afresh.
    pub fn restart(&mut self) {
        self.best = 0.0;
        self.idle = 0;
    }

    /// Opens the gate to samples at `distance`, and closes it by half in so many windows.
    pub fn reheat(&mut self, distance: f64, windows: f64) {
        self.heat = 0.5 * distance;
        self.cooling = (-windows.max(1.0).recip()).exp2();
        self.restart();
    }
}

impl Taped for Search {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.level, self.bound, self.heat, self.cooling, self.best, self.idle);
    }
}
