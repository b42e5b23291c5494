//! How far noise has moved an estimate, and whether the data bound that at all.

use super::estimate::{Estimate, ROUGH};
use super::marquardt::{Goal, descend};
use super::session::Session;
use crate::linalg::{Basis, careful_norm};
use crate::solve::restarts::{LEAST_CHECKED, cautious_error};
use ndarray::{Array1, Array2, Axis};

pub(super) struct Uncertainty {
    /// Of the loss's Gauss–Newton matrix H. The squares of its vectors add up to the covariance H⁻¹.
    pub basis: Basis,
    /// The Jacobian in that basis.
    pub whitened: Array2<f64>,
    roots: Array1<f64>,
    weighted: Array2<f64>,
}

impl Uncertainty {
    pub fn new(session: &Session<'_, '_>, estimate: &Estimate) -> Self {
        let roots = estimate.loss.roots(session, &session.terms, &estimate.point.residuals);
        let free = Array1::from_shape_fn(session.lower.len(), |j| {
            f64::from(session.lower[j] < session.upper[j])
        });
        let weighted = &estimate.point.jacobian * &roots.view().insert_axis(Axis(1)) * free;
        let basis = Basis::of(&weighted, session.problem.accuracy);
        let whitened = estimate.point.jacobian.dot(&basis.vectors.t());
        Uncertainty { basis, whitened, roots, weighted }
    }

    /// For each component, the share of its own error that the fit absorbs.
    fn leverages(&self) -> Array1<f64> {
        self.whitened.pow2().sum_axis(Axis(1)) * self.roots.pow2()
    }

    /// Whether each component is fitted whatever it measures.
    pub fn unchecked(&self) -> Vec<bool> {
        self.leverages().iter().map(|leverage| 1.0 - leverage < LEAST_CHECKED).collect()
    }

    /// A root of the covariance, without the few terms that pull far more than the rest.
    pub fn root_without_strays(&self, session: &Session<'_, '_>) -> Array2<f64> {
        const MOST_STRAYS: usize = 6;
        /// A stray's leverage is above this, and above so many times the mean.
        const LEVERAGE: f64 = 0.1;
        const OF_MEAN: f64 = 4.0;
        let kept = self.roots.iter().filter(|&&root| root > 0.0).count();
        let least = LEVERAGE.max(OF_MEAN * self.basis.rank() as f64 / kept as f64);
        let mut rows = self.weighted.clone();
        let mut root = self.basis.vectors.clone();
        for _ in 0..MOST_STRAYS {
            let leverages = rows.dot(&root.t()).pow2().sum_axis(Axis(1));
            let worst = (0..leverages.len()).max_by(|&i, &j| leverages[i].total_cmp(&leverages[j]));
            let Some(worst) = worst.filter(|&row| leverages[row] > least) else { break };
            rows.row_mut(worst).fill(0.0);
            let basis = Basis::of(&rows, session.problem.accuracy);
            if basis.rank() < root.nrows() {
                break;
            }
            root = basis.vectors;
        }
        root
    }

    /// For each unknown, the change of the point that moves it by one standard error at the least cost.
    fn changes(&self) -> impl Iterator<Item = (usize, Array1<f64>)> {
        let vectors = &self.basis.vectors;
        let of = |j: usize| {
            (j, (&vectors.column(j) / careful_norm(vectors.column(j).iter().copied())).dot(vectors))
        };
        (0..vectors.ncols()).map(of).filter(|(_, change)| change.sum().is_finite())
    }

    /// The unknown whose error is the most for its own effect, and its change.
    pub fn weakest(&self) -> Option<(usize, Array1<f64>)> {
        let inflation =
            |(j, change): &(usize, Array1<f64>)| change[*j] * self.basis.column_norms[*j];
        self.changes().max_by(|a, b| inflation(a).total_cmp(&inflation(b)))
    }

    /// Whether the inliers follow their linear model when an unknown moves by so many `errors`: the weakest, and the
    /// one whose error is the most for its size.
    pub fn is_linear(
        &self,
        session: &mut Session<'_, '_>,
        estimate: &Estimate,
        errors: f64,
    ) -> bool {
        let point = &estimate.point;
        let relative = |(j, change): &(usize, Array1<f64>)| change[*j] / point.x[*j].abs();
        let vaguest = self.changes().max_by(|a, b| relative(a).total_cmp(&relative(b)));
        let terms = session.terms.clone();
        self.weakest().into_iter().chain(vaguest).all(|(_, change)| {
            // A bound may allow only one way.
            let way = if session.feasible(&point.x + &change) == session.feasible(point.x.clone()) {
                -1.0
            } else {
                1.0
            };
            let Some(moved) = session.at(&point.x + &(change * way * errors), &terms) else {
                return false;
            };
            let missed =
                &moved.residuals - &point.residuals - point.jacobian.dot(&(&moved.x - &point.x));
            // The change that was foreseen has the square of `errors`.
            (missed * &self.roots).pow2().sum() <= 0.5 * errors * errors
        })
    }

    /// The error over the answer's size, where a measurement counts only as far as the others check it.
    pub fn relative_error(
        &self,
        session: &Session<'_, '_>,
        estimate: &Estimate,
        inliers: usize,
    ) -> f64 {
        let x = &estimate.point.x;
        let size = careful_norm(x.iter().copied());
        if !session.settings.reject_outliers {
            return careful_norm(self.basis.vectors.iter().copied()) / size;
        }
        let checked = self.leverages().mapv(|leverage| (1.0 - leverage).max(LEAST_CHECKED).sqrt());
        let changes =
            Basis::of(&(&self.weighted * &checked.insert_axis(Axis(1))), session.problem.accuracy)
                .vectors;
        let growth = careful_norm(changes.dot(&(x / size)).iter().copied());
        let spare = (inliers * session.problem.components).saturating_sub(session.freedom());
        cautious_error(size, careful_norm(changes.iter().copied()), growth, spare).0
    }
}

/// An unknown that can move by many of its errors while the others make up for it, if there is one. The
/// minimum may then lie at infinity, as that of a circle through points on a line does.
pub(super) fn unbounded_unknown(
    session: &mut Session<'_, '_>,
    estimate: &Estimate,
) -> Option<usize> {
    /// The moves in standard errors, and the rise of the loss that bounds them: that of 3.2 errors, if it were linear.
    const MOVES: [f64; 3] = [10.0, 100.0, 1000.0];
    const BOUNDING: f64 = 5.0;
    let terms = session.terms.clone();
    let (j, change) = Uncertainty::new(session, estimate).weakest()?;
    let least = estimate.loss.value(session, &terms, &estimate.point.residuals);
    let is_flat = |way: f64| {
        let mut direction = &change * way;
        MOVES.into_iter().all(|length| {
            let far = &estimate.point.x + &(&direction * length);
            let is_allowed = (session.lower[j]..=session.upper[j]).contains(&far[j]);
            let Some(point) = is_allowed.then(|| session.whole(far)).flatten() else {
                return false;
            };
            let bounds = (session.lower[j], session.upper[j]);
            (session.lower[j], session.upper[j]) = (point.x[j], point.x[j]);
            let point =
                descend(session, point, &terms, estimate.loss, Goal { steps: 30, ..ROUGH }).point;
            (session.lower[j], session.upper[j]) = bounds;
            direction = (&point.x - &estimate.point.x) / length;
            estimate.loss.value(session, &terms, &point.residuals) < least + BOUNDING
        })
    };
    [1.0, -1.0].into_iter().any(is_flat).then_some(j)
}
