//! The latest fresh samples. Each was measured before the point stepped on it.

use crate::linalg::quantile;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;

#[derive(Clone, Debug, Default)]
pub(super) struct Window {
    /// Their gradients are whitened.
    pub locals: Vec<Local>,
    pub measurements: Vec<f64>,
}

impl Window {
    /// Enough for a quantile, and on a long point enough to pay for reading it.
    pub fn len_for(reals: usize) -> usize {
        (reals / 4).max(256)
    }

    /// A sample with no gradient says nothing of the point.
    pub fn informative(&self) -> impl Iterator<Item = &Local> + Clone {
        self.locals.iter().filter(|local| local.gradient_squared > 0.0)
    }

    pub fn quantile(&self, level: f64, of: impl Fn(&Local) -> f64) -> f64 {
        let mut values = Vec::with_capacity(self.locals.len());
        values.extend(self.informative().map(of));
        quantile(&mut values, level)
    }

    /// The fraction of the informative samples for which `holds`, if there are any.
    pub fn share(&self, holds: impl Fn(&Local) -> bool) -> Option<f64> {
        let add = |(all, some), local| (all + 1usize, some + usize::from(holds(local)));
        let (all, some) = self.informative().fold((0, 0), add);
        (all > 0).then(|| some as f64 / all as f64)
    }

    /// The median residual, and that of the best constant prediction.
    pub fn median_errors(&self) -> [f64; 2] {
        let mut values = self.measurements.clone();
        let centre = quantile(&mut values, 0.5);
        values.iter_mut().for_each(|value| *value = (*value - centre).abs());
        [self.quantile(0.5, |local| local.value.abs()), quantile(&mut values, 0.5)]
    }
}

impl Taped for Local {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.value, self.gradient_squared, self.prediction);
    }
}

impl Taped for Window {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.locals, self.measurements);
    }
}
