//! The estimate: the minimum of the robust loss, under noise that is fitted to its own inliers.

use super::loss::Loss;
use super::marquardt::{Descent, Goal, descend};
use super::session::{Point, Session};
use crate::Noise;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{careful_norm, quantile};
use crate::solve::noise::{Rho, Trimming, Variance, polynomial};
use ndarray::Array1;

/// While the noise is still being fitted, and at the end. People compare a fit's digits, and they come cheaply.
pub(super) const ROUGH: Goal = Goal { gain: 1e-4, enough: 0.0, steps: 100 };
const FINE: Goal = Goal { gain: 1e-18, enough: 0.0, steps: 50 };
const MOST_ROUNDS: usize = 30;
/// The rounding error of a residual, in epsilons of the terms that make it up.
const ROUNDING: f64 = 16.0;
/// With less than this share of inliers, the noise is fitted to their core.
const CLUTTERED: f64 = 0.75;
/// The factor by which a fitted variance may exceed a stated one.
const KNOWN_MARGIN: f64 = 4.0;

#[derive(Clone)]
pub(super) struct Estimate {
    pub point: Point,
    pub loss: Loss,
    /// The noise's standard deviation, on average over the terms.
    pub deviation: f64,
    pub is_settled: bool,
    /// Whether the residuals are too large for the noise that the user stated, which the loss then does not use.
    pub exceeds_known: bool,
}

impl Estimate {
    /// Fits the noise and the point in turn. The noise comes down from the residuals' root mean square, or
    /// begins at a `deviation` that sets the inliers apart.
    pub fn new(session: &mut Session<'_, '_>, point: Point, deviation: Option<f64>) -> Self {
        let terms = session.terms.clone();
        let rho = if session.settings.reject_outliers { Rho::TAPERED } else { Rho::SQUARES };
        let first = deviation.map_or(Loss::new(Rho::SQUARES, 1.0), |deviation| {
            Loss::new(rho, deviation.max(least_deviation(session, &point)))
        });
        let mut estimate = Self::fitted(session, point, first, rho);
        for round in (1..=MOST_ROUNDS).take_while(|_| !is_cancelled()) {
            let before = estimate.loss;
            let rough = descend(session, estimate.point, &terms, before, ROUGH);
            let earlier = estimate.deviation;
            estimate = Estimate {
                is_settled: rough.is_settled,
                ..Self::fitted(session, rough.point, before, rho)
            };
            let change = (estimate.deviation / earlier).ln().abs();
            if change.is_nan() || (change < 0.01 && round > 1) || !rough.is_settled {
                break;
            }
        }
        session.report(&estimate.point);
        estimate
    }

    /// The same to the last digits.
    pub fn refined(self, session: &mut Session<'_, '_>) -> Self {
        if !self.is_settled || is_cancelled() {
            return self;
        }
        let terms = session.terms.clone();
        let Descent { point, .. } = descend(session, self.point, &terms, self.loss, FINE);
        Estimate { is_settled: true, ..Self::fitted(session, point, self.loss, self.loss.rho) }
    }

    /// Whether each term is no outlier.
    pub fn inliers(&self, session: &Session<'_, '_>) -> Vec<bool> {
        let squares = self.loss.squares(session, &session.terms, &self.point.residuals);
        squares.into_iter().map(|squared| !self.loss.rho.rejects(squared)).collect()
    }

    /// The point with the noise of the terms that a `loss` keeps.
    fn fitted(session: &Session<'_, '_>, point: Point, loss: Loss, rho: Rho) -> Self {
        if is_cancelled() {
            let deviation = loss.variance.constant.sqrt();
            return Estimate { point, loss, deviation, is_settled: false, exceeds_known: false };
        }
        let mut deviation =
            constant_deviation(session, &point, loss).max(least_deviation(session, &point));
        let mut variance = Loss::new(rho, deviation).variance;
        let observations = || {
            session
                .terms
                .iter()
                .zip(&point.residuals)
                .map(|(&term, &residual)| session.observed(term, residual))
        };
        let mean = |variance: Variance| {
            observations().map(|o| variance.at(o.prediction)).sum::<f64>()
                / session.terms.len() as f64
        };
        let leverage = session.freedom() as f64 / session.terms.len() as f64;
        if let Some(quantum) = quantum(session) {
            // A zero where next to nothing is predicted says nothing of the noise.
            let lit = observations()
                .filter(|o| o.prediction != o.residual || o.prediction.abs() > 0.1 * quantum);
            let least = least_deviation(session, &point).powi(2);
            let trimming = Trimming::of(session.settings.reject_outliers);
            variance = polynomial(&Vec::from_iter(lit), 2, trimming, leverage, least);
            deviation = mean(variance).sqrt();
        }
        let mut exceeds_known = false;
        if let Noise::Known { read, gain } = session.settings.noise {
            let known = Variance::linear((read / session.unit).powi(2), gain / session.unit)
                .with_floor(leverage, 1e-300);
            exceeds_known = deviation * deviation > KNOWN_MARGIN * mean(known);
            if !exceeds_known {
                variance = known;
                deviation = mean(known).sqrt();
            }
        }
        Estimate {
            point,
            loss: Loss { rho, variance },
            deviation,
            is_settled: false,
            exceeds_known,
        }
    }
}

