//! Non-negative factors of a matrix that is mostly zero, at a cost that follows the entries that are not.
//!
//! No entry is an outlier. Least squares descends by one coordinate of a line at a time (Cichocki and Phan's HALS),
//! and the Kullback–Leibler loss Σ p − b·ln p by Lee and Seung's multiplicative steps.

use super::attempts::{Answer, Candidate};
use super::entries::{Entries, Entry};
use super::listed::Lines;
use super::model::Model;
use crate::NoiseLevel;
use crate::kernels::vectorized;
use crate::linalg::quantile;
use crate::linalg::random::{self, Generator};
use crate::solve::evidence::{Evidence, Fit, Gap, Pattern, Subject};
use crate::solve::prediction::Prediction;
use crate::solve::report::Summary;
use crate::solve::{Run, Settings};
use ndarray::Axis;
use rand::RngExt;
use std::array::from_fn;
use std::collections::HashSet;

/// The numbers of a line that are worked on together.
const LANES: usize = 4;

/// The share of its loss that a sweep must remove, for a search to go on and for the estimate to.
const ROUGH: f64 = 3e-3;
const FINE: f64 = 2e-4;

/// The `listed` entries, each in a place of its own. Every other entry is zero, with weight one.
pub(crate) struct Counts<'a> {
    pub shape: [usize; 2],
    pub listed: &'a [Entry],
    pub is_poisson: bool,
}

/// The listed entries by row and by column.
struct Sorted {
    sides: [Lines; 2],
    is_poisson: bool,
    /// The part of the loss that no factor changes.
    constant: f64,
}

impl Counts<'_> {
    pub fn factorize(
        &self,
        rank: usize,
        settings: &Settings,
        run: &Run<'_>,
        unit: f64,
    ) -> Candidate {
        let rng = &mut random::seeded(settings.seed, 0xc0);
        let mut model = Model::new(self.shape, false);
        let total: f64 = self
            .listed
            .iter()
            .filter(|entry| entry.weight > 0.0)
            .map(|entry| entry.value.abs())
            .sum();
        let cells = self.cells();
        model.widen(rank, total / cells.sqrt() / rank as f64, rng);
        model.sides.iter_mut().for_each(|side| side.mapv_inplace(f64::abs));

        let held_out = self.held_out(rng);
        let places = HashSet::<[usize; 2]>::from_iter(held_out.iter().map(|entry| entry.at));
        let mut known =
            Vec::from_iter(self.listed.iter().filter(|entry| !places.contains(&entry.at)).copied());
        known.extend(held_out.iter().map(|entry| Entry { weight: 0.0, ..*entry }));
        let sorted = Sorted::new(self.shape, &known, false);
        sorted.descend(&mut model, ROUGH, run, unit);
        if self.is_poisson {
            // A multiplicative step cannot leave zero.
            model.sides.iter_mut().for_each(|side| *side += 0.3 * side.mean().unwrap_or(0.0));
            Sorted::new(self.shape, &known, true).descend(&mut model, ROUGH, run, unit);
        }
        let prediction = self.prediction(&model, &held_out, &known);
        let is_settled = Sorted::new(self.shape, self.listed, self.is_poisson)
            .descend(&mut model, FINE, run, unit);
        model.balance(&model.sizes());

        let summary = self.summary(&model);
        let relative = self.listed.iter().filter(|entry| entry.weight * entry.value != 0.0);
        let relative = relative.map(|entry| (model.predict(entry.at) / entry.value - 1.0).abs());
        let measurements = (cells as usize)
            .saturating_sub(self.listed.iter().filter(|entry| entry.weight == 0.0).count());
        let evidence = Evidence {
            subject: Subject::Matrix,
            gap: self
                .has_empty_line()
                .then_some(Gap::Other("a row or a column is missing throughout; leave it out")),
            fit: Fit::Noisy,
            measurements,
            inliers: measurements,
            level: quantile(&mut Vec::from_iter(relative), 0.5),
            is_settled,
            pattern: Some(Pattern::Other("other non-negative factors may fit as well")),
            prediction: Some(prediction),
            ..Evidence::default()
        };
        Candidate { answer: Answer::new(model, summary, 0.0), evidence, radius: 0.0 }
    }

    fn cells(&self) -> f64 {
        self.shape[0] as f64 * self.shape[1] as f64
    }

    /// Some entries that are not zero, and as many that are. Their weights make up for how many each stands for.
    fn held_out(&self, rng: &mut Generator) -> Vec<Entry> {
        const SHARE: f64 = 0.1;
        const MOST: f64 = 10_000.0;
        let share = SHARE.min(MOST / self.listed.len() as f64);
        let mut held_out = Vec::from_iter(
            self.listed
                .iter()
                .filter(|entry| entry.weight > 0.0 && rng.random_bool(share))
                .copied(),
        );
        let cells = self.cells();
        let draws = held_out.len().min((share * cells) as usize);
        let mut places = HashSet::<[usize; 2]>::from_iter(self.listed.iter().map(|entry| entry.at));
        let drawn = (0..draws)
            .map(|_| self.shape.map(|len| random::index(rng, len)))
            .filter(|&at| places.insert(at));
        held_out.extend(drawn.map(|at| Entry {
            at,
            value: 0.0,
            weight: share * cells / draws as f64,
        }));
        held_out
    }

    /// Beside each column's mean, for most medians are zero. The residuals are the roots of Poisson's deviance.
    fn prediction(&self, model: &Model, held_out: &[Entry], known: &[Entry]) -> Prediction {
        /// The rest of a prediction is its column's mean, or one of zero could be infinitely wrong.
        const TRUSTS: [f64; 2] = [0.8, 0.98];
        let means = column_means(self.shape, known);
        let overall = means.iter().sum::<f64>() / means.len() as f64;
        let residuals = |trust: f64| {
            let of = |entry: &Entry| {
                let mean = means[entry.at[1]].max(overall / self.shape[0] as f64);
                let predicted = trust * model.predict(entry.at) + (1.0 - trust) * mean;
                let value = entry.value.max(f64::MIN_POSITIVE);
                let deviance = predicted - value + value * (value / predicted).ln();
                (entry.weight * deviance).abs().sqrt().copysign(value - predicted)
            };
            Vec::from_iter(held_out.iter().map(of))
        };
        let trivial = residuals(0.0);
        let [wary, bold] = TRUSTS.map(|trust| Prediction::of(&residuals(trust), &trivial, false));
        Prediction { is_saturated: true, ..if bold.share > wary.share { bold } else { wary } }
    }

    /// Whether all of some row or column is missing.
    fn has_empty_line(&self) -> bool {
        (0..2).any(|side| {
            let mut missing = vec![0; self.shape[side]];
            self.listed
                .iter()
                .for_each(|entry| missing[entry.at[side]] += usize::from(entry.weight == 0.0));
            missing.contains(&self.shape[1 - side])
        })
    }

    fn summary(&self, model: &Model) -> Summary {
        let [u, v] = &model.sides;
        // First as if every entry were zero.
        let mut absolute = u.sum_axis(Axis(0)).dot(&v.sum_axis(Axis(0)));
        let mut squares = (u.t().dot(u) * v.t().dot(v)).sum();
        let cells = self.cells();
        let mut seen = cells;
        for entry in self.listed {
            let predicted = model.predict(entry.at);
            let residual = if entry.weight > 0.0 { entry.value - predicted } else { 0.0 };
            absolute += entry.weight * residual.abs() - predicted;
            squares += residual * residual - predicted * predicted;
            seen -= f64::from(entry.weight == 0.0);
        }
        let deviation = (squares.max(0.0) / seen).sqrt();
        Summary {
            objective: Some(absolute.max(0.0) / cells),
            inlier_residual: Some(deviation),
            noise: Some(NoiseLevel { deviation, read: deviation, ..NoiseLevel::default() }),
            outliers: Vec::new(),
        }
    }
}

