//! How far noise has moved an estimate: its covariance is about H⁻¹, where H = JᵀCJ is the
//! Gauss–Newton matrix of the loss, with Jacobian J and curvatures C.

use super::sandwich;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Basis, Tall, add_scaled, careful_norm, conjugate_gradients, norm, random};
use crate::solve::restarts::{LEAST_CHECKED, SMALL, cautious_error};
use crate::solve::samples::estimate::Estimate;
use crate::solve::samples::recovery::{Recovery, jacobian_rows};
use crate::solve::samples::session::Session;
use crate::solve::samples::{FactorMetric, Geometry};
use ndarray::{Array2, Axis};

/// Standard errors take O(md²), which beyond this many coefficients would dwarf the solve.
const MOST_STANDARD_ERRORS: usize = 1024;
/// With this many directions to average over, one draw gives the error to a fifth.
const ENOUGH_DRAWN_DIRECTIONS: usize = 32;

pub(super) struct Uncertainty {
    /// The expected distance from the truth, over the answer's size.
    pub radius: f64,
    /// The same with the caution that few measurements call for. `None` if the model is not nearly linear
    /// across that distance.
    pub relative_error: Option<f64>,
    /// Of a regression: rows whose squares add up to the covariance, in the user's coordinates.
    pub covariance_root: Option<Array2<f64>>,
}

/// Changes of the point whose squares add up to its covariance.
struct Changes {
    working: Vec<Vec<f64>>,
    /// The same in the user's coordinates, how far each moves the answer, and how much it adds to its size.
    moves: Vec<Vec<f64>>,
    lengths: Vec<f64>,
    growths: Vec<f64>,
}

impl Changes {
    fn of(problem: &Recovery<'_>, answer: &[f64], working: Vec<Vec<f64>>) -> Self {
        let moves = working.iter().take_while(|_| !is_cancelled());
        let moves = Vec::from_iter(moves.map(|change| problem.coordinates.mapped(change)));
        let (lengths, growths) =
            moves.iter().map(|change| effect(problem.user_geometry, answer, change)).unzip();
        Changes { working, moves, lengths, growths }
    }
}

impl Uncertainty {
    pub fn of(
        session: &mut Session<'_, '_>,
        estimate: &Estimate,
        inliers: usize,
        disputed: &[Vec<f64>],
    ) -> Self {
        let Session { problem, shape, .. } = *session;
        let answer = problem.coordinates.mapped(&estimate.x);
        let size = problem.user_geometry.magnitude(&answer);
        let mut has_errors = problem.is_linear && shape.unknowns <= MOST_STANDARD_ERRORS;
        let is_small = shape.unknowns <= ENOUGH_DRAWN_DIRECTIONS || !problem.generic;
        let mut checked = None;
        let mut working = if has_errors || (is_small && problem.affords_jacobian(256)) {
            let plain = principal_changes(session, estimate, &|_| 1.0);
            let robust = (has_errors && plain.rank() > 0)
                .then(|| sandwich::covariance_root(session, estimate, &plain))
                .flatten();
            has_errors = robust.is_some();
            let root = robust.as_ref().unwrap_or(&plain.vectors);
            let listed = |rows: &Array2<f64>| {
                Vec::from_iter(rows.rows().into_iter().map(|row| row.to_vec()))
            };
            // Among more rows the leverages are slight, and not worth the passes.
            if shape.count <= SMALL && session.settings.reject_outliers {
                let size = |rows: &Array2<f64>| careful_norm(rows.iter().copied());
                let factor = if has_errors { size(root) / size(&plain.vectors) } else { 1.0 };
                let changes = checked_changes(session, estimate, &plain.vectors) * factor;
                checked = Some(Changes::of(problem, &answer, listed(&changes)));
            }
            listed(root)
        } else {
            // Structure can put most of the error in a few directions.
            let draws = if problem.generic { 1 } else { 2 };
            Vec::from_iter((0..draws).map(|_| drawn_change(session, estimate, draws)))
        };
        // The outliers' value of a disputed part lies two errors away.
        let halved =
            disputed.iter().map(|change| Vec::from_iter(change.iter().map(|value| 0.5 * value)));
        working.extend(halved.clone());
        let dispute = norm(&Changes::of(problem, &answer, halved.collect()).lengths) / size;
        let plain = Changes::of(problem, &answer, working);
        let Changes { working, moves, lengths, .. } = &plain;
        let longest = (0..lengths.len()).max_by(|&j, &k| lengths[j].total_cmp(&lengths[k]));
        let holds = problem.is_linear
            || longest.is_some_and(|k| {
                is_linear_across(session, estimate, &working[k], norm(lengths) / lengths[k])
            });
        let in_user_units = |(k, j): (usize, usize)| problem.coordinates.point_unit * moves[k][j];
        let covariance_root =
            has_errors.then(|| Array2::from_shape_fn((moves.len(), answer.len()), in_user_units));
        let radius = norm(lengths) / size;

        let checked = checked.as_ref().unwrap_or(&plain);
        let spare = inliers.saturating_sub(session.freedom());
        let (cautious, may_be_zero) =
            cautious_error(size, norm(&checked.lengths), norm(&checked.growths), spare);
        // Least squares is told that there are no outliers.
        let cautious = if session.settings.reject_outliers { cautious } else { radius };
        // A quadratic model is flat at zero, so an answer that could be zero has no error of first order.
        let may_be_flat = session.is_quadratic() && may_be_zero;
        let relative_error = (holds && !may_be_flat).then_some(cautious.max(dispute));
        Uncertainty { radius, relative_error, covariance_root }
    }
}

