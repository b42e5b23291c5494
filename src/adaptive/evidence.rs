//! What the residuals at a point prove.

use super::Recoverable;
use super::gate::distance_and_signal;
use crate::linalg::{gram, sampled_quantile, symmetric_eigen, symmetric_function, widen};
use crate::pass::{Visit, scan};
use crate::random::{self, Generator};
use crate::scalar::Element;

/// Each sample at one point.
pub(super) struct Survey {
    /// Distances relative to the signal; NaN for a sample that says nothing.
    distances: Vec<f32>,
    /// The samples that say something.
    pub informative: usize,
    /// About the fraction of the samples that are not copies or multiples of others.
    distinct: f64,
}

impl Survey {
    /// Takes one pass.
    pub fn new<D: Recoverable>(data: &D, x: &[D::Number], rng: &mut Generator) -> Self {
        // Parallel gradients, and almost surely no others, have equal cosines with a random vector.
        let probe = random::normals(rng, x.len());
        let mut slots = vec![(0f32, [0u32; 2]); data.count()];
        let [signal, informative] = scan(
            data,
            (x, Some(&probe)),
            &mut [],
            &mut slots,
            |Visit { local, along, .. }, slot| {
                let (distance, signal) = distance_and_signal(local);
                *slot =
                    (distance as f32, bytemuck::cast(along.abs() / local.gradient_squared.sqrt()));
                (0.0, [signal, f64::from(!distance.is_nan())])
            },
        );
        let distinct =
            distinct_fraction(slots.len(), D::Number::PRECISION, |i| bytemuck::cast(slots[i].1));
        let unit = (informative / signal) as f32;
        let distances = slots
            .iter()
            .map(|&(distance, _)| if distance == 0.0 { 0.0 } else { distance * unit })
            .collect();
        Survey { distances, informative: informative as usize, distinct }
    }

    /// The distance within which a majority lies.
    pub fn median(&self) -> f64 {
        if self.informative == 0 {
            f64::INFINITY
        } else {
            sampled_quantile(self.distances.len(), 0.5, |i| f64::from(self.distances[i]))
        }
    }

    pub fn within(&self, distance: f64) -> Vec<bool> {
        self.distances.iter().map(|&own| f64::from(own) <= distance).collect()
    }

    pub fn count_between(&self, low: f64, high: f64) -> usize {
        self.distances.iter().filter(|&&own| f64::from(own) > low && f64::from(own) <= high).count()
    }

    /// The samples that are not inliers, leaving out those that say nothing.
    pub fn outliers(&self, inliers: &[bool]) -> Vec<usize> {
        (0..inliers.len()).filter(|&i| !inliers[i] && !self.distances[i].is_nan()).collect()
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

/// Estimated in a window of the values, so that nothing large is sorted.
fn distinct_fraction(count: usize, precision: f64, value: impl Fn(usize) -> f64) -> f64 {
    let share = (4096.0 / count as f64).min(1.0);
    let low = if share < 1.0 { sampled_quantile(count, 0.5, &value) } else { 0.0 };
    let high = if share < 1.0 { low * (1.0 + 2.0 * share) } else { f64::MAX };
    let mut window: Vec<f64> =
        (0..count).map(&value).filter(|value| (low..=high).contains(value)).collect();
    window.sort_unstable_by(f64::total_cmp);
    let resolution = (256.0 * precision).min(0.01 / count as f64);
    let repeats =
        window.windows(2).filter(|pair| pair[1] - pair[0] <= resolution * pair[1].max(0.1)).count();
    1.0 - repeats as f64 / window.len().max(1) as f64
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
