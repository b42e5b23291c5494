//! Levenberg and Marquardt's method in Moré's form, on a robust loss.
//!
//! Each step minimizes the reweighted ‖r + J·δ‖² within the trust region ‖D·δ‖ ≤ Δ. The scales D are the largest
//! that J's columns have had, so the unknowns' units do not matter, and one that has lost its effect does not run off.
//!
//! The second step along a curved valley is much like Transtrum and Sethna's geodesic acceleration.
//!
//! Source: Moré, *The Levenberg–Marquardt algorithm: implementation and theory*, 1978.

use super::loss::Loss;
use super::session::{Point, Session};
use crate::linalg::{Basis, careful_norm};
use ndarray::{Array1, Array2, Axis, concatenate};

#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// It has settled once the Gauss–Newton step would lower the loss by less than this share of it.
    pub gain: f64,
    /// It has also settled at this loss.
    pub enough: f64,
    pub steps: usize,
}

pub(super) struct Descent {
    pub point: Point,
    pub is_settled: bool,
}

/// The reweighted problem at a point, in the unknowns D·δ. Those that a bound holds have no column.
struct Linearized<'t> {
    terms: &'t [usize],
    loss: Loss,
    /// The roots of the rows' weights, D, and the weighted J·D⁻¹.
    roots: Array1<f64>,
    scales: Array1<f64>,
    rows: Array2<f64>,
    /// A square root of JᵀJ, and its inverse.
    basis: Basis,
    gradient: Array1<f64>,
    /// How far rounding in the residuals can move the loss.
    rounding: f64,
}

struct Trial {
    point: Point,
    value: f64,
}

fn length(v: &Array1<f64>) -> f64 {
    careful_norm(v.iter().copied())
}

/// Descends from a point that has its Jacobian on the `terms`.
pub(super) fn descend(
    session: &mut Session<'_, '_>,
    mut point: Point,
    terms: &[usize],
    loss: Loss,
    goal: Goal,
) -> Descent {
    /// The first radius, over the length of the start.
    const FIRST_RADIUS: f64 = 100.0;
    /// A descent that gains less than its goal in so many steps is creeping down a valley with no end.
    const CREEPING: usize = 8;
    let mut scales = Array1::zeros(point.x.len());
    let mut values = vec![loss.value(session, terms, &point.residuals)];
    let mut radius = None;
    let mut last_gain = f64::INFINITY;
    for taken in 0..goal.steps {
        let value = values[taken];
        let linear = Linearized::new(session, &point, terms, loss, &mut scales);
        let newton = -Array1::from(linear.basis.solve(&linear.gradient.to_vec()));
        let gain = linear.gain(&newton);
        // Where rounding hides the gain, steps are taken on trust for as long as they keep shrinking.
        let is_blind = gain <= linear.rounding;
        let is_creeping =
            !is_blind && taken >= CREEPING && values[taken - CREEPING] - value <= goal.gain * value;
        if gain.is_nan()
            || value <= goal.enough
            || gain <= goal.gain * value
            || is_creeping
            || (is_blind && gain > 0.8 * last_gain)
        {
            return Descent { point, is_settled: !gain.is_nan() };
        }
        last_gain = gain;
        let radius = radius.get_or_insert_with(|| {
            let size = length(&(&scales * &point.x)).max(value.sqrt());
            (FIRST_RADIUS * size).min(length(&newton))
        });
        loop {
            if session.has_ended() {
                return Descent { point, is_settled: false };
            }
            let (wanted, inverse) = linear.step_within(&newton, *radius);
            let expected = linear.gain(&wanted);
            let trial = linear.best_trial(session, &point, value, &wanted, &inverse);
            let lower = trial.as_ref().map_or(f64::INFINITY, |trial| trial.value);
            let ratio = if is_blind && lower <= value + linear.rounding {
                1.0
            } else {
                (value - lower) / expected
            };
            let accepted = trial
                .filter(|_| ratio > 1e-4)
                .and_then(|trial| session.linearized(trial.point, terms));
            *radius = match ratio {
                _ if accepted.is_none() && lower > 100.0 * value => 0.1 * length(&wanted),
                _ if accepted.is_none() || ratio < 0.25 => 0.5 * length(&wanted),
                _ if ratio > 0.75 => 2.0 * length(&wanted).max(0.5 * *radius),
                _ => *radius,
            };
            if let Some(accepted) = accepted {
                point = accepted;
                values.push(lower);
                break;
            }
            // No step is left whose gain could be seen.
            if expected.is_nan() || expected <= linear.rounding.max(1e-3 * goal.gain * value) {
                return Descent { point, is_settled: true };
            }
        }
    }
    Descent { point, is_settled: false }
}

