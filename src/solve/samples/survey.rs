//! Each sample's distance from one point, and how close a distance counts as exact.
//!
//! A *distance* here is a residual over the size of its measurement's row. It is never over the gradient,
//! which proves nothing where that is tiny or huge.

use super::session::Session;
use crate::linalg::{quantile, random, sampled_quantile, sort};
use crate::samples::pass::{Slot, Visit};
use std::hint::select_unpredictable;
use std::sync::{Mutex, PoisonError};

/// The rounding error of a prediction, in epsilons of its terms: ours and the data's own.
const ROUNDING: f64 = 256.0;
/// When the median distance is at the tolerance, the inliers are within this multiple of it.
const INLIER_WIDTH: f64 = 10.0;
/// However loose the tolerance, an inlier is within this fraction of the signal.
const WIDEST_INLIER: f64 = 0.1;

pub(super) struct Survey {
    /// Each sample's distance, NaN if it says nothing, and its residual in the problem's own form.
    pub slots: Vec<Slot>,
    /// The mean size of the point on the scale of the distances.
    pub signal: f64,
    /// The median distance that meets the tolerance.
    pub goal: f64,
    /// Of the distances; a lower quantile where a minority of inliers will do.
    pub median: f64,
    /// The samples that say something.
    pub informative: usize,
    /// The samples that measure zero and fit, which any point with a dark part achieves.
    pub dark: usize,
    /// About the fraction of the samples that are not copies or multiples of others.
    pub distinct: f64,
}

impl Survey {
    /// Takes one pass.
    pub fn new(session: &mut Session<'_, '_>, x: &[f64]) -> Self {
        // Parallel gradients, and almost surely no others, have equal cosines with a random vector.
        // The cosines are sampled by their digits, so that copies are kept or dropped together.
        const SAMPLED_COSINES: f64 = 4096.0;
        let form = session.problem.search_form;
        let shape = session.shape;
        let probe = (!session.copies_count()).then(|| random::normals(&mut session.rng, x.len()));
        let cosines = Mutex::new(Vec::new());
        let share = SAMPLED_COSINES / shape.count as f64;
        let mut slots = vec![[0.0; 2]; shape.count];
        let dark_distance = session.settings.tolerance;
        let has_own_form = !std::ptr::addr_eq(form, session.problem.residuals);
        let [signal, dark] = session.scan(
            form,
            (x, probe.as_deref()),
            (&mut [], &mut slots),
            |Visit { index, local, along }, slot| {
                let size = form.row_scale(index);
                let distance = match local.value.abs() {
                    0.0 if local.gradient_squared == 0.0 => f64::NAN,
                    residual if local.is_finite() => residual / size,
                    _ => f64::INFINITY,
                };
                *slot = [
                    distance,
                    if has_own_form { form.own_residual(index, local) } else { local.value },
                ];
                let cosine =
                    if along == 0.0 { 0.0 } else { along.abs() / local.gradient_squared.sqrt() };
                if cosine > 0.0 && (16.0 * cosine).fract() < share {
                    cosines.lock().unwrap_or_else(PoisonError::into_inner).push(cosine);
                }
                let is_dark = local.value == local.prediction && distance <= dark_distance.sqrt();
                let signal = if local.is_finite() && size > 0.0 {
                    local.prediction.abs() / size
                } else {
                    0.0
                };
                (0.0, [signal, f64::from(is_dark)])
            },
        );
        let informative = slots.iter().filter(|slot| !slot[0].is_nan()).count();
        let signal = signal / informative as f64;
        let cosines = cosines.into_inner().unwrap_or_else(PoisonError::into_inner);
        let resolution = (ROUNDING * shape.precision).min(0.01 / shape.count as f64);
        let goal = goal(session, x, signal);
        let least_share = session.settings.least_inlier_share;
        let median = sampled_quantile(slots.len(), least_share, |i| slots[i][0]);
        // Which side of the goal the median lies on is too important to leave to a sample.
        let is_met =
            session.is_enough(slots.iter().filter(|slot| slot[0] <= goal).count(), informative);
        Survey {
            goal,
            median: if is_met { median.min(goal) } else { median.max(goal.next_up()) },
            distinct: distinct_fraction(cosines, resolution),
            dark: dark as usize,
            slots,
            signal,
            informative,
        }
    }

    /// Sample i's residual; NaN if it says nothing.
    pub fn residual(&self, i: usize) -> f64 {
        let [distance, residual] = self.slots[i];
        if distance.is_nan() { distance } else { residual.min(f64::INFINITY) }
    }

    /// The median distance over the signal: about the relative error.
    pub fn level(&self) -> f64 {
        if self.median <= self.goal && self.signal == 0.0 {
            return 0.0;
        }
        Some(self.median / self.signal).filter(|level| !level.is_nan()).unwrap_or(f64::INFINITY)
    }

