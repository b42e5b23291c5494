//! Whether the residuals are noise.

use super::estimate::Estimate;
use super::session::Session;
use crate::linalg::{distance, norm, quantile, spread};
use ndarray::Array2;

/// The pairs that some terms make with their neighbours among others, in two ways: by their order, as a curve's
/// points lie, and by their `whitened` gradients, which no order hides.
fn neighbours(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    whitened: &Array2<f64>,
    terms: &[usize],
    among: &[usize],
) -> [Vec<[usize; 2]>; 2] {
    /// The terms whose nearest neighbour is sought, and those among which.
    const SOUGHT: usize = 50;
    const AMONG: usize = 500;
    let gradients = Vec::from_iter(whitened.iter().copied());
    let width = session.problem.components * whitened.ncols();
    let gradient = |k: usize| &gradients[k * width..][..width];
    // A copy of a whole measurement errs as it does, and shows nothing.
    let residual = |k: usize| estimate.point.residuals[k * session.problem.components];
    let next = |&k: &usize| {
        Some([k, *among.get(among.partition_point(|&other| other <= k))?])
            .filter(|&[k, next]| gradient(k) != gradient(next) || residual(k) != residual(next))
    };
    let nearest = |k: usize| {
        let distances = spread(among.len(), AMONG)
            .map(|at| (among[at], distance(gradient(k), gradient(among[at]))));
        Some([
            k,
            distances.filter(|&(_, distance)| distance > 0.0).min_by(|a, b| a.1.total_cmp(&b.1))?.0,
        ])
    };
    [
        terms.iter().filter_map(next).collect(),
        spread(terms.len(), SOUGHT).filter_map(|at| nearest(terms[at])).collect(),
    ]
}

/// Whether neighbouring inliers err together.
pub(super) fn is_patterned(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    inliers: &[bool],
    whitened: &Array2<f64>,
) -> bool {
    let components = session.problem.components;
    let residuals = &estimate.point.residuals
        * &estimate.loss.roots(session, &session.terms, &estimate.point.residuals);
    let residuals = residuals.to_vec();
    let own = |k: usize| &residuals[k * components..][..components];
    let kept = Vec::from_iter((0..inliers.len()).filter(|&k| inliers[k]));
    neighbours(session, estimate, whitened, &kept, &kept).iter().any(|pairs| {
        let products =
            pairs.iter().flat_map(|&[k, other]| own(k).iter().zip(own(other)).map(|(a, b)| a * b));
        let squares = pairs
            .iter()
            .flat_map(|&[k, other]| own(k).iter().chain(own(other)).map(|a| 0.5 * a * a));
        is_correlated(products, squares.sum())
    })
}

/// Whether the outliers are a smooth curve that grows out of the inliers. They are then the model's error, and
/// a fit that rejects them has only given up on a part of the data.
pub(super) fn has_smooth_outliers(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    whitened: &Array2<f64>,
) -> bool {
    /// Neighbours are alike within this share of their size , and so many are no chance.
    const ALIKE: f64 = 0.3;
    const FEWEST: usize = 5;
    /// Outliers stand apart if the least is so many times the cutoff, or two thirds of the typical one.
    const APART: f64 = 3.0;
    let components = session.problem.components;
    let inliers = estimate.inliers(session);
    let rejected = Vec::from_iter((0..inliers.len()).filter(|&k| !inliers[k]));
    let squares = estimate.loss.squares(session, &session.terms, &estimate.point.residuals);
    let mut sizes = Vec::from_iter(rejected.iter().map(|&k| squares[k].sqrt()));
    let [least, typical] = [0.0, 0.5].map(|level| quantile(&mut sizes, level));
    if rejected.len() < FEWEST
        || least > APART * estimate.loss.rho.cutoff()
        || APART * least > 2.0 * typical
    {
        return false;
    }
    let residuals = estimate.point.residuals.to_vec();
    let own = |k: usize| &residuals[k * components..][..components];

    neighbours(session, estimate, whitened, &rejected, &Vec::from_iter(0..inliers.len()))
        .iter()
        .any(|pairs| {
            let alike = pairs
                .iter()
                .filter(|&&[k, other]| distance(own(k), own(other)) <= ALIKE * norm(own(k)))
                .count();
            alike >= FEWEST && 2 * alike > pairs.len()
        })
}

/// Whether a sum of products is most of the squares', and more than chance makes it.
fn is_correlated(products: impl Iterator<Item = f64> + Clone, squares: f64) -> bool {
    const MATERIAL: f64 = 0.5;
    const CHANCE: f64 = 3.0;
    let sum: f64 = products.clone().sum();
    sum > MATERIAL * squares
        && sum * sum > CHANCE * CHANCE * products.map(|product| product * product).sum::<f64>()
}
