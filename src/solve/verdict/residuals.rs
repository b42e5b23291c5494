//! Whether an estimate's residuals are noise, and how much it gains over a trivial model.

use crate::linalg::spread;
use crate::solve::estimate::Estimate;
use crate::solve::noise::Variance;
use crate::solve::search::next_column;
use crate::solve::session::Session;

/// The most residuals that a test reads.
const ENOUGH: usize = 1 << 15;

/// A measurement with its prediction.
#[derive(Clone, Copy)]
pub(super) struct Prediction {
    pub measured: f64,
    pub predicted: f64,
    pub weight: f64,
    pub row_scale: f64,
}

impl Prediction {
    pub fn new(session: &Session<'_>, i: usize, [residual, predicted]: [f64; 2]) -> Self {
        let (weight, row_scale) = (session.weight(i), session.problem.residuals.row_scale(i));
        Prediction { measured: predicted - residual, predicted, weight, row_scale }
    }
}

/// The richest of the models that explain nothing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trivial {
    Zero,
    Constant,
    /// A multiple of each row's size.
    RowSize,
}

impl Trivial {
    /// With one unknown, a multiple of the rows' sizes is the model itself.
    pub fn richest(session: &Session<'_>) -> Self {
        if session.freedom() > 1 { Trivial::RowSize } else { Trivial::Constant }
    }
}

/// The deviance of the best trivial model over that of the predictions.
pub(super) fn gain(all: &[Prediction], variance: &Variance, richest: Trivial) -> f64 {
    let sum = |term: &dyn Fn(&Prediction) -> f64| {
        all.iter().map(|one| one.weight * term(one)).sum::<f64>()
    };
    let deviance = |model: &dyn Fn(&Prediction) -> f64| {
        sum(&|one| variance.deviance(model(one) - one.measured, model(one)))
    };
    let total = sum(&|one| one.measured);
    let (mean, ratio) = (total / sum(&|_| 1.0), total / sum(&|one| one.row_scale));
    let mut trivial = deviance(&|_| 0.0);
    if richest >= Trivial::Constant {
        trivial = trivial.min(deviance(&|_| mean));
    }
    if richest >= Trivial::RowSize {
        trivial = trivial.min(deviance(&|one| ratio * one.row_scale));
    }
    trivial / deviance(&|one| one.predicted)
}

fn sampled(inliers: &[bool]) -> impl Iterator<Item = usize> {
    spread(inliers.len(), ENOUGH).filter(|&i| inliers[i])
}

/// [`gain`] on the inliers. A constant matrix is itself of low rank, and so a fair answer.
pub(super) fn gain_over_trivial(
    session: &Session<'_>,
    estimate: &Estimate,
    inliers: &[bool],
) -> f64 {
    let all =
        Vec::from_iter(sampled(inliers).map(|i| Prediction::new(session, i, estimate.slots[i])));
    let is_matrix = session.problem.geometry.entries().is_some();
    gain(
        &all,
        &estimate.loss.variance,
        if is_matrix { Trivial::Zero } else { Trivial::richest(session) },
    )
}

/// A linear or a user's model is taken as given: whatever it leaves is its noise. A quadratic one
/// may be stuck in a local minimum, and must leave no pattern.
pub(super) fn look_like_noise(
    session: &mut Session<'_>,
    estimate: &Estimate,
    inliers: &[bool],
) -> bool {
    let standardized =
        |i: usize| if inliers[i] { estimate.loss.standardized(i, estimate.slots[i]) } else { 0.0 };
    !session.family().is_quadratic()
        || !(follow_brightness(Vec::from_iter(
            sampled(inliers).map(|i| (estimate.slots[i][1], standardized(i))),
        )) || follow_neighbours(session.shape.block_len, inliers.len(), &standardized)
            || hold_another_column(session, estimate, &standardized))
}

/// Whether the mean residual depends on the prediction, as under a background or a nonlinear
/// detector. Takes each prediction with its standardized residual.
fn follow_brightness(mut pairs: Vec<(f64, f64)>) -> bool {
    const BINS: usize = 8;
    /// The share of the variance that matters. A fit's own leverage leaves a few percent.
    const SHARE: f64 = 0.1;
    /// χ² with 8 degrees of freedom exceeds this once in 10,000 times.
    const CHANCE: f64 = 32.0;
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let bins = pairs.chunks(pairs.len().div_ceil(BINS).max(1));
    let between: f64 =
        bins.map(|bin| bin.iter().map(|pair| pair.1).sum::<f64>().powi(2) / bin.len() as f64).sum();
    let total: f64 = pairs.iter().map(|pair| pair.1 * pair.1).sum();
    between > total * (SHARE + CHANCE / pairs.len() as f64)
}

/// Whether neighbours on an operator's detector err together. Stored rows have no neighbours, for
/// their order must not matter.
fn follow_neighbours(block_len: usize, count: usize, standardized: &dyn Fn(usize) -> f64) -> bool {
    const CORRELATION: f64 = 0.05;
    /// In standard deviations of the correlation's estimate.
    const CHANCE: f64 = 4.0;
    let pairs = spread(count, ENOUGH).filter(|i| i % block_len != 0);
    let [pairs, products, squares] = pairs.fold([0.0; 3], |[n, products, squares], i| {
        [
            n + 1.0,
            products + standardized(i) * standardized(i - 1),
            squares + standardized(i).powi(2),
        ]
    });
    products > squares * (CORRELATION + CHANCE / f64::sqrt(pairs))
}

/// Whether one more column of the factors would explain more of the residuals than it can of noise.
fn hold_another_column(
    session: &mut Session<'_>,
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
            let (i, residual) = (visit.index, standardized(visit.index));
            let change = if residual == 0.0 {
                0.0
            } else {
                estimate.loss.standardized(i, [visit.local.prediction, estimate.slots[i][1]])
            };
            (0.0, [change * residual, change * change])
        });
    along * along > energy * (OF_FREEDOM * factors.freedom(1) as f64 + CHANCE)
}
