//! `solve`'s gated steps on matrix entries. Each row of the factors has its own quantile, so that a
//! row which lags is not taken for a row of outliers.

use super::{Factorization, Pca};
use crate::Real;
use crate::engine::quantile_rule::quantile_level;
use crate::linalg::quantile;
use crate::linalg::random::{self, Generator};
use crate::samples::Samples;
use crate::solve::samples::{Pass, Record, Steps, Typed, gradient_ratio};

/// Millions of tiny samples in a wholly random order would each miss the cache. They are taken in
/// short runs instead, and shuffled within a window of many runs.
const RUN: usize = 16;
const WINDOW: usize = 256 * RUN;
const MOST_FULLY_SHUFFLED: usize = 64 * WINDOW;

pub(super) struct EntrySteps<'s, 'a, T: Real> {
    typed: &'s Typed<Factorization<'a, T, Pca>>,
    /// The samples in each row of the factors.
    members: Vec<Vec<u32>>,
    quantiles: Vec<f64>,
    /// The samples in use, ascending, if they are too many to shuffle fully.
    ascending: Vec<u32>,
}

impl<'s, 'a, T: Real> EntrySteps<'s, 'a, T> {
    pub fn new(typed: &'s Typed<Factorization<'a, T, Pca>>) -> Self {
        let mut members = vec![Vec::new(); typed.data.shape.left + typed.data.shape.right];
        for i in 0..typed.data.count() {
            typed.data.rows(i).into_iter().for_each(|row| members[row].push(i as u32));
        }
        EntrySteps { typed, quantiles: vec![0.0; members.len()], members, ascending: Vec::new() }
    }
}

impl<T: Real> Steps for EntrySteps<'_, '_, T> {
    fn needs_measured(&self) -> usize {
        usize::MAX
    }

    fn prepare(
        &mut self,
        order: &mut [usize],
        (record, columns): (&Record, usize),
        rng: &mut Generator,
    ) {
        let mut sample = Vec::new();
        for (members, row_quantile) in self.members.iter().zip(&mut self.quantiles) {
            sample.clear();
            sample.extend(
                members.iter().map(|&i| record.distances[i as usize]).filter(|d| !d.is_nan()),
            );
            let level = quantile_level(columns + 1, sample.len());
            *row_quantile = quantile(&mut sample, level);
        }
        if order.len() < MOST_FULLY_SHUFFLED {
            return random::shuffle(rng, order);
        }
        if self.ascending.is_empty() {
            self.ascending.extend(order.iter().map(|&i| i as u32));
        }
        let mut runs: Vec<&[u32]> = self.ascending.chunks(RUN).collect();
        random::shuffle(rng, &mut runs);
        order.iter_mut().zip(runs.into_iter().flatten()).for_each(|(slot, &i)| *slot = i as usize);
        order.chunks_mut(WINDOW).for_each(|window| random::shuffle(rng, window));
    }

    /// A scaled step on each of an entry's two rows. The gradient in each row is the other row.
    fn take(&mut self, x: &mut [f64], units: &[usize], pass: &Pass<'_>, record: &mut Record) {
        let (data, rank) = (&self.typed.data, self.typed.data.shape.rank);
        let (mut state, mut tally) = (data.state(), record.tally);
        let mut scaled = [(); 2].map(|()| vec![T::zero(); rank]);
        self.typed.edit(x, |x| {
            for (at, &i) in units.iter().enumerate() {
                data.prefetch(&units[at..], x);
                let local = data.linearize(i, x, &mut state);
                let sample = tally.add(local, &mut record.distances[i]);
                let (rows, mut product) = (data.rows(i), 0.0);
                for (side, scaled) in scaled.iter_mut().enumerate() {
                    let gradient = &x[rows[1 - side] * rank..][..rank];
                    match pass.metric {
                        Some(metric) => metric.apply_row(rows[side], gradient, scaled),
                        None => scaled.copy_from_slice(gradient),
                    }
                    product += gradient
                        .iter()
                        .zip(&*scaled)
                        .map(|(g, &scaled)| g.inner(scaled))
                        .sum::<f64>();
                }
                // On a symmetric matrix's diagonal both moves land on one row.
                let ratio =
                    gradient_ratio(local, if rows[0] == rows[1] { 2.0 * product } else { product });
                for (row, scaled) in rows.into_iter().zip(&scaled) {
                    let multiple =
                        pass.gate.multiple(sample, self.quantiles[row].max(pass.quantile)) * ratio;
                    x[row * rank..]
                        .iter_mut()
                        .zip(scaled)
                        .for_each(|(x, scaled)| *x += scaled.times(multiple));
                }
            }
        });
        record.tally = tally;
    }
}
