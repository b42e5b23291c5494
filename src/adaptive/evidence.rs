//! What the residuals at a point prove.

use super::Recoverable;
use super::gate::Scaled;
use crate::linalg::{
    careful_norm, gram, sampled_quantile, symmetric_eigen, symmetric_function, widen,
};
use crate::pass::{Visit, scan};
use crate::random::{self, Generator};
use crate::scalar::Element;
use std::sync::{Mutex, PoisonError};

/// Each sample at one point.
pub(super) struct Survey {
    entries: Vec<Entry>,
    /// The mean size of the point on the scale of the distances.
    signal: f64,
    /// The samples that say something.
    pub informative: usize,
    /// About the fraction of the samples that are not copies or multiples of others.
    distinct: f64,
}

#[derive(Clone, Copy, Default)]

struct Entry {
    /// NaN for a sample that says nothing.
    distance: f64,
    residual: f64,
}

/// What a solution reports of a survey.
pub(super) struct Summary {
    pub outliers: Vec<usize>,
    pub objective: f64,
    pub inlier_residual: f64,
}

impl Survey {
    /// Takes one pass.
    pub fn new<D: Recoverable>(data: &D, x: &[D::Number], rng: &mut Generator) -> Self {
        // Parallel gradients, and almost surely no others, have equal cosines with a random vector.
        // The cosines are sampled by their digits, so that copies are kept or dropped together.
        let (probe, cosines) = (random::normals(rng, x.len()), Mutex::new(Vec::new()));
        let (mut entries, share) =
            (vec![Entry::default(); data.count()], 4096.0 / data.count() as f64);
        let [signal, informative] = scan(
            data,
            (x, Some(&probe)),
            &mut [],
            &mut entries,
            |Visit { index, local, along }, entry| {
                let sample = Scaled::new(local);
                *entry =
                    Entry { distance: sample.distance, residual: data.own_residual(index, local) };
                let cosine = (along * sample.downhill).abs();
                if cosine > 0.0 && (16.0 * cosine).fract() < share {
                    cosines.lock().unwrap_or_else(PoisonError::into_inner).push(cosine);
                }
                (0.0, [sample.signal, f64::from(!sample.distance.is_nan())])
            },
        );
        let resolution = (256.0 * D::Number::PRECISION).min(0.01 / data.count() as f64);
        // A copy confirms a value, but not the choice of sign that a square leaves between unknowns.
        let copies_count = !D::QUADRATIC || data.freedom(1) == 1;
        let cosines = cosines.into_inner().unwrap_or_else(PoisonError::into_inner);
        let distinct = if copies_count { 1.0 } else { distinct_fraction(cosines, resolution) };
        Survey {
            entries,
            signal: signal / informative,
            informative: informative as usize,
            distinct,
        }
    }

    /// The distance, relative to the signal, within which a majority lies.
    pub fn median(&self) -> f64 {
        let median =
            sampled_quantile(self.entries.len(), 0.5, |i| self.entries[i].distance) / self.signal;
        // At a point that has shrunk to nothing, distances underflow to zero without any fit.
        if median.is_nan() || self.signal < 1e-280 { f64::INFINITY } else { median }
    }

    /// Which samples lie within a relative distance.
    pub fn within(&self, distance: f64) -> impl Iterator<Item = bool> {
        let limit = distance * self.signal;
        self.entries.iter().map(move |entry| entry.distance <= limit)
    }

    /// A sample that says nothing is no outlier.
    pub fn summarize(&self, inliers: &[bool]) -> Summary {
        let is_outlier = |i: usize| !inliers[i] & !self.entries[i].distance.is_nan();
        let (count, residual) = (inliers.len(), |i: usize| self.entries[i].residual);
        let outliers: Vec<usize> = (0..count).filter(|&i| is_outlier(i)).collect();
        let inlier_norm = careful_norm(
            (0..count).map(|i| std::hint::select_unpredictable(is_outlier(i), 0.0, residual(i))),
        );
        Summary {
            objective: (0..count).map(|i| residual(i).abs()).sum::<f64>() / count as f64,
            inlier_residual: inlier_norm / ((count - outliers.len()) as f64).sqrt(),
            outliers,
        }
    }

    /// Whether so close a fit of so many samples is beyond chance. A wrong point fits each sample
    /// beyond its `freedom` with probability about `closeness`, and there is a candidate for each
    /// choice of inliers and of their signs.
    pub fn is_significant(&self, inliers: usize, freedom: usize, closeness: f64) -> bool {
        const MARGIN: f64 = 7.0;
        let (count, fitted) =
            (self.informative as f64 * self.distinct, inliers as f64 * self.distinct);
        let entropy = |part: f64| if part > 0.0 { -part * (part / count).ln() } else { 0.0 };
        let candidates =
            entropy(fitted) + entropy(count - fitted) + fitted * std::f64::consts::LN_2;
        (fitted - freedom as f64 - 0.5) * -closeness.min(1.0).ln() > candidates + MARGIN
    }
}

fn distinct_fraction(mut values: Vec<f64>, resolution: f64) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    let repeats =
        values.windows(2).filter(|pair| pair[1] - pair[0] <= resolution * pair[1].max(0.1)).count();
    1.0 - repeats as f64 / values.len().max(1) as f64
}

/// What the inliers say about each row of a matrix's factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coverage {
    Sound,
    /// A row has too few entries to be determined and checked.
    Scarce,
    /// A row has entries enough, but too few of them fit.
    Misfit,
    /// A component lives on a row or two, where it can have absorbed outliers.
    Spiky,
}

/// `exact` says whether the inliers fit to rounding, so that one more than the rank is proof.
pub(super) fn coverage<D: Recoverable>(
    data: &D,
    x: &[D::Number],
    inliers: &[bool],
    exact: bool,
) -> Coverage {
    let (Some(factors), Some(_)) = (data.factors(), data.factor_rows(0)) else {
        return Coverage::Sound;
    };
    let mut counts = vec![(0, 0); factors.left + factors.right];
    for (i, &inlier) in inliers.iter().enumerate() {
        for row in data.factor_rows(i).into_iter().flatten() {
            counts[row] = (counts[row].0 + 1, counts[row].1 + usize::from(inlier));
        }
    }
    let (mut rank, mut spiky) = (factors.rank, false);
    for factor in factors.views(x) {
        let gram = gram(factor);
        let values = symmetric_eigen(&gram).0;
        let negligible = values[0] * D::Number::PRECISION.sqrt();
        rank = rank.min(values.iter().filter(|&&value| value > negligible).count());
        let whitening =
            symmetric_function(
                &gram,
                |value| if value > negligible { value.sqrt().recip() } else { 0.0 },
            );
        let leverage = widen(factor)
            .dot(&whitening)
            .rows()
            .into_iter()
            .map(|row| row.dot(&row))
            .fold(0.0, f64::max);
        spiky |=
            rank > 1 && leverage > (0.3 + 8.0 * rank as f64 / factor.nrows() as f64).min(0.999);
    }
    // A symmetric matrix shows each entry twice.
    let needed = if factors.right == 0 { 2 * rank } else { rank };
    let spotless = exact && inliers.iter().all(|&inlier| inlier);
    if counts.iter().any(|&(seen, _)| seen < needed + usize::from(!spotless)) {
        Coverage::Scarce
    } else if spiky {
        Coverage::Spiky
    } else if !spotless
        && counts.iter().any(|&(seen, fit)| fit <= needed || (!exact && 2 * fit <= seen))
    {
        Coverage::Misfit
    } else {
        Coverage::Sound
    }
}
