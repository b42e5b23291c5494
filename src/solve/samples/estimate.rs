//! The estimate: the minimum of a robust loss, under noise that is fitted to its own residuals.

use super::loss::RobustLoss;
use super::minimize::{Goal, Minimizer};
use super::session::Session;
use super::trend::trend;
use crate::NoiseLevel;
use crate::linalg::{sampled_quantile, spread};
use crate::samples::pass::Slot;
use crate::solve::noise::{Noise, Observation, Rho, Trimming, Variance, m_scale_of, polynomial};

/// With at most so many coefficients, regression is the MM-estimator. With more, an S-estimate
/// cannot be found and would underrate the noise.
pub(crate) const MOST_FOR_SUBSETS: usize = 32;
/// Exact data gain a decade or more in each round, and noisy data settle in a few.
const MOST_ROUNDS: usize = 40;
/// Enough residuals to fit a variance to a percent.
const MOST_OBSERVATIONS: usize = 1 << 15;

/// The factor by which a fitted variance may exceed a stated one: outliers inflate a robust scale.
const KNOWN_MARGIN: f64 = 4.0;

/// Distances from the minimum, as fractions of the estimate's own error: while the noise is still
/// being fitted, and at the end.
const ROUGH: f64 = 0.1;
const FINE: f64 = 5e-3;

pub(super) struct Estimate {
    pub x: Vec<f64>,
    /// Each sample's residual and prediction.
    pub slots: Vec<Slot>,
    pub loss: RobustLoss,
    pub value: f64,
    /// Whether x is a minimum.
    pub settled: bool,
    /// Whether the residuals are too large for the noise that the user stated, which the loss
    /// then does not use.
    pub exceeds_known: bool,
}

impl Estimate {
    /// The residuals' M-scale, in the units of a measurement of typical brightness.
    pub fn scale(&self, session: &Session<'_, '_>, deviation: f64) -> f64 {
        // An M-scale needs a majority.
        if session.settings.least_inlier_share < 0.5 {
            return deviation;
        }
        let sample = Vec::from_iter(spread(self.slots.len(), MOST_OBSERVATIONS));
        let size = |k: usize| self.loss.surprise(sample[k], self.slots[sample[k]]).sqrt();
        deviation
            * m_scale_of(
                sample.len(),
                size,
                session.freedom() * sample.len() / self.slots.len(),
                None,
            )
    }

    pub fn noise_level(&self) -> NoiseLevel {
        let variance = self.loss.variance;
        let known = self.slots.iter().filter(|slot| !slot[0].is_nan());
        let (sum, count) =
            known.fold((0.0, 0.0), |(sum, count), slot| (sum + variance.at(slot[1]), count + 1.0));
        NoiseLevel {
            deviation: (sum / count).sqrt(),
            read: variance.constant.sqrt(),
            gain: variance.linear,
            relative: variance.quadratic.sqrt(),
        }
    }
}

/// Whether the noise is the least robust scale that any point has.
pub(super) fn is_mm(session: &Session<'_, '_>) -> bool {
    session.problem.is_linear
        && session.shape.unknowns <= MOST_FOR_SUBSETS
        && session.settings.reject_outliers
        && session.settings.least_inlier_share >= 0.5
        && !session.settings.noise.needs_brightness()
}

fn rho(session: &Session<'_, '_>) -> Rho {
    match (session.settings.reject_outliers, session.problem.is_linear) {
        (false, _) => Rho::SQUARES,
        (true, true) => Rho::BISQUARE,
        (true, false) => Rho::TAPERED,
    }
}

/// The goal of coming within `fraction` of the estimate's error, whose square in the loss's own
/// metric is the number of unknowns.
fn within(session: &Session<'_, '_>, fraction: f64) -> Goal {
    let absolute = fraction * fraction * session.freedom() as f64;
    // The loss of noise is half the count. One far below that shows a variance that is too large.
    Goal { absolute, relative: 2.0 * absolute / session.shape.count as f64 }
}