/// The rows v with H⁻¹ = Σ vvᵀ, where measurement i counts with a `share(i)` of its curvature: a basis
/// that C^½·J makes orthonormal.
fn principal_changes(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    share: &(dyn Fn(usize) -> f64 + Sync),
) -> Basis {
    let factor = |i: usize| (share(i) * estimate.loss.curvature(i, estimate.slots[i])).sqrt();
    let fill = jacobian_rows(session.problem.residuals, &estimate.x, factor);
    let jacobian = Tall { count: session.shape.count, width: session.shape.unknowns, fill: &fill };
    let (tolerance, units) = session.rank_tolerance();
    let basis = Basis::new(jacobian, tolerance, units);
    session.run.spend(basis.passes);
    basis
}

/// The same, where a measurement counts only as far as the others check it: by one less its leverage h,
/// which is the share of its own error that the fit absorbs.
fn checked_changes(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    plain: &Array2<f64>,
) -> Array2<f64> {
    let factor = |i: usize| estimate.loss.curvature(i, estimate.slots[i]).sqrt();
    let fill = jacobian_rows(session.problem.residuals, &estimate.x, factor);
    let jacobian = Tall { count: session.shape.count, width: session.shape.unknowns, fill: &fill };
    let whitened = jacobian.rows(&Vec::from_iter(0..jacobian.count)).dot(&plain.t());
    session.run.spend(1);
    let leverages = whitened.map_axis(Axis(1), |row| row.dot(&row));
    principal_changes(session, estimate, &|i| (1.0 - leverages[i]).max(LEAST_CHECKED)).vectors
}

/// Whether the inliers' residuals follow their linear model, when the point moves by `length` times `change`.
fn is_linear_across(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    change: &[f64],
    length: f64,
) -> bool {
    let form = session.problem.residuals;
    let mut slots = vec![[0.0; 2]; session.shape.count];
    session.scan(form, (&estimate.x, Some(change)), (&mut [], &mut slots), |visit, slot| {
        *slot = [visit.local.value, length * visit.along];
        (0.0, [0.0; 2])
    });
    let mut moved = estimate.x.clone();
    add_scaled(length, change, &mut moved);
    let [missed, foreseen] = session.scan(
        form,
        (&moved, None),
        (&mut [], &mut slots),
        |visit, &mut [before, foreseen]| {
            let size = form.row_scale(visit.index);
            let is_used = size > 0.0
                && estimate.loss.curvature(visit.index, estimate.slots[visit.index]) > 0.0;
            let parts = [visit.local.value - before - foreseen, foreseen];
            (0.0, parts.map(|part| if is_used { (part / size).powi(2) } else { 0.0 }))
        },
    );
    missed <= 0.5 * foreseen
}

/// How far a change of the point moves the answer, and how much it adds to its size, to first order.
fn effect(geometry: Geometry<'_>, x: &[f64], change: &[f64]) -> (f64, f64) {
    let shrink =
        Some(1e-5 * norm(x) / norm(change)).filter(|shrink| shrink.is_normal()).unwrap_or(1.0);
    let mut moved = x.to_vec();
    add_scaled(shrink, change, &mut moved);
    (
        geometry.distance(x, &moved) / shrink,
        (geometry.magnitude(&moved) - geometry.magnitude(x)) / shrink,
    )
}

/// H⁻¹·JᵀC^½·ξ for standard normal ξ: how a fresh draw of the noise would move the point. It is
/// divided by the root of the number of `draws`.
fn drawn_change(session: &mut Session<'_, '_>, estimate: &Estimate, draws: u32) -> Vec<f64> {
    /// The relative residual and the most passes: the error is wanted to a digit.
    const ACCURACY: (f64, usize) = (0.05, 60);
    let problem = session.problem;
    let x = &estimate.x[..];
    let bend = |i: usize| estimate.loss.curvature(i, estimate.slots[i]);
    let total: f64 =
        (0..session.shape.count).map(|i| bend(i) * problem.residuals.row_scale(i).powi(2)).sum();
    // Scaled to order one, which single precision needs.
    let draw =
        |i| [bend(i) / total, (bend(i) / total).sqrt() * random::normal::<f64>(&mut session.rng)];
    let mut slots = Vec::from_iter((0..session.shape.count).map(draw));
    let mut pull = x.to_vec();
    session
        .scan(problem.residuals, (x, None), (&mut pull, &mut slots), |_, slot| (slot[1], [0.0; 2]));
    let metric = problem.geometry.metric(x, 1e-2, session.shape.precision);
    let mut apply = |v: &[f64], out: &mut [f64]| {
        if session.run.is_stopped() {
            return out.fill(0.0);
        }
        session.scan(problem.residuals, (x, Some(v)), (out, &mut slots), |visit, slot| {
            (slot[0] * visit.along, [0.0; 2])
        });
    };
    let change = conjugate_gradients(
        &mut apply,
        &|v| FactorMetric::applied(metric.as_ref(), v),
        pull,
        ACCURACY,
    );
    change.into_iter().map(|value| value / (total * f64::from(draws)).sqrt()).collect()
}
