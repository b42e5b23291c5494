//! The robust loss of whole terms.

use super::session::Session;
use crate::solve::noise::{Observation, Rho, Variance};
use ndarray::Array1;

/// Σ ρ(zᵢ), where zᵢ² is term i's squared length over the variance, or its deviance under photon noise.
#[derive(Clone, Copy)]
pub(super) struct Loss {
    pub rho: Rho,
    pub variance: Variance,
}

/// How much farther the tail of χ² reaches with so many components than with one, in variances.
pub(super) fn widening(components: usize) -> f64 {
    (((components as f64).sqrt() + 2.5) / 3.5).powi(2)
}

impl Session<'_, '_> {
    /// A scalar term's residual and prediction in the working unit, and its weight.
    pub fn observed(&self, term: usize, residual: f64) -> Observation {
        let root = self.factor(term) * self.unit;
        let measured = self.problem.measurements.map_or(0.0, |all| all[term]) / self.unit;
        Observation {
            residual: residual / root,
            prediction: residual / root + measured,
            weight: root * root,
        }
    }
}

impl Loss {
    /// Under constant noise of that standard deviation.
    pub fn new(rho: Rho, deviation: f64) -> Self {
        Loss { rho, variance: Variance::linear((deviation * deviation).clamp(1e-300, 1e300), 0.0) }
    }

    /// Each term's z², on the scale of a single component's.
    pub fn squares(
        &self,
        session: &Session<'_, '_>,
        terms: &[usize],
        residuals: &Array1<f64>,
    ) -> Vec<f64> {
        if self.variance.gain == 0.0 {
            let per_deviation =
                (self.variance.constant * widening(session.problem.components)).sqrt().recip();
            return session
                .sizes(residuals)
                .iter()
                .map(|size| (size * per_deviation).powi(2).min(f64::MAX))
                .collect();
        }
        let observations =
            terms.iter().zip(residuals).map(|(&term, &residual)| session.observed(term, residual));
        observations
            .map(|o| {
                (o.weight * self.variance.deviance(o.residual, o.prediction)).clamp(0.0, f64::MAX)
            })
            .collect()
    }

    pub fn value(
        &self,
        session: &Session<'_, '_>,
        terms: &[usize],
        residuals: &Array1<f64>,
    ) -> f64 {
        let squares = self.squares(session, terms, residuals);
        widening(session.problem.components)
            * squares.into_iter().map(|squared| self.rho.loss(squared)).sum::<f64>()
    }

    /// For each component, the root of the curvature of a parabola above its loss.
    pub fn roots(
        &self,
        session: &Session<'_, '_>,
        terms: &[usize],
        residuals: &Array1<f64>,
    ) -> Array1<f64> {
        let components = session.problem.components;
        let squares = self.squares(session, terms, residuals);
        Array1::from_shape_fn(residuals.len(), |row| {
            let k = row / components;
            let variance = match self.variance.gain {
                0.0 => self.variance.constant,
                _ => self.variance.working(session.observed(terms[k], residuals[row]).prediction),
            };
            (self.rho.weight(squares[k]) / variance).sqrt()
        })
    }
}
