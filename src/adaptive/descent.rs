//! Reshuffled passes of gated steps.

use super::Recoverable;
use super::gate::{Gate, Scaled, quantile_level};
use super::metric::Metric;
use crate::engine::sweep;
use crate::linalg::{add_scaled, inner, quantile, sampled_quantile};
use crate::pass;
use crate::problem::Local;
use crate::random::{self, Generator};
use crate::scalar::Element;

/// Enough samples to estimate a quantile.
const SHORTEST_STRETCH: usize = 256;

/// What a pass learns besides each sample's distance.
#[derive(Clone, Copy, Default)]
struct Tally {
    signal: f64,
    informative: usize,
    /// The quantile over the last stretch alone.
    latest: Option<f64>,
}

impl Tally {
    #[inline(always)]
    fn record(&mut self, local: Local, distance: &mut f64) -> Scaled {
        let sample = Scaled::new(local);
        *distance = sample.distance;
        self.signal += sample.signal;
        self.informative += usize::from(!sample.distance.is_nan());
        sample
    }
}

/// What turns a multiple of the gradient into one of the scaled gradient, given their product.
#[inline(always)]
fn stretch(local: Local, product: f64) -> f64 {
    if product > 0.0 { local.gradient_squared / product } else { 0.0 }
}

pub(super) struct Descent<'a, D: Recoverable> {
    data: &'a D,
    state: D::State,
    /// Samples, or blocks of an operator.
    order: Vec<usize>,
    /// Each sample's distance when it was last met.
    distances: Vec<f64>,
    /// For matrix entries, the samples in each row of the factors.
    members: Vec<Vec<u32>>,
    /// Q for each such row, so that a row which lags is not taken for a row of outliers.
    row_quantiles: Vec<f64>,
    quantile: f64,
    rank: usize,
    /// The residual relative to the signal late in the last pass: about the relative error.
    pub level: f64,
    /// The level that the point is expected to have after the pass.
    pub forecast: f64,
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
            distances: vec![f64::NAN; data.count()],
            row_quantiles: vec![0.0; members.len()],
            members,
            quantile: 0.0,
            rank: 1,
            level: f64::INFINITY,
            forecast: f64::INFINITY,
        }
    }

    /// Measures distances at a new point, and returns how many samples that read.
    pub fn begin(&mut self, x: &[D::Number], rank: usize) -> u64 {
        self.distances.fill(f64::NAN);
        let (wanted, mut tally) =
            (if self.members.is_empty() { 1024 } else { usize::MAX }, Tally::default());
        let samples = pass::glance(self.data, x, wanted, |i, local| {
            tally.record(local, &mut self.distances[i]);
        });
        self.rank = rank;
        self.update(tally, 0.0);
        samples
    }

    pub fn pass(&mut self, x: &mut [D::Number], gate: Gate, rng: &mut Generator) {
        self.reshuffle(rng);
        if let Some(factors) = self.data.factors() {
            factors.balance(x);
        }
        let tally = match Metric::at(self.data.factors(), x, self.level) {
            Some(metric) if self.members.is_empty() => self.scaled_pass(x, gate, &metric),
            metric if !self.members.is_empty() => self.entry_pass(x, gate, metric.as_ref()),
            _ => self.plain_pass(x, gate),
        };
        self.update(tally, gate.cooling);
    }

    /// The error can fall severalfold within a pass, so Q is lowered after each stretch of it.
    fn plain_pass(&mut self, x: &mut [D::Number], gate: Gate) -> Tally {
        let (data, distances, mut tally) = (self.data, &mut self.distances[..], Tally::default());
        let (freedom, unit) =
            (data.freedom(self.rank), data.layout().map_or(1, |layout| layout.block_len));
        let (level, mut quantile) = (quantile_level(freedom, data.count()), self.quantile);
        let stretches = (data.count() / (freedom / 2).max(SHORTEST_STRETCH)).clamp(1, 64);
        for stretch in self.order.chunks(self.order.len().div_ceil(stretches)) {
            let mut rule = |i: usize, local| {
                let sample = tally.record(local, &mut distances[i]);
                gate.length(sample.distance, quantile) * sample.downhill
            };
            if data.layout().is_none() {
                sweep(
                    data,
                    &mut self.state,
                    stretch,
                    x,
                    #[inline(always)]
                    |i, local| Some(rule(i, local)),
                );
            } else {
                for &block in stretch {
                    data.scan_block(block, x, None, &mut self.state, |i, local, _| rule(i, local));
                    data.add_block(&mut self.state, x);
                }
            }
            let latest = sampled_quantile(stretch.len() * unit, level, |k| {
                distances[stretch[k / unit] * unit + k % unit]
            });
            // Never raised: a stretch may be all outliers.
            quantile = if gate.cooling > 0.0 { quantile } else { latest.min(self.quantile) };
            tally.latest = Some(latest).filter(|_| stretches > 1);
        }
        tally
    }

    /// Steps along the preconditioned gradient, as far as changes the residual by the same amount.
    fn scaled_pass(&mut self, x: &mut [D::Number], gate: Gate, metric: &Metric) -> Tally {
        let (mut gradient, mut scaled, mut tally) = (x.to_vec(), x.to_vec(), Tally::default());
        for &i in &self.order {
            let local = self.data.linearize(i, x, &mut self.state);
            let sample = tally.record(local, &mut self.distances[i]);
            gradient.fill(Element::of(0.0));
            self.data.add_gradient(&self.state, 1.0, &mut gradient);
            metric.apply(&gradient, &mut scaled);
            let stretch = stretch(local, inner(&gradient, &scaled));
            add_scaled(
                gate.length(sample.distance, self.quantile) * sample.downhill * stretch,
                &scaled,
                x,
            );
        }
        tally
    }

    /// As `scaled_pass` on an entry's two rows of the factors, each gated by its own quantile. The
    /// gradient in each row is the other row.
    fn entry_pass(&mut self, x: &mut [D::Number], gate: Gate, metric: Option<&Metric>) -> Tally {
        let (data, rank, mut tally) = (self.data, x.len() / self.members.len(), Tally::default());
        let mut scaled = [(); 2].map(|()| x[..rank].to_vec());
        for (at, &i) in self.order.iter().enumerate() {
            data.prefetch(&self.order[at..], x);
            let local = data.linearize(i, x, &mut self.state);
            let sample = tally.record(local, &mut self.distances[i]);
            let (rows, mut product) = (data.factor_rows(i).unwrap_or_default(), 0.0);
            for (side, scaled) in scaled.iter_mut().enumerate() {
                let gradient = &x[rows[1 - side] * rank..][..rank];
                match metric {
                    Some(metric) => metric.apply_row(rows[side], gradient, scaled),
                    None => scaled.copy_from_slice(gradient),
                }
                product +=
                    gradient.iter().zip(&*scaled).map(|(g, &scaled)| g.inner(scaled)).sum::<f64>();
            }
            // On a symmetric matrix's diagonal both moves land on one row.
            let downhill = sample.downhill
                * stretch(local, if rows[0] == rows[1] { 2.0 * product } else { product });
            for (row, scaled) in rows.into_iter().zip(&scaled) {
                let multiple = gate.length(sample.distance, self.row_quantiles[row]) * downhill;
                x[row * rank..]
                    .iter_mut()
                    .zip(scaled)
                    .for_each(|(x, scaled)| *x += scaled.times(multiple));
            }
        }
        tally
    }

    /// Millions of tiny samples in a wholly random order would each miss the cache. They are taken
    /// in short runs instead, and shuffled within a window of many runs.
    fn reshuffle(&mut self, rng: &mut Generator) {
        const RUN: usize = 16;
        const WINDOW: usize = 256 * RUN;
        let count = self.order.len();
        if self.members.is_empty() || count < 64 * WINDOW {
            return random::shuffle(rng, &mut self.order);
        }
        let mut firsts: Vec<usize> = (0..count).step_by(RUN).collect();
        random::shuffle(rng, &mut firsts);
        self.order.clear();
        self.order.extend(firsts.into_iter().flat_map(|first| first..count.min(first + RUN)));
        self.order.chunks_mut(WINDOW).for_each(|window| random::shuffle(rng, window));
    }

    /// Sets the next pass's quantiles from the distances.
    fn update(&mut self, tally: Tally, cooling: f64) {
        let signal = tally.signal / tally.informative as f64;
        let count = self.distances.len();
        let level = quantile_level(self.data.freedom(self.rank), count);
        let whole = sampled_quantile(count, level, |i| self.distances[i]);
        let measured =
            tally.latest.filter(|&latest| latest > 0.0).map_or(whole, |latest| latest.min(whole));
        // For normal residuals, the quantile over the mean absolute value is about 1.6·level.
        let before = std::mem::replace(&mut self.level, measured / (1.6 * level * signal));
        // The level is an average over the time that it was measured in; the point is better by now.
        self.forecast = self.level
            * (self.level / before).min(1.0).powf(if tally.latest.is_some() { 0.1 } else { 0.5 });
        self.quantile = measured.max(if cooling > 0.0 { cooling * self.quantile } else { 0.0 });
        let mut sample = Vec::new();
        for (members, row_quantile) in self.members.iter().zip(&mut self.row_quantiles) {
            sample.clear();
            sample.extend(
                members.iter().map(|&i| self.distances[i as usize]).filter(|d| !d.is_nan()),
            );
            let level = quantile_level(self.rank + 1, sample.len());
            *row_quantile = quantile(&mut sample, level).max(self.quantile);
        }
    }
}
