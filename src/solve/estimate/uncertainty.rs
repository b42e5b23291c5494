//! How far noise has moved an estimate: its covariance is about H⁻¹, where H = JᵀCJ is the
//! Gauss–Newton matrix of the loss, with Jacobian J and curvatures C.

use super::Estimate;
use crate::linalg::{
    Basis, Tall, Units, add_scaled, careful_norm, conjugate_gradients, norm, random,
};
use crate::solve::minimize::curvature;
use crate::solve::recovery::{Family, jacobian_rows};
use crate::solve::session::Session;
use ndarray::Array1;

/// Standard errors take O(md²), which beyond this many coefficients would dwarf the solve.
const MOST_STANDARD_ERRORS: usize = 1024;
/// With this many directions to average over, one draw gives the error to a fifth.
const ENOUGH_DRAWN_DIRECTIONS: usize = 32;

#[derive(Clone)]
pub(crate) struct Uncertainty {
    /// The expected distance from the truth, as [`Session::distance`] measures it.
    pub error: f64,
    /// In the user's coordinates.
    pub standard_errors: Option<Array1<f64>>,
}

impl Uncertainty {
    pub(in crate::solve) fn of(session: &mut Session<'_>, estimate: &Estimate) -> Self {
        let (problem, shape) = (session.problem, session.shape);
        let is_linear = problem.family == Family::Linear && shape.unknowns <= MOST_STANDARD_ERRORS;
        let is_small = shape.unknowns <= ENOUGH_DRAWN_DIRECTIONS || !problem.generic;
        if !(is_linear || (is_small && problem.affords_jacobian(256))) {
            // Structure can put most of the error in a few directions.
            let draws = if problem.generic { 1 } else { 2 };
            let changes: Vec<_> = (0..draws).map(|_| drawn_change(session, estimate)).collect();
            let lengths = changes.into_iter().map(|change| effect(session, &estimate.x, change));
            let error =
                careful_norm(lengths.collect::<Vec<_>>().into_iter()) / f64::from(draws).sqrt();
            return Uncertainty { error, standard_errors: None };
        }
        // H⁻¹ = Σ vvᵀ over a basis that C^½·J makes orthonormal.
        let factor = |i: usize| curvature(&estimate.loss, i, estimate.slots[i]).sqrt();
        let fill = jacobian_rows(problem.residuals, &estimate.x, factor);
        let (tolerance, units) = match problem.family.is_quadratic() {
            true => (shape.precision.sqrt(), Units::Shared),
            false => (64.0 * shape.precision, Units::PerColumn),
        };
        let basis = Basis::new(
            Tall { count: shape.count, width: shape.unknowns, fill: &fill },
            tolerance,
            units,
        );
        session.spend(basis.passes);
        let vectors = basis.vectors * if is_linear { sandwich(session, estimate) } else { 1.0 };
        let lengths = Vec::from_iter(
            vectors.rows().into_iter().map(|v| effect(session, &estimate.x, v.to_vec())),
        );
        let standard_errors = is_linear.then(|| {
            let changes =
                vectors.rows().into_iter().map(|v| problem.coordinates.to_user(&v.to_vec()));
            let zero = Array1::zeros(problem.coordinates.mapped(&estimate.x).len());
            changes.fold(zero, |sums, change| {
                sums.iter().zip(change).map(|(sum, part)| part.hypot(*sum)).collect()
            })
        });
        Uncertainty { error: norm(&lengths), standard_errors }
    }
}

/// How far a change of the point moves the answer, to first order.
fn effect(session: &Session<'_>, x: &[f64], change: Vec<f64>) -> f64 {
    if !session.family().is_quadratic() {
        return session.magnitude(&change);
    }
    let (mut moved, shrink) = (x.to_vec(), 1e-5 * norm(x) / norm(&change));
    add_scaled(shrink, &change, &mut moved);
    if shrink.is_finite() { session.distance(x, &moved) / shrink } else { 0.0 }
}

/// H⁻¹·JᵀC^½·ξ for standard normal ξ: how a fresh draw of the noise would move the point.
fn drawn_change(session: &mut Session<'_>, estimate: &Estimate) -> Vec<f64> {
    /// The relative residual and the most passes: the error is wanted to a digit.
    const ACCURACY: (f64, usize) = (0.05, 60);
    let (problem, x) = (session.problem, &estimate.x[..]);
    let bend = |i: usize| curvature(&estimate.loss, i, estimate.slots[i]);
    let total: f64 =
        (0..session.shape.count).map(|i| bend(i) * problem.residuals.row_scale(i).powi(2)).sum();
    // Scaled to order one, which single precision needs.
    let draw =
        |i| [bend(i) / total, (bend(i) / total).sqrt() * random::normal::<f64>(&mut session.rng)];
    let (mut slots, mut pull) = (Vec::from_iter((0..session.shape.count).map(draw)), x.to_vec());
    session
        .scan(problem.residuals, (x, None), (&mut pull, &mut slots), |_, slot| (slot[1], [0.0; 2]));
    let metric = problem.geometry.metric(x, 1e-2, session.shape.precision);
    let mut apply = |v: &[f64], out: &mut [f64]| {
        session.scan(problem.residuals, (x, Some(v)), (out, &mut slots), |visit, slot| {
            (slot[0] * visit.along, [0.0; 2])
        });
    };
    let change = conjugate_gradients(
        &mut apply,
        &|v| crate::solve::Metric::applied(metric.as_ref(), v),
        pull,
        ACCURACY,
    );
    change.into_iter().map(|value| value / total.sqrt()).collect()
}

/// The factor on H^−½ that gives an M-estimator's standard errors, after Yohai, Stahel and Zamar:
/// κ·√(Σψ²/(n − p) · mean w)/mean ψ′, with Huber's small-sample κ = 1 + (p/n)·var ψ′/(mean ψ′)².
/// For least squares it makes them the classical ones.
fn sandwich(session: &Session<'_>, estimate: &Estimate) -> f64 {
    let (rho, mut sums) = (estimate.loss.rho, [0.0; 5]);
    for (i, &slot) in estimate.slots.iter().enumerate().filter(|(_, slot)| !slot[0].is_nan()) {
        let squared = estimate.loss.squared(i, slot).min(f64::MAX);
        let (weight, bend) = (rho.weight(squared), rho.bend(squared));
        let terms = [1.0, weight * weight * squared, weight, bend, bend * bend];
        sums = std::array::from_fn(|k| sums[k] + terms[k]);
    }
    let (count, freedom) = (sums[0], session.freedom() as f64);
    let [_, scores, weight, bend, bend_squared] = sums.map(|sum| sum / count);
    let small_sample = 1.0 + freedom / count * (bend_squared / (bend * bend) - 1.0);
    small_sample * (scores * count / (count - freedom) * weight).sqrt() / bend.abs()
}
