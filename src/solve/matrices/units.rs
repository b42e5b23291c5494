//! Whether a matrix's columns are in units of their own.

use super::session::Session;
use crate::linalg::{quantile, spread};
use crate::solve::prediction::Prediction;

/// A matrix with more columns is not taken for a table.
const MOST_COLUMNS: usize = 2000;

/// From a sample of the entries. Both lists are empty if the matrix is too wide.
pub(super) struct Units {
    medians: Vec<f64>,
    /// The standard deviation, if the column is normal.
    spreads: Vec<f64>,
}

impl Units {
    pub fn of(session: &Session<'_, '_>) -> Self {
        const CELLS_EACH: usize = 100;
        /// The middle four fifths of normal numbers span so many deviations.
        const SPAN: f64 = 2.56;
        let len = Some(session.entries.shape[1]).filter(|&len| len <= MOST_COLUMNS).unwrap_or(0);
        let mut columns = vec![Vec::new(); len];
        let sample = spread(session.entries.count, CELLS_EACH * len)
            .filter(|_| len > 0)
            .map(session.entries.get);
        sample
            .filter(|entry| entry.weight > 0.0)
            .for_each(|entry| columns[entry.at[1]].push(entry.value));
        Units {
            medians: columns.iter_mut().map(|values| quantile(values, 0.5)).collect(),
            spreads: columns
                .iter_mut()
                .map(|values| (quantile(values, 0.9) - quantile(values, 0.1)) / SPAN)
                .collect(),
        }
    }

    pub fn may_be_of_table(&self) -> bool {
        self.spreads.len() >= 2
    }

    /// Whether some columns vary a few times as much as others. A video's frames do not.
    pub fn differ(&self) -> bool {
        let spreads = &mut self.spreads.clone();
        quantile(spreads, 1.0) > 2.5 * quantile(spreads, 0.1)
    }

    /// Whether they differ by more than a matrix in one unit makes them.
    pub fn differ_widely(&self) -> bool {
        let spreads =
            &mut Vec::from_iter(self.spreads.iter().copied().filter(|&spread| spread > 0.0));
        quantile(spreads, 1.0) > 30.0 * quantile(spreads, 0.25)
    }

    /// Whether these `residuals` of the held-out entries are clearly worse than the medians', each in its column's unit.
    pub fn lose_to_medians(&self, session: &Session<'_, '_>, residuals: &[f64]) -> bool {
        /// A few wild predictions must count, and an outlier costs both sides the same.
        const WILD: f64 = 20.0;
        let pairs = session
            .held_out
            .iter()
            .zip(residuals)
            .filter(|(entry, _)| self.spreads[entry.at[1]] > 0.0);
        let standardized = pairs.map(|(entry, residual)| {
            let misses = [residual / entry.weight.sqrt(), entry.value - self.medians[entry.at[1]]];
            let [own, trivial] =
                misses.map(|miss| (miss / self.spreads[entry.at[1]]).clamp(-WILD, WILD));
            (own, trivial)
        });
        let (own, trivial): (Vec<f64>, Vec<f64>) = standardized.collect();
        Prediction::of(&own, &trivial, false).share < -0.05
    }
}