    /// The same from the root mean square over the samples that fit. A finish can fit most of them
    /// far better than the rest, which the median would not show.
    pub fn inlier_level(&self) -> f64 {
        let limit = self.inlier_distance();
        let mut squares = 0.0;
        let mut count = 0usize;
        for &[distance, _] in &self.slots {
            // Outliers come at random, so a branch would be mispredicted.
            squares +=
                select_unpredictable(distance <= limit, (distance / self.signal).powi(2), 0.0);
            count += usize::from(distance <= limit);
        }
        (squares / count as f64).sqrt().max(self.level())
    }

    /// The distance within which a sample fits exactly.
    pub fn inlier_distance(&self) -> f64 {
        (INLIER_WIDTH * self.goal).min(self.goal.max(WIDEST_INLIER * self.signal))
    }

    pub fn fitting(&self) -> Vec<bool> {
        let limit = self.inlier_distance();
        self.slots.iter().map(|slot| slot[0] <= limit).collect()
    }

    /// Whether most samples meet the tolerance, and hardly any are too close to be outliers but
    /// have not converged yet.
    pub fn is_settled(&self) -> bool {
        const STRAGGLER_WIDTH: f64 = 1e3;
        const LEAST_OUTLIER: f64 = 1e-5;
        let low = self.inlier_distance();
        let high = (STRAGGLER_WIDTH * low).min(LEAST_OUTLIER * self.signal);
        let between = self.slots.iter().filter(|slot| (low < slot[0]) & (slot[0] <= high));
        self.median <= self.goal && between.count() <= self.informative / 100_000
    }
}

/// The tolerance as a distance. Where the origin is arbitrary, the point's size says only how much
/// rounding there is, and the default tolerance is relative to a length that no shift changes.
fn goal(session: &mut Session<'_, '_>, x: &[f64], signal: f64) -> f64 {
    let tolerance = session.settings.tolerance;
    let precision = session.shape.precision;
    let signal =
        if session.problem.given.is_some() { size_of_fitted_terms(session, x) } else { signal };
    let length = match session.problem.given {
        Some(given) => given.residual_size,
        // A point that has shrunk to nothing fits every zero, and means nothing.
        None if session.is_quadratic() => {
            return if signal < precision * precision { -1.0 } else { tolerance * signal };
        }
        None => signal * relative_spread(session, x),
    };
    // Whitening can make a part of the answer tiny beside the rest, and that part must fit too.
    let magnification = session.problem.coordinates.magnification;
    let length = if session.settings.tolerance_is_default {
        length / magnification
    } else {
        length.max(signal)
    };
    let terms = signal.max(session.problem.coordinates.term_size(x));
    (tolerance * length).max((ROUNDING * precision).min(tolerance) * terms)
}

/// The mean size of a user's terms, in which those that are far from a fit count as zero. Such a term may have
/// blown up, and its rounding would excuse any residual.
fn size_of_fitted_terms(session: &Session<'_, '_>, x: &[f64]) -> f64 {
    let mut sizes = Vec::new();
    session.subsample(session.problem.residuals, x, 256, &mut |_, local| {
        let is_near = local.is_finite() && local.value.abs() <= 1e-4 * local.prediction.abs();
        sizes.push(if is_near { local.prediction.abs() } else { 0.0 });
    });
    sizes.iter().sum::<f64>() / sizes.len().max(1) as f64
}

/// The predictions' mean distance from their median, over their mean size.
fn relative_spread(session: &mut Session<'_, '_>, x: &[f64]) -> f64 {
    const ENOUGH: usize = 64;
    let mut predictions = Vec::new();
    session.subsample(session.problem.residuals, x, ENOUGH, &mut |_, local| {
        predictions.push(local.prediction)
    });
    let median = quantile(&mut predictions, 0.5);
    let [spread, size] =
        [median, 0.0].map(|from| predictions.iter().map(|p| (p - from).abs()).sum::<f64>());
    if size > 0.0 { spread / size } else { 0.0 }
}

fn distinct_fraction(mut values: Vec<f64>, resolution: f64) -> f64 {
    sort(&mut values);
    let repeats =
        values.windows(2).filter(|pair| pair[1] - pair[0] <= resolution * pair[1].max(0.1)).count();
    1.0 - repeats as f64 / values.len().max(1) as f64
}

/// Whether a sample of the measurements leaves it open that most of them fit exactly.
pub(super) fn may_be_exact(session: &mut Session<'_, '_>, x: &[f64]) -> bool {
    const ENOUGH: usize = 256;
    let closeness = session.settings.tolerance.sqrt();
    let mut close = 0;
    let mut seen = 0;
    session.subsample(session.problem.residuals, x, ENOUGH, &mut |_, local| {
        seen += 1;
        close += usize::from(local.value.abs() <= closeness * local.prediction.abs());
    });
    session.is_enough(2 * close + 1, seen)
}
