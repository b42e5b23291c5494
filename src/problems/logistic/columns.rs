//! The working set's copy of a feature.

use super::features::Entries;
use crate::kernels::vectorized;
use crate::linalg::{add_scaled, parallel_map, part_len, power_of_two_near, quantile, spread};
use crate::samples::regularizer::{Penalty, soft_threshold};

/// The sums that run side by side, so that the loops vectorize.
const LANES: usize = 32;

/// A feature times the samples' signs, scaled to order one so that no magnitude can overflow, with
/// its weight and penalty in the same units.
pub(super) struct Column {
    /// The feature's number; the number of features for the intercept.
    pub feature: usize,
    /// Empty if it has a value for every sample.
    rows: Vec<u32>,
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
            rows.extend(rows.len() as u32..values.len() as u32);
            (rows, values) =
                rows.into_iter().zip(values).filter(|&(i, _)| shares[i as usize] > 0.0).unzip();
        } else if values.len() == signs.len() {
            rows = Vec::new();
        }
        let centre = if may_centre && values.len() == weighted { centre_of(&values) } else { 0.0 };
        let unit = power_of_two_near(extreme(&values, |value| (value - centre).abs()));
        let inverse = unit.recip();
        vectorized(
            #[inline(always)]
            || match rows.is_empty() {
                true => values
                    .iter_mut()
                    .zip(signs)
                    .for_each(|(value, sign)| *value = (*value - centre) * (sign * inverse)),
                false => values.iter_mut().zip(&rows).for_each(|(value, &i)| {
                    *value = (*value - centre) * (signs[i as usize] * inverse)
                }),
            },
        );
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

    /// Each value with its row.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        self.values
            .iter()
            .enumerate()
            .map(|(at, &value)| (self.rows.get(at).map_or(at, |&i| i as usize), value))
    }

    /// Σ term(value, the sample's item), in chains that do not wait for each other.
    #[inline(always)]
    pub fn sum<Item: Copy>(&self, per_sample: &[Item], term: impl Fn(f64, Item) -> f64) -> f64 {
        if self.rows.is_empty() {
            let (values, last_values) = self.values.as_chunks::<LANES>();
            let (items, last_items) = per_sample[..self.values.len()].as_chunks::<LANES>();
            let sums = vectorized(
                #[inline(always)]
                || {
                    let mut sums = [0.0; LANES];
                    for (values, items) in values.iter().zip(items) {
                        for k in 0..LANES {
                            sums[k] += term(values[k], items[k]);
                        }
                    }
                    sums
                },
            );
            return sums.iter().sum::<f64>()
                + last_values
                    .iter()
                    .zip(last_items)
                    .map(|(&value, &item)| term(value, item))
                    .sum::<f64>();
        }
        let (rows, last_rows) = self.rows.as_chunks::<4>();
        let (values, last_values) = self.values.as_chunks::<4>();
        let mut sums = [0.0; 4];
        for (rows, values) in rows.iter().zip(values) {
            (0..4).for_each(|k| sums[k] += term(values[k], per_sample[rows[k] as usize]));
        }
        sums.iter().sum::<f64>()
            + last_rows
                .iter()
                .zip(last_values)
                .map(|(&i, &value)| term(value, per_sample[i as usize]))
                .sum::<f64>()
    }

    #[inline]
    pub fn dot(&self, per_sample: &[f64]) -> f64 {
        self.sum(per_sample, |value, item| value * item)
    }

    /// Shows `change` each value with its sample's item.
    #[inline(always)]
    pub fn for_each<Item>(&self, per_sample: &mut [Item], change: impl Fn(f64, &mut Item)) {
        if self.rows.is_empty() {
            vectorized(
                #[inline(always)]
                || {
                    self.values
                        .iter()
                        .zip(per_sample)
                        .for_each(|(&value, item)| change(value, item))
                },
            );
        } else {
            self.rows
                .iter()
                .zip(&self.values)
                .for_each(|(&i, &value)| change(value, &mut per_sample[i as usize]));
        }
    }

    /// per_sample += t·column.
    #[inline]
    pub fn add_to(&self, t: f64, per_sample: &mut [f64]) {
        if t != 0.0 {
            self.for_each(per_sample, |value, item| *item += t * value);
        }
    }

    /// How many of its entries the samples before number i have, if it lists its rows.
    pub fn entries_before(&self, i: u32) -> usize {
        self.rows.partition_point(|&row| row < i)
    }

    /// Writes the values of the `chosen` samples, times their factors, to their places in `dense`. `places` has the same for every
    /// sample, with a spare place for the others. `done` counts the entries that earlier samples had.
    pub fn scatter(
        &self,
        chosen: &[u32],
        places: &[(usize, f64)],
        done: &mut usize,
        dense: &mut [f64],
    ) {
        if self.rows.is_empty() {
            for (&i, out) in chosen.iter().zip(dense).filter(|_| !self.values.is_empty()) {
                *out = self.values[i as usize] * places[i as usize].1;
            }
            return;
        }
        let from = *done;
        *done += self.rows[from..].partition_point(|i| Some(i) <= chosen.last());
        for (&i, value) in self.rows[from..*done].iter().zip(&self.values[from..]) {
            let (place, factor) = places[i as usize];
            dense[place] = value * factor;
        }
    }
}