/// People compare a regression's digits, and on a small one they come almost free.
fn final_fraction(session: &Session<'_, '_>) -> f64 {
    let is_linear = session.problem.is_linear;
    let work = session.shape.count as f64 * session.shape.unknowns as f64;
    if is_linear { (1e-12 * work).max(1e-17 * work * work).min(FINE) } else { FINE }
}

/// Fits the noise and the point in turn, from x, until neither changes.
pub(super) fn estimate(session: &mut Session<'_, '_>, x: Vec<f64>) -> Estimate {
    let mut minimizer = Minimizer::new(session, session.problem.residuals, x);
    let fraction = final_fraction(session);
    let mut variance = if is_mm(session) {
        least_scale(session, &mut minimizer, fraction)
    } else {
        match consistent_variance(session, &mut minimizer, fraction) {
            Model::Holds(variance) => variance,
            Model::IsOff(variance) => {
                let loss = RobustLoss::new(session, variance, rho(session), &[])
                    .on_amplitudes(&minimizer.slots);
                return finish(session, minimizer, loss, fraction);
            }
        }
    };
    let mut exceeds_known = false;
    if let Noise::Known { read, gain } = session.settings.noise {
        let unit = session.problem.coordinates.measurement_unit;
        let known = Variance::linear((read / unit).powi(2), gain / unit);
        let known = known.with_floor(leverage(session), f64::MIN_POSITIVE);
        let typical = brightness(&minimizer.slots);
        exceeds_known = variance.at(typical) > KNOWN_MARGIN * known.at(typical);
        variance = if exceeds_known { variance } else { known };
    }
    let loss = RobustLoss::new(session, variance, rho(session), &minimizer.slots);
    Estimate { exceeds_known, ..finish(session, minimizer, loss, fraction) }
}

/// The square of the S-estimate's scale. That is at its least, so its error is the square of the point's.
fn least_scale(
    session: &mut Session<'_, '_>,
    minimizer: &mut Minimizer<'_>,
    fraction: f64,
) -> Variance {
    /// The relative error of the scale after the first round.
    const FIRST: f64 = 1e-4;
    // Under skewed noise, an error in the scale moves the answer by up to √m times as many standard errors.
    let accuracy = (100.0 * fraction / (session.shape.count as f64).sqrt()).min(FIRST);
    let mut variance = m_variance(session, &minimizer.slots, None);
    let mut relative = FIRST;
    for _ in 0..MOST_ROUNDS {
        let loss = RobustLoss::new(session, variance, Rho::HIGH_BREAKDOWN, &[]);
        let settled =
            minimizer.minimize(session, &loss, Goal { absolute: f64::INFINITY, relative });
        let before = std::mem::replace(
            &mut variance,
            m_variance(session, &minimizer.slots, Some(loss.variance)),
        );
        let change = (variance.constant / before.constant).ln();
        if !settled
            || change.is_nan()
            || (relative == accuracy && (0.1 * change).powi(2) <= accuracy)
        {
            break;
        }
        relative = accuracy;
    }
    variance
}

enum Model {
    Holds(Variance),
    /// The residuals of intensities grow with them, and have a trend.
    IsOff(Variance),
}

/// The variance that fits the residuals at its own loss's minimum. It is trusted only once a fine
/// descent has left it as it was, for a rough one can stop short of a long, flat valley.
fn consistent_variance(
    session: &mut Session<'_, '_>,
    minimizer: &mut Minimizer<'_>,
    fraction: f64,
) -> Model {
    // The relative change that counts as none. A bisquare's minimum depends more on its width.
    let steady = if session.problem.is_linear { 0.1 * fraction.sqrt() } else { 0.03 };
    let mut variance = fitted_variance(session, &minimizer.slots);
    let mut reach = ROUGH;
    let last_reach = FINE.min(steady);
    for _ in 0..MOST_ROUNDS {
        let loss = RobustLoss::new(session, variance, rho(session), &minimizer.slots);
        let settled = minimizer.minimize(session, &loss, within(session, reach));
        let before = std::mem::replace(&mut variance, fitted_variance(session, &minimizer.slots));
        let typical = brightness(&minimizer.slots);
        let change = (variance.at(typical) / before.at(typical)).ln().abs();
        let may_be_off = variance.quadratic > 0.0
            && session.settings.noise == Noise::Unknown
            && change <= 10.0 * steady;
        if may_be_off && trend(&loss, &minimizer.slots, session.shape.block_len).is_some() {
            return Model::IsOff(variance);
        } else if !settled || change.is_nan() || (change <= steady && reach == last_reach) {
            break;
        }
        reach = if change <= 10.0 * steady {
            last_reach
        } else {
            (3.0 * change).clamp(last_reach, ROUGH)
        };
    }
    Model::Holds(variance)
}

