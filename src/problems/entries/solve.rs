//! A factorization's working forms: as a matrix, and as samples.

use super::gated::EntrySteps;
use super::{Factorization, Pca, non_negative};
use crate::errors::check;
use crate::kernels::vectorized;
use crate::linalg::scalar::from_reals;
use crate::linalg::{Factors, spread};
use crate::problems::spectral::{self, Quantity};
use crate::problems::task::Task;
use crate::solve::Settings;
use crate::solve::evidence::Fit;
use crate::solve::matrices::{self, Candidate, Counts, Entries, Entry, Request};
use crate::solve::report;
use crate::solve::samples::{
    self, Coordinates, Geometry, Recoverable, Recovery, Searched, StartRequest, Steps, Typed,
};
use crate::solve::verdict::is_success;
use crate::{Noise, Real, Result, Solution};
use std::marker::PhantomData;

/// A fit that misses the typical entry by less than this share may be one of exact data, which only the
/// other searches can prove.
const NEARLY_EXACT: f64 = 0.01;
/// Enough entries to tell what most are like.
const SAMPLE: usize = 4096;

impl<T: Real, Kind> Factorization<'_, T, Kind> {
    /// Alternation needs two factors, constant noise and its own start.
    pub(super) fn prepare(&self, task: &Task<'_, T>) -> Result<Solution<T>> {
        let is_plain = matches!(task.settings.noise, Noise::Unknown | Noise::Gaussian)
            && task.settings.warm_start.is_none();
        let is_poisson =
            task.settings.noise == Noise::Poisson && task.settings.warm_start.is_none();
        if is_poisson
            && self.non_negative
            && self.values.unit(|_| 1.0) > 0.0
            && (0..self.values.len()).all(|i| self.values.get(i) >= 0.0)
        {
            let best = self.as_counts(task)?;
            if best.evidence.level > NEARLY_EXACT || task.run.has_ended() {
                return self.solution(best, self.shape.rank, task);
            }
        }
        if !is_plain
            || task.is_start_only
            || self.shape.right == 0
            || self.values.unit(|_| 1.0) == 0.0
        {
            return self.as_samples(self.shape, None, |problem| task.run(problem));
        }
        let best = self.as_matrix(Some(self.shape.rank), task)?;
        self.solution(best, self.shape.rank, task)
    }

    /// Lets `solve` work on the entries as samples of factors of that `shape`.
    fn as_samples<R>(
        &self,
        shape: Factors,
        searched: Option<&Searched>,
        solve: impl FnOnce(&Recovery<'_>) -> R,
    ) -> R {
        let unit = self.values.unit(|_| 1.0);
        let working = Typed::new(Factorization::<T, Pca> {
            values: self.values.in_units(unit),
            positions: self.positions.borrowed(),
            shape,
            non_negative: self.non_negative,
            kind: PhantomData,
        });
        let rows = |i| working.data.rows(i);
        let geometry = Geometry::LowRank(shape, Some(&rows));
        solve(&Recovery {
            searched,
            into_orthant: self.non_negative.then_some(non_negative::refactor),
            ..Recovery::new(&working, self.values.weights(), geometry, Coordinates::scaled(unit, 2))
        })
    }

    /// The entries' typical size, or one if they are all zero.
    pub(super) fn unit(&self) -> f64 {
        Some(self.values.unit(|_| 1.0)).filter(|&unit| unit > 0.0).unwrap_or(1.0)
    }

    /// The values of a sample of the entries.
    fn sample(&self) -> Vec<f64> {
        spread(self.values.len(), SAMPLE)
            .filter(|&i| self.values.weight(i) > 0.0)
            .map(|i| self.values.get(i))
            .collect()
    }

    pub(super) fn is_mostly_zero(&self) -> bool {
        let sample = self.sample();
        2 * sample.iter().filter(|&&value| value == 0.0).count() > sample.len()
    }

    /// Fits the entries that are not zero, and no outliers.
    fn as_counts(&self, task: &Task<'_, T>) -> Result<Candidate> {
        task.method.refuse_minority()?;
        let unit = self.unit();
        let listed = (0..self.values.len())
            .filter(|&i| self.values.get(i) != 0.0 || self.values.weight(i) != 1.0);
        let entry = |i: usize| {
            let [row, column] = self.rows(i);
            Entry {
                at: [row, column - self.shape.left],
                value: self.values.get(i) / unit,
                weight: self.values.weight(i),
            }
        };
        let listed = Vec::from_iter(listed.map(entry));
        let counts = Counts {
            shape: [self.shape.left, self.shape.right],
            listed: &listed,
            is_poisson: task.settings.noise == Noise::Poisson,
        };
        Ok(counts.factorize(self.shape.rank, &task.settings, &task.run, unit))
    }

    /// With no `rank`, the problem's own is not used.
    ///
    /// Where most entries are zero, the zero matrix fits a majority. A fit that takes most of the others for
    /// outliers is then given up for least squares.
    pub(super) fn as_matrix(&self, rank: Option<usize>, task: &Task<'_, T>) -> Result<Candidate> {
        /// Least squares that misses the typical count by this share is far from any exact fit.
        const FAR: f64 = 0.3;
        /// The passes in which a robust fit shows which entries it keeps.
        const GLANCE: u64 = 60;
        let count = self.values.len();
        if !self.is_mostly_zero() {
            return self.alternated(rank, &task.settings, task);
        }
        // Zeros fit for nothing, which would keep a search for an exact fit going for long.
        let within = |passes: u64, settings: &Settings| {
            let samples = if count > SAMPLE { passes * count as u64 } else { u64::MAX };
            task.run.within(samples, || self.alternated(rank, settings, task))
        };
        let believed = || match self.non_negative {
            true => self.as_counts(task),
            false => {
                within(5 * GLANCE, &Settings { reject_outliers: false, ..task.settings.clone() })
            }
        };
        let are_counts = count > SAMPLE
            && self.sample().iter().all(|&value| value >= 0.0 && value.fract() == 0.0);
        let mut plain = are_counts.then(believed).transpose()?;
        if let Some(plain) =
            plain.take_if(|plain| plain.evidence.level > FAR || task.run.has_ended())
        {
            return Ok(plain);
        }
        let is_lit = |i: &usize| self.values.get(*i) != 0.0;
        let lit = (0..count).filter(is_lit).count();
        let disowns_most = |robust: &Candidate| {
            let is_proven = robust.evidence.fit == Fit::Exact
                && robust.answer.rank > 0
                && is_success(&robust.evidence);
            let disowned = robust.answer.summary.outliers.iter().copied().filter(is_lit).count();
            !(is_proven || 2 * disowned <= lit || task.run.has_ended())
        };
        let is_hopeless = count > SAMPLE && disowns_most(&within(GLANCE, &task.settings)?);
        match (!is_hopeless).then(|| within(10 * GLANCE, &task.settings)).transpose()? {
            Some(robust) if !disowns_most(&robust) => Ok(robust),
            _ => plain.map_or_else(believed, Ok),
        }
    }

    fn alternated(
        &self,
        rank: Option<usize>,
        settings: &Settings,
        task: &Task<'_, T>,
    ) -> Result<Candidate> {
        task.method.refuse_minority()?;
        let count = self.values.len();
        let shape = [self.shape.left, self.shape.right];
        let is_whole = self.positions.is_empty() && self.values.weights().is_none();
        check::allocation::<[f64; 4]>(
            "solve's workspace",
            &[if is_whole { 0 } else { count } + 4 * self.shape.len()],
        )?;
        let unit = self.unit();
        let values = self.values.in_units(unit);
        let get = |i: usize| {
            let [row, column] = self.rows(i);
            Entry { at: [row, column - shape[0]], value: values.get(i), weight: values.weight(i) }
        };
        let row = |row: usize, out: &mut [f64]| {
            let (stored, scale) = values.stored();
            let pairs = out.iter_mut().zip(&stored[row * shape[1]..]);
            vectorized(
                #[inline(always)]
                move || pairs.for_each(|(out, value)| *out = value.real_part() * scale),
            );
            stored.as_ptr().wrapping_add((row + 2) * shape[1]).cast()
        };
        let is_weighted = values.weights().is_some();
        let entries = Entries {
            shape,
            count,
            get: &get,
            row: is_whole.then_some(&row),
            is_weighted,
            unit,
            precision: T::PRECISION,
        };
        // Without the memory for samples, an exact fit goes unproved.
        let as_samples = |shape: Factors, searched: Option<&Searched>| {
            self.as_samples(shape, searched, |problem| {
                samples::best_candidate(problem, settings, &task.run).ok()
            })
        };
        let request = Request { rank, non_negative: self.non_negative };
        Ok(matrices::best_candidate(&entries, request, &as_samples, settings, &task.run))
    }

    /// Its point has at least `width` columns.
    pub(super) fn solution(
        &self,
        best: Candidate,
        width: usize,
        task: &Task<'_, T>,
    ) -> Result<Solution<T>> {
        let unit = self.unit();
        let point = from_reals(&best.answer.point(width, unit));
        report::solution(&task.run, point, &best.evidence, best.answer.summary, unit)
    }
}

impl<T: Real> Recoverable for Factorization<'_, T, Pca> {
    fn start(&self, mut request: StartRequest<'_, '_>) -> Vec<T> {
        let weights = spectral::weights(self, &self.values, Quantity::Signed, &mut request);
        // The top eigenvectors of [0 M; Mᵀ 0] are M's singular pairs, stacked.
        let pairs =
            spectral::leading(self.shape.left + self.shape.right, request, 1, |v: &[T], out| {
                out.fill(T::zero());
                for (i, &weight) in weights.iter().enumerate() {
                    let [row, column] = self.rows(i);
                    out[row] += v[column].times(f64::from(weight));
                    out[column] += v[row].times(f64::from(weight));
                }
            });
        spectral::factors_from(self.shape, &pairs)
    }

    fn row_scale(&self, _: usize) -> f64 {
        1.0
    }

    fn steps<'s>(this: &'s Typed<Self>, _: Option<&[f64]>) -> Box<dyn Steps + 's> {
        Box::new(EntrySteps::new(this))
    }
}