/// A number for each column, on all threads.
pub(super) fn map_columns(columns: &[&Column], number: impl Fn(&Column) -> f64 + Sync) -> Vec<f64> {
    let entries: usize = columns.iter().map(|column| column.values.len()).sum();
    let len = part_len(columns.len(), entries / columns.len().max(1), 1);
    parallel_map(columns.chunks(len).collect(), |part| {
        Vec::from_iter(part.iter().map(|column| number(column)))
    })
    .concat()
}

/// per_sample += Σ t·column. Dense columns are added to a stretch of the samples at a time, which then stays in cache.
pub(super) fn add_columns(terms: &[(f64, &Column)], per_sample: &mut [f64]) {
    const STRETCH: usize = 16_384;
    let is_dense = |column: &Column| column.values.len() == per_sample.len();
    let (dense, sparse): (Vec<&(f64, &Column)>, Vec<_>) =
        terms.iter().filter(|(t, _)| *t != 0.0).partition(|(_, column)| is_dense(column));
    sparse.into_iter().for_each(|&(t, column)| column.add_to(t, per_sample));
    parallel_map(
        (0..).step_by(STRETCH).zip(per_sample.chunks_mut(STRETCH)).collect(),
        |(first, sums): (usize, &mut [f64])| {
            for &&(t, column) in &dense {
                add_scaled(t, &column.values[first..][..sums.len()], sums);
            }
        },
    );
}

/// The largest `size` of a value, or zero.
#[inline(always)]
fn extreme(values: &[f64], size: impl Fn(f64) -> f64) -> f64 {
    let greater = |most: f64, value: &f64| if size(*value) > most { size(*value) } else { most };
    let (whole, rest) = values.as_chunks::<LANES>();
    let lanes = vectorized(
        #[inline(always)]
        || {
            let mut lanes = [0.0; LANES];
            for values in whole {
                for k in 0..LANES {
                    lanes[k] = greater(lanes[k], &values[k]);
                }
            }
            lanes
        },
    );
    rest.iter().fold(lanes.into_iter().fold(0.0, f64::max), greater)
}

/// The median, which a few fill values cannot move. If they are most of the column, subtracting one
/// would round the real values away, and the centre is zero.
fn centre_of(values: &[f64]) -> f64 {
    /// The least value keeps nine digits.
    const MOST_RATIO: f64 = 4e6;
    let median = quantile(&mut Vec::from_iter(spread(values.len(), 63).map(|i| values[i])), 0.5);
    if extreme(values, |value| median.abs() - MOST_RATIO * value.abs()) == 0.0 {
        median
    } else {
        0.0
    }
}
