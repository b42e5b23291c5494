//! Proximal Newton steps on a working set, and the dual point that certifies them.
//!
//! With sᵢ a sample's share of the weight, any θ ∈ [0, 1]ᵐ that balances the two classes gives the
//! lower bound Σ sᵢ·entropy(θᵢ) − Σⱼ (|vⱼ| − l1)₊²/(2·l2), where v = Σ sᵢθᵢ·signᵢ·xᵢ. For l2 = 0, θ is
//! scaled down until every |vⱼ| ≤ l1.

use super::columns::{Column, add_columns, map_columns};
use super::quadratic::Quadratic;
use crate::kernels::{decay, logarithm, vectorized};
use crate::linalg::random::Generator;
use crate::samples::regularizer::Penalty;

/// A sum's rounding error, relative to the sum of its terms' sizes.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// What is left of a cancellation in a Newton step, at most.
const CANCELLED: f64 = 1e-10;

pub(super) struct Newton {
    /// The intercept comes first.
    pub columns: Vec<Column>,
    has_intercept: bool,
    /// The samples' weights, which sum to one.
    pub shares: Vec<f64>,
    /// cᵢ, the negated margins.
    pub margins: Vec<f64>,
    /// The loss's derivative in each cᵢ, without its share.
    probabilities: Vec<f64>,
    pub objective: f64,
    /// The dual candidate θ.
    duals: Vec<f64>,
    /// The change in the margins that the last step proposed, and in each column's weight.
    pub changes: Vec<f64>,
    moves: Vec<(usize, f64)>,
}

impl Newton {
    pub fn new(shares: Vec<f64>, has_intercept: bool) -> Self {
        let [margins, probabilities, duals, changes] = [(); 4].map(|()| vec![0.0; shares.len()]);
        Newton {
            columns: Vec::new(),
            has_intercept,
            shares,
            margins,
            probabilities,
            objective: 0.0,
            duals,
            changes,
            moves: Vec::new(),
        }
    }

    /// Recomputes everything from the columns' weights.
    pub fn refresh(&mut self) {
        self.margins.fill(0.0);
        add_columns(
            &Vec::from_iter(self.columns.iter().map(|column| (column.weight, column))),
            &mut self.margins,
        );
        self.changes.fill(0.0);
        self.objective = self.loss_along(0.0)
            + self.columns.iter().map(|column| column.penalty_at(column.weight)).sum::<f64>();
        self.duals.copy_from_slice(&self.probabilities);
    }

    /// The loss at margins + length·changes, whose probabilities it stores.
    fn loss_along(&mut self, length: f64) -> f64 {
        let Newton { margins, changes, shares, probabilities, .. } = self;
        sum_of(
            shares.len(),
            #[inline(always)]
            |first, losses| {
                let range = first..first + losses.len();
                let margins = margins[range.clone()].iter().zip(&changes[range.clone()]);
                let samples = margins.zip(&shares[range.clone()]).zip(&mut probabilities[range]);
                for (loss, (((margin, change), share), probability)) in
                    losses.iter_mut().zip(samples)
                {
                    let c = margin + length * change;
                    let small = decay(c);
                    *probability = if c > 0.0 { 1.0 } else { small } / (1.0 + small);
                    *loss = share * (c.max(0.0) + log_one_plus(small));
                }
            },
        )
    }

