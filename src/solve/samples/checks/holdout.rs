//! Predictions of measurements that a fit has never seen. The fit is made afresh from its start,
//! because the basin of the full fit was chosen with their help.

use super::residuals::Trivial;
use crate::linalg::random;
use crate::samples::pass::Slot;
use crate::solve::prediction::Prediction;
use crate::solve::restarts::ALIKE;
use crate::solve::samples::candidate::Candidate;
use crate::solve::samples::estimate::estimate;
use crate::solve::samples::search::{plan::Attempt, search};
use crate::solve::samples::session::Session;

/// The measurements are dealt into this many parts, which are held out in turn.
const FOLDS: usize = 8;
/// Enough predictions to know their error to a tenth.
const ENOUGH: usize = 200;

/// Adds to the evidence on `best`, which `origin` found, until that settles its status.
pub(crate) fn predict_held_out(
    session: &mut Session<'_, '_>,
    best: &mut Candidate,
    origin: &Attempt,
) {
    let Some((loss, _)) = best.answer.loss.as_ref().filter(|_| session.problem.given.is_none())
    else {
        return;
    };
    let form = session.problem.residuals;
    let count = session.shape.count;
    let mut slots = vec![[0.0; 2]; count];
    session.fill(form, &best.answer.x, &mut slots);
    let is_inlier = |i: usize| loss.is_inlier(i, slots[i]);
    let trivial = Trivial::fit(session, loss, &slots, &is_inlier, false);
    let mut folds = Vec::from_iter((0..count).map(|i| (i % FOLDS) as u8));
    random::shuffle(&mut session.rng, &mut folds);
    let given = session.weights.clone();
    let [mut own, mut other] = [Vec::new(), Vec::new()];
    for fold in 0..FOLDS {
        let is_held = |i: usize| usize::from(folds[i]) == fold;
        session.weights =
            Some((0..count).map(|i| if is_held(i) { 0.0 } else { session.weight(i) }).collect());
        let found = search(session, origin, 0.0);
        let x = estimate(session, found.x).x;
        session.weights.clone_from(&given);
        if session.run.has_ended() {
            return;
        }
        // What another run predicted counts only if the two agree.
        if session.distance(&x, &best.answer.x)
            <= ALIKE.max(best.radius) * session.magnitude(&best.answer.x)
        {
            session.fill(form, &x, &mut slots);
            for i in (0..count).filter(|&i| is_held(i) && !slots[i][0].is_nan()) {
                let standardized = |slot: Slot| loss.squared(i, slot).sqrt().copysign(slot[0]);
                own.push(standardized(slots[i]));
                other.push(standardized(trivial.slot(form.row_scale(i), slots[i])));
            }
        }
        let prediction = Prediction::of(&own, &other, session.settings.reject_outliers);
        best.evidence.prediction = Some(prediction);
        let is_known = own.len() >= ENOUGH && prediction.is_beyond_chance();
        // The signal grows as the root of the folds, so give up once it is far behind.
        let on_course = Prediction::USEFUL.signal * ((fold + 1) as f64 / FOLDS as f64).sqrt();
        let is_behind = prediction.signal.max(0.0) < on_course - 1.5;
        if is_known || is_behind {
            return;
        }
    }
}
