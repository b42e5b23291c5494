//! Ungated descent on Huber's loss. A gate gives up on whatever lags behind, which on structured
//! measurements is often the very part that holds the information.

use crate::linalg::{quantile, spread};
use crate::solve::noise::{Rho, Variance};
use crate::solve::samples::loss::RobustLoss;
use crate::solve::samples::minimize::{Goal, Minimizer, level};
use crate::solve::samples::session::Session;

const MOST_ROUNDS: usize = 12;
const SAMPLE: usize = 8192;
/// A multiple of the typical residual that only a gross outlier reaches.
const FAR: f64 = 1e3;
/// The most that a round shrinks the kink by.
const FASTEST: f64 = 0.1;
/// A round must shrink the kink by this factor for another to follow.
const PROGRESS: f64 = 0.8;
/// At this residual, relative to the signal, the basin has been found.
const CLOSE: f64 = 1e-4;
/// A plateau is often the way past a saddle, so the descent is followed well into one.
const GOAL: Goal = Goal { absolute: f64::INFINITY, relative: 1e-4 };

/// The kink is the δ that equals `width` times the mean of min(|r|, δ), and follows the residuals
/// down.
pub(super) fn descend(session: &mut Session<'_, '_>, x: Vec<f64>, width: f64) -> Vec<f64> {
    let mut minimizer = Minimizer::new(session, session.problem.search_form, x);
    let mut before = f64::INFINITY;
    for _ in 0..MOST_ROUNDS {
        let size = |i: usize| session.weight(i).sqrt() * minimizer.slots[i][0].abs();
        let sizes = spread(minimizer.slots.len(), SAMPLE).map(size);
        let sizes: Vec<f64> = sizes.filter(|size| size.is_finite()).collect();
        let lower = |kink: f64| {
            width * sizes.iter().map(|size| size.min(kink)).sum::<f64>() / sizes.len() as f64
        };
        let kink = match (session.settings.reject_outliers, before.is_finite()) {
            (false, _) => FAR * lower(f64::INFINITY),
            // Not so far that the loss changes at a blow.
            (_, true) => (0..30).fold(before, |kink, _| lower(kink)).max(FASTEST * before),
            // From above all but the gross residuals, even where most are next to nothing.
            (_, false) => {
                let [median, high] = [0.5, 1.0 - 0.5 / width.max(3.0)]
                    .map(|level| quantile(&mut sizes.clone(), level));
                (0..30).fold(high.max(FAR * median), |kink, _| lower(kink))
            }
        };
        if !((kink * kink).is_normal() && kink < PROGRESS * before) || session.run.has_ended() {
            break;
        }
        let loss = RobustLoss::new(
            session,
            Variance::linear(kink * kink, 0.0),
            Rho::Huber { kink: 1.0 },
            &[],
        );
        minimizer.minimize(session, &loss, GOAL);
        before = kink;
        if level(&minimizer.slots) < CLOSE && session.is_quadratic() {
            break;
        }
    }
    minimizer.x
}