    /// One damped step. Returns the decrease that the model predicted, and the step's length.
    pub fn step(&mut self, effort: f64, rng: &mut Generator) -> (f64, f64) {
        let slopes: Vec<f64> =
            self.probabilities.iter().zip(&self.shares).map(|(p, share)| p * share).collect();
        let curvatures: Vec<f64> = slopes
            .iter()
            .zip(&self.probabilities)
            .map(|(slope, p)| slope * (1.0 - p).max(1e-10))
            .collect();
        let gradients = map_columns(&Vec::from_iter(&self.columns), |column| column.dot(&slopes))
            .into_iter()
            .enumerate();
        let is_active = |&(j, gradient): &(usize, f64)| {
            self.columns[j].weight != 0.0 || gradient.abs() >= self.columns[j].l1
        };
        let (active, gradient): (Vec<usize>, Vec<f64>) = gradients.filter(is_active).unzip();
        let model = Quadratic {
            columns: active.iter().map(|&j| &self.columns[j]).collect(),
            has_intercept: self.has_intercept && active.first() == Some(&0),
            gradient,
            curvatures: &curvatures,
        };
        let targets = model.minimize(effort, &mut self.changes, rng);
        self.moves = active
            .iter()
            .zip(&targets)
            .map(|(&j, target)| (j, target - self.columns[j].weight))
            .collect();
        let gain = |((column, gradient), &target): ((&&Column, &f64), &f64)| {
            let moved = target - column.weight;
            -moved * (gradient + 0.5 * column.l2 * (target + column.weight))
                - column.l1 * (target.abs() - column.weight.abs())
        };
        let predicted: f64 =
            model.columns.iter().zip(&model.gradient).zip(&targets).map(gain).sum();
        // The model's slopes at its minimizer meet the dual constraints, which the true ones only approach.
        for ((dual, p), change) in self.duals.iter_mut().zip(&self.probabilities).zip(&self.changes)
        {
            // A slope that the model takes all away leaves only rounding, which a huge feature
            // would magnify into a broken constraint.
            let kept = 1.0 + (1.0 - p) * change;
            *dual = if kept < CANCELLED { 0.0 } else { (p * kept).min(1.0) };
        }
        // A margin far on the wrong side has next to no curvature, and asks for an absurd step.
        // One on the right side may run as far that way as it likes.
        let widest = self
            .changes
            .iter()
            .zip(&self.margins)
            .filter(|(change, margin)| change.max(**margin) > 0.0)
            .map(|(change, margin)| change.abs() / (100.0 + margin.abs()))
            .fold(1.0, f64::max);
        let mut length = widest.recip();
        for _ in 0..40 {
            let weight = |j: usize, target: f64| {
                if length == 1.0 {
                    target
                } else {
                    self.columns[j].weight + length * (target - self.columns[j].weight)
                }
            };
            let weights: Vec<f64> =
                active.iter().zip(&targets).map(|(&j, &target)| weight(j, target)).collect();
            let objective = self.loss_along(length) + self.penalty_of(&active, &weights);
            if objective <= self.objective * (1.0 + 4.0 * ROUNDING) - 0.01 * length * predicted {
                // A parabola would have fallen by half of what its slope predicts.
                let outran_the_model = length == 1.0
                    && self.objective - objective > 0.55 * predicted
                    && predicted > 1e-3 * objective;
                let moves = self.accept(&active, weights, length, objective);
                if outran_the_model {
                    self.repeat_step(&active, &moves);
                }
                return (predicted, length);
            }
            length *= 0.5;
        }
        self.refresh();
        (predicted, 0.0)
    }

    /// Takes the last step again if that helps, without changing a sign. While the margins are still
    /// growing the loss is like an exponential, on which Newton steps are far too short.
    fn repeat_step(&mut self, active: &[usize], moves: &[f64]) {
        let kept = (self.changes.clone(), self.probabilities.clone());
        let mut weights = Vec::with_capacity(active.len());
        for (column, moved) in active.iter().map(|&j| &self.columns[j]).zip(moves) {
            let further = column.weight + moved;
            weights.push(if column.l1 > 0.0 && further * column.weight <= 0.0 {
                0.0
            } else {
                further
            });
            column.add_to(weights[weights.len() - 1] - further, &mut self.changes);
        }
        let objective = self.loss_along(1.0) + self.penalty_of(active, &weights);
        if objective < self.objective {
            self.accept(active, weights, 1.0, objective);
        } else {
            self.probabilities = kept.1;
        }
        self.changes = kept.0;
    }

    fn penalty_of(&self, active: &[usize], weights: &[f64]) -> f64 {
        active.iter().zip(weights).map(|(&j, &weight)| self.columns[j].penalty_at(weight)).sum()
    }

    /// Moves to the weights at which `loss_along(length)` was last taken, and returns their changes.
    fn accept(
        &mut self,
        active: &[usize],
        weights: Vec<f64>,
        length: f64,
        objective: f64,
    ) -> Vec<f64> {
        self.margins
            .iter_mut()
            .zip(&self.changes)
            .for_each(|(margin, change)| *margin += length * change);
        self.objective = objective;
        active
            .iter()
            .zip(weights)
            .map(|(&j, weight)| weight - std::mem::replace(&mut self.columns[j].weight, weight))
            .collect()
    }

    /// The most that the last step improved any margin.
    pub fn running_margin(&self) -> f64 {
        let changes = self.changes.iter().zip(&self.shares).filter(|(_, share)| **share > 0.0);
        changes.fold(0.0, |gain, (&change, _)| f64::max(gain, -change))
    }