impl Sorted {
    fn new(shape: [usize; 2], listed: &[Entry], is_poisson: bool) -> Self {
        /// A missing entry counts as its column's mean, with this weight. Least squares could otherwise put anything there.
        const MISSING: f64 = 0.02;
        let weight = if is_poisson { f64::MIN_POSITIVE } else { MISSING };
        let means = column_means(shape, listed);
        let filled = |entry: &Entry| {
            if entry.weight > 0.0 {
                *entry
            } else {
                Entry { value: means[entry.at[1]], weight, ..*entry }
            }
        };
        let listed = Vec::from_iter(listed.iter().map(filled));
        let get = |i: usize| listed[i];
        let is_weighted = listed.iter().any(|entry| entry.weight != 1.0);
        let entries = Entries {
            shape,
            count: listed.len(),
            get: &get,
            row: None,
            is_weighted,
            unit: 1.0,
            precision: f64::EPSILON,
        };
        let own = |value: f64| {
            if is_poisson {
                value * value.max(f64::MIN_POSITIVE).ln() - value
            } else {
                value * value
            }
        };
        let constant = listed.iter().map(|entry| entry.weight * own(entry.value)).sum();
        Sorted {
            sides: [0, 1].map(|side| Lines::new(&entries, side, &|_| false)),
            is_poisson,
            constant,
        }
    }

    /// Sweeps until one removes less than the share `least` of the loss, and says whether it came to that.
    fn descend(&self, model: &mut Model, least: f64, run: &Run<'_>, unit: f64) -> bool {
        /// The sweeps from one look at the loss to the next, for its logarithms cost as much as a sweep.
        const STRIDE: usize = 4;
        let mut before = f64::INFINITY;
        while !run.has_ended() {
            (0..2 * STRIDE - 1).for_each(|step| _ = self.sweep(step % 2, model, false));
            let loss = (self.constant + self.sweep(1, model, true)).max(0.0);
            run.spend(STRIDE as u64);
            run.report(loss.sqrt(), || model.point(0, unit.sqrt()));
            let has_fallen = loss <= (1.0 - least * STRIDE as f64) * before;
            if !has_fallen || loss <= 1e-12 * self.constant.abs() {
                return true;
            }
            before = loss;
        }
        false
    }