/// The prediction at which variances are compared: a fairly bright one.
fn brightness(slots: &[Slot]) -> f64 {
    sampled_quantile(slots.len(), 0.75, |i| slots[i][1])
}

/// The minimum near x of a loss that is already known: roughly, or as finely as an answer needs.
pub(super) fn under(
    session: &mut Session<'_, '_>,
    loss: &RobustLoss,
    x: Vec<f64>,
    rough: bool,
) -> Estimate {
    let minimizer = Minimizer::new(session, session.problem.residuals, x);
    finish(session, minimizer, loss.clone(), if rough { ROUGH } else { final_fraction(session) })
}

fn finish(
    session: &mut Session<'_, '_>,
    mut minimizer: Minimizer<'_>,
    loss: RobustLoss,
    fraction: f64,
) -> Estimate {
    // The error of a model that is off is far more than its noise would make it.
    let fraction = if loss.on_amplitudes { fraction.max(ROUGH) } else { fraction };
    let settled = minimizer.minimize(session, &loss, within(session, fraction));
    let Minimizer { x, slots, value, .. } = minimizer;
    Estimate { x, slots, loss, value, settled, exceeds_known: false }
}

fn leverage(session: &Session<'_, '_>) -> f64 {
    session.freedom() as f64 / session.unmasked() as f64
}

/// No residual can be known better than its prediction's rounding. The mean of the roots is a
/// typical size that neither zeros nor a few huge predictions set.
fn least_variance(session: &Session<'_, '_>, slots: &[Slot]) -> f64 {
    let sample = spread(slots.len(), 256).map(|i| slots[i]).filter(|slot| !slot[0].is_nan());
    let (sum, count) =
        sample.fold((0.0, 0.0), |(sum, count), slot| (sum + slot[1].abs().sqrt(), count + 1.0));
    // Measurements on a lattice have a noise of about half its step, whatever fits exactly.
    (session.shape.precision * (sum / count).powi(2))
        .max(0.5 * session.resolution)
        .powi(2)
        .max(1e-290)
}

fn m_variance(session: &Session<'_, '_>, slots: &[Slot], guess: Option<Variance>) -> Variance {
    let weights = session.weights.as_deref();
    let residual = |i: usize| slots[i][0] * weights.map_or(1.0, |weights| weights[i].sqrt());
    let guess = guess.map(|variance| variance.constant.sqrt());
    let scale = m_scale_of(slots.len(), residual, session.freedom(), guess);
    Variance::linear(least_variance(session, slots).max(scale * scale), 0.0)
}

fn fitted_variance(session: &Session<'_, '_>, slots: &[Slot]) -> Variance {
    let observe = |i: usize| Observation {
        residual: slots[i][0],
        prediction: slots[i][1],
        weight: session.weight(i),
    };
    let mut sample = Vec::from_iter(spread(slots.len(), MOST_OBSERVATIONS).map(observe));
    sample.retain(|observation| !observation.residual.is_nan());
    let terms = session.settings.noise.terms(session.problem.are_intensities);
    let inlier_share = session.settings.least_inlier_share.min(0.5);
    let trimming = Trimming { inlier_share, ..Trimming::of(session.settings.reject_outliers) };
    polynomial(&sample, terms, trimming, leverage(session), least_variance(session, slots))
}
