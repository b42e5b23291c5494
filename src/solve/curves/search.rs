//! The searches that need no subsets. Nothing is promised of where they end.

use super::estimate::{Estimate, ROUGH, least_deviation};
use super::loss::Loss;
use super::marquardt::{Goal, descend};
use super::rank::{reach, score};
use super::session::{Point, Session};
use super::uncertainty::Uncertainty;
use crate::linalg::{careful_norm, quantile, random};
use crate::solve::noise::Rho;
use ndarray::{Array1, Axis};

/// A stage of a decaying scale is only a start for the next.
const BRIEF: Goal = Goal { gain: 1e-2, enough: 0.0, steps: 4 };
/// A scale halves at most so often.
const MOST_STAGES: usize = 20;

pub(super) fn least_squares(session: &mut Session<'_, '_>, point: Point, steps: usize) -> Point {
    let terms = session.terms.clone();
    let loss = Loss::new(Rho::SQUARES, careful_norm(point.residuals.iter().copied()));
    descend(session, point, &terms, loss, Goal { steps, ..ROUGH }).point
}

/// The least squares of the terms that a fit keeps. A fit in a poor minimum still tells most spikes from the rest.
pub(super) fn on_inliers(
    session: &mut Session<'_, '_>,
    start: &Point,
    fit: &Estimate,
) -> Option<Point> {
    let inliers = fit.inliers(session);
    let unchecked = Uncertainty::new(session, fit).unchecked();
    let positions = Vec::from_iter(
        (0..inliers.len()).filter(|&k| inliers[k] && !unchecked[k * session.problem.components]),
    );
    let terms = Vec::from_iter(positions.iter().map(|&k| session.terms[k]));
    let point = session.part(start, &positions);
    let loss = Loss::new(Rho::SQUARES, careful_norm(point.residuals.iter().copied()));
    let x = descend(session, point, &terms, loss, Goal { steps: 400, ..ROUGH }).point.x;
    session.whole(x)
}

/// Huber's loss, with a kink that follows the residuals down. It is nearly the absolute one.
pub(super) fn absolute(session: &mut Session<'_, '_>, mut point: Point) -> Point {
    let terms = session.terms.clone();
    let mut before = f64::INFINITY;
    for _ in 0..MOST_STAGES {
        let sizes = session.sizes(&point.residuals);
        // Most terms may be a flat tail, so the kink is at least a share of the mean.
        let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
        let kink = quantile(&mut sizes.clone(), 0.5)
            .max(0.1 * mean.min(reach(&sizes)))
            .max(least_deviation(session, &point));
        if kink > 0.7 * before || session.has_ended() {
            break;
        }
        point = descend(
            session,
            point,
            &terms,
            Loss::new(Rho::Huber { kink: 1.0 }, kink),
            Goal { gain: 1e-3, enough: 0.0, steps: 25 },
        )
        .point;
        before = kink;
    }
    point
}

/// Tukey's bisquare at a scale that halves from stage to stage, which is step decay on the loss. Returns the
/// stage with the best score, and the noise of its inliers.
pub(super) fn graduated(session: &mut Session<'_, '_>, mut point: Point) -> (Point, f64) {
    let terms = session.terms.clone();
    let reach = reach(&session.sizes(&point.residuals));
    let least = least_deviation(session, &point);
    let mut scale = reach / Rho::BISQUARE.cutoff();
    let mut best = (point.clone(), score(session, session.sizes(&point.residuals), reach, least));
    for _ in 0..MOST_STAGES {
        point = descend(session, point, &terms, Loss::new(Rho::BISQUARE, scale), BRIEF).point;
        let mut sizes = session.sizes(&point.residuals);
        let own = score(session, sizes.clone(), reach, least);
        if own.ln_false_alarms < best.1.ln_false_alarms {
            best = (point.clone(), own);
        }
        scale *= 0.5;
        // The next scale would keep too few.
        let needed = quantile(&mut sizes, session.settings.least_inlier_share);
        if Rho::BISQUARE.cutoff() * scale < needed.max(least) || session.has_ended() {
            break;
        }
    }
    (best.0, best.1.deviation)
}

/// A random point near another, where each unknown alone changes the residuals by about `size` in all.
pub(super) fn kicked(session: &mut Session<'_, '_>, point: &Point, size: f64) -> Option<Point> {
    let lengths = point.jacobian.map_axis(Axis(0), |column| careful_norm(column.iter().copied()));
    // An unknown of little effect moves by no more than its own size, where it has one.
    let reach = |j: usize| match (size / lengths[j], point.x[j].abs()) {
        (reach, 0.0) if reach.is_finite() => reach,
        (reach, own) => reach.min(own),
    };
    let kick = Array1::from_shape_fn(point.x.len(), |j| {
        reach(j) * random::normal::<f64>(&mut session.rng)
    });
    // The model may be undefined so far out.
    [1.0, 0.3, 0.1].into_iter().find_map(|share| session.whole(&point.x + &(&kick * share)))
}

/// Least squares from the `start`, where each unknown that has grown or shrunk a thousandfold on the way to `end` goes half as far, with the other sign.
/// `None` unless one has grown a millionfold.
pub(super) fn opposite(session: &mut Session<'_, '_>, start: &Point, end: &Point) -> Option<Point> {
    const FAR: f64 = 1e3;
    let growths =
        (&end.x / &start.x).mapv(|ratio| if ratio.is_normal() { ratio.abs() } else { 1.0 });
    let mut x = start.x.clone();
    for (j, growth) in
        growths.iter().enumerate().filter(|(_, growth)| growth.max(growth.recip()) > FAR)
    {
        x[j] = -end.x[j] / growth.sqrt();
    }
    let has_run_off =
        !session.problem.is_linear && growths.iter().any(|&growth| growth > FAR * FAR);
    let point = has_run_off.then(|| session.whole(x))??;
    Some(least_squares(session, point, ROUGH.steps))
}
