//! Whether an estimate's residuals are noise, and how much it gains over a trivial model.

use crate::linalg::spread;
use crate::samples::pass::Slot;
use crate::solve::evidence::Pattern;
use crate::solve::samples::estimate::Estimate;
use crate::solve::samples::loss::RobustLoss;
use crate::solve::samples::search::next_column;
use crate::solve::samples::session::Session;
use crate::solve::samples::trend::{ENOUGH, trend};

/// A model that explains nothing: it predicts `constant` + `per_size`·(the row's size).
#[derive(Clone, Copy)]
pub(super) struct Trivial {
    constant: f64,
    per_size: f64,
}

impl Trivial {
    /// The best of zero, a constant and a multiple of the rows' sizes. With one unknown, the last is the
    /// model itself.
    pub fn fit(
        session: &Session<'_, '_>,
        loss: &RobustLoss,
        slots: &[Slot],
        is_inlier: &dyn Fn(usize) -> bool,
        only_zero: bool,
    ) -> Self {
        let size = |i: usize| session.problem.residuals.row_scale(i);
        let sum = |term: &dyn Fn(usize) -> f64| sum_over_inliers(session, is_inlier, term);
        let total = sum(&|i| slots[i][1] - slots[i][0]);
        let models = [
            Trivial { constant: 0.0, per_size: 0.0 },
            Trivial { constant: total / sum(&|_| 1.0), per_size: 0.0 },
            Trivial { constant: 0.0, per_size: total / sum(&size) },
        ];
        let allowed = if only_zero { 1 } else { 2 + usize::from(session.freedom() > 1) };
        let deviances = models.map(|model| sum(&|i| deviance(loss, model.slot(size(i), slots[i]))));
        (0..allowed)
            .min_by(|&j, &k| deviances[j].total_cmp(&deviances[k]))
            .map_or(models[0], |k| models[k])
    }

    /// Its residual and prediction of the measurement that another model's slot is of.
    pub fn slot(self, size: f64, [residual, prediction]: Slot) -> Slot {
        let own = self.constant + self.per_size * size;
        [own - (prediction - residual), own]
    }
}

fn deviance(loss: &RobustLoss, [residual, prediction]: Slot) -> f64 {
    loss.variance.deviance(residual, prediction)
}

fn sum_over_inliers(
    session: &Session<'_, '_>,
    is_inlier: &dyn Fn(usize) -> bool,
    term: &dyn Fn(usize) -> f64,
) -> f64 {
    spread(session.shape.count, ENOUGH)
        .filter(|&i| is_inlier(i))
        .map(|i| session.weight(i) * term(i))
        .sum()
}

/// The best trivial model's deviance on the inliers, over the estimate's. A constant matrix is itself of
/// low rank, and so a fair answer.
pub(super) fn gain_over_trivial(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    inliers: &[bool],
) -> f64 {
    let Estimate { slots, loss, .. } = estimate;
    let is_inlier = |i: usize| inliers[i];
    let trivial = Trivial::fit(
        session,
        loss,
        slots,
        &is_inlier,
        session.problem.geometry.entries().is_some(),
    );
    let of_trivial =
        |i: usize| deviance(loss, trivial.slot(session.problem.residuals.row_scale(i), slots[i]));
    sum_over_inliers(session, &is_inlier, &of_trivial)
        / sum_over_inliers(session, &is_inlier, &|i| deviance(loss, slots[i]))
}

/// A linear or a user's model is taken as given: whatever it leaves is its noise. A quadratic one
/// may be stuck in a local minimum, and must leave no pattern.
pub(super) fn pattern(
    session: &mut Session<'_, '_>,
    estimate: &Estimate,
    inliers: &[bool],
) -> Option<Pattern> {
    let standardized =
        |i: usize| if inliers[i] { estimate.loss.standardized(i, estimate.slots[i]) } else { 0.0 };

    if estimate.exceeds_known {
        Some(Pattern::Excess)
    } else if !session.is_quadratic() {
        None
    } else {
        trend(&estimate.loss, &estimate.slots, session.shape.block_len).or_else(|| {
            hold_another_column(session, estimate, &standardized).then_some(Pattern::Component)
        })
    }
}

/// Whether one more column of the factors would explain more of the residuals than it can of noise.
fn hold_another_column(
    session: &mut Session<'_, '_>,
    estimate: &Estimate,
    standardized: &(dyn Fn(usize) -> f64 + Sync),
) -> bool {
    /// The best column explains at most twice its freedom of even noise; this allows for uneven.
    const OF_FREEDOM: f64 = 4.0;
    const CHANCE: f64 = 20.0;
    let Some(factors) = session.problem.geometry.low_rank() else { return false };
    let column = next_column(session, &estimate.slots);
    let [along, energy] =
        session.scan(session.problem.residuals, (&column, None), (&mut [], &mut []), |visit, _| {
            let i = visit.index;
            let residual = standardized(visit.index);
            let change = if residual == 0.0 {
                0.0
            } else {
                estimate.loss.standardized(i, [visit.local.prediction, estimate.slots[i][1]])
            };
            (0.0, [change * residual, change * change])
        });
    along * along > energy * (OF_FREEDOM * factors.freedom(1) as f64 + CHANCE)
}
