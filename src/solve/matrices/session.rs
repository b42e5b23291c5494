//! The entries in the order that suits them, and those that are held out.

use super::entries::{Entries, Entry};
use super::line::Rule;
use super::listed::Lines;
use super::model::Model;
use super::whole;
use crate::linalg::random::{self, Generator};
use crate::linalg::{parallel_map, quantile, spread};
use crate::solve::noise::{Rho, Trimming, deviation};
use crate::solve::prediction::Prediction;
use crate::solve::{Run, Settings};
use rand::RngExt;
use std::sync::{Arc, OnceLock};

/// Chooses the held-out entries by their position, so that an entry's copies go with it.
#[derive(Clone, Copy)]
struct Holdout {
    salt: u64,
    /// The hashes below this are held out.
    limit: u64,
}

impl Holdout {
    fn holds(self, entry: &Entry) -> bool {
        let mix = |bits: u64| (bits ^ (bits >> 31)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        mix(mix(mix(self.salt ^ ((entry.at[0] as u64) << 32 | entry.at[1] as u64)))) < self.limit
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request {
    /// The most columns, the offsets' included.
    pub rank: Option<usize>,
    pub non_negative: bool,
}

pub(super) struct Session<'a, 'r> {
    pub settings: &'a Settings,
    pub run: &'a Run<'r>,
    pub entries: &'a Entries<'a>,
    pub request: Request,
    /// Sorted when they are first needed.
    lines: OnceLock<Arc<[Lines; 2]>>,
    holdout: Holdout,
    /// The entries of weight above zero.
    pub count: usize,
    pub held_out: Vec<Entry>,
    /// Some of the others, on which the noise is measured.
    pub sample: Vec<Entry>,
    pub mean_weight: f64,
    pub rng: Generator,
    /// The step to which the entries are rounded, once ties have shown it; zero until then.
    pub resolution: f64,
    /// Whether the present descent is only a check, and no part of the record.
    is_aside: bool,
}

impl<'a, 'r> Session<'a, 'r> {
    pub fn new(
        entries: &'a Entries<'a>,
        request: Request,
        settings: &'a Settings,
        run: &'a Run<'r>,
    ) -> Self {
        /// The share of the entries that is held out, and the most that are needed.
        const HELD_OUT: (f64, f64) = (0.1, 20_000.0);
        const SAMPLED: usize = 4096;
        // Non-negative factors are not shrunk, and need the noise only roughly.
        let sampled = if request.non_negative { SAMPLED / 4 } else { SAMPLED };
        let mut rng = random::seeded(settings.seed, 0xa15);
        let salt = rng.random::<u64>();
        let share = HELD_OUT.0.min(HELD_OUT.1 / entries.count as f64);
        let holdout = Holdout { salt, limit: (share * u64::MAX as f64) as u64 };
        let mut held_out = Vec::new();
        let mut count = 0;
        entries.each(0..entries.count, |_, entry| {
            count += usize::from(entry.weight > 0.0);
            if holdout.holds(&entry) && entry.weight > 0.0 {
                held_out.push(entry);
            }
        });
        let mut sample = Vec::from_iter(spread(entries.count, sampled).map(entries.get));
        sample.retain(|entry| entry.weight > 0.0 && !holdout.holds(entry));
        let mean_weight =
            sample.iter().map(|entry| entry.weight).sum::<f64>() / sample.len() as f64;
        let mean_weight = if sample.is_empty() { 1.0 } else { mean_weight };
        Session {
            mean_weight,
            entries,
            request,
            lines: OnceLock::new(),
            holdout,
            count,
            held_out,
            sample,
            rng,
            settings,
            run,
            resolution: 0.0,
            is_aside: false,
        }
    }

    pub fn is_whole(&self) -> bool {
        self.entries.row.is_some()
    }

    /// Whether so few are missing that the fit is wanted for telling outliers apart, more than for predicting.
    pub fn is_dense(&self) -> bool {
        self.density() > 0.9
    }

    /// The entries by row and by column. `None` for a whole matrix, which needs no sorting.
    pub fn lines(&self) -> Option<&Arc<[Lines; 2]>> {
        let Session { entries, holdout, .. } = *self;
        let sort = || {
            let sides = parallel_map(vec![0, 1], |side| {
                Lines::new(entries, side, &|entry| holdout.holds(entry))
            });
            Arc::new(sides.try_into().unwrap_or_else(|_| unreachable!("a matrix has two sides")))
        };
        (!self.is_whole()).then(|| self.lines.get_or_init(sort))
    }

    /// Frees the sorted entries until they are next needed.
    pub fn release_lines(&mut self) {
        self.lines.take();
    }

    /// The entries in a line.
    pub fn line_len(&self, side: usize, line: usize) -> usize {
        self.lines().map_or(self.entries.shape[1 - side], |lines| lines[side].of(line, false).len())
    }

    /// The share of the matrix that is seen.
    pub fn density(&self) -> f64 {
        self.count as f64 / self.entries.shape[0] as f64 / self.entries.shape[1] as f64
    }

    /// A step on every line of both sides.
    pub fn sweep(&mut self, rules: &[Rule; 2], holds_out: bool, model: &mut Model) {
        match (self.lines(), self.entries.row) {
            _ if model.width() == 0 => {}
            (Some(lines), _) => {
                (0..2).for_each(|side| lines[side].sweep(side, holds_out, &rules[side], model))
            }
            (_, Some(row)) => {
                whole::sweep(row, if holds_out { &self.held_out } else { &[] }, rules, model)
            }
            _ => {}
        }
        self.run.spend(if self.is_whole() { 1 } else { 2 });
    }

    /// Does a check whose points the observer does not see.
    pub fn aside<R>(&mut self, check: impl FnOnce(&mut Self) -> R) -> R {
        self.is_aside = true;
        let result = check(self);
        self.is_aside = false;
        result
    }

    /// Ends a stage, at which the residual relative to the signal is `level`.
    pub fn report(&self, model: &Model, level: f64) {
        if !self.is_aside {
            self.run.report(level, || {
                model.point(self.request.rank.unwrap_or(0), self.entries.unit.sqrt())
            });
        }
    }

    /// How much better some residuals on held-out entries are than others.
    pub fn compare(&self, own: &[f64], other: &[f64]) -> Prediction {
        Prediction::of(own, other, self.settings.reject_outliers)
    }

    /// Those of the best constant, on the held-out entries: the mean of those that are no outliers from the median.
    pub fn trivial_residuals(&self) -> Vec<f64> {
        let about = |centre: f64| {
            Vec::from_iter(
                self.held_out.iter().map(|entry| (entry.value - centre) * entry.weight.sqrt()),
            )
        };
        let median =
            quantile(&mut Vec::from_iter(self.held_out.iter().map(|entry| entry.value)), 0.5);
        let bound = Rho::TAPERED.cutoff() * self.deviation(&about(median));
        let kept =
            self.held_out.iter().zip(about(median)).filter(|(_, residual)| residual.abs() <= bound);
        let mass: f64 = kept.clone().map(|(entry, _)| entry.weight).sum();
        about(kept.map(|(entry, _)| entry.weight * entry.value).sum::<f64>() / mass)
    }

    /// Whether enough entries are held out for them to choose a rank, or to show a signal.
    pub fn can_validate(&self) -> bool {
        self.held_out.len() >= 32
    }

    /// Those of the sample's values that tell of the noise. Any model fits a zero, so many of them
    /// would hide the noise of the rest from a robust scale.
    pub fn telling(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let takes_all =
            !self.settings.reject_outliers || self.sample.iter().all(|entry| entry.value == 0.0);
        values
            .zip(&self.sample)
            .filter(|(_, entry)| takes_all || entry.value != 0.0)
            .map(|(value, _)| value)
            .collect()
    }

    /// The standard deviation of the residuals, without those that are gross if any may be rejected.
    pub fn deviation(&self, residuals: &[f64]) -> f64 {
        deviation(residuals, Trimming::of(self.settings.reject_outliers), 0.0, 0.01)
    }
}