    /// Whether the last step's main part is a direction along which no sample's loss ever grows.
    /// Each sample's harm is judged against its own terms: beside the gain of a sample with a huge
    /// feature, any harm would look like rounding.
    pub fn last_step_separates(&self) -> bool {
        let [mut changes, mut sizes] = [(); 2].map(|()| vec![0.0; self.shares.len()]);
        let least = CANCELLED * self.running_margin();
        for &(j, moved) in self.moves.iter().filter(|(_, moved)| moved.abs() > least) {
            for (i, value) in self.columns[j].entries() {
                changes[i] += moved * value;
                sizes[i] += (moved * value).abs();
            }
        }
        changes.iter().zip(sizes).all(|(&change, size)| change <= CANCELLED * size)
    }

    /// sᵢθᵢ, with the heavier class scaled down to balance the other if there is an intercept.
    pub fn dual_point(&self, signs: &[f64]) -> Vec<f64> {
        let mut point: Vec<f64> =
            self.duals.iter().zip(&self.shares).map(|(dual, share)| dual * share).collect();
        let mut totals = [0.0; 2];
        point.iter().zip(signs).for_each(|(value, &sign)| totals[usize::from(sign > 0.0)] += value);
        let (heavier, excess) = (
            usize::from(totals[1] > totals[0]),
            point.iter().zip(signs).map(|(value, sign)| value * sign).sum::<f64>().abs(),
        );
        if self.has_intercept && excess > ROUNDING * totals[heavier] {
            let kept = (1.0 - excess / totals[heavier]).max(0.0);
            point
                .iter_mut()
                .zip(signs)
                .filter(|(_, sign)| usize::from(**sign > 0.0) == heavier)
                .for_each(|(value, _)| *value *= kept);
        }
        point
    }

    /// The duality gap at a dual point, given |vⱼ| for the features outside the working set.
    ///
    /// A constraint that is broken by less than the rounding error of its own sum counts as met: the
    /// bound is then exact for features that differ from these in their last digits.
    pub fn gap(
        &self,
        dual_point: &[f64],
        outside: impl Iterator<Item = f64>,
        Penalty { l1, l2, .. }: Penalty,
    ) -> f64 {
        let (mut scale, mut conjugate) = (1f64, 0.0);
        let mut constrain = |size: f64, l1: f64, own_l2: f64| {
            if size > l1 && l2 > 0.0 {
                conjugate += (size - l1) * ((size - l1) / (2.0 * own_l2));
            } else if size > l1 {
                scale = scale.min(l1 / size);
            }
        };
        outside.for_each(|size| constrain(size, l1, l2));
        let columns = Vec::from_iter(&self.columns[usize::from(self.has_intercept)..]);
        let sizes = map_columns(&columns, |column| {
            let size = column.dot(dual_point).abs();
            if size > column.l1 {
                size - ROUNDING * column.sum(dual_point, |value, dual| value.abs() * dual)
            } else {
                size
            }
        });
        columns.iter().zip(sizes).for_each(|(column, size)| constrain(size, column.l1, column.l2));
        let entropy = sum_of(
            dual_point.len(),
            #[inline(always)]
            |first, terms| {
                for ((term, value), share) in
                    terms.iter_mut().zip(&dual_point[first..]).zip(&self.shares[first..])
                {
                    let p = scale * value / share;
                    let own = -share * (p * logarithm(p) + (1.0 - p) * log_one_plus(-p));
                    *term = if p.is_normal() && p > 0.0 && p < 1.0 { own } else { 0.0 };
                }
            },
        );
        // θ = 0 always gives the bound zero.
        let bound = (entropy - conjugate).max(0.0);
        (self.objective - bound).max(0.0)
    }
}

/// ln(1 + x), with what the sum rounds away put back.
#[inline(always)]
fn log_one_plus(x: f64) -> f64 {
    let sum = 1.0 + x;
    logarithm(sum) + (x - (sum - 1.0)) / sum
}

/// The sum of `count` terms, which `fill` writes a run at a time from the given index on, in loops that vectorize.
#[inline(always)]
fn sum_of(count: usize, mut fill: impl FnMut(usize, &mut [f64])) -> f64 {
    const RUN: usize = 128;
    let sums = vectorized(
        #[inline(always)]
        || {
            let mut sums = [0.0; RUN];
            let mut terms = [0.0; RUN];
            for first in (0..count).step_by(RUN) {
                let terms = &mut terms[..RUN.min(count - first)];
                fill(first, terms);
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += *term);
            }
            sums
        },
    );
    sums.iter().sum()
}