    /// A step on each line of one side. If it `measures`, it returns the loss less its constant.
    fn sweep(&self, side: usize, model: &mut Model, measures: bool) -> f64 {
        let rank = model.width();
        let [u, v] = &mut model.sides;
        let (own, other) = if side == 0 { (u, &*v) } else { (v, &*u) };
        let whole = match self.is_poisson {
            true => other.sum_axis(Axis(0)).to_vec(),
            false => other.t().dot(other).into_iter().collect(),
        };
        let padded = rank.div_ceil(LANES);
        let partners = Vec::from_iter(
            other
                .rows()
                .into_iter()
                .flat_map(|row| in_lanes(row.to_slice().expect("it is row-major"))),
        );
        let lines = &self.sides[side];
        let mut loss = 0.0;
        let mut curvature = whole.clone();
        let mut pull = vec![[0.0; LANES]; padded];
        let mut scores = pull.clone();
        for (index, line) in
            own.as_slice_mut().expect("it is row-major").chunks_exact_mut(rank).enumerate()
        {
            curvature.copy_from_slice(&whole);
            pull.fill([0.0; LANES]);
            scores.as_flattened_mut()[..rank].copy_from_slice(line);
            vectorized(
                #[inline(always)]
                || {
                    for at in lines.of(index, false) {
                        let partner = &partners[lines.partners[at] as usize * padded..][..padded];
                        let weight = lines.weight(at);
                        let mut multiple = weight * lines.values[at];
                        if self.is_poisson {
                            let sums =
                                scores.iter().zip(partner).fold([0.0; LANES], |sums, (a, b)| {
                                    from_fn(|k| sums[k] + a[k] * b[k])
                                });
                            let predicted = sums.iter().sum::<f64>().max(1e-100);
                            loss -= if measures { multiple * predicted.ln() } else { 0.0 };
                            multiple /= predicted;
                        }
                        pull.iter_mut().zip(partner).for_each(|(pull, partner)| {
                            *pull = from_fn(|k| pull[k] + multiple * partner[k])
                        });
                        // The sums over the whole side gave this entry the weight one.
                        if weight != 1.0 {
                            let partner = partner.as_flattened();
                            for (row, own) in curvature.chunks_exact_mut(rank).zip(partner) {
                                let change =
                                    (weight - 1.0) * if self.is_poisson { 1.0 } else { *own };
                                row.iter_mut()
                                    .zip(partner)
                                    .for_each(|(sum, partner)| *sum += change * partner);
                            }
                        }
                    }
                },
            );
            let step = if self.is_poisson { multiply } else { descend_by_coordinates };
            loss += step(line, &pull.as_flattened()[..rank], &curvature);
        }
        loss
    }
}

fn column_means([rows, columns]: [usize; 2], listed: &[Entry]) -> Vec<f64> {
    let mut sums = vec![0.0; columns];
    let mut masses = vec![rows as f64; columns];
    for entry in listed {
        sums[entry.at[1]] += entry.weight * entry.value;
        masses[entry.at[1]] += entry.weight - 1.0;
    }
    sums.iter().zip(masses).map(|(sum, mass)| sum / mass.max(f64::EPSILON)).collect()
}

/// With zeros to fill the last vector.
fn in_lanes(line: &[f64]) -> impl Iterator<Item = [f64; LANES]> {
    line.chunks(LANES).map(|part| from_fn(|k| part.get(k).copied().unwrap_or(0.0)))
}

/// A line is so short that choosing an instruction set would cost more than it saves.
#[inline(always)]
fn product(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Lowers xᵀGx − 2·pullᵀx over x ≥ 0, and returns it.
pub(crate) fn descend_by_coordinates(line: &mut [f64], pull: &[f64], gram: &[f64]) -> f64 {
    const ROUNDS: usize = 2;
    let rank = line.len();

    for (k, row) in (0..ROUNDS).flat_map(|_| gram.chunks_exact(rank).enumerate()) {
        if row[k] > 1e-100 {
            line[k] = (line[k] + (pull[k] - product(row, line)) / row[k]).max(0.0);
        }
    }
    gram.chunks_exact(rank)
        .enumerate()
        .map(|(k, row)| line[k] * (product(row, line) - 2.0 * pull[k]))
        .sum()
}

/// The multiplicative step. Returns the sum of the line's predictions before it.
fn multiply(line: &mut [f64], pull: &[f64], totals: &[f64]) -> f64 {
    let predicted = product(line, totals);
    for ((value, pull), total) in line.iter_mut().zip(pull).zip(totals) {
        // A floor lets an entry come back, and keeps it from the slow subnormal numbers.
        *value = (*value * pull / total.max(1e-100)).max(1e-12);
    }
    predicted
}