/// The least measurement above zero, if the noise grows with them: where the user says so, or they are counts.
fn quantum(session: &Session<'_, '_>) -> Option<f64> {
    let all = session
        .problem
        .measurements
        .filter(|_| session.problem.components == 1 && !session.problem.is_linear)?;
    let measured = session.terms.iter().map(|&term| all[term]);
    let are_counts = session.settings.noise == Noise::Unknown
        && session.settings.reject_outliers
        && session.problem.weights.is_none()
        && measured.clone().all(|value| value >= 0.0 && value.fract() == 0.0);
    let least = measured.filter(|&value| value > 0.0).reduce(f64::min)?;
    (are_counts || session.settings.noise.needs_brightness()).then_some(least / session.unit)
}

/// The root mean square of the residuals that the loss keeps. If those that see some unknown are clearly larger,
/// it is theirs: the flat tails of a peak fit for nothing, and must not make outliers of the peak.
fn constant_deviation(session: &Session<'_, '_>, point: &Point, loss: Loss) -> f64 {
    let components = session.problem.components;
    let squares = loss.squares(session, &session.terms, &point.residuals);
    let weights_under = |rho: Rho| {
        Array1::from_shape_fn(point.residuals.len(), |row| rho.weight(squares[row / components]))
    };
    let root_mean_square = |weights: &Array1<f64>| {
        let spare = (weights.sum() - session.freedom() as f64).max(0.5);
        careful_norm((&point.residuals * &weights.sqrt()).iter().copied()) / spare.sqrt()
    };
    let weights = weights_under(loss.rho);
    let mut overall = root_mean_square(&weights);
    // Where there is much clutter, some of it lies among the inliers' tails.
    if weights.mean().is_some_and(|kept| kept < CLUTTERED) {
        let trimming = Trimming::of(true);
        overall = overall
            .min(root_mean_square(&weights_under(trimming.rho)) / trimming.normal_variance.sqrt());
    }
    if !session.settings.reject_outliers {
        return overall;
    }
    let seen = point.jacobian.columns().into_iter().map(|column| {
        let pull = &column * &weights.sqrt();
        let shares = (&pull / careful_norm(pull.iter().copied())).pow2();
        let own = careful_norm(
            shares.iter().zip(&point.residuals).map(|(share, residual)| share.sqrt() * residual),
        );
        // Chance moves it by one over the root of twice the terms that count.
        let chance = 3.0 * (0.5 * shares.pow2().sum()).sqrt();
        if own > (1.0 + chance) * overall { own } else { 0.0 }
    });
    seen.fold(overall, f64::max)
}

/// The median over the components of the terms that make one up, if the unknowns had these sizes.
fn typical_effect(point: &Point, x: &Array1<f64>) -> f64 {
    quantile(&mut point.jacobian.abs().dot(&x.abs()).to_vec(), 0.5)
}

/// For each component, the residual that counts as none: the tolerance, or its own rounding.
pub(super) fn exact_bounds(session: &Session<'_, '_>, point: &Point) -> Array1<f64> {
    let terms = point.jacobian.abs().dot(&point.x.abs());
    let typical = quantile(&mut terms.to_vec(), 0.5);
    let length = match session.settings.tolerance_is_default {
        // An answer near zero has no size of its own, so the start's counts too.
        true => session
            .length
            .min(typical.max(typical_effect(point, &session.problem.start.to_vec().into()))),
        false => session.length.max(typical),
    };
    let rounding = ROUNDING * session.problem.precision;
    terms.mapv(|own| (session.settings.tolerance * length).max(rounding * own.max(typical)))
}

pub(super) fn least_deviation(session: &Session<'_, '_>, point: &Point) -> f64 {
    quantile(&mut exact_bounds(session, point).to_vec(), 0.5)
        .max(0.5 * session.resolution)
        .max(1e-150)
}
