//! Reshuffled passes of gated steps.

use super::gate::Gate;
use crate::engine::quantile_rule::quantile_level_for;
use crate::linalg::{all_finite, sampled_quantile};
use crate::solve::samples::session::Session;
use crate::solve::samples::steps::{Pass, Record, Steps, Tally};

/// Enough samples to estimate a quantile.
const SHORTEST_SEGMENT: usize = 256;
const MOST_SEGMENTS: usize = 64;
/// The factor by which the level must fall to count as progress.
const PROGRESS: f64 = 0.7;
/// Two descents that stall on the same noise have levels within this factor.
const SAME_LEVEL: f64 = 2.0;
/// For normal residuals, a low quantile over the mean absolute value is this times its level.
const NORMAL_QUANTILE_SLOPE: f64 = 1.6;

pub(super) struct Descent<'a> {
    steps: Box<dyn Steps + 'a>,
    /// Samples, or blocks of an operator.
    order: Vec<usize>,
    record: Record,
    columns: usize,
    /// The level of the quantile that Q is, and Q itself.
    quantile_level: f64,
    quantile: f64,
    /// The residual relative to the signal late in the last pass: about the relative error.
    pub level: f64,
    /// The level that the point is expected to have after the pass.
    forecast: f64,
}

impl<'a> Descent<'a> {
    /// Measures the distances at x, of whose columns so many are filled.
    pub fn new(session: &mut Session<'a, '_>, x: &[f64], columns: usize) -> Self {
        let form = session.problem.search_form;
        let shape = session.shape;
        let steps = form.steps(session.weights.as_deref());
        let mut record = Record { distances: vec![f64::NAN; shape.count], tally: Tally::default() };
        session.subsample(form, x, steps.needs_measured(), &mut |i, local| {
            record.tally.add(local, &mut record.distances[i]);
        });
        let is_used = |&unit: &usize| {
            (0..shape.block_len).any(|j| session.weight(unit * shape.block_len + j) > 0.0)
        };
        let freedom = session.problem.geometry.freedom(shape.unknowns, columns);
        let mut descent = Descent {
            steps,
            order: (0..shape.count / shape.block_len).filter(is_used).collect(),
            record,
            columns,
            quantile_level: quantile_level_for(
                session.settings.least_inlier_share,
                freedom,
                session.unmasked(),
            ),
            quantile: 0.0,
            level: f64::INFINITY,
            forecast: f64::INFINITY,
        };
        descent.update(None, 0.0);
        descent
    }

    /// Takes passes until the level is forecast to meet `target`, and says whether it got there. It
    /// gives up when progress ends, and at once if that is at the level `enough`.
    pub fn run(
        &mut self,
        session: &mut Session<'_, '_>,
        x: &mut [f64],
        gate: Gate,
        (target, enough): (f64, f64),
    ) -> bool {
        let mut record = f64::INFINITY;
        let mut idle = 0;
        let mut previous = x.to_vec();
        while !session.run.has_ended() && idle < gate.patience {
            previous.copy_from_slice(x);
            self.pass(session, x, gate);
            session.run.spend(1);
            if !all_finite(x) {
                x.copy_from_slice(&previous);
                break;
            }
            session.report(x, self.level);
            if self.forecast <= target {
                return true;
            }
            (record, idle) =
                if self.level < PROGRESS * record { (self.level, 0) } else { (record, idle + 1) };
            if idle > 2 && (enough / SAME_LEVEL..enough * SAME_LEVEL).contains(&self.level) {
                break;
            }
        }
        false
    }

    /// The error can fall severalfold within a pass, so Q is lowered after each segment of it.
    fn pass(&mut self, session: &mut Session<'_, '_>, x: &mut [f64], gate: Gate) {
        let geometry = session.problem.geometry;
        let shape = session.shape;
        self.steps.prepare(&mut self.order, (&self.record, self.columns), &mut session.rng);
        geometry.balance(x);
        let metric = geometry.metric(x, self.level, shape.precision);
        let mut pass = Pass { gate, quantile: self.quantile, metric: metric.as_ref() };
        let shortest = (geometry.freedom(shape.unknowns, self.columns) / 2).max(SHORTEST_SEGMENT);
        // The weak columns of a factor lag within a pass, and must not be shut out for it.
        let segments = if metric.is_some() || geometry.entries().is_some() {
            1
        } else {
            (shape.count / shortest).clamp(1, MOST_SEGMENTS)
        };
        let unit = shape.block_len;
        let mut latest = None;
        self.record.tally = Tally::default();
        for segment in self.order.chunks(self.order.len().div_ceil(segments).max(1)) {
            if session.run.is_stopped() {
                break;
            }
            self.steps.take(x, segment, &pass, &mut self.record);
            session.project(x);
            let distance = |k: usize| self.record.distances[segment[k / unit] * unit + k % unit];
            latest = (segments > 1)
                .then(|| sampled_quantile(segment.len() * unit, self.quantile_level, distance));
            // Never raised: a segment may be all outliers.
            if let Some(latest) = latest.filter(|_| gate.cooling == 0.0) {
                pass.quantile = latest.min(self.quantile);
            }
        }
        self.update(latest, gate.cooling);
    }

    /// Sets the next pass's Q from the distances, and from the last segment's quantile if it had one.
    fn update(&mut self, latest: Option<f64>, cooling: f64) {
        let Record { distances, tally } = &self.record;
        let whole = sampled_quantile(distances.len(), self.quantile_level, |i| distances[i]);
        let measured =
            latest.filter(|&latest| latest > 0.0).map_or(whole, |latest| latest.min(whole));
        let signal = tally.signal / tally.informative as f64;
        let level = if measured == 0.0 {
            0.0
        } else {
            measured / (NORMAL_QUANTILE_SLOPE * self.quantile_level * signal)
        };
        let before = std::mem::replace(&mut self.level, level);
        // The level is an average over the time that it was measured in; the point is better by now.
        let passes_since = if latest.is_some() { 0.1 } else { 0.5 };
        self.forecast = level * (level / before).min(1.0).powf(passes_since);
        self.quantile = measured.max(if cooling > 0.0 { cooling * self.quantile } else { 0.0 });
    }
}
