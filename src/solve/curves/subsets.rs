//! Exact fits of random minimal subsets, as in RANSAC, but scored with no threshold.

use super::estimate::{Estimate, least_deviation};
use super::loss::Loss;
use super::marquardt::{Goal, descend};
use super::rank::scores;
use super::session::{Point, Session};
use crate::linalg::{Basis, careful_norm, random, sorted_by, spread};
use crate::solve::noise::Rho;
use ndarray::Array1;

/// The chance of drawing no clean subset, and the least and the most draws.
const MISSED: f64 = 1e-3;
const DRAWS: [usize; 2] = [24, 400];
/// Among few terms, or in one call for all, a subset costs as much as a whole descent.
const MOST_PASSES: u64 = 1000;
/// A subset is fitted roughly, for its noise limits it anyway.
const GOAL: Goal = Goal { gain: 1e-2, enough: 1e-8, steps: 10 };
/// The terms on which a fit is scored, and the fits that are kept.
const SCORED: usize = 256;
const KEPT: usize = 3;

struct Draw {
    x: Array1<f64>,
    /// Its lead over the best fit's score.
    lead: f64,
    deviation: f64,
}

/// The draws that include a clean subset, if that share of the terms are inliers. None, if too many would.
pub(super) fn draws(session: &Session<'_, '_>, share: f64) -> usize {
    let needed = MISSED.ln() / (-share.powi(session.subset_len() as i32)).ln_1p();
    if needed > 20.0 * DRAWS[1] as f64 { 0 } else { (needed as usize).clamp(DRAWS[0], DRAWS[1]) }
}

/// The best fits of so many subsets, each with the noise of its inliers. They descend from the `best` fit and
/// the `start` in turn. With no start they are fits of the best one's linearization, and call no code of the user's.
pub(super) fn best_fits(
    session: &mut Session<'_, '_>,
    best: &Estimate,
    start: Option<&Point>,
    draws: usize,
) -> Vec<(Point, f64)> {
    let scored = Vec::from_iter(spread(session.terms.len(), SCORED));
    let scored_terms = Vec::from_iter(scored.iter().map(|&k| session.terms[k]));
    let incumbent = session.part(&best.point, &scored);
    let least = least_deviation(session, &best.point);
    let mut order = Vec::from_iter(0..session.terms.len());
    let len = session.subset_len().min(order.len());
    let mut found = Vec::new();
    let most_samples = session.run.samples() + MOST_PASSES * session.problem.count as u64;
    for draw in 0..draws {
        if session.has_ended()
            || session.run.is_half_spent()
            || session.run.samples() > most_samples
        {
            break;
        }
        (0..len).for_each(|k| {
            order.swap(k, k + random::index(&mut session.rng, session.terms.len() - k))
        });
        let subset =
            session.part(start.filter(|_| draw % 2 == 1).unwrap_or(&best.point), &order[..len]);
        let fit = if start.is_none() {
            let basis = Basis::of(&subset.jacobian, session.problem.precision.sqrt());
            let step = -Array1::from(basis.solve(&subset.residuals.dot(&subset.jacobian).to_vec()));
            Some((&subset.x + &step, &incumbent.residuals + &incumbent.jacobian.dot(&step)))
        } else {
            let terms = Vec::from_iter(order[..len].iter().map(|&k| session.terms[k]));
            // Four digits of the residuals at the start are enough.
            let size = careful_norm(subset.residuals.iter().copied());
            let x = descend(session, subset, &terms, Loss::new(Rho::SQUARES, size), GOAL).point.x;
            session.at(x, &scored_terms).map(|point| (point.x, point.residuals))
        };
        let Some((x, residuals)) = fit.filter(|(_, residuals)| residuals.sum().is_finite()) else {
            continue;
        };
        let [own, other] = scores(session, &residuals, &incumbent.residuals, least);
        if own.ln_false_alarms < 0.0 {
            found.push(Draw {
                x,
                lead: other.ln_false_alarms - own.ln_false_alarms,
                deviation: own.deviation,
            });
        }
    }
    sorted_by(found, |fit| -fit.lead)
        .into_iter()
        .take(KEPT)
        .filter_map(|draw| Some((session.whole(draw.x)?, draw.deviation)))
        .collect()
}
