//! Entries sorted by line, once for each side, and a sweep over one side.
//!
//! A line's entries are then consecutive, and its own row of the factor stays in registers. Its
//! partners are gathered once, by column, so that the rest is vector code.

use super::entries::Entries;
use super::entries::Entry;
use super::line::{Rule, clipped, pulls};
use super::model::Model;
use crate::kernels::{axpy_each, dot_each, prefetch, vectorized};
use crate::linalg::parallel_map;
use std::ops::Range;

pub(super) struct Lines {
    /// Where each line's entries begin, and where its held-out ones do.
    starts: Vec<[usize; 2]>,
    pub partners: Vec<u32>,
    pub values: Vec<f64>,
    /// The roots of the weights; empty if those are all one.
    roots: Vec<f64>,
}

impl Lines {
    /// A counting sort. It leaves out the entries of weight zero.
    pub fn new(entries: &Entries<'_>, side: usize, is_held_out: &dyn Fn(&Entry) -> bool) -> Self {
        /// The entries whose places are fetched together, for each is far from the last.
        const BATCH: usize = 64;
        let all = || (0..entries.count).map(entries.get).filter(|entry| entry.weight > 0.0);
        let mut places = vec![[0; 2]; entries.shape[side] + 1];
        let mut count = 0;
        all().for_each(|entry| places[entry.at[side]][usize::from(is_held_out(&entry))] += 1);
        places.iter_mut().flatten().for_each(|place| (*place, count) = (count, count + *place));
        let roots = vec![0.0; if entries.is_weighted { count } else { 0 }];
        let mut lines = Lines {
            starts: places.clone(),
            partners: vec![0; count],
            values: vec![0.0; count],
            roots,
        };
        let mut waiting = all();
        let mut batch = Vec::with_capacity(BATCH);
        loop {
            batch.extend(waiting.by_ref().take(BATCH).map(|entry| {
                let place = &mut places[entry.at[side]][usize::from(is_held_out(&entry))];
                prefetch(lines.partners.as_ptr().wrapping_add(*place));
                prefetch(lines.values.as_ptr().wrapping_add(*place));
                (std::mem::replace(place, *place + 1), entry)
            }));
            if batch.is_empty() {
                break;
            }
            for (place, entry) in batch.drain(..) {
                lines.partners[place] = entry.at[1 - side] as u32;
                lines.values[place] = entry.value;
                lines.roots.get_mut(place).into_iter().for_each(|root| *root = entry.weight.sqrt());
            }
        }
        lines
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn of(&self, line: usize, holds_out: bool) -> Range<usize> {
        self.starts[line][0]..if holds_out {
            self.starts[line][1]
        } else {
            self.starts[line + 1][0]
        }
    }

    pub fn root(&self, at: usize) -> f64 {
        self.roots.get(at).copied().unwrap_or(1.0)
    }

    pub fn weight(&self, at: usize) -> f64 {
        self.root(at).powi(2)
    }

    /// One step of reweighted least squares on each line. The lines are independent, so the bits do
    /// not depend on how they are shared out.
    pub fn sweep(&self, side: usize, holds_out: bool, rule: &Rule, model: &mut Model) {
        /// The entries that one job takes, on average.
        const JOB: usize = 1 << 14;
        let width = model.width();
        let share = (JOB * self.len()).div_ceil(self.values.len().max(1));
        let [u, v] =
            model.sides.each_mut().map(|side| side.as_slice_mut().expect("it is row-major"));
        let (own, other) = if side == 0 { (u, &*v) } else { (v, &*u) };
        let jobs = (0..)
            .step_by(share)
            .zip(own.chunks_mut(share * width).zip(model.scales[side].chunks_mut(share)));
        parallel_map(
            jobs.collect(),
            |(first, (lines, scales)): (usize, (&mut [f64], &mut [f64]))| {
                let mut gram = vec![0.0; width * width];
                let mut step = vec![0.0; width];
                let mut room = Vec::new();
                for (index, (line, scale)) in
                    (first..).zip(lines.chunks_exact_mut(width).zip(scales))
                {
                    let entries = self.of(index, holds_out);
                    // Zeros fill the last vector, which spares each product a remainder.
                    let len = entries.len().next_multiple_of(4).max(4);
                    room.clear();
                    room.resize((width + 3) * len, 0.0);
                    let (columns, rest) = room.split_at_mut(width * len);
                    let (residuals, rest) = rest.split_at_mut(len);
                    let (pull, weighted) = rest.split_at_mut(len);
                    self.gather(entries.clone(), (other, width), columns, residuals);
                    step.iter_mut().zip(&*line).for_each(|(step, value)| *step = -value);
                    axpy_each(&step, columns, residuals);
                    let before = scale.max(rule.noise);
                    *scale = pulls(rule.psi_at(before), before, residuals, pull)
                        / entries.len().max(1) as f64;
                    // A line lags when its precise entries do, however many vague ones fit.
                    if let Some(roots) = self.roots.get(entries).filter(|roots| !roots.is_empty()) {
                        let sizes = roots
                            .iter()
                            .zip(&*residuals)
                            .map(|(root, &r)| root * root * clipped(r, before));
                        *scale =
                            sizes.sum::<f64>() / roots.iter().map(|root| root * root).sum::<f64>();
                    }
                    dot_each(columns, pull, &mut step);
                    weighted_gram(columns, [pull, residuals, weighted], &mut gram);
                    rule.prepare(&mut gram);
                    rule.step(&gram, &mut step, line);
                }
            },
        );
    }

    fn gather(
        &self,
        entries: Range<usize>,
        (other, width): (&[f64], usize),
        columns: &mut [f64],
        values: &mut [f64],
    ) {
        /// How many entries ahead a partner is asked for.
        const AHEAD: usize = 24;
        let len = values.len();
        for (j, at) in entries.enumerate() {
            let ahead = other.as_ptr().wrapping_add(
                self.partners.get(at + AHEAD).map_or(0, |&partner| partner as usize * width),
            );
            [ahead, ahead.wrapping_add(width - 1)].into_iter().for_each(prefetch);
            let partner = &other[self.partners[at] as usize * width..][..width];
            let root = self.root(at);
            partner.iter().enumerate().for_each(|(k, value)| columns[k * len + j] = root * value);
            values[j] = root * self.values[at];
        }
    }
}

/// The lower triangle of Σ (ψ/r)·partner·partnerᵀ. It uses up the pulls.
fn weighted_gram(
    columns: &[f64],
    [weights, residuals, weighted]: [&mut [f64]; 3],
    gram: &mut [f64],
) {
    let len = weights.len();
    let width = columns.len() / len;
    vectorized(
        #[inline(always)]
        || {
            weights
                .iter_mut()
                .zip(&*residuals)
                .for_each(|(pull, &r)| *pull = if r == 0.0 { 1.0 } else { *pull / r })
        },
    );
    for (k, column) in columns.chunks_exact(len).enumerate() {
        vectorized(
            #[inline(always)]
            || {
                weighted
                    .iter_mut()
                    .zip(column)
                    .zip(&*weights)
                    .for_each(|((out, value), weight)| *out = value * weight)
            },
        );
        dot_each(&columns[..(k + 1) * len], weighted, &mut gram[k * width..][..=k]);
    }
}
