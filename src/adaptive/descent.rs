//! Reshuffled passes of gated steps.

use super::Recoverable;
use super::gate::{Gate, distance_and_signal, quantile_level};
use super::metric::Metric;
use crate::engine::sweep;
use crate::linalg::{add_scaled, quantile, sampled_quantile};
use crate::pass::scan;
use crate::random::{self, Generator};
use crate::scalar::Element;

pub(super) struct Descent<'a, D: Recoverable> {
    data: &'a D,
    state: D::State,
    /// Samples, or blocks of an operator.
    order: Vec<usize>,
    /// Each sample's distance when it was last met.
    distances: Vec<f32>,
    /// For matrix entries, the samples in each row of the factors.
    members: Vec<Vec<u32>>,
    /// Q for each such row, so that a row which lags is not taken for a row of outliers.
    row_quantiles: Vec<f64>,
    quantile: f64,
    rank: usize,
    /// The residual relative to the signal during the last pass: about the relative error.
    pub level: f64,
}

impl<'a, D: Recoverable> Descent<'a, D> {
    pub fn new(data: &'a D) -> Self {
        let mut members = Vec::new();
        if let (Some(factors), Some(_)) = (data.factors(), data.factor_rows(0)) {
            members = vec![Vec::new(); factors.left + factors.right];
            for i in 0..data.count() {
                data.factor_rows(i)
                    .into_iter()
                    .flatten()
                    .for_each(|row| members[row].push(i as u32));
            }
        }
        Descent {
            data,
            state: data.state(),
            order: (0..data.layout().map_or(data.count(), |layout| layout.blocks)).collect(),
            distances: vec![f32::NAN; data.count()],
            row_quantiles: vec![0.0; members.len()],
            members,
            quantile: 0.0,
            rank: 1,
            level: f64::INFINITY,
        }
    }

    /// Measures the distances at a new point, in one pass.
    pub fn begin(&mut self, x: &[D::Number], rank: usize) {
        let [signal, informative] =
            scan(self.data, (x, None), &mut [], &mut self.distances, |visit, slot| {
                let (distance, signal) = distance_and_signal(visit.local);
                *slot = distance as f32;
                (0.0, [signal, f64::from(!distance.is_nan())])
            });
        self.rank = rank;
        self.update(signal / informative, 0.0);
    }

    pub fn pass(&mut self, x: &mut [D::Number], gate: Gate, rng: &mut Generator) {
        random::shuffle(rng, &mut self.order);
        if let Some(factors) = self.data.factors() {
            factors.balance(x);
        }
        let metric = Metric::at(self.data.factors(), x, self.level);
        let Self { data, state, order, distances, quantile, row_quantiles, .. } = self;
        let (mut signal, mut informative, quantile) = (0.0, 0usize, *quantile);
        let mut record = |i: usize, local| {
            let (distance, size) = distance_and_signal(local);
            distances[i] = distance as f32;
            (signal, informative) = (signal + size, informative + usize::from(!distance.is_nan()));
            distance
        };
        // The multiple of the gradient for a fraction of the step, given ⟨g, scaled g⟩.
        let multiple = |fraction: f64, value: f64, reach: f64| {
            if fraction > 0.0 && reach > 0.0 { -fraction * (value / reach) } else { 0.0 }
        };
        if metric.is_none() && row_quantiles.is_empty() {
            let mut rule = |i, local| {
                multiple(
                    gate.fraction(record(i, local), quantile),
                    local.value,
                    local.gradient_squared,
                )
            };
            if data.layout().is_none() {
                sweep(*data, state, order, x, |i, local| Some(rule(i, local)));
            } else {
                for &block in order.iter() {
                    data.scan_block(block, x, None, state, |i, local, _| rule(i, local));
                    data.add_block(state, x);
                }
            }
        } else {
            let rank = data.factors().map_or(1, |factors| factors.rank);
            let (mut gradient, mut scaled) = (vec![Element::of(0.0); x.len()], x.to_vec());
            for (at, &i) in order.iter().enumerate() {
                data.prefetch(&order[at..], x);
                let local = data.linearize(i, x, state);
                let distance = record(i, local);
                data.add_gradient(state, 1.0, &mut gradient);
                let Some(rows) = data.factor_rows(i) else {
                    metric.iter().for_each(|metric| metric.apply(&gradient, &mut scaled));
                    gradient.fill(Element::of(0.0));
                    add_scaled(
                        multiple(
                            gate.fraction(distance, quantile),
                            local.value,
                            data.dot_gradient(state, &scaled),
                        ),
                        &scaled,
                        x,
                    );
                    continue;
                };
                let rows = &rows[..if rows[0] == rows[1] { 1 } else { 2 }];
                for &row in rows {
                    let (gradient, scaled) =
                        (&mut gradient[row * rank..][..rank], &mut scaled[row * rank..][..rank]);
                    match &metric {
                        Some(metric) => metric.apply_row(row, gradient, scaled),
                        None => scaled.copy_from_slice(gradient),
                    }
                    gradient.fill(Element::of(0.0));
                }
                let reach = data.dot_gradient(state, &scaled);
                for &row in rows {
                    let multiple =
                        multiple(gate.fraction(distance, row_quantiles[row]), local.value, reach);
                    (row * rank..(row + 1) * rank).for_each(|j| x[j] += scaled[j].times(multiple));
                }
            }
        }
        self.update(signal / informative as f64, gate.cooling);
    }

    /// Sets the next pass's quantiles from the distances.
    fn update(&mut self, signal: f64, cooling: f64) {
        let count = self.distances.len();
        let level = quantile_level(self.data.freedom(self.rank), count);
        let measured = sampled_quantile(count, level, |i| f64::from(self.distances[i]));
        // For normal residuals, the quantile over the mean absolute value is about 1.6·level.
        self.level = measured / (1.6 * level * signal);
        self.quantile = measured.max(if cooling > 0.0 { cooling * self.quantile } else { 0.0 });
        let mut sample = Vec::new();
        for (members, row_quantile) in self.members.iter().zip(&mut self.row_quantiles) {
            sample.clear();
            sample.extend(
                members
                    .iter()
                    .map(|&i| f64::from(self.distances[i as usize]))
                    .filter(|d| !d.is_nan()),
            );
            let level = quantile_level(self.rank + 1, sample.len());
            *row_quantile = quantile(&mut sample, level).max(self.quantile);
        }
    }
}