impl<'t> Linearized<'t> {
    /// It raises the `scales` to the columns' lengths.
    fn new(
        session: &Session<'_, '_>,
        point: &Point,
        terms: &'t [usize],
        loss: Loss,
        scales: &mut Array1<f64>,
    ) -> Self {
        let roots = loss.roots(session, terms, &point.residuals);
        let residuals = &point.residuals * &roots;
        let mut rows = &point.jacobian * &roots.view().insert_axis(Axis(1));
        let sizes = rows.abs().dot(&point.x.abs()) + residuals.abs();
        let rounding = 4.0 * session.problem.precision * sizes.dot(&residuals.abs());
        for (j, mut column) in rows.columns_mut().into_iter().enumerate() {
            // An unknown that has had no effect yet gets the least scale, for it takes no step.
            scales[j] =
                careful_norm(column.iter().copied()).max(scales[j]).max(f64::MIN_POSITIVE.sqrt());
            column /= scales[j];
            let slope = column.dot(&residuals);
            if (point.x[j] <= session.lower[j] && slope >= 0.0)
                || (point.x[j] >= session.upper[j] && slope <= 0.0)
            {
                column.fill(0.0);
            }
        }
        Linearized {
            gradient: residuals.dot(&rows),
            basis: Basis::of(&rows, 16.0 * session.problem.precision),
            terms,
            loss,
            roots,
            scales: scales.clone(),
            rows,
            rounding,
        }
    }

    fn trial(&self, session: &mut Session<'_, '_>, x: Array1<f64>) -> Option<Trial> {
        let point = session.at(x, self.terms)?;
        Some(Trial { value: self.loss.value(session, self.terms, &point.residuals), point })
    }

    /// Where the `wanted` step leads from a point of that loss, or a better place that it suggests.
    fn best_trial(
        &self,
        session: &mut Session<'_, '_>,
        from: &Point,
        value: f64,
        wanted: &Array1<f64>,
        inverse: &Array2<f64>,
    ) -> Option<Trial> {
        /// The factor by which an unknown that leaps is changed instead.
        const LEAP: f64 = 3.0;
        let x = &from.x + &(wanted / &self.scales);
        let expected = self.gain(wanted);
        let first = self.trial(session, x.clone());
        let gained = |trial: &Option<Trial>| {
            trial.as_ref().map_or(f64::NEG_INFINITY, |trial| value - trial.value)
        };
        if expected <= self.rounding {
            return first;
        }
        // An unknown of little effect is thrown far, and may overflow or lose its effect for good.
        let leaps =
            |j: usize| (x[j] - from.x[j]).abs() > LEAP * LEAP * from.x[j].abs() && from.x[j] != 0.0;
        if (0..x.len()).any(leaps) {
            let tame =
                |j: usize| from.x[j] * if x[j] / from.x[j] > 1.0 { LEAP } else { LEAP.recip() };
            let tamed = self.trial(
                session,
                Array1::from_shape_fn(x.len(), |j| if leaps(j) { tame(j) } else { x[j] }),
            );
            if gained(&tamed) > 0.8 * gained(&first).max(0.0) {
                return tamed;
            }
        }
        // In a curved valley the step has climbed the wall. A second one undoes what the linear model missed.
        let Some(Trial { point, .. }) = first.as_ref().filter(|_| gained(&first) < 0.75 * expected)
        else {
            return first;
        };
        let step = (&point.x - &from.x) * &self.scales;
        let missed = (&point.residuals - &from.residuals) * &self.roots - self.rows.dot(&step);
        let correction = -inverse.dot(&missed.dot(&self.rows)).dot(inverse);
        let is_slight = length(&correction) < 0.5 * length(&step);
        let second = is_slight
            .then(|| self.trial(session, &point.x + &(correction / &self.scales)))
            .flatten();
        if gained(&second) > gained(&first) { second } else { first }
    }

    /// What the step would take off the loss, if the model were linear.
    fn gain(&self, step: &Array1<f64>) -> f64 {
        -self.gradient.dot(step) - 0.5 * self.basis.duals.dot(step).pow2().sum()
    }

    /// The step −(JᵀJ + λI)⁻¹g whose length is about the radius, unless Newton's is shorter; and the V
    /// with VᵀV = (JᵀJ + λI)⁻¹.
    fn step_within(&self, newton: &Array1<f64>, radius: f64) -> (Array1<f64>, Array2<f64>) {
        /// The length need only be right to a tenth.
        const SLACK: f64 = 0.1;
        if length(newton) <= (1.0 + SLACK) * radius {
            return (newton.clone(), self.basis.vectors.clone());
        }
        let mut low = 0.0f64;
        let mut high = length(&self.gradient) / radius;
        let mut damping = 0.0;
        let mut step = newton.clone();
        let mut inverse = self.basis.vectors.clone();
        for _ in 0..30 {
            // Hebden's iteration: one over the length is nearly linear in λ.
            let size = length(&step);
            let curvature = inverse.dot(&(&step / size)).pow2().sum();
            damping += (size - radius) / radius / curvature;
            if !(low < damping && damping < high) {
                damping = (low * high).sqrt().max(1e-3 * high);
            }
            let rows =
                concatenate![Axis(0), self.basis.duals, Array2::eye(step.len()) * damping.sqrt()];
            inverse = Basis::of(&rows, f64::EPSILON).vectors;
            step = -inverse.dot(&self.gradient).dot(&inverse);
            match length(&step) / radius {
                ratio if ratio > 1.0 + SLACK => low = damping,
                ratio if ratio < 1.0 - SLACK => high = damping,
                _ => return (step, inverse),
            }
        }
        // Too damped is safe.
        (&step * (radius / length(&step)).min(1.0), inverse)
    }
}
