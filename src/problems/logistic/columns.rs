//! The working set's copy of a feature.

use super::features::Entries;
use crate::linalg::spread;
use crate::linalg::{max_abs, power_of_two_near, quantile};
use crate::samples::regularizer::{Penalty, soft_threshold};

/// A feature times the samples' signs, scaled to order one so that no magnitude can overflow, with
/// its weight and penalty in the same units.
pub(super) struct Column {
    /// The feature's number; the number of features for the intercept.
    pub feature: usize,
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
    pub unit: f64,
    /// What was subtracted, which the intercept makes up for.
    pub centre: f64,
    pub l1: f64,
    pub l2: f64,
    pub weight: f64,
}

impl Column {
    /// Rows of weight zero are left out. A column without zeros is centred if `may_centre`, lest a
    /// large offset hide it behind the intercept.
    pub fn new(
        feature: usize,
        Entries { mut rows, mut values }: Entries,
        (signs, shares): (&[f64], &[f64]),
        (may_centre, weighted): (bool, usize),
    ) -> Self {
        if weighted < signs.len() {
            (rows, values) =
                rows.into_iter().zip(values).filter(|&(i, _)| shares[i as usize] > 0.0).unzip();
        }
        let centre = if may_centre && rows.len() == weighted { centre_of(&values) } else { 0.0 };
        values.iter_mut().for_each(|value| *value -= centre);
        let unit = power_of_two_near(max_abs(&values));
        let inverse = unit.recip();
        values.iter_mut().zip(&rows).for_each(|(value, &i)| *value *= signs[i as usize] * inverse);
        Column { feature, rows, values, unit, centre, l1: 0.0, l2: 0.0, weight: 0.0 }
    }

    pub fn set_penalty(&mut self, penalty: Penalty) {
        self.l1 = (penalty.l1 / self.unit).min(f64::MAX);
        self.l2 = (penalty.l2 / self.unit / self.unit).min(f64::MAX);
    }

    pub fn penalty_at(&self, weight: f64) -> f64 {
        self.l1 * weight.abs() + 0.5 * self.l2 * weight * weight
    }

    /// The weight that minimizes the penalty plus the parabola with this slope and curvature at `weight`.
    #[inline]
    pub fn best_weight(&self, weight: f64, slope: f64, curvature: f64) -> f64 {
        let best = soft_threshold(curvature * weight - slope, self.l1) / (curvature + self.l2);
        if best.is_finite() { best } else { weight }
    }

    /// Σ term(row, value), in four chains that do not wait for each other.
    #[inline(always)]
    pub fn sum(&self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let ((rows, last_rows), (values, last_values)) =
            (self.rows.as_chunks::<4>(), self.values.as_chunks::<4>());
        let mut sums = [0.0; 4];
        for (rows, values) in rows.iter().zip(values) {
            (0..4).for_each(|k| sums[k] += term(rows[k] as usize, values[k]));
        }
        sums.iter().sum::<f64>()
            + last_rows
                .iter()
                .zip(last_values)
                .map(|(&i, &value)| term(i as usize, value))
                .sum::<f64>()
    }

    #[inline]
    pub fn dot(&self, per_sample: &[f64]) -> f64 {
        self.sum(|i, value| value * per_sample[i])
    }

    /// per_sample += t·column.
    #[inline]
    pub fn add_to(&self, t: f64, per_sample: &mut [f64]) {
        if t != 0.0 {
            self.rows
                .iter()
                .zip(&self.values)
                .for_each(|(&i, value)| per_sample[i as usize] += t * value);
        }
    }
}

/// The median, which a few fill values cannot move. If they are most of the column, subtracting one
/// would round the real values away, and the centre is zero.
fn centre_of(values: &[f64]) -> f64 {
    /// The least value keeps nine digits.
    const MOST_RATIO: f64 = 4e6;
    let median = quantile(&mut Vec::from_iter(spread(values.len(), 63).map(|i| values[i])), 0.5);
    if values.iter().all(|value| median.abs() <= MOST_RATIO * value.abs()) { median } else { 0.0 }
}
