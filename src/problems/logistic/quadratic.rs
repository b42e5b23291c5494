//! The proximal Newton subproblem: the penalty plus the loss's second-order model.

use super::columns::{Column, add_columns, map_columns};
use crate::kernels::{Aligned, add_gram};
use crate::linalg::random::{self, Generator};
use crate::linalg::{Cholesky, add_scaled, part_len, sum_parts};

/// The model at the columns' present weights.
pub(super) struct Quadratic<'a> {
    pub columns: Vec<&'a Column>,
    /// Whether the first column is the intercept.
    pub has_intercept: bool,
    pub gradient: Vec<f64>,
    /// The loss's second derivative in each sample's margin.
    pub curvatures: &'a [f64],
}

impl Quadratic<'_> {
    /// Returns the minimizing weights, and writes the change in each margin to `changes`.
    /// `effort` is 1 for a cheap, rough answer and is raised for a better one.
    pub fn minimize(&self, effort: f64, changes: &mut [f64], rng: &mut Generator) -> Vec<f64> {
        let size = self.columns.len() as f64;
        let entries = self.columns.iter().map(|column| column.values.len()).sum::<usize>() as f64;
        let diagonal = map_columns(&self.columns, |column| {
            column.sum(self.curvatures, |value, curvature| value * value * curvature)
        });
        changes.fill(0.0);
        // A dense Hessian pays while it costs no more than some sweeps over the sparse columns.
        if size > 2048.0 || size.powi(3) > (1e6 + 100.0 * entries) * effort {
            return self.by_columns(&diagonal, effort, changes, rng);
        }
        // As many rows as cost about a sweep, but no more than give the matrix to a few percent.
        let rows =
            effort * (30.0 * entries / (size * size)).min(400.0 * size).max(6.0 * size).max(256.0);
        let weights = self.by_hessian(&self.hessian(&diagonal, rows));
        let moves = self
            .columns
            .iter()
            .zip(&weights)
            .map(|(&column, weight)| (weight - column.weight, column));
        add_columns(&Vec::from_iter(moves), changes);
        weights
    }

    /// From about `wanted` samples drawn in proportion to their curvature, which near the optimum
    /// sits on the few samples close to the boundary.
    fn hessian(&self, diagonal: &[f64], wanted: f64) -> Vec<f64> {
        const BLOCK: usize = 256;
        const STRIDE: usize = BLOCK + 8;
        let (size, count) = (self.columns.len(), self.curvatures.len());
        let least = if wanted >= 4.0 * count as f64 {
            0.0
        } else {
            self.curvatures.iter().sum::<f64>() / wanted
        };
        // Each sample's place in its block and its weight's root; the unchosen write to a spare place.
        let mut places = Vec::with_capacity(count);
        let mut chosen = Vec::new();
        let mut credit = 0.5;
        for (i, &curvature) in (0..).zip(self.curvatures) {
            credit += if curvature > least {
                1.0
            } else if least > 0.0 {
                curvature / least
            } else {
                0.0
            };
            if credit >= 1.0 {
                places.push((chosen.len() % BLOCK, curvature.max(least).sqrt()));
                chosen.push(i);
                credit -= 1.0;
            } else {
                places.push((BLOCK, 0.0));
            }
        }
        let mut hessian = vec![0.0; size * size];
        let len = part_len(chosen.len(), size * size / 4, size * size).next_multiple_of(BLOCK);
        sum_parts(chosen.chunks(len).collect(), &mut hessian, &|chosen: &[u32], hessian| {
            let mut block = Aligned::zeros(size * STRIDE);
            let mut done =
                Vec::from_iter(self.columns.iter().map(|column| column.entries_before(chosen[0])));
            for chosen in chosen.chunks(BLOCK) {
                block.fill(0.0);
                for ((column, dense), done) in
                    self.columns.iter().zip(block.chunks_exact_mut(STRIDE)).zip(&mut done)
                {
                    column.scatter(chosen, &places, done, dense);
                }
                add_gram(&block, (chosen.len(), STRIDE), hessian);
            }
        });
        for j in 0..size {
            // The sample may have all but missed a rare feature.
            if hessian[j * size + j] < 0.5 * diagonal[j] {
                hessian[j * size + j] = diagonal[j];
            }
            (0..j).for_each(|k| hessian[k * size + j] = hessian[j * size + k]);
        }
        hessian
    }

    /// Coordinate descent finds the signs, and a linear solve on the nonzeros finishes, however
    /// badly they are conditioned.
    fn by_hessian(&self, hessian: &[f64]) -> Vec<f64> {
        let size = self.columns.len();
        let (mut weights, mut slopes) = (
            self.columns.iter().map(|column| column.weight).collect::<Vec<_>>(),
            self.gradient.clone(),
        );
        let row = |j: usize| &hessian[j * size..][..size];
        let mut unchanged_rounds = 0;
        for _ in 0..50 {
            let mut signs_changed = false;
            for j in (0..size).cycle().take(8 * size) {
                let best = self.columns[j].best_weight(weights[j], slopes[j], row(j)[j]);
                if best != weights[j] {
                    signs_changed |= self.columns[j].l1 > 0.0 && (best * weights[j] <= 0.0);
                    add_scaled(
                        best - std::mem::replace(&mut weights[j], best),
                        row(j),
                        &mut slopes,
                    );
                }
            }
            unchanged_rounds = if signs_changed { 0 } else { unchanged_rounds + 1 };
            let free: Vec<usize> = (0..size)
                .filter(|&j| row(j)[j] > 0.0 && (weights[j] != 0.0 || self.columns[j].l1 == 0.0))
                .collect();
            // A touch of ridge keeps equal columns solvable; the next round corrects for it.
            let entry = |j: usize, k: usize| {
                if j == k { row(j)[j] * (1.0 + 1e-13) + self.columns[j].l2 } else { row(j)[k] }
            };
            let matrix =
                free.iter().flat_map(|&j| free.iter().map(move |&k| entry(j, k))).collect();
            let Some(factor) = Cholesky::new(matrix, free.len(), 0.0) else { continue };
            let downhill = |&j: &usize| {
                -slopes[j]
                    - self.columns[j].l1.copysign(weights[j])
                    - self.columns[j].l2 * weights[j]
            };
            let mut step: Vec<f64> = free.iter().map(downhill).collect();
            factor.solve(&mut step);
            let crossing = |j: usize, step: f64| {
                if self.columns[j].l1 > 0.0 && step * weights[j] < 0.0 {
                    -weights[j] / step
                } else {
                    f64::INFINITY
                }
            };
            let limits: Vec<f64> =
                free.iter().zip(&step).map(|(&j, &step)| crossing(j, step)).collect();
            let length = limits.iter().copied().fold(1.0, f64::min);
            for ((&j, step), limit) in
                free.iter().zip(step).zip(limits).filter(|((_, step), _)| step.is_finite())
            {
                let moved = if limit <= length { 0.0 } else { weights[j] + length * step };
                add_scaled(moved - std::mem::replace(&mut weights[j], moved), row(j), &mut slopes);
            }
            if length < 1.0 {
                unchanged_rounds = 0;
            } else if unchanged_rounds >= 2 {
                break;
            }
        }
        weights
    }

    /// Coordinate descent on the sparse columns, in random order, until a sweep gains a small
    /// fraction of what the first one did.
    ///
    /// Features of one sign all lean on the intercept, which would make it crawl. So the intercept
    /// follows each move to its own optimum, which centres the columns without filling them in.
    fn by_columns(
        &self,
        diagonal: &[f64],
        effort: f64,
        changes: &mut [f64],
        rng: &mut Generator,
    ) -> Vec<f64> {
        let mut weights: Vec<f64> = self.columns.iter().map(|column| column.weight).collect();
        let (mut overlaps, mut inverse, mut shift) = (vec![0.0; weights.len()], 0.0, 0.0);
        let first = usize::from(self.has_intercept && diagonal[0].is_normal());
        if first == 1 {
            let signed: Vec<f64> = self.columns[0]
                .values
                .iter()
                .zip(self.curvatures)
                .map(|(sign, curvature)| sign * curvature)
                .collect();
            overlaps = self.columns.iter().map(|column| column.dot(&signed)).collect();
            (inverse, shift) = (diagonal[0].recip(), -self.gradient[0] / diagonal[0]);
        }
        // Each sample's curvature beside its change, so that one cache line serves both.
        let mut samples: Vec<[f64; 2]> =
            self.curvatures.iter().map(|&curvature| [curvature, 0.0]).collect();
        let (mut order, mut goal): (Vec<usize>, _) = ((first..weights.len()).collect(), None);
        for _ in 0..(20.0 * effort).min(1000.0) as usize {
            random::shuffle(rng, &mut order);
            let mut gain = 0.0;
            for &j in &order {
                let column = self.columns[j];
                let slope = self.gradient[j]
                    + shift * overlaps[j]
                    + column.sum(&samples, |value, [curvature, change]| value * curvature * change);
                let curvature =
                    (diagonal[j] - overlaps[j] * (overlaps[j] * inverse)).max(1e-6 * diagonal[j]);
                let best = column.best_weight(weights[j], slope, curvature);
                let moved = best - std::mem::replace(&mut weights[j], best);
                if moved != 0.0 {
                    column.for_each(&mut samples, |value, sample| sample[1] += moved * value);
                    shift -= moved * overlaps[j] * inverse;
                    gain += curvature * moved * moved;
                }
            }
            if gain <= *goal.get_or_insert(0.01 * gain / effort) {
                break;
            }
        }
        changes.iter_mut().zip(samples).for_each(|(change, sample)| *change = sample[1]);
        if first == 1 {
            weights[0] += shift;
            self.columns[0].add_to(shift, changes);
        }
        weights
    }
}
